"""Give a series a row for every date of its calendar."""

import numpy as np
import pandas as pd

from bayeslm.data.labels import as_dates
from bayeslm.data.regular import regular_calendar
from bayeslm.data.series import MAX_LENGTH

_DAY, _MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")


def with_gaps(y: pd.Series) -> pd.Series | None:
    """NaN at each date that the sorted index skips, or None if it lies on no regular calendar."""
    calendar = regular_calendar(y.index)
    times, length = calendar.times, int(calendar.times[-1]) + 1
    if not calendar.regular or length == y.size:
        return y if calendar.regular else None
    if length > MAX_LENGTH:
        raise ValueError(
            f"With its gaps, the series would have {length:,} dates, more than the limit of "
            f"{MAX_LENGTH:,}. Take a part of it, or drop the missing values."
        )
    values = np.full(length, np.nan)
    values[times] = y.to_numpy()
    return pd.Series(values, _all_labels(y.index, times).rename(y.index.name), name=y.name)


def _all_labels(index: pd.Index, times: np.ndarray) -> pd.Index:
    if (dates := as_dates(index)) is None:
        return pd.Index(_interpolate(index.to_numpy(), times))
    known = dates.tz_localize(None).to_numpy()
    stamps = _on_months(known, times)
    stamps = _on_open_days(known, times) if stamps is None else stamps
    if stamps is None:
        stamps = _interpolate(known, times)
        if (known == known.astype("M8[D]")).all():
            stamps = stamps.astype("M8[D]")
    stamps = stamps.astype(known.dtype)
    stamps[times] = known
    full = pd.DatetimeIndex(stamps)
    if isinstance(index, pd.PeriodIndex):
        return full.to_period(index.freq)
    if index.dtype.kind in "iu":
        digits = (100 * (100 * full.year + full.month) + full.day).astype(np.int64)
        return digits // (100 if index[0] < 10**6 else 1)
    return full.tz_localize(dates.tz)


def _interpolate(known: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Even steps across each gap. Counting from its start keeps large numbers exact."""
    steps = np.diff(times)
    row = np.repeat(np.arange(steps.size), steps)
    offsets = np.diff(known)[row] / steps[row] * (np.arange(times[-1]) - times[row])
    offsets = offsets.round() if known.dtype.kind in "iu" else offsets
    return np.append((known[row] + offsets).astype(known.dtype), known[-1])


def _on_months(known: np.ndarray, times: np.ndarray) -> np.ndarray | None:
    """The usual day of each month, quarter or year, if those are the steps."""
    # In UTC, the first of a month may fall on the day before.
    near_first = (known + _DAY).astype("M8[M]") != (known - _DAY).astype("M8[M]")
    timed = near_first.all() and (known != known.astype("M8[D]")).any()
    months = (known + _DAY if timed else known).astype("M8[M]")
    step = (months[-1] - months[0]) // times[-1]
    if not step or (months != months[0] + step * times).any():
        return None
    every = months[0] + step * np.arange(times[-1] + 1)
    from_start, from_end = known - months, known - (months + _MONTH)
    if np.ptp(from_end) < np.ptp(from_start) or np.median(from_start) >= 28 * _DAY:
        return every + _MONTH + np.sort(from_end)[times.size // 2]
    return every + np.sort(from_start)[times.size // 2]


def _on_open_days(known: np.ndarray, times: np.ndarray) -> np.ndarray | None:
    """Each time of day that occurs, on each day of the week that occurs, if those are the steps."""
    days = known.astype("M8[D]")
    week = np.isin(np.arange(7), pd.DatetimeIndex(days).day_of_week)
    clock = known - days
    slots = np.unique(clock) if (np.diff(days) == np.timedelta64(0, "D")).any() else clock[:1]
    slot = np.searchsorted(slots, clock).clip(max=slots.size - 1)
    if (np.busday_count(days[0], days, week) * slots.size + slot - slot[0] != times).any():
        return None
    day, slot = np.divmod(slot[0] + np.arange(times[-1] + 1), slots.size)
    return np.busday_offset(days[0], day, weekmask=week) + slots[slot]
