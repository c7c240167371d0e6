"""Which columns hold the dates, and which the data."""

import re
from collections.abc import Callable
from itertools import permutations

import numpy as np
import pandas as pd

from bayeslm.reading.cells import (
    PLAIN_NUMBER,
    folded,
    is_missing,
    is_number,
    month_number,
    spread,
    time_unit,
)
from bayeslm.reading.dates import MONTH_DOT_YEAR
from bayeslm.reading.request import Request, listing, option
from bayeslm.reading.spellings import is_date
from bayeslm.reading.table import Table, find_column, is_unnamed

# A column with one of these names holds the dates, whatever is in it.
_SURE_NAMES = {"date", "time", "datetime", "timestamp", "year", "quarter", "month", "day", "period"}
_COUNTER_NAMES = {"", "t", "n", "i", "no", "nr", "id", "obs", "row", "rownames", "index", "idx"}
_KEY_NAME = re.compile(r"country|entity|geo|location|refarea|series(id)?|station|symbol|ticker")
_YEAR = re.compile(r"(1[5-9]|20)\d\d")
_DIGIT_DATE = re.compile(r"(1[5-9]|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])?")
_LARGEST = {"year": 2500, "quarter": 4, "month": 12, "day": 366, "hour": 24}


def date_columns(table: Table, chosen: str | None, request: Request) -> list[str]:
    """The column of dates, followed by any that complete it: a month, a day, a time."""
    cells = table.cells
    others = [name for name in cells if name != chosen]
    if request.date_column is None:
        main = _main_date_column(cells, others) if cells.shape[1] > 1 else None
    else:
        main = find_column(table, request.date_column, "date_column", request)
    if main is None:
        return []
    if main == chosen:
        raise ValueError(f"{option('column')} and {option('date_column')} both name {main!r}.")
    if _labels_each_row(cells[main]):
        return [main]
    return [main, *_finer_columns(table, main, [name for name in others if name != main])]


def _labels_each_row(cells: pd.Series) -> bool:
    return bool(cells.is_unique and (cells != "").all())


def _share(test: Callable[[str], object], cells: pd.Series) -> float:
    """Of the cells that are not missing."""
    present = [cell for cell in spread(cells.tolist()) if not is_missing(cell)]
    present = present or spread([cell for cell in cells.unique() if not is_missing(cell)])
    return sum(bool(test(cell)) for cell in present) / max(len(present), 1)


def _main_date_column(cells: pd.DataFrame, others: list[str]) -> str | None:
    spelled = [
        name
        for name in others
        if _share(_is_date_or_year, cells[name]) > 0.6
        and _share(is_date, cells[name]) > 0.2
        and (time_unit(name) or _share_filled(cells[name]) > 0.6)
    ]
    # The day of an export or a revision is the same on many rows.
    counts = {name: cells[name].nunique() for name in spelled}
    varying = [name for name in spelled if counts[name] > max(1, max(counts.values()) / 2)]
    named = [name for name in others if name.lower() in _SURE_NAMES]
    named += [name for name in others if time_unit(name) and _holds_time(cells[name])]
    years = [name for name in named if time_unit(name) == "year"]
    if years and any(_share(re.compile(r"[MQ]\d\d").fullmatch, cells[name]) for name in named):
        return years[0]  # M13, the year's average, has no spelled date
    if varying:
        stamps = re.compile(r"update|revis|vintage|realtime|release", re.IGNORECASE)
        observed = [name for name in varying if not stamps.search(name) or cells[name].is_unique]
        if observed or not named:
            return (observed or varying)[0]
    if named:
        if years and time_unit(named[0]) != "date" and not _labels_each_row(cells[years[0]]):
            return years[0]
        partial = not cells[named[0]].is_unique or _share(month_number, cells[named[0]]) > 0
        return years[0] if years and partial else named[0]
    first = others[0]
    if _counts_up(cells[first]) or _share(MONTH_DOT_YEAR.fullmatch, cells[first]) == 1:
        return first
    beside_numbers = any(_share(is_number, cells[name]) for name in cells if name != first)
    if beside_numbers and (looks_like_years(cells[first]) or _looks_like_digit_dates(cells[first])):
        return first
    for year, month in permutations(others[:2], 2):
        if _share(_YEAR.fullmatch, cells[year]) == 1 == _share(month_number, cells[month]):
            return year
    return spelled[0] if spelled else None


def _is_date_or_year(cell: str) -> bool:
    return is_date(cell) or bool(_YEAR.fullmatch(cell))


def _looks_like_digit_dates(cells: pd.Series) -> bool:
    """Such as 199012 or 19901231, in order."""
    if _share(_DIGIT_DATE.fullmatch, cells) < 1 or len(cells) < 3:
        return False
    steps = np.diff(_numbers(cells))
    return bool((steps > 0).all() or (steps < 0).all())


def _share_filled(cells: pd.Series) -> float:
    sample = spread(cells.tolist())
    return sum(map(bool, sample)) / len(sample)


