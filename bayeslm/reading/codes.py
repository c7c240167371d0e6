"""The codes that stand for a missing value or for zero: words, dashes, and numbers such as -999."""

import re

import numpy as np
import pandas as pd

from bayeslm.data.display import join_names, plural
from bayeslm.reading.cells import PLAIN_NUMBER, is_missing, normalise
from bayeslm.reading.request import Request, option, quote
from bayeslm.reading.table import Table, as_text, bad_cell_error

MISSING_WORDS = (
    r"missing|no[ _]?(?:data|value|answer|response|obs)|fill ?_?value|unavailable|unknown|refused"
    r"|n[o']t (?:available|applicable|measured|observed|recorded|reported|know)|suppressed|withheld"
    r"|confidential|malfunction|ice affected|fehlwert|fehlend|manquant"
)
_ZERO_WORDS = r"\bzero|\bnil\b|genau null|nichts vorhanden|néant"
_DASH = r"(?:^|[,;(] ?|: )-(?= )|['\"(]-['\")]|\bdash|-(?= ?=)"  # as a footnote mentions it
_NUMBER = r"(?<![\w.])-?\d+(?:[.,]\d+)?"
_NINES = [float("9" * whole + "." + "9" * part) for whole in range(1, 10) for part in range(5)]
USUAL_CODES = [-1, -32768, -32767, 32767, *(-x for x in _NINES), *(x for x in _NINES if x >= 99)]
_HUGE_CODES = [sign * 10.0**power for sign in (-1, 1) for power in (20, 30, 34, 35, 36, 37)]
_FAR_BELOW = "far below the rest"
_FEW_VALUES = 5  # distinct ones; among fewer, no value stands out


def replace_codes(values: np.ndarray, cells: pd.Series, table: Table, request: Request) -> None:
    """Put NaN or 0 for each code. The cells that hold no number have NaN so far."""
    places = np.flatnonzero(np.isnan(values))
    texts = as_text(cells.iloc[places]).astype(object).map(normalise)
    values[places] = texts.map(_read_words(texts, table.comments, request))
    values[np.isin(values, numbers_among(request.na_values))] = np.nan
    values[np.isin(values, numbers_among(request.zero_values))] = 0
    if np.isinf(values).any():
        advice = f"Correct it, or name it as a missing value with {option('na_values')}."
        raise bad_cell_error(cells[np.isinf(values)], "not a finite number", request, advice)
    if "none" not in map(str.lower, request.na_values):
        values[np.isin(values, _declared_codes(values, table.comments, request))] = np.nan
        values[np.isin(values, _undeclared_codes(values, str(cells.name), table, request))] = np.nan
    doubtful = {"-", "none", "None"}.difference(request.na_values, request.zero_values)
    for mark in sorted(doubtful.intersection(texts)):
        if _means_zero(mark, values, texts, table.comments, request):
            values[places[texts == mark]] = 0


def _read_words(texts: pd.Series, comments: list[str], request: Request) -> dict[str, float]:
    """NaN or 0 for each word, if the caller, the word itself or the file's notes say which."""
    meanings = dict.fromkeys(request.na_values, np.nan) | dict.fromkeys(request.zero_values, 0.0)
    words = [text for text in texts.unique() if text not in meanings and not is_missing(text)]
    for word in words[:100]:
        mention = rf"(?<!\w)(?-i:{re.escape(word)})(?!\w)"
        meaning: float | None
        if re.fullmatch(_ZERO_WORDS, word, re.IGNORECASE):
            meaning = 0.0
        elif re.fullmatch(rf"\D{{0,12}}(?:{MISSING_WORDS})\D{{0,12}}", word, re.IGNORECASE):
            meaning = np.nan
        elif (meaning := _explained(mention, comments)) is None:
            continue
        meanings[word] = meaning
        request.notice(f"Took {quote(word)} for {'zero' if meaning == 0 else 'a missing value'}.")
    if unknown := [word for word in words if word not in meanings]:
        word, cause = unknown[0], "not a finite number, nor a code that the file explains"
        advice = (
            f"If it stands for a missing value, use {option('na_values', word[:60])}, and if for "
            f"zero, {option('zero_values', word[:60])}. Otherwise correct it."
        )
        if unknown[1:]:
            advice += f" The same goes for {join_names(map(quote, unknown[1:]), 5)}."
        raise bad_cell_error(texts[texts == word], cause, request, advice)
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


def numbers_among(codes: list[str]) -> list[float]:
    number = re.compile(rf"{PLAIN_NUMBER.pattern}|[-+]?inf", re.IGNORECASE)
    return [float(x) for code in codes if number.fullmatch(x := code.replace(",", "."))]


def declared_numbers(comments: list[str]) -> list[str]:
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
    named = [code for code in set(numbers_among(declared_numbers(comments))) if code in values]
    floor = values[~np.isin(values, named) & ~np.isnan(values)].min(initial=0)
    codes = [x for x in sorted(named) if (x in USUAL_CODES and abs(x) > 9) or x < 3 * floor]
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
    return np.isin(values.clip(-1e38, 1e38).astype("f4"), np.array(USUAL_CODES + _HUGE_CODES, "f4"))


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


def _means_zero(
    mark: str, values: np.ndarray, texts: pd.Series, comments: list[str], request: Request
) -> bool:
    """Some offices write a dash or "none" for zero, and others for a missing value."""
    count = int((texts == mark).sum())
    what = f'Column {texts.name!r} of {request.source} has "{mark}" in {plural(count, "cell")}'
    meaning = _explained(_DASH if mark == "-" else r"\bnone\b", comments)
    if meaning == 0:
        request.notice(f"{what}, which the file explains as zero.")
    seen = values[~np.isnan(values)]
    if meaning is not None or not seen.size:
        return meaning == 0
    low, high = float(seen.min()), float(seen.max())
    near_zero = max(low, -high) <= (high - low) / 2
    other_mark = any(is_missing(x) and x not in ("", mark) for x in texts.unique())
    # It skips zero if the values next to it are so common that zero should occur too.
    sizes, counts = np.unique(np.abs(seen), return_counts=True)
    skips_zero = sizes.size > 1 and 0 < sizes[0] < 1.5 * np.diff(sizes).min() and counts[0] > 2
    # "None" is also how Python writes a missing value.
    if not near_zero or (0 in seen and not other_mark) or (mark == "None" and not skips_zero):
        return False
    if not (other_mark and skips_zero):
        raise ValueError(
            f'{what}. "{mark}" may mean zero rather than a missing value. Say which, with '
            f"{option('zero_values', mark)} or {option('na_values', mark)}."
        )
    request.notice(
        f"{what}, read as 0, since the column has no 0 and marks its gaps otherwise. For "
        f"missing values, use {option('na_values', mark)}."
    )
    return True
