"""The span of time that a date names, and which labels lie before and after it.

A year, a quarter, a month or a day stands for all of itself. pandas' own lookup is not used: it
reads "1987Q3" in the fiscal year of the index's frequency, and guesses the order in 01/07/1987.
"""

import re
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from bayeslm.data.timestamps import as_timestamps

_ROUNDING = 0.006  # of a year written with two decimals
_DIGITS = re.compile(r"(\d{4})(\d\d)(\d\d)?")
_YEAR_LAST = re.compile(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]+\d{2,4}\b")


def as_period(date: Any, index: pd.Index) -> pd.Period:
    """What a date names in this index. Raises a ``ValueError`` if it is no date, or ambiguous."""
    if isinstance(date, pd.Period):
        return date
    if getattr(date, "tzinfo", None):
        if getattr(index, "tz", None) is None:
            raise ValueError("The date has a time zone, and the series has none.")
        date = pd.Timestamp(date).tz_convert(index.tz).tz_localize(None)
    text = str(date).strip()
    if digits := _DIGITS.fullmatch(text):
        text = "-".join(filter(None, digits.groups()))
    parts = _YEAR_LAST.match(text)
    if parts and int(parts[1]) != int(parts[2]) and max(map(int, parts.groups())) <= 12:
        raise ValueError("Its day and month could be swapped: write the year first.")
    has_year = re.search(r"\d{4}|\d[-/.Qq]\d\d", text)  # or pandas would take the present one
    is_fraction = isinstance(date, Real) and not isinstance(date, Integral)
    if not has_year or is_fraction or re.fullmatch(r"\d{5,}|\d+\.\d+", text):
        raise ValueError("It is not a date.")
    try:
        period = pd.Period(text)
    except (ValueError, OverflowError):
        raise ValueError("It is not a date.") from None
    return _in_fiscal_year(period, index)


def _in_fiscal_year(period: pd.Period, index: pd.Index) -> pd.Period:
    """Among fiscal quarters or years, "1987Q3" is the one that prints so."""
    if isinstance(index, pd.PeriodIndex) and type(period.freq) is type(index.freq):
        return pd.Period(ordinal=period.ordinal, freq=index.freq.base)
    return period


def before_and_after(index: pd.Index, period: pd.Period) -> tuple[np.ndarray, np.ndarray]:
    """Which labels end before a period, and which begin after it. Numbers are taken as years."""
    if index.dtype.kind in "iuf":
        first, last = (period.asfreq("D", side) for side in ("start", "end"))
        if index.dtype.kind != "f":
            return index < first.year, index > last.year
        return index < _decimal_year(first), index >= _decimal_year(last + 1)
    if isinstance(index, pd.PeriodIndex):
        starts, ends = (index.asfreq("us", side).asi8 for side in ("start", "end"))
    else:  # microseconds reach the years that nanoseconds do not
        starts = ends = as_timestamps(index).tz_localize(None).as_unit("us").asi8
    return ends < period.asfreq("us", "start").ordinal, starts > period.asfreq("us", "end").ordinal


def _decimal_year(day: pd.Period) -> float:
    months = day.month - 1 + (day.day - 1) / day.days_in_month
    return day.year + months / 12 - _ROUNDING
