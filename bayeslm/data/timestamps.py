"""Times as an index of pandas' own, however they are held and in any year."""

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

_CALENDAR_CYCLE = np.timedelta64(146_097, "D")  # 400 years


def native_index(index: pd.Index) -> pd.Index:
    """Times held by Arrow, or periods held as objects, in the index class made for them."""
    kind = index.inferred_type
    if kind == "period" and index.dtype == object:
        return pd.PeriodIndex(index)
    if isinstance(index.dtype, pd.ArrowDtype) and kind in ("datetime64", "timedelta64"):
        return pd.DatetimeIndex(index) if kind == "datetime64" else pd.TimedeltaIndex(index)
    return index


def as_timestamps(index: pd.Index) -> pd.DatetimeIndex:
    """Dates, or the starts of periods. pandas 2 would take nanoseconds, which begin in 1677."""
    if isinstance(index, pd.DatetimeIndex):
        return index
    starts = index.asfreq("us", "start").asi8 if isinstance(index, pd.PeriodIndex) else index
    return pd.DatetimeIndex(np.asarray(starts).astype("M8[us]"), name=index.name)


def from_datetimes(index: pd.Index) -> pd.DatetimeIndex:
    """Datetimes held as objects, in their own zone. Several zones become UTC."""
    zone = index[0].tzinfo
    try:
        stamps = pd.to_datetime(index, utc=zone is not None)
    except pd.errors.OutOfBoundsDatetime:
        if zone is not None:
            raise
        return as_timestamps(index)
    shared = zone is not None and all(str(label.tzinfo) == str(zone) for label in index)
    return stamps.tz_convert(zone) if shared else stamps


def parse_timestamps(texts: Any, form: str = "ISO8601", utc: bool = False) -> pd.DatetimeIndex:
    """Dates from texts that begin with the year, and NaT for the others."""
    dates = pd.DatetimeIndex(pd.to_datetime(texts, format=form, errors="coerce", utc=utc))
    if dates.unit != "ns" or not dates.hasnans:
        return dates
    # pandas 2 reads only 1677 to 2262, so other years are moved there by whole cycles, and back.
    years = [int(text[:4]) if re.match(r"(?!0000)[0-9]{4}", text) else 1800 for text in texts]
    cycles = (np.array(years) - 1800) // 400
    if not cycles[dates.isna()].any():
        return dates
    moved = [
        f"{year - 400 * cycle}{text[4:]}" if cycle else text
        for text, year, cycle in zip(texts, years, cycles, strict=True)
    ]
    near = pd.to_datetime(moved, format=form, errors="coerce", utc=utc)
    return (near.as_unit("us") + cycles * _CALENDAR_CYCLE).rename(dates.name)


def integer_dates(values: np.ndarray) -> pd.DatetimeIndex | None:
    """The dates of numbers such as 199012 or 19901231, if they skip as a calendar does."""
    days = 100 * values + 1 if values[-1] < 10**6 else values
    if np.unique(np.diff(values)).size < 2 or not 10**7 <= days[0] <= days[-1] < 3 * 10**7:
        return None
    dates = parse_timestamps(days.astype(str), "%Y%m%d")
    return None if dates.hasnans else dates


def make_periods(years: ArrayLike, parts: ArrayLike, frequency: str) -> pd.PeriodIndex:
    """Months ("M") or quarters ("Q"), from their years and their numbers within the year."""
    ordinals = (np.array(years) - 1970) * (12 if frequency == "M" else 4) + np.array(parts) - 1
    return pd.PeriodIndex.from_ordinals(ordinals, freq=frequency)
