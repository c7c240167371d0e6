"""From the bytes of a text file to rows of cells."""

import csv
import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from charset_normalizer import from_bytes

from bayeslm.reading.cells import Row, is_comment, is_date, is_number, is_value, is_word, subsample
from bayeslm.reading.fixed_width import aligned_cells, first_data_line
from bayeslm.reading.json_records import json_table
from bayeslm.reading.layout import find_table
from bayeslm.reading.request import Request, TooLargeError, check_shape, option
from bayeslm.reading.table import TEXT, Table, all_match, as_arrow

# A table has too few words to show its code page: among all of them, "März" passes for Chinese.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
_JSON = r'\s*(\{\s*["}]|\[\s*[\[{\]]|\[\s*("[^"\n]*"|-?[\d.eE+-]+|null|NaN)\s*(,|\]\s*$))'
_JSON_AS_TITLE = r"[^\n]*[}\]] *\n\s*[^\s{}\[\],]"  # one line of it, above a table
_MARKUP = r"\s*<(!doctype|html|\?xml|table)"
_RANGE_OF_YEARS = re.compile(r" *\d{4}\s+\d{4} *\n *\d{4}( +\S+){12}")  # above a table of months
_LONG_TEXT = 100_000  # characters
_END_LINES = 500  # at each end of a long file, which show its layout
_MAX_CELL_LINES = 20  # more means a quote that never closes
_ONE_COLUMN = "\x1f"  # a separator that no file has


def text_table(content: bytes, request: Request) -> Table:
    """The table in a text, which may also be JSON."""
    text = _decode(content, request)
    if re.match(_MARKUP, text, re.IGNORECASE):
        raise ValueError(
            f"{request.source} is a web page or XML, not a table. Export the data as CSV."
        )
    if re.match(_JSON, text) and not re.match(_JSON_AS_TITLE, text):
        return json_table(text, request)
    check_shape(text.count("\n"), 0, request.source)
    if len(text) > _LONG_TEXT:
        notes = list(request.notes)
        try:
            return _table_of_long_text(text.encode(), request)
        except TooLargeError:
            raise
        except ValueError:  # reading every line then names any fault
            request.notes[:] = notes
    return find_table(*_split_rows(text.split("\n"), request), request)


def _decode(content: bytes, request: Request) -> str:
    """The text, with line feeds for line ends and no byte-order mark."""
    if request.encoding is None:
        # With a sample of one byte, an encoding is judged by whether it can decode the file.
        best = from_bytes(content, steps=1, chunk_size=1, threshold=10, cp_isolation=_ENCODINGS)[0]
        text = str(best)
        if not best.encoding.startswith("utf"):
            request.notice(
                f"Read {request.source} as {best.encoding}. If names look wrong, use "
                f"{option('encoding')}."
            )
    else:
        try:
            text = content.decode(request.encoding)
        except (LookupError, UnicodeError) as error:
            raise ValueError(
                f"{request.source} cannot be read as {request.encoding!r} ({error}). Name its "
                f"encoding, such as cp1252, with {option('encoding')}."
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


def _table_of_long_text(text: bytes, request: Request) -> Table:
    """Find the table in the ends of a long text, and let Arrow split the lines between them.

    It raises ``ValueError`` unless those are all plain rows of that table.
    """
    start, stop = -1, len(text)
    for _ in range(_END_LINES):
        start = text.index(b"\n", start + 1, stop)
        stop = text.rindex(b"\n", start + 1, stop)
    length = text.count(b"\n", start, stop)
    rows, separator = _split_rows((text[:start] + text[stop:]).decode().split("\n"), request)
    rows = [(n if n <= _END_LINES else n + length, cells) for n, cells in rows]
    table = find_table(rows, separator, request)
    ends, lines = table.cells, np.arange(length) + _END_LINES + 1
    if lines[0] - 1 not in ends.index or lines[-1] + 1 not in ends.index:
        raise ValueError("The table does not reach across the middle.")
    width = len(dict(rows)[_END_LINES])
    check_shape(0, length * width, request.source)
    columns = _split_with_arrow(memoryview(text)[start + 1 : stop], separator, width)
    # Arrow knows no comments, and opens no quotes after a space. A title or a header among the
    # rows would have words in every column.
    marks = [mark for mark in '#%"' if mark.encode() in text]
    if (
        len(columns) != length
        or table.places[-1] >= width
        or any(columns[n].str.startswith(mark).any() for n in columns for mark in marks)
        or not any(_has_no_words(columns[n]) for n in columns)
        or any((columns[n] != "").any() for n in columns if n not in table.places)
    ):
        raise ValueError("The middle has more than rows of data.")
    middle = columns[table.places].set_axis(ends.columns, axis="columns").set_axis(lines)
    cells = pd.concat([ends.loc[:_END_LINES], middle, ends.loc[lines[-1] :]])
    for name in cells:  # in one piece, since Arrow would join the pieces for every sample
        cells[name] = pd.array(as_arrow(cells[name]).combine_chunks(), TEXT)
    return replace(table, cells=cells)


def _split_with_arrow(text: bytes | memoryview, separator: str, width: int) -> pd.DataFrame:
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
    columns = (pd.array(pa.chunked_array(x), TEXT) for x in zip(*stripped, strict=True))
    return pd.DataFrame(dict(enumerate(columns)))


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
    check_shape(0, sum(line.count(separator) + 1 for line in lines), request.source)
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
    others = [line for line in body if is_word(line) or is_date(line)]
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
    top = first_data_line(lines)
    if _RANGE_OF_YEARS.match("\n".join(lines[top : top + 2])):
        lines[top] = ""
    aligned = aligned_cells(lines, top, request)
    spaced = [_single_spaced(line) for line in lines]
    spaced[:top] = map(_uncommented, spaced[:top])
    return [(line, aligned.get(line, cells)) for line, cells in _rows(spaced, " ", request)]


def _uncommented(line: str) -> str:
    """The words of a comment that may be names: not a row of data, nor "since 1950"."""
    mark, _, rest = line.partition(" ")
    words = rest.split(" ")
    has_value = is_value(words[0]) or (len(words) < 4 and is_value(words[-1]))
    return rest if rest and re.fullmatch(r"[#%]+", mark) and not has_value else line
