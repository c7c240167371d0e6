"""Workbooks and Parquet files, whose cells have types, as rows of text."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from decimal import Decimal
from itertools import islice
from typing import Any

import pandas as pd

from bayeslm.reading.cells import Row, Stored, is_number
from bayeslm.reading.request import Request, listing, option
from bayeslm.reading.sources import check_bytes, check_shape

_FEWEST_NUMBERS = 10  # a sheet with fewer holds notes


def workbook_rows(content: bytes, request: Request) -> list[Row]:
    """The rows of the sheet that holds the data. Formulas give their last saved values."""
    with _damage_named(request, "xlsx"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = archive.infolist()
    if not any(part.filename.startswith("xl/workbook") for part in parts):
        raise ValueError(
            f"{request.source} is a zip archive or a document, not an xlsx workbook. "
            "Unpack it, or save the data as CSV or xlsx."
        )
    check_bytes(sum(part.file_size for part in parts), f"{request.source}, unpacked,")
    import openpyxl

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and charts that it skips
        with _damage_named(request, "xlsx"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        with closing(book):
            rows, cells = [], 0
            for line, values in _values(_sheet(book.worksheets, request), request):
                cells += len(values)
                check_shape(line, cells, request.source)
                if any(row := [_text(value) for value in values]):
                    rows.append((line, row))
            return rows


def parquet_columns(content: bytes, request: Request) -> tuple[list[str], list[list[str]]]:
    """The names and the cells of the columns, among which is a stored index."""
    try:
        from pyarrow import parquet
    except ImportError:
        raise ValueError(
            f"{request.source} is a Parquet file, which needs pyarrow: pip install pyarrow."
        ) from None
    with _damage_named(request, "Parquet"):
        file = parquet.ParquetFile(io.BytesIO(content))
        facts = file.metadata
        size = sum(facts.row_group(n).total_byte_size for n in range(facts.num_row_groups))
    check_shape(facts.num_rows, facts.num_rows * facts.num_columns, request.source)
    check_bytes(size, f"{request.source}, unpacked,")
    with _damage_named(request, "Parquet"):
        frame = file.read().to_pandas()
    columns = list(frame.items())
    if frame.index.names != [None] or not frame.index.equals(pd.RangeIndex(len(frame))):
        levels = map(frame.index.get_level_values, range(frame.index.nlevels))
        columns = [(level.name or "", level) for level in levels] + columns
    return [str(name) for name, _ in columns], [_column_text(values) for _, values in columns]


@contextmanager
def _damage_named(request: Request, kind: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # the libraries raise whatever their parsers run into
        raise ValueError(
            f"{request.source} is a damaged or incomplete {kind} file "
            f"({listing([error])}). Save or fetch it again."
        ) from error


def _values(sheet: Any, request: Request) -> Iterator[tuple[int, tuple]]:
    with _damage_named(request, "xlsx"):
        sheet.reset_dimensions()  # some programs state them wrongly
        yield from enumerate(sheet.iter_rows(values_only=True), 1)


def _sheet(sheets: list, request: Request) -> Any:
    if request.sheet is not None:
        asked = str(request.sheet).strip().casefold()
        named = [sheet for sheet in sheets if sheet.title.strip().casefold() == asked]
        numbered = [sheet for number, sheet in enumerate(sheets, 1) if str(number) == asked]
        if not named + numbered:
            raise ValueError(
                f"{request.source} has no sheet {request.sheet!r}. Give {option('sheet')} a "
                f"number from 1, or one of: {listing(sheet.title for sheet in sheets)}."
            )
        return (named + numbered)[0]
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    counts = [_count_numbers(sheet, request) for sheet in visible]
    if not any(counts):
        raise ValueError(
            f"{request.source} has no sheet with numbers. If it has formulas, open it in a "
            "spreadsheet program and save it, which stores their values."
        )
    enough = _FEWEST_NUMBERS if max(counts) >= _FEWEST_NUMBERS else 1
    filled = [sheet for sheet, count in zip(visible, counts, strict=True) if count >= enough]
    if len(filled) > 1:
        raise ValueError(
            f"{request.source} has several sheets with numbers: "
            f"{listing(sheet.title for sheet in filled)}. Choose one with {option('sheet')}."
        )
    if sum(map(bool, counts)) > 1:
        request.notice(f"Read the sheet {filled[0].title!r}. For another, use {option('sheet')}.")
    return filled[0]


def _count_numbers(sheet: Any, request: Request) -> int:
    count = 0
    for _, values in _values(sheet, request):
        count += sum(is_number(_text(value)) for value in islice(values, 1000))
        if count >= _FEWEST_NUMBERS:
            break
    return count


def _column_text(values: Any) -> list[str]:
    if values.dtype.kind == "M":
        return values.astype(str).fillna("").tolist()
    if isinstance(values.dtype, pd.PeriodDtype) and values.dtype.name.startswith("period[W"):
        return _column_text(pd.PeriodIndex(values).start_time)
    return ["" if value is pd.NA else _text(value) for value in values.tolist()]


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float | Decimal) and not isinstance(value, bool):
        return Stored(str(value).removesuffix(".0"))
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value).strip()
