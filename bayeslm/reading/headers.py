"""Which of the rows above the data names the columns."""

import re
from itertools import pairwise

from bayeslm.reading.cells import Row, is_missing, is_number, subsample, time_unit
from bayeslm.reading.date_formats import is_date
from bayeslm.reading.request import Request
from bayeslm.reading.table import match_names

_MAX_HEADER_ROWS = 40
_UNIT = re.compile(r"|[(\[].*[)\]]|\W+")


def cell_at(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def filled_width(cells: list[str]) -> int:
    width = len(cells)
    while width and not cells[width - 1]:
        width -= 1
    return width


def find_header(
    above: list[Row], body: list[Row], key: int, value_columns: list[int], request: Request
) -> list[str]:
    """The names, or none. ``key`` is the column of dates, or else the first of numbers."""
    rows = [cells for _, cells in above[-_MAX_HEADER_ROWS:]]
    data = [column for column in value_columns if column != key] or [key]
    naming = [cells for cells in rows if any(cell_at(cells, column) for column in data)]
    if not naming:
        return rows[-1] if rows and _is_short_header(rows[-1], body[0][1], key) else []
    if len(rows) == 1:
        return rows[0]
    names = list(_likeliest_header(naming, above, key, data, request))
    if not time_unit(cell_at(names, key)) and time_unit(cell_at(rows[-1], key)) and data != [key]:
        names[key : key + 1] = [rows[-1][key]]  # pandas puts it below columns of several levels
    return names


def _is_short_header(cells: list[str], first: list[str], key: int) -> bool:
    """Rather than a title. It may lack the name of the values, or of the row numbers."""
    above_row_numbers = first[0] == "1" and len(cells) == len(cells[0].split()) == 1
    return filled_width(cells) > 1 or above_row_numbers or bool(time_unit(cell_at(cells, key)))


def _is_metadata(cells: list[str], key: int, column: int) -> bool:
    """Such as the day of a release, or the number of decimals."""
    cell = cell_at(cells, column)
    return is_date(cell) or (is_number(cell) and not time_unit(cell_at(cells, key)))


def _likeliest_header(
    naming: list[list[str]], above: list[Row], key: int, data: list[int], request: Request
) -> list[str]:
    for cells in reversed(naming):
        asked = match_names(request.column, cells) if request.column else []
        if asked and cells.count(asked[0]) == 1 and cells.index(asked[0]) in data:
            return cells
    worded = [cells for cells in naming if not all(map(_UNIT.fullmatch, cells))] or naming
    worded = [cells for cells in worded if not _is_metadata(cells, key, data[0])] or worded
    # An empty line parts the header from what is above it.
    lowest = max(line for line, cells in above if cells in worded)
    starts = [line for (before, _), (line, _) in pairwise(above) if before + 1 < line <= lowest]
    top = max(starts, default=0)
    block = [cells for line, cells in above if line >= top and cells in worded]
    for cells in reversed(block):
        if time_unit(cell_at(cells, key)) and not is_date(cell_at(cells, data[0])):
            return cells
    distinct = [cells for cells in block if len({cell_at(cells, n) for n in data}) == len(data)]
    block = distinct or block
    if time_unit(cell_at(above[-1][1], key)) and above[-1][1] not in block:
        return block[0]
    if len(block) > 2 and not cell_at(block[0], key):
        return block[0]  # the series' codes, with their details below
    labelled = [cells for cells in block if cell_at(cells, key)]
    return labelled[-1] if labelled and len(block) == 2 else block[-1]


def is_period(cell: str) -> bool:
    return bool(re.fullmatch(r"1[5-9]\d\d|2[01]\d\d", cell)) or is_date(cell)


def period_columns(names: list[str]) -> list[int]:
    """The places of names that are a run of dates, as in a table with a series in each row."""
    places = [place for place, name in enumerate(names) if is_period(name)]
    periods = [names[place] for place in places]
    if len(set(periods)) < max(3, len(periods)):
        return []
    if all(map(str.isdigit, periods)):
        steps = [int(after) - int(before) for before, after in pairwise(periods)]
        regular = sum(abs(step) in (1, 5, 10) for step in steps)
        if min(steps) * max(steps) < 0 or 2 * regular <= len(steps):
            return []
    others = set(names).difference(periods)
    return [] if any(map(is_number, others)) else places


def header_of_dates(rows: list[Row], request: Request) -> int | None:
    """The place of a header whose names are dates."""
    for place, (_, cells) in enumerate(rows[: min(_MAX_HEADER_ROWS, len(rows) - 1)]):
        if columns := period_columns(cells):
            widest_above = max((filled_width(row) for _, row in rows[:place]), default=0)
            if columns[0] == 0 and widest_above >= len(columns):
                return None  # values that run like years, below their own header
            if request.column and match_names(request.column, cells):
                return None
            below = [
                cell_at(row, n)
                for _, row in rows[place + 1 : place + 4]
                for n in subsample(columns)
            ]
            return None if any(map(is_date, below)) else place
        dated_values = is_period(cells[0]) and not all(map(is_missing, cells[1:]))
        if dated_values or sum(map(is_number, cells)) > 2:
            break
    return None
