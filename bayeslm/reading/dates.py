"""From a column of dates to an index."""

import datetime
import re
from typing import NoReturn

import numpy as np
import pandas as pd

from bayeslm.data.labels import label_text, make_periods, parse_timestamps
from bayeslm.reading.cells import PLAIN_NUMBER, is_missing, subsample
from bayeslm.reading.columns import same_sign
from bayeslm.reading.date_formats import DateParts, as_duration, split_date, split_time
from bayeslm.reading.request import Request, option, quote
from bayeslm.reading.time_index import is_excel_serial, numbers_to_dates

DATE_ORDERS = ("dmy", "mdy", "ymd")
MONTH_DOT_YEAR = re.compile(r"(0?[1-9]|1[0-2])\.(1[6-9]\d\d|20\d\d)")
YEAR_DOT_PART = re.compile(r"(1\d|2[01])\d\d[.,]\d\d?")
# A frequency, its pattern, and the number of digits of the month or quarter.
_ISO_PERIODS = (("M", r"\d{4}-(0[1-9]|1[0-2])", 2), ("Q", r"\d{4}-?Q[1-4]", 1))
_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_YEARS_AHEAD = 5  # how far a year of two digits may lie in the future


def parse_dates(cells: pd.Series, request: Request) -> pd.Index:
    """Days and times become timestamps, months and quarters periods. Numbers stay numbers."""
    texts = cells.tolist()
    if all(map(MONTH_DOT_YEAR.fullmatch, texts)):
        index = _text_dates(cells.str.replace(".", "/"), request)
    elif (periods := year_dot_periods(texts)) is not None:
        index = periods
    elif all(PLAIN_NUMBER.fullmatch(text.replace(",", ".")) for text in texts):
        index = _numbers(cells, request)
    else:
        index = _iso_dates(subsample(texts))  # which spares a long column in another format
        index = index if index.hasnans else _iso_dates(texts)
        if index.hasnans:
            index = _text_dates(cells, request)
    return index.rename(cells.name)


def year_dot_periods(texts: list[str]) -> pd.PeriodIndex | None:
    """Months written 1995.01 to 1995.12, or quarters written 1995.1 to 1995.4.

    A spreadsheet drops the zero of October. Decimal years would go on past .12 and .4.
    """
    if not all(map(YEAR_DOT_PART.fullmatch, texts)):
        return None
    years, parts = [int(text[:4]) for text in texts], [text[5:] for text in texts]
    if set(parts) == set("1234"):
        return make_periods(years, list(map(int, parts)), "Q")
    padded = any(part.startswith("0") for part in parts)
    if len(set(parts)) < 3 or not (padded or {"11", "12"} & set(parts)):
        return None
    if not padded and set(parts) & set("23456789"):  # then 1995.1 is October only beside 9 or 11
        sides = zip(["", *parts], [*parts[1:], ""], strict=False)
        months = [
            10 if part == "1" and {"9", "11"} & set(beside) else int(part)
            for part, beside in zip(parts, sides, strict=True)
        ]
    else:
        months = [int(part.ljust(2, "0")) for part in parts]
    return make_periods(years, months, "M") if 1 <= min(months) <= max(months) <= 12 else None


def _numbers(cells: pd.Series, request: Request) -> pd.Index:
    index = pd.Index(pd.to_numeric(cells.str.replace(",", ".")))
    if index.dtype.kind not in "iuf" or not np.isfinite(index).all():
        _refuse(cells, int(np.argmax(cells.str.len())), request)
    if request.date_order and (dates := numbers_to_dates(index.sort_values())) is not None:
        return dates[np.argsort(np.argsort(index))]
    if request.date_order in ("dmy", "mdy") and cells.str.fullmatch(r"\d{7,8}").all():
        return _text_dates(cells.str.replace(r"(\d\d)(\d{4})$", r"/\1/\2", regex=True), request)
    if is_excel_serial(index):
        request.notice(
            f"Column {cells.name!r} looks like a spreadsheet's serial numbers of days, and is "
            f"kept as numbers. For dates, use {option('date_order', 'ymd')}."
        )
    return index


def _iso_dates(texts: list[str]) -> pd.Index:
    for frequency, pattern, digits in _ISO_PERIODS:
        if all(re.fullmatch(pattern, text) for text in texts):
            years = [int(text[:4]) for text in texts]
            return make_periods(years, [int(text[-digits:]) for text in texts], frequency)
    # Offsets change with summer time, and an index has one zone.
    zoned = bool(re.search(r":\d\d(?:\.\d+)? ?(?:Z|[+-]\d\d)", "\n".join(texts)))
    dated = pd.Index([text if text[:4].isdigit() else "" for text in texts], dtype=object)
    return parse_timestamps(dated, utc=zoned)


