"""The labels that follow a series, for its forecasts."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from bayeslm.data.labels import label_kind
from bayeslm.data.timestamps import as_timestamps, integer_dates, parse_timestamps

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
        ordinals = index.asi8[-1] + _lower_median(np.diff(index.asi8)) * ahead
        return pd.PeriodIndex.from_ordinals(ordinals, freq=index.freq, name=index.name)
    values = index.to_numpy()
    if values.dtype.kind in "iu":
        values = values.astype(np.int64)
        if (dates := integer_dates(values)) is not None:
            digits = future_labels(dates, steps).strftime("%Y%m%d").astype(np.int64)
            return pd.Index(digits // (100 if values[0] < 10**6 else 1), name=index.name)
    return pd.Index(values[-1] + _lower_median(np.diff(values)) * ahead, name=index.name)


def _lower_median(gaps: np.ndarray) -> Any:
    return np.sort(gaps)[(gaps.size - 1) // 2]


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


def _dates_after(date: pd.Timestamp, steps: int, offset: Any) -> pd.DatetimeIndex:
    return pd.date_range(date, periods=steps + 1, freq=offset, unit=date.unit)[1:]


def _nearest(offset: pd.DateOffset, date: pd.Timestamp) -> pd.Timestamp:
    return min(offset.rollback(date), offset.rollforward(date), key=lambda near: abs(near - date))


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
