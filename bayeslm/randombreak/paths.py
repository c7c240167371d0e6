"""The parts of the mean by date, and the effect of an error, for each of some draws."""

from collections.abc import Iterator

import numpy as np
import scipy

from bayeslm.components.parameters import Draws
from bayeslm.core.host import host_convolve, host_difference_weights
from bayeslm.randombreak.draws import take
from bayeslm.randombreak.noise import Filter
from bayeslm.randombreak.specification import LEVEL, OUTLIER, SLOPE, VARIANCE
from bayeslm.randombreak.standardised import Standardised


def event_paths(draws: Draws, length: int) -> tuple[np.ndarray, np.ndarray]:
    """The trend with its steps and changes of slope, and the outliers. Draws are in rows."""
    sizes = np.zeros((SLOPE + 1, len(draws["kind"]), length))
    row, slot = np.nonzero((draws["kind"] >= OUTLIER) & (draws["kind"] <= SLOPE))
    sizes[draws["kind"][row, slot], row, draws["date"][row, slot]] = draws["size"][row, slot]
    sizes[LEVEL, :, 0], sizes[SLOPE, :, 0] = draws["intercept"], draws["trend"]
    return accumulate(sizes[LEVEL], sizes[SLOPE]), sizes[OUTLIER]


def mean_event_paths(draws: Draws, length: int) -> tuple[np.ndarray, np.ndarray]:
    """The means of `event_paths` over the draws, without a row for each."""
    outliers, steps, slopes = (
        np.bincount(draws["date"][own], draws["size"][own], length) / len(own)
        for own in (draws["kind"] == kind for kind in (OUTLIER, LEVEL, SLOPE))
    )
    steps[0], slopes[0] = draws["intercept"].mean(), draws["trend"].mean()
    return accumulate(steps, slopes), outliers


def impulse_responses(memory: Filter, draws: Draws, length: int) -> np.ndarray:
    """What an error of 1 adds to the values from its own date on."""
    terms, lag = memory.coefficients(draws["filter"]), int(memory.lag)
    x = host_difference_weights(-terms["d"], length).T.copy()
    x[1:] += terms["ma"] * x[:-1]
    # All draws at once, and without scipy.signal, which is slower to import than this is to run.
    for t in range(1, length):
        x[t] += terms["ar"][:, 0] * x[t - 1] + (t > 1) * terms["ar"][:, 1] * x[t - 2]
    for t in range(lag or length, length):
        x[t] += terms["seasonal_ar"] * x[t - lag]
    return x.T


def mean_paths(problem: Standardised, draws: Draws, columns: np.ndarray) -> np.ndarray:
    """All but the noise, at the dates of these ``columns`` of the seasons and regressors."""
    beta = draws.get("beta", draws["season"][:, :0]) * problem.parts.regression.scale
    return sum(event_paths(draws, columns.shape[1]), np.hstack([draws["season"], beta]) @ columns)


def log_variance_steps(draws: Draws, length: int) -> np.ndarray:
    """The log variance of the shocks, without its stochastic volatility."""
    steps, (row, slot) = (
        np.zeros((len(draws["kind"]), length)),
        np.nonzero(draws["kind"] == VARIANCE),
    )
    steps[row, draws["date"][row, slot]] = draws["size"][row, slot]
    return 2 * np.log(draws["sigma"])[:, None] + steps.cumsum(axis=1)


def errors_by_draw(problem: Standardised, draws: Draws, filled: np.ndarray) -> Iterator[np.ndarray]:
    """The one-step errors of a series whose gaps are ``filled``, or have a draw's own values."""
    y, columns, gaps = filled.copy(), problem.columns, np.flatnonzero(~problem.observed)
    for k, (d, ar, ma) in enumerate(_filters(problem.parts.memory, draws)):
        y[gaps[gaps.size - draws["recent"].shape[1] :]] = draws["recent"][k]
        (noise,) = y - mean_paths(problem, take(draws, slice(k, k + 1)), columns)
        differences = host_convolve(host_difference_weights(d, y.size), noise)
        yield scipy.signal.lfilter(ar, ma, differences)


def _filters(memory: Filter, draws: Draws) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
    """Each draw's d, and its autoregressive and moving-average polynomials."""
    terms, lag = memory.coefficients(draws["filter"]), int(memory.lag)
    for k, d in enumerate(terms["d"]):
        seasonal = np.r_[1, np.zeros(lag - 1), -terms["seasonal_ar"][k]] if lag else np.ones(1)
        yield d, np.convolve(np.r_[1, -terms["ar"][k]], seasonal), np.r_[1, terms["ma"][k]]


def accumulate(steps: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The path that has these changes of level and of slope along the last axis."""
    return (steps + slopes.cumsum(axis=-1)).cumsum(axis=-1)
