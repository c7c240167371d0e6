"""The order of an index, its gaps, and the dates that its numbers stand for."""

import numpy as np
import pandas as pd

from bayeslm.data.display import join_names, plural
from bayeslm.data.labels import label_text
from bayeslm.data.timestamps import make_periods, parse_timestamps
from bayeslm.reading.cells import time_unit
from bayeslm.reading.request import Request

_SERIAL_DAYS = (10_000, 60_000)  # 1927 to 2064
_LAST_YEAR = 2500
_LONGEST_HOLIDAY = pd.Timedelta(days=31)


def oldest_first(series: pd.Series, lines: pd.Index, request: Request) -> pd.Series:
    """Reverse a series that runs backwards. Any other disorder may be a mistyped date."""
    index = series.index
    if index.has_duplicates:
        position = int(np.argmax(index.duplicated()))
        request.warn(
            f"Line {lines[position]} of {request.source} repeats the date "
            f"{label_text(index[position])}. The models need one value for each date."
        )
    if index.is_monotonic_increasing:
        return series
    if index.is_monotonic_decreasing:
        request.notice(f"{request.source} runs from newest to oldest, so it was reversed.")
        return series.iloc[::-1]
    backwards = np.asarray(index[1:] < index[:-1])
    position = int(np.argmax(backwards if backwards.mean() <= 0.5 else ~backwards)) + 1
    request.warn(
        f"The dates of {request.source} are out of order: {label_text(index[position])}, on line "
        f"{lines[position]}, follows {label_text(index[position - 1])}. Correct or sort them."
    )
    return series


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


def report_gaps(index: pd.Index, request: Request) -> None:
    """Warn of months, quarters and years that are skipped. Days skip holidays as a rule."""
    if index.size < 3 or not (index.is_monotonic_increasing and index.is_unique):
        return
    dates = numbers_to_dates(index)
    index = index if dates is None else dates
    months = _month_counts(index)
    if months is None:
        if isinstance(index, pd.DatetimeIndex):
            _report_long_gap(index, request)
        return
    gaps = np.diff(months)
    sizes, counts = np.unique(gaps, return_counts=True)
    step = int(sizes[np.argmax(counts)])
    skipped, absent = [], 0
    for position in np.flatnonzero(gaps >= 2 * step):
        first, last = months[position] + step, months[position + 1] - step
        names = [_period_name(int(month), step, index) for month in (first, last)]
        skipped.append(" to ".join(dict.fromkeys(names)))
        absent += int(gaps[position] // step) - 1
    if skipped:
        request.warn(
            f"The series has no value for {join_names(skipped, 5)} ({plural(absent, 'date')} in "
            "all). The values on either side of a hole are treated as neighbours."
        )


def _month_counts(index: pd.Index) -> np.ndarray | None:
    """Months since the year 0, if no two labels share one."""
    if isinstance(index, pd.DatetimeIndex):
        gaps = index[1:] - index[:-1]
        if gaps.min() < pd.Timedelta(days=20) or gaps.median() <= pd.Timedelta(days=28):
            return None
        # In UTC, the first of a month may fall on the day before.
        index = index if index.tz is None else index + pd.Timedelta(hours=14)
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        months = 12 * index.year.to_numpy(np.int64) + index.month.to_numpy(np.int64) - 1
    elif holds_years(index):
        twelfths = 12 * index.to_numpy(float)
        mid_month = np.abs(twelfths % 1 - 0.5).mean() < 0.25
        months = np.floor(twelfths + (0 if mid_month else 0.5)).astype(np.int64)
    else:
        return None
    return months if np.diff(months).min() > 0 else None


def _period_name(month: int, step: int, index: pd.Index) -> str:
    year, month = divmod(month, 12)
    if step % 12 == 0:
        return str(year)
    quarterly = step == 3 and getattr(index, "freqstr", None) != "M"
    return f"{year}-Q{month // 3 + 1}" if quarterly else f"{year}-{month + 1:02}"


def _report_long_gap(index: pd.DatetimeIndex, request: Request) -> None:
    gaps = index[1:] - index[:-1]
    longest = int(np.argmax(gaps))
    if gaps[longest] > max(_LONGEST_HOLIDAY, 4 * gaps.median()):
        request.notice(
            f"The series has no value between {label_text(index[longest])} and "
            f"{label_text(index[longest + 1])}, its longest gap."
        )