def _holds_time(cells: pd.Series) -> bool:
    """For names such as "an" and "mm", which may mean something else."""
    unit = time_unit(str(cells.name))
    if unit == "year":
        return _share(re.compile(r"\d{3,4}(\.\d+)?").fullmatch, cells) > 0.6
    if _share(MONTH_DOT_YEAR.fullmatch, cells) == 1:
        return True
    digits = r"(1[5-9]|20)\d\d" + (r"\d\d" if unit == "month" else r"((\d\d){0,2}|[.,]\d+)")
    return unit in ("date", "month") and _share(re.compile(digits).fullmatch, cells) == 1


def _finer_columns(table: Table, main: str, others: list[str]) -> list[str]:
    cells = table.cells

    def first(test: Callable[[str], object], *units: str | None) -> list[str]:
        fitting = (name for name in others if time_unit(name) in units)
        return next(([name] for name in fitting if _share(test, cells[name]) > 0.8), [])

    clock = first(re.compile(r"\d\d?:\d\d.*").fullmatch, "date", "hour", None)
    clock = clock or first(re.compile(r"[01]?\d|2[0-3]").fullmatch, "hour")
    if _share(is_date, cells[main]) > 0.6:
        return clock
    if _share(re.compile(r"\d{3,4}").fullmatch, cells[main]) < 0.8:
        return []
    small = re.compile(r"0?[1-9]|1[0-2]").fullmatch
    coded = re.compile(r"(m|q|qtr) ?\d\d?", re.IGNORECASE).fullmatch
    part = first(lambda cell: small(cell) or month_number(cell), "month")
    part = part or first(re.compile(r"[1-4]").fullmatch, "quarter")
    part = part or first(
        lambda cell: coded(cell) or month_number(cell), "month", "quarter", "date", None
    )
    if not part:
        # With no telling name, twelve numbers that come round again are months.
        nameless = [name for name in others if time_unit(name) == "date" or not table.has_header]
        part = [
            n for n in nameless[:1] if _share(small, cells[n]) == 1 and cells[n].nunique() == 12
        ]
    day = first(re.compile(r"0?[1-9]|[12]\d|3[01]").fullmatch, "day") if part else []
    return part + day + (clock if day else [])


def joined_dates(cells: pd.DataFrame, names: list[str]) -> pd.Series:
    """The dates as one column of text."""
    main = cells[names[0]]
    if len(names) == 1:
        return main
    if _share(is_date, main) > 0.6:
        texts = [f"{day} {_clock(time)}" for day, time in cells[names].to_numpy().tolist()]
        return pd.Series(texts, index=cells.index, name=names[0], dtype=object)
    quarterly = time_unit(names[1]) == "quarter"
    texts, year = [], ""
    for written, part, *rest in cells[names].to_numpy().tolist():
        year = written or year  # a merged cell has it only once
        digits = re.sub(r"\D", "", part).lstrip("0")
        if quarterly or part[:1] in ("Q", "q"):
            text = f"{year:0>4}-Q{digits or part}"
        else:
            text = f"{year:0>4}-{month_number(part) or digits or part:0>2}"
        text += f"-{rest[0]:0>2}" if rest else ""
        texts.append(text + (f" {_clock(rest[1])}" if len(rest) > 1 else ""))
    return pd.Series(texts, index=cells.index, name="date", dtype=object)


def _clock(cell: str) -> str:
    return f"{cell:0>2}:00" if cell.isdigit() else cell


def _numbers(cells: pd.Series) -> np.ndarray:
    return pd.to_numeric(cells, errors="coerce").to_numpy(float)


def _counts_up(cells: pd.Series) -> bool:
    with np.errstate(invalid="ignore", over="ignore"):
        return len(cells) > 1 and all(
            (np.abs(np.diff(_numbers(part))) == 1).all() for part in (cells.iloc[:20], cells)
        )


def looks_like_years(cells: pd.Series) -> bool:
    """Whole numbers that run through the years in one direction, seldom skipping one."""
    if not all(
        re.fullmatch(r"[5-9]\d\d|1\d{3}|2[01]\d\d", cell) for cell in spread(cells.tolist())
    ):
        return False
    steps = np.diff(_numbers(cells))
    steps = steps[steps != 0]
    if not steps.size or not ((steps > 0).all() or (steps < 0).all()):
        return False
    return bool((np.abs(steps) == 1).mean() >= 0.75)


