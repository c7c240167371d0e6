"""From a column of cells to numbers, and the codes that stand in place of a value."""

import re
from collections import Counter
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
# Provisional, estimated, imputed, confidential and the like.
_STATUS_FLAGS = re.compile(r"\W.*|[bcdefinprsuvz]{1,4}([@|][A-Z])?|[EPR]")
_NINES = [float("9" * whole + "." + "9" * part) for whole in range(1, 10) for part in range(5)]
_CODES = [-1, -32768, -32767, 32767, *(-x for x in _NINES), *(x for x in _NINES if x >= 99)]
_HUGE_CODES = [sign * 10.0**power for sign in (-1, 1) for power in (20, 30, 34, 35, 36, 37)]
_MISSING_WORDS = r"missing|no ?data|fill ?_?value|not available|fehlwert|fehlend|manquant"
_ZERO_WORDS = r"\bzero|\bnil\b|genau null|nichts vorhanden|néant"
_NUMBER = r"(?<![\w.])-?\d+(?:[.,]\d+)?"
_WORD = re.compile(r"(?![-+]?inf(inity)?$)[(\[]?[^\W\d_][^\d]{0,29}", re.IGNORECASE)
_FEW_VALUES = 5  # distinct ones; among fewer, no value stands out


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


def declared_numbers(comments: list[str]) -> list[str]:
    """The codes that the titles and footnotes call missing, as they are written."""
    text = normalise("\n".join(comments))
    found = re.findall(rf"(?:{_MISSING_WORDS})\D{{0,30}}?({_NUMBER})", text, re.IGNORECASE)
    found += re.findall(
        rf"({_NUMBER})[ =:]+(?:[a-z]+ ){{0,3}}(?:{_MISSING_WORDS})", text, re.IGNORECASE
    )
    for line in text.split("\n"):
        if re.search(_MISSING_WORDS, line, re.IGNORECASE):
            found += [number for number in re.findall(_NUMBER, line) if number.startswith("-")]
    return found


def mask_numeric_codes(values: np.ndarray, table: Table, request: Request) -> np.ndarray:
    """NaN for the codes that the caller or the file names, and for those beyond doubt."""
    given = [text.replace(",", ".") for text in request.na_values or ()]
    values = _without(values, [float(text) for text in given if PLAIN_NUMBER.fullmatch(text)])
    if request.na_values == [] or "none" in map(str.lower, given):
        return values
    if declared := _declared_codes(values, table.comments):
        request.notice(f"Took {join_names(f'{x:.12g}' for x in declared)} for a missing value.")
        values = _without(values, declared)
    seen = values[~np.isnan(values)]
    suspects = _suspects(seen)
    rest = seen[~np.isin(seen, suspects)]
    mentioned = set(map(float, re.findall(r"-9+\.?9*", " ".join(table.comments))))
    for code in suspects if rest.size > 2 else ():
        count, expected = int((seen == code).sum()), table.was_wide or code in mentioned
        cause, sure = _evidence(code, count, rest, expected)
        if sure:
            values = _without(values, [code])
        if sure and expected:
            request.notice(f"Took {code:.12g} for a missing value.")
        elif cause:
            outcome = "It was taken as one. To keep it" if sure else "It was kept. To drop it"
            request.warn(
                f"{request.source} has {plural(count, 'value')} of {code:.12g}, {cause}, so "
                f"{code:.12g} may stand for a missing value. {outcome}, use "
                f"{option('na_values', 'none' if sure else f'{code:.12g}')}."
            )
    return values


def _without(values: np.ndarray, codes: list[float]) -> np.ndarray:
    return np.where(np.isin(values, codes), np.nan, values)


def _declared_codes(values: np.ndarray, comments: list[str]) -> list[float]:
    """A small code such as -1 may be meant for another column, which has no negative values."""
    named = {float(text.replace(",", ".")) for text in declared_numbers(comments)}
    named = {code for code in named if code in values}
    rest = values[~np.isin(values, list(named)) & ~np.isnan(values)]
    floor = rest.min(initial=0)
    return sorted(
        code
        for code in named
        if (code in _CODES and abs(code) > 9) or (code < 0 and (floor == 0 or code < 3 * floor))
    )


def _suspects(seen: np.ndarray) -> list[float]:
    """The usual codes, and a lowest value that repeats far below all others."""
    distinct, counts = np.unique(seen, return_counts=True)
    # Single precision blurs the last digits of a code.
    usual = np.isin(distinct.clip(-1e38, 1e38).astype("f4"), np.array(_CODES + _HUGE_CODES, "f4"))
    if distinct.size > _FEW_VALUES and counts[0] > 1 and distinct[0] <= 0:
        usual[0] |= distinct[1] / 10 - distinct[0] / 10 > distinct[-1] - distinct[1]
    return distinct[usual].tolist()


