"""The order of an index, and the dates that its numbers stand for."""

import numpy as np
import pandas as pd

from bayeslm.data.labels import label_text, make_periods, parse_timestamps
from bayeslm.reading.cells import time_unit
from bayeslm.reading.request import Request

_SERIAL_DAYS = (10_000, 60_000)  # 1927 to 2064
_LAST_YEAR = 2500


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
