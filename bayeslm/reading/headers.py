"""Which of the rows above the data names the columns."""

import re
from collections import Counter
from itertools import pairwise

import pandas as pd

from bayeslm.data.display import plural
from bayeslm.reading.cells import (
    RECENT_YEAR,
    Row,
    is_comment,
    is_date,
    is_missing,
    is_number,
    is_period,
    is_value,
    subsample,
    time_unit,
)
from bayeslm.reading.dates import YEAR_DOT_PART, year_dot_periods
from bayeslm.reading.request import Request, option
from bayeslm.reading.table import match_names

_MAX_HEADER_ROWS = 40
# As in "Annual 1984" or "X1984".
_YEAR_AMONG_WORDS = re.compile(rf"(?=.*[^\W\d])\D{{0,30}}({RECENT_YEAR})\D{{0,30}}")
_LIST_LABEL = re.compile(r"^[#%\s]*(?:column names|columns?|fields|variables) ?[:=]\s*", re.I)
_NUMBERED_NAME = re.compile(r"[#%\s]*(?:column|col\.?|field) ?(\d+) ?[:=)-]\s*(\S.*)", re.I)
# A title may have as many words as the table has columns.
_PROSE = re.compile(r"of|the|and|for|#|.*:")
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


def names_in_comments(
    names: list[str], comments: list[str], width: int, request: Request
) -> list[str]:
    """The names from "Columns: year, flow" or from lines such as "Column 2: flow", if there are."""
    plain = names and not is_comment(names[0]) and not _LIST_LABEL.match(names[0])
    if plain and (not request.column or match_names(request.column, names)):
        return names
    numbered = {int(x[1]): x[2].strip() for x in map(_NUMBERED_NAME.fullmatch, comments) if x}
    if len(numbered) > 1 and max(numbered) <= width:
        return [numbered.get(place + 1, "") for place in range(width)]
    if len(names) == width and _LIST_LABEL.match(names[0]):
        return [_LIST_LABEL.sub("", names[0]), *names[1:]]
    for line in reversed(comments):
        listed = _LIST_LABEL.sub("", line).strip("#% ")
        for found in (re.split(r" ?[,;] ?", listed), listed.split()):
            asked = not names and request.column and match_names(request.column, found)
            if len(found) == width and (asked or _LIST_LABEL.match(line)):
                return found
    return names


def fit_names_to_rows(
    names: list[str], body: list[Row], separator: str, request: Request
) -> list[str]:
    """Names for all the columns. A row whose cells cannot be matched to them is refused."""
    if not separator:
        return names
    usual = Counter(len(cells) for _, cells in subsample(body)).most_common(1)[0][0]
    if names and len(names) == usual - 1 and _has_row_names(names, body, separator):
        names = ["", *names]
    elif separator == " " and names and len(names) != usual:
        names = _spaced_names(names, max(len(cells) for _, cells in body))
    elif separator == " ":
        prose = any(map(_PROSE.fullmatch, names)) and not any(map(time_unit, names))
        asked = {request.column, *request.where}.intersection(names)
        names = [] if prose and not asked else [name.rstrip(",") for name in names]
    width = len(names) or usual
    # A trailing separator in the header must not hide a number split in two.
    named = filled_width(names) if separator == "," and any(names[1:]) else width
    for line, cells in body:
        long = len(cells) > width and any(map(is_number, cells[width:]))
        long = long or (len(cells) > usual >= named and any(map(is_number, cells[named:])))
        short = separator == " " and len(cells) < max(width, usual) and line != body[-1][0]
        if long or short:
            advice = (
                "Put NA in empty cells, and names with spaces in quotes."
                if separator == " "
                else "Put quotes around numbers that hold commas, or semicolons between columns. "
                f"For one column with decimal commas, use {option('decimal', ',')}."
            )
            raise ValueError(
                f"Line {line} of {request.source} has {plural(len(cells), 'field')}, but the "
                f"table has {plural(width, 'column')}. {advice}"
            )
    return names


