"""Which rows are the data, as against titles, totals and footnotes."""

import re
from collections import Counter
from dataclasses import dataclass
from statistics import mode

from bayeslm.reading.cells import (
    Row,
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
from bayeslm.reading.request import Request, quote

_SUMMARY = re.compile(r"(grand)?totals?|sum|summe|gesamt|insgesamt|mean|average|mittelwert")
_MAX_TITLE_VALUES = 3  # lines of a title that can pass for data, such as the date of an export


@dataclass(frozen=True)
class Layout:
    """What a row of data looks like.

    The ``key_column`` is the first of dates if the table is ``dated``, or else the first of
    numbers. The ``value_columns`` are all that hold numbers or dates.
    """

    key_column: int
    dated: bool
    value_columns: list[int]
    min_width: int

    def key(self, cells: list[str]) -> str:
        return cell_at(cells, self.key_column)

    def fits(self, cells: list[str]) -> bool:
        key = self.key(cells)
        keyed = (is_date(key) or re.fullmatch(r"\d{4}", key)) if self.dated else is_number(key)
        return len(cells) >= self.min_width and bool(keyed)

    def words(self, cells: list[str]) -> list[str]:
        """Text where the data have numbers or dates."""
        return [cell for n in self.value_columns if is_word(cell := cell_at(cells, n))]

    def numbers(self, cells: list[str]) -> list[str]:
        return [cell for n in self.value_columns if is_number(cell := cell_at(cells, n))]


def cell_at(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def filled_width(cells: list[str]) -> int:
    width = len(cells)
    while width and not cells[width - 1]:
        width -= 1
    return width


def find_body(rows: list[Row], separator: str, request: Request) -> tuple[Layout, int, int]:
    """What the data look like, and where they start and stop.

    A flawed row at either end is taken in, so that it is counted or refused rather than lost.
    """
    layout = _infer_layout(rows, separator, request)
    first = _first_row(rows, layout)
    while first and _is_flawed_first_row(rows, first - 1, layout):
        first -= 1
    if rows[0][1] == ["0"] and any(re.search(r"\d[.,]\d", cells[0]) for _, cells in rows):
        raise ValueError(
            f"The first line of {request.source} is 0, which may be a value or the name that "
            "pandas gives an unnamed column. Put a word there or above it, or write the value "
            "as 0.0."
        )
    last = next((n for n in range(len(rows) - 1, first, -1) if _ends_table(rows, n, layout)), first)
    while last + 1 < len(rows) and _is_flawed_last_row(rows, last + 1, layout):
        last += 1
    return layout, first, last + 1


def _infer_layout(rows: list[Row], separator: str, request: Request) -> Layout:
    uncommented = [cells for _, cells in rows if cells[0][:2] not in ("#", "# ", "% ")]
    sample = [cells for cells in subsample(uncommented) if any(map(is_value, cells))]
    sample = sample or [cells for cells in uncommented if any(map(is_number, cells))]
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
    dated = [n for n in dates if dates[n] >= 0.6 * most]
    key = min(dated or [n for n in values if values[n] >= 0.6 * most])
    value_columns = [n for n in sorted(values) if values[n] >= 0.2 * most]
    min_width = min(mode(map(len, sample)), 2) if separator == " " else 1
    return Layout(key, bool(dated), value_columns, min_width)


def _first_row(rows: list[Row], layout: Layout) -> int:
    """The place of the first sound row of data."""
    start = next((n for n, (_, cells) in enumerate(rows) if layout.fits(cells)), 0)
    # A title may pass for data. Then a header follows it, and the data start below that.
    for n in range(start, min(start + 30, len(rows) - 1)):
        cells = rows[n][1]
        named = time_unit(layout.key(cells))
        if named or len(layout.words(cells)) >= max(2, len(layout.value_columns)):
            above = [row for _, row in rows[start:n] if layout.fits(row)]
            whole = [row for row in above if filled_width(row) >= filled_width(cells)]
            if len(whole) <= (1 if named else 0) and len(above) <= _MAX_TITLE_VALUES:
                start = next((k for k in range(n + 1, len(rows)) if layout.fits(rows[k][1])), start)
                break
    # So may a header that has a number among its names.
    cells = rows[start][1]
    coded = is_number(cells[0]) and len(layout.words(cells)) == 1 < len(layout.numbers(cells))
    is_header = not cells[0] or (bool(layout.words(cells)) and not coded)
    return 1 if start == 0 and is_header and not layout.dated else start


def _is_flawed_first_row(rows: list[Row], n: int, layout: Layout) -> bool:
    cells = rows[n][1]
    key, words, numbers = layout.key(cells), layout.words(cells), layout.numbers(cells)
    if is_comment(cells[0]) or (n == 0 and not cells[0]):  # pandas leaves its index unnamed
        return False
    if words and len(layout.value_columns) > 1:  # a mistyped date
        return words == [key] and 2 * sum(map(str.isdigit, key)) > len(key) and bool(numbers)
    if words:  # a mistyped value
        return n > 0 and bool(re.search(r"\d[.,]\d|^[<>~]\s*\d|^-?inf(inity)?$", key, re.I))
    if layout.dated:  # no date, right below the header
        return n > 0 and bool(numbers and time_unit(layout.key(rows[n - 1][1])))
    if not numbers and any(re.fullmatch(r"[-=_]+|[xX]", cell) for cell in cells):
        return False  # a rule under the names, or a name such as x
    return bool(numbers or key) and not any(map(is_date, cells[: layout.key_column + 1]))


def _ends_table(rows: list[Row], n: int, layout: Layout) -> bool:
    """Whether a row is sound data, rather than a total or a footnote that begins with a number."""
    (line, cells), (line_above, above) = rows[n], rows[n - 1]
    if not layout.fits(cells) or _is_summary(cells, above):
        return False
    if len(layout.value_columns) == 1 or (line == line_above + 1 and layout.fits(above)):
        return True
    return not layout.words(cells) and len(layout.numbers(cells)) >= (1 if layout.dated else 2)


def _is_flawed_last_row(rows: list[Row], n: int, layout: Layout) -> bool:
    (line, cells), (line_above, above) = rows[n], rows[n - 1]
    key = layout.key(cells)
    if line > line_above + 1 or _is_summary(cells, above) or len(cells) < layout.min_width:
        return False
    if is_missing(key):
        is_rule = re.fullmatch(r"[-_]{4,}", key)
        is_empty = not key and not layout.numbers(cells)
        return not (layout.dated or is_rule or is_empty or layout.words(cells))
    if len(layout.value_columns) > 1:
        return any(map(str.isdigit, key)) and bool(layout.numbers(cells))
    return bool(re.fullmatch(r"[-+<>~]?[\w.,]+", key)) or layout.key_column > 0


def _is_summary(cells: list[str], above: list[str]) -> bool:
    return any(_SUMMARY.fullmatch(simplify_name(cell)) and cell not in above for cell in cells)