def _is_label(cells: pd.Series, has_header: bool) -> bool:
    """Whether numbers are years, months or row numbers by their name and by their values."""
    name = str(cells.name)
    unit, nameless = time_unit(name), has_header and is_unnamed(name)
    if not (unit or nameless or folded(name) in _COUNTER_NAMES):
        return False
    numbers = _numbers(cells)
    numbers = numbers[np.isfinite(numbers)]
    if numbers.size == 0:
        return False
    whole, steps = (numbers % 1 == 0).all(), np.diff(numbers)
    ordered = bool((steps > 0).all() or (steps < 0).all())
    if unit in _LARGEST:
        stepping = (np.abs(steps) <= 1).sum() >= 0.7 * steps.size and folded(name) != "mm"
        within = numbers.min() >= 0 and numbers.max() <= _LARGEST[unit]
        return bool(within and ((whole or ordered) if unit == "year" else (whole and stepping)))
    if unit == "date":
        return bool(ordered and numbers.min() >= 500) or _counts_up(cells)
    return bool(whole and ordered and nameless) or (_counts_up(cells) and numbers.min() <= 1)


def data_column(table: Table, dates: list[str], request: Request) -> str:
    """The only column of numbers that is not a label."""
    cells = table.cells
    others = [name for name in cells if name not in dates]
    shares = {name: _share(is_number, cells[name]) for name in others}
    numeric = [name for name in others if shares[name] and _share(is_date, cells[name]) < 0.6]
    labels = [name for name in numeric if _is_label(cells[name], table.has_header)]
    numeric = [name for name in numeric if name not in labels]
    counting = [name for name in numeric if _counts_up(cells[name])]
    empty = [name for name in others if all(map(is_missing, cells[name].unique()))]
    if len(counting) < len(numeric) or (
        len(cells) >= 10 and (empty or (not dates and len(others) > 1))
    ):
        labels += counting
        numeric = [name for name in numeric if name not in counting]
    if not numeric:
        raise _no_numbers(table, dates + labels, empty, request)
    if len(numeric) == 1:
        return numeric[0]
    standard = [name for name in numeric if folded(name) == "obsvalue"]  # as SDMX names it
    varying = [name for name in numeric if shares[name] > 0.1 and cells[name].nunique() > 1]
    if standard:
        return standard[0]
    split = not table.has_header and table.separator == "," and cells.shape[1] == 2
    if len(varying) == 1 and len(cells) > 2 and not split:
        request.notice(
            f"Read the column {varying[0]!r}, the only one of numbers that vary. For another, "
            f"use {option('column')}."
        )
        return varying[0]
    plain = [name for name in numeric if any(map(PLAIN_NUMBER.fullmatch, cells[name]))]
    if (
        len(plain) == 1
        and table.separator == ","
        and _share(PLAIN_NUMBER.fullmatch, cells[plain[0]]) == 1
    ):
        request.warn(
            f"Read the column {plain[0]!r}, the only one of plain numbers. For "
            f"{listing(name for name in numeric if name not in plain)}, use {option('column')}."
        )
        return plain[0]
    raise ValueError(
        f"{request.source} has several columns of numbers: {listing(numeric, 50)}. "
        f"Choose one with {option('column')}."
        + (f" If the commas are decimal marks, use {option('decimal', ',')}." if split else "")
    )


def _no_numbers(table: Table, labels: list[str], empty: list[str], request: Request) -> ValueError:
    text = [name for name in table.cells if name not in labels + empty]
    facts = [f"{name!r} has only missing values" for name in empty[:3]]
    facts += [f"{name!r} holds dates or row numbers" for name in labels[:3]]
    facts += [
        f"{name!r} holds text such as {table.cells[name].iloc[0][:30]!r}" for name in text[:3]
    ]
    return ValueError(
        f"{request.source} has no column of numbers to read: {'; '.join(facts)}. Check the "
        f"export, or name a column with {option('column')}."
    )


def telling_column(cells: pd.DataFrame, dates: pd.Series, others: list[str]) -> str | None:
    """The column that best tells apart the rows of a date, if the table holds several series."""
    repeats = int(dates.duplicated().sum())
    if not repeats:
        return None
    left = {}
    for name in others:
        pairs = pd.DataFrame({"date": dates.to_numpy(), "key": cells[name].to_numpy()})
        remaining = int(pairs.duplicated().sum())
        coded = not remaining and _share(str.isdigit, cells[name]) == 1
        coded = coded and 2 * repeats >= len(cells) - 2 and 2 * cells[name].nunique() <= len(cells)
        if remaining < repeats and (coded or _share(is_number, cells[name]) < 0.5):
            left[name] = (remaining, cells[name].nunique())
    return min(left, key=left.__getitem__, default=None)


def report_joined_series(cells: pd.DataFrame, others: list[str], request: Request) -> None:
    """Series that share no date repeat none, so only a column's name gives them away."""
    for name in others:
        if _KEY_NAME.fullmatch(folded(name)):
            keys = [key for key in cells[name].unique() if key]
            changes = int((cells[name].to_numpy()[1:] != cells[name].to_numpy()[:-1]).sum())
            if 1 < len(keys) == changes + 1 and (cells[name].value_counts() > 1).all():
                request.warn(
                    f"The rows of {name!r} {listing(keys)} are read as one series. To take one of "
                    f"them, use {option('where')}."
                )
                return
