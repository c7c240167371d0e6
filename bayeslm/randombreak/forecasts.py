"""Paths from the posterior predictive distribution, with new breaks and outliers."""

from functools import partial

import numpy as np
from jax import Array, lax
from scipy import signal

from bayeslm.components.memory import SeasonalARFIMAFilter
from bayeslm.components.parameters import Draws
from bayeslm.core.fractional import convolve
from bayeslm.randombreak.draws import VARIANCE
from bayeslm.randombreak.paths import accumulate, event_paths
from bayeslm.randombreak.standardised import Standardised
from bayeslm.runtime.batches import in_batches
from bayeslm.runtime.compiling import quick_jit
from bayeslm.runtime.precision import float64
from bayeslm.runtime.shapes import padded_size


class Predictive:
    """For some draws, in rows: the ``mean`` of each later value, and its ``response`` to an error.

    ``filled`` is the series with its gaps at their posterior means, and ``exog`` the later values
    of the regressors.
    """

    def __init__(
        self, problem: Standardised, draws: Draws, filled: np.ndarray, exog: np.ndarray
    ) -> None:
        self.problem, self.draws = problem, draws
        length, steps, parts = problem.length, len(exog), problem.parts
        later = [parts.seasons.columns(length + np.arange(steps)), parts.regression.columns(exog)]
        columns = np.hstack([problem.columns(), np.vstack(later)])
        recent = np.flatnonzero(~problem.observed)[::-1][: draws["recent"].shape[1]][::-1]

        def ahead(rows: Draws) -> tuple[np.ndarray, Array, Array]:
            beta = rows.get("beta", rows["season"][:, :0]) * parts.regression.scale
            mean = sum(
                event_paths(rows, length + steps), np.hstack([rows["season"], beta]) @ columns
            )
            noise = np.zeros((len(mean), problem.size + padded_size(steps)))
            noise[:, :length] = filled - mean[:, :length]
            noise[:, recent] = rows["recent"] - mean[:, recent]
            weights, carried = _carry(
                parts.memory, rows["filter"], noise, length, padded_size(steps)
            )
            return mean[:, length:], weights[:, :steps], carried[:, :steps]

        with float64():
            mean, weights, carried = in_batches(ahead, draws)
        self.response = np.eye(1, steps).repeat(len(mean), axis=0)
        for lag in range(1, steps):
            self.response[:, lag] = -np.einsum(
                "ij,ij->i", weights[:, lag:0:-1], self.response[:, :lag]
            )
        self.mean = mean - _convolve(self.response, carried)

    def simulate(
        self, rows: np.ndarray, future_breaks: bool, rng: np.random.Generator
    ) -> np.ndarray:
        """A path for each of these draws."""
        model, prior, draws = self.problem.model, self.problem.prior, self.draws
        shape, breaks = (rows.size, self.mean.shape[1]), model.kinds if future_breaks else ()

        def happens(kind: str, rate: float) -> np.ndarray:
            # A geometric number is Poisson with an exponential rate, whose posterior is gamma.
            per_date = rate * rng.gamma(draws[f"n_{kind}"][rows] + 1) / self.problem.length
            return rng.random(shape) < per_date[:, None]

        rates = {"outlier": prior.outliers * model.outliers}
        rates |= {kind: prior.breaks * (kind in breaks) for kind in ("level", "slope", "variance")}
        outliers, steps, slopes = (
            self.problem.scale * scale * rng.standard_cauchy(shape) * happens(kind, rates[kind])
            for kind, scale in zip(rates, self.problem.event_scales, strict=False)
        )
        changes = rng.normal(0, prior.variance_size, shape) * happens("variance", rates["variance"])
        level = 2 * np.log(draws["sigma"]) + draws["size"].sum(
            axis=1, where=draws["kind"] == VARIANCE
        )
        h = level[rows, None] + changes.cumsum(axis=1)
        path, root, sd = (
            draws[x][rows] for x in ("last_volatility", "volatility_root", "volatility_sd")
        )
        for column in h.T:
            path = root * path + sd * np.sqrt(1 - root**2) * rng.standard_normal(rows.size)
            column += path
        errors = np.exp(h / 2) * rng.standard_t(draws["nu"][rows, None], shape)
        noise = _convolve(self.response[rows], errors)
        return self.mean[rows] + accumulate(steps, slopes) + outliers + noise


@partial(quick_jit, static=("horizon",))
def _carry(
    memory: SeasonalARFIMAFilter, points: Array, noise: Array, length: Array, horizon: int
) -> tuple[Array, Array]:
    """Each filter's first weights, and what it carries from the noise so far into later errors."""

    def one(row: tuple[Array, Array]) -> tuple[Array, Array]:
        weights = memory.weights(row[0], row[1].size)
        return weights[:horizon], lax.dynamic_slice_in_dim(
            convolve(weights, row[1]), length, horizon
        )

    return lax.map(one, (points, noise))


def _convolve(weights: np.ndarray, x: np.ndarray) -> np.ndarray:
    return signal.fftconvolve(weights, x, axes=1)[:, : x.shape[1]]
