"""From wide tables, which hold a series across their columns, to a row for each date."""

import calendar
import re
import shlex
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from bayeslm.data.display import join_names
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
    sample_of,
    share,
)

VALUE = "value"
# The columns that date a row, those of its parts, and the date of each cell, row by row.
Across = tuple[list[str], list[str], list[str]]
_HOUR_PREFIX = "h|hr|hour|he"
_MAX_SUMMARIES = 6  # a year's mean, those of its seasons, and the like
_MONTHS = [f"{month:02}" for month in range(1, 13)]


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
    if request.column and (asked := match_names(request.column, names)):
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
    if periods:
        return _stack_dates(_as_text_table(table), periods, request)
    labels, parts, dates = _parts_across(table, request)
    if not parts or (request.column and not match_names(request.column, [VALUE])):
        return table
    table = _as_text_table(table)
    keys = [name for name in _text_columns(table.cells) if name not in parts + labels]
    long = _stack(table, keys, parts, dates, VALUE)
    return replace(long, cells=long.cells[long.cells["date"] != ""])


def _as_text_table(table: Table) -> Table:
    """Columns of several types are to be stacked in one. A stored number loses no digit."""
    return replace(table, cells=pd.DataFrame({n: as_text(x) for n, x in table.cells.items()}))


def _text_columns(cells: pd.DataFrame) -> list[str]:
    """Those that may tell series apart: text, and codes that repeat."""
    return [
        name
        for name in cells
        if not any(map(is_number, sample_of(cells[name])))
        or (cells[name].str.isdigit().all() and 2 * cells[name].nunique() <= len(cells))
    ]


def _stack_dates(table: Table, headings: dict[str, str], request: Request) -> Table:
    periods = list(headings)
    keys = [name for name in table.cells if name not in headings]
    down = table.cells[keys[0]] if keys else pd.Series()
    if len(down) <= 20 and (parts := _parts_of_year(down.tolist(), time_unit(str(down.name)))):
        rows = table.cells[down.isin(list(parts))]
        dates = [f"{year}-{parts[cell]}" for cell in rows[keys[0]] for year in headings.values()]
        return _stack(replace(table, cells=rows), [], periods, dates, VALUE)
    filled = [any(map(is_number, row)) for row in table.cells[periods].to_numpy().tolist()]
    cells = table.cells[filled]
    if cells.empty:
        raise ValueError(f"{request.source} has dates, but no numbers in the chosen rows.")
    if keys and all(map(is_period, cells[keys[0]])) and len(cells) > 1:
        return table  # dates down the side too, as in vintages of one series
    name = VALUE
    if request.column and not match_names(request.column, [VALUE]):
        found = match_names(request.column, cells[keys].to_numpy().ravel().tolist())
        if not found:
            names = cells[keys].to_numpy().ravel("F")
            raise request.lacks(f"row called {request.column!r}", "column", pd.unique(names))
        name, cells = found[0], cells[cells[keys].isin(found).any(axis="columns")]
    if len(cells) > 1:
        varying = [key for key in keys if cells[key].nunique() > 1]
        if not varying:
            raise ValueError(
                f"{request.source} has {len(cells):,} series, one in each row, and no column "
                "names them. Keep one row."
            )
        key = max(varying, key=lambda key: (cells[key].nunique(), not is_unnamed(key)))
        raise several_series_error(cells[key], request)
    return _stack(replace(table, cells=cells), [], periods, list(headings.values()), name)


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


def _stack(table: Table, keys: list[str], parts: list[str], dates: list[str], name: str) -> Table:
    columns = {"date": dates, name: table.cells[parts].to_numpy().ravel()}
    kept = (key for key in keys if key.lower() not in ("date", name))
    columns |= {key: table.cells[key].to_numpy().repeat(len(parts)) for key in kept}
    cells = pd.DataFrame(columns, table.cells.index.repeat(len(parts)), dtype=object)
    return replace(table, cells=cells, has_header=True, was_wide=True)


