"""The labels of a series: printing them, finding one, and storing them as a plain array."""

import datetime
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from bayeslm.data.spans import as_period, before_and_after
from bayeslm.data.timestamps import as_timestamps, integer_dates, parse_timestamps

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


def as_dates(index: pd.Index) -> pd.DatetimeIndex | None:
    """The labels as timestamps, if they are dates, also as text or as numbers such as 199012."""
    kind = label_kind(index)
    if kind in ("period", "datetime", "date"):
        return as_timestamps(index)
    if kind == "text":
        dates = parse_timestamps(index, utc=True)
        return None if dates.hasnans else dates
    return integer_dates(index.to_numpy(np.int64)) if index.dtype.kind in "iu" else None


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
