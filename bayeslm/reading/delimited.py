"""From text to rows of cells."""

import csv
import re
from itertools import pairwise

from bayeslm.reading.cells import Row, is_comment, is_missing, is_number, subsample
from bayeslm.reading.date_formats import is_date, is_value
from bayeslm.reading.fixed_width import aligned_cells, first_data_line
from bayeslm.reading.request import Request
from bayeslm.reading.sources import check_shape

_MAX_CELL_LINES = 20  # lines; more means a quote that never closes
_ONE_COLUMN = "\x1f"  # a separator that no file has


def split_rows(text: str, request: Request) -> tuple[list[Row], str]:
    """The rows that are not empty, and the separator."""
    check_shape(text.count("\n"), 0, request.source)
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=([^"\w])"?\W*', lines[0], re.I):
        separator, lines[0] = declared[1], ""
    else:
        separator = _separator(lines, request)
    if '"' in text:  # a quote in a comment opens no cell
        lines = [
            line.replace('"', "'") if line.startswith("# ") and line.count('"') % 2 else line
            for line in lines
        ]
    if separator == " ":
        return _spaced_rows(lines, request), separator
    check_shape(0, sum(line.count(separator) + 1 for line in lines), request.source)
    return _rows(lines, separator, request), separator


def _spaced_rows(lines: list[str], request: Request) -> list[Row]:
    """A comment above the data may name the columns. One among them stays a comment."""
    top = first_data_line(lines)
    aligned = aligned_cells(lines, top, request)
    spaced = [_single_spaced(line) for line in lines]
    spaced[:top] = map(_uncommented, spaced[:top])
    check_shape(0, sum(line.count(" ") + 1 for line in spaced), request.source)
    rows = [(line, aligned.get(line, cells)) for line, cells in _rows(spaced, " ", request)]
    return [row for row in rows if row[1]]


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


def _rows(lines: list[str], separator: str, request: Request) -> list[Row]:
    # The added line lies inside a cell only if a quote is still open at the end.
    ended = (line + "\n" for line in [*lines, ""])
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            if reader.line_num > line and reader.line_num > min(line + _MAX_CELL_LINES, len(lines)):
                raise csv.Error
            cells = [cell.strip() for cell in cells]
            if any(cells):
                rows.append((line, cells))
            line = reader.line_num + 1
    except csv.Error:
        raise ValueError(
            f"Line {line} of {request.source} has a quote that does not close, or an endless "
            "cell. Correct the line."
        ) from None
    return rows


def _single_spaced(line: str) -> str:
    return re.sub(r"[ \t]+", " ", line).strip(" ")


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
