"""The regular calendar of a series: its frequency, its gaps, and the dates that follow it.

`regular_calendar` places each label on a grid of equal steps, which shows the dates that are
missing. Days of the week and times of day that never occur, as in trading, are not missing.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from bayeslm.data.labels import as_dates, as_timestamps, integer_dates, label_kind, parse_timestamps
from bayeslm.data.series import MAX_LENGTH

_YEAR = 365.25  # days
_SECONDS_A_DAY = 86400.0
_DAY = pd.Timedelta(days=1)
_NUMPY_DAY, _NUMPY_MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
_SATURDAY = 5
_ON_GRID = 0.9  # the share of steps that must be near a multiple of the usual one

_DAYS_BY_FREQUENCY = {
    "yearly": _YEAR,
    "half-yearly": 182.6,
    "quarterly": 91.3,
    "monthly": 30.4,
    "twice a month": 15.2,
    "weekly": 7,
    "daily": 1,
}
_SECONDS = {"year": _YEAR * 86400, "day": 86400, "hour": 3600, "minute": 60, "second": 1}


class Calendar(NamedTuple):
    """Where the rows of a series lie on a grid of equal steps."""

    times: np.ndarray  # the number of steps from the first row
    periods: tuple[float, ...] | None  # of the seasons that the dates suggest; None without dates
    regular: bool = True


def regular_calendar(index: pd.Index) -> Calendar:
    """The calendar of these labels. Those that lie on no regular grid are taken as consecutive."""
    rows = np.arange(index.size)
    if isinstance(index, pd.RangeIndex) and index.start == 0:  # the positions of a plain array
        return Calendar(rows, None)
    if (dates := as_dates(index)) is not None:
        found = _of_dates(dates)
    elif label_kind(index) == "text":
        return Calendar(rows, None)
    else:
        found = _of_numbers(index)
    if found is None:
        return Calendar(rows, None, regular=False)
    return found._replace(times=(found.times - found.times[0]).astype(np.int64))


def elapsed_time(index: pd.Index) -> tuple[np.ndarray, float | None]:
    """The time from the first label, and the length of a day in its units if that is known."""
    dates = as_dates(index)
    if dates is None and label_kind(index) == "text":
        return np.arange(index.size, dtype=float), None
    labels = index if dates is None else dates
    elapsed = labels - labels[0]
    if elapsed.dtype.kind == "m":
        return np.asarray(elapsed / _DAY), 1.0
    years = index[0] >= 500 and index[-1] <= 2500
    return np.asarray(elapsed, float), 1 / _YEAR if years else None


def _of_numbers(index: pd.Index) -> Calendar | None:
    elapsed = index[1:] - index[:-1]
    durations = index.dtype.kind == "m"
    grid = _grid(np.asarray(elapsed.total_seconds() if durations else elapsed, float))
    if grid is None:
        return None
    times, step = grid
    decimal_years = not durations and step < 0.6 and index[0] > 1000 and index[-1] < 2500
    return Calendar(times, (_rounded(1 / step, 0.01),) if decimal_years else None)


def _of_dates(dates: pd.DatetimeIndex) -> Calendar | None:
    """Try steps of whole months, then of several days, of one day, and of less than a day."""
    local = dates.tz_localize(None)
    days = local.to_numpy().astype("M8[D]")
    seconds = (local.to_numpy() - days) / np.timedelta64(1, "s")
    elapsed = np.diff(days).astype(float) + np.diff(seconds) / _SECONDS_A_DAY
    usual = np.quantile(elapsed, 0.1, method="lower")  # a low quantile, as gaps lengthen steps

    if grid := _grid(np.diff(days.astype("M8[M]")).astype(float)):
        times, months = grid
        whole_weeks = not (elapsed % 7).any()  # four weeks are not a month
        if abs(usual / (months * _YEAR / 12) - 1) < 0.12 and not whole_weeks:
            return Calendar(times, (12 / months,))

    if usual >= 1.5:
        if (grid := _grid(elapsed)) is None:
            return None
        times, step = grid
        # Half months and the like are of unequal lengths, but a year has a whole number of them.
        even = np.ptp(elapsed / np.diff(times)) < 1e-9
        return Calendar(times, (_rounded(_YEAR / step, 0 if even else 0.02),))

    # Under two weeks of data cannot show that a day of the week never occurs.
    open_days = np.isin(np.arange(7), local.day_of_week) | (elapsed.sum() < 14)
    day_numbers, week = np.busday_count(days[0], days, open_days), float(open_days.sum())
    if usual > 0.75:
        distinct = (np.diff(day_numbers) > 0).all()
        return Calendar(day_numbers, (week, _YEAR * week / 7)) if distinct else None

    instants = dates.to_numpy("M8[ns]" if dates.unit == "ns" else "M8[us]")
    if (grid := _grid(np.diff(instants) / np.timedelta64(1, "s"))) is None:
        return None
    round_the_clock, step = grid
    per_day = _SECONDS_A_DAY / step
    slots, slot = np.unique(np.round(seconds / step), return_inverse=True)  # the times of day
    times = day_numbers * slots.size + slot
    closes = slots.size < per_day - 0.5 or week < 7  # at night, or on some days
    if closes and day_numbers[-1] >= 1 and elapsed.sum() > 1 and (np.diff(times) > 0).all():
        return Calendar(times, (float(slots.size), slots.size * week))
    return Calendar(round_the_clock, (_rounded(per_day, 1e-4), _rounded(7 * per_day, 1e-4)))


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


def frequency_name(index: pd.Index) -> str:
    """Such as "monthly", "every 5 minutes" or "irregular". Gaps do not change it."""
    index = index.unique().sort_values()
    if index.size < 2:
        return "unknown, as there is one date"
    calendar = regular_calendar(index)
    if not calendar.regular:
        return "irregular"
    dates = as_dates(index)
    labels = index if dates is None else dates
    steps = (labels[1:] - labels[:-1]) / np.diff(calendar.times)
    if steps.dtype.kind == "m":
        days = float(np.median(steps.total_seconds())) / _SECONDS["day"]
    elif index[0] >= 500 and index[-1] <= 2500:
        days = float(np.mean(steps)) * _YEAR
    else:
        return f"steps of {np.median(steps):g}"
    for name, length in _DAYS_BY_FREQUENCY.items():
        if abs(days / length - 1) < 0.06:
            week = dates.day_of_week.nunique() if dates is not None and index.size > 14 else 7
            return f"daily, {week} days a week" if name == "daily" and week < 7 else name
    seconds = days * _SECONDS["day"]
    unit = next((unit for unit, length in _SECONDS.items() if seconds > 0.99 * length), "second")
    count = f"{seconds / _SECONDS[unit]:.3g}"
    return f"every {unit}" if count == "1" else f"every {count} {unit}s"


def are_days_off(index: pd.Index, steps: np.ndarray) -> np.ndarray:
    """Which steps pass only a weekend, a single holiday or an early close, in a trading series."""
    none = np.zeros(steps.size, bool)
    if (dates := as_dates(index)) is None:
        return none
    local, weekdays = dates.tz_localize(None).to_numpy(), dates.day_of_week
    days = local.astype("M8[D]")
    elapsed = np.diff(days).astype(int)
    # A rare session on a Saturday does not make it a working day.
    works_saturdays = np.mean(weekdays == _SATURDAY) > 0.5 / 7
    if works_saturdays or 1 not in elapsed or not (np.diff(weekdays) < 0).any():
        return none
    clock, per_day = local - days, np.unique(days, return_counts=True)[1].max()
    skipped = (steps - 1) % per_day  # beyond whole days
    # A session that closes early still runs for a third of its hours, and the next opens on time.
    early = (clock[1:] == clock.min()) & (3 * skipped <= 2 * per_day) & (dates.hour.nunique() < 24)
    return (elapsed > 0) & ((skipped == 0) | early) & (np.busday_count(days[:-1], days[1:]) <= 2)


def with_gaps(y: pd.Series) -> pd.Series | None:
    """NaN at each date that the sorted index skips, or None if it lies on no regular calendar.

    A single holiday in a series of trading days is no gap.
    """
    calendar = regular_calendar(y.index)
    times, length = calendar.times, int(calendar.times[-1]) + 1
    if not calendar.regular:
        return None
    steps = np.diff(times)
    if length == y.size or not (holes := (steps > 1) & ~are_days_off(y.index, steps)).any():
        return y
    if length > MAX_LENGTH:
        raise ValueError(
            f"With its gaps, the series would have {length:,} dates, more than the limit of "
            f"{MAX_LENGTH:,}. Take a part of it, or drop the missing values."
        )
    values = np.full(length, np.nan)
    values[times] = y.to_numpy()
    kept = np.append(holes.repeat(steps), True)
    kept[times] = True
    return pd.Series(values, _all_labels(y.index, times).rename(y.index.name), name=y.name)[kept]


def _all_labels(index: pd.Index, times: np.ndarray) -> pd.Index:
    """A label for every step of the calendar, of the same kind as those of the index."""
    if (dates := as_dates(index)) is None:
        return pd.Index(_interpolate(index.to_numpy(), times))
    known = dates.tz_localize(None).to_numpy()
    stamps = _on_months(known, times)
    if stamps is None:
        stamps = _on_open_days(known, times)
    if stamps is None and dates.tz is not None and not dates.is_normalized:
        # The wall clock skips or repeats an hour when summer time begins or ends.
        instants = _interpolate(dates.tz_convert(None).to_numpy(), times)
        return pd.DatetimeIndex(instants).tz_localize("UTC").tz_convert(dates.tz)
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
        return _as_digits(full, like=index[0])
    return full.tz_localize(dates.tz)


def _interpolate(known: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Even steps across each gap. Counting from its start keeps large numbers exact."""
    steps = np.diff(times)
    row = np.repeat(np.arange(steps.size), steps)
    offsets = np.diff(known)[row] / steps[row] * (np.arange(times[-1]) - times[row])
    if known.dtype.kind in "iu":
        offsets = offsets.round()
    return np.append((known[row] + offsets).astype(known.dtype), known[-1])


