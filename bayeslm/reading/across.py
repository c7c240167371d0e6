"""Rows that hold the months or quarters of a year, the days of a month, or the hours of a day."""

import calendar
import re

import numpy as np
import pandas as pd

from bayeslm.reading.cells import month_number, time_unit
from bayeslm.reading.columns import as_numbers, looks_like_years, share
from bayeslm.reading.date_formats import is_date
from bayeslm.reading.date_parts import find_date_parts, join_date_parts
from bayeslm.reading.request import Request
from bayeslm.reading.table import Table

# The columns that date a row, those of its parts, and the date of each cell, row by row.
Across = tuple[list[str], list[str], list[str]]

_MAX_SUMMARIES = 6  # a year's mean, those of its seasons, and the like
_MONTHS = [f"{month:02}" for month in range(1, 13)]


def parts_across(table: Table, request: Request) -> Across:
    """Empty lists if the columns are no such parts. A day that a month lacks has no date."""
    cells, names = table.cells, list(table.cells)
    if hours := _numbered(names, "h|hr|hour|he", (0, 23)) or _numbered(
        names, "h|hr|hour|he", (1, 24)
    ):
        days = [name for name in names if name not in hours and share(is_date, cells[name]) == 1]
        if days:
            return (
                days[:1],
                hours,
                [f"{day} {n:02}:00" for day in cells[days[0]] for n in range(24)],
            )
    years = [name for name in names if time_unit(name) == "year"]
    years += [name for name in names[:2] if looks_like_years(cells[name])]
    if not years:
        return [], [], []
    rest = [name for name in names if name != years[0]]
    if table.has_header:
        days, parts = _numbered(rest, "d|day|value", (1, 31)), parts_of_year(rest)
    else:
        days = rest[1:] * (len(rest) == 32)
        parts = (
            _unnamed_months(cells, years[0], request)
            if cells[years[0]].is_unique or len(rest) == 12
            else {}
        )
    if days:
        return _days_across(cells, years[0], [name for name in rest if name not in days], days)
    dates = [f"{year}-{part}" for year in cells[years[0]] for part in parts.values()]
    return years[:1], list(parts), dates


def parts_of_year(names: list[str], unit: str | None = None) -> dict[str, str]:
    """The names of the twelve months or the four quarters, each with its ISO suffix."""
    if [name[:1].upper() for name in names[:12]] == list("JFMAMJJASOND"):
        return dict(zip(names, _MONTHS, strict=False))
    months, quarters = {}, {}
    prefix = "(?:q|t|qtr|quarter)" + "?" * (unit == "quarter")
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


def _numbered(names: list[str], prefixes: str, ends: tuple[int, int]) -> list[str]:
    """The names that count from one end to the other, if no others do."""
    pattern = re.compile(rf"(?:{prefixes})?[ _]?(\d\d?)(?::00)?", re.IGNORECASE)
    numbers = {name: int(match[1]) for name in names if (match := pattern.fullmatch(name))}
    return list(numbers) if list(numbers.values()) == list(range(ends[0], ends[1] + 1)) else []


def _days_across(cells: pd.DataFrame, year: str, others: list[str], days: list[str]) -> Across:
    parts = find_date_parts(cells, year, others)
    months = join_date_parts(cells, parts).tolist()
    if list(parts) != ["year", "month"] or not all(
        re.fullmatch(r"\d{4}-(0[1-9]|1[0-2])", x) for x in months
    ):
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
        return dict(zip(names, _MONTHS, strict=True))
    values = np.column_stack([as_numbers(cells[name].str.replace(",", ".")) for name in names])
    for first, candidates in ((0, range(12, len(names))), (1, [0])):
        for n in candidates:
            if summary := _summary(values[:, first : first + 12], values[:, n]):
                request.notice(
                    f"Read twelve columns as months, without {names[n]}, their {summary}."
                )
                return dict(zip(names[first:], _MONTHS, strict=False))
    return {}


def _summary(months: np.ndarray, column: np.ndarray) -> str:
    """Medians pass over the years that have codes for missing values."""
    whole = (np.abs(months) < 1e100).all(axis=1) & (np.abs(column) < 1e100)
    months, column = months[whole], column[whole]
    if column.size < 2:
        return ""
    rounding = 0.5 * (not (column % 1).any())
    for summary, count in (("mean", 1), ("sum", 12)):
        error = np.median(np.abs(count * months.mean(axis=1) - column))
        # Another series would differ from the mean about as much as the months do.
        if error <= 0.2 * count**0.5 * np.median(months.std(axis=1)) + rounding:
            return summary
    return ""
