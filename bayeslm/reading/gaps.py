"""Take the series from its rows: the dates asked for, its missing values, and any transform."""

from collections import Counter

import numpy as np
import pandas as pd

from bayeslm.data.calendar import are_days_off, regular_calendar, with_gaps
from bayeslm.data.display import join_names, plural
from bayeslm.data.labels import label_text
from bayeslm.data.series import MAX_LENGTH
from bayeslm.reading.cells import cell_text
from bayeslm.reading.dates import holds_years, numbers_to_dates, within_start_and_end
from bayeslm.reading.request import Request, option

_LONG_HOLE = 15  # usual steps
_LONGEST_HOLIDAY = 31  # days
_LONG_WEEKEND = 6  # days


def take_series(rows: pd.DataFrame, request: Request) -> pd.Series:
    """``rows`` has each ``value``, or NaN, with the ``cell`` that it was read from."""
    # Without dates, dropping the missing values renumbers the rest, and start and end count those.
    renumber = rows.index.name is None and request.missing == "drop"
    labels = rows.index
    if renumber:
        labels = pd.Index(np.maximum(rows["value"].notna().to_numpy().cumsum() - 1, 0))
    keep = within_start_and_end(labels, request)
    rows = rows[keep]
    if rows["value"].isna().all():
        raise ValueError(
            f"Column {request.column!r} of {request.source} has only missing values in the rows "
            f"asked for. Choose another with {option('column')}."
        )
    series = (_drop_missing if request.missing == "drop" else _keep_missing)(rows, request)
    if series.size > MAX_LENGTH:
        raise ValueError(
            f"{request.source} has {series.size:,} values, more than the limit of {MAX_LENGTH:,}. "
            f"Take a part with {option('start')} and {option('end')}."
        )
    first = labels[keep][np.argmax(rows["value"].notna())] if renumber else 0
    if request.transform in ("log", "logdiff", "sqrt"):
        series = _log_or_root(series, request.transform)
    if request.transform in ("diff", "logdiff"):
        series, first = _differences(series, rows["value"], request), first + 1
    if renumber:
        series.index = pd.RangeIndex(first, first + series.size)
    transform, column = request.transform, request.column
    return series.rename(f"{transform}({column})" if transform else column)


def _log_or_root(series: pd.Series, transform: str) -> pd.Series:
    outside = series[series < 0 if transform == "sqrt" else series <= 0]
    if outside.size:
        needs = "values of 0 or more" if transform == "sqrt" else "positive values"
        others = f" (one of {outside.size:,} such)" if outside.size > 1 else ""
        raise ValueError(
            f"{option('transform', transform)} needs {needs}, but the value at "
            f"{label_text(outside.index[0])} is {outside.iloc[0]:g}{others}. Choose another "
            f"transform, or other dates with {option('start')} and {option('end')}."
        )
    return np.sqrt(series) if transform == "sqrt" else np.log(series)


def _differences(series: pd.Series, as_read: pd.Series, request: Request) -> pd.Series:
    """Each has the later of its two dates. One that would span a hole is missing."""
    seen = series.dropna()
    ordered = series.index.is_monotonic_increasing and series.index.is_unique
    if not ordered or (holes := _steps_across_holes(as_read)).all():
        raise ValueError(
            f"{option('transform', str(request.transform))} needs two values or more with no hole "
            "between them, in order of date, one for each date."
        )
    if holes.any():
        request.notice(f"Left out {plural(int(holes.sum()), 'difference')} across a hole.")
    changes = seen.diff().iloc[1:][~holes]
    return changes if request.missing == "drop" else changes.reindex(series.index[1:])


def _steps_across_holes(values: pd.Series) -> np.ndarray:
    """For each step from one value to the next, whether it passes a missing one or skips a date."""
    present = np.flatnonzero(values.notna())
    index, holes = values.index[present], np.diff(present) > 1
    if index.name is None or index.size < 3:
        return holes
    if index.size > 10 and holes.all():  # such as a quarterly series in a table of months
        holes[:] = False
    dates = numbers_to_dates(index)
    index = index if dates is None else dates
    calendar = regular_calendar(index)
    if not calendar.regular:
        holes[_long_holes(index)] = True
        return holes
    steps = np.diff(calendar.times)
    return (holes | (steps > 1)) & ~are_days_off(index, steps)


def _drop_missing(rows: pd.DataFrame, request: Request) -> pd.Series:
    values = rows["value"].dropna()
    if dropped := rows["cell"][rows["value"].isna()].tolist():
        request.notice(
            f"Dropped {plural(len(dropped), 'missing value')} of {request.column!r}, which leaves "
            f"{values.size:,}. {_written_as(dropped)}"
        )
    if _is_ordered(values.index):
        _report_holes(values.index, request)
    return values


