"""The labels of a series: printing them, finding one, and storing them as a plain array."""

import datetime
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from bayeslm.data.timestamps import as_timestamps

_KINDS = {
    "integer": "number",
    "floating": "number",
    "string": "text",
    "date": "date",
    "datetime64": "datetime",
    "timedelta64": "timedelta",
    "period": "period",
}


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


def plain_label(label: Any) -> int | float | str:
    """A label as JSON can hold it."""
    if isinstance(label, np.number):
        label = label.item()
    return label if isinstance(label, int | float) else label_text(label)


def position_of(label: Any, index: pd.Index, name: str) -> int:
    """Where one label is. Dates may be given as text."""
    lookup = as_timestamps(index) if label_kind(index) == "date" else index
    try:
        key, lookup = _avoid_out_of_bounds(_as_key(label, lookup), lookup)
        found = np.atleast_1d(np.arange(index.size)[lookup.get_loc(key)])
    except (KeyError, TypeError, ValueError, pd.errors.InvalidIndexError):
        found = np.array([])
    if found.size != 1 or isinstance(label, bool):
        raise ValueError(
            f"{name} must be one label of the series, from {label_text(index[0])} to "
            f"{label_text(index[-1])}; {label!r} matches {found.size or 'none'}. "
            "For the observation at position k, pass y.index[k]."
        )
    return int(found[0])


def first_position_from(label: Any, index: pd.Index, name: str) -> int:
    """Where the first label at or after this one is. Text may stand for a whole year or month."""
    kind = label_kind(index)
    if kind == "text":
        return position_of(label, index, name)
    lookup = as_timestamps(index) if kind == "date" else index
    # A whole number stands for a date only as a year, and text for all of what it names.
    is_date = not pd.isna(label) if np.ndim(label) == 0 else False
    is_date &= not isinstance(label, Real) or len(str(label)) == len("1990")
    as_it_is = isinstance(label, pd.Period if kind == "period" else datetime.timedelta)
    position = index.size
    with suppress(KeyError, TypeError, ValueError):
        if kind in ("range", "number"):
            position = int(lookup.searchsorted(label if isinstance(label, Real) else float(label)))
        elif is_date:
            key = label if as_it_is or getattr(label, "tzinfo", None) else str(label)
            key, lookup = _avoid_out_of_bounds(key, lookup)
            position = int(lookup.slice_locs(key)[0])
    if position >= index.size or isinstance(label, bool):
        raise ValueError(
            f"{name} must be a date of the series, from {label_text(index[0])} to "
            f"{label_text(index[-1])}; got {label!r}. For position k, pass y.index[k]."
        )
    return position


def _as_key(label: Any, index: pd.Index) -> Any:
    """Text stands for a whole year, month or day, and has no zone to clash with the index's."""
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) or getattr(label, "tzinfo", None):
        return label
    text = str(label)
    if isinstance(index, pd.DatetimeIndex):
        return text if len(text) >= 4 else label
    period = label if isinstance(label, pd.Period) else _as_period(text)
    first, last = (period.asfreq(index.freq, end) for end in ("start", "end"))
    return first if first == last else text


def _as_period(text: str) -> pd.Period:
    if (period := pd.Period(text)) is pd.NaT:
        raise ValueError(f"{text!r} is not a date.")
    return period


def _avoid_out_of_bounds(key: Any, index: pd.Index) -> tuple[Any, pd.Index]:
    """pandas looks for text among timestamps by nanoseconds. Periods reach the other years."""
    if isinstance(key, str) and isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        period = _as_period(key)
        in_bounds = pd.Timestamp.min.year < period.year < pd.Timestamp.max.year
        if not in_bounds and isinstance(index, pd.DatetimeIndex):
            return period, index.tz_localize(None).to_period(period.freq)
    return key, index


def encode_labels(index: pd.Index) -> tuple[np.ndarray, dict[str, Any]]:
    """An array of numbers or text, and the metadata that turn it back into ``index``."""
    kind = label_kind(index)
    facts: dict[str, Any] = {"kind": kind}
    if kind == "period":
        return index.asi8, facts | {"dtype": str(index.dtype)}
    if kind in ("datetime", "timedelta"):
        facts |= {"unit": index.unit, "freq": _frequency_name(index)}
        return index.asi8, facts | {"zone": _zone_name(index)}
    if kind == "date":
        return np.array([day.toordinal() for day in index]), facts
    values = np.array(index.tolist(), dtype=object if kind == "text" else None)
    return values, facts | {"dtype": str(index.dtype)}


def decode_labels(values: np.ndarray, facts: dict[str, Any]) -> pd.Index:
    """The index that `encode_labels` took apart."""
    kind = facts["kind"]
    if kind == "range":
        step = values[1] - values[0]
        return pd.RangeIndex(values[0], values[-1] + step, step)
    if kind == "period":
        frequency = pd.api.types.pandas_dtype(facts["dtype"]).freq
        return pd.PeriodIndex.from_ordinals(values, freq=frequency)
    if kind == "timedelta":
        return pd.TimedeltaIndex(values.astype(f"m8[{facts['unit']}]"), freq=facts["freq"])
    if kind == "datetime":
        index, zone = pd.DatetimeIndex(values.astype(f"M8[{facts['unit']}]")), facts["zone"]
        if isinstance(zone, float):
            zone = datetime.timezone(datetime.timedelta(seconds=zone))
        if zone is not None:
            index = index.tz_localize("UTC").tz_convert(zone)
        with suppress(ValueError):  # pandas 2 keeps a frequency that a change of zone has broken
            index = pd.DatetimeIndex(index, freq=facts["freq"])
        return index
    if kind == "date":
        return pd.Index([datetime.date.fromordinal(day) for day in values])
    return pd.Index(values.tolist(), dtype=facts["dtype"])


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
