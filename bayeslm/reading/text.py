"""From the bytes of a text file to rows of cells, separated or in fixed widths."""

import csv
import math
import re
from collections import Counter
from contextlib import suppress
from copy import copy
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from charset_normalizer import from_bytes

from bayeslm.reading.cells import (
    Row,
    is_comment,
    is_date,
    is_missing,
    is_number,
    is_value,
    subsample,
)
from bayeslm.reading.json_records import json_table
from bayeslm.reading.layout import find_table
from bayeslm.reading.request import MAX_ROWS, Request, check_shape, option
from bayeslm.reading.table import (
    TEXT,
    Table,
    all_match,
    as_arrow,
    is_unnamed,
    make_frame,
    match_names,
)

# In order of preference. The last can decode any bytes.
_ENCODINGS = "utf_8 cp1252 cp1251 cp932 gbk utf_16 utf_32 utf_16_le utf_16_be latin_1"
_JSON = r'\s*(\{\s*["}]|\[\s*[\[{\]]|\[\s*("[^"\n]*"|-?[\d.eE+-]+|null|NaN)\s*(,|\]\s*$))'
_JSON_AS_TITLE = r"[^\n]*[}\]] *\n\s*[^\s{}\[\],]"  # one line of it, above a table
_MARKUP = r"\s*<(!doctype|html|\?xml|table)"
_CHUNK = 2**20  # bytes
_LONG_TEXT = 100_000  # characters
_END_LINES = 500  # at each end of a long file, which show its layout
_MAX_CELL_LINES = 20  # more means a quote that never closes
_MAX_NAME_LINES = 3
_ONE_COLUMN = "\x1f"  # a separator that no file has

_Span = tuple[int, int]


def text_table(content: bytes | str, request: Request) -> Table:
    """The table in a text, which may also be JSON."""
    encoding = request.encoding
    if isinstance(content, str):
        content, encoding = content.encode(errors="replace"), "utf-8"
    _check_size(content, request)
    text = _decode(content, encoding, request)
    if re.match(_MARKUP, text, re.IGNORECASE):
        raise ValueError(
            f"{request.source} is a web page or XML, not a table. Export the data as CSV."
        )
    if re.match(_JSON, text) and not re.match(_JSON_AS_TITLE, text):
        return json_table(text, request)
    if len(text) > _LONG_TEXT:
        attempt = copy(request)
        attempt.notes = []
        with suppress(ValueError):  # reading every line then names any fault
            table = _long_table(text.encode(), attempt)
            request.notes += attempt.notes
            return table
    return find_table(*_split_rows(text.split("\n"), request), request)


