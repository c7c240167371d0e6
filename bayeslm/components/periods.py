"""Which periods a season should have."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy
from scipy import fft

from bayeslm.components.terms import MOST_HARMONICS
from bayeslm.data.arguments import check_number

_OVERSAMPLING = 8
_FALSE_ALARM = 0.002  # about how often a series with no season shows a peak
_LEAST_CYCLES = 4
_MOST_PERIODS = 2  # that the periodogram proposes


def check_periods(
    period: Any, values: np.ndarray, of_calendar: tuple[float, ...] | None
) -> tuple[float, ...]:
    """The periods for a series on its full calendar, shortest first."""
    if period is None:
        return ()
    if isinstance(period, str):
        if period != "auto":
            raise ValueError(f"period must be 'auto', None, a number or several; got {period!r}.")
        if of_calendar is None:
            return sharp_peaks(values)
        return tuple(x for x in dict.fromkeys(of_calendar) if 2 <= x <= values.size / 2)
    periods = [
        check_number("period", x) for x in (period if isinstance(period, Iterable) else [period])
    ]
    for x in periods:
        if not 2 <= x <= values.size / 2:
            raise ValueError(
                f"A period must lie between 2 and half the series' {values.size} dates, so that it "
                f"is seen twice; got {x:g}. It counts observations: 12 is a year of months. For no "
                "season give period=None."
            )
    return tuple(sorted(set(periods)))


def sharp_peaks(values: np.ndarray) -> tuple[float, ...]:
    """The periods whose harmonics stand far above the periodogram around them."""
    changes = np.diff(values)
    changes -= np.median(changes)
    limit = 3 * np.quantile(np.abs(changes), 0.9)  # so that breaks and outliers hide nothing
    changes, size = changes.clip(-limit, limit), changes.size
    length = fft.next_fast_len(_OVERSAMPLING * size)
    frequency, power = fft.rfftfreq(length), np.abs(fft.rfft(changes - changes.mean(), length)) ** 2
    # Differencing tilts the periodogram, and a power law takes most of any tilt out again.
    log_gain, coarse = (
        np.log(np.sin(np.pi * frequency.clip(1 / size))),
        slice(_OVERSAMPLING, None, _OVERSAMPLING),
    )
    if not (power[coarse] > 0).any():
        return ()
    power += 1e-12 * power.max()
    power /= np.exp(np.polyfit(log_gain[coarse], np.log(power[coarse]), 1)[0] * log_gain)
    width = 2 * min(max(size // 24, 10), 50) + 1
    background = scipy.ndimage.median_filter(power[coarse], width, mode="mirror") / np.log(2)
    ratio = power / np.interp(frequency, frequency[coarse], background)

    # The median of a few ordinates is noisy, which fattens the ratio's exponential tail.
    effective = width / 2
    threshold = effective * ((size / _FALSE_ALARM) ** (1 / effective) - 1)
    top = power == scipy.ndimage.maximum_filter1d(power, 8 * _OVERSAMPLING + 1)
    top &= frequency > _LEAST_CYCLES / size
    peaks = sorted(np.flatnonzero(top & (ratio > threshold)), key=lambda k: -ratio[k])
    weaker = frequency[top & (ratio > threshold / 2)]
    periods: list[float] = []
    for k in peaks:
        if len(periods) < _MOST_PERIODS and not any(
            _harmonic(frequency[k], x, size) for x in periods
        ):
            at = frequency[k] + _vertex(power, int(k)) / length
            periods.append(_fundamental(at, ratio[k], weaker, size))
    return tuple(sorted(x for x in periods if 2 <= x <= values.size / 2))


def _harmonic(frequency: Any, period: float, size: int) -> Any:
    return np.abs(frequency - np.round(frequency * period) / period) < 1 / size


def _vertex(power: np.ndarray, k: int) -> float:
    """Where the parabola through a peak and its neighbours is highest."""
    if k == power.size - 1:
        return 0.0
    left, middle, right = np.log(power[k - 1 : k + 2])
    return (left - right) / (2 * (left - 2 * middle + right) - 1e-300)


def _fundamental(frequency: float, ratio: float, others: np.ndarray, size: int) -> float:
    """The shortest period with this harmonic that has the most of the others too."""
    candidates = np.arange(1, MOST_HARMONICS + 1) / frequency
    candidates = candidates[candidates <= size / _LEAST_CYCLES]
    explained = [
        np.sum(_harmonic(others, x, size) & (others * x < MOST_HARMONICS + 0.5)) for x in candidates
    ]
    period = float(candidates[np.argmax(explained)])
    # Four standard errors of a frequency (Walker, 1971), and room for leakage.
    doubt = (1.6 / np.sqrt(ratio) + 0.05) / size / frequency
    return float(round(period)) if abs(period / round(period) - 1) < doubt else period
