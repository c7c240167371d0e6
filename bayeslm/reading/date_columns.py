"""Which columns hold the dates."""

import re
from itertools import permutations

import numpy as np
import pandas as pd

from bayeslm.reading.cells import is_number, month_number, subsample, time_unit
from bayeslm.reading.columns import (
    as_numbers,
    is_counter,
    looks_like_years,
    same_sign,
    share,
)
from bayeslm.reading.date_formats import is_date
from bayeslm.reading.date_parts import DateColumns, find_date_parts, report_unnamed_parts
from bayeslm.reading.dates import MONTH_DOT_YEAR, year_dot_periods
from bayeslm.reading.request import Request, option
from bayeslm.reading.table import Table, find_column, is_unnamed

# A column with one of these names holds the dates, whatever is in it.
_DATE_NAMES = {"date", "time", "datetime", "timestamp", "year", "quarter", "month", "day", "period"}
_YEAR = re.compile(r"(1[5-9]|20)\d\d")
_DIGIT_DATE = re.compile(r"(1[5-9]|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])?")


def find_date_columns(table: Table, chosen: str | None, request: Request) -> DateColumns:
    """The column of dates, and any that complete it: a month, a day, a time."""
    cells = table.cells
    others = [name for name in cells if name != chosen]
    if request.date_column is None:
        main = _main_date_column(cells, others) if cells.shape[1] > 1 else None
        main = _own_dates(cells, main, chosen, request) if main and chosen else main
    else:
        main = find_column(table, request.date_column, "date_column", request)
    if main is None:
        return {}
    if main == chosen:
        raise ValueError(f"{option('column')} and {option('date_column')} both name {main!r}.")
    if _is_unique_key(cells[main]):
        return {"date": main}
    parts = find_date_parts(cells, main, [name for name in others if name != main])
    report_unnamed_parts(parts, request)
    return parts


def _own_dates(cells: pd.DataFrame, main: str, chosen: str, request: Request) -> str:
    """Of tables side by side, each has its dates to the left of its values."""
    names = list(cells)
    between = names[names.index(main) + 1 : names.index(chosen)]
    for place, name in reversed(list(enumerate(between))):
        heading = re.sub(r" column \d+$|\.\d+$", "", name)
        is_time = time_unit(heading) in ("date", "year", "month", "quarter")
        test = _is_date_or_year if is_time else is_date
        if (is_time or is_unnamed(name)) and share(test, cells[name]) == 1:
            filled = cells[name][cells[name] != ""]
            beside = any(share(is_number, cells[other]) > 0.6 for other in between[:place])
            if beside and filled.is_unique and not cells[name].equals(cells[main]):
                request.notice(f"Took the dates from {name!r}, the nearest to {chosen!r}.")
                return name
    return main


def _unnamed_years(cells: pd.DataFrame, others: list[str]) -> str | None:
    """Years that repeat, beside the columns of their months or days."""
    for name in filter(is_unnamed, others[:4]):
        if share(_YEAR, cells[name]) == 1 and not cells[name].is_unique:
            steps = np.diff(as_numbers(cells[name]))
            rest = [other for other in others if other != name]
            if same_sign(steps[steps != 0]) and len(find_date_parts(cells, name, rest)) > 1:
                return name
    return None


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
    if not years and (year := _unnamed_years(cells, others)):
        return year
    if named:
        if years and time_unit(named[0]) != "date" and not _is_unique_key(cells[years[0]]):
            return years[0]
        partial = not cells[named[0]].is_unique or share(month_number, cells[named[0]]) > 0
        return years[0] if years and partial else named[0]
    first = others[0]
    if is_counter(cells[first]) or share(MONTH_DOT_YEAR, cells[first]) == 1:
        return first
    if year_dot_periods(cells[first].tolist()) is not None:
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
