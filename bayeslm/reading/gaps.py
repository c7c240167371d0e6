"""Take the series from its rows: the dates asked for, their order, the gaps, and any transform."""

from collections import Counter

import numpy as np
import pandas as pd

from bayeslm.data.calendar import are_days_off, regular_calendar, with_gaps
from bayeslm.data.display import join_names, plural
from bayeslm.data.labels import label_text
from bayeslm.data.series import MAX_LENGTH
from bayeslm.errors import DataWarning
from bayeslm.reading.cells import cell_text
from bayeslm.reading.dates import numbers_to_dates, within_start_and_end
from bayeslm.reading.request import Request, option

_LONG_HOLE = 15  # usual steps
_FEW_EMPTY = 0.1  # a share of the rows, too small to be a day of each week
_FEW_VALUES = 10  # which do not show the calendar as well as the file's rows do


def take_series(rows: pd.DataFrame, request: Request) -> pd.Series:
    """``rows`` has each ``value``, or NaN, with the ``cell`` and the ``line`` that it is from."""
    # Without dates, dropping the missing values renumbers the rest, and start and end count those.
    renumber = rows.index.name is None and request.missing == "drop"
    labels = rows.index
    if renumber:
        labels = pd.Index(np.maximum(rows["value"].notna().to_numpy().cumsum() - 1, 0))
    keep = within_start_and_end(labels, request)
    rows = rows if keep.all() else rows[keep]
    if rows["value"].isna().all():
        raise ValueError(
            f"Column {request.column!r} of {request.source} has only missing values in the rows "
            f"asked for. Choose another with {option('column')}."
        )
    differenced = request.transform in ("diff", "logdiff")
    needs_calendar = differenced or request.missing == "keep"
    series = _in_order(rows, needs_calendar, request)["value"]
    series = _on_calendar(series, request) if needs_calendar else series.dropna()
    _report_missing(rows, series, request)
    if series.size > MAX_LENGTH:
        raise ValueError(
            f"{request.source} has {series.size:,} values, more than the limit of {MAX_LENGTH:,}. "
            f"Take a part with {option('start')} and {option('end')}."
        )
    if request.transform in ("log", "logdiff", "sqrt"):
        series = _log_or_root(series, request.transform)
    if differenced:
        series = _differences(series, request)
    if renumber:
        first = labels[keep][np.argmax(rows["value"].notna())]
        series.index = pd.RangeIndex(series.size) + (first + differenced)
    transform, column = request.transform, request.column
    return series.rename(f"{transform}({column})" if transform else column)


def _in_order(rows: pd.DataFrame, needs_calendar: bool, request: Request) -> pd.DataFrame:
    """Oldest first. A calendar needs one row for each date, and otherwise a warning will do."""
    if not rows.index.is_monotonic_increasing and rows.index.is_monotonic_decreasing:
        request.notice(f"{request.source} runs from newest to oldest, so it was reversed.")
        rows = rows.iloc[::-1]
    index = rows.index
    if index.has_duplicates:
        copies = pd.DataFrame({"date": index, "value": rows["value"].array}).duplicated().to_numpy()
        if needs_calendar and copies.any():
            request.notice(f"Left out {plural(int(copies.sum()), 'duplicate row')}.")
            return _in_order(rows[~copies], needs_calendar, request)
        place = int(np.argmax(index.duplicated()))
        flaw = f"repeats the date {label_text(index[place])}"
    elif not index.is_monotonic_increasing:
        ordered = rows.sort_index()
        # A mistyped date would leave a gap where it belongs.
        if (full := _with_gaps(ordered["value"], request)) is not None and full.size == index.size:
            request.notice(f"Sorted the rows of {request.source} by their dates.")
            return ordered
        backwards = np.asarray(index[1:] < index[:-1])
        place = int(np.argmax(backwards if backwards.mean() <= 0.5 else ~backwards)) + 1
        flaw = f"is out of order: {label_text(index[place])} follows {label_text(index[place - 1])}"
    else:
        return rows
    cause = f"Line {rows['line'].iloc[place]} of {request.source} {flaw}."
    if needs_calendar:
        raise ValueError(
            f"{cause} Correct it, or take a part with {option('start')} or {option('end')}. For "
            f"the rows as they stand, without gaps or differences, use {option('missing', 'drop')}."
        )
    request.notes.append(DataWarning(cause, "The models need one value for each date, in order."))
    return rows


