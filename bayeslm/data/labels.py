"""The labels of a series: reading them as times, finding one, printing them and storing them.

A date that a user gives stands for a span of time: a year, a quarter, a month or a day is all of
itself. It is found by asking which labels lie before that span and which after. pandas' own lookup
is not used, as it reads "1987Q3" in the fiscal year of the index's frequency, and guesses the order
in 01/07/1987.
"""

import datetime
import re
from contextlib import suppress
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.tseries.frequencies import to_offset

_KINDS = {  # by pandas' inferred type
    "integer": "number",
    "floating": "number",
    "string": "text",
    "date": "date",
    "datetime64": "datetime",
    "timedelta64": "timedelta",
    "period": "period",
}
_CALENDAR_CYCLE = np.timedelta64(146_097, "D")  # 400 years
_ROUNDING = 0.006  # of a year written with two decimals
_DIGITS = re.compile(r"(\d{4})(\d\d)(\d\d)?")
_YEAR_LAST = re.compile(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]+\d{2,4}\b")


def label_kind(index: pd.Index) -> str:
    """Which of the supported kinds of label an index holds."""
    if isinstance(index, pd.RangeIndex):
        return "range"
    if index.inferred_type not in _KINDS:
        raise ValueError(
            f"The index must hold dates, numbers or text, not {index.inferred_type} labels. "
            "Give the series one level of dates, or drop its index with y.to_numpy()."
        )
    return _KINDS[index.inferred_type]


def label_text(label: Any) -> str:
    """A label as people write it: a day has no time of midnight."""
    if isinstance(label, pd.Timestamp) and label.time() == datetime.time() and not label.nanosecond:
        return label.date().isoformat()
    return str(label)


def with_quarters(index: pd.Index) -> pd.Index:
    """Timestamps that mark quarters, by their first days or their last, as those quarters."""
    if label_kind(index) not in ("datetime", "date"):
        return index
    dates = as_timestamps(index).tz_localize(None)
    marks = dates.is_quarter_start.all() or dates.is_quarter_end.all()
    return dates.to_period("Q") if marks and dates.month.nunique() == 4 else index


def plain_label(label: Any) -> int | float | str:
    """A label as JSON can hold it."""
    if isinstance(label, np.number):
        label = label.item()
    return label if isinstance(label, int | float) else label_text(label)


def native_index(index: pd.Index) -> pd.Index:
    """Times held by Arrow, or periods held as objects, in the index class made for them."""
    kind = index.inferred_type
    if kind == "period" and index.dtype == object:
        return pd.PeriodIndex(index)
    if isinstance(index.dtype, pd.ArrowDtype) and kind in ("datetime64", "timedelta64"):
        return pd.DatetimeIndex(index) if kind == "datetime64" else pd.TimedeltaIndex(index)
    return index


def as_dates(index: pd.Index) -> pd.DatetimeIndex | None:
    """The labels as timestamps, if they are dates, also as text or as numbers such as 199012."""
    kind = label_kind(index)
    if kind in ("period", "datetime", "date"):
        return as_timestamps(index)
    if kind == "text":
        dates = parse_timestamps(index, utc=True)
        return None if dates.hasnans else dates
    return integer_dates(index.to_numpy(np.int64)) if index.dtype.kind in "iu" else None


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


def position_of(label: Any, index: pd.Index, name: str) -> int:
    """Where one label is. Dates may be given as text."""
    try:
        before, after = _around(label, index)
        found = np.flatnonzero(~before & ~after)
        if found.size == 1:
            return int(found[0])
        cause = ""
    except (TypeError, ValueError) as error:
        found, cause = np.array([]), f" {error}"
    raise ValueError(
        f"{name} must be one label of the series, from {label_text(index[0])} to "
        f"{label_text(index[-1])}; {label!r} matches {found.size or 'none'}.{cause} "
        "For the observation at position k, pass y.index[k]."
    )


def first_position_from(label: Any, index: pd.Index, name: str) -> int:
    """Where the first label at or after this one is. Text may stand for a whole year or month."""
    try:
        before, _ = _around(label, index)
        if not before.all():
            return int(np.argmin(before))
        cause = ""
    except (TypeError, ValueError) as error:
        cause = f" {error}"
    raise ValueError(
        f"{name} must be a date of the series, from {label_text(index[0])} to "
        f"{label_text(index[-1])}; got {label!r}.{cause} For position k, pass y.index[k]."
    )


