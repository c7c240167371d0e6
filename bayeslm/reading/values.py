"""From a column of cells to numbers, and the codes that stand in place of a value."""

import re
from contextlib import suppress
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from bayeslm.data.display import join_names, plural
from bayeslm.reading.cells import (
    FORMATTED_NUMBER,
    PLAIN_NUMBER,
    StoredNumber,
    cell_text,
    is_missing,
    normalise,
)
from bayeslm.reading.request import Request, option, quote
from bayeslm.reading.table import (
    Table,
    as_arrow,
    as_text,
    bad_cell_error,
    matches,
    sample_of,
    share,
)

MISSING_WORDS = (
    r"missing|no[ _]?(?:data|value|answer|response|obs)|fill ?_?value|unavailable|unknown|refused"
    r"|n[o']t (?:available|applicable|measured|observed|recorded|reported|know)|suppressed|withheld"
    r"|confidential|malfunction|ice affected|fehlwert|fehlend|manquant"
)
_ZERO_WORDS = r"\bzero|\bnil\b|genau null|nichts vorhanden|néant"
_DASH = r"(?:^|[,;(] ?|: )-(?= )|['\"(]-['\")]|\bdash|-(?= ?=)"  # as a footnote mentions it
_NUMBER = r"(?<![\w.])-?\d+(?:[.,]\d+)?"
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is a thousand and more, or one and a bit
_NUMBER_FORMATS = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[{group} ']\d{{2,3}})*[{group} ']\d{{3}})(?:[{mark}]\d*)?"
        r"(?:[eEdD][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_POWERS_OF_TEN = {
    word: power
    for power, words in {
        3: "k thousand",
        6: "m mn mln mio million",
        9: "b bn mrd billion",
        12: "t tn trillion",
    }.items()
    for word in words.split()
}
# Provisional, estimated, imputed, confidential and the like.
_STATUS_FLAGS = re.compile(r"\W.*|[bcdefinprsuvz]{1,4}([@|][A-Z])?|[EPR]")
_NINES = [float("9" * whole + "." + "9" * part) for whole in range(1, 10) for part in range(5)]
_CODES = [-1, -32768, -32767, 32767, *(-x for x in _NINES), *(x for x in _NINES if x >= 99)]
_HUGE_CODES = [sign * 10.0**power for sign in (-1, 1) for power in (20, 30, 34, 35, 36, 37)]
_FAR_BELOW = "far below the rest"
_FEW_VALUES = 5  # distinct ones; among fewer, no value stands out


def parse_values(table: Table, column: str, dates: list[str], request: Request) -> np.ndarray:
    """Floats, with NaN for what is missing."""
    cells = table.cells[column]
    if cells.dtype.kind in "iuf":
        values = cells.to_numpy(float, copy=True)
    else:
        values = _parse_text(as_text(cells), table, dates, request)
    values[np.isin(values, _numbers_among(request.na_values))] = np.nan
    values[np.isin(values, _numbers_among(request.zero_values))] = 0
    if np.isinf(values).any():
        advice = f"Correct it, or name it as a missing value with {option('na_values')}."
        raise bad_cell_error(cells[np.isinf(values)], "not a finite number", request, advice)
    if "none" not in map(str.lower, request.na_values):
        values[np.isin(values, _declared_codes(values, table.comments, request))] = np.nan
        values[np.isin(values, _undeclared_codes(values, column, table, request))] = np.nan
    _fill_zeros(values, cells, table, request)
    return values


def _parse_text(cells: pd.Series, table: Table, dates: list[str], request: Request) -> np.ndarray:
    """Plain numbers are converted all at once, and each other text once. No digit is lost."""
    stored = np.zeros(len(cells), bool)
    if cells.dtype == object:
        stored[:] = [type(cell) is StoredNumber for cell in cells.tolist()]
    written = cells[~stored] if stored.any() else cells
    mark = request.decimal or _decimal_mark(written, table, dates, request)
    given = dict.fromkeys(request.na_values, np.nan) | dict.fromkeys(request.zero_values, 0.0)
    pattern = PLAIN_NUMBER.pattern.replace(r"\.", f"[{mark}]")
    pointed = as_arrow(cells if mark == "." else cells.str.replace(",", "."))
    if not given and share(pattern, cells) == 1 and (mark == "." or not _has_mark(".", cells)):
        with suppress(ValueError):  # the sample may have missed a cell of another kind
            numbers = pc.if_else(pc.equal(pointed, ""), None, pointed).cast("float64")
            return np.asarray(numbers).copy()
    plain = stored | matches(pattern, cells)
    values = np.full(len(cells), np.nan)
    values[plain] = pc.filter(pointed, plain).cast("float64")
    meanings, formatted, words = {}, {}, []
    for text in cells[~plain].unique():
        if normalise(text) in given:
            meanings[text] = given[normalise(text)]
        elif match := FORMATTED_NUMBER.fullmatch(normalise(text)):
            formatted[text] = match
        elif not is_missing(text):
            words.append(text)
    if words:
        meanings |= _read_words(words, cells, table, request)
    if formatted:
        scaled = _check_units(formatted, values[plain], cells, request)
        for text, match in formatted.items():
            if (number := _formatted_number(match, mark, scaled)) is None:
                cause = f"not a number with the decimal mark {mark!r}, see {option('decimal')}"
                raise bad_cell_error(cells[cells == text], cause, request)
            meanings[text] = number
    values[~plain] = cells[~plain].map(meanings)
    return values