def _keep_missing(rows: pd.DataFrame, request: Request) -> pd.Series:
    """From the first value to the last, with NaN also for the dates that have no row."""
    absent = rows["value"].isna().to_numpy()
    first, stop = int(np.argmin(absent)), len(rows) - int(np.argmin(absent[::-1]))
    values = rows["value"].iloc[first:stop]
    if outside := [*rows["cell"].iloc[:first], *rows["cell"].iloc[stop:]]:
        request.notice(
            f"Dropped {plural(len(outside), 'missing value')} before the first value or after the "
            f"last. {_written_as(outside)}"
        )
    if inside := rows["cell"].iloc[first:stop][absent[first:stop]].tolist():
        request.notice(f"Kept {plural(len(inside), 'missing value')}. {_written_as(inside)}")
    if not _is_ordered(values.index):
        return values
    if (full := with_gaps(values)) is None:
        request.notice("The dates lie on no regular calendar, so none were added as missing.")
        return values
    if added := full.size - values.size:
        request.notice(f"Added {plural(added, 'date')} that the file skips, as missing.")
    return full


def _written_as(cells: list[object]) -> str:
    counts = Counter(map(cell_text, cells))
    marks = (f"{repr(str(cell)) if cell else 'empty'} ({n:,})" for cell, n in counts.most_common())
    return f"In the file: {join_names(marks, 6)}."


def _is_ordered(index: pd.Index) -> bool:
    return index.size > 2 and index.is_monotonic_increasing and index.is_unique


def _report_holes(index: pd.Index, request: Request) -> None:
    """Warn of any month, quarter or year that is skipped. Days skip holidays as a rule."""
    dates = numbers_to_dates(index)
    index = index if dates is None else dates
    if (months := _month_counts(index)) is not None:
        _report_skipped_months(months, index, request)
    elif (holes := _long_holes(index)).size:
        before, after = (label_text(index[holes[0] + side]) for side in (0, 1))
        place = "positions " if index.name is None else ""
        others = f", the longest of {holes.size:,} long holes" if holes.size > 1 else ""
        request.warn(
            f"The series has no value between {place}{before} and {after}{others}; the two sides "
            "are treated as neighbours.",
            f"Take one with {option('start')} or {option('end')}, or keep the gap with "
            f"{option('missing', 'keep')}.",
        )


def _long_holes(index: pd.Index) -> np.ndarray:
    """The positions after which a long hole lies, the longest first."""
    steps = index[1:] - index[:-1]
    gaps = np.asarray(steps / pd.Timedelta(days=1) if steps.dtype.kind == "m" else steps, float)
    usual = np.median(gaps)
    long = gaps > _LONG_HOLE * usual
    if isinstance(index, pd.DatetimeIndex) and usual < 1 and long.any():
        long &= ~_are_closings(index, gaps)
    if long.sum() >= 5:  # holes that recur are a timetable, as a break for lunch is
        long &= gaps > 2 * np.median(gaps[long])
    if isinstance(index, pd.DatetimeIndex):
        long |= gaps > max(_LONGEST_HOLIDAY, 4 * usual)
    holes = np.flatnonzero(long)
    return holes[np.argsort(-gaps[holes], kind="stable")]


def _are_closings(index: pd.DatetimeIndex, gaps: np.ndarray) -> np.ndarray:
    """Nights, weekends and holidays, in a series that does not run round the clock."""
    no_nights = index.hour.nunique() < 24 and np.median(gaps) <= 1 / 24
    no_weekends = gaps.sum() > 7 and index.day_of_week.nunique() < 7
    overnight = np.diff(index.day) != 0
    return overnight & (gaps <= _LONG_WEEKEND) & (no_nights or no_weekends)


def _report_skipped_months(months: np.ndarray, index: pd.Index, request: Request) -> None:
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
            "all). The values on either side of a hole are treated as neighbours.",
            f"To keep the holes, use {option('missing', 'keep')}.",
        )


def _month_counts(index: pd.Index) -> np.ndarray | None:
    """Months since the year 0, if no two labels share one."""
    if isinstance(index, pd.DatetimeIndex):
        gaps = index[1:] - index[:-1]
        if gaps.min() < pd.Timedelta(days=20) or gaps.median() <= pd.Timedelta(days=28):
            return None
        # In UTC, the first of a month may fall on the day before.
        index = index + pd.Timedelta(hours=14) if str(index.tz) == "UTC" else index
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
