"""Truncate a series to the dates asked for."""

import operator
import re
from typing import TypeVar

import numpy as np
import pandas as pd

from bayeslm.data.labels import before_and_after, label_text
from bayeslm.reading.cells import PLAIN_NUMBER
from bayeslm.reading.date_formats import as_duration, split_date, split_time
from bayeslm.reading.request import Request, option
from bayeslm.reading.time_index import holds_years, numbers_to_dates

_Rows = TypeVar("_Rows", pd.Series, pd.DataFrame)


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
