"""Find the table among titles, units, totals, footnotes and other tables."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise, takewhile

import pandas as pd

from bayeslm.data.display import join_names, plural
from bayeslm.reading.cells import (
    DIGIT_DATE,
    Row,
    date_unit,
    is_comment,
    is_date,
    is_missing,
    is_number,
    is_value,
    is_word,
    simplify_name,
    subsample,
    time_unit,
)
from bayeslm.reading.headers import (
    cell_at,
    filled_width,
    find_header,
    fit_names_to_rows,
    header_of_dates,
    names_in_comments,
    period_columns,
)
from bayeslm.reading.request import Request, check_shape, option, quote
from bayeslm.reading.table import TEXT, Table, make_frame, match_names

_MAX_NOTE = 2000  # characters
_SUMMARY = re.compile(r"(grand)?totals?|sum|summe|gesamt|insgesamt|mean|average|mittelwert")
_MAX_TITLE_VALUES = 3  # lines of a title that can pass for data, such as the date of an export
_NUMERIC_DATE = re.compile(DIGIT_DATE + r"([.,]\d+)?")
_SEARCHED_ROWS = 50


@dataclass(frozen=True)
class Layout:
    """What a row of data looks like, as against a title or a footnote.

    The ``key`` is the first column of dates if the table is ``dated``, or else the first of
    numbers. The ``value_columns`` are all that hold numbers or dates.
    """

    key: int
    dated: bool
    value_columns: list[int]
    min_width: int

    def fits(self, cells: list[str]) -> bool:
        key = cell_at(cells, self.key)
        keyed = (is_date(key) or re.fullmatch(r"\d{4}", key)) if self.dated else is_number(key)
        return len(cells) >= self.min_width and bool(keyed)

    def words(self, cells: list[str]) -> list[str]:
        """Text where the data have numbers or dates."""
        return [cell for n in self.value_columns if is_word(cell := cell_at(cells, n))]

    def numbers(self, cells: list[str]) -> list[str]:
        return [cell for n in self.value_columns if is_number(cell := cell_at(cells, n))]


def find_table(rows: list[Row], separator: str, request: Request) -> Table:
    """The table in the rows of a text or a sheet. A sheet has the separator ""."""
    empty = {line: len(cells) for line, cells in rows if not any(cells)}
    rows = [row for row in rows if row[0] not in empty]
    if len(rows) < 2:
        raise ValueError(
            f"{request.source} is empty or has only one line. It needs a line a value."
        )
    if (top := header_of_dates(rows, request)) is not None:
        block = _choose_block(_wide_blocks(rows[top:]), None, request)
        names, body = block[0][1], block[1 : _wide_stop(block)]
        notes = rows[:top] + [row for row in block[1:] if 2 * filled_width(row[1]) < len(names)]
        return _make_table(names, body, notes, separator, request)
    layout, start, stop = _locate(rows, separator, request)
    notes = rows[:start] + rows[stop:]
    if len(blocks := _long_blocks(rows, start, stop, layout, request)) > 1:
        rows = _choose_block(blocks, layout, request)
        layout, start, stop = _locate(rows, separator, request)
    _report_rows_below(rows[stop:], layout, request)
    names = find_header(rows[:start], rows[start:stop], layout.key, layout.value_columns, request)
    body = [  # without comments, and the header again at the top of a page
        (line, cells)
        for line, cells in rows[start:stop]
        if not (is_comment(cells[0]) or cells == names) or layout.fits(cells)
    ]
    if not body:
        raise ValueError(f"{request.source} has comments, but no rows of data.")
    _check_one_table(body, layout, request)
    names = fit_names_to_rows(names, body, separator, request)
    table = _make_table(names, body, notes + rows[:start], separator, request)
    if not any(after[0] == before[0] + 1 for before, after in pairwise(body)):
        return table  # the lines are double spaced
    # In a text of several columns, a row with no values still has its separators.
    least = 2 if separator and len(table.places) > 1 else 0
    return replace(table, empty_lines=[line for line, size in empty.items() if size >= least])


def _wide_stop(rows: list[Row]) -> int:
    """Where a wide table ends. Short lines below an empty one are footnotes, even with a number."""
    stop = len(rows)
    for n in reversed(range(2, len(rows))):
        if 2 * len(rows[n][1]) > len(rows[0][1]):
            break
        stop = n if rows[n][0] > rows[n - 1][0] + 1 else stop
    return stop


def _locate(rows: list[Row], separator: str, request: Request) -> tuple[Layout, int, int]:
    """What the data look like, and where they start and stop."""
    layout = _infer_layout(rows, separator, request)
    start = _first_row(rows, layout, request)
    return layout, start, _stop(rows, start, layout)


def _make_table(
    names: list[str], body: list[Row], notes: list[Row], separator: str, request: Request
) -> Table:
    comments = [" ".join(cells)[:_MAX_NOTE] for _, cells in notes]
    width = max(len(names), max(filled_width(cells) for _, cells in body))
    check_shape(0, width * len(body), request.source)
    names = names_in_comments(names, comments, width, request)
    columns = [[cells[n] if n < len(cells) else "" for _, cells in body] for n in range(width)]
    used = [n for n in range(width) if cell_at(names, n) or any(columns[n])]
    if separator:  # in a sheet, a cell may be a stored number
        columns = [pd.array(column, TEXT) for column in columns]
    frame = make_frame(names + [""] * (width - len(names)), columns, [line for line, _ in body])
    return Table(frame.iloc[:, used], separator, bool(names), comments, used)


def _first_row(rows: list[Row], layout: Layout, request: Request) -> int:
    """The place of the first row of data."""
    fitting = (n for n, (_, cells) in enumerate(rows) if layout.fits(cells))
    start = next(fitting, 0)
    # A title may pass for data. Then a header follows it, and the data start below that.
    for n in range(start, min(start + 30, len(rows) - 1)):
        cells = rows[n][1]
        named = time_unit(cell_at(cells, layout.key)) and not layout.fits(cells)
        if named or len(layout.words(cells)) >= max(2, len(layout.value_columns)):
            above = [row for _, row in rows[start:n] if layout.fits(row)]
            whole = [row for row in above if filled_width(row) >= filled_width(cells)]
            if len(whole) <= (1 if named else 0) and len(above) <= _MAX_TITLE_VALUES:
                start = next((k for k in range(n + 1, len(rows)) if layout.fits(rows[k][1])), start)
                break
    if start + 1 < len(rows) and not layout.dated and _is_numeric_header(rows, start, layout):
        return start + 1
    while start and _is_malformed_data(rows, start - 1, layout):
        start -= 1
    integers = (re.fullmatch(r"-?\d+", cells[0]) or is_missing(cells[0]) for _, cells in rows)
    if start == 0 and rows[0][1] == ["0"] and not all(integers):
        raise ValueError(
            f"The first line of {request.source} is 0, which may be a value or the name that "
            "pandas gives an unnamed column. Put a word there or above it, or write the value "
            "as 0.0."
        )
    return start


def _is_numeric_header(rows: list[Row], start: int, layout: Layout) -> bool:
    """A first row with a number for a name, or with the range of years above a table of months."""
    cells = rows[start][1]
    if filled_width(cells) == 2 and len(rows[start + 1][1]) in (13, 14):
        return all(re.fullmatch(r"\d{4}", cell) for cell in cells[:2])
    coded = is_number(cells[0]) and len(layout.words(cells)) == 1 < len(layout.numbers(cells))
    return (
        start == 0 and not coded and bool(layout.words(cells) or (len(cells) > 1 and not cells[0]))
    )


def _is_malformed_data(rows: list[Row], n: int, layout: Layout) -> bool:
    """Whether the row above the first good one is data too, to be counted or refused."""
    cells = rows[n][1]
    key, words = cell_at(cells, layout.key), layout.words(cells)
    if is_comment(cells[0]):
        return False
    if not words:
        if n == 0 and len(cells) > 1 and not cells[0]:
            return False  # pandas leaves its index unnamed
        if any(re.fullmatch(r"[-=_]+|[xX]", cell) for cell in cells) and not layout.numbers(cells):
            return False  # a rule under the names, or a name such as x
        if layout.dated:
            below_header = n > 0 and time_unit(cell_at(rows[n - 1][1], layout.key)) is not None
            return below_header and bool(layout.numbers(cells))
        return bool(layout.numbers(cells) or key) and not any(map(is_date, cells[: layout.key + 1]))
    if len(layout.value_columns) > 1:
        mostly_digits = 2 * sum(map(str.isdigit, key)) > len(key)
        return words == [key] and mostly_digits and bool(layout.numbers(cells))
    return n > 0 and bool(re.search(r"\d[.,]\d|^[<>~]\s*\d|^-?inf(inity)?$", key, re.IGNORECASE))


def _stop(rows: list[Row], start: int, layout: Layout) -> int:
    """The place after the last row of data."""
    last = next((n for n in range(len(rows) - 1, start, -1) if _ends_table(rows, n, layout)), start)
    while last + 1 < len(rows) and _continues(rows[last], rows[last + 1], layout):
        last += 1
    return last + 1


def _report_rows_below(rows: list[Row], layout: Layout, request: Request) -> None:
    for line, cells in rows:
        others = [cell for n, cell in enumerate(cells) if n != layout.key]
        numbers = any(map(is_number, others)) or re.search(r"\d[.,]\d", cell_at(cells, layout.key))
        if numbers or layout.fits(cells):
            request.notice(
                f"Left out {plural(len(rows), 'line')} below the table, such as line "
                f"{line}: {quote(' '.join(cells).strip())}."
            )
            break


def _ends_table(rows: list[Row], n: int, layout: Layout) -> bool:
    """Whether a row is data, rather than a total or a footnote that begins with a number."""
    (line, cells), (line_above, above) = rows[n], rows[n - 1]
    if not layout.fits(cells) or _is_summary(cells, above):
        return False
    if len(layout.value_columns) == 1 or (line == line_above + 1 and layout.fits(above)):
        return True
    return not layout.words(cells) and len(layout.numbers(cells)) >= (1 if layout.dated else 2)


def _is_summary(cells: list[str], above: list[str]) -> bool:
    return any(_SUMMARY.fullmatch(simplify_name(cell)) and cell not in above for cell in cells)


def _continues(row: Row, following: Row, layout: Layout) -> bool:
    """Whether the row below the last good one is data too, to be counted or refused."""
    line, cells = following
    key = cell_at(cells, layout.key)
    if line > row[0] + 1 or _is_summary(cells, row[1]) or len(cells) < layout.min_width:
        return False
    if re.fullmatch(r"[-=_]{4,}", key):
        return False
    if is_missing(key):
        return not layout.dated and not layout.words(cells) and bool(key or layout.numbers(cells))
    if len(layout.value_columns) > 1:
        return any(map(str.isdigit, key)) and bool(layout.numbers(cells))
    return bool(re.fullmatch(r"[-+<>~]?[\w.,]+", key)) or layout.key > 0


def _check_one_table(body: list[Row], layout: Layout, request: Request) -> None:
    """A title among the rows begins another table, which must not be joined to the first."""
    if layout.key or len(layout.value_columns) < 2:
        return
    for line, cells in body:
        if not any(cells[1:]) and is_word(cells[0]):
            raise ValueError(
                f"Line {line} of {request.source} has {quote(cells[0])} among the rows of data. "
                "Remove it, and any other table that it begins."
            )


def _infer_layout(rows: list[Row], separator: str, request: Request) -> Layout:
    sample = [cells for _, cells in subsample(rows) if any(map(is_value, cells))]
    sample = [cells for cells in sample if not re.match(r"[#%]( |$)", cells[0])] or sample
    sample = sample or [cells for _, cells in rows if any(map(is_number, cells))][:200]
    if not sample:
        raise ValueError(
            f"{request.source} has text, but no column of numbers: line {rows[-1][0]} reads "
            f"{quote((separator or ' ').join(rows[-1][1]))}."
        )
    if separator == " ":  # prose has numbers among its words
        sample = [row for row in sample if 2 * sum(map(is_value, row)) >= len(row)] or sample
    dates = Counter(n for cells in sample for n, cell in enumerate(cells) if is_date(cell))
    values = Counter(n for cells in sample for n, cell in enumerate(cells) if is_value(cell))
    most = max(values.values())
    dated = [n for n in sorted(dates) if dates[n] >= 0.6 * most]
    key = dated[0] if dated else min(n for n in values if values[n] >= 0.6 * most)
    width = Counter(map(len, sample)).most_common(1)[0][0]
    return Layout(
        key,
        bool(dated),
        [n for n in sorted(values) if values[n] >= 0.2 * most],
        min(width, 2) if separator == " " else 1,
    )


def _choose_block(blocks: list[list[Row]], layout: Layout | None, request: Request) -> list[Row]:
    """The table asked for, or else the only one that has the column and the rows asked for."""
    if len(blocks) == 1:
        return blocks[0]
    if request.table is not None:
        return blocks[request.choose("table", [str(n + 1) for n in range(len(blocks))], [])]
    wanted = list(filter(None, [request.column, *request.where.values()]))
    texts = ([x for _, cells in rows[:_SEARCHED_ROWS] for x in cells] for rows in blocks)
    places = [n for n, text in enumerate(texts) if all(match_names(x, text) for x in wanted)]
    first, *others = places or range(len(blocks))
    if blocks[1][-1][0] == blocks[0][-1][0] + 1:
        found = "has two rows for each year or date, the second of another quantity"
    else:
        found = f"holds {'two' if len(blocks) == 2 else len(blocks)} tables"
    if not all(layout and _is_supplement(blocks[n], blocks[first], layout) for n in others):
        raise ValueError(
            f"{request.source} {found}. They end on lines {join_names(x[-1][0] for x in blocks)}. "
            f"Choose one by its number, as in {option('table', '1', '2')}."
        )
    request.notice(
        f"{request.source} {found}. Read table {first + 1}, which ends on line "
        f"{blocks[first][-1][0]}. For another, use {option('table', '1' if first else '2')}."
    )
    return blocks[first]


def _is_supplement(rows: list[Row], main: list[Row], layout: Layout) -> bool:
    """Whether a table only adds to the main one, and is no series that could be meant instead.

    It gives the same columns by year, or the coverage in percent of each row above.
    """
    data, main_data = ([cells for _, cells in x if layout.fits(cells)] for x in (rows, main))
    if not (data and main_data):
        return False
    if rows[-1][0] == main[-1][0] + 1:
        percentages = all(re.fullmatch(r"\d{0,2}|100", x) for cells in data for x in cells[1:])
        return percentages and filled_width(data[0]) < filled_width(main_data[0])

    def names(block: list[Row]) -> set[str]:
        above = takewhile(lambda row: not layout.fits(row[1]), block)
        return {name for _, cells in above if len(cells) == len(data[0]) for name in cells[1:]}

    unit, main_unit = (_unit(cell_at(x[0], layout.key)) for x in (data, main_data))
    return unit == "year" and main_unit != "year" and names(rows) <= names(main)


def _wide_blocks(rows: list[Row]) -> list[list[Row]]:
    """Each header of dates begins a table. The first row is one."""
    starts = [0]
    for n, ((before, above), (line, cells)) in enumerate(pairwise(rows[:-1]), 1):
        set_off = cells[0] == rows[0][1][0] or not any(above[1:]) or line > before + 1
        if n > starts[-1] + 1 and set_off and period_columns(cells):
            starts.append(n)
    return [rows[start:stop] for start, stop in pairwise([*starts, len(rows)])]


def _long_blocks(
    rows: list[Row], start: int, stop: int, layout: Layout, request: Request
) -> list[list[Row]]:
    """The rows of each table, with what stands above it. The data lie from start to stop."""
    head, body = rows[:start], rows[start:stop]
    if len(layout.value_columns) < 2:
        return [rows]
    if _alternate(body, layout):
        return [head + body[::2], head + body[1::2]]
    steps = sorted(after[0] - before[0] for before, after in pairwise(body[:200]))
    spacing = steps[len(steps) // 2] if steps else 1
    blocks, data, keys = [[*head, body[0]]], [body[0]], {cell_at(body[0][1], layout.key)}
    between: list[Row] = []
    for n, row in enumerate(body[1:], 2):
        key, last = cell_at(row[1], layout.key), cell_at(data[-1][1], layout.key)
        if not ((len(key) == len(last) and key[:1].isdigit()) or layout.fits(row[1])):
            between.append(row)
            continue
        interrupted = row[0] > data[-1][0] + spacing and len(data) > 1 and n < len(body)
        if interrupted and _begins_table(head, data, keys, between, row, layout, request):
            named = any(_is_header(cells, row[1], layout) for _, cells in between)
            blocks.append([] if named or len(row[1]) != len(data[0][1]) else list(head))
            between = between if named else []
            data, keys = [], set()
        blocks[-1] += [*between, row]
        data.append(row)
        keys.add(key)
        between = []
    blocks[-1] += between + rows[stop:]
    return blocks


def _alternate(body: list[Row], layout: Layout) -> bool:
    """Whether each date has a second row of numbers, of another length or without decimals."""
    if len(body) < 4 or len(body) % 2 or filled_width(body[0][1]) < 5:
        return False
    pairs = range(0, len(body), 2)
    if any(cell_at(body[n][1], layout.key) != cell_at(body[n + 1][1], layout.key) for n in pairs):
        return False
    sample = [(body[n][1], body[n + 1][1]) for n in subsample(pairs)]
    if any(is_word(x) for one, other in sample for x in one + other):
        return False

    def form(cells: list[str]) -> tuple[int, bool]:
        return filled_width(cells), any("." in x or "," in x for x in cells if is_number(x))

    return sum(form(one) != form(other) for one, other in sample) >= 0.9 * len(sample)


def _is_header(cells: list[str], data: list[str], layout: Layout) -> bool:
    full = filled_width(cells) >= filled_width(data) and len(cells) <= len(data)
    return full and bool(layout.words(cells)) and not layout.numbers(cells)


def _begins_table(
    head: list[Row],
    data: list[Row],
    keys: set[str],
    between: list[Row],
    row: Row,
    layout: Layout,
    request: Request,
) -> bool:
    """Whether the row after an interruption begins a table: the names change, or the dates restart.

    ``data`` are the rows of the table so far, ``keys`` their dates, and ``between`` the lines that
    interrupt them. A header that is repeated on each page begins no table.
    """
    above = [cells for _, cells in head[-_SEARCHED_ROWS:]]
    titles = [cells for _, cells in between if cells not in above and not is_comment(cells[0])]
    if any(layout.numbers(cells) and len(cells) == len(row[1]) for cells in titles):
        return False  # a row of data with a bad date
    first, key, last = (cell_at(x[1], layout.key) for x in (data[0], row, data[-1]))
    timed = layout.dated or bool(_NUMERIC_DATE.fullmatch(key) and _NUMERIC_DATE.fullmatch(last))
    # Within one year, the month beside it shows the new start.
    same_start = key == first and cell_at(row[1], layout.key + 1) in ("1", "01")
    again = (key in keys and key != last) or (same_start and len(data) >= 12 and not layout.dated)
    again = again or (timed and _unit(key) != _unit(last))
    if not titles:
        same_labels = list(filter(is_word, data[0][1])) == list(filter(is_word, row[1]))
        return timed and again and same_labels and not request.where
    apart = row[0] > data[-1][0] + 2
    named = [cells for _, cells in between if _is_header(cells, row[1], layout)]
    known = {name for cells in above for name in cells}
    renamed = any(2 * len(known.intersection(cells)) <= len(cells) for cells in named)
    return again or (apart and (renamed or (bool(named) and not timed)))


def _unit(key: str) -> str | int | None:
    """The unit of a date, or the number of digits of one such as 199012."""
    return date_unit(key) or len(re.split(r"[.,]", key)[0])
