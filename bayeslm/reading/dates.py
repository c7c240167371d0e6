"""From a column of dates to an index, and the part of it between a start and an end."""

import datetime
import operator
import re
from collections import Counter

import numpy as np
import pandas as pd
import pyarrow as pa

from bayeslm.data.display import plural
from bayeslm.data.labels import before_and_after, label_text, make_periods, parse_timestamps
from bayeslm.reading.cells import (
    DIGIT_DATE,
    PLAIN_NUMBER,
    DateParts,
    date_unit,
    split_date,
    split_time,
    time_unit,
)
from bayeslm.reading.request import FREQUENCIES, Request, option, quote
from bayeslm.reading.table import (
    all_match,
    as_arrow,
    as_text,
    bad_cell_error,
    matches,
    same_sign,
    share,
)

MONTH_DOT_YEAR = r"(0?[1-9]|1[0-2])\.(1[6-9]\d\d|20\d\d)"
YEAR_DOT_PART = r"(1\d|2[01])\d\d[.,]\d\d?"
DIGIT_TIME = r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([01]\d|2[0-3])([0-5]\d){0,2}"  # as 1990123123
_OFFSET = r" ?(Z|[+-]\d\d(:?\d\d)?)"
_ZONED = r".*:\d\d(\.\d+)?" + _OFFSET
_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_YEARS_AHEAD = 5  # how far a year of two digits may lie in the future
_LAST_YEAR = 2500
_DIGITS_AS_ZEROS = str.maketrans("123456789", "000000000")


def parse_dates(cells: pd.Series, request: Request) -> pd.Index:
    """Days and times become timestamps, months and quarters periods. Numbers stay numbers."""
    if all_match(DIGIT_TIME, cells):
        cells = cells.str[:8] + "T" + cells.str[8:]
    if all_match(MONTH_DOT_YEAR, cells):
        index = _written_dates(cells.str.replace(".", "/"), request)
    elif (periods := year_dot_periods(cells)) is not None:
        index = periods
    elif all_match(PLAIN_NUMBER.pattern.replace(r"\.", "[.,]"), cells):
        index = _numbers(cells, request)
    elif (index := _iso_dates(cells)) is None or index.hasnans:
        index = _written_dates(cells, request)
    return index.rename(cells.name)


def year_dot_periods(cells: pd.Series) -> pd.PeriodIndex | None:
    """Months written 1995.01 to 1995.12, or quarters written 1995.1 to 1995.4.

    A spreadsheet drops the zero of October. Decimal years would go on past .12 and .4.
    """
    if not all_match(YEAR_DOT_PART, cells):
        return None
    texts = as_text(cells).tolist()
    years, parts = [int(text[:4]) for text in texts], [text[5:] for text in texts]
    if set(parts) == set("1234"):
        return make_periods(years, list(map(int, parts)), "Q")
    padded = any(part.startswith("0") for part in parts)
    if len(set(parts)) < 3 or not (padded or {"11", "12"} & set(parts)):
        return None
    months = [int(part.ljust(2, "0") if padded else part) for part in parts]
    for n, part in enumerate(parts):  # where January is 1995.1 too, October lies beside 9 or 11
        if part == "1" and {"9", "11"} & set(parts[max(n - 1, 0) : n + 2]):
            months[n] = 10
    return make_periods(years, months, "M") if 1 <= min(months) <= max(months) <= 12 else None


def _numbers(cells: pd.Series, request: Request) -> pd.Index:
    numbers = pd.to_numeric(cells.str.replace(",", ".").to_numpy(object), errors="coerce")
    index = pd.Index(numbers, name=cells.name)
    if not (np.abs(numbers) < 2.0**63).all():
        raise _no_date_error(cells, int(np.argmax(cells.str.len())), request)
    if request.date_order and (dates := numbers_to_dates(index)) is not None:
        return dates
    if request.date_order in ("dmy", "mdy") and cells.str.fullmatch(r"\d{7,8}").all():
        return _written_dates(cells.str.replace(r"(\d\d)(\d{4})$", r"/\1/\2", regex=True), request)
    if _is_excel_serial(index):
        request.notice(
            f"Column {cells.name!r} looks like a spreadsheet's serial numbers of days, and is "
            f"kept as numbers. For dates, use {option('date_order', 'ymd')}."
        )
    return index


