"""The ratio of the posterior to an approximation of it, at draws from each.

Every estimator of the marginal likelihood works from these ratios. The approximation has discrete
distributions for the breaks and M, and a weighting density for the `Scores` given them.
"""

from typing import NamedTuple

import numpy as np

from bayeslm.changepoint.specification import Specification
from bayeslm.changepoint.standardised import Draws, Standardised
from bayeslm.changepoint.state import Parameters
from bayeslm.evidence.discrete import BinnedChain
from bayeslm.evidence.scores import Posterior, Scores
from bayeslm.evidence.weighting import Elliptical, Normal
from bayeslm.runtime.batches import rows_of

_MIN_DRAWS = 100
_MIN_DRAWS_A_CHAIN = 8


class Weighed(NamedTuple):
    """At some points: the log of likelihood times prior, over the approximation."""

    ratio: np.ndarray
    height: np.ndarray  # the same over the discrete part of the approximation alone
    radius: np.ndarray  # of the scores, under the weighting density


class Ratios(NamedTuple):
    """One half of the chains, judged by an approximation that was fitted to the other."""

    posterior: Weighed  # by chain, at the draws of the judged half
    proposed: Weighed  # at independent draws from the approximation
    training: Weighed  # at the draws that it was fitted to
    dimension: int


def check_enough_draws(chains: int, length: int) -> None:
    """Refuse a run too short to fit an approximation to."""
    if chains * length < _MIN_DRAWS or length < _MIN_DRAWS_A_CHAIN:
        raise ValueError(
            f"A marginal likelihood needs at least {_MIN_DRAWS} draws, {_MIN_DRAWS_A_CHAIN} a "
            f"chain; got {chains} x {length}. Sample with more draws."
        )


def importance_ratios(
    model: Specification,
    draws: Draws,
    loglike: np.ndarray,
    seed: int,
    elliptical: bool = False,
    size: int | None = None,
) -> list[Ratios]:
    """The ratios in each half of the chains, to an approximation fitted to the other half.

    Fitting and judging on the same draws would bias the estimate. Call this in float64.
    """
    chains, length = loglike.shape
    check_enough_draws(chains, length)
    posterior = Posterior(Standardised(model, size))
    params = posterior.problem.from_draws(draws)
    points, rng = posterior.points(params), np.random.default_rng(seed)
    at_draws = posterior.log_kernel(points)

    def fold(training: np.ndarray) -> Ratios:
        best = np.flatnonzero(training)[np.argmax(loglike.ravel()[training])]
        frame, discrete = (
            Scores(posterior, rows_of(params, best)),
            _Discrete(model, rows_of(params, training)),
        )
        scores, log_jacobian = frame.of(points)
        heights = at_draws + log_jacobian - discrete.log_pmf(points)
        weighting = Normal(scores[training])
        if elliptical:
            weighting = Elliptical(scores[training], scores[training][np.argmax(heights[training])])

        def weigh(scores: np.ndarray, heights: np.ndarray) -> Weighed:
            return Weighed(
                heights - weighting.log_density(scores), heights, weighting.radius(scores)
            )

        # Some of these lie outside the prior, where the posterior is zero.
        breaks, lags = discrete.sample(rng, int(np.sum(~training)))
        fresh = weighting.sample(rng, len(breaks))
        proposed, log_jacobian = frame.points(fresh, breaks)
        proposed = proposed if lags is None else proposed._replace(truncation=lags)
        fresh_heights = posterior.log_kernel(proposed) + log_jacobian - discrete.log_pmf(proposed)
        drawn = weigh(scores, heights)
        judged = rows_of(drawn, np.flatnonzero(~training).reshape(chains, -1))
        return Ratios(
            judged, weigh(fresh, fresh_heights), rows_of(drawn, training), scores.shape[1]
        )

    first_half = np.tile(np.arange(length) < length // 2, chains)
    return [fold(first_half), fold(~first_half)]


class _Discrete:
    """The distributions of the breaks, and of M if it is sampled."""

    def __init__(self, model: Specification, draws: Parameters) -> None:
        self.breaks, self.lags = BinnedChain(draws.breaks, model.n_obs), None
        if isinstance(model.truncation, tuple):
            self.lags = BinnedChain(draws.truncation[:, None], model.truncation[1] + 1)

    def log_pmf(self, points: Parameters) -> np.ndarray:
        of_lags = 0 if self.lags is None else self.lags.log_pmf(points.truncation[:, None])
        return self.breaks.log_pmf(points.breaks) + of_lags

    def sample(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray | None]:
        breaks = self.breaks.sample(rng, count).astype(np.int32)
        return breaks, None if self.lags is None else self.lags.sample(rng, count)[:, 0]