def _has_mark(mark: str, cells: pd.Series) -> bool:
    return bool(cells.str.contains(mark, regex=False).any())


def _formatted_number(match: re.Match, mark: str, scaled: bool) -> float | None:
    """The value of a number such as ($1,234.5k), or None if its marks or signs do not fit."""
    # A minus on either side, or accountants' brackets, but only one of these.
    signs = match["before"] + match["after"]
    negations = signs.count("-") + signs.count("(")
    if negations > 1 or signs.count("(") != signs.count(")"):
        return None
    if not _NUMBER_FORMATS[mark].fullmatch(match["digits"]):
        return None
    digits = re.sub("[ ',]" if mark == "." else "[ '.]", "", match["digits"])
    number = float(digits.replace(",", ".").lower().replace("d", "e"))
    if scaled and match["scale"]:
        number = float(Decimal(repr(number)).scaleb(_POWERS_OF_TEN[match["scale"].strip().lower()]))
    return -number if negations else number


def _check_units(
    formatted: dict[str, re.Match], plain: np.ndarray, cells: pd.Series, request: Request
) -> bool:
    """Refuse numbers in different units, and return whether letters such as k and M multiply."""
    scales = {match["scale"].strip() for match in formatted.values() if match["scale"]}
    currencies = {text: x["currency"] or x["unit"] for text, x in formatted.items()}
    currencies = {text: sign for text, sign in currencies.items() if sign and sign != "%"}
    # Alone, m may be metres, K kelvins and T tonnes.
    scaled = bool(currencies) or len(scales) > 1 or scales.isdisjoint("KmMbBT")
    if scaled and scales:
        marked = cells[cells.isin([text for text, x in formatted.items() if x["scale"]])]
        if 2 * marked.size < cells.size and marked.str.contains(r"\d [A-Za-z]\b").all():
            cause = "an amount whose letter may be a flag or a multiple"
            raise bad_cell_error(marked, cause, request)
        names = join_names(sorted(scales))
        request.notice(f"Multiplied out {names} in {plural(marked.size, 'value')}.")
    units = {}
    for text, match in formatted.items():
        percent = "%" if match["unit"] == "%" else ""
        units[text] = percent + ("" if scaled else match["scale"] or "")
    notes = {text: (match["note"] or "").strip() for text, match in formatted.items()}
    if plain.size or len(set(notes.values())) > 1:  # then a note is a flag, or else a unit
        flags = {note for note in notes.values() if _STATUS_FLAGS.fullmatch(note)}
        units = {text: units[text] + ("" if x in flags else x) for text, x in notes.items()}
        if flags:
            count = int(cells.isin([text for text in notes if notes[text] in flags]).sum())
            request.notice(f"Kept {plural(count, 'value')} marked {join_names(sorted(flags))}.")
    # Zero is zero in any unit, and a code for a missing value has none.
    bare = not np.isin(plain, [0, *_CODES, *_numbers_among(request.na_values)]).all()
    mixed = bare or len(set(units.values())) > 1
    odd = [text for text, unit in units.items() if unit and mixed]
    first_currency = next(iter(currencies.values()), None)
    if odd := odd or [text for text, sign in currencies.items() if sign != first_currency]:
        raise bad_cell_error(cells[cells == odd[0]], "a number in a unit that others lack", request)
    return scaled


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
    if shown := _implied_marks(sample_of(cells)):
        return max(".,", key=shown.count)
    has_commas = _has_mark(",", cells)
    if table.separator == "," and not has_commas:
        return "."
    if shown := _implied_marks(cells[matches(".*[.,].*", cells)].unique().tolist()):
        return max(".,", key=shown.count)
    ambiguous = cells[matches(rf"\D*{_AMBIGUOUS.pattern}\D*", cells)]
    if ambiguous.empty:
        return "."
    others = table.cells.columns.difference(dates)
    elsewhere = {mark for name in others for mark in _implied_marks(sample_of(table.cells[name]))}
    # No code for a missing value is -999 thousand.
    codes = _declared_numbers(table.comments) + ambiguous.tolist()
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


