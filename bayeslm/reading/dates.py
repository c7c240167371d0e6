"""From a column of dates to an index, and the part of it between a start and an end."""

import datetime
import operator
import re
from collections import Counter
from typing import NoReturn, TypeVar

import numpy as np
import pandas as pd

from bayeslm.data.display import plural
from bayeslm.data.labels import before_and_after, label_text, make_periods, parse_timestamps
from bayeslm.reading.cells import (
    PLAIN_NUMBER,
    DateParts,
    as_duration,
    date_unit,
    is_missing,
    split_date,
    split_time,
    subsample,
    time_unit,
)
from bayeslm.reading.request import Request, option, quote
from bayeslm.reading.table import same_sign

DATE_ORDERS = ("dmy", "mdy", "ymd")
MONTH_DOT_YEAR = re.compile(r"(0?[1-9]|1[0-2])\.(1[6-9]\d\d|20\d\d)")
YEAR_DOT_PART = re.compile(r"(1\d|2[01])\d\d[.,]\d\d?")
# A frequency, its pattern, and the number of digits of the month or quarter.
_ISO_PERIODS = (("M", r"\d{4}-(0[1-9]|1[0-2])", 2), ("Q", r"\d{4}-?Q[1-4]", 1))
_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_YEARS_AHEAD = 5  # how far a year of two digits may lie in the future
_SERIAL_DAYS = (10_000, 60_000)  # 1927 to 2064
_LAST_YEAR = 2500
FREQUENCIES = ("year", "quarter", "month", "day")
_DIGIT_DATE = re.compile(r"(1[5-9]|2[01])\d\d(\d\d){0,2}", re.ASCII)
_SHAPE = str.maketrans("123456789", "000000000")
_Rows = TypeVar("_Rows", pd.Series, pd.DataFrame)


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


def oldest_first(rows: pd.DataFrame, lines: pd.Index, request: Request) -> pd.DataFrame:
    """Reverse a series that runs backwards. Any other disorder may be a mistyped date."""
    index = rows.index
    if index.has_duplicates:
        position = int(np.argmax(index.duplicated()))
        request.warn(
            f"Line {lines[position]} of {request.source} repeats the date "
            f"{label_text(index[position])}. The models need one value for each date."
        )
    if index.is_monotonic_increasing:
        return rows
    if index.is_monotonic_decreasing:
        request.notice(f"{request.source} runs from newest to oldest, so it was reversed.")
        return rows.iloc[::-1]
    backwards = np.asarray(index[1:] < index[:-1])
    position = int(np.argmax(backwards if backwards.mean() <= 0.5 else ~backwards)) + 1
    request.warn(
        f"The dates of {request.source} are out of order: {label_text(index[position])}, on line "
        f"{lines[position]}, follows {label_text(index[position - 1])}. Correct or sort them."
    )
    return rows


def is_excel_serial(index: pd.Index) -> bool:
    """Whether numbers look like a spreadsheet's dates that have lost their format."""
    low, high = _SERIAL_DAYS
    return time_unit(str(index.name)) in ("date", "day", "month", "quarter") and bool(
        low < index.min() and index.max() < high
    )


def holds_years(index: pd.Index) -> bool:
    """Whether numbers are years, whole or not, rather than a count of rows."""
    if index.dtype.kind not in "iuf" or index.max() > _LAST_YEAR or index.name is None:
        return False
    return time_unit(str(index.name)) == "year" or bool(index.min() >= 500)


def numbers_to_dates(index: pd.Index) -> pd.Index | None:
    """The dates that numbers stand for: 199012, 19901231, 1990.12, serial days or Unix time."""
    values = index.to_numpy()
    if values.dtype.kind not in "iuf" or index.name is None:
        return None
    low, high = values.min(), values.max()
    if is_excel_serial(index):
        seconds = np.round((values - 25569) * 86400).astype(np.int64)  # day 25569 is 1970-01-01
        return pd.to_datetime(seconds.astype("M8[s]").astype(str), format="ISO8601")
    if values.dtype.kind == "f":
        digits = np.round(100 * values)
        if not holds_years(index) or not np.allclose(digits, 100 * values, rtol=0, atol=1e-6):
            return None
        return _months(digits.astype(np.int64))
    if low > 100_000 and high < 100 * _LAST_YEAR:
        return _months(values)
    if low > 10**7 and high < 10**4 * _LAST_YEAR:
        days = parse_timestamps(values.astype(str), "%Y%m%d")
        return None if days.hasnans else days
    for unit, scale in (("s", 1), ("ms", 1000)):
        if low > 10**8 * scale and high < 4 * 10**9 * scale:
            return pd.to_datetime(values, unit=unit)
    return None


def _months(digits: np.ndarray) -> pd.PeriodIndex | None:
    years, months = np.divmod(digits.astype(np.int64), 100)
    if not ((months >= 1) & (months <= 12)).all():
        return None
    return make_periods(years, months, "M")


