"""The ratio of the posterior to an approximation of it, at draws from each.

Every estimator of the marginal likelihood works from these ratios. The means and the stay
probabilities are integrated out exactly, which leaves the breaks, M, d and log sigma2.
"""

from collections.abc import Callable
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import linalg

from bayeslm.changepoint import density
from bayeslm.changepoint.proposals.segments import between, error_sums, fit_segment
from bayeslm.changepoint.specification import Specification
from bayeslm.changepoint.standardised import Draws, Standardised
from bayeslm.changepoint.state import Parameters, Target, apply_filter
from bayeslm.core.banded import by_regime
from bayeslm.core.compiling import quick_jit
from bayeslm.core.running import sums_before
from bayeslm.core.threads import checkpoint
from bayeslm.evidence.discrete import BinnedChain

_BATCH = 250  # fixed, so that any number of draws shares one compilation
_MIN_DRAWS = 100
_MIN_DRAWS_A_CHAIN = 8


class Ratios(NamedTuple):
    """Log of likelihood times prior over the approximation, and squared normal radii."""

    posterior: np.ndarray  # by chain, at draws that the approximation was not fitted to
    posterior_radius: np.ndarray
    proposed: np.ndarray  # at independent draws from the approximation
    proposed_radius: np.ndarray
    training: np.ndarray  # at the draws that it was fitted to
    dimension: int


def check_enough_draws(chains: int, length: int) -> None:
    """Refuse a run too short to fit an approximation to."""
    if chains * length < _MIN_DRAWS or length < _MIN_DRAWS_A_CHAIN:
        raise ValueError(
            f"A marginal likelihood needs at least {_MIN_DRAWS} draws, {_MIN_DRAWS_A_CHAIN} a "
            f"chain; got {chains} x {length}. Sample with more draws."
        )