def _read_words(
    words: list[str], cells: pd.Series, table: Table, request: Request
) -> dict[str, float]:
    """NaN or 0 for each word, if it says which it stands for or the file's notes do."""
    meanings = {}
    for word in words[:100]:
        mention = rf"(?<!\w)(?-i:{re.escape(normalise(word))})(?!\w)"
        if re.fullmatch(_ZERO_WORDS, word, re.IGNORECASE):
            meanings[word] = 0.0
        elif re.fullmatch(rf"\D{{0,12}}(?:{MISSING_WORDS})\D{{0,12}}", word, re.IGNORECASE):
            meanings[word] = np.nan
        elif (meaning := _explained(mention, table.comments)) is not None:
            meanings[word] = meaning
    if unknown := [word for word in words if word not in meanings]:
        word, cause = unknown[0], "not a finite number, nor a code that the file explains"
        advice = (
            f"If it stands for a missing value, use {option('na_values', word[:60])}, and if for "
            f"zero, {option('zero_values', word[:60])}. Otherwise correct it."
        )
        if unknown[1:]:
            advice += f" The same goes for {join_names(map(quote, unknown[1:]), 5)}."
        raise bad_cell_error(cells[cells == word], cause, request, advice)
    for word, meaning in meanings.items():
        request.notice(f"Took {quote(word)} for {'zero' if meaning == 0 else 'a missing value'}.")
    return meanings


def _explained(mention: str, comments: list[str]) -> float | None:
    """0 or NaN for a code, if a note such as "M = missing" or "zero is written Z" says which."""
    notes = normalise("\n".join(comments))
    between = r"(?:(?!trace)[^\n;,.=:]){0,40}?"  # a trace of rain is neither
    for words, meaning in ((_ZERO_WORDS, 0.0), (MISSING_WORDS, np.nan)):
        code_first = rf"(?:{mention})[ '\")=:-]*{between}(?:{words})"
        code_last = rf"(?:{words}){between}[=: ]+['\"]?(?:{mention})['\"]? ?(?:$|[;,.])"
        if re.search(f"{code_first}|{code_last}", notes, re.IGNORECASE | re.MULTILINE):
            return meaning
    return None


def _numbers_among(codes: list[str]) -> list[float]:
    number = re.compile(rf"{PLAIN_NUMBER.pattern}|[-+]?inf", re.IGNORECASE)
    return [float(x) for code in codes if number.fullmatch(x := code.replace(",", "."))]


def _declared_numbers(comments: list[str]) -> list[str]:
    """The numbers that the titles and footnotes call missing, as they are written."""
    text = normalise("\n".join(comments)).lower()
    missing = r"missing|no ?data|fill ?_?value|not available|fehlwert|fehlend|manquant"
    found = re.findall(rf"(?:{missing})\D{{0,30}}?({_NUMBER})", text)
    found += re.findall(rf"({_NUMBER})[ =:]+(?:[a-z]+ ){{0,3}}(?:{missing})", text)
    for line in text.split("\n"):
        if re.search(missing, line):
            found += [number for number in re.findall(_NUMBER, line) if number.startswith("-")]
    return found


def _declared_codes(values: np.ndarray, comments: list[str], request: Request) -> list[float]:
    """Those that this column uses. A -1 may be meant for another, which has no negative values."""
    named = [code for code in set(_numbers_among(_declared_numbers(comments))) if code in values]
    floor = values[~np.isin(values, named) & ~np.isnan(values)].min(initial=0)
    codes = sorted(
        code
        for code in named
        if (code in _CODES and abs(code) > 9) or (code < 0 and (floor == 0 or code < 3 * floor))
    )
    if codes:
        request.notice(f"Took {join_names(f'{x:.12g}' for x in codes)} for a missing value.")
    return codes


def _undeclared_codes(values: np.ndarray, name: str, table: Table, request: Request) -> list[float]:
    """The usual codes that cannot be values of this column. One that could be is refused."""
    seen = values[~np.isnan(values)]
    # Sorting a long column is slow. Only a code such as -99 can be one amid the other values.
    low, high = seen.min(initial=np.inf), seen.max(initial=-np.inf)
    if (seen == low).sum() < 2 and not _are_usual_codes(np.r_[low, high, seen[seen < -9]]).any():
        return []
    distinct, counts = np.unique(seen, return_counts=True)
    usual = _are_usual_codes(distinct)
    suspect = usual.copy()
    if distinct.size > _FEW_VALUES and counts[0] > 1 and distinct[0] <= 0:
        # So is any lowest value that repeats far below all others.
        suspect[0] |= distinct[1] / 10 - distinct[0] / 10 > distinct[-1] - distinct[1]
    rest, rest_counts = distinct[~suspect], counts[~suspect]
    mentioned = set(map(float, re.findall(r"-9+\.?9*", " ".join(table.comments))))
    codes = []
    for place in np.flatnonzero(suspect) if rest_counts.sum() > 2 else ():
        code, count = float(distinct[place]), int(counts[place])
        if not (cause := _why_suspect(code, count, rest, int(rest_counts.max()))):
            continue
        # A table of months is padded with codes, to fill its first and last row.
        expected = code < -9 and (table.was_wide or code in mentioned) and cause == _FAR_BELOW
        text = f"{code:.12g}"
        if not (usual[place] and (expected or _cannot_be_a_value(code, count, rest))):
            raise ValueError(
                f"Column {name!r} of {request.source} has {plural(count, 'value')} of {text}, "
                f"{cause}, so {text} may stand for a missing value. If it does, use "
                f"{option('na_values', text)}. If it is real, use {option('na_values', 'none')}."
            )
        request.notice(
            f"Took {text}, {cause}, for a missing value. To keep it, use "
            f"{option('na_values', 'none')}."
        )
        codes.append(code)
    return codes