def rows_of_one_frequency(labels: pd.Series, request: Request) -> np.ndarray:
    """Those asked for, or else those of the commonest frequency."""
    shapes = [label.translate(_SHAPE) for label in labels.tolist()]
    examples = dict(zip(shapes, labels.tolist(), strict=True))
    unit_of = {shape: date_unit(example) for shape, example in examples.items()}
    if all(map(_DIGIT_DATE.fullmatch, labels.tolist())):
        unit_of = {"0000": "year", "000000": "month", "00000000": "day"}
    units = np.array([unit_of[shape] for shape in shapes], object)
    counts = Counter(filter(None, units))
    found = " and ".join(plural(counts[unit], unit) for unit in FREQUENCIES if counts[unit])
    if request.frequency is not None and not counts[request.frequency]:
        raise ValueError(
            f"{option('frequency', request.frequency)} keeps the rows whose dates are written as "
            f"{request.frequency}s, but {request.source} has {found or 'none'}. It does not "
            "aggregate. Leave it out, or name one of those."
        )
    if len(counts) < 2:
        return np.ones(len(labels), bool)
    unit = request.frequency or max(reversed(FREQUENCIES), key=counts.__getitem__)
    others = (units != unit) & units.astype(bool)
    if request.frequency is None and others.sum() == 1:  # more likely a slip than a series
        odd = int(np.argmax(others))
        raise ValueError(
            f"Line {labels.index[odd]} of {request.source} has the {units[odd]} "
            f"{quote(labels.iloc[odd])} among {unit}s. Correct it, or leave it out with "
            f"{option('frequency', unit)}."
        )
    if request.frequency is None:
        request.notice(
            f"{request.source} has {found} in one column. Read the {unit}s. For the others, use "
            f"{option('frequency', *(x for x in FREQUENCIES if counts[x] and x != unit))}."
        )
    return ~others


def truncate(rows: _Rows, start: object, end: object, request: Request) -> _Rows:
    """Both ends count, and a year, quarter, month or day stands for all of itself."""
    if start is None and end is None:
        return rows
    index = rows.index
    keep = np.ones(index.size, bool)
    for keyword, bound in (("start", start), ("end", end)):
        if bound is not None:
            keep &= _within(index, bound, keyword, request)
    if not keep.any():
        raise ValueError(
            f"No value lies within {option('start')} and {option('end')}: {request.source} runs "
            f"from {label_text(index.min())} to {label_text(index.max())}."
        )
    return rows[keep]


def _within(index: pd.Index, bound: object, keyword: str, request: Request) -> np.ndarray:
    text = (str(bound) if getattr(bound, "tzinfo", None) else label_text(bound)).strip()
    keeps = operator.ge if keyword == "start" else operator.le
    if isinstance(index, pd.TimedeltaIndex):
        day, time_of_day = split_time(text)
        if day or not time_of_day:
            raise ValueError(f"{option(keyword)} must be a time, such as 09:30; got {text!r}.")
        return keeps(index, pd.Timedelta(as_duration(time_of_day)))
    if index.dtype.kind in "iuf":
        dates, is_year = numbers_to_dates(index), re.fullmatch(r"\d{1,4}", text)
        if PLAIN_NUMBER.fullmatch(text) and (dates is None or _is_like_labels(text, index)):
            if is_year and holds_years(index) and keyword == "end":
                return index < int(text) + 1
            return keeps(index, float(text))
        index = index if dates is None else dates
    if isinstance(index, pd.PeriodIndex) and (dotted := re.fullmatch(r"(\d{4})\.(\d\d?)", text)):
        part = "Q" + dotted[2] if index.freqstr.startswith("Q") else dotted[2].ljust(2, "0")
        text = f"{dotted[1]}-{part}"
    period = bound if isinstance(bound, pd.Period) else _period(text, keyword, request)
    if index.dtype.kind in "iuf" and not holds_years(index):
        raise ValueError(
            f"{option(keyword)} is the date {text}, but the rows of {request.source} are numbered "
            f"{index.min()} to {index.max()}. Give a number, or use {option('date_column')}."
        )
    if getattr(index, "tz", None) and re.search(r":\d\d ?(Z|[-+]\d\d:?\d\d)$", text):
        return keeps(index, pd.Timestamp(text))
    return ~before_and_after(index, period)[keyword == "end"]


def _is_like_labels(text: str, index: pd.Index) -> bool:
    """Whether a bound is written like the labels, as 199003 is among 199001, 199002."""
    return "." in text or (len(text) > 4 and len(text) == len(str(int(index.max()))))


def _period(text: str, keyword: str, request: Request) -> pd.Period:
    day, time_of_day = split_time(re.sub(r"^(\d{4})(\d\d)(\d\d)?$", r"\1-\2-\3", text).rstrip("-"))
    try:
        if re.fullmatch(r"\d{1,4}", day):
            return pd.Period(year=int(day), month=1, freq="Y")
        if (date := split_date(day)) is not None:
            parts = date.parts
            if date.unit == "digits":
                order = request.date_order or ("dmy" if date.dotted else "")
                parts = tuple(parts[order.index(letter)] for letter in "ymd")
            year, *rest = map(int, parts)
            if len(parts[0]) > 2:
                if date.unit == "quarter":
                    return pd.Period(year=year, quarter=rest[0], freq="Q")
                written = "-".join([f"{year:04}", *(f"{part:02}" for part in rest)])
                return pd.Period(written + time_of_day)
    except ValueError:
        pass
    raise ValueError(
        f"{option(keyword)} must be a date such as 2000, 2000-Q1, 2000-03 or 2000-03-31; "
        f"got {text!r}."
    )
