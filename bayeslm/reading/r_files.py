"""R's .rds and .rda files: data frames, vectors, matrices, and ts, zoo and xts series."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayeslm.data.labels import make_periods
from bayeslm.reading.binary_formats import frame_table
from bayeslm.reading.request import Request, check_shape, import_extra, refuse_if_damaged
from bayeslm.reading.table import Table, choose_table

_Attributes = Mapping[str, Any]
_HEADER = re.compile(rb"(?:RDX\d\n)?X\n(?:\0\0\0\x02.{8}|\0\0\0\x03.{12}[^\0]*)", re.DOTALL)
# By type: logical, integer, real, complex, raw, and then texts and lists, whose elements are items.
_ELEMENT_BYTES = {10: 4, 13: 4, 14: 8, 15: 16, 24: 1, 16: 0, 19: 0}
_RAW, _HAS_ATTRIBUTES = 24, 2
# A string has no zero byte, so it ends where the next item begins.
_UP_TO_A_VECTOR = re.compile(
    rb"(?:\0..\x09.{4}[^\0]*+|...[^%b])*+..(.)(.)(.{4})" % bytes(_ELEMENT_BYTES), re.DOTALL
)
_DIM = b"\0\0\0\x03dim"
# A name is spelt out once, and then referred to by a number that ends in 255.
_SHAPE = re.compile(rb"(?:%b|\xff)\0\0\0\x0d\0\0\0\x02(.{4})" % _DIM, re.DOTALL)
_NEAR = 400  # bytes, after a matrix's elements


def r_table(content: bytes, request: Request) -> Table:
    """rdata only parses: a function or a promise in the file is never run."""
    rdata = import_extra("rdata", "rdata", f"{request.source} is an R data file")
    _check_lengths(content, request.source)
    with refuse_if_damaged(request.source, "R"):
        expanders = _bounded(rdata.parser.DEFAULT_ALTREP_MAP, request)
        parsed = rdata.parser.parse_data(content, altrep_constructor_dict=expanders)
        classes = dict(rdata.conversion.DEFAULT_CLASS_MAP) | _CLASSES
        converter = rdata.conversion.SimpleConverter(
            classes, default_encoding=parsed.extra.encoding or "utf-8"
        )
        frames = dict(_frames("value", parsed.object, converter.convert))
    if not frames:
        raise ValueError(
            f"{request.source} is an R file with no data frame, time series or vector of numbers. "
            "Save one of those."
        )
    return frame_table(choose_table(frames, request), request)


def _bounded(expanders: Mapping[bytes, Callable], request: Request) -> dict[bytes, Callable]:
    """R stores 1:n in a few bytes, whatever n is."""
    lengths = []

    def bound(expand: Callable) -> Callable:
        def checked(state: Any) -> Any:
            lengths.append(abs(int(state.value[0])))
            check_shape(lengths[-1], sum(lengths), request.source)
            return expand(state)

        return checked

    return {name: bound(x) if name.startswith(b"compact") else x for name, x in expanders.items()}


def _frames(name: str, node: Any, convert: Callable) -> Iterator[tuple[str, pd.DataFrame]]:
    """By name, the objects that hold numbers, also those in named lists."""
    kind, attributes = node.info.type.name, _pairs(node.attributes, convert)
    classes = list(convert(attributes["class"])) if "class" in attributes else []
    children = _pairs(node, convert)  # of an .rda file, which is a chain of named objects
    if kind == "VEC" and "names" in attributes and "data.frame" not in classes:
        children = dict(zip(map(str, convert(attributes["names"])), node.value, strict=True))
    for key, child in children.items():
        yield from _frames(key, child, convert)
    if children or kind not in ("INT", "REAL", "VEC"):
        return
    value = convert(node)
    if "xts" in classes:
        # Its zone is an attribute of its index, which rdata drops, or in old files of itself.
        holders = attributes | _pairs(attributes["index"].attributes, convert)
        zone = holders.get("tzone") or holders.get(".indexTZ")
        value.index = _instants(value.index, {"tzone": convert(zone)} if zone else {}).rename(
            "time"
        )
    if getattr(value, "ndim", 0) in (1, 2) and not isinstance(value, pd.DataFrame | pd.Series):
        value = _as_pandas(value) if value.dtype.kind in "iuf" and value.size > 1 else None
    if isinstance(value, pd.Series):
        value = value.to_frame(name)
    if isinstance(value, pd.DataFrame):
        numbered = value.index.name is None and value.index.dtype.kind in "iu"
        yield name, value.reset_index(drop=True) if numbered else value


def _pairs(node: Any, convert: Callable) -> dict[str, Any]:
    """By name, the items of one of R's linked lists. Any other node has none."""
    pairs = {}
    while node is not None and node.info.type.name == "LIST" and node.tag is not None:
        pairs[convert(node.tag)], node = node.value
    return pairs


