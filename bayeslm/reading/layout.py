"""From rows of cells to the table that is asked for, where a file may hold several."""

import re
from itertools import pairwise, takewhile
from statistics import median_high

import pandas as pd

from bayeslm.data.display import join_names, plural
from bayeslm.reading.body import Layout, filled_width, find_body
from bayeslm.reading.cells import DIGIT_DATE, Row, date_unit, is_comment, is_number, is_word
from bayeslm.reading.headers import find_header, header_of_dates, names_in_comments, period_columns
from bayeslm.reading.request import Request, check_shape, option, quote
from bayeslm.reading.table import TEXT, Table, make_frame, match_names

_NUMERIC_DATE = re.compile(DIGIT_DATE + r"([.,]\d+)?")
_MAX_NOTE = 2000  # characters
_SEARCHED_ROWS = 50


def find_table(rows: list[Row], separator: str, request: Request) -> Table:
    """The table in the rows of a text or a sheet. A sheet has the separator ""."""
    empty = {line: len(cells) for line, cells in rows if not any(cells)}
    rows = [row for row in rows if row[0] not in empty]
    if len(rows) < 2:
        raise ValueError(
            f"{request.source} is empty or has only one line. It needs a line a value."
        )
    if (top := header_of_dates(rows, request)) is not None:
        names, body, notes = _wide_table(rows, top, request)
    else:
        names, body, notes = _long_table(rows, separator, request)
    width = max(len(names), max(filled_width(cells) for _, cells in body))
    check_shape(0, width * len(body), request.source)
    comments = [" ".join(cells)[:_MAX_NOTE] for _, cells in notes]
    names = names_in_comments(names, comments, width, request.column)
    padded_names, lines = names + [""] * (width - len(names)), [line for line, _ in body]
    columns = [[cells[n] if n < len(cells) else "" for _, cells in body] for n in range(width)]
    used = [n for n in range(width) if padded_names[n] or any(columns[n])]
    if separator:  # in a sheet, a cell may be a stored number
        columns = [pd.array(column, TEXT) for column in columns]
    frame = make_frame(padded_names, columns, lines).iloc[:, used]
    # In a text of several columns, a row with no values still has its separators.
    least = 2 if separator and len(used) > 1 else 0
    double_spaced = all(after > before + 1 for before, after in pairwise(lines))
    holes = [] if double_spaced else [line for line, size in empty.items() if size >= least]
    return Table(frame, separator, bool(names), comments, used, holes)


def _wide_table(
    rows: list[Row], top: int, request: Request
) -> tuple[list[str], list[Row], list[Row]]:
    """The names, data and notes, where each header of dates begins a table, as at ``top``."""
    starts = [top]
    for n in range(top + 2, len(rows) - 1):
        (line_above, above), (line, cells) = rows[n - 1], rows[n]
        set_off = cells[0] == rows[top][1][0] or not any(above[1:]) or line > line_above + 1
        if n > starts[-1] + 1 and set_off and period_columns(cells):
            starts.append(n)
    blocks = [rows[start:stop] for start, stop in pairwise([*starts, len(rows)])]
    (_, names), *body = _choose_block(blocks, None, request)
    notes = [row for row in body if 2 * filled_width(row[1]) < len(names)]
    # Short lines below an empty one are footnotes, even with a number.
    last = max((n for n, (_, cells) in enumerate(body) if 2 * len(cells) > len(names)), default=0)
    stops = (n for n in range(last + 1, len(body)) if body[n][0] > body[n - 1][0] + 1)
    return names, body[: next(stops, None)], rows[:top] + notes


def _long_table(
    rows: list[Row], separator: str, request: Request
) -> tuple[list[str], list[Row], list[Row]]:
    """The names, data and notes, where the dates run down the side or there are none."""
    layout, start, stop = find_body(rows, separator, request)
    notes = rows[:start] + rows[stop:]
    if len(blocks := _long_blocks(rows, start, stop, layout, request)) > 1:
        rows = _choose_block(blocks, layout, request)
        layout, start, stop = find_body(rows, separator, request)
    for line, cells in rows[stop:]:
        if layout.fits(cells) or any(map(is_number, cells[1:])) or re.search(r"\d[.,]\d", cells[0]):
            count, example = plural(len(rows) - stop, "line"), quote(" ".join(cells).strip())
            request.notice(f"Left out {count} below the table, such as line {line}: {example}.")
            break
    above = [cells for _, cells in rows[:start]]
    page_top = [cells for cells in above[-_SEARCHED_ROWS:] if any(map(is_word, cells))]
    body = [  # without comments, and the titles and the header again on each page
        (line, cells)
        for line, cells in rows[start:stop]
        if not (is_comment(cells[0]) or cells in page_top) or layout.fits(cells)
    ]
    if not body:
        raise ValueError(f"{request.source} has comments, but no rows of data.")
    titles = (row for row in body if not any(row[1][1:]) and is_word(row[1][0]))
    if layout.key_column == 0 and len(layout.value_columns) > 1 and (title := next(titles, None)):
        raise ValueError(
            f"Line {title[0]} of {request.source} has {quote(title[1][0])} among the rows of data. "
            "Remove it, and any other table that it begins."
        )
    return find_header(above, body, layout, separator, request), body, notes + rows[:start]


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
    found = (
        f"{request.source} holds {'two' if len(blocks) == 2 else len(blocks)} tables, which end "
        f"on lines {join_names(rows[-1][0] for rows in blocks)}."
    )
    if not all(layout and _is_supplement(blocks[n], blocks[first], layout) for n in others):
        raise ValueError(f"{found} Choose one by its number, as in {option('table', '1', '2')}.")
    another = option("table", "1" if first else "2")
    request.notice(f"{found} Read table {first + 1}. For another, use {another}.")
    return blocks[first]