def _iso_dates(cells: pd.Series) -> pd.DatetimeIndex | None:
    """Timestamps, if all are written as ISO 8601 has it.

    Offsets change with summer time, so times that have them become UTC. Local midnights stand for
    days, though: in UTC, those east of Greenwich would fall on the day before.
    """
    if not re.match(r"\d{4}(-\d\d-\d\d|\d{4}T)", first := cells.iloc[0]):
        return None
    midnights = all_match(r".{10}[T ]00:00(:00(\.0+)?)?" + _OFFSET, cells)
    if midnights and not all_match(r".*(Z|\+00(:?00)?)", cells):
        return parse_timestamps(cells.str[:10])
    zone = "UTC" if re.fullmatch(_ZONED, first) else None
    try:
        return pd.DatetimeIndex(as_arrow(cells).cast(pa.timestamp("us", zone)).to_pandas())
    except pa.ArrowInvalid:  # pandas is slower, but knows more forms and marks each bad date
        dated = cells.where(matches(r"\d{4}(-\d\d-\d\d|\d{4}T).*", cells), "")
        return parse_timestamps(dated, utc=bool(matches(_ZONED, cells).any()))


def _written_dates(cells: pd.Series, request: Request) -> pd.Index:
    """Dates in any spelling. Each day is parsed once, however many times of day it has."""
    days, times = np.array(list(map(split_time, cells.tolist())), object).T
    if all(times) and not any(days):
        return pd.to_timedelta([time[1:] for time in times])
    codes, distinct = pd.factorize(days)
    first = split_date(days[0])
    short_years = first is not None and all(len(part) < 3 for part in first.parts)
    if short_years:  # dates that lie a century apart are written alike
        changes = np.append(True, days[1:] != days[:-1])
        codes, distinct = changes.cumsum() - 1, days[changes]
    examples = cells.iloc[np.unique(codes, return_index=True)[1]]
    dates: list[DateParts] = []
    for position, day in enumerate(distinct):
        date = DateParts("year", (day,)) if re.fullmatch(r"\d{3,4}", day) else split_date(day)
        if date is None or date_unit(day) != date_unit(distinct[0]):
            raise _no_date_error(examples, position, request)
        dates.append(date)
    if dates[0].unit == "year":
        index = pd.Index(_years([date.parts[0] for date in dates]))[codes]
    elif dates[0].unit in ("month", "quarter"):
        index = _periods(dates, examples, request)[codes]
    else:
        iso_days = _iso_days(dates, _date_order(dates, examples, request))
        index = _iso_dates(pd.Series(iso_days.to_numpy()[codes] + times, dtype=object))
        if index is None or index.hasnans:
            raise _no_date_error(cells, 0 if index is None else int(index.isna().argmax()), request)
    if short_years:
        request.notice(
            f"The years in {request.source} have two digits, and are read as "
            f"{label_text(index.min())} to {label_text(index.max())}."
        )
    return index


def _periods(dates: list[DateParts], cells: pd.Series, request: Request) -> pd.PeriodIndex:
    years, parts = zip(*(date.parts for date in dates), strict=True)
    if len(dates) > 2 and all(int(x.parts[0]) % 100 + 1 == int(x.parts[1]) for x in dates):
        advice = "Write the first year alone."
        raise bad_cell_error(cells, "a split year rather than a month", request, advice)
    # Jan-05 is a month, unless Jan-06 follows it.
    like_days = all(len(year) == 2 and year <= "31" for year in years)
    few_parts = len(set(parts)) < min(len(set(years)), 12)
    if like_days and few_parts and (parts[0] == parts[1] or parts[-1] == parts[-2]):
        raise ValueError(
            f"Dates such as {quote(cells.iloc[0])} in {request.source} may be days with no "
            "year. Write the years with four digits."
        )
    return make_periods(_years(list(years)), list(map(int, parts)), dates[0].unit[0].upper())


