"""Dates whose year, month, day and time are in separate columns."""

import datetime
import re

import numpy as np
import pandas as pd

from bayeslm.data.display import join_names
from bayeslm.reading.cells import month_number, time_unit
from bayeslm.reading.columns import CellTest, as_numbers, share
from bayeslm.reading.date_formats import is_date
from bayeslm.reading.request import Request
from bayeslm.reading.table import is_unnamed

DateColumns = dict[str, str]  # from a part of the date, such as "year", to the name of its column

_MONTH = re.compile(r"0?[1-9]|1[0-2]").fullmatch
_DAY = r"0?[1-9]|[12]\d|3[01]"
_HOUR = r"[01]?\d|2[0-3]"
_CLOCK = r"\d\d?:\d\d.*"
_CODED = re.compile(r"(m|q|qtr) ?\d\d?", re.IGNORECASE).fullmatch
_QUARTER_MONTHS = ({1, 4, 7, 10}, {2, 5, 8, 11}, {3, 6, 9, 12})


def find_date_parts(cells: pd.DataFrame, main: str, others: list[str]) -> DateColumns:
    """The column of dates or years, and those that complete it."""

    def named(part: str, test: CellTest, *units: str | None) -> DateColumns:
        fitting = (name for name in others if time_unit(name) in (units or (part,)))
        return next(({part: name} for name in fitting if share(test, cells[name]) > 0.8), {})

    hour = named("hour", _HOUR)
    time = named("hour", _CLOCK, "date", "hour", None)
    time = time or (hour and hour | named("minute", r"[0-5]?\d"))
    if share(is_date, cells[main]) > 0.6:
        return {"date": main} | time
    if share(r"\d{3,4}", cells[main]) < 0.8:
        return {"date": main}
    part = named("month", lambda cell: _MONTH(cell) or month_number(cell))
    part = part or named("quarter", r"[1-4]")
    coded = ("month", "quarter", "date", None)
    part = part or named("month", lambda cell: _CODED(cell) or month_number(cell), *coded)
    part = part or named("week", r"[0-5]?\d") or named("day of the year", r"[0-3]?\d?\d", "day")
    parts = {"year": main} | (part or _unnamed_part(cells, main, others))
    if "month" in parts and "day" not in parts:
        parts |= named("day", _DAY) or _next_unnamed(cells, parts, "day", _DAY, others)
    if any(unit.startswith("day") for unit in parts):
        parts |= time or _next_unnamed(cells, parts, "hour", _HOUR, others)
    if "hour" in parts and not time:
        parts |= _next_unnamed(cells, parts, "minute", r"[0-5]?\d", others)
    return parts if len(parts) > 1 else {"date": main}


def _whole_numbers(cells: pd.Series, pattern: CellTest) -> set[int]:
    """The values of a column, if all fit a pattern of digits."""
    fits = pattern if callable(pattern) else re.compile(pattern).fullmatch
    distinct = cells.unique().tolist()
    return set(map(int, distinct)) if all(map(fits, distinct)) else set()


def _unnamed_part(cells: pd.DataFrame, year: str, others: list[str]) -> DateColumns:
    """With no name to go by, numbers that come round each year are its months or its days."""
    order = list(cells)
    beside = [name for name in order[order.index(year) + 1 :][:2] if name in others]
    if (
        len(beside) == 2
        and _whole_numbers(cells[beside[0]], _MONTH)
        and _are_days(cells[beside[1]])
    ):
        return {"month": beside[0], "day": beside[1]}  # whatever they are called
    free = [name for name in others if is_unnamed(name) or time_unit(name) == "date"]
    after = [name for name in free if order.index(name) > order.index(year)][:1]
    before = [name for name in free if order.index(name) < order.index(year)][-2:]
    if after and _are_months(cells, after[0], year):
        return {"month": after[0]}
    if len(before) == 2 and all(days := [_whole_numbers(cells[name], _DAY) for name in before]):
        needed = cells.duplicated([before[1], year]).any() or max(map(max, days)) > 12
        if needed and not cells.duplicated([*before, year]).any():
            return {"day or month": before[0], "month or day": before[1]}
    if before and _are_months(cells, before[-1], year):
        return {"month": before[-1]}
    numbers = _whole_numbers(cells[after[0]], r"[0-3]?\d?\d") if after else set()
    if numbers == {1, 2, 3, 4}:
        return {"quarter": after[0]}
    return {"day of the year": after[0]} if len(numbers) > 53 and max(numbers) <= 366 else {}


