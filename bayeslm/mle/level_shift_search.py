"""The level-shift model's likelihood in the coordinates of its search, and the search itself.

A point is d, log sigma, the size and the rate of the shifts, and the unbounded ARMA terms. The size
measures the level's variance a date, probability times shift variance, and is zero on its lower
bound: so a series without shifts ends there at once, and not far along a flat ridge.
"""

from collections.abc import Callable
from itertools import compress
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayeslm.core import filters, kim, stationary
from bayeslm.core.filters import difference_weights
from bayeslm.core.optimiser import ARMA_LIMIT, Minimum, minimise
from bayeslm.mle import search

D, LOG_SIGMA, SIZE, RATE, ARMA = range(5)
D_RANGE = (-0.5, 0.499)  # the filter starts from the stationary distribution
STARTS = 3
MIN_GAIN = 2.0  # in log-likelihood: what the AIC charges for the shifts' two parameters
NO_GAIN = 1e-4  # the precision of the searches

_LOG_SCALE = 4.0  # the size and the rate are logs over this, so that one step can move them far
_LOG_SIGMA_RANGE = (-12.0, 3.0)
_LARGEST_RATIO = 1e12  # of the level's variance a date to the shocks'
_FEWEST_SHIFTS = 0.1  # expected in the sample
_SHIFTS = SIZE, RATE
_ROUGH_LAGS = 31
_SAME_END = 0.01  # in log-likelihood


def state_space(
    d: Array, sigma2: Array, ar: Array, ma: Array, shifts: Any, truncation: int
) -> kim.StateSpace:
    """``shifts`` is their probability and their variance."""
    weights = filters.whiten(ar, ma, difference_weights(d, truncation + 1))
    autocovariances = sigma2 * stationary.autocovariances(d, ar, ma, truncation)
    return kim.StateSpace(weights, autocovariances, sigma2, *shifts)


def parameters(point: Array, n_obs: int, *, n_ar: int) -> tuple:
    """The first arguments of `state_space`."""
    sigma2, probability = jnp.exp(2 * point[LOG_SIGMA]), jnp.exp(_LOG_SCALE * point[RATE])
    variance = sigma2 * jnp.expm1(_LOG_SCALE * point[SIZE]) / n_obs**1.5 / probability
    return point[D], sigma2, *filters.from_unbounded(point[ARMA:], n_ar), (probability, variance)


def forward(y: Array, *params: Any, truncation: int) -> kim.Filtered:
    """The filter at these parameters."""
    d, sigma2, ar, ma, shifts = params
    return kim.forward(y, state_space(d, sigma2, ar, ma, shifts, truncation))


def _with_gaps(y: Array, system: kim.StateSpace) -> Array:
    return kim.loglike(y, system, True)


def _without_gaps(y: Array, system: kim.StateSpace) -> Array:
    return kim.loglike(y, system, False)


def _rough(y: Array, system: kim.StateSpace) -> Array:
    return kim.rough_loglike(y, system, _ROUGH_LAGS)


def _maximise(
    start: tuple[Array, Array],
    low: Array,
    high: Array,
    y: Array,
    limit: Array,
    *,
    n_ar: int,
    truncation: int,
    loglike: Callable[[Array, kim.StateSpace], Array],
) -> Minimum:
    def objective(point: Array) -> Array:
        d, sigma2, ar, ma, shifts = parameters(point, y.size, n_ar=n_ar)
        return -loglike(y, state_space(d, sigma2, ar, ma, shifts, truncation)) / y.size

    return minimise(objective, start[0], low, high, limit, start[1])


