"""What the rows of data look like, as against titles and footnotes."""

import re
from collections import Counter
from dataclasses import dataclass

from bayeslm.reading.cells import Row, is_missing, is_number, subsample
from bayeslm.reading.date_formats import is_date, is_value
from bayeslm.reading.headers import cell_at
from bayeslm.reading.request import Request, quote


@dataclass(frozen=True)
class Layout:
    """What a row of data looks like. Its ``key`` column holds a date, or else a number."""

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
        found = (cell_at(cells, column) for column in self.value_columns)
        return [cell for cell in found if not (is_missing(cell) or is_value(cell))]

    def numbers(self, cells: list[str]) -> list[str]:
        return [cell for n in self.value_columns if is_number(cell := cell_at(cells, n))]


def infer_layout(rows: list[Row], separator: str, request: Request) -> Layout:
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