def _on_calendar(values: pd.Series, request: Request) -> pd.Series:
    """From the first value to the last, with NaN for each date that has none.

    The dates with values show the calendar. So an empty row is no gap on a weekend or a single
    holiday, nor between the quarters of a series in a table of months.
    """
    values = _trimmed(values)
    if values.index.name is None or values.count() < 3:
        return values
    steps = np.diff(getattr(values.index, "asi8", values.index))
    if (steps == steps[0]).all() and values.isna().mean() < _FEW_EMPTY:
        return values  # every date has its row, which saves finding the calendar of a long series
    if (full := _with_gaps(seen := values.dropna(), request)) is None:
        request.notice("The dates lie on no regular calendar, so none were added as missing.")
        return values
    if seen.size <= _FEW_VALUES and not (values.notna() & values.shift().notna()).any():
        return values
    # Where the file has a row for each gap, it also has the better labels.
    return values if np.array_equal(full.isna(), values.isna()) else full


def _trimmed(values: pd.Series) -> pd.Series:
    present = np.flatnonzero(values.notna())
    return values.iloc[present[0] : present[-1] + 1]


def _with_gaps(seen: pd.Series, request: Request) -> pd.Series | None:
    """Serial days and Unix times stay numbers, but have the weekends and months of their dates."""
    dates = numbers_to_dates(seen.index)
    try:
        if not isinstance(dates, pd.DatetimeIndex) or 10**7 < seen.index[0] < 10**8:  # as 19901231
            return with_gaps(seen)
        if not dates.is_unique or (full := with_gaps(seen.set_axis(dates))) is None:
            return None
    except ValueError as error:  # the calendar is too long, most often for a mistyped date
        first, last = map(label_text, seen.index[[0, -1]])
        raise ValueError(
            f"The dates of {request.source} run from {first} to {last}. {error}"
        ) from None
    numbers = np.interp(full.index.as_unit(dates.unit).asi8, dates.asi8, seen.index)
    numbers = numbers if seen.index.dtype.kind == "f" else numbers.round().astype(np.int64)
    return full.set_axis(pd.Index(numbers, name=seen.index.name))


def _report_missing(rows: pd.DataFrame, series: pd.Series, request: Request) -> None:
    if counts := Counter(map(cell_text, rows["cell"][rows["value"].isna()].tolist())):
        marks = (f"{repr(str(x)) if x else 'empty'} ({n:,})" for x, n in counts.most_common())
        request.notice(
            f"{'Dropped' if request.missing == 'drop' else 'Found'} "
            f"{plural(counts.total(), 'missing value')} of {request.column!r}, beside "
            f"{series.count():,} others. In the file: {join_names(marks, 6)}."
        )
    if request.missing == "keep" and series.hasnans:
        present = np.flatnonzero(series.notna())
        longest = int(np.argmax(np.diff(present)))
        before, after = map(label_text, series.index[present[longest : longest + 2]])
        request.notice(
            f"Kept {plural(series.size - present.size, 'gap')}. At the longest stretch, there is "
            f"no value between {before} and {after}."
        )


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


def _differences(series: pd.Series, request: Request) -> pd.Series:
    """Each has the later of its two dates. One that would span a hole is missing."""
    changes = series.diff().iloc[1:]
    if series.size > 2 and not regular_calendar(series.index).regular:
        # Without a calendar, only its length shows a hole.
        steps = np.asarray(series.index[1:] - series.index[:-1])
        long = steps > _LONG_HOLE * np.median(steps)
        changes = changes.mask(long & ~are_days_off(series.index, np.ones(steps.size, int)))
    if not changes.count():
        raise ValueError(
            f"{option('transform', str(request.transform))} needs two values or more with no hole "
            "between them."
        )
    if lost := series.count() - 1 - changes.count():
        request.notice(f"Left out {plural(int(lost), 'difference')} across a hole.")
    return changes.dropna() if request.missing == "drop" else _trimmed(changes)