def _parts_across(table: Table, request: Request) -> Across:
    """Empty lists if the columns are no such parts. A day that a month lacks has no date."""
    cells, names = table.cells, list(table.cells)
    hours = _numbered(names, _HOUR_PREFIX, 0, 23) or _numbered(names, _HOUR_PREFIX, 1, 24)
    for name in names if hours else ():
        if name not in hours and share(is_date, cells[name]) == 1:
            dates = [f"{day} {n:02}:00" for day in as_text(cells[name]) for n in range(24)]
            return [name], hours, dates
    years = [name for name in names if time_unit(name) == "year"]
    years += [name for name in names[:2] if looks_like_years(cells[name])]
    if not years:
        return [], [], []
    rest = [name for name in names if name != years[0]]
    if table.has_header:
        days = _numbered(rest, "d|day|value", 1, 31)
    else:
        days = rest[1:] if len(rest) == 32 else []  # a month and its 31 days
    if days:
        return _days_across(cells, years[0], [name for name in rest if name not in days], days)
    parts = _parts_of_year(rest) if table.has_header else _unnamed_months(cells, years[0], request)
    dates = [f"{year}-{part}" for year in as_text(cells[years[0]]) for part in parts.values()]
    return years[:1], list(parts), dates


def _parts_of_year(names: list[str], unit: str | None = None) -> dict[str, str]:
    """The names of the twelve months or the four quarters, each with its ISO suffix."""
    if [name[:1].upper() for name in names[:12]] == list("JFMAMJJASOND"):
        return dict(zip(names, _MONTHS, strict=False))
    months, quarters = {}, {}
    prefix = "(?:q|t|qtr|quarter)"
    if unit == "quarter":
        prefix += "?"  # under that heading, a bare number will do
    for name in names:
        if quarter := re.fullmatch(prefix + r" ?0?([1-4])", name, re.IGNORECASE):
            quarters[name] = f"Q{quarter[1]}"
        elif numbered := re.fullmatch(r"m?(0?[1-9]|1[0-2])月?", name, re.IGNORECASE):
            months[name] = f"{int(numbered[1]):02}"
        elif month := month_number(name):
            months[name] = f"{month:02}"
    for parts, count in ((months, 12), (quarters, 4)):
        if len(parts) == len(set(parts.values())) == count and "14" not in names:  # not weeks
            return parts
    return {}


def _numbered(names: list[str], prefixes: str, first: int, last: int) -> list[str]:
    """The names that count from first to last, such as "day 1" to "day 31", if no others count."""
    pattern = re.compile(rf"(?:{prefixes})?[ _]?(\d\d?)(?::00)?", re.IGNORECASE)
    numbers = {name: int(match[1]) for name in names if (match := pattern.fullmatch(name))}
    return list(numbers) if list(numbers.values()) == list(range(first, last + 1)) else []


def _days_across(cells: pd.DataFrame, year: str, others: list[str], days: list[str]) -> Across:
    parts = find_date_parts(cells, year, others)
    months = join_date_parts(cells, parts)
    if list(parts) != ["year", "month"] or not all_match(r"\d{4}-(0[1-9]|1[0-2])", months):
        return [], [], []
    lengths = [calendar.monthrange(int(month[:4]), int(month[5:]))[1] for month in months]
    dates = [
        f"{month}-{day:02}" if day <= length else ""
        for month, length in zip(months, lengths, strict=True)
        for day in range(1, 32)
    ]
    return list(parts.values()), days, dates


def _unnamed_months(cells: pd.DataFrame, year: str, request: Request) -> dict[str, str]:
    """Twelve columns after the year, alone or beside one that is their mean or their sum."""
    names = list(cells)[1:]
    if cells.columns[0] != year or not 12 <= len(names) <= 12 + _MAX_SUMMARIES:
        return {}
    if len(names) == 12:
        request.notice(f"Read twelve columns as months. For one of them, use {option('column')}.")
        return dict(zip(names, _MONTHS, strict=True))
    if not cells[year].is_unique:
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