def _spaced_names(words: list[str], width: int) -> list[str]:
    """A line whose words do not match the columns is a title, or has a name with spaces."""
    if len(words) == width or width == 1:
        return words if len(words) == width else [" ".join(words)]
    if time_unit(words[0]) and len(words) > width:
        return [words[0], " ".join(words[1:])] if width == 2 else words
    return []


def _has_row_names(names: list[str], body: list[Row], separator: str) -> bool:
    """R's write.table gives its first column no name, not even an empty one."""
    sample = [cells for _, cells in body[:200]]
    if separator == "," and all(re.fullmatch(r"\d*|\d{3}\.\d+", cells[-1]) for cells in sample):
        return False  # the rest of a number that was split at its comma
    if not any(cells[-1] for cells in sample):
        return False
    counting = all(cells[0] == str(n) for n, cells in enumerate(sample, 1))
    return counting or (not time_unit(names[0]) and all(is_date(cells[0]) for cells in sample))


def _is_short_header(cells: list[str], first: list[str], key: int) -> bool:
    """Whether a row with no name over the values is still a header, rather than a title."""
    above_row_numbers = first[0] == "1" and len(cells) == len(cells[0].split()) == 1
    return filled_width(cells) > 1 or above_row_numbers or bool(time_unit(cell_at(cells, key)))


def _likeliest_header(
    naming: list[list[str]], above: list[Row], key: int, data: list[int], request: Request
) -> list[str]:
    """Of the rows that have text over the values, the one that names them.

    That is the row with the name asked for. Failing that, it is one in the last paragraph above the
    data that gives neither units nor details, and at best one that names the dates too.
    """
    for cells in reversed(naming):
        asked = match_names(request.column, cells) if request.column else []
        if asked and cells.count(asked[0]) == 1 and cells.index(asked[0]) in data:
            return cells
    worded = [cells for cells in naming if not all(map(_UNIT.fullmatch, cells))] or naming
    # A detail is the day of a release, say, or the number of decimals.
    named = (x for x in worded if time_unit(cell_at(x, key)) or not is_number(cell_at(x, data[0])))
    worded = [cells for cells in named if not is_date(cell_at(cells, data[0]))] or worded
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


def period_columns(names: list[str]) -> dict[int, str]:
    """By place, the names that are a run of dates, as in a table with a series in each row."""
    places = {place: name for place, name in enumerate(names) if is_period(name)}
    years = enumerate(map(_YEAR_AMONG_WORDS.fullmatch, names))
    worded = dict(sorted(({place: x[1] for place, x in years if x} | places).items()))
    dotted = {place: name for place, name in enumerate(names) if re.fullmatch(YEAR_DOT_PART, name)}
    months = year_dot_periods(pd.Series(dotted, dtype=object)) if len(dotted) > 2 else None
    if months is not None and (months.is_monotonic_increasing or months.is_monotonic_decreasing):
        places = dotted
    # A year within a name continues a run, but "Change since 2000" does not.
    return _if_run(worded, names) or _if_run(places, names)


def _if_run(places: dict[int, str], names: list[str]) -> dict[int, str]:
    """The places, if they hold three or more distinct dates and no other name is a number."""
    periods = list(places.values())
    if len(set(periods)) < max(3, len(periods)):
        return {}
    if all(map(str.isdigit, periods)):
        steps = [int(after) - int(before) for before, after in pairwise(periods)]
        regular = sum(abs(step) in (1, 5, 10) for step in steps)
        if min(steps) * max(steps) < 0 or 2 * regular <= len(steps):
            return {}
    others = (name for place, name in enumerate(names) if place not in places)
    return {} if any(map(is_number, others)) else places


def header_of_dates(rows: list[Row], request: Request) -> int | None:
    """The place of a header whose names are dates."""
    for place, (_, cells) in enumerate(rows[: min(_MAX_HEADER_ROWS, len(rows) - 1)]):
        if columns := list(period_columns(cells)):
            widest_above = max((filled_width(row) for _, row in rows[:place]), default=0)
            if columns[0] == 0 and widest_above >= len(columns):
                return None  # values that run like years, below their own header
            dated_rows = any(map(is_value, rows[place + 1][1][:1]))
            if dated_rows and request.column and match_names(request.column, cells):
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
