"""From wide tables, which hold a series across their columns, to a row for each date."""

import re
import shlex
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayeslm.data.display import join_names
from bayeslm.data.labels import parse_timestamps
from bayeslm.errors import printable
from bayeslm.reading.cells import is_date, is_missing, is_number, is_period, month_number, time_unit
from bayeslm.reading.date_columns import find_date_parts, join_date_parts
from bayeslm.reading.headers import period_columns
from bayeslm.reading.request import Request, SeveralSeriesError, option
from bayeslm.reading.table import (
    Table,
    all_match,
    as_numbers,
    as_text,
    is_unnamed,
    looks_like_years,
    match_names,
    share,
)

VALUE = "value"
_HOUR_PREFIX = "h|hr|hour|he"
_MAX_SUMMARIES = 6  # a year's mean, those of its seasons, and the like
_MONTHS = [f"-{month:02}" for month in range(1, 13)]


def split_joint_keys(table: Table) -> Table:
    r"""Eurostat joins its keys in one column, named like ``unit,geo\TIME_PERIOD``."""
    first = table.cells.columns[0]
    keys, backslash, _ = first.partition("\\")
    if not backslash or not period_columns(list(table.cells)):
        return table
    names = keys.split(",")
    parts = as_text(table.cells[first]).str.split(",", n=len(names) - 1, expand=True)
    parts = parts.reindex(columns=range(len(names))).fillna("").set_axis(names, axis="columns")
    return replace(table, cells=parts.astype(object).join(table.cells.iloc[:, 1:]), places=())


def wide_to_long(table: Table, request: Request) -> Table:
    """One row a date, from a column for each date or part of one. Asking for a column keeps it."""
    names = list(table.cells)
    periods = {names[place]: date for place, date in period_columns(names).items()}
    if asked := match_names(request.column, names):
        dated = names[0] in periods or time_unit(names[0]) or request.date_column
        if asked[0] in periods and not dated and share(is_period, table.cells[names[0]]) < 0.6:
            raise ValueError(
                f"Column {asked[0]!r} holds one date of each series in {request.source}, not a "
                f"series over time. For one, give its name in {names[0]!r} to {option('column')}."
            )
        if not table.has_header and asked[0] in _parts_across(table, Request(request.source))[1]:
            request.notice(
                f"Column {asked[0]!r} of {request.source} holds one month or day of each row. For "
                f"the whole series, leave out {option('column')}."
            )
        return table
    row_name = None if match_names(request.column, [VALUE]) else request.column
    if periods:
        return _stack_dates(table, periods, row_name, request)
    starts, endings = _parts_across(table, request)
    if row_name or not endings:
        return table
    # Text, and codes that repeat, may tell series apart.
    others = table.cells.drop(columns=list(endings)).items()
    keys = [name for name, x in others if 2 * x.nunique() <= len(x) or not share(is_number, x)]
    dates = [start + ending for start in starts for ending in endings.values()]
    long = _stack(table, table.cells[list(endings)], dates, VALUE, keys)
    if len(endings) == 31:  # not every month has as many days
        return replace(long, cells=long.cells[parse_timestamps(dates).notna()])
    return long


def _stack(
    table: Table, grid: pd.DataFrame, dates: list[str], name: str, keys: Sequence[str] = ()
) -> Table:
    """The cells of a grid in one column, row by row. As text, a stored number loses no digit."""
    columns = {"date": dates, name: grid.apply(as_text).to_numpy().ravel()}
    kept = (key for key in keys if key.lower() not in ("date", name))
    columns |= {key: as_text(table.cells[key]).to_numpy().repeat(grid.shape[1]) for key in kept}
    cells = pd.DataFrame(columns, grid.index.repeat(grid.shape[1]), dtype=object)
    return replace(table, cells=cells, has_header=True, was_wide=True)


def _stack_dates(
    table: Table, periods: dict[str, str], name: str | None, request: Request
) -> Table:
    """Under a header of dates: a row for each month, or the row of that name, or the only one."""
    cells = table.cells.apply(as_text)
    grid, keys = cells[list(periods)], cells.drop(columns=list(periods))
    side = keys.iloc[:, 0] if keys.size else pd.Series()
    if len(side) <= 20 and (endings := _parts_of_year(side.tolist(), time_unit(str(side.name)))):
        dates = [year + ending for ending in endings.values() for year in periods.values()]
        return _stack(table, grid[side.isin(list(endings))], dates, VALUE)
    chosen = np.array([any(map(is_number, row)) for row in grid.to_numpy().tolist()])
    if not chosen.any():
        raise ValueError(f"{request.source} has dates, but no numbers in the chosen rows.")
    if keys.size and chosen.sum() > 1 and all(map(is_period, side[chosen])):
        return table  # dates down the side too, as in vintages of one series
    if name:
        labels = pd.unique(keys[chosen].to_numpy().ravel("F")).tolist()
        if not (found := match_names(name, labels)):
            raise request.lacks(f"row called {name!r}", "column", labels)
        name, chosen = found[0], chosen & keys.isin(found).any(axis="columns")
    if chosen.sum() == 1:
        return _stack(table, grid[chosen], list(periods.values()), name or VALUE)
    counts = keys[chosen].nunique()
    if not (counts > 1).any():
        raise ValueError(
            f"{request.source} has {chosen.sum():,} series, one in each row, and no column names "
            "them. Keep one row."
        )
    key = max(keys, key=lambda key: (counts[key], not is_unnamed(key)))
    raise several_series_error(keys[key][chosen], request)


