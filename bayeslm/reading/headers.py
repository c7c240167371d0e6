"""Which of the rows above the data names the columns."""

import re
from itertools import pairwise
from statistics import mode

import pandas as pd

from bayeslm.data.display import plural
from bayeslm.reading.body import Layout, cell_at, filled_width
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


def find_header(
    above: list[list[str]], body: list[Row], layout: Layout, separator: str, request: Request
) -> list[str]:
    """The names of the columns, or none."""
    names = _header_row(above[-_MAX_HEADER_ROWS:], body[0][1], layout, request)
    width = mode(len(cells) for _, cells in subsample(body))
    if separator and names and len(names) == width - 1 and _has_row_names(names, body, separator):
        names = ["", *names]
    elif separator == " " and names:
        names = _spaced_names(names, width, max(len(cells) for _, cells in body), request)
    if separator:
        _check_widths(names, body, width, separator, request)
    return names


def _header_row(
    rows: list[list[str]], first: list[str], layout: Layout, request: Request
) -> list[str]:
    data = [n for n in layout.value_columns if n != layout.key_column] or layout.value_columns
    naming = [cells for cells in rows if any(cell_at(cells, n) for n in data)]
    if not naming:  # a row with no name over the values may still be more than a title
        last = rows[-1] if rows else []
        over_row_numbers = first[0] == "1" and len(" ".join(last).split()) == 1
        is_header = filled_width(last) > 1 or over_row_numbers or time_unit(layout.key(last))
        return last if is_header else []
    names = list(_likeliest_header(naming, data, layout, request))
    # pandas puts the name of the dates below columns of several levels.
    if time_unit(below := layout.key(rows[-1])) and not time_unit(layout.key(names)):
        names[layout.key_column : layout.key_column + 1] = [below]
    return names


def _likeliest_header(
    rows: list[list[str]], data: list[int], layout: Layout, request: Request
) -> list[str]:
    """Of the rows that have text over the columns of ``data``, the one that names them.

    That is the row with the name asked for. Failing that, it is one that gives neither units nor
    details, such as the day of a release, and at best one that names the dates too.
    """
    for cells in reversed(rows):
        asked = match_names(request.column, cells)
        if asked and cells.count(asked[0]) == 1 and cells.index(asked[0]) in data:
            return cells
    rows = [cells for cells in rows if not all(map(_UNIT.fullmatch, cells))] or rows
    for cells in reversed(rows):
        if time_unit(layout.key(cells)) and not is_date(cell_at(cells, data[0])):
            return cells
    rows = [cells for cells in rows if not is_value(cell_at(cells, data[0]))] or rows
    rows = [cells for cells in rows if len({cell_at(cells, n) for n in data}) == len(data)] or rows
    # The series' codes may come first, with their details below.
    return rows[0] if len(rows) > 2 and not layout.key(rows[0]) else rows[-1]


def _has_row_names(names: list[str], body: list[Row], separator: str) -> bool:
    """R's write.table gives its first column no name, not even an empty one."""
    sample = [cells for _, cells in body[:200]]
    # The extra cell may follow a trailing separator, or a comma that splits a number.
    extra = r"\d*|\d{3}\.\d+" if separator == "," else ""
    if all(re.fullmatch(extra, cells[-1]) for cells in sample):
        return False
    counting = all(cells[0] == str(n) for n, cells in enumerate(sample, 1))
    return counting or (not time_unit(names[0]) and all(is_date(cells[0]) for cells in sample))


def _spaced_names(words: list[str], usual: int, widest: int, request: Request) -> list[str]:
    """A line whose words do not match the columns is a title, or has a name with spaces."""
    if len(words) in (usual, widest):
        is_prose = any(map(_PROSE.fullmatch, words)) and not any(map(time_unit, words))
        is_asked = not {request.column, *request.where}.isdisjoint(words)
        return [] if is_prose and not is_asked else [word.rstrip(",") for word in words]
    if widest == 1:
        return [" ".join(words)]
    if time_unit(words[0]) and len(words) > widest:
        return [words[0], " ".join(words[1:])] if widest == 2 else words
    return []


def _check_widths(
    names: list[str], body: list[Row], usual: int, separator: str, request: Request
) -> None:
    """Refuse a row whose cells cannot be matched to the columns."""
    width = len(names) or usual
    # A trailing separator in the header must not hide a number split in two.
    named = filled_width(names) if separator == "," and any(names[1:]) else width
    for line, cells in body:
        surplus = cells[named:] if len(cells) > usual >= named else cells[width:]
        short = separator == " " and len(cells) < max(width, usual) and line != body[-1][0]
        if short or any(map(is_number, surplus)):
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


def names_in_comments(
    names: list[str], comments: list[str], width: int, asked: str | None
) -> list[str]:
    """The names from "Columns: year, flow" or from lines such as "Column 2: flow", if there are."""
    is_plain = names and not is_comment(names[0]) and not _LIST_LABEL.match(names[0])
    if is_plain and (not asked or match_names(asked, names)):
        return names
    numbered = {int(x[1]): x[2].strip() for x in map(_NUMBERED_NAME.fullmatch, comments) if x}
    if len(numbered) > 1 and max(numbered) <= width:
        return [numbered.get(place + 1, "") for place in range(width)]
    for line in reversed(comments):
        listed = _LIST_LABEL.sub("", line).strip("#% ")
        for found in (re.split(r" ?[,;] ?", listed), listed.split()):
            is_list = _LIST_LABEL.match(line) or (not names and match_names(asked, found))
            if is_list and len(found) == width:
                return found
    return names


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
    return next((found for found in (worded, places) if _is_run(found, names)), {})


def _is_run(places: dict[int, str], names: list[str]) -> bool:
    """Whether the places hold three or more distinct dates, and no other name is a number."""
    periods = list(places.values())
    if len(set(periods)) < max(3, len(periods)):
        return False
    if all(map(str.isdigit, periods)):
        steps = [int(after) - int(before) for before, after in pairwise(periods)]
        regular = sum(abs(step) in (1, 5, 10) for step in steps)
        if min(steps) * max(steps) < 0 or 2 * regular <= len(steps):
            return False
    return not any(is_number(name) for place, name in enumerate(names) if place not in places)


def header_of_dates(rows: list[Row], request: Request) -> int | None:
    """The place of a header whose names are dates."""
    for place, ((_, cells), (_, below)) in enumerate(pairwise(rows[: _MAX_HEADER_ROWS + 1])):
        if columns := list(period_columns(cells)):
            widest_above = max((filled_width(row) for _, row in rows[:place]), default=0)
            are_values = columns[0] == 0 and widest_above >= len(columns)  # that run like years
            are_vintages = is_value(below[0]) and match_names(request.column, cells)
            are_details = any(is_date(cell_at(below, n)) for n in columns)  # such as first dates
            return None if are_values or are_vintages or are_details else place
        dated_values = is_period(cells[0]) and not all(map(is_missing, cells[1:]))
        if dated_values or sum(map(is_number, cells)) > 2:
            break
    return None
