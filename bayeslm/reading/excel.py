"""Excel workbooks, as rows of text."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import Any

from bayeslm.data.display import join_names
from bayeslm.reading.cells import Row, cell_text, is_number
from bayeslm.reading.request import Request, option
from bayeslm.reading.sources import check_bytes, check_shape, refuse_if_damaged

_MIN_NUMBERS = 10  # a sheet with fewer holds notes


def workbook_rows(content: bytes, request: Request) -> list[Row]:
    """The rows of the sheet that holds the data. Formulas give their last saved values."""
    with refuse_if_damaged(request.source, "xlsx"), zipfile.ZipFile(io.BytesIO(content)) as archive:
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
        with refuse_if_damaged(request.source, "xlsx"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        with closing(book):
            rows, cells = [], 0
            for line, values in _values(_sheet(book.worksheets, request), request):
                cells += len(values)
                check_shape(line, cells, request.source)
                if any(row := [cell_text(value) for value in values]):
                    rows.append((line, row))
            return rows


def _values(sheet: Any, request: Request) -> Iterator[tuple[int, tuple]]:
    with refuse_if_damaged(request.source, "xlsx"):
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
                f"number from 1, or one of: {join_names(sheet.title for sheet in sheets)}."
            )
        return (named + numbered)[0]
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    counts = [_count_numbers(sheet, request) for sheet in visible]
    if not any(counts):
        raise ValueError(
            f"{request.source} has no sheet with numbers. If it has formulas, open it in a "
            "spreadsheet program and save it, which stores their values."
        )
    enough = _MIN_NUMBERS if max(counts) >= _MIN_NUMBERS else 1
    filled = [sheet for sheet, count in zip(visible, counts, strict=True) if count >= enough]
    if len(filled) > 1:
        raise ValueError(
            f"{request.source} has several sheets with numbers: "
            f"{join_names(sheet.title for sheet in filled)}. Choose one with {option('sheet')}."
        )
    if sum(map(bool, counts)) > 1:
        request.notice(f"Read the sheet {filled[0].title!r}. For another, use {option('sheet')}.")
    return filled[0]


def _count_numbers(sheet: Any, request: Request) -> int:
    count = 0
    for _, values in _values(sheet, request):
        count += sum(is_number(cell_text(value)) for value in islice(values, 1000))
        if count >= _MIN_NUMBERS:
            break
    return count