def _text_dates(cells: pd.Series, request: Request) -> pd.Index:
    days, times = zip(*map(split_time, cells.tolist()), strict=True)
    if all(times) and not any(days):
        return pd.to_timedelta(list(map(as_duration, times)))
    known = {
        day: DateParts("year", (day,)) if re.fullmatch(r"\d{3,4}", day) else split_date(day)
        for day in set(days)
    }
    found = [known[day] for day in days]
    if None in found:
        _refuse(cells, found.index(None), request)
    dates = [date for date in found if date]
    units = [date.unit.replace("digits", "day") for date in dates]
    if len(set(units)) > 1:
        _refuse(cells, next(n for n, unit in enumerate(units) if unit != units[0]), request)
    unit = units[0]
    if unit == "day":
        order = _date_order(dates, cells, request)
        index = _days(dates, order, list(times))
        if index.hasnans:
            _refuse(cells, int(np.argmax(index.isna())), request)
    elif unit == "year":
        index = pd.Index(_years([date.parts[0] for date in dates]))
    else:
        years, parts = zip(*(date.parts for date in dates), strict=True)
        if len(years[0]) == 2 and len(set(parts)) < len(set(years)) and len(set(parts)) < 12:
            _check_has_years(years, parts, cells, request)
        index = make_periods(_years(list(years)), list(map(int, parts)), unit[0].upper())
    if all(len(part) < 3 for part in dates[0].parts):
        request.notice(
            f"The years in {request.source} have two digits, and are read as "
            f"{label_text(index.min())} to {label_text(index.max())}."
        )
    return index


def _check_has_years(years: tuple, months: tuple, cells: pd.Series, request: Request) -> None:
    """Jan-05 is a month, unless Jan-06 follows it."""
    if (months[0] == months[1] or months[-1] == months[-2]) and max(map(int, years)) <= 31:
        raise ValueError(
            f"Dates such as {quote(cells.iloc[0])} in {request.source} may be days with no "
            "year. Write the years with four digits."
        )


def _years(texts: list[str]) -> list[int]:
    years = np.array(list(map(int, texts)))
    short = np.array([len(text) <= 2 for text in texts])
    latest = datetime.date.today().year + _YEARS_AHEAD
    steps = (np.diff(years) + 50) % 100 - 50
    if short.all() and (np.isin(steps, (0, 1)).all() or np.isin(steps, (0, -1)).all()):
        years = years[0] + np.append(0, np.cumsum(steps))  # they may span more than a century
        return (years + (latest - years.max()) // 100 * 100).tolist()
    return np.where(short, latest - (latest - years) % 100, years).tolist()


def _days(dates: list[DateParts], order: str, times: list[str] | None = None) -> pd.DatetimeIndex:
    year, month, day = (order.index(letter) for letter in "ymd")
    parts = [
        (date.parts[year], date.parts[month], date.parts[day])
        if date.unit == "digits"
        else date.parts
        for date in dates
    ]
    years = _years([part[0] for part in parts])
    rows = zip(years, parts, times or [""] * len(dates), strict=True)
    return _iso_dates([f"{y:04}-{part[1]:0>2}-{part[2]:0>2}{time}" for y, part, time in rows])


def _date_order(dates: list[DateParts], cells: pd.Series, request: Request) -> str:
    """The only order that gives real dates, or else the only one that spaces them evenly."""
    ambiguous = list(dict.fromkeys(date for date in dates if date.unit == "digits"))
    if request.date_order or not ambiguous:
        return request.date_order or "ymd"
    orders = ["dmy"] if ambiguous[0].dotted else ["dmy", "mdy"]  # nobody writes 12.31.2024
    if all(len(date.parts[2]) == 2 for date in ambiguous):
        orders.append("ymd")
    readings = {order: _days(ambiguous, order) for order in orders}
    if ambiguous[0].dotted and readings["dmy"].hasnans:
        readings["mdy"] = _days(ambiguous, "mdy")
    valid = [order for order, days in readings.items() if not days.hasnans]
    if not valid:
        return min(readings, key=lambda order: readings[order].isna().sum())
    if all(readings[order].equals(readings[valid[0]]) for order in valid):
        return valid[0]
    even = [order for order in valid if _evenly_spaced(readings[order])]
    example = next((n for n, date in enumerate(dates) if len(set(date.parts[:2])) > 1), 0)
    if len(even) == 1 and len(ambiguous) > 4:
        request.notice(
            f"Read dates such as {quote(cells.iloc[example])} with the {_ORDER_WORDS[even[0]]}, "
            f"the only order that spaces them evenly. For another, use {option('date_order')}."
        )
        return even[0]
    raise ValueError(
        f"Line {cells.index[example]} of {request.source} has the date "
        f"{quote(cells.iloc[example])}, and no other line shows whether it has the "
        f"{' or the '.join(_ORDER_WORDS[order] for order in valid)}. "
        f"Say which with {option('date_order', *valid)}."
    )


def _evenly_spaced(days: pd.DatetimeIndex) -> bool:
    gaps = np.diff(days.asi8)
    if not gaps.size or not same_sign(gaps):
        return False
    return bool(np.abs(gaps).max() <= 10 * np.median(np.abs(gaps)))


def _refuse(cells: pd.Series, position: int, request: Request) -> NoReturn:
    cell = cells.iloc[position]
    place = f"Line {cells.index[position]} of {request.source}"
    if is_missing(cell):
        raise ValueError(
            f"{place} has a value but no date in column {cells.name!r}. "
            "Fill it in or remove the line."
        )
    order = f" in the order {request.date_order}" if request.date_order else ""
    raise ValueError(
        f"{place} has {quote(cell)} in column {cells.name!r}, which is not a date{order}. Write "
        f"dates as 1990-12-31, 1990-12, 1990-Q4 or 1990, or use {option('date_order')} or "
        f"{option('date_column')}."
    )
