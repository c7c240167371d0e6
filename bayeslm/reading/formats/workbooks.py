"""Workbooks: xlsx through openpyxl, which streams, and xls, xlsb and ods through calamine."""

import io
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from bayeslm.data.display import join_names
from bayeslm.reading.archives import zip_names
from bayeslm.reading.cells import Row, cell_text, is_number
from bayeslm.reading.formats.isolation import run_isolated
from bayeslm.reading.request import Request, option
from bayeslm.reading.sources import check_shape, import_extra, refuse_if_damaged
from bayeslm.reading.table import Table
from bayeslm.reading.table_detection import find_table

_MIN_NUMBERS = 10  # a sheet with fewer holds notes


class _Sheet(NamedTuple):
    title: str
    visible: bool
    rows: Callable[[], Iterable[Any]]


def workbook_table(content: bytes, request: Request) -> Table:
    """The table of the sheet that holds the data. Formulas give their last saved values."""
    is_xlsx = content.startswith(b"PK") and "xl/workbook.xml" in zip_names(content)
    sheets = (_xlsx_sheets if is_xlsx else _calamine_sheets)(content, request)
    sheet = _choose_sheet(sheets, request)
    rows: list[Row] = []
    cells = 0
    for line, values in enumerate(_values(sheet, request), 1):
        cells += len(values)
        check_shape(line, cells, request.source)
        if any(row := [cell_text(value) for value in values]):
            rows.append((line, row))
    return find_table(rows, "", request)


def _xlsx_sheets(content: bytes, request: Request) -> list[_Sheet]:
    import openpyxl

    with refuse_if_damaged(request.source, "xlsx"):
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs state them wrongly
    return [
        _Sheet(x.title, x.sheet_state == "visible", partial(x.iter_rows, values_only=True))
        for x in book.worksheets
    ]


def _calamine_sheets(content: bytes, request: Request) -> list[_Sheet]:
    kind = ".xls, .xlsb or .ods"
    import_extra("python_calamine", "python-calamine", f"{request.source} is an {kind} workbook")
    with refuse_if_damaged(request.source, kind):
        sheets = run_isolated("calamine_sheets", content, request.source)
    return [_Sheet(title, visible, rows.copy) for title, visible, rows in sheets]


def _values(sheet: _Sheet, request: Request) -> Iterator[Any]:
    rows = iter(sheet.rows())
    while True:
        with refuse_if_damaged(request.source, "xlsx"):
            batch = list(islice(rows, 100))
        if not batch:
            return
        yield from batch


def _choose_sheet(sheets: list[_Sheet], request: Request) -> _Sheet:
    if (place := request.choose("sheet", [sheet.title for sheet in sheets])) is not None:
        return sheets[place]
    visible = [sheet for sheet in sheets if sheet.visible] or sheets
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


def _count_numbers(sheet: _Sheet, request: Request) -> int:
    count = 0
    for line, values in enumerate(_values(sheet, request), 1):
        check_shape(line, 0, request.source)
        count += sum(is_number(cell_text(value)) for value in islice(values, 1000))
        if count >= _MIN_NUMBERS:
            break
    return count
