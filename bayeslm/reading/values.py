"""From a column of cells to numbers."""

import re
from functools import cache
from typing import NoReturn

import numpy as np
import pandas as pd

from bayeslm.data.display import join_names, plural
from bayeslm.reading.cells import (
    FORMATTED_NUMBER,
    PLAIN_NUMBER,
    StoredNumber,
    is_missing,
    normalise,
    subsample,
)
from bayeslm.reading.missing_codes import (
    check_letter_codes,
    declared_numbers,
    mask_numeric_codes,
    read_dashes,
)
from bayeslm.reading.request import Request, option, quote
from bayeslm.reading.table import Table

_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is a thousand and more, or one and a bit
_NUMBER_FORMATS = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[{group} ']\d{{2,3}})*[{group} ']\d{{3}})(?:[{mark}]\d*)?"
        r"(?:[eEdD][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
# Provisional, estimated, imputed, confidential and the like.
_STATUS_FLAGS = re.compile(r"\W.*|[bcdefinprsuvz]{1,4}([@|][A-Z])?|[EPR]")


def parse_values(table: Table, column: str, dates: list[str], request: Request) -> np.ndarray:
    """Floats, with NaN for what is missing. Python's conversion is exact to the last digit."""
    cells = table.cells[column]
    texts = cells.tolist()
    values = np.full(len(texts), np.nan)
    points_are_decimal = table.separator == "," and request.decimal != ","
    points_are_decimal &= not any("," in text for text in texts)
    given = dict.fromkeys(request.na_values or (), np.nan) | dict.fromkeys(request.zero_values, 0)
    written, words = {}, []
    for position, text in enumerate(texts):
        if given and normalise(text) in given:
            values[position] = given[normalise(text)]
        elif (points_are_decimal or type(text) is StoredNumber) and PLAIN_NUMBER.fullmatch(text):
            values[position] = float(text)
        elif match := FORMATTED_NUMBER.fullmatch(normalise(text)):
            written[position] = match
        elif not is_missing(text):
            words.append(position)
    if words and (position := check_letter_codes(cells, words, table, request)) >= 0:
        advice = f". If it stands for a missing value, name it with {option('na_values')}"
        _refuse(cells, position, request, "not a finite number", advice)
    if written:
        mark = request.decimal or _decimal_mark(written, table, cells, dates, request)
        _check_notes(written, int(np.isfinite(values).sum()), cells, request)
        well_formed = _NUMBER_FORMATS[mark].fullmatch
        as_python = str.maketrans(f"{mark}dD", ".ee", " '" + ("," if mark == "." else "."))
        for position, match in written.items():
            before, digits, after, _ = match.groups()
            if not well_formed(digits):
                cause = f"not a number with the decimal mark {mark!r}, see {option('decimal')}"
                _refuse(cells, position, request, cause)
            if (sign := _sign(before + after)) is None:
                _refuse(cells, position, request)
            values[position] = sign * float(digits.translate(as_python))
    if np.isinf(values).any():
        _refuse(cells, int(np.argmax(np.isinf(values))), request)
    return read_dashes(mask_numeric_codes(values, table, request), cells, table, request)


@cache
def _sign(marks: str) -> int | None:
    """A minus on either side, or accountants' brackets, but only one of these."""
    negations = marks.count("-") + marks.count("(")
    return None if negations > 1 or marks.count("(") != marks.count(")") else 1 - 2 * negations


def _implied_marks(digits: str) -> list[str]:
    """The decimal mark that a number can only have, if it shows one."""
    if digits.isdigit() or _AMBIGUOUS.fullmatch(digits):
        return []
    fitting = [mark for mark, form in _NUMBER_FORMATS.items() if form.fullmatch(digits)]
    return fitting if len(fitting) == 1 else []


def _decimal_mark(
    written: dict[int, re.Match], table: Table, cells: pd.Series, dates: list[str], request: Request
) -> str:
    numbers = [match["digits"] for match in written.values()]
    shown = [mark for digits in subsample(numbers, 2000) for mark in _implied_marks(digits)]
    shown = shown or [mark for digits in numbers for mark in _implied_marks(digits)]
    if shown:
        return max(".,", key=shown.count)
    ambiguous = [n for n, match in written.items() if _AMBIGUOUS.fullmatch(match["digits"])]
    if not ambiguous:
        return "."
    elsewhere = {
        mark
        for name in table.cells.columns.difference(dates)
        for cell in subsample(table.cells[name].tolist())
        if type(cell) is not StoredNumber and (match := FORMATTED_NUMBER.fullmatch(normalise(cell)))
        for mark in _implied_marks(match["digits"])
    }
    # No code for a missing value is -999 thousand.
    codes = declared_numbers(table.comments) + [match[0] for match in written.values()]
    elsewhere = elsewhere or {code[-4] for code in codes if re.fullmatch(r"-99+[.,]000", code)}
    if len(elsewhere) == 1:
        return elsewhere.pop()
    example = quote(cells.iloc[ambiguous[0]])
    # Where commas are decimal marks, columns have semicolons and dates have dots.
    continental = table.separator == ";" or (
        table.separator != ","
        and (any(map(str.isdigit, numbers)) or any("." in table.cells[n].iloc[0] for n in dates))
    )
    if not continental and not any("," in digits for digits in numbers):
        if table.separator != ",":
            request.notice(
                f"Read the point in numbers such as {example} as a decimal point. If it "
                f"separates thousands, use {option('decimal', ',')}."
            )
        return "."
    raise ValueError(
        f"Line {cells.index[ambiguous[0]]} of {request.source} has {example}, and no other number "
        "shows whether its mark sets off decimals or thousands. Name the decimal mark with "
        f"{option('decimal', '.', ',')}."
    )


def _check_notes(
    written: dict[int, re.Match], n_plain: int, cells: pd.Series, request: Request
) -> None:
    """Letters after a number must be a status flag, or a unit that all the numbers share."""
    notes = {n: match["note"].strip() for n, match in written.items() if match["note"]}
    if len(set(notes.values())) == 1 and len(notes) == len(written) + n_plain:
        return
    for position, note in notes.items():
        if not _STATUS_FLAGS.fullmatch(note):
            _refuse(cells, position, request, "a number in a unit that others lack")
    if notes:
        request.notice(
            f"Kept {plural(len(notes), 'value')} marked {join_names(sorted(set(notes.values())))}."
        )
    percent = {position: "%" in match["after"] for position, match in written.items()}
    if any(percent.values()) and any(type(cell) is StoredNumber for cell in cells):
        # A spreadsheet stores 5% as 0.05.
        position = next(position for position, marked in percent.items() if marked)
        _refuse(cells, position, request, "a percentage typed as text among stored numbers")


def _refuse(
    cells: pd.Series,
    position: int,
    request: Request,
    cause: str = "not a finite number",
    advice: str = "",
) -> NoReturn:
    raise ValueError(
        f"Line {cells.index[position]} of {request.source} has {quote(cells.iloc[position])} in "
        f"column {cells.name!r}: {cause}. Correct it, or empty the cell{advice}."
    )
