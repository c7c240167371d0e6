"""The one check that every series passes through, whichever library holds it.

Series and tables of xarray, Polars and Arrow are converted to pandas without importing those
libraries: they are known by the module of their type.
"""

import datetime
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayeslm.data.labels import (
    from_datetimes,
    label_kind,
    label_text,
    make_periods,
    native_index,
    parse_timestamps,
)

MIN_LENGTH = 10
MAX_LENGTH = 5_000_000  # of a series read from a file
_MAGNITUDES = (1e-140, 1e140)  # variances, and their priors, must fit in a float


def check_series(
    y: Any, min_length: int = MIN_LENGTH, *, varying: bool = True, missing: bool = False
) -> pd.Series:
    """Return a float copy of ``y`` as a Series, or raise a ``ValueError`` that says what is wrong.

    A Series or a DataArray keeps its labels and name. Anything else is labelled by position, from
    0. It must have a variance, unless ``varying`` is false, and no NaN, unless ``missing`` is true.
    """
    y = as_pandas(y)
    values = _one_dimensional(y)
    if values.size < min_length:
        raise ValueError(
            f"The series is too short: it has {values.size} values, and needs at least "
            f"{min_length}."
        )
    labelled = isinstance(y, pd.Series)
    index = _check_index(y.index) if labelled else pd.RangeIndex(values.size)

    def place(position: int) -> str:
        label = label_text(index[position])
        return f"position {position}" + ("" if label == str(position) else f" ({label})")

    if values.dtype.kind not in "biuf":
        absent = pd.isna(values)
        for position in np.flatnonzero(~absent).tolist():
            value = values[position]
            if values.dtype.kind in "mM" or not isinstance(value, Real | Decimal | np.bool_):
                what = "text" if isinstance(value, str | bytes) else type(value).__name__
                raise ValueError(
                    f"The series must hold real numbers, but {place(position)} holds {what}: "
                    f"{str(value)!r}. Pass the numeric column, or convert with pandas.to_numeric."
                )
        values = np.where(absent, np.nan, values)
    values = values.astype(np.float64)

    bad = np.flatnonzero(np.isinf(values) if missing else ~np.isfinite(values))
    if bad.size:
        what = "a missing value (NaN)" if np.isnan(values[bad[0]]) else "an infinite value"
        others = f", and {bad.size - 1} more that are not finite" if bad.size > 1 else ""
        raise ValueError(
            f"The series has {what} at {place(bad[0])}{others}. Drop or replace such values."
        )
    observed = values[~np.isnan(values)]
    if observed.size < min_length:
        raise ValueError(
            f"The series is too short: it has {observed.size} values that are not missing, and "
            f"needs at least {min_length}."
        )
    largest = np.abs(observed).max()
    if varying and largest and not _MAGNITUDES[0] < largest < _MAGNITUDES[1]:
        raise ValueError(
            f"Values of size {largest:.1g} have no representable variance. Rescale the series."
        )
    if varying and is_constant(observed):
        raise ValueError(
            f"The series is constant: every value is {observed[0]:g}. "
            "Check that you passed the right column."
        )
    return pd.Series(values, index=index, name=y.name if labelled else _name_of(y))


def check_noisy(y: Any, min_length: int = MIN_LENGTH, *, missing: bool = False) -> pd.Series:
    """`check_series`, also refusing one of which nothing is left once its trend is removed."""
    y = check_series(y, min_length, missing=missing)
    values = y.to_numpy()
    seen = np.flatnonzero(~np.isnan(values))
    slopes = np.diff(values[seen]) / np.diff(seen)
    if np.ptp(slopes) <= 16 * np.finfo(float).eps * np.abs(values[seen]).max():
        raise ValueError(
            "The series is an exact straight line, so no noise is left around its trend. "
            "Check that you passed the right column."
        )
    return y


def are_noisy(rows: np.ndarray) -> np.ndarray:
    """Which rows `check_noisy` would take as they are, as far as their values go."""
    if rows.shape[1] < MIN_LENGTH:
        return np.zeros(len(rows), bool)
    with np.errstate(invalid="ignore", over="ignore"):
        largest = np.abs(rows).max(axis=1)
        varied = np.ptp(np.diff(rows), axis=1) > 16 * np.finfo(float).eps * largest
    return varied & (_MAGNITUDES[0] < largest) & (largest < _MAGNITUDES[1])


def is_constant(values: np.ndarray) -> bool:
    """Whether the values differ by rounding alone."""
    return bool(np.ptp(values) <= 4 * np.finfo(float).eps * np.abs(values).max())


def _one_dimensional(y: Any) -> np.ndarray:
    if isinstance(y, str | bytes):
        raise ValueError("The series must hold numbers, not text. For a file, use read_series.")
    if isinstance(y, np.ma.MaskedArray):
        y = np.where(np.ma.getmaskarray(y), None, y.data)  # type: ignore[call-overload]
    try:
        # NumPy would turn every number of a list into text if one of them were.
        values = np.asarray(y, dtype=object if isinstance(y, list | tuple) else None)
    except ValueError as error:
        raise ValueError("The series must be one-dimensional: a flat list of numbers.") from error
    if values.ndim == 0:
        raise ValueError(
            f"The series must be a list, an array or a pandas Series, not {type(y).__name__}."
        )
    if values.ndim > 1:
        raise ValueError(
            f"The series must be one-dimensional, but it is {values.ndim}-D with shape "
            f"{values.shape}. Pass one column, such as y[:, 0] or frame['name']."
        )
    return values