def _evidence(code: float, count: int, rest: np.ndarray, expected: bool) -> tuple[str, bool]:
    """Why a value looks like a code, if it does, and whether that is beyond doubt."""
    low, high = float(rest.min()), float(rest.max())
    spread, repeats = high - low, count > 1
    distinct, counts = np.unique(rest, return_counts=True)
    varied, enough = distinct.size >= _FEW_VALUES, repeats or rest.size >= 10
    if code > 0:
        far = code - high > spread and (varied or code - high > 50 * spread > 0)
        return ("far above the rest" if far else "", far and enough and code - high > 10 * spread)
    if code in (-1, -9) and low >= 0 and varied:
        apart = low >= 5 or bool((rest % 1).any())
        return "in a series that is otherwise not negative", apart and repeats
    if code in (-1, -9):
        return "far below the rest" if varied and low - code > spread else "", False
    if low - code >= min(spread, -code / 2) and code < low:
        sure = expected or (enough and (low - code > 3 * spread or low >= 0))
        return "far below the rest", sure and code < 0
    common = repeats and varied and (code < low or count > 2 * counts.max())
    return "which repeats" if common else "", False


def check_letter_codes(cells: pd.Series, words: list[int], table: Table, request: Request) -> int:
    """The position of the first word that is no code for a missing value, or else -1.

    A code is explained in the notes, or repeats, or is as short as "M" or "Eqp". Without other
    columns, a word may as well be the title of another series.
    """
    texts = cells.iloc[words].tolist()
    counts, notes = Counter(texts), set(re.findall(r"\w+", " ".join(table.comments)))
    usable = table.cells.shape[1] > 1 and len(counts) <= 10 and len(cells) - len(words) >= 3
    for position, text in zip(words, texts, strict=True):
        short = len(text) <= 3 and text[0].isupper()
        known = counts[text] > 1 or short or (text in notes and len(text) <= 5)
        if not (usable and known and _WORD.fullmatch(text)):
            return position
    found = join_names(f"{text!r} ({count:,})" for text, count in counts.items())
    if notes.issuperset(counts) and "T" not in counts:  # a trace of rain is no missing value
        request.notice(f"Took the codes {found} for missing values.")
    else:
        request.warn(
            f"Column {cells.name!r} has codes in place of numbers, which were taken for missing "
            f"values: {found}. If one stands for zero, name it with {option('zero_values')}."
        )
    return -1


def read_dashes(values: np.ndarray, cells: pd.Series, table: Table, request: Request) -> np.ndarray:
    """Statistical offices and accountants write a dash for zero, and others for no value."""
    absent = np.flatnonzero(np.isnan(values))
    marks = np.array([normalise(cell) for cell in cells.iloc[absent]], object)
    dashes, seen = absent[marks == "-"], np.delete(values, absent)
    legend = "\n".join(normalise(line) for line in table.comments)

    def explained(meaning: str) -> bool:
        dash = r"(?:(?:^|[,;(] ?|: )-(?= )|['\"(]-['\")]|\bdash|-(?= ?=))"
        return bool(re.search(rf"{dash}[^\n;,.]{{0,40}}?(?:{meaning})", legend, re.I | re.M))

    if not dashes.size or not seen.size or "-" in (request.na_values or ()):
        return values
    what = f'Column {cells.name!r} has "-" in {plural(dashes.size, "cell")}'
    has_zero, other_mark = 0 in seen, any(is_missing(x) and x not in ("", "-") for x in marks)
    if explained(_ZERO_WORDS):
        request.notice(f"{what}, which the file explains as zero.")
    elif explained(_MISSING_WORDS) or not _zero_is_likely(seen) or (has_zero and not other_mark):
        return values
    elif not has_zero and other_mark and _skips_zero(seen):
        request.warn(
            f'{what}. "-" may mean zero rather than a missing value, and was read as 0, as the '
            f"column has no 0 and marks missing values otherwise. To drop those cells, use "
            f"{option('na_values', '-')}."
        )
    else:
        request.warn(
            f'{what}, which were taken as missing. "-" may mean zero rather than a missing '
            f"value. If so, use {option('zero_values', '-')}."
        )
        return values
    values[dashes] = 0
    return values


def _zero_is_likely(seen: np.ndarray) -> bool:
    low, high = float(seen.min()), float(seen.max())
    return max(low, -high) <= (high - low) / 2


def _skips_zero(seen: np.ndarray) -> bool:
    """Whether the values next to zero are so common that zero should occur too."""
    sizes = np.unique(np.abs(seen))
    step = np.diff(sizes).min(initial=np.inf)
    return bool(sizes.size > 1 and sizes[0] < 1.5 * step and (np.abs(seen) == sizes[0]).sum() > 2)
