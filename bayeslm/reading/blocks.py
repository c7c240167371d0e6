"""Files with several tables, one below the other or in alternate rows."""

import re
from itertools import pairwise

from bayeslm.reading.cells import Row, is_comment, is_missing, is_number, subsample
from bayeslm.reading.date_formats import date_unit, is_value
from bayeslm.reading.headers import cell_at, filled_width, period_columns
from bayeslm.reading.layout import Layout
from bayeslm.reading.request import Request, option
from bayeslm.reading.table import match_names

_NUMERIC_DATE = re.compile(r"(1[5-9]|2[01])\d\d(\d\d){0,2}([.,]\d+)?")
_SEARCHED_ROWS = 50


def choose_block(blocks: list[list[Row]], request: Request) -> list[Row]:
    """The table asked for, or else the first that has the column and the rows asked for."""
    if len(blocks) == 1:
        return blocks[0]
    place = request.choose("table", [str(n + 1) for n in range(len(blocks))])
    if place is None:
        wanted = list(filter(None, [request.column, *request.where.values()]))
        texts = ([x for _, cells in rows[:_SEARCHED_ROWS] for x in cells] for rows in blocks)
        fitting = (n for n, text in enumerate(texts) if all(match_names(x, text) for x in wanted))
        place = next(fitting, 0)
        if blocks[1][-1][0] == blocks[0][-1][0] + 1:
            found = "has two rows for each year or date, the second of another quantity"
        else:
            found = f"holds {'two' if len(blocks) == 2 else len(blocks)} tables"
        request.notice(
            f"{request.source} {found}. Read table {place + 1}, which ends on line "
            f"{blocks[place][-1][0]}. For another, use {option('table', str(1 + (place == 0)))}."
        )
    return blocks[place]


def wide_blocks(rows: list[Row]) -> list[list[Row]]:
    """Each header of dates begins a table. The first row is one."""
    starts = [0]
    for n, ((before, above), (line, cells)) in enumerate(pairwise(rows[:-1]), 1):
        set_off = cells[0] == rows[0][1][0] or not any(above[1:]) or line > before + 1
        if n > starts[-1] + 1 and set_off and period_columns(cells):
            starts.append(n)
    return [rows[start:stop] for start, stop in pairwise([*starts, len(rows)])]


def long_blocks(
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
    if not all(is_value(x) or is_missing(x) for one, other in sample for x in one + other):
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
    """After new names, or where the dates start again. A header on each page begins none."""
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
        labels = [
            [x for x in cells if not (is_value(x) or is_missing(x))] for _, cells in (data[0], row)
        ]
        return timed and again and not request.where and labels[0] == labels[1]
    apart = row[0] > data[-1][0] + 2
    named = [cells for _, cells in between if _is_header(cells, row[1], layout)]
    known = {name for cells in above for name in cells}
    renamed = any(2 * len(known.intersection(cells)) <= len(cells) for cells in named)
    return again or (apart and (renamed or (bool(named) and not timed)))


def _unit(key: str) -> str | int | None:
    return date_unit(key) or len(re.split(r"[.,]", key)[0])
