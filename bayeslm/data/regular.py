"""Place dated values on a regular calendar, which shows the dates that are missing.

Days of the week and times of day that never occur, as in trading, are not missing.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayeslm.data.labels import as_dates, label_kind

_YEAR = 365.25
_DAY = 86400.0
_ON_GRID = 0.9  # the share of steps that must be near a multiple of the usual one


class Calendar(NamedTuple):
    """Where each row lies, from 0, and the periods that the dates suggest."""

    times: np.ndarray
    periods: tuple[float, ...] | None  # None if the labels are no dates
    regular: bool = True


def regular_calendar(index: pd.Index) -> Calendar:
    """Labels on no regular grid are taken as consecutive."""
    dates, rows = as_dates(index), np.arange(index.size)
    if dates is not None:
        found = _of_dates(dates)
    elif label_kind(index) == "text":
        return Calendar(rows, None)
    else:
        found = _of_numbers(index)
    if found is None:
        return Calendar(rows, None, regular=False)
    return found._replace(times=(found.times - found.times[0]).astype(np.int64))


def _of_numbers(index: pd.Index) -> Calendar | None:
    elapsed = index[1:] - index[:-1]
    spans = index.dtype.kind == "m"
    if (grid := _grid(np.asarray(elapsed.total_seconds() if spans else elapsed, float))) is None:
        return None
    times, step = grid
    decimal_years = not spans and step < 0.6 and index[0] > 1000 and index[-1] < 2500
    return Calendar(times, (_rounded(1 / step, 0.01),) if decimal_years else None)


def _of_dates(dates: pd.DatetimeIndex) -> Calendar | None:
    local = dates.tz_localize(None)
    days = local.to_numpy().astype("M8[D]")
    seconds = (local.to_numpy() - days) / np.timedelta64(1, "s")
    elapsed = np.diff(days).astype(float) + np.diff(seconds) / _DAY
    usual = np.quantile(elapsed, 0.1, method="lower")
    months = _grid(np.diff(days.astype("M8[M]")).astype(float))
    if months and abs(usual / (months[1] * _YEAR / 12) - 1) < 0.12 and (elapsed % 7).any():
        return Calendar(months[0], (12 / months[1],))
    if usual >= 1.5:
        if (grid := _grid(elapsed)) is None:
            return None
        # Half months and the like are of unequal lengths, but a year has a whole number of them.
        even = np.ptp(elapsed / np.diff(grid[0])) < 1e-9
        return Calendar(grid[0], (_rounded(_YEAR / grid[1], 0 if even else 0.02),))

    seen = np.isin(np.arange(7), local.day_of_week) | (elapsed.sum() < 14)
    day_numbers, week = np.busday_count(days[0], days, seen), float(seen.sum())
    if usual > 0.75:
        distinct = (np.diff(day_numbers) > 0).all()
        return Calendar(day_numbers, (week, _YEAR * week / 7)) if distinct else None

    if (
        grid := _grid(
            np.diff(dates.to_numpy("M8[ns]" if dates.unit == "ns" else "M8[us]"))
            / np.timedelta64(1, "s")
        )
    ) is None:
        return None
    per_day = _DAY / grid[1]
    slots, slot = np.unique(np.round(seconds / grid[1]), return_inverse=True)
    times = day_numbers * slots.size + slot
    closes = slots.size < per_day - 0.5 or week < 7
    if closes and day_numbers[-1] >= 1 and elapsed.sum() > 1 and (np.diff(times) > 0).all():
        return Calendar(times, (float(slots.size), slots.size * week))
    return Calendar(grid[0], tuple(_rounded(per_day * x, 1e-4) for x in (1, 7)))


def _grid(steps: np.ndarray) -> tuple[np.ndarray, float] | None:
    """The running number of usual steps and the length of one, if most steps are multiples."""
    short = np.quantile(steps, 0.1, method="lower")
    if short <= 0:
        return None
    usual = steps[(0.6 * short < steps) & (steps < 1.4 * short)].mean()
    counts = np.round(steps / usual)
    if np.mean(np.abs(steps / usual - counts) < 0.25) < _ON_GRID:
        return None
    counts = np.maximum(counts, 1)
    return np.append(0, counts.cumsum()), float(steps.sum() / counts.sum())


def _rounded(period: float, tolerance: float) -> float:
    return float(round(period) if abs(period - round(period)) <= tolerance * period else period)