def _is_supplement(rows: list[Row], main: list[Row], layout: Layout) -> bool:
    """Whether a table only gives the main one's columns by year, or its coverage in percent."""
    data, main_data = ([cells for _, cells in x if layout.fits(cells)] for x in (rows, main))
    if not (data and main_data):
        return False
    if rows[-1][0] == main[-1][0] + 1:  # their rows alternate
        percentages = all(re.fullmatch(r"\d{0,2}|100", x) for cells in data for x in cells[1:])
        return percentages and filled_width(data[0]) < filled_width(main_data[0])

    def names(block: list[Row]) -> set[str]:
        above = takewhile(lambda row: not layout.fits(row[1]), block)
        return {name for _, cells in above if len(cells) == len(data[0]) for name in cells[1:]}

    unit, main_unit = date_unit(layout.key(data[0])), date_unit(layout.key(main_data[0]))
    return unit == "year" and main_unit != "year" and names(rows) <= names(main)


def _long_blocks(
    rows: list[Row], start: int, stop: int, layout: Layout, request: Request
) -> list[list[Row]]:
    """The rows of each table, with what stands above it. The data lie from start to stop."""
    head, body = rows[:start], rows[start:stop]
    if len(layout.value_columns) < 2 or len(body) < 4:
        return [rows]
    if _alternate(body, layout):
        return [head + body[::2], head + body[1::2]]
    spacing = median_high(after[0] - before[0] for before, after in pairwise(body[:200]))
    above = [cells for _, cells in head[-_SEARCHED_ROWS:]]
    blocks, by_key = [[*head, body[0]]], {layout.key(body[0][1]): body[0][1]}
    between: list[Row] = []
    for row in body[1:]:
        last, key = blocks[-1][-1], layout.key(row[1])
        like_last = len(key) == len(layout.key(last[1])) and key[:1].isdigit()  # a quick test
        if not (like_last or layout.fits(row[1])):
            between.append(row)
            continue
        if row[0] > last[0] + spacing and row is not body[-1]:
            # A header that is repeated on each page begins no table.
            titles = [x for _, x in between if x not in above and not is_comment(x[0])]
            if _begins_table(last, titles, row, by_key.get(key), layout, request):
                named = any(_is_header(cells, row[1], layout) for _, cells in between)
                blocks.append([] if named or len(row[1]) != len(last[1]) else list(head))
                between, by_key = between if named else [], {}
        blocks[-1] += [*between, row]
        by_key.setdefault(key, row[1])
        between = []
    blocks[-1] += between + rows[stop:]
    return blocks


def _alternate(body: list[Row], layout: Layout) -> bool:
    """Whether each date has a second row of numbers, of another length or without decimals."""
    if len(body) % 2 or filled_width(body[0][1]) < 5:
        return False
    pairs = [(body[n][1], body[n + 1][1]) for n in range(0, len(body), 2)]
    if any(layout.key(a) != layout.key(b) or any(map(is_word, a + b)) for a, b in pairs):
        return False

    def form(cells: list[str]) -> tuple[int, bool]:
        return filled_width(cells), any("." in x or "," in x for x in cells if is_number(x))

    return sum(form(one) != form(other) for one, other in pairs) >= 0.9 * len(pairs)


def _is_header(cells: list[str], data: list[str], layout: Layout) -> bool:
    full = filled_width(cells) >= filled_width(data) and len(cells) <= len(data)
    is_worded = bool(layout.words(cells)) and not layout.key(cells)[:1].isdigit()
    return full and is_worded and not layout.numbers(cells)


def _begins_table(
    last: Row,
    titles: list[list[str]],
    row: Row,
    earlier: list[str] | None,
    layout: Layout,
    request: Request,
) -> bool:
    """Whether, from the last row of data to the next, the names change or the dates start again.

    ``titles`` stand between the two, and ``earlier`` is any row so far with the same date.
    """
    if any(layout.numbers(cells) and len(cells) == len(row[1]) for cells in titles):
        return False  # a row of data with a bad date
    key, last_key = layout.key(row[1]), layout.key(last[1])
    timed = layout.dated or all(map(_NUMERIC_DATE.fullmatch, (key, last_key)))
    if any(_is_header(cells, row[1], layout) for cells in titles):
        return timed or row[0] > last[0] + 2
    both = slice(layout.key_column, layout.key_column + 2)  # within a year, the month shows it
    again = earlier and (key != last_key or row[1][both] == earlier[both] != last[1][both])
    again = again or (timed and date_unit(key) != date_unit(last_key))
    # The groups of one table, such as countries, start again too.
    same_group = list(filter(is_word, earlier or last[1])) == list(filter(is_word, row[1]))
    return bool(again) and (bool(titles) or (timed and same_group and not request.where))
