"""From a column of cells to numbers, with their decimal marks, signs, multiples and units."""

import re
from contextlib import suppress
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from bayeslm.data.display import join_names, plural
from bayeslm.reading.cells import FORMATTED_NUMBER, PLAIN_NUMBER, StoredNumber, cell_text, normalise
from bayeslm.reading.codes import USUAL_CODES, declared_numbers, numbers_among, replace_codes
from bayeslm.reading.request import Request, option, quote
from bayeslm.reading.table import Table, as_arrow, as_text, bad_cell_error, matches, sample_of

_Parts = dict[str, str]  # of a formatted number
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is a thousand and more, or one and a bit
_NUMBER_FORMATS = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[{group} ']\d{{2,3}})*[{group} ']\d{{3}})(?:[{mark}]\d*)?"
        r"(?:[eEdD][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_POWERS_OF_TEN = {"k": 3, "thousand": 3, "m": 6, "mrd": 9, "b": 9, "t": 12}  # or by first letter
# Provisional, estimated, imputed, confidential and the like.
_STATUS_FLAGS = re.compile(r"\W.*|[bcdefinprsuvz]{1,4}([@|][A-Z])?|[EPR]")


def parse_values(table: Table, column: str, dates: list[str], request: Request) -> np.ndarray:
    """Floats, with NaN for what is missing."""
    cells = table.cells[column]
    if cells.dtype.kind in "iuf":
        values = cells.to_numpy(float, copy=True)
    else:
        values = _parse_text(as_text(cells), table, dates, request)
    replace_codes(values, cells, table, request)
    return values


def _parse_text(cells: pd.Series, table: Table, dates: list[str], request: Request) -> np.ndarray:
    """NaN for what is no number. Plain ones are converted all at once, and no digit is lost."""
    stored = np.zeros(len(cells), bool)
    if cells.dtype == object:
        stored[:] = [type(cell) is StoredNumber for cell in cells.tolist()]
    written = cells[~stored] if stored.any() else cells
    mark = request.decimal or _decimal_mark(written, table, dates, request)
    pointed = as_arrow(cells if mark == "." else cells.str.replace(",", "."))
    if mark == "." or not cells.str.contains(".", regex=False).any():
        with suppress(ValueError):  # unless every cell is plain or empty
            return np.array(pc.if_else(pc.equal(pointed, ""), None, pointed).cast("float64"))
    plain = stored | matches(PLAIN_NUMBER.pattern.replace(r"\.", f"[{mark}]"), cells)
    values = np.full(len(cells), np.nan)
    values[plain] = pc.filter(pointed, plain).cast("float64")
    codes = request.na_values + request.zero_values
    formatted = {
        text: match.groupdict("")
        for text in cells[~plain].unique()
        if (match := FORMATTED_NUMBER.fullmatch(normalise(text))) and match[0] not in codes
    }
    scaled = _letters_multiply(formatted, cells, request)
    _check_units(formatted, scaled, values[plain], cells, request)
    numbers = {text: _number(parts, mark, scaled) for text, parts in formatted.items()}
    if bad := [text for text, number in numbers.items() if number is None]:
        cause = f"not a number with the decimal mark {mark!r}, see {option('decimal')}"
        raise bad_cell_error(cells[cells == bad[0]], cause, request)
    values[~plain] = cells[~plain].map(numbers)
    return values


def _number(parts: _Parts, mark: str, scaled: bool) -> float | None:
    """The value of a number such as ($1,234.5k), or None if its marks or signs do not fit."""
    # A minus on either side, or accountants' brackets, but only one of these.
    signs = re.sub(r"[^-()]", "", parts["before"] + parts["after"])
    if signs not in ("", "-", "()") or not _NUMBER_FORMATS[mark].fullmatch(parts["digits"]):
        return None
    digits = re.sub("[ ',]" if mark == "." else "[ '.]", "", parts["digits"])
    number = float(digits.replace(",", ".").lower().replace("d", "e"))
    if scaled and (scale := parts["scale"].strip().lower()):
        power = _POWERS_OF_TEN.get(scale) or _POWERS_OF_TEN[scale[0]]
        number = float(Decimal(repr(number)).scaleb(power))
    return -number if signs else number


def _currency(parts: _Parts) -> str:
    return parts["currency"] or parts["unit"].strip("%")


