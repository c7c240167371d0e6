"""Columns that line up, where a cell may be empty or touch the next, and a name may have spaces."""

import re
from itertools import pairwise, zip_longest

from bayeslm.reading.cells import is_comment, is_value, is_word, subsample
from bayeslm.reading.request import Request
from bayeslm.reading.table import is_unnamed, match_names

_MAX_NAME_LINES = 3
_Span = tuple[int, int]


def first_data_line(lines: list[str]) -> int:
    """The place of the first of two lines in a row that are mostly numbers."""
    filled = (n for n, line in enumerate(lines) if line.strip())
    starts = (n for n, after in pairwise(filled) if _is_data(lines[n]) and _is_data(lines[after]))
    return next(starts, len(lines))


def aligned_cells(lines: list[str], top: int, request: Request) -> dict[int, list[str]]:
    """By number, the cells of the lines that spaces alone split wrongly. Data begin at ``top``."""
    if not (columns := _find_columns(lines[top:])):
        return {}
    short = (n for n in range(top, len(lines)) if 0 < len(lines[n].split()) < len(columns))
    found = {n + 1: cells for n in short if (cells := _cut(lines[n], columns))}
    return found | _names(lines[:top], columns, request)


def _is_data(line: str) -> bool:
    words = line[:2000].split()
    numeric = sum(bool(re.fullmatch(r"[-+*\d.,:/eE]*[\d*]|NaN?|\.", word)) for word in words)
    return bool(words) and not is_comment(words[0]) and 2 * numeric >= len(words)


def _spans(line: str, pattern: str = r"\S+") -> list[_Span]:
    return [match.span() for match in re.finditer(pattern, line)]


def _find_columns(lines: list[str]) -> list[_Span]:
    """Where the cells of the full lines lie, if they leave a blank between each two columns."""
    sample = [line for line in subsample(lines) if _is_data(line) and len(line) < 2000]
    # Without padding, cells of equal length line up by chance.
    if not any("  " in line.strip() for line in sample) or any("\t" in line for line in sample):
        return []
    width = max(len(line.split()) for line in sample)
    full = [line for line in sample if len(line.split()) == width]
    columns = _spans("".join(map(max, zip_longest(*full, fillvalue=" "))))
    return columns if len(columns) == width else []


def _cut(line: str, columns: list[_Span]) -> list[str]:
    """The cells, or none if the line does not keep to the columns."""
    # The mark of a footnote may stand out of its column.
    ends = (end + (line[end : end + 2].rstrip() in ("*", "#")) for _, end in columns[:-1])
    cuts = [0, *ends, max(len(line), columns[-1][1])]
    line = line.ljust(cuts[-1])
    cells = [line[start:end].strip() for start, end in pairwise(cuts)]
    # A cell that touches the one before must fill its column, or it is the rest of that one.
    split = any(
        " " not in line[start - 1 : start + 1] and " " in line[start:end]
        for start, end in pairwise(cuts[1:])
    )
    readable = is_value(cells[0]) and not any(map(is_word, cells))
    return cells if readable and any(cells[1:]) and not split else []


def _names(above: list[str], columns: list[_Span], request: Request) -> dict[int, list[str]]:
    """Names that have spaces, take several lines or skip a column are known by where they stand."""
    asked = [name for name in (request.column, request.date_column, *request.where) if name]
    if any(map(is_unnamed, asked)):
        return {}
    rows: dict[int, list[str]] = {}
    for n in reversed(range(len(above))):
        line = re.sub(r"^\s*[#%]+", lambda mark: " " * len(mark[0]), above[n])
        if not rows and not re.search(r"\w", line):
            continue
        if len(line.split()) == len(columns):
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


def _place_words(line: str, columns: list[_Span]) -> list[str]:
    """The words over each column, or none if the line is prose."""
    phrases = _spans(line, r"\S+(?: \S+)*")
    if len(phrases) == 1 and phrases[0][0] < columns[0][1]:
        return []
    placed: list[list[str]] = [[] for _ in columns]
    for start, end in phrases:
        covered = sum(start < right and left < end for left, right in columns)
        words = _spans(line[:end], r"\([^()]*\)|\S+") if covered > 1 else [(start, end)]
        for span in (word for word in words if word[0] >= start):
            overlaps = [min(span[1], right) - max(span[0], left) for left, right in columns]
            placed[overlaps.index(max(overlaps))] += line[slice(*span)].split()
    if not phrases or max(map(len, placed)) > 4:
        return []
    return [" ".join(words).rstrip(",") for words in placed]
