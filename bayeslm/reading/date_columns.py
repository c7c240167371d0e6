"""Which columns hold the dates, whole or as a year, a month, a day and a time."""

import datetime
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayeslm.data.display import join_names
from bayeslm.reading.cells import (
    RECENT_YEAR,
    is_date,
    is_number,
    is_period,
    month_number,
    time_unit,
)
from bayeslm.reading.dates import DIGIT_TIME, MONTH_DOT_YEAR, year_dot_periods
from bayeslm.reading.request import Request, option
from bayeslm.reading.table import (
    TEXT,
    CellTest,
    Table,
    all_match,
    as_numbers,
    as_text,
    find_column,
    is_counter,
    is_unnamed,
    looks_like_years,
    same_sign,
    sample_of,
    share,
    varies,
)

# A column with one of these names holds the dates, whatever is in it.
_DATE_NAMES = {"date", "time", "datetime", "timestamp", "year", "quarter", "month", "day", "period"}
_DIGIT_DATE = rf"(1[5-9]|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])?|{DIGIT_TIME}"
_REVISION = re.compile(r"update|revis|vintage|realtime|release", re.IGNORECASE)
DateColumns = dict[str, str]  # from a part of the date, such as "year", to the name of its column
_MONTH = r"0?[1-9]|1[0-2]"
_DAY = r"0?[1-9]|[12]\d|3[01]"
_HOUR = r"[01]?\d|2[0-3]"
_SERIAL_DAY = r"[1-5]\d{4}"  # as a spreadsheet counts
_CLOCK = r"\d\d?:\d\d.*"
_CODED = re.compile(r"(m|q|qtr) ?\d\d?", re.IGNORECASE).fullmatch
_QUARTER_MONTHS = ({1, 4, 7, 10}, {2, 5, 8, 11}, {3, 6, 9, 12})


def whole_date_parts(table: Table) -> Table:
    """pandas writes years and months as 1990.0 and 1.0 once their column has held a float."""
    named = (cells for name, cells in table.cells.items() if time_unit(name))
    floats = [x for x in named if x.dtype == TEXT and all_match(r"\d+\.0", x)]
    return replace(table, cells=table.cells.assign(**{x.name: x.str[:-2] for x in floats}))


def find_date_columns(table: Table, chosen: str | None, request: Request) -> DateColumns:
    """The column of dates, and any that complete it: a month, a day, a time."""
    cells = table.cells
    others = [name for name in cells if name != chosen]
    if request.date_column is not None:
        main = find_column(table, request.date_column, "date_column", request)
    elif cells.shape[1] > 1 and (first := _main_date_column(cells, others)):
        main = _own_dates(cells, first, chosen, request) if chosen else first
    else:
        return {}
    if main == chosen:
        raise ValueError(f"{option('column')} and {option('date_column')} both name {main!r}.")
    parts = find_date_parts(cells, main, [name for name in others if name != main])
    if len(parts) > 1 and cells[main].is_unique and (as_text(cells[main]) != "").all():
        return {"date": main}  # it needs no completing
    guessed = {part for part, name in parts.items() if is_unnamed(name)}
    if guessed & {"day", "quarter", "day of the year", "hour"}:
        request.notice(
            f"Read {join_names(parts.values())} as the {join_names(parts)}. If they are not, add a "
            "header that names them."
        )
    return parts


def _own_dates(cells: pd.DataFrame, main: str, chosen: str, request: Request) -> str:
    """Of tables side by side, each has its dates to the left of its values."""
    names = list(cells)
    between = names[names.index(main) + 1 : names.index(chosen)]
    for place, name in reversed(list(enumerate(between))):
        heading = re.sub(r" column \d+$|\.\d+$", "", name)
        is_time = time_unit(heading) in ("date", "year", "month", "quarter")
        test = is_period if is_time else is_date
        if (is_time or is_unnamed(name)) and share(test, cells[name]) == 1:
            filled = cells[name][as_text(cells[name]) != ""]
            beside = any(share(is_number, cells[other]) > 0.6 for other in between[:place])
            if beside and filled.is_unique and not cells[name].equals(cells[main]):
                request.notice(f"Took the dates from {name!r}, the nearest to {chosen!r}.")
                return name
    return main


def _main_date_column(cells: pd.DataFrame, others: list[str]) -> str | None:
    """A column of written dates, or else one named for a time, or else numbers like dates."""
    named = [name for name in others if name.lower() in _DATE_NAMES]
    named += [name for name in others if time_unit(name) and _holds_time(cells[name])]
    years = [name for name in named if time_unit(name) == "year"]
    if years and any(share(r"[MQ]\d\d", cells[name]) for name in named):
        return years[0]  # M13, the year's average, is no date in any format
    written = [name for name in others if _holds_written_dates(cells[name])]
    # The day of an export or a revision is the same on many rows.
    varying = [name for name in written if varies(cells[name])]
    if len(varying) > 1:
        counts = cells[varying].nunique()
        varying = [name for name in varying if 2 * counts[name] > counts.max()]
    if observed := [x for x in varying if not _REVISION.search(x) or cells[x].is_unique]:
        return observed[0]
    if years:
        is_whole_date = time_unit(named[0]) == "date" and cells[named[0]].is_unique
        return named[0] if is_whole_date else years[0]
    years = [name for name in others[:4] if _is_unnamed_year(cells, name, others)]
    return next(iter(years or named or varying or _numeric_dates(cells, others) or written), None)