def _check_size(content: bytes, request: Request) -> None:
    """Count rows and cells in the bytes, since splitting them would take many times the memory."""
    if len(content) <= MAX_ROWS:
        return
    is_json = re.match(_JSON, content[:1000].decode("utf-8-sig", "replace"))
    counts = dict.fromkeys(b"\n\r,;\t|[{", 0)
    words = 0
    for start in range(0, len(content), _CHUNK):
        chunk = np.frombuffer(content, np.uint8)[start : start + _CHUNK]
        counts = {mark: n + int(np.count_nonzero(chunk == mark)) for mark, n in counts.items()}
        words += int(np.count_nonzero((chunk[:-1] <= ord(" ")) & (chunk[1:] > ord(" "))))
        feeds, returns, commas, *separators, arrays, objects = counts.values()
        if is_json:
            rows, cells = max(arrays + objects, commas // max(arrays + objects, 1)), commas
        else:
            rows, cells = max(feeds, returns), max(commas, *separators)
            cells = cells if cells >= rows / 2 and cells else words
        check_shape(rows, cells, request.source)


def _decode(content: bytes, encoding: str | None, request: Request) -> str:
    """The text, with line feeds for line ends and no byte-order mark."""
    if encoding is None:
        # A table has too few words for the library's own ranking, which takes "März" for Chinese.
        # So valid UTF-8 wins, unless it has the zero bytes of UTF-16, and then the least garbled.
        order = _ENCODINGS.split()
        favourite = "utf_8" if content[:100].count(0) < 10 else None
        best = min(
            from_bytes(content, cp_isolation=order, threshold=math.inf, preemptive_behaviour=False),
            key=lambda x: (
                x.encoding != favourite,
                x.encoding == "latin_1",  # which takes any bytes, and hides a euro sign
                round(x.chaos, 1),
                order.index(x.encoding),
            ),
        )
        text = str(best)
        if not best.encoding.startswith("utf"):
            request.notice(
                f"Read {request.source} as {best.encoding}. If names look wrong, use "
                f"{option('encoding')}."
            )
    else:
        try:
            text = content.decode(encoding)
        except (LookupError, UnicodeError) as error:
            raise ValueError(
                f"{request.source} cannot be read as {encoding!r} ({error}). Name its encoding, "
                f"such as cp1252, with {option('encoding')}."
            ) from None
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", text[:2000])) > 8:
        raise ValueError(
            f"{request.source} is not text, nor in another format that bayeslm reads. Save the "
            f"data as CSV, or name its encoding with {option('encoding')}."
        )
    for old, new in (("\ufeff", ""), ("\0", ""), ("\x1a", ""), ("\r\n", "\n"), ("\r", "\n")):
        if old[0] in text:  # which is far quicker than replacing nothing
            text = text.replace(old, new)
    return text


def _long_table(text: bytes, request: Request) -> Table:
    """Find the table in the ends of a long text, and let Arrow split the lines between them.

    It raises ``ValueError`` unless those are all plain rows of that table.
    """
    start, stop = -1, len(text)
    for _ in range(_END_LINES):
        start = text.index(b"\n", start + 1, stop)
        stop = text.rindex(b"\n", start + 1, stop)
    length = text.count(b"\n", start, stop)
    lines = np.arange(_END_LINES + 1, _END_LINES + 1 + length)
    rows, separator = _split_rows((text[:start] + text[stop:]).decode().split("\n"), request)
    rows = [(n if n <= _END_LINES else n + length, cells) for n, cells in rows]
    table = find_table(rows, separator, request)
    ends = table.cells
    if lines[0] - 1 not in ends.index or lines[-1] + 1 not in ends.index:
        raise ValueError("The table does not reach across the middle.")
    width = len(dict(rows)[_END_LINES])
    check_shape(0, length * width, request.source)
    columns = _split_with_arrow(memoryview(text)[start + 1 : stop], separator, width)

    def begins_a_cell(mark: str) -> bool:
        return mark.encode() in text and any(x.str.startswith(mark).any() for x in columns)

    # A title or a header among the rows would have words in every column. Arrow knows no comments,
    # and opens no quotes after a space.
    if not (
        {len(column) for column in columns} == {length}
        and table.places[-1] < width
        and any(map(_has_no_words, columns))
        and not any(map(begins_a_cell, '#%"'))
        and all((x == "").all() for n, x in enumerate(columns) if n not in table.places)
    ):
        raise ValueError("The middle has more than rows of data.")
    seam = ends.index.searchsorted(lines[0])
    for place, (_, cells) in zip(table.places, ends.items(), strict=True):
        whole = pd.concat([cells.iloc[:seam], columns[place], cells.iloc[seam:]], ignore_index=True)
        columns[place] = pd.array(as_arrow(whole).combine_chunks(), TEXT)
    lines = np.insert(ends.index.to_numpy(), seam, lines)
    return replace(table, cells=make_frame(list(ends), [columns[n] for n in table.places], lines))


def _split_with_arrow(text: bytes | memoryview, separator: str, width: int) -> list[pd.Series]:
    if separator == " ":
        text = b"\n".join(b" ".join(line.split()) for line in bytes(text).split(b"\n"))
    names = [str(place) for place in range(width)]
    blocks = pyarrow.csv.open_csv(
        pa.BufferReader(text),
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
        pyarrow.csv.ParseOptions(delimiter=separator),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
    )
    stripped = [list(map(pc.utf8_trim_whitespace, block.columns)) for block in blocks]
    return [pd.Series(pd.array(pa.chunked_array(x), TEXT)) for x in zip(*stripped, strict=True)]


def _has_no_words(cells: pd.Series) -> bool:
    """Whether each cell begins as a number or a date does. Signs and digits sort before ":"."""
    if (cells >= "+").all() and (cells < ":").all():
        return True
    return all_match(r"[-+.]{0,2}\d.*|[A-Z][a-z]+ \d.*|NA|NaN", cells)


def _split_rows(lines: list[str], request: Request) -> tuple[list[Row], str]:
    """The rows, and the separator."""
    if declared := re.fullmatch(r'"?sep=([^"\w])"?\W*', lines[0], re.I):
        separator, lines = declared[1], ["", *lines[1:]]
    else:
        separator = _separator(lines, request)
    lines = [  # a quote in a comment opens no cell
        line.replace('"', "'") if line.startswith("# ") and line.count('"') % 2 else line
        for line in lines
    ]
    if separator == " ":
        return _spaced_rows(lines, request), separator
    return _rows(lines, separator, request), separator


def _rows(lines: list[str], separator: str, request: Request) -> list[Row]:
    # The added line lies inside a cell only if a quote is still open at the end.
    ended = (line + "\n" for line in [*lines, ""])
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            if reader.line_num > line and reader.line_num > min(line + _MAX_CELL_LINES, len(lines)):
                raise csv.Error
            rows.append((line, [cell.strip() for cell in cells]))
            line = reader.line_num + 1
    except csv.Error:
        raise ValueError(
            f"Line {line} of {request.source} has a quote that does not close, or an endless "
            "cell. Correct the line."
        ) from None
    return rows


def _separator(lines: list[str], request: Request) -> str:
    """The one that leaves most of the text in cells that are numbers or dates."""
    filled = [line for line in lines if line.strip() and not is_comment(line)]
    sample = [line[:2000] for line in subsample(filled, 100)]
    scores = {separator: _score(sample, separator) for separator in ",;\t|"}
    best = max(scores, key=lambda mark: (scores[mark], _share_with(mark, sample)))
    if _spaces_separate(sample, best, scores[best]):
        return " "
    return _ONE_COLUMN if best == "," and _commas_are_in_numbers(filled, request) else best


def _spaces_separate(lines: list[str], other: str, other_score: int) -> bool:
    """Whether runs of spaces separate the cells better than the best other separator does."""
    spaced = [_single_spaced(line) for line in lines]
    rows = [line.split(" ") for line in spaced]
    if other == "," and _commas_are_decimal(rows):
        return True
    if _share_with(" ", spaced) <= 0.5 or 2 * sum(map(is_date, spaced)) >= len(spaced):
        return False
    if _share_with(other, lines) <= 0.5:
        # Tabs mark the empty cells, which spaces would close up.
        return _score(spaced, " ") > (1.2 if other == "\t" else 0.95) * other_score
    # Names and notes hold spaces too, so a separator in use yields only to rows of numbers.
    numeric = sum(all(map(is_value, words)) for words in rows)
    return 2 * numeric > len(spaced) and _score(spaced, " ") > 1.4 * other_score


def _commas_are_decimal(rows: list[list[str]]) -> bool:
    """As in "1990 Jan 899,5". In "Jan 1990,5" or "1990,1 234", the comma follows the date."""

    def fits(words: list[str]) -> bool:
        numbers = [word for word in words[1:] if "," in word]
        labelled = re.fullmatch(r"\d{4}", words[0]) or is_date(words[0]) or len(numbers) > 2
        return bool(labelled and numbers) and "," not in words[0] and all(map(is_number, numbers))

    # A comma before a space is that of a sentence.
    with_commas = [words for words in rows if any("," in word.rstrip(",") for word in words)]
    return bool(with_commas) and all(map(fits, with_commas))


def _share_with(mark: str, lines: list[str]) -> float:
    lines = [line for line in lines if re.search(r"\d", line)] or lines
    return sum(mark in line for line in lines) / max(len(lines), 1)


def _score(lines: list[str], separator: str) -> int:
    """The number of characters that a separator leaves in numbers and dates."""
    rows = (next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines)
    cells = (cell.strip() for row in rows for cell in row)
    return sum(len(cell) + 1 for cell in cells if is_value(cell) and "\t" not in cell)


def _commas_are_in_numbers(lines: list[str], request: Request) -> bool:
    """Whether lines such as 12,5 are one column of numbers, rather than two."""
    first = next((n for n, line in enumerate(lines[:100]) if is_number(line.strip())), None)
    if first is None:
        return False
    body = [line.strip() for line in lines[first : first + 1000]]
    numbers = [line for line in body if is_number(line)]
    others = [line for line in body if not is_number(line) and not is_missing(line)]
    if len(others) > len(numbers) / 2 or any(re.match(r"[-+\d.]*,[-+\d.]*$", s) for s in others):
        return False
    if not any("," in line for line in numbers) or (first and "," in lines[first - 1]):
        return False
    if request.decimal == ",":
        return True
    leading = [int(match[0]) for line in numbers if (match := re.match(r"\d{1,18}", line))]
    steps = [after - before for before, after in pairwise(leading)]
    counting = len(leading) == len(numbers) and (set(steps) <= {1, 2} or set(steps) <= {-1, -2})
    if counting and (len(leading) > 5 or leading[0] > 500):
        return False  # years or row numbers
    return first > 0 or not all("," in line for line in numbers)


def _single_spaced(line: str) -> str:
    return re.sub(r"[ \t]+", " ", line).strip(" ")


def _spaced_rows(lines: list[str], request: Request) -> list[Row]:
    """The rows of a text in which spaces separate. A comment above the data may be the header."""
    filled = (n for n, line in enumerate(lines) if line.strip())
    starts = (n for n, after in pairwise(filled) if _is_data(lines[n]) and _is_data(lines[after]))
    top = next(starts, len(lines))
    aligned = _aligned_cells(lines, top, request)
    spaced = [_single_spaced(line) for line in lines]
    spaced[:top] = map(_uncommented, spaced[:top])
    check_shape(0, sum(line.count(" ") + 1 for line in spaced), request.source)
    return [(line, aligned.get(line, cells)) for line, cells in _rows(spaced, " ", request)]


def _uncommented(line: str) -> str:
    """The words of a comment that may be names: not a row of data, nor "since 1950"."""
    words = line.split(" ")[1:]
    if (
        not re.match(r"[#%]+ ", line)
        or is_value(words[0])
        or (len(words) < 4 and is_value(words[-1]))
    ):
        return line
    return " ".join(words)


class _Columns(NamedTuple):
    """Where the cells of a full line lie, and the side on which all lines agree: 0 or 1."""

    spans: list[_Span]
    side: int

    def nearest(self, span: _Span) -> int:
        overlaps = [min(span[1], end) - max(span[0], start) for start, end in self.spans]
        return overlaps.index(max(overlaps))


def _aligned_cells(lines: list[str], top: int, request: Request) -> dict[int, list[str]]:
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
