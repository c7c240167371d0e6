"""Text in aligned columns: cells that are empty or run together, and the names above them."""

import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from bayeslm.reading.cells import is_comment, is_missing, subsample
from bayeslm.reading.date_formats import is_value
from bayeslm.reading.request import Request
from bayeslm.reading.table import is_unnamed, match_names

_MAX_NAME_LINES = 3
_Span = tuple[int, int]


class _Columns(NamedTuple):
    """Where the cells of a full line lie, and the side on which all lines agree: 0 or 1."""

    spans: list[_Span]
    side: int

    def nearest(self, span: _Span) -> int:
        overlaps = [min(span[1], end) - max(span[0], start) for start, end in self.spans]
        return overlaps.index(max(overlaps))


def first_data_line(lines: list[str]) -> int:
    """The place of the first line of values that another follows."""
    filled = (n for n, line in enumerate(lines) if line.strip())
    pairs = (n for n, after in pairwise(filled) if _is_data(lines[n]) and _is_data(lines[after]))
    return next(pairs, len(lines))


def aligned_cells(lines: list[str], top: int, request: Request) -> dict[int, list[str]]:
    """By number, the cells of the lines that spaces alone split wrongly. Data begin at ``top``."""
    if (columns := _find_columns(lines[top:])) is None:
        return {}
    width = len(columns.spans)
    short = (n for n in range(top, len(lines)) if 0 < len(lines[n].split()) < width)
    found = {n + 1: cells for n in short if (cells := _cut(lines[n], columns))}
    return found | _names(lines[:top], columns, request)


def _is_data(line: str) -> bool:
    words = line[:2000].split()
    numeric = sum(bool(re.fullmatch(r"[-+*\d.,:/eE]*[\d*]|NaN?|\.", word)) for word in words)
    return bool(words) and not is_comment(words[0]) and 2 * numeric >= len(words)


def _spans(line: str, pattern: str = r"\S+") -> list[_Span]:
    return [match.span() for match in re.finditer(pattern, line)]


def _find_columns(lines: list[str]) -> _Columns | None:
    sample = [line for line in subsample(lines) if _is_data(line) and len(line) < 2000]
    # Without padding, cells of equal length line up by chance.
    if not any("  " in line.strip() for line in sample) or any("\t" in line for line in sample):
        return None
    spans = [_spans(line) for line in sample]
    width = max(map(len, spans))
    for side in (1, 0):
        edges = [tuple(span[side] for span in row) for row in spans]
        usual = Counter(row for row in edges if len(row) == width).most_common(1)[0][0]
        if sum(set(row) <= set(usual) for row in edges) >= 0.9 * len(edges):
            return _Columns(spans[edges.index(usual)], side)
    return None


def _cut(line: str, columns: _Columns) -> list[str]:
    """The cells, or none if the line does not keep to the columns."""
    edges = [span[columns.side] for span in columns.spans]
    cuts = [0, *(edges[:-1] if columns.side else edges[1:]), max(len(line), edges[-1])]
    pieces = [line[start:end].ljust(end - start) for start, end in pairwise(cuts)]
    cells = [piece.strip() for piece in pieces]
    flush = all(piece[-columns.side] != " " for piece in pieces[1:-1] if piece.strip())
    if columns.side and cells[-1]:
        flush &= len(line.rstrip()) == edges[-1]
    if not columns.side:  # a long cell spills over to the right, and must not be cut in two
        flush &= len(list(filter(None, cells))) == len(line.split())
    readable = all(is_missing(cell) or is_value(cell) for cell in cells[1:])
    return cells if flush and readable and is_value(cells[0]) and any(cells[1:]) else []


def _names(above: list[str], columns: _Columns, request: Request) -> dict[int, list[str]]:
    """Names that have spaces, take several lines or skip a column are known by where they stand."""
    asked = [name for name in (request.column, request.date_column, *request.where) if name]
    if any(map(is_unnamed, asked)):
        return {}
    rows: dict[int, list[str]] = {}
    for n in reversed(range(len(above))):
        line = re.sub(r"^\s*[#%]+", lambda mark: " " * len(mark[0]), above[n])
        if not rows and not re.search(r"\w", line):
            continue
        if len(line.split()) == len(columns.spans):
            return {}
        if len(rows) == _MAX_NAME_LINES or not (cells := _place_words(line, columns)):
            break
        rows = {n + 1: cells} | rows
    stacks = [list(filter(None, stack)) for stack in zip(*rows.values(), strict=True)]
    if sum(map(bool, stacks)) < 2:
        return {}
    names = [" ".join(stack) for stack in stacks]
    for name in asked:  # one line of a name will do, if no other column has it
        places = [k for k, stack in enumerate(stacks) if match_names(name, stack)]
        if len(places) == 1 and not match_names(name, names):
            names[places[0]] = match_names(name, stacks[places[0]])[0]
    return {number: [] for number in rows} | {max(rows): names}


def _place_words(line: str, columns: _Columns) -> list[str]:
    """The words over each column, or none if the line is prose."""
    phrases = _spans(line, r"\S+(?: \S+)*")
    if len(phrases) == 1 and phrases[0][0] < columns.spans[0][1]:
        return []
    placed: list[list[str]] = [[] for _ in columns.spans]
    for start, end in phrases:
        covered = sum(start < right and left < end for left, right in columns.spans)
        words = _spans(line[:end], r"\([^()]*\)|\S+") if covered > 1 else [(start, end)]
        for span in (word for word in words if word[0] >= start):
            placed[columns.nearest(span)] += line[slice(*span)].split()
    if not phrases or max(map(len, placed)) > 4:
        return []
    return [" ".join(words).rstrip(",") for words in placed]