def _are_usual_codes(values: np.ndarray) -> np.ndarray:
    """In single precision, which blurs the last digits of a code."""
    return np.isin(values.clip(-1e38, 1e38).astype("f4"), np.array(_CODES + _HUGE_CODES, "f4"))


def _why_suspect(code: float, count: int, rest: np.ndarray, commonest: int) -> str:
    """Why a value looks like a code among the ``rest`` (distinct and sorted), if it does."""
    low, high = float(rest[0]), float(rest[-1])
    spread, varied = high - low, rest.size >= _FEW_VALUES
    if code > 0:
        far = code - high > spread and (varied or code - high > 50 * spread > 0)
        return "far above the rest" if far else ""
    if code in (-1, -9) and low >= 0 and varied:
        return "in a series that is otherwise not negative"
    if code in (-1, -9):
        return _FAR_BELOW if varied and low - code > spread else ""
    if code < low and low - code >= min(spread, -code / 2):
        return _FAR_BELOW
    return "which repeats" if count > 1 and varied and (code < low or count > 2 * commonest) else ""


def _cannot_be_a_value(code: float, count: int, rest: np.ndarray) -> bool:
    """Whether a usual code is beyond doubt. A count may well reach 99 or 9999, and a loss -99."""
    low, spread = float(rest[0]), float(rest[-1]) - float(rest[0])
    if code > 0:
        return code >= 1e19 and code > 1000 * float(rest[-1])
    if code in (-1, -9):
        apart = low >= 5 or (low >= 0 and bool((rest % 1).any()))
        return low > 3 * spread or (count >= 3 and apart)
    return (count >= 3 or code < -99) and (low >= 0 or low - code > 3 * spread)


def _fill_zeros(values: np.ndarray, cells: pd.Series, table: Table, request: Request) -> None:
    """Some offices write a dash or "none" for zero, and others for a missing value."""
    absent = np.flatnonzero(np.isnan(values))
    marks = np.array(list(map(normalise, as_text(cells.iloc[absent]).tolist())), object)
    seen, name = np.delete(values, absent), f"Column {cells.name!r} of {request.source}"
    for mark, mention in (("-", _DASH), ("none", r"\bnone\b"), ("None", r"\bnone\b")):
        places = absent[marks == mark]
        if not places.size or not seen.size or mark in request.na_values:
            continue
        what = f'{name} has "{mark}" in {plural(places.size, "cell")}'
        if (meaning := _explained(mention, table.comments)) is not None:
            values[places] = meaning
            if meaning == 0:
                request.notice(f"{what}, which the file explains as zero.")
            continue
        low, high = float(seen.min()), float(seen.max())
        near_zero, has_zero = max(low, -high) <= (high - low) / 2, 0 in seen
        other_mark = any(is_missing(x) and x not in ("", mark) for x in set(marks))
        skips_zero = not has_zero and _is_dense_at_zero(seen)
        # "None" is also how Python writes a missing value.
        if not near_zero or (has_zero and not other_mark) or (mark == "None" and not skips_zero):
            continue
        if not (other_mark and skips_zero):
            raise ValueError(
                f'{what}. "{mark}" may mean zero rather than a missing value. Say which, with '
                f"{option('zero_values', mark)} or {option('na_values', mark)}."
            )
        values[places] = 0
        request.notice(
            f"{what}, read as 0, since the column has no 0 and marks its gaps otherwise. For "
            f"missing values, use {option('na_values', mark)}."
        )


def _is_dense_at_zero(seen: np.ndarray) -> bool:
    """Whether the values next to zero are so common that zero should occur too."""
    sizes = np.unique(np.abs(seen))
    step = np.diff(sizes).min(initial=np.inf)
    return bool(sizes.size > 1 and sizes[0] < 1.5 * step and (np.abs(seen) == sizes[0]).sum() > 2)