def _on_months(known: np.ndarray, times: np.ndarray) -> np.ndarray | None:
    """The usual day of each month, quarter or year, if those are the steps."""
    # In UTC, the first of a month may fall on the day before.
    near_first = (known + _NUMPY_DAY).astype("M8[M]") != (known - _NUMPY_DAY).astype("M8[M]")
    timed = near_first.all() and (known != known.astype("M8[D]")).any()
    months = (known + _NUMPY_DAY if timed else known).astype("M8[M]")
    step = (months[-1] - months[0]) // times[-1]
    if not step or (months != months[0] + step * times).any():
        return None
    every = months[0] + step * np.arange(times[-1] + 1)
    from_start, from_end = known - months, known - (months + _NUMPY_MONTH)
    if np.ptp(from_end) < np.ptp(from_start) or np.median(from_start) >= 28 * _NUMPY_DAY:
        return every + _NUMPY_MONTH + np.sort(from_end)[times.size // 2]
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


def future_labels(index: pd.Index, steps: int) -> pd.Index:
    """The next labels. Text that is not dates has none, so it gets the numbers of the steps."""
    kind, ahead = label_kind(index), np.arange(1, steps + 1)
    if kind == "text":
        local = index.astype(object).str.replace(r"(?<=:\d\d)(Z|[+-]\d\d:?\d\d)$", "", regex=True)
        dates = parse_timestamps(local, utc=True)
        if dates.hasnans:
            return pd.Index(ahead, name="step")
        return future_labels(dates.tz_localize(None), steps)
    if kind == "date":
        return pd.Index(_future_dates(as_timestamps(index), steps).date, name=index.name)
    if kind == "datetime":
        return _future_dates(index, steps).rename(index.name)
    if kind == "period" and index.freqstr == "D":
        return future_labels(as_timestamps(index), steps).to_period("D")
    if kind == "period":
        ordinals = index.asi8[-1] + _lower_median(np.diff(index.asi8)) * ahead
        return pd.PeriodIndex.from_ordinals(ordinals, freq=index.freq, name=index.name)
    values = index.to_numpy()
    if values.dtype.kind in "iu":
        values = values.astype(np.int64)
        if (dates := integer_dates(values)) is not None:
            return _as_digits(future_labels(dates, steps), like=values[0]).rename(index.name)
    return pd.Index(values[-1] + _lower_median(np.diff(values)) * ahead, name=index.name)


def _future_dates(dates: pd.DatetimeIndex, steps: int) -> pd.DatetimeIndex:
    local = dates.tz_localize(None)
    gap = pd.Timedelta(_lower_median(np.diff(local.to_numpy())))
    known = dates.freq
    fixed_step = isinstance(known, pd.offsets.Tick) and not isinstance(known, pd.offsets.Day)
    if gap < _DAY or fixed_step:
        return _dates_after(dates[-1], steps, known or gap)
    # Days are counted on the wall clock, which may skip or repeat an hour.
    if known is None or not known.is_on_offset(local[-1]):  # it may be that of another zone
        known = pd.DatetimeIndex(local.to_numpy(), freq="infer").freq
    offset = known or _infer_offset(local, gap)
    if type(offset) is pd.DateOffset:  # adding a month again and again would drift to the 28th
        stamps = [local[-1] + offset * step for step in range(1, steps + 1)]
        future = pd.DatetimeIndex(np.array([stamp.to_datetime64() for stamp in stamps]))
    else:
        anchored = local[-1] if offset.is_on_offset(local[-1]) else _nearest(offset, local[-1])
        future = _dates_after(anchored, steps, offset)
    return future.tz_localize(dates.tz, ambiguous=np.ones(steps, bool), nonexistent="shift_forward")


def _infer_offset(dates: pd.DatetimeIndex, gap: pd.Timedelta) -> pd.DateOffset | pd.Timedelta:
    """For dates with gaps, such as holidays, or that fall in the middle of each month."""
    weekdays = (dates.day_of_week < 5).all()
    months = int(_lower_median(np.diff(12 * dates.year.to_numpy() + dates.month.to_numpy())))
    if months and abs(gap.days - 30.44 * months) < 4:
        if dates.is_month_end.all():
            return pd.offsets.MonthEnd(months)
        if weekdays and (dates.days_in_month - dates.day < 5).all():
            return pd.offsets.BusinessMonthEnd(months)
        if weekdays and (dates.day < 6).all() and dates.day.nunique() > 1:
            return pd.offsets.BusinessMonthBegin(months)
        return pd.DateOffset(months=months)
    return pd.offsets.BusinessDay() if weekdays and gap == _DAY else to_offset(gap)


def _dates_after(date: pd.Timestamp, steps: int, offset: Any) -> pd.DatetimeIndex:
    return pd.date_range(date, periods=steps + 1, freq=offset, unit=date.unit)[1:]


def _nearest(offset: pd.DateOffset, date: pd.Timestamp) -> pd.Timestamp:
    return min(offset.rollback(date), offset.rollforward(date), key=lambda near: abs(near - date))


def _as_digits(dates: pd.DatetimeIndex, like: int) -> pd.Index:
    """Dates as numbers such as 199012 or 19901231, whichever form ``like`` has."""
    months = (100 * dates.year + dates.month).astype(np.int64)
    return months if like < 10**6 else 100 * months + dates.day


def _lower_median(gaps: np.ndarray) -> Any:
    return np.sort(gaps)[(gaps.size - 1) // 2]