def _check_index(index: pd.Index) -> pd.Index:
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(np.asarray(index), name=index.name)
    if not isinstance(index, pd.MultiIndex) and index.hasnans:
        raise ValueError(
            f"The date at position {np.argmax(index.isna())} is missing. Fill it or drop the row."
        )
    index = native_index(index)
    if index.dtype == object and all(isinstance(label, datetime.datetime) for label in index):
        index = from_datetimes(index)
    order = index
    if label_kind(index) == "text":
        # Text has no order of its own, unless it holds ISO dates.
        dates = parse_timestamps(index, utc=True)
        order = pd.RangeIndex(index.size) if dates.hasnans else dates
    if index.has_duplicates:
        position = int(np.argmax(index.duplicated()))
        raise ValueError(
            f"The dates must be unique, but {label_text(index[position])} is repeated at position "
            f"{position}. Keep one value for each date."
        )
    if not order.is_monotonic_increasing:
        position = int(np.argmax(order[1:] < order[:-1])) + 1
        raise ValueError(
            f"The dates are not sorted in increasing order: {label_text(index[position])}, at "
            f"position {position}, follows {label_text(index[position - 1])}. "
            "Put the oldest first; in pandas, y.sort_index() does that."
        )
    return index


def _name_of(y: Any) -> str | None:
    """A Polars column has a name, though no labels."""
    name = getattr(y, "name", None)
    return name if name and isinstance(name, str) else None


def standardise(y: pd.Series | np.ndarray) -> tuple[np.ndarray, float, float]:
    """The values with mean 0 and variance 1, then the mean and scale that they had."""
    values = np.asarray(y)
    centre, scale = float(values.mean()), float(values.std())
    return (values - centre) / scale, centre, scale


def typical_change(values: np.ndarray) -> float:
    """A scale for the shocks that neither huge shifts nor ties, even inexact ones, can move far."""
    changes = np.abs(np.diff(values))
    return float(np.median(changes[changes > 1e-6 * changes.mean()]))


def filled_rows(y: Any) -> slice:
    """The rows of a Series without any missing values at its two ends."""
    if not isinstance(y, pd.Series) or not (filled := np.flatnonzero(y.notna())).size:
        return slice(None)
    return slice(filled[0], filled[-1] + 1)


def as_pandas(values: Any) -> Any:
    """A DataArray as a Series or a DataFrame, if it has labels. Anything else as it is."""
    if _library(values) != "xarray" or not hasattr(values, "dtype"):
        return values
    array = values.squeeze() if values.ndim > 1 else values
    dated = [name for name in array.dims if name in array.indexes and _is_time(array.indexes[name])]
    array = array.transpose(*dated[:1], ...)
    if array.ndim not in (1, 2) or array.dims[0] not in array.indexes:
        return array
    converted = array.to_pandas()
    if type(converted.index).__name__ == "CFTimeIndex":
        return converted.set_axis(from_model_calendar(converted.index).rename(array.dims[0]))
    return converted


def is_table(values: Any) -> bool:
    """Whether it is a table with named columns, of pandas, Polars or Arrow."""
    return isinstance(values, pd.DataFrame) or (
        _library(values) in ("polars", "pyarrow") and hasattr(values, "columns")
    )


def as_frame(values: Any) -> pd.DataFrame:
    """A table, an array or a vector as a DataFrame."""
    values = as_pandas(values)
    if isinstance(values, pd.Series | pd.DataFrame):
        return pd.DataFrame(values)
    if is_table(values):
        return values.to_pandas()
    frame = pd.DataFrame(np.asanyarray(values))
    name = getattr(values, "name", None)
    return frame.set_axis([name], axis="columns") if name and frame.shape[1] == 1 else frame


def panel_columns(series: Any) -> pd.DataFrame:
    """A table or a 2-D array as a DataFrame. Anything else gives one without columns."""
    return as_frame(series) if is_table(series) or np.ndim(series) == 2 else pd.DataFrame()


def from_model_calendar(dates: Any) -> pd.Index:
    """The dates of cftime, whose years may have 360 or 365 days, as labels that pandas knows.

    They become months if no two share one, or else timestamps, or decimal years if there is a day
    such as 30 February.
    """
    months = make_periods([date.year for date in dates], [date.month for date in dates], "M")
    if months.is_unique and not any(np.diff(np.asarray(dates)) < pd.Timedelta(days=28)):
        return months
    try:
        return pd.DatetimeIndex(np.array([date.isoformat() for date in dates], "M8[us]"))
    except ValueError:
        return pd.Index([_decimal_year(date) for date in dates])


def _decimal_year(date: Any) -> float:
    start = date.replace(month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
    return date.year + (date - start) / (start.replace(year=date.year + 1) - start)


def _library(values: Any) -> str:
    return type(values).__module__.partition(".")[0]


def _is_time(index: pd.Index) -> bool:
    return type(index).__name__ in ("DatetimeIndex", "PeriodIndex", "CFTimeIndex")
