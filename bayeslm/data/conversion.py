"""Series and tables of xarray, Polars and Arrow as those of pandas, importing none of the three."""

from typing import Any

import numpy as np
import pandas as pd

from bayeslm.data.timestamps import make_periods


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
