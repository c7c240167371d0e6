"""The parts of the mean by date, and the effect of an error, for each of some draws."""

import numpy as np
from scipy import signal

from bayeslm.components.parameters import Draws
from bayeslm.core.fractional import host_difference_weights
from bayeslm.randombreak.state import LEVEL, OUTLIER, SLOPE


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


def impulse_responses(draws: Draws, lag: int, length: int) -> np.ndarray:
    """What an error of 1 adds to the values from its own date on. ``lag`` is the season's."""
    rows = np.empty((len(draws["d"]), length))
    for k, (d, ar, ma) in enumerate(zip(draws["d"], draws["ar"], draws["ma"], strict=True)):
        rows[k] = signal.lfilter([1, ma], [1, *-ar], host_difference_weights(-d, length))
    for t in range(lag, length if lag else 0):
        rows[:, t] += draws["seasonal_ar"] * rows[:, t - lag]
    return rows


def accumulate(steps: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The path that has these changes of level and of slope along the last axis."""
    return (steps + slopes.cumsum(axis=-1)).cumsum(axis=-1)