def _years(texts: list[str]) -> list[int]:
    years = np.array(list(map(int, texts)))
    short = np.array([len(text) <= 2 for text in texts])
    latest = datetime.date.today().year + _YEARS_AHEAD
    steps = (np.diff(years) + 50) % 100 - 50
    if short.all() and (np.isin(steps, (0, 1)).all() or np.isin(steps, (0, -1)).all()):
        years = years[0] + np.append(0, np.cumsum(steps))  # they may span more than a century
        return (years + (latest - years.max()) // 100 * 100).tolist()
    return np.where(short, latest - (latest - years) % 100, years).tolist()


def _iso_days(dates: list[DateParts], order: str) -> pd.Series:
    """Days as 1990-12-31. Those that are three bare numbers are taken in the given order."""
    places = [order.index(letter) for letter in "ymd"]
    parts = [[x.parts[n] for n in places] if x.unit == "digits" else x.parts for x in dates]
    rows = zip(_years([year for year, _, _ in parts]), parts, strict=True)
    return pd.Series([f"{y:04}-{m:0>2}-{d:0>2}" for y, (_, m, d) in rows], dtype=object)


def _date_order(dates: list[DateParts], cells: pd.Series, request: Request) -> str:
    """The only order that gives real dates, or else the only one that spaces them evenly."""
    ambiguous = [date for date in dates if date.unit == "digits"]
    if request.date_order or not ambiguous:
        return request.date_order or "ymd"
    day_first = ambiguous[0].dotted and all(int(date.parts[1]) <= 12 for date in ambiguous)
    orders = ["dmy"] if day_first else ["dmy", "mdy"]
    if all(len(date.parts[2]) == 2 for date in ambiguous):
        orders.append("ymd")
    readings = {order: parse_timestamps(_iso_days(ambiguous, order)) for order in orders}
    best = min(orders, key=lambda order: readings[order].isna().sum())
    valid = [order for order in orders if not readings[order].hasnans]
    if all(readings[order].equals(readings[best]) for order in valid):
        return best
    even = [order for order in valid if len(ambiguous) > 4 and _evenly_spaced(readings[order])]
    example = next((n for n, date in enumerate(dates) if len(set(date.parts[:2])) > 1), 0)
    if len(even) != 1:
        readable = " or the ".join(_ORDER_WORDS[order] for order in valid)
        cause = f"no other line shows whether it has the {readable}"
        advice = f"Say which with {option('date_order', *valid)}."
        raise bad_cell_error(cells.iloc[example:], cause, request, advice)
    request.notice(
        f"Read dates such as {quote(cells.iloc[example])} with the {_ORDER_WORDS[even[0]]}, the "
        f"only order that spaces them evenly. For another, use {option('date_order')}."
    )
    return even[0]


def _evenly_spaced(days: pd.DatetimeIndex) -> bool:
    gaps = np.diff(days.asi8)
    return same_sign(gaps) and bool(np.abs(gaps).max() <= 10 * np.median(np.abs(gaps)))


def _no_date_error(cells: pd.Series, position: int, request: Request) -> ValueError:
    order = f" in the order {request.date_order}" if request.date_order else ""
    flags = f"{option('date_order')} or {option('date_column')}"
    advice = f"Write dates as 1990-12-31, 1990-12, 1990-Q4 or 1990, or use {flags}."
    return bad_cell_error(cells.iloc[position:], f"not a date{order}", request, advice)


def rows_of_one_frequency(labels: pd.Series, request: Request) -> np.ndarray:
    """Which rows to keep, where a column mixes years, quarters, months or days."""
    # Days and times may be millions, and any coarser date among them would be shorter.
    are_days = share(r"[-\d/.]{8,10}([T ]\d.*)?|\d{9,}", labels) == 1
    if request.frequency is None and are_days and labels.str.len().min() >= len("1990-12-31"):
        return np.ones(len(labels), bool)
    # Dates that differ only in their digits are of one frequency.
    shapes = [label.translate(_DIGITS_AS_ZEROS) for label in labels.tolist()]
    unit_of = {shape: date_unit(x) for shape, x in dict(zip(shapes, labels, strict=True)).items()}
    if all_match(DIGIT_DATE, labels):
        unit_of = {"0000": "year", "000000": "month", "00000000": "day"}
    units = np.array([unit_of[shape] for shape in shapes], object)
    counts = Counter(filter(None, units))
    present = [unit for unit in FREQUENCIES if counts[unit]]
    found = " and ".join(plural(counts[unit], unit) for unit in present)
    if request.frequency is not None and request.frequency not in present:
        raise ValueError(
            f"{option('frequency', request.frequency)} keeps the rows whose dates are written as "
            f"{request.frequency}s, but {request.source} has {found or 'none'}. It does not "
            "aggregate. Leave it out, or name one of those."
        )
    if len(present) < 2:
        return np.ones(len(labels), bool)
    unit = request.frequency or max(reversed(present), key=counts.__getitem__)
    others = (units != unit) & units.astype(bool)
    if request.frequency is not None:
        return ~others
    # Coarser rows of the same years are summaries. Any others are a slip, or data to be kept.
    years = labels.str.extract(r"(\d{4})", expand=False)
    if unit != present[-1] or others.sum() == 1 or years[others].isin(years[~others]).mean() < 0.5:
        odd = int(np.argmax(others))
        raise ValueError(
            f"{request.source} has {found} in one column. Line {labels.index[odd]} has "
            f"{quote(labels.iloc[odd])} among {unit}s. Choose which to read with "
            f"{option('frequency', *present)}."
        )
    request.notice(
        f"{request.source} has {found} in one column. Read the {unit}s. For the others, use "
        f"{option('frequency', *present[:-1])}."
    )
    return ~others


def _is_excel_serial(index: pd.Index) -> bool:
    """Whether numbers look like a spreadsheet's dates, 1927 to 2064, that lost their format."""
    named = time_unit(str(index.name)) in ("date", "day", "month", "quarter")
    return named and bool(index.min() > 10_000 and index.max() < 60_000)


def _holds_years(index: pd.Index) -> bool:
    """Whether numbers are years, whole or not, rather than a count of rows."""
    if index.name is None or index.max() > _LAST_YEAR:
        return False
    return time_unit(str(index.name)) == "year" or bool(index.min() >= 500)


def numbers_to_dates(index: pd.Index) -> pd.Index | None:
    """The dates that numbers stand for: 199012, 19901231, serial days or Unix time."""
    values = index.to_numpy()
    if values.dtype.kind not in "iuf" or index.name is None:
        return None
    low, high = values.min(), values.max()
    if _is_excel_serial(index):
        return pd.to_datetime(values, unit="D", origin="1899-12-30").round("s")
    if values.dtype.kind == "f":
        return None
    if low > 100_000 and high < 100 * _LAST_YEAR:
        years, months = np.divmod(values, 100)
        return make_periods(years, months, "M") if np.isin(months, range(1, 13)).all() else None
    if low > 10**7 and high < 10**4 * _LAST_YEAR:
        days = parse_timestamps(values.astype(str), "%Y%m%d")
        return None if days.hasnans else days
    for unit, scale in (("s", 1), ("ms", 1000)):
        if low > 10**8 * scale and high < 4 * 10**9 * scale:
            return pd.to_datetime(values, unit=unit)
    return None


def within_start_and_end(index: pd.Index, request: Request) -> np.ndarray:
    """Which labels to keep. Both ends count, and a year, month or day stands for all of itself."""
    keep = np.ones(index.size, bool)
    for keyword in ("start", "end"):
        if (bound := getattr(request, keyword)) is not None:
            keep &= _within(index, bound, keyword, request)
    if not keep.any():
        raise ValueError(
            f"No value lies within {option('start')} and {option('end')}: {request.source} runs "
            f"from {label_text(index.min())} to {label_text(index.max())}."
        )
    return keep


def _within(index: pd.Index, bound: object, keyword: str, request: Request) -> np.ndarray:
    text = (str(bound) if getattr(bound, "tzinfo", None) else label_text(bound)).strip()
    keeps = operator.ge if keyword == "start" else operator.le
    if isinstance(index, pd.TimedeltaIndex):
        day, time_of_day = split_time(text)
        if day or not time_of_day:
            raise ValueError(f"{option(keyword)} must be a time, such as 09:30; got {text!r}.")
        return keeps(index, pd.Timedelta(time_of_day[1:]))
    if index.dtype.kind in "iuf":
        dates, is_year = numbers_to_dates(index), re.fullmatch(r"\d{1,4}", text)
        like_labels = "." in text or len(text) == len(str(int(index.max())))  # such as 199003
        if PLAIN_NUMBER.fullmatch(text) and (dates is None or like_labels):
            if is_year and _holds_years(index) and keyword == "end":
                return index < int(text) + 1
            return keeps(index, float(text))
        index = index if dates is None else dates
    if isinstance(index, pd.PeriodIndex) and (dotted := re.fullmatch(r"(\d{4})\.(\d\d?)", text)):
        part = "Q" + dotted[2] if index.freqstr.startswith("Q") else dotted[2].ljust(2, "0")
        text = f"{dotted[1]}-{part}"
    try:
        period = bound if isinstance(bound, pd.Period) else _period(text, request)
    except ValueError:
        raise ValueError(
            f"{option(keyword)} must be a date such as 2000, 2000-Q1, 2000-03 or 2000-03-31; "
            f"got {text!r}."
        ) from None
    if index.dtype.kind in "iuf" and not _holds_years(index):
        raise ValueError(
            f"{option(keyword)} is the date {text}, but the rows of {request.source} are numbered "
            f"{index.min()} to {index.max()}. Give a number, or use {option('date_column')}."
        )
    if getattr(index, "tz", None) and re.search(r":\d\d ?(Z|[-+]\d\d:?\d\d)$", text):
        return keeps(index, pd.Timestamp(text))
    return ~before_and_after(index, period)[keyword == "end"]


def _period(text: str, request: Request) -> pd.Period:
    """The span of time that a date names, in any spelling that a file may have."""
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)?$", r"\1-\2-\3", text).rstrip("-")
    day, _ = split_time(text)
    label = _written_dates(pd.Series([day.zfill(4) if day.isdigit() else day]), request)[0]
    if isinstance(label, pd.Period):
        return label
    return pd.Period(label_text(label).zfill(4) + text[len(day) :])
