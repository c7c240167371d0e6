"""The posterior predictive distribution of later values, for one fit or an average of several."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax
from scipy import special

from bayeslm.changepoint import density
from bayeslm.changepoint.standardised import Standardised
from bayeslm.changepoint.state import Target
from bayeslm.components.component import Params
from bayeslm.components.shocks import Shocks
from bayeslm.core.filters import convolve
from bayeslm.core.host import host_convolve, padded_size
from bayeslm.data import arguments
from bayeslm.mcmc.diagnostics import tails
from bayeslm.mcmc.fit import BayesianFit
from bayeslm.results.forecasts import Forecasts, mixture_forecast
from bayeslm.runtime.batches import in_batches, rows_of
from bayeslm.runtime.compiling import float64, quick_jit

_SHOCKS_A_DRAW = 20
_MOST_DRAWS, _LEAST_DRAWS = 2000, 100  # of the posterior, for one fit
_PATHS = 40_000
_WORK = 2_000_000  # paths times steps: far horizons take fewer paths
_NEGLIGIBLE = 1e-6  # the probability of a fit that an average leaves out


@dataclass(frozen=True)
class Predictive:
    """Arrays have a row a posterior draw, and the first two a column a step ahead."""

    mean: np.ndarray
    response: np.ndarray  # what an error adds to the values from its own date on
    sigma2: np.ndarray
    factor: np.ndarray  # the variance factor of the first step
    values: Params  # of the shocks' parameters
    shocks: Shocks

    def take(self, rows: np.ndarray) -> "Predictive":
        """That of some of the draws."""
        *arrays, shocks = vars(self).values()
        return Predictive(*rows_of(arrays, rows), shocks=shocks)  # type: ignore[misc]

    def simulate(self, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """From standard normals, one path a row, its errors, and their variances."""
        z, factors = self.shocks.from_normal(normal.T, self.values), [self.factor]
        for draws in z[:-1]:
            factors.append(
                self.shocks.next_factor(factors[-1], factors[-1] * draws**2, self.values)
            )
        variances = (self.sigma2 * np.array(factors)).T
        errors = z.T * np.sqrt(variances)
        return self.mean + host_convolve(self.response, errors), errors, variances

    def log_shock_density(self, z: np.ndarray) -> np.ndarray:
        """Of standardised errors, a row a draw."""
        with float64():
            return np.asarray(self.shocks.log_density(jnp.asarray(z.T), self.values)).T

    def shock_quantiles(self, centres: np.ndarray, sd: np.ndarray, shares: Any) -> np.ndarray:
        """For each column, those of the mixture of the draws' shocks at these places and sizes."""
        count = len(centres)
        evenly = (np.arange(_SHOCKS_A_DRAW * count) + 0.5) / (_SHOCKS_A_DRAW * count)
        normal = special.ndtri(np.random.default_rng(0).permutation(evenly)).reshape(-1, count)
        z = self.shocks.from_normal(normal, self.values)
        pairs = zip(centres.T, sd.T, strict=True)
        return np.transpose([np.quantile(centre + size * z, shares) for centre, size in pairs])

    def given_earlier(self, later: np.ndarray, steps: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of ``later[steps - 1:]``, from the values ``steps`` before each."""
        means, variances, errors = np.zeros((3, len(self.mean), later.size - steps + 1))
        factor = self.factor

        def mean(at: int, known: int) -> np.ndarray:
            effects = self.response[:, at : at - known : -1]
            return self.mean[:, at] + np.einsum("ij,ij->i", effects, errors[:, :known])

        for t in range(means.shape[1]):
            means[:, t], expected = mean(t + steps - 1, t), factor
            for effect in self.response.T[steps - 1 :: -1]:
                variances[:, t] += effect**2 * self.sigma2 * expected
                expected = self.shocks.next_factor(expected, expected, self.values)
            errors[:, t] = later[t] - mean(t, t)
            factor = self.shocks.next_factor(factor, errors[:, t] ** 2 / self.sigma2, self.values)
        return means, variances


def predictive(problem: Standardised, points: Params, exog: np.ndarray) -> Predictive:
    """That of padded draws, in the user's units, for as many steps as ``exog`` has rows."""
    steps = len(exog)
    with float64():
        ahead = partial(_ahead, jax.device_put(problem.target()), horizon=padded_size(steps))
        *by_step, sigma2, factor = in_batches(ahead, points)
    mean, response = (x[:, :steps] for x in by_step)
    for term in problem.model._terms.after(exog):
        mean = mean + points[term.name].reshape(len(mean), -1) @ term.columns
    mean, sigma2 = problem.centre + problem.scale * mean, problem.scale**2 * sigma2
    shocks = problem.padded.shocks
    return Predictive(mean, response, sigma2, factor, shocks.values(points), shocks)


@partial(quick_jit, static=("horizon",))
def _ahead(target: Target, points: Params, horizon: int) -> tuple[Array, ...]:
    def one(params: Params) -> tuple[Array, ...]:
        by_regime = params.mu, params.d, jnp.exp(params.log_sigma2)
        mu, d, sigma2 = (x[jnp.minimum(target.n_breaks, x.size - 1)] for x in by_regime)
        weights = target.memory.weights(params, d, target.size + horizon)
        response = target.memory.impulse_response(params, d, horizon)
        past = jnp.pad(density.deviations(target, params), (0, horizon))
        carried = lax.dynamic_slice_in_dim(convolve(weights, past), target.n_obs, horizon)

        factor: Any = jnp.ones(())
        if not target.shocks.independent:
            errors, last = density.state_at(target, params).errors, target.n_obs - 1
            factor = density.variance_factors(target, params, errors)[last]
            square = errors[last] ** 2 / sigma2
            factor = target.shocks.next_factor(factor, square, target.shocks.values(params))
        return mu - convolve(response, carried), response, sigma2, factor

    return lax.map(one, points)


class ChangePointForecasts(Forecasts):
    """Forecasts that carry the uncertainty about parameters and dates, but expect no new break."""

    _least_paths = 10 * _LEAST_DRAWS

    @abstractmethod
    def _weighted_fits(self) -> Sequence[tuple[float, BayesianFit]]:
        """The fits that are averaged, each with its probability."""

    def forecast_draws(
        self,
        steps: int = 12,
        draws: int = 4000,
        seed: int | None = 0,
        exog: Any = None,
        *,
        cumulative: bool = False,
    ) -> pd.DataFrame:
        """Paths from the posterior predictive distribution: a row a date, a column a path."""
        arguments.check_forecast_size(steps, arguments.check_count("draws", draws, 1))
        rng, future = np.random.default_rng(arguments.check_seed(seed)), self._future(steps, exog)
        paths = _draw_paths(*self._mixture(future), draws, rng)
        if arguments.check_flag("cumulative", cumulative):
            paths = paths.cumsum(axis=1)
        return pd.DataFrame(paths.T, future.index, pd.RangeIndex(draws, name="draw"))

    def _forecast(self, future: pd.DataFrame, level: float, *, cumulative: bool) -> pd.DataFrame:
        parts, shares = self._mixture(future)
        means, count = np.vstack([x.mean for x in parts]), min(_PATHS, _WORK // len(future))
        table = pd.DataFrame({"mean": shares @ means}, future.index)
        if cumulative:
            sums = _draw_paths(parts, shares, count, np.random.default_rng(0)).cumsum(axis=1)
            lower, upper = np.quantile(sums, tails(level), axis=0)
            return table.cumsum().assign(lower=lower, upper=upper)
        variances = np.vstack([x.sigma2[:, None] * np.cumsum(x.response**2, axis=1) for x in parts])
        if not all(x.shocks.conjugate for x in parts):
            # A value is then normal at most given the path before it.
            rows = np.arange(shares.size).repeat(max(count // shares.size, 1))
            paths, errors, variances = _simulate(parts, rows, np.random.default_rng(0))
            means, shares = paths - errors, shares[rows]
        if all(x.shocks.normal for x in parts):
            band = mixture_forecast(shares, means.T, variances.T, future.index, level)
            return table.assign(lower=band["lower"], upper=band["upper"])
        ends = np.quantile(paths, tails(level), axis=0, weights=shares, method="inverted_cdf")
        return table.assign(lower=ends[0], upper=ends[1])

    def _mixture(self, future: pd.DataFrame) -> tuple[list[Predictive], np.ndarray]:
        """Each fit's predictive distribution, and each row's share in the whole."""
        most, parts, shares = int(np.clip(_WORK // len(future), _LEAST_DRAWS, _MOST_DRAWS)), [], []
        for probability, fit in self._weighted_fits():
            if probability > _NEGLIGIBLE:
                problem = Standardised(fit.model)
                points = problem.thinned(fit._draws, most)
                parts.append(predictive(problem, points, future[fit.exog.columns].to_numpy()))
                shares += [probability / len(points.d)] * len(points.d)
        return parts, np.array(shares) / np.sum(shares)


def _draw_paths(
    parts: list[Predictive], shares: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """A row a path, each from a draw that is picked by its share."""
    return _simulate(parts, rng.choice(shares.size, count, p=shares), rng)[0]


def _simulate(parts: list[Predictive], rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """`Predictive.simulate` for these rows, which count through the parts."""
    normal = rng.standard_normal((parts[0].mean.shape[1], rows.size)).T
    results, first = np.empty((3, *normal.shape)), 0
    for part in parts:
        if (own := (first <= rows) & (rows < first + len(part.mean))).any():
            results[:, own] = part.take(rows[own] - first).simulate(normal[own])
        first += len(part.mean)
    return results
