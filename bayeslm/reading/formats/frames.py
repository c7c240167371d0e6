"""Formats with typed columns: Parquet, Stata, and the step from a DataFrame to a table."""

import io
from collections.abc import Mapping
from typing import Any, TypeVar

import pandas as pd

from bayeslm.data.display import join_names
from bayeslm.reading.cells import cell_text
from bayeslm.reading.request import Request, option
from bayeslm.reading.sources import check_bytes, check_shape, refuse_if_damaged
from bayeslm.reading.table import Table, make_frame, match_names

_Part = TypeVar("_Part")


def parquet_table(content: bytes, request: Request) -> Table:
    from pyarrow import parquet

    with refuse_if_damaged(request.source, "Parquet"):
        file = parquet.ParquetFile(io.BytesIO(content))
        metadata = file.metadata
        size = sum(metadata.row_group(n).total_byte_size for n in range(metadata.num_row_groups))
        check_shape(metadata.num_rows, metadata.num_rows * metadata.num_columns, request.source)
        check_bytes(size, f"{request.source}, unpacked,")
        return frame_table(file.read().to_pandas(), request)


def stata_table(content: bytes, request: Request) -> Table:
    with refuse_if_damaged(request.source, "Stata"):
        with pd.read_stata(io.BytesIO(content), iterator=True) as file:
            width = len(file.variable_labels())
            rows = file._nobs  # pandas has no public way to the count before it reads the rows
            check_shape(rows, rows * width, request.source)
            frame = file.read()
        # Stata's default type has seven digits, and would turn 50.09 into 50.09000015.
        single = frame.select_dtypes("float32").columns
        frame[single] = frame[single].to_numpy().astype(str).astype(float)
        return frame_table(frame, request)


def frame_table(frame: pd.DataFrame, request: Request) -> Table:
    """The columns as text, with the index as the first unless it only counts the rows."""
    check_shape(len(frame), frame.size, request.source)
    columns = list(frame.items())
    if frame.index.names != [None] or not frame.index.equals(pd.RangeIndex(len(frame))):
        levels = map(frame.index.get_level_values, range(frame.index.nlevels))
        columns = [(level.name or "", level) for level in levels] + columns
    names, cells = [str(name) for name, _ in columns], [_column_text(x) for _, x in columns]
    return Table(make_frame(names, cells, range(1, len(frame) + 1)))


def _column_text(values: Any) -> list[str]:
    if values.dtype.kind == "M":
        return values.astype(str).fillna("").tolist()
    if isinstance(values.dtype, pd.PeriodDtype) and values.dtype.name.startswith("period[W"):
        return _column_text(pd.PeriodIndex(values).start_time)
    return ["" if value is pd.NA else cell_text(value) for value in values.tolist()]


def choose_table(tables: Mapping[str, _Part], request: Request) -> _Part:
    """One of the named objects of a file. That of a single series may be named as its column."""
    names = list(tables)
    if (place := request.choose("table", names)) is not None:
        return tables[names[place]]
    if len(found := match_names(request.column or "", names) or names) > 1:
        raise ValueError(
            f"{request.source} holds several tables: {join_names(names, 50)}. "
            f"Choose one with {option('table')}."
        )
    return tables[found[0]]