def _as_pandas(values: Any) -> pd.Series | pd.DataFrame:
    """rdata gives a DataArray if there are names, and a masked array for integers with NA."""
    if hasattr(values, "to_pandas"):
        table = values.to_pandas().rename_axis(index=None)
    else:
        table = (pd.Series if values.ndim == 1 else pd.DataFrame)(values)
    unnamed = table.ndim == 2 and isinstance(table.columns, pd.RangeIndex)
    if unnamed and table.shape[1] == 1:
        return table[0]
    return table.rename(columns=lambda n: f"V{n + 1}") if unnamed else table


def _data_frame(columns: Mapping[str, Any], attributes: _Attributes) -> pd.DataFrame:
    vectors = {name: x for name, x in columns.items() if getattr(x, "ndim", 0) == 1}
    frame = pd.DataFrame({name: pd.Series(x).array for name, x in vectors.items()})
    dated = [x.index for x in vectors.values() if isinstance(x, pd.Series)]  # columns that are ts
    names = attributes["row.names"]
    if names.dtype.kind in "UO":
        return frame.set_axis(names)
    return frame.set_axis(dated[0]) if dated else frame


def _ts(values: Any, attributes: _Attributes) -> pd.Series | pd.DataFrame:
    start, _, frequency = attributes["tsp"]
    times = start + np.arange(len(values)) / frequency
    # By default a ts starts at 1, which is no year.
    return _as_pandas(values).set_axis(_years(times, frequency if start > 100 else 0))


def _years(times: Any, frequency: float) -> pd.Index:
    times = np.asarray(times)
    if frequency not in (4, 12):
        return pd.Index(times, name="time")
    years, parts = np.divmod(np.floor(times * frequency + 0.01).astype(np.int64), int(frequency))
    return make_periods(years, parts + 1, "M" if frequency == 12 else "Q").rename("time")


def _zoo(values: Any, attributes: _Attributes) -> pd.Series | pd.DataFrame:
    return _as_pandas(values).set_axis(pd.Index(attributes["index"], name="time"))


def _integer64(doubles: Any, _: _Attributes) -> np.ndarray:
    """bit64 keeps each integer in the bits of a double, and NA as the lowest."""
    integers = np.ascontiguousarray(doubles, np.float64).view(np.int64)
    return np.ma.masked_equal(integers, np.iinfo(np.int64).min)


def _days(days: Any, _: _Attributes) -> pd.DatetimeIndex:
    return _instants(86400.0 * days, {})


def _instants(seconds: Any, attributes: _Attributes) -> pd.DatetimeIndex:
    """Midnights in their own zone are days. Other times keep the zone, which by default is UTC."""
    micro = np.round(np.ma.filled(np.ma.asarray(seconds, float), np.nan) * 1e6)
    times = pd.DatetimeIndex(micro.astype("M8[us]"))
    zone = next(iter(attributes.get("tzone", [])), "") or "UTC"
    zoned = times.tz_localize("UTC").tz_convert(str(zone))
    return zoned.tz_localize(None) if zoned.dropna().is_normalized else zoned


_CLASSES: dict[str, Callable[[Any, _Attributes], Any]] = {
    "data.frame": _data_frame,
    "ts": _ts,
    "zoo": _zoo,
    "xts": _zoo,
    "POSIXct": _instants,
    "integer64": _integer64,
    "Date": _days,
    "yearweek": _days,  # tsibble counts this and the next two in days
    "yearmonth": lambda days, _: _days(days, {}).to_period("M"),
    "yearquarter": lambda days, _: _days(days, {}).to_period("Q"),
    "yearmon": lambda times, _: _years(times, 12),
    "yearqtr": lambda times, _: _years(times, 4),
}


def _check_lengths(content: bytes, name: str) -> None:
    """Hold the vectors against the limits before parsing, which is slow and copies them.

    The file is a row of items. Each starts with four bytes of flags, of which the last is its type,
    and a vector goes on with its length and its elements (R Internals, section 1.8).
    """
    cells, has_matrix = 0, _DIM in content
    for length, has_attributes, end in _vectors(content):
        rows, cells = length, cells + length
        if has_matrix and has_attributes:  # a matrix is one vector, with its shape after it
            shape = _SHAPE.search(content, end, end + _NEAR)
            rows = min(int.from_bytes(shape[1]), length) if shape else 0
        check_shape(rows, cells, name)


def _vectors(content: bytes) -> Iterator[tuple[int, bool, int]]:
    """Each one's length, whether it has attributes, and where they begin. Damage ends the list."""
    end = header.end() if (header := _HEADER.match(content)) else len(content)
    while found := _UP_TO_A_VECTOR.match(content, end):
        flags, kind, length = map(int.from_bytes, found.groups())
        end = found.end() + length * _ELEMENT_BYTES[kind]
        if max(end, found.end() + length) > len(content):
            return
        if kind != _RAW:
            yield length, bool(flags & _HAS_ATTRIBUTES), end
