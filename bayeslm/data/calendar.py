"""The labels that follow a series, for its forecasts."""

from typing import Any

import numpy as np
import pandas as pd

from bayeslm.data.labels import label_kind
from bayeslm.data.timestamps import as_timestamps, parse_timestamps

_DAY = pd.Timedelta(days=1)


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
        ordinals = index.asi8[-1] + _usual(np.diff(index.asi8)) * ahead
        return pd.PeriodIndex.from_ordinals(ordinals, freq=index.freq, name=index.name)
    values = index.to_numpy()
    if values.dtype.kind in "iu":
        values = values.astype(np.int64)
        if (dates := _spelled_by_digits(values)) is not None:
            digits = future_labels(dates, steps).strftime("%Y%m%d").astype(np.int64)
            return pd.Index(digits // (100 if values[0] < 10**6 else 1), name=index.name)
    return pd.Index(values[-1] + _usual(np.diff(values)) * ahead, name=index.name)


def _usual(gaps: np.ndarray) -> Any:
    return np.sort(gaps)[(gaps.size - 1) // 2]


def _spelled_by_digits(values: np.ndarray) -> pd.DatetimeIndex | None:
    """The dates of numbers such as 199012 or 19901231, if they skip as a calendar does."""
    days = 100 * values + 1 if values[-1] < 10**6 else values
    if np.ptp(np.diff(values)) == 0 or not 10**7 <= days[0] <= days[-1] < 3 * 10**7:
        return None
    dates = parse_timestamps(days.astype(str), "%Y%m%d")
    return None if dates.hasnans else dates


def _future_dates(dates: pd.DatetimeIndex, steps: int) -> pd.DatetimeIndex:
    local = dates.tz_localize(None)
    gap = pd.Timedelta(_usual(np.diff(local.to_numpy())))
    timed = isinstance(dates.freq, pd.offsets.Tick) and not isinstance(dates.freq, pd.offsets.Day)
    if gap < _DAY or timed:
        return _following(dates[-1], steps, dates.freq or gap)
    # Days are counted on the wall clock, which may skip or repeat an hour.
    known = dates.freq
    if known is None or not known.is_on_offset(local[-1]):  # it may be that of another zone
        known = pd.DatetimeIndex(local.to_numpy(), freq="infer").freq
    spacing = known or _usual_spacing(local, gap)
    if type(spacing) is pd.DateOffset:  # adding a month again and again would drift to the 28th
        stamps = [local[-1] + spacing * step for step in range(1, steps + 1)]
        future = pd.DatetimeIndex(np.array([stamp.to_datetime64() for stamp in stamps]))
    else:
        anchored = local[-1] if spacing.is_on_offset(local[-1]) else _nearest(spacing, local[-1])
        future = _following(anchored, steps, spacing)
    return future.tz_localize(dates.tz, ambiguous=np.ones(steps, bool), nonexistent="shift_forward")


def _following(date: pd.Timestamp, steps: int, spacing: Any) -> pd.DatetimeIndex:
    return pd.date_range(date, periods=steps + 1, freq=spacing, unit=date.unit)[1:]


def _nearest(spacing: pd.DateOffset, date: pd.Timestamp) -> pd.Timestamp:
    return min(spacing.rollback(date), spacing.rollforward(date), key=lambda near: abs(near - date))


def _usual_spacing(dates: pd.DatetimeIndex, gap: pd.Timedelta) -> pd.DateOffset | pd.Timedelta:
    """For dates with holes, such as holidays, or that fall in the middle of each month."""
    weekdays = (dates.day_of_week < 5).all()
    months = int(_usual(np.diff(12 * dates.year.to_numpy() + dates.month.to_numpy())))
    if months and abs(gap.days - 30.44 * months) < 4:
        if dates.is_month_end.all():
            return pd.offsets.MonthEnd(months)
        if weekdays and (dates.days_in_month - dates.day < 5).all():
            return pd.offsets.BusinessMonthEnd(months)
        if weekdays and (dates.day < 6).all() and dates.day.nunique() > 1:
            return pd.offsets.BusinessMonthBegin(months)
        return pd.DateOffset(months=months)
    return (
        pd.offsets.BusinessDay()
        if weekdays and gap == _DAY
        else pd.tseries.frequencies.to_offset(gap)
    )
