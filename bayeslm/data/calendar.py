"""The labels that follow a series, for its forecasts."""

from typing import Any

import numpy as np
import pandas as pd

from bayeslm.data.labels import label_kind


def future_labels(index: pd.Index, steps: int) -> pd.Index:
    """The next labels. Text that is not dates has none, so it gets the numbers of the steps."""
    kind, ahead = label_kind(index), np.arange(1, steps + 1)
    if kind == "text":
        dates = pd.to_datetime(index, format="ISO8601", errors="coerce", utc=True)
        if dates.hasnans:
            return pd.Index(ahead, name="step")
        return future_labels(dates.tz_localize(None), steps)
    if kind == "date":
        return pd.Index(future_labels(pd.DatetimeIndex(index), steps).date, name=index.name)
    if kind == "datetime":
        spacing = index.freq or pd.DatetimeIndex(index, freq="infer").freq or _usual_spacing(index)
        return pd.DatetimeIndex(
            pd.date_range(index[-1], periods=steps + 1, freq=spacing)[1:], name=index.name
        )
    if kind == "period":
        ordinals = index.asi8[-1] + _usual(np.diff(index.asi8)) * ahead
        return pd.PeriodIndex.from_ordinals(ordinals, freq=index.freq, name=index.name)
    values = index.to_numpy()
    if values.dtype.kind in "iu":
        values = values.astype(np.int64)
    return pd.Index(values[-1] + _usual(np.diff(values)) * ahead, name=index.name)


def _usual(gaps: np.ndarray) -> Any:
    return np.sort(gaps)[(gaps.size - 1) // 2]


def _usual_spacing(dates: pd.DatetimeIndex) -> pd.DateOffset | pd.Timedelta:
    """For dates with holes, such as holidays, or that fall in the middle of each month."""
    gap = pd.Timedelta(_usual(np.diff(dates.tz_localize(None).to_numpy())))
    if gap >= pd.Timedelta(days=28):
        months = int(_usual(np.diff(12 * dates.year.to_numpy() + dates.month.to_numpy())))
        if dates.is_month_end.all():
            return pd.offsets.MonthEnd(months)
        if abs(gap.days - 30.44 * months) < 2:
            return pd.DateOffset(months=months)
    if gap == pd.Timedelta(days=1) and (dates.day_of_week < 5).all():
        return pd.offsets.BusinessDay()
    return gap if gap % pd.Timedelta(days=1) else pd.DateOffset(days=gap.days)