def importance_ratios(
    model: Specification, draws: Draws, loglike: np.ndarray, seed: int
) -> list[Ratios]:
    """The ratios in each half of the chains, to an approximation fitted to the other half.

    Fitting and judging on the same draws would bias the estimate. Call this in float64.
    """
    chains, length = loglike.shape
    check_enough_draws(chains, length)
    problem = Standardised(model)
    target, params, constant = problem.target(), problem.from_draws(draws), problem.log_constant()
    rng = np.random.default_rng(seed)

    def log_kernel(points: Parameters) -> np.ndarray:
        return _in_batches(lambda batch: _log_densities(target, batch), points) + constant

    at_draws = log_kernel(params)
    first_half = np.tile(np.arange(length) < length // 2, chains)
    folds = []
    for training in (first_half, ~first_half):
        fitted_to = _rows(params, training)
        best = _rows(fitted_to, np.argmax(loglike.ravel()[training]))
        approximation = Approximation(target, fitted_to, best)
        log_q, radius = approximation.log_density(params)
        proposed = approximation.sample(rng, int(np.sum(~training)))
        log_q_proposed, proposed_radius = approximation.log_density(proposed)
        folds.append(
            Ratios(
                posterior=(at_draws - log_q)[~training].reshape(chains, -1),
                posterior_radius=radius[~training].reshape(chains, -1),
                proposed=log_kernel(proposed) - log_q_proposed,
                proposed_radius=proposed_radius,
                training=(at_draws - log_q)[training],
                dimension=approximation.mean.size,
            )
        )
    return folds


class Approximation:
    """Discrete distributions for the breaks and M, and a normal for d and log sigma2 given them.

    The normal is fitted after centring and scaling each regime's values by a quick fit to its own
    stretch of the series. It then suits every mode, whichever stretch "regime 2" is there.
    """

    def __init__(self, target: Target, draws: Parameters, best: Parameters) -> None:
        self.target, self.best = target, best
        self.breaks = BinnedChain(draws.breaks, target.y.size)
        self.lags = None
        if target.prior.truncation is not None:
            self.lags = BinnedChain(draws.truncation[:, None], int(target.prior.truncation[1]) + 1)
        scores, _ = self._scores(draws)
        self.mean = scores.mean(axis=0)
        # The ridge keeps it regular with few draws, or a parameter that never moved.
        ridge = np.diag(scores.var(axis=0) + 1e-12) / len(scores)
        self.root = linalg.cholesky(np.cov(scores.T) + ridge, lower=True)

    def log_density(self, points: Parameters) -> tuple[np.ndarray, np.ndarray]:
        """The log density at each point, and its squared radius under the normal."""
        scores, log_spread = self._scores(points)
        whitened = linalg.solve_triangular(self.root, (scores - self.mean).T, lower=True)
        radius = np.sum(whitened**2, axis=0)
        log_q = -0.5 * (radius + self.mean.size * np.log(2 * np.pi)) - log_spread
        log_q += self.breaks.log_pmf(points.breaks) - np.log(np.diag(self.root)).sum()
        if self.lags is not None:
            log_q += self.lags.log_pmf(points.truncation[:, None])
        return log_q, radius

    def sample(self, rng: np.random.Generator, count: int) -> Parameters:
        """Independent draws. Some lie outside the prior, where the posterior is zero."""
        points = jax.tree.map(lambda x: np.broadcast_to(x, (count, *x.shape)), self.best)
        breaks = self.breaks.sample(rng, count).astype(np.int32)
        centre, spread = self._frames(breaks)
        scores = self.mean + rng.standard_normal((count, self.mean.size)) @ self.root.T
        d, log_sigma2 = np.hsplit(centre + spread * scores, [self.best.d.size])
        lags = points.truncation if self.lags is None else self.lags.sample(rng, count)[:, 0]
        return points._replace(breaks=breaks, d=d, sigma2=np.exp(log_sigma2), truncation=lags)

    def _frames(self, breaks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _in_batches(lambda batch: _regime_frames(self.target, self.best, batch), breaks)

    def _scores(self, points: Parameters) -> tuple[np.ndarray, np.ndarray]:
        centre, spread = self._frames(points.breaks)
        values = np.hstack([points.d, np.log(points.sigma2)])
        return (values - centre) / spread, np.log(spread).sum(axis=1)


@quick_jit
def _regime_frames(target: Target, reference: Parameters, breaks: Array) -> tuple[Array, Array]:
    """A centre and a spread for each d and log sigma2, under each row of ``breaks``."""
    shared = jnp.zeros((len(breaks), 1)), jnp.ones((len(breaks), 1))
    memory = variance = shared
    if reference.d.size > 1 or reference.sigma2.size > 1:
        filtered = apply_filter(target, reference.d, reference.truncation)
        errors = density.errors(filtered, reference.mu, reference.breaks)
        d_by_date = by_regime(reference.d, density.regimes(filtered, reference.breaks))
        first, last = density.bounds(breaks, target.y.size)
        first, last = jnp.minimum(first, last - 1).clip(0), last.clip(1)  # even if out of order
        d = between(sums_before(d_by_date[None]), first, last)[0] / (last - first)
        totals = between(error_sums(errors, reference.d.size > 1), first, last)
        fit = fit_segment(target.prior, totals, last - first, d, None)
        memory = (fit.d, fit.d_spread) if reference.d.size > 1 else shared
        variance = (fit.log_sigma2, fit.log_sigma2_spread) if reference.sigma2.size > 1 else shared
    return jnp.hstack([memory[0], variance[0]]), jnp.hstack([memory[1], variance[1]])


@quick_jit
def _log_densities(target: Target, points: Parameters) -> Array:
    values = lax.map(lambda point: density.collapsed_log_density(target, point), points)
    # Breaks out of order make no likelihood, and have no prior mass.
    return jnp.where((jnp.diff(points.breaks) > 0).all(axis=1), values, -jnp.inf)


def _rows(tree: Any, rows: Any) -> Any:
    return jax.tree.map(itemgetter(rows), tree)


def _in_batches(function: Callable[[Any], Any], tree: Any) -> Any:
    count = len(jax.tree.leaves(tree)[0])
    results = []
    for start in range(0, count, _BATCH):
        checkpoint()
        rows = np.minimum(start + np.arange(_BATCH), count - 1)
        results.append(jax.device_get(function(_rows(tree, rows))))
    return jax.tree.map(lambda *batches: np.concatenate(batches)[:count], *results)
