"""Missing values and the holes that they leave, and the transforms of a series."""

import numpy as np
import pandas as pd

from bayeslm.data.calendar import with_gaps
from bayeslm.data.display import join_names, plural
from bayeslm.data.labels import label_text
from bayeslm.reading.dates import holds_years, numbers_to_dates
from bayeslm.reading.request import Request, option

_LONG_HOLE = 15  # usual steps
_LONGEST_HOLIDAY = 31  # days
_LONG_WEEKEND = 6  # days
TRANSFORMS = ("log", "diff", "logdiff", "sqrt")


def drop_missing(rows: pd.DataFrame, request: Request) -> pd.Series:
    """``rows`` has each ``value`` with the ``cell`` that it was read from."""
    values = rows["value"].dropna()
    if dropped := rows["cell"][rows["value"].isna()].tolist():
        request.notice(
            f"Dropped {plural(len(dropped), 'missing value')} of {request.column!r}, which leaves "
            f"{values.size:,}. {_written_as(dropped)}"
        )
    if _is_ordered(values.index):
        _report_holes(values.index, request)
    return values


def keep_missing(rows: pd.DataFrame, request: Request) -> pd.Series:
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


def _written_as(cells: list[str]) -> str:
    counts = pd.Series(cells).value_counts()
    marks = (f"{repr(str(cell)) if cell else 'empty'} ({n:,})" for cell, n in counts.items())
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
            f"are treated as neighbours. Take one with {option('start')} or {option('end')}, or "
            f"keep the gap with {option('missing', 'keep')}."
        )


def _long_holes(index: pd.Index) -> np.ndarray:
    """The positions after which a long hole lies, the longest first."""
    steps = index[1:] - index[:-1]
    gaps = np.asarray(steps / pd.Timedelta(days=1) if steps.dtype.kind == "m" else steps, float)
    usual = np.median(gaps)
    long = gaps > _LONG_HOLE * usual
    if isinstance(index, pd.DatetimeIndex) and usual < 1:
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


def apply_transform(series: pd.Series, transform: str) -> pd.Series:
    """A difference has the later of its two dates."""
    asked = option("transform", transform)
    if transform != "diff":
        outside = series[series < 0 if transform == "sqrt" else series <= 0]
        if outside.size:
            needs = "values of 0 or more" if transform == "sqrt" else "positive values"
            others = f" (one of {outside.size:,} such)" if outside.size > 1 else ""
            raise ValueError(
                f"{asked} needs {needs}, but the value at {label_text(outside.index[0])} is "
                f"{outside.iloc[0]:g}{others}. Choose another transform, or other dates with "
                f"{option('start')} and {option('end')}."
            )
        series = np.sqrt(series) if transform == "sqrt" else np.log(series)
    if series.name is not None:
        series = series.rename(f"{transform}({series.name})")
    if not transform.endswith("diff"):
        return series
    if series.size < 2 or not (series.index.is_monotonic_increasing and series.index.is_unique):
        raise ValueError(f"{asked} needs two values or more, in order of date, one for each date.")
    return series.diff().iloc[1:]