def several_series_error(key: pd.Series, request: Request, caveat: str = "") -> ValueError:
    """The refusal of rows that belong to several series, which the column ``key`` names."""
    values = Counter(as_text(key).tolist())
    if time_unit(str(key.name)):  # one of its values would pick a part of each date
        return ValueError(
            f"The column {key.name!r} of {request.source} completes the dates, but cannot be "
            "joined to them. Write each date whole, in one column, as in 1990-12-31."
        )
    example = max(values, key=lambda value: (not is_missing(value), values[value] > 1))
    where = request.where | {str(key.name): example}
    flags = " ".join("--where " + shlex.quote(f"{name}={value}") for name, value in where.items())
    if not caveat and [x.lstrip("0") for x in values] == [str(n + 1) for n in range(len(values))]:
        caveat = "If it numbers the parts of each date instead, write the dates whole."
    return SeveralSeriesError(
        f"{request.source} holds several series, told apart by the column {key.name!r}: "
        f"{join_names(values)}. Choose one with {printable(flags)} (where={where!r} in Python). "
        f"{caveat}".rstrip(),
        key=str(key.name),
    )


def _parts_across(table: Table, request: Request) -> tuple[Iterable[str], dict[str, str]]:
    """The date of each row, and by name the ending that each column of months, say, adds to it."""
    cells, names = table.cells, list(table.cells)
    if hours := _numbered(names, _HOUR_PREFIX, 0, 23) or _numbered(names, _HOUR_PREFIX, 1, 24):
        for name in names:
            if share(is_date, cells[name]) == 1:
                return as_text(cells[name]), {x: f" {n:02}:00" for n, x in enumerate(hours)}
    years = [name for name in names if time_unit(name) == "year"]
    years += [name for name in names[:2] if looks_like_years(cells[name])]
    if not years:
        return [], {}
    year, rest = years[0], [name for name in names if name != years[0]]
    days = _numbered(rest, "d|day|value", 1, 31)
    if not table.has_header and len(rest) == 32:  # a month and its 31 days
        days = rest[1:]
    if days:
        parts = find_date_parts(cells, year, [name for name in rest if name not in days])
        months = join_date_parts(cells, parts)
        endings = {name: f"-{day:02}" for day, name in enumerate(days, 1)}
        return months, endings if all_match(r"\d{4}-(0[1-9]|1[0-2])", months) else {}
    endings = _parts_of_year(rest) if table.has_header else _unnamed_months(cells, year, request)
    return as_text(cells[year]) if endings else [], endings


def _parts_of_year(names: list[str], unit: str | None = None) -> dict[str, str]:
    """The names of the twelve months or the four quarters, each with the ending of its date."""
    if [name[:1].upper() for name in names[:12]] == list("JFMAMJJASOND"):
        return dict(zip(names, _MONTHS, strict=False))
    months, quarters = {}, {}
    prefix = "(?:q|t|qtr|quarter)"
    if unit == "quarter":
        prefix += "?"  # under that heading, a bare number will do
    for name in names:
        if quarter := re.fullmatch(prefix + r" ?0?([1-4])", name, re.IGNORECASE):
            quarters[name] = f"-Q{quarter[1]}"
        elif numbered := re.fullmatch(r"m?(0?[1-9]|1[0-2])月?", name, re.IGNORECASE):
            months[name] = f"-{int(numbered[1]):02}"
        elif month := month_number(name):
            months[name] = f"-{month:02}"
    for parts, count in ((months, 12), (quarters, 4)):
        if len(parts) == len(set(parts.values())) == count and "14" not in names:  # not weeks
            return parts
    return {}


def _numbered(names: list[str], prefixes: str, first: int, last: int) -> list[str]:
    """The names that count from first to last, such as "day 1" to "day 31", if no others count."""
    pattern = re.compile(rf"(?:{prefixes})?[ _]?(\d\d?)(?::00)?", re.IGNORECASE)
    numbers = {name: int(match[1]) for name in names if (match := pattern.fullmatch(name))}
    return list(numbers) if list(numbers.values()) == list(range(first, last + 1)) else []


def _unnamed_months(cells: pd.DataFrame, year: str, request: Request) -> dict[str, str]:
    """Twelve columns after the year, alone or beside one that is their mean or their sum."""
    first, *names = cells
    if first == year and len(names) == 12:
        request.notice(f"Read twelve columns as months. For one of them, use {option('column')}.")
        return dict(zip(names, _MONTHS, strict=True))
    if first != year or not 12 < len(names) <= 12 + _MAX_SUMMARIES or not cells[year].is_unique:
        return {}
    values = np.column_stack([as_numbers(cells[name].str.replace(",", ".")) for name in names])
    for n in (*range(12, len(names)), 0):
        months = slice(0, 12) if n else slice(1, 13)
        if summary := _summary(values[:, months], values[:, n]):
            request.notice(f"Read twelve columns as months, without {names[n]}, their {summary}.")
            return dict(zip(names[months], _MONTHS, strict=True))
    return {}


def _summary(months: np.ndarray, column: np.ndarray) -> str:
    """Whether a column is the "mean" or the "sum" of the months, or neither.

    The errors are judged by their median, which passes over years with codes such as -999.
    """
    whole = (np.abs(months) < 1e100).all(axis=1) & (np.abs(column) < 1e100)
    months, column = months[whole], column[whole]
    if column.size < 2:
        return ""
    rounding = 0 if (column % 1).any() else 0.5
    for summary, count in (("mean", 1), ("sum", 12)):
        error = np.median(np.abs(count * months.mean(axis=1) - column))
        # Another series would differ from the mean about as much as the months do.
        if error <= 0.2 * count**0.5 * np.median(months.std(axis=1)) + rounding:
            return summary
    return ""
