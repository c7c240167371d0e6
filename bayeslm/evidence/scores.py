"""The posterior in coordinates where it is nearly normal, given the dates.

The means and the stay probabilities are collapsed. Each regime's d and log sigma2 are centred and
scaled by a quick fit to its own stretch of the series, so that the same scores suit every mode,
whichever stretch "regime 2" is there.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayeslm.changepoint import density
from bayeslm.changepoint.collapsing import collapsed_log_density, mean_gaussian
from bayeslm.changepoint.interpolation import tabulate_nearby
from bayeslm.changepoint.proposals.segments import between, error_sums, fit_segment
from bayeslm.changepoint.standardised import Standardised
from bayeslm.changepoint.state import Parameters, Target, apply_filter
from bayeslm.core.banded import by_regime
from bayeslm.core.running import sums_before
from bayeslm.runtime.batches import in_batches
from bayeslm.runtime.compiling import quick_jit


class Posterior:
    """Likelihood times prior, in the user's units, at stacked points."""

    def __init__(self, problem: Standardised) -> None:
        self.problem, self.constant = problem, problem.log_constant()
        self.target = jax.device_put(problem.target())

    def points(self, draws: Parameters) -> Parameters:
        """The draws as `log_kernel` takes them: with GARCH, the means in standard units."""
        if draws.garch is None:
            return draws
        means = in_batches(lambda x: _standard_means(self.target, self.problem.pad(x)), draws)
        return self.problem.trim(draws._replace(mu=means))

    def log_kernel(self, points: Parameters) -> np.ndarray:
        """A density in the breaks, M, and the values of `Scores`."""
        values = in_batches(lambda x: _log_densities(self.target, self.problem.pad(x)), points)
        if points.garch is not None:
            values -= (points.mu**2 + np.log(2 * np.pi)).sum(axis=1) / 2
        # Far outside the posterior the likelihood may overflow.
        return np.where(np.isnan(values), -np.inf, values) + self.constant


class Scores:
    """The continuous parameters as a matrix, with a row a point, around a ``reference`` draw."""

    def __init__(self, posterior: Posterior, reference: Parameters) -> None:
        self.posterior, self.reference = posterior, reference
        self.names = ["d", "sigma2", "ar", "ma"] + ["garch", "mu"] * (reference.garch is not None)

    def of(self, points: Parameters) -> tuple[np.ndarray, np.ndarray]:
        """The scores, and the log Jacobian that turns a density of the points into one of them."""
        logged = points._replace(sigma2=np.log(points.sigma2))
        values = np.hstack([getattr(logged, name) for name in self.names])
        centre, spread = self._frames(points.breaks, values.shape[1])
        return (values - centre) / spread, np.log(spread).sum(axis=1)

    def points(self, scores: np.ndarray, breaks: np.ndarray) -> tuple[Parameters, np.ndarray]:
        """The inverse of `of`, with the same Jacobian. The rest is as in the reference."""
        centre, spread = self._frames(breaks, scores.shape[1])
        edges = np.cumsum([getattr(self.reference, name).size for name in self.names])[:-1]
        values = dict(zip(self.names, np.hsplit(centre + spread * scores, edges), strict=True))
        values["sigma2"] = np.exp(values["sigma2"].clip(-700, 700))
        points = jax.tree.map(lambda x: np.broadcast_to(x, (len(scores), *x.shape)), self.reference)
        return points._replace(breaks=breaks, **values), np.log(spread).sum(axis=1)

    def _frames(self, breaks: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
        problem, reference = self.posterior.problem, self.reference
        centre, spread = np.zeros((len(breaks), width)), np.ones((len(breaks), width))
        n_d, n_sigma2, padded = reference.d.size, reference.sigma2.size, problem.pad(reference)
        if n_d > 1 or n_sigma2 > 1:
            wide = problem.pad(reference._replace(breaks=breaks)).breaks
            fit = in_batches(lambda x: _regime_fits(self.posterior.target, padded, x), wide)
        if n_d > 1:
            centre[:, :n_d], spread[:, :n_d] = fit.d[:, :n_d], fit.d_spread[:, :n_d]
        if n_sigma2 > 1:
            centre[:, n_d : n_d + n_sigma2] = fit.log_sigma2[:, :n_sigma2]
            spread[:, n_d : n_d + n_sigma2] = fit.log_sigma2_spread[:, :n_sigma2]
        return centre, spread


@quick_jit
def _regime_fits(target: Target, reference: Parameters, breaks: Array) -> Any:
    """A quick fit of each regime, under each row of ``breaks``."""
    errors = density.state_at(target, reference, {}).errors
    d_by_date = by_regime(reference.d, density.regimes(target, reference.breaks))
    first, last = density.bounds(breaks, target.n_obs)
    first, last = jnp.minimum(first, last - 1).clip(0), last.clip(1)  # even if out of order
    d = between(sums_before(d_by_date[None]), first, last)[0] / (last - first)
    totals = between(error_sums(errors, reference.d.size > 1), first, last)
    return fit_segment(target.prior, totals, last - first, d, None)


@quick_jit
def _log_densities(target: Target, points: Parameters) -> Array:
    middle = jax.tree.map(lambda x: x[0], points)._replace(d=points.d.mean(axis=0))
    target = target._replace(nearby=tabulate_nearby(target, middle))
    return lax.map(lambda point: collapsed_log_density(target, point), points)


@quick_jit
def _standard_means(target: Target, points: Parameters) -> Array:
    def standardise(point: Parameters) -> Array:
        return mean_gaussian(target, apply_filter(target, point), point)[0].standardise(point.mu)

    return lax.map(standardise, points)