def _around(label: Any, index: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    """Which labels lie before what ``label`` names, and which after."""
    if np.ndim(label) or pd.isna(label) or isinstance(label, bool | np.bool_):
        raise ValueError("It is not a label.")
    kind, rows = label_kind(index), np.arange(index.size)
    if kind == "timedelta":
        if isinstance(label, Real) and not isinstance(label, np.timedelta64):
            raise ValueError("It is not a duration.")
        return index < pd.Timedelta(label), index > pd.Timedelta(label)
    if kind == "datetime" and getattr(label, "tzinfo", None) and index.tz is not None:
        return index < label, index > label  # the wall clock repeats an hour each autumn
    if kind in ("text", "period") and (same := np.flatnonzero(index.astype(str) == label)).size:
        return rows < same[0], rows > same[0]
    dates = index if kind == "period" else as_dates(index)
    if dates is not None:
        return before_and_after(dates, as_period(label, dates))
    if kind == "text":
        raise ValueError("The labels are text, so it must be spelled as they are.")
    return _around_number(label, index)


def _around_number(label: Any, index: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    try:
        number = label if isinstance(label, Real) else float(label)
    except (TypeError, ValueError):
        if index[0] < 500 or index[-1] > 2500:
            raise ValueError("The labels are numbers, not dates.") from None
        return before_and_after(index, as_period(label, index))
    # A decimal year is rounded when it is typed.
    slack = 0.1 * min(np.diff(index).min(initial=1), 0.1) if index.dtype.kind == "f" else 0
    return index < number - slack, index > number + slack


def as_period(date: Any, index: pd.Index) -> pd.Period:
    """What a date names in this index. Raises a ``ValueError`` if it is no date, or ambiguous."""
    if isinstance(date, pd.Period):
        return date
    if getattr(date, "tzinfo", None):
        if getattr(index, "tz", None) is None:
            raise ValueError("The date has a time zone, and the series has none.")
        date = pd.Timestamp(date).tz_convert(index.tz).tz_localize(None)
    text = str(date).strip()
    if digits := _DIGITS.fullmatch(text):
        text = "-".join(filter(None, digits.groups()))
    parts = _YEAR_LAST.match(text)
    if parts and int(parts[1]) != int(parts[2]) and max(map(int, parts.groups())) <= 12:
        raise ValueError("Its day and month could be swapped: write the year first.")
    has_year = re.search(r"\d{4}|\d[-/.Qq]\d\d", text)  # or pandas would take the present one
    is_fraction = isinstance(date, Real) and not isinstance(date, Integral)
    if not has_year or is_fraction or re.fullmatch(r"\d{5,}|\d+\.\d+", text):
        raise ValueError("It is not a date.")
    try:
        period = pd.Period(text)
    except (ValueError, OverflowError):
        raise ValueError("It is not a date.") from None
    # Among fiscal quarters or years, "1987Q3" is the one that prints so.
    if isinstance(index, pd.PeriodIndex) and type(period.freq) is type(index.freq):
        return pd.Period(ordinal=period.ordinal, freq=index.freq.base)
    return period


def before_and_after(index: pd.Index, period: pd.Period) -> tuple[np.ndarray, np.ndarray]:
    """Which labels end before a period, and which begin after it. Numbers are taken as years."""
    if index.dtype.kind in "iuf":
        first, last = (period.asfreq("D", side) for side in ("start", "end"))
        if index.dtype.kind != "f":
            return index < first.year, index > last.year
        return index < _decimal_year(first), index >= _decimal_year(last + 1)
    if isinstance(index, pd.PeriodIndex):
        starts, ends = (index.asfreq("us", side).asi8 for side in ("start", "end"))
    else:  # microseconds reach the years that nanoseconds do not
        starts = ends = as_timestamps(index).tz_localize(None).as_unit("us").asi8
    return ends < period.asfreq("us", "start").ordinal, starts > period.asfreq("us", "end").ordinal


def _decimal_year(day: pd.Period) -> float:
    months = day.month - 1 + (day.day - 1) / day.days_in_month
    return day.year + months / 12 - _ROUNDING


def encode_labels(index: pd.Index) -> tuple[np.ndarray, dict[str, Any]]:
    """An array of numbers or text, and the metadata that turn it back into ``index``."""
    kind = label_kind(index)
    metadata: dict[str, Any] = {"kind": kind}
    if kind == "period":
        return index.asi8, metadata | {"dtype": str(index.dtype)}
    if kind in ("datetime", "timedelta"):
        metadata |= {"unit": index.unit, "freq": _frequency_name(index)}
        return index.asi8, metadata | {"zone": _zone_name(index)}
    if kind == "date":
        return np.array([day.toordinal() for day in index]), metadata
    values = np.array(index.tolist(), dtype=object if kind == "text" else None)
    return values, metadata | {"dtype": str(index.dtype)}


def decode_labels(values: np.ndarray, metadata: dict[str, Any]) -> pd.Index:
    """The index that `encode_labels` took apart."""
    kind = metadata["kind"]
    if kind == "range":
        step = values[1] - values[0]
        return pd.RangeIndex(values[0], values[-1] + step, step)
    if kind == "period":
        frequency = pd.api.types.pandas_dtype(metadata["dtype"]).freq
        return pd.PeriodIndex.from_ordinals(values, freq=frequency)
    if kind == "timedelta":
        return pd.TimedeltaIndex(values.astype(f"m8[{metadata['unit']}]"), freq=metadata["freq"])
    if kind == "datetime":
        index, zone = pd.DatetimeIndex(values.astype(f"M8[{metadata['unit']}]")), metadata["zone"]
        if isinstance(zone, float):
            zone = datetime.timezone(datetime.timedelta(seconds=zone))
        if zone is not None:
            index = index.tz_localize("UTC").tz_convert(zone)
        with suppress(ValueError):  # pandas 2 keeps a frequency that a change of zone has broken
            index = pd.DatetimeIndex(index, freq=metadata["freq"])
        return index
    if kind == "date":
        return pd.Index([datetime.date.fromordinal(day) for day in values])
    return pd.Index(values.tolist(), dtype=metadata["dtype"])


def _frequency_name(index: pd.Index) -> str | None:
    """The name of the frequency, if it has one that says it all: a list of holidays has none."""
    try:
        return index.freqstr if to_offset(index.freqstr) == index.freq else None
    except ValueError:
        return None


def _zone_name(index: pd.Index) -> str | float | None:
    """The name of the time zone, or else its offset in seconds at the first date."""
    zone = getattr(index, "tz", None)
    if zone is None:
        return None
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    # dateutil knows a zone only by the path of its file.
    name = name or getattr(zone, "_filename", "").rpartition("zoneinfo/")[2]
    return name if name and not name.startswith("/") else index[0].utcoffset().total_seconds()
