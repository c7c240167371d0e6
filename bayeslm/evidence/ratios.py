"""Importance ratios of a posterior to an approximation of it, at draws from each.

Every estimator of the marginal likelihood works from these. The approximation has a distribution
for each group of whole numbers, and a weighting density for the continuous parameters given them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bayeslm.evidence.discrete import BinnedChain
from bayeslm.evidence.weighting import Elliptical, Normal
from bayeslm.runtime.batches import rows_of

_MIN_DRAWS = 100
_MIN_DRAWS_A_CHAIN = 8


class Points(NamedTuple):
    """Points of a parameter space, a row each."""

    continuous: np.ndarray
    discrete: tuple[np.ndarray, ...] = ()  # groups of whole numbers, from 0


class Posterior(NamedTuple):
    """Draws, with the chains end to end, and the density that they come from."""

    draws: Points
    log_density: Callable[[Points], np.ndarray]  # likelihood times prior, with every constant
    loglike: np.ndarray  # by chain and draw
    limits: tuple[int, ...] = ()  # which the values of each discrete group stay below
    # The location and scale of the continuous parameters, given the discrete ones, as estimated
    # around the draw of this number. They let one weighting density serve several modes.
    location_scale: Callable[[int, tuple], tuple[Any, np.ndarray]] | None = None


class LogRatios(NamedTuple):
    """At some points: the log of likelihood times prior, over the approximation."""

    ratio: np.ndarray
    height: np.ndarray  # the same over the discrete part of the approximation alone
    radius: np.ndarray  # in the standard units of the weighting density


class Ratios(NamedTuple):
    """One half of the chains, judged by an approximation that was fitted to the other."""

    posterior: LogRatios  # by chain, at the draws of the judged half
    proposed: LogRatios  # at independent draws from the approximation
    training: LogRatios  # at the draws that it was fitted to
    dimension: int


def check_enough_draws(chains: int, length: int) -> None:
    """Refuse a run too short to fit an approximation to."""
    if chains * length < _MIN_DRAWS or length < _MIN_DRAWS_A_CHAIN:
        raise ValueError(
            f"A marginal likelihood needs at least {_MIN_DRAWS} draws, {_MIN_DRAWS_A_CHAIN} a "
            f"chain; got {chains} x {length}. Sample with more draws."
        )


def importance_ratios(posterior: Posterior, seed: int, elliptical: bool = False) -> list[Ratios]:
    """The ratios in each half of the chains, to an approximation fitted to the other half.

    Fitting and judging on the same draws would bias the estimate.
    """
    chains, length = posterior.loglike.shape
    check_enough_draws(chains, length)
    at_draws, rng = posterior.log_density(posterior.draws), np.random.default_rng(seed)
    first = np.tile(np.arange(length) < length // 2, chains)
    return [_fold(posterior, at_draws, half, rng, elliptical) for half in (first, ~first)]


def _fold(
    posterior: Posterior,
    at_draws: np.ndarray,
    training: np.ndarray,
    rng: np.random.Generator,
    elliptical: bool,
) -> Ratios:
    draws = posterior.draws
    best = np.flatnonzero(training)[np.argmax(posterior.loglike.ravel()[training])]
    pmfs = list(map(BinnedChain, rows_of(draws.discrete, training), posterior.limits))

    def given(discrete: tuple) -> tuple[Any, np.ndarray, np.ndarray]:
        """The location and scale, and what turns a log density into a height."""
        location, scale = 0.0, np.ones((1, 1))
        if posterior.location_scale is not None:
            location, scale = posterior.location_scale(best, discrete)
        log_pmf = sum(map(BinnedChain.log_pmf, pmfs, discrete))
        return location, scale, np.log(scale).sum(axis=1) - log_pmf

    location, scale, offset = given(draws.discrete)
    standard, heights = (draws.continuous - location) / scale, at_draws + offset
    weighting = Normal(standard[training])
    if elliptical:
        weighting = Elliptical(standard[training], standard[training][heights[training].argmax()])

    def ratios(standard: np.ndarray, heights: np.ndarray) -> LogRatios:
        ratio = heights - weighting.log_density(standard)
        return LogRatios(ratio, heights, weighting.radius(standard))

    # Some of these lie outside the prior, where the posterior is zero.
    count = int(np.sum(~training))
    discrete = tuple(pmf.sample(rng, count) for pmf in pmfs)
    fresh, (location, scale, offset) = weighting.sample(rng, count), given(discrete)
    at_fresh = posterior.log_density(Points(location + scale * fresh, discrete))
    drawn = ratios(standard, heights)
    judged = rows_of(drawn, np.flatnonzero(~training).reshape(len(posterior.loglike), -1))
    return Ratios(judged, ratios(fresh, at_fresh + offset), rows_of(drawn, training), len(fresh.T))
