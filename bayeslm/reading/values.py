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
_STATUS_FLAGS = re.compile(r"\W.*|[bcdefnprsuz]{1,3}|[EPR]")  # provisional, estimated and the like
_MISSING_CODES = (-9999.99, -9999.9, -9999, -999.99, -999.9, -999, -99.99, -99.9, -99, -9.99)


def parse_values(table: Table, column: str, dates: list[str], request: Request) -> np.ndarray:
    """Floats, with NaN for what is missing. Python's conversion is exact to the last digit."""
    cells = table.cells[column]
    texts = cells.tolist()
    values = np.full(len(texts), np.nan)
    points_are_decimal = table.separator == "," and request.decimal != ","
    points_are_decimal &= not any("," in text for text in texts)
    written = {}
    for position, text in enumerate(texts):
        if (points_are_decimal or type(text) is StoredNumber) and PLAIN_NUMBER.fullmatch(text):
            values[position] = float(text)
        elif match := FORMATTED_NUMBER.fullmatch(normalise(text)):
            written[position] = match
        elif not is_missing(text):
            _refuse(cells, position, request)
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
    return _mask_missing_code(values, table, request)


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


def _mask_missing_code(values: np.ndarray, table: Table, request: Request) -> np.ndarray:
    """Climate records write a number such as -999 where they have none."""
    comments = " ".join(table.comments)
    declared = re.findall(r"missing\D{0,30}?(-?\d+\.?\d*)", comments, re.IGNORECASE)
    codes = [code for code in map(float, declared) if code in values and "99" in f"{code:g}"]
    lowest = np.nanmin(values, initial=0)
    rest = values[values > lowest]
    if not codes and lowest in _MISSING_CODES and rest.size > 2:
        if rest.min() - lowest < min(np.ptp(rest), abs(lowest) / 2):
            return values
        if not table.was_wide and lowest not in map(float, re.findall(r"-9+\.?9*", comments)):
            request.warn(
                f"{request.source} has {plural(int((values == lowest).sum()), 'value')} of "
                f"{lowest:g}, far below the rest. If that stands for a missing value, write NA."
            )
            return values
        codes = [lowest]
    if codes:
        request.notice(f"Took {join_names(f'{code:g}' for code in codes)} for a missing value.")
    return np.where(np.isin(values, codes), np.nan, values)


def _refuse(
    cells: pd.Series, position: int, request: Request, cause: str = "not a finite number"
) -> NoReturn:
    raise ValueError(
        f"Line {cells.index[position]} of {request.source} has {quote(cells.iloc[position])} in "
        f"column {cells.name!r}: {cause}. Correct it, or empty the cell."
    )