def _holds_written_dates(cells: pd.Series) -> bool:
    is_filled = time_unit(str(cells.name)) or np.mean([x != "" for x in sample_of(cells)]) > 0.6
    return bool(is_filled) and share(is_period, cells) > 0.6 and share(is_date, cells) > 0.2


def _is_unnamed_year(cells: pd.DataFrame, name: str, others: list[str]) -> bool:
    """Whether years repeat, beside the columns of their months or days."""
    if not is_unnamed(name) or share(RECENT_YEAR, cells[name]) < 1 or cells[name].is_unique:
        return False
    steps, rest = np.diff(as_numbers(cells[name])), [other for other in others if other != name]
    return same_sign(steps[steps != 0]) and len(find_date_parts(cells, name, rest)) > 1


def _numeric_dates(cells: pd.DataFrame, others: list[str]) -> list[str]:
    """The first column if it counts rows, years or months, or any that runs as 19901231 does."""
    first = cells[others[0]]
    dotted = share(MONTH_DOT_YEAR, first) == 1 or year_dot_periods(first) is not None
    if dotted or is_counter(first):
        return others[:1]
    if sum(bool(share(is_number, cells[name])) for name in cells) < 2:
        return []  # the only numbers are the values
    if looks_like_years(first):
        return others[:1]
    in_digits = [name for name in others if share(_DIGIT_DATE, cells[name]) == 1]
    return [name for name in in_digits if same_sign(np.diff(as_numbers(cells[name])))]


def _holds_time(cells: pd.Series) -> bool:
    """Whether the cells bear out a name such as "an" or "mm", which may mean something else."""
    unit = time_unit(str(cells.name))
    if unit == "year":
        return share(r"\d{3,4}(\.\d+)?", cells) > 0.6
    digits = r"(1[5-9]|20)\d\d" + (r"\d\d" if unit == "month" else r"((\d\d){0,2}|[.,]\d+)")
    forms = f"{digits}|{MONTH_DOT_YEAR}" + ("|" + _SERIAL_DAY if unit == "date" else "")
    return unit in ("date", "month") and share(forms, cells) == 1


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
    part = named("month", lambda cell: re.fullmatch(_MONTH, cell) or month_number(cell))
    part = part or named("quarter", r"[1-4]")
    coded = ("month", "quarter", "date", None)
    part = part or named("month", lambda cell: _CODED(cell) or month_number(cell), *coded)
    part = part or named("week", r"[0-5]?\d") or named("day of the year", r"[0-3]?\d?\d", "day")
    parts = {"year": main} | (part or _unnamed_part(cells, main, others))
    if "month" in parts and "day" not in parts:
        parts |= named("day", _DAY) or _next_part(cells, parts, "day", _DAY, others)
    if any(unit.startswith("day") for unit in parts):
        parts |= time or _next_part(cells, parts, "hour", _HOUR, others)
    if "hour" in parts and "minute" not in parts:
        parts |= _next_part(cells, parts, "minute", r"[0-5]?\d", others)
    return parts if len(parts) > 1 else {"date": main}


def _whole_numbers(cells: pd.Series, pattern: str) -> set[int]:
    """The values of a column, if all fit a pattern of digits."""
    distinct = as_text(cells.drop_duplicates())
    return set(map(int, distinct)) if all_match(pattern, distinct) else set()


def _unnamed_part(cells: pd.DataFrame, year: str, others: list[str]) -> DateColumns:
    """With no name to go by, numbers that come round each year are its months or its days."""
    order = list(cells)
    beside = [name for name in order[order.index(year) + 1 :][:2] if name in others]
    if len(beside) == 2 and share(_MONTH, cells[beside[0]]) == 1:
        # Nearly all days of a month, or many that do not repeat, whatever they are called.
        many = len(_whole_numbers(cells[beside[1]], _DAY)) >= np.clip(len(cells), 13, 28)
        if many and np.median(np.abs(np.diff(as_numbers(cells[beside[1]])))) <= 1:
            return {"month": beside[0], "day": beside[1]}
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


def _are_months(cells: pd.DataFrame, name: str, year: str) -> bool:
    """Whether numbers up to 12 are months, rather than the numbers of a few series."""
    if not (months := _whole_numbers(cells[name], _MONTH)):
        return False
    if len(months) == 12 or months in _QUARTER_MONTHS:
        return True
    steps = set(np.diff(12 * as_numbers(cells[year]) + as_numbers(cells[name])))
    return len(months) > 1 and (steps <= {0, 1} or steps <= {0, -1})


def _next_part(
    cells: pd.DataFrame, parts: DateColumns, part: str, pattern: str, others: list[str]
) -> DateColumns:
    """The next column, if it tells apart the rows of a date, and has no name or one such as mm."""
    names, order = list(parts.values()), list(cells)
    name = next(iter(order[max(map(order.index, names)) + 1 :]), "")
    if name not in others or not (is_unnamed(name) or time_unit(name)):
        return {}
    repeats = cells.duplicated(names).sum()
    if 4 * repeats < len(cells) or not _whole_numbers(cells[name], pattern):
        return {}
    return {part: name} if cells.duplicated([*names, name]).sum() < repeats else {}


def join_date_parts(cells: pd.DataFrame, parts: DateColumns) -> pd.Series:
    """The dates as one column of text."""
    if len(parts) == 1:
        return as_text(cells[parts["date"]])
    columns = {part: as_text(cells[name]).tolist() for part, name in parts.items()}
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
