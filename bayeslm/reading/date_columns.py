"""Which columns hold the dates."""

import re
from itertools import permutations

import numpy as np
import pandas as pd

from bayeslm.reading.cells import is_number, month_number, subsample, time_unit
from bayeslm.reading.columns import (
    CellTest,
    as_numbers,
    is_counter,
    looks_like_years,
    same_sign,
    share,
)
from bayeslm.reading.date_formats import is_date
from bayeslm.reading.dates import MONTH_DOT_YEAR
from bayeslm.reading.request import Request, option
from bayeslm.reading.table import Table, find_column

# A column with one of these names holds the dates, whatever is in it.
_DATE_NAMES = {"date", "time", "datetime", "timestamp", "year", "quarter", "month", "day", "period"}
_YEAR = re.compile(r"(1[5-9]|20)\d\d")
_DIGIT_DATE = re.compile(r"(1[5-9]|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])?")


def find_date_columns(table: Table, chosen: str | None, request: Request) -> list[str]:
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
    if _is_unique_key(cells[main]):
        return [main]
    return [main, *_date_part_columns(table, main, [name for name in others if name != main])]


def _is_unique_key(cells: pd.Series) -> bool:
    return bool(cells.is_unique and (cells != "").all())


def _main_date_column(cells: pd.DataFrame, others: list[str]) -> str | None:
    formatted = [
        name
        for name in others
        if share(_is_date_or_year, cells[name]) > 0.6
        and share(is_date, cells[name]) > 0.2
        and (time_unit(name) or _share_filled(cells[name]) > 0.6)
    ]
    # The day of an export or a revision is the same on many rows.
    counts = {name: cells[name].nunique() for name in formatted}
    varying = [name for name in formatted if counts[name] > max(1, max(counts.values()) / 2)]
    named = [name for name in others if name.lower() in _DATE_NAMES]
    named += [name for name in others if time_unit(name) and _holds_time(cells[name])]
    years = [name for name in named if time_unit(name) == "year"]
    if years and any(share(r"[MQ]\d\d", cells[name]) for name in named):
        return years[0]  # M13, the year's average, is no date in any format
    if varying:
        stamps = re.compile(r"update|revis|vintage|realtime|release", re.IGNORECASE)
        observed = [name for name in varying if not stamps.search(name) or cells[name].is_unique]
        if observed or not named:
            return (observed or varying)[0]
    if named:
        if years and time_unit(named[0]) != "date" and not _is_unique_key(cells[years[0]]):
            return years[0]
        partial = not cells[named[0]].is_unique or share(month_number, cells[named[0]]) > 0
        return years[0] if years and partial else named[0]
    first = others[0]
    if is_counter(cells[first]) or share(MONTH_DOT_YEAR, cells[first]) == 1:
        return first
    beside_numbers = any(share(is_number, cells[name]) for name in cells if name != first)
    if beside_numbers and (looks_like_years(cells[first]) or _looks_like_digit_dates(cells[first])):
        return first
    for year, month in permutations(others[:2], 2):
        if share(_YEAR, cells[year]) == 1 == share(month_number, cells[month]):
            return year
    return formatted[0] if formatted else None


def _is_date_or_year(cell: str) -> bool:
    return is_date(cell) or bool(_YEAR.fullmatch(cell))


def _looks_like_digit_dates(cells: pd.Series) -> bool:
    """Such as 199012 or 19901231, in order."""
    if share(_DIGIT_DATE, cells) < 1 or len(cells) < 3:
        return False
    return same_sign(np.diff(as_numbers(cells)))


def _share_filled(cells: pd.Series) -> float:
    sample = subsample(cells.tolist())
    return sum(map(bool, sample)) / len(sample)


def _holds_time(cells: pd.Series) -> bool:
    """For names such as "an" and "mm", which may mean something else."""
    unit = time_unit(str(cells.name))
    if unit == "year":
        return share(r"\d{3,4}(\.\d+)?", cells) > 0.6
    if share(MONTH_DOT_YEAR, cells) == 1:
        return True
    digits = r"(1[5-9]|20)\d\d" + (r"\d\d" if unit == "month" else r"((\d\d){0,2}|[.,]\d+)")
    return unit in ("date", "month") and share(digits, cells) == 1


def _date_part_columns(table: Table, main: str, others: list[str]) -> list[str]:
    cells = table.cells

    def first(test: CellTest, *units: str | None) -> list[str]:
        fitting = (name for name in others if time_unit(name) in units)
        return next(([name] for name in fitting if share(test, cells[name]) > 0.8), [])

    time_of_day = first(r"\d\d?:\d\d.*", "date", "hour", None)
    time_of_day = time_of_day or first(r"[01]?\d|2[0-3]", "hour")
    if share(is_date, cells[main]) > 0.6:
        return time_of_day
    if share(r"\d{3,4}", cells[main]) < 0.8:
        return []
    small = re.compile(r"0?[1-9]|1[0-2]").fullmatch
    coded = re.compile(r"(m|q|qtr) ?\d\d?", re.IGNORECASE).fullmatch
    part = first(lambda cell: small(cell) or month_number(cell), "month")
    part = part or first(r"[1-4]", "quarter")
    part = part or first(
        lambda cell: coded(cell) or month_number(cell), "month", "quarter", "date", None
    )
    if not part:
        # With no name to go by, twelve numbers that come round again are months.
        nameless = [name for name in others if time_unit(name) == "date" or not table.has_header]
        part = [n for n in nameless[:1] if share(small, cells[n]) == 1 and cells[n].nunique() == 12]
    day = first(r"0?[1-9]|[12]\d|3[01]", "day") if part else []
    return part + day + (time_of_day if day else [])


def join_date_parts(cells: pd.DataFrame, names: list[str]) -> pd.Series:
    """The dates as one column of text."""
    main = cells[names[0]]
    if len(names) == 1:
        return main
    if share(is_date, main) > 0.6:
        texts = [f"{day} {_as_time(time)}" for day, time in cells[names].to_numpy().tolist()]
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
        texts.append(text + (f" {_as_time(rest[1])}" if len(rest) > 1 else ""))
    return pd.Series(texts, index=cells.index, name="date", dtype=object)


def _as_time(cell: str) -> str:
    return f"{cell:0>2}:00" if cell.isdigit() else cell
