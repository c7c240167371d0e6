"""Parquet files, as tables of text."""

import io
from typing import Any

import pandas as pd

from bayeslm.reading.cells import cell_text
from bayeslm.reading.request import Request
from bayeslm.reading.sources import check_bytes, check_shape, refuse_if_damaged
from bayeslm.reading.table import Table, make_frame


def parquet_table(content: bytes, request: Request) -> Table:
    """The columns, among which is a stored index."""
    try:
        from pyarrow import parquet
    except ImportError:
        raise ValueError(
            f"{request.source} is a Parquet file, which needs pyarrow: pip install pyarrow."
        ) from None
    with refuse_if_damaged(request.source, "Parquet"):
        file = parquet.ParquetFile(io.BytesIO(content))
        metadata = file.metadata
        size = sum(metadata.row_group(n).total_byte_size for n in range(metadata.num_row_groups))
    check_shape(metadata.num_rows, metadata.num_rows * metadata.num_columns, request.source)
    check_bytes(size, f"{request.source}, unpacked,")
    with refuse_if_damaged(request.source, "Parquet"):
        frame = file.read().to_pandas()
    columns = list(frame.items())
    if frame.index.names != [None] or not frame.index.equals(pd.RangeIndex(len(frame))):
        levels = map(frame.index.get_level_values, range(frame.index.nlevels))
        columns = [(level.name or "", level) for level in levels] + columns
    names, cells = [str(name) for name, _ in columns], [_column_text(x) for _, x in columns]
    if not cells or not cells[0]:
        raise ValueError(f"{request.source} is empty.")
    return Table(make_frame(names, cells, list(range(1, len(cells[0]) + 1))))


def _column_text(values: Any) -> list[str]:
    if values.dtype.kind == "M":
        return values.astype(str).fillna("").tolist()
    if isinstance(values.dtype, pd.PeriodDtype) and values.dtype.name.startswith("period[W"):
        return _column_text(pd.PeriodIndex(values).start_time)
    return ["" if value is pd.NA else cell_text(value) for value in values.tolist()]