def _letters_multiply(formatted: dict[str, _Parts], cells: pd.Series, request: Request) -> bool:
    """Alone and without a currency, m may be metres, K kelvins and T tonnes."""
    scales = {parts["scale"].strip() for parts in formatted.values()} - {""}
    is_unit = len(scales) == 1 and scales <= set("KmMbBT")
    if not scales or (is_unit and not any(map(_currency, formatted.values()))):
        return False
    marked = cells[cells.isin([text for text, parts in formatted.items() if parts["scale"]])]
    if 2 * marked.size < cells.size and marked.str.contains(r"\d [A-Za-z]\b").all():
        raise bad_cell_error(marked, "an amount whose letter may be a flag or a multiple", request)
    names = join_names(sorted(scales))
    request.notice(f"Multiplied out {names} in {plural(marked.size, 'value')}.")
    return True


def _check_units(
    formatted: dict[str, _Parts],
    scaled: bool,
    plain: np.ndarray,
    cells: pd.Series,
    request: Request,
) -> None:
    """Refuse numbers in different units. A note that not all have is a flag, or else a unit."""
    notes = {text: parts["note"].strip() for text, parts in formatted.items()}
    flags = set(filter(_STATUS_FLAGS.fullmatch, notes.values()))
    if flags and (plain.size or len(set(notes.values())) > 1):
        count = int(cells.isin([text for text in notes if notes[text] in flags]).sum())
        request.notice(f"Kept {plural(count, 'value')} marked {join_names(sorted(flags))}.")
    units = {}
    for text, parts in formatted.items():
        percent, letter = "%" if parts["unit"] == "%" else "", "" if scaled else parts["scale"]
        units[text] = percent + letter + ("" if notes[text] in flags else notes[text])
    # Zero is zero in any unit, and a code for a missing value has none.
    bare = not np.isin(plain, [0, *USUAL_CODES, *numbers_among(request.na_values)]).all()
    mixed = bare or len(set(units.values())) > 1
    odd = [text for text, unit in units.items() if mixed and unit]
    priced = {text: _currency(parts) for text, parts in formatted.items() if _currency(parts)}
    odd += [text for text in priced if priced[text] != next(iter(priced.values()))]
    if odd:
        raise bad_cell_error(cells[cells == odd[0]], "a number in a unit that others lack", request)


def _implied_marks(texts: list[str]) -> list[str]:
    """For each number that can have only one decimal mark, that mark."""
    marks = []
    for text in texts:
        match = type(text) is not StoredNumber and FORMATTED_NUMBER.fullmatch(normalise(text))
        if match and not _AMBIGUOUS.fullmatch(digits := match["digits"]):
            fitting = [mark for mark, form in _NUMBER_FORMATS.items() if form.fullmatch(digits)]
            marks += fitting if len(fitting) == 1 else []
    return marks


def _decimal_mark(cells: pd.Series, table: Table, dates: list[str], request: Request) -> str:
    """The mark that the column shows, or else the one that the rest of the file shows."""
    cells = cells[~cells.isin(request.na_values)] if request.na_values else cells
    shown = _implied_marks(sample_of(cells))
    if shown := shown or _implied_marks(cells[matches(".*[.,].*", cells)].unique().tolist()):
        return max(".,", key=shown.count)
    ambiguous = cells[matches(rf"\D*{_AMBIGUOUS.pattern}\D*", cells)]
    has_commas = matches(".*,.*", ambiguous).any()
    if ambiguous.empty or (table.separator == "," and not has_commas):
        return "."
    others = table.cells.columns.difference(dates)
    elsewhere = {mark for name in others for mark in _implied_marks(sample_of(table.cells[name]))}
    # No code for a missing value is -999 thousand.
    codes = declared_numbers(table.comments) + ambiguous.tolist()
    elsewhere = elsewhere or {code[-4] for code in codes if re.fullmatch(r"-99+[.,]000", code)}
    if len(elsewhere) == 1:
        return elsewhere.pop()
    # Where points separate thousands, columns have semicolons, dates have dots, and numbers below
    # a thousand have no mark.
    dotted_dates = any("." in cell_text(table.cells[name].iloc[0]) for name in dates)
    if has_commas or table.separator == ";" or dotted_dates or matches(r"\D*\d+\D*", cells).any():
        cause = "no other number shows whether its mark sets off decimals or thousands"
        advice = f"Name the decimal mark with {option('decimal', '.', ',')}."
        raise bad_cell_error(ambiguous, cause, request, advice)
    request.notice(
        f"Read the point in numbers such as {quote(ambiguous.iloc[0])} as a decimal point. If it "
        f"separates thousands, use {option('decimal', ',')}."
    )
    return "."