def _search(
    starts: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    y: np.ndarray,
    limit: int,
    **settings: Any,
) -> list[Minimum]:
    """From each start. With many lags, cheaper likelihoods repay their compilation."""
    # Only the few shifts inform on their size and rate, however long the series.
    guess = np.diag(np.where(np.isin(np.arange(low.size), _SHIFTS), _LOG_SCALE**2 / y.size, 1.5))
    pairs = [(start, guess) for start in starts]

    def climb(pairs: list, loglike: Callable) -> list[Minimum]:
        given = pairs, low, high, y, limit
        return search.search_from(_maximise, *given, **settings, loglike=loglike)

    if np.isnan(y).any():
        return climb(pairs, _with_gaps)
    if settings["truncation"] <= 2 * _ROUGH_LAGS:
        return climb(pairs, _without_gaps)
    if not has_shifts(high):
        return climb(pairs, kim.loglike_without_shifts)
    ends = climb(pairs, _rough)
    new = np.diff([end.value for end in ends], prepend=-np.inf) * y.size > _SAME_END
    return climb([(end.point, end.curvature) for end in compress(ends, new)], _without_gaps)


def _shift_point(probability: float, ratio: float, n_obs: int) -> list[float]:
    """The size and the rate of shifts whose variance is ``ratio`` times the shocks'."""
    probability = min(probability, 1.0)
    return [
        np.log1p(probability * ratio * n_obs**1.5) / _LOG_SCALE,
        np.log(probability) / _LOG_SCALE,
    ]


def bounds(n_obs: int, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bounds of a point; ``terms`` tells which ARMA terms are free."""
    rarest = _shift_point(_FEWEST_SHIFTS / n_obs, 0, n_obs)
    largest = _shift_point(1, _LARGEST_RATIO, n_obs)
    low = np.r_[D_RANGE[0], _LOG_SIGMA_RANGE[0], rarest, -ARMA_LIMIT * terms]
    return low, np.r_[D_RANGE[1], _LOG_SIGMA_RANGE[1], largest, ARMA_LIMIT * terms]


def find_modes(
    y: np.ndarray,
    terms: np.ndarray,
    nested: list,
    count: int,
    limit: int,
    min_gain: float,
    **settings: Any,
) -> list[Minimum]:
    """The searches, best first. The best without shifts leads unless they gain ``min_gain``."""
    n_obs, (low, high) = y.size, bounds(y.size, terms)
    held = np.where(np.isin(np.arange(low.size), _SHIFTS), low, high)
    first = np.r_[0.3, 0.0, low[SIZE:ARMA], 0 * terms]
    (no_shifts,) = _search(first[None], low, held, y, limit, **settings)

    # How much less memory there is than without shifts, their probability, their variance ratio.
    guesses = [(0.15, 3 / n_obs, 9.0), (0.35, 0.3, 50 / n_obs), (0.3, 15 / n_obs, 2.0)]
    rng = np.random.default_rng(0)
    guesses += [
        (rng.uniform(0, 0.6), n_obs ** -rng.random(), 10 ** rng.uniform(-2, 2))
        for _ in range(count)
    ]
    starts = np.tile(no_shifts.point, (count, 1))
    for k, (start, (less_d, *shifts)) in enumerate(zip(starts, guesses, strict=False)):
        start[D] -= less_d
        start[SIZE:ARMA] = _shift_point(shifts[0], shifts[1], n_obs)
        if k % 2:  # without shifts, a root near 1 may have stood in for them
            start[ARMA:] = 0
    starts = np.vstack([starts, *nested])
    found = _search(starts, low, high, y, limit, **settings)
    calm = search.ranked([no_shifts, *(x for x in found if not has_shifts(x.point))])[0]
    if (calm.value - found[0].value) * n_obs > max(min_gain, NO_GAIN):
        return search.ranked([*found, no_shifts])
    # A search that frees the shifts may end without any, at better ARMA terms.
    best = calm if (no_shifts.value - calm.value) * n_obs > NO_GAIN else no_shifts
    converged = best.converged and any(mode.converged for mode in found)
    return [best._replace(converged=converged), *search.ranked([*found, no_shifts])]


def has_shifts(point: np.ndarray) -> bool:
    """Whether the level moves at all."""
    return bool(point[SIZE] > 0)