def _are_days(cells: pd.Series) -> bool:
    """Nearly all days of a month, or many that do not repeat, mostly in their order."""
    if len(_whole_numbers(cells, _DAY)) < np.clip(len(cells), 13, 28):
        return False
    return bool(np.median(np.abs(np.diff(as_numbers(cells)))) <= 1)


def _are_months(cells: pd.DataFrame, name: str, year: str) -> bool:
    """Rather than the numbers of a few series."""
    if not (months := _whole_numbers(cells[name], _MONTH)):
        return False
    if len(months) == 12 or months in _QUARTER_MONTHS:
        return True
    steps = set(np.diff(12 * as_numbers(cells[year]) + as_numbers(cells[name])))
    return len(months) > 1 and (steps <= {0, 1} or steps <= {0, -1})


def _next_unnamed(
    cells: pd.DataFrame, parts: DateColumns, part: str, pattern: str, others: list[str]
) -> DateColumns:
    """The next column, if it has no name and tells apart the rows of a date."""
    names, order = list(parts.values()), list(cells)
    following = order[max(map(order.index, names)) + 1 :][:1]
    if not following or following[0] not in others or not is_unnamed(following[0]):
        return {}
    repeats = cells.duplicated(names).sum()
    fits = 4 * repeats >= len(cells) and _whole_numbers(cells[following[0]], pattern)
    return (
        {part: following[0]} if fits and cells.duplicated(names + following).sum() < repeats else {}
    )


def report_unnamed_parts(parts: DateColumns, request: Request) -> None:
    """Nothing but their values shows that they are not the numbers of several series."""
    guessed = [part for part, name in parts.items() if is_unnamed(name) and part != "year"]
    if set(guessed) & {"day", "quarter", "day of the year", "hour"}:
        request.notice(
            f"Read {join_names(parts.values())} as the {join_names(parts)}. If they are not, add a "
            "header that names them."
        )


def join_date_parts(cells: pd.DataFrame, parts: DateColumns) -> pd.Series:
    """The dates as one column of text."""
    columns = {part: cells[name].tolist() for part, name in parts.items()}
    if len(parts) == 1:
        return cells[parts["date"]]
    texts = columns.get("date") or _join_days(columns)
    if "hour" in parts:
        times = zip(texts, columns["hour"], columns.get("minute", ["0"] * len(texts)), strict=True)
        texts = [f"{d} {h:0>2}:{m:0>2}" if h.isdigit() else f"{d} {h}" for d, h, m in times]
    return pd.Series(texts, index=cells.index, name=parts.get("date", "date"), dtype=object)


def _join_days(columns: dict[str, list[str]]) -> list[str]:
    years, year = [], ""
    for written in columns["year"]:
        year = written or year  # a merged cell has it only once
        years.append(year.zfill(4))
    if "day or month" in columns:
        rows = zip(columns["day or month"], columns["month or day"], years, strict=True)
        return list(map("/".join, rows))
    part = list(columns)[1]
    texts = [_in_year(year, part, cell) for year, cell in zip(years, columns[part], strict=True)]
    if "day" in columns:
        return [f"{text}-{day:0>2}" for text, day in zip(texts, columns["day"], strict=True)]
    return texts


def _in_year(year: str, part: str, cell: str) -> str:
    digits = re.sub(r"\D", "", cell).lstrip("0")
    if part == "quarter" or cell[:1] in ("Q", "q"):
        return f"{year}-Q{digits or cell}"
    if part == "week":
        return f"{year}-W{cell:0>2}"
    if part == "month":
        return f"{year}-{month_number(cell) or digits or cell:0>2}"
    try:
        day = datetime.date(int(year), 1, 1) + datetime.timedelta(int(cell) - 1)
    except (ValueError, OverflowError):
        return f"{year} day {cell}"
    return day.isoformat() if day.year == int(year) else f"{year} day {cell}"
