"""Checks of the regressors that go with a series."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bayeslm.data.labels import label_text, native_index
from bayeslm.data.series import as_frame, as_pandas, check_series, is_constant, is_table

_RESERVED = re.compile(r"mu|d|sigma2|(ar|ma)\d+")
_COLLINEAR = 1e-7  # of a regressor's standard deviation


def check_regressors(exog: Any, index: pd.Index, labelled: bool) -> pd.DataFrame:
    """A float table on ``index``. If the series was ``labelled``, pandas input must match it."""
    labelled = labelled or not isinstance(index, pd.RangeIndex)  # as from a DataArray
    table = _float_table(as_pandas(exog), index, labelled, "the series")
    if table.columns.empty:
        return table
    for name in table:
        if _RESERVED.fullmatch(name):
            raise ValueError(f"The regressor {name!r} has the name of a parameter. Rename it.")
    if 5 * table.shape[1] > index.size:
        raise ValueError(
            f"{table.shape[1]} regressors are too many for {index.size} observations. "
            f"Keep {index.size // 5} at most."
        )
    values = table.to_numpy() - table.to_numpy().mean(0)
    # The length of what each regressor adds to those before it.
    added = np.abs(np.diag(np.linalg.qr(values, mode="r")))
    for k, name in enumerate(table):
        if is_constant(table[name].to_numpy()):
            raise ValueError(
                f"The regressor {name!r} is constant, so it is collinear with the mean mu, which "
                "the model already has. Drop it."
            )
        if added[k] < _COLLINEAR * np.linalg.norm(values[:, k]):
            raise ValueError(
                f"The regressors are collinear: {name!r} is a linear combination of "
                f"{', '.join(map(repr, table.columns[:k]))} and the mean. Drop one of them."
            )
    return table


def check_future_regressors(exog: Any, past: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    """The regressors over a forecast. Named columns are matched by name."""
    names, exog = past.columns, as_pandas(exog)
    if names.empty and exog is not None:
        raise ValueError("The model has no regressors, so exog does not apply. Leave it out.")
    if names.size and exog is None:
        raise ValueError(
            f"A forecast needs the future values of {', '.join(names)}. "
            f"Pass exog with {index.size} rows."
        )
    table = _float_table(exog, _future_index(exog, index, past), False, "the forecast")
    by_name = is_table(exog)
    if table.shape[1] != names.size or (by_name and set(table) != set(names)):
        raise ValueError(
            f"exog must have the model's regressors as columns: {', '.join(names)}; "
            f"got {', '.join(table)}."
        )
    return table[names] if by_name else table.set_axis(names, axis="columns")


def _future_index(exog: Any, index: pd.Index, past: pd.DataFrame) -> pd.Index:
    """Dated rows must be the forecast's. Where holidays make those a guess, they replace it."""
    dated = pd.DatetimeIndex | pd.PeriodIndex
    given = native_index(exog.index) if isinstance(exog, pd.Series | pd.DataFrame) else None
    if (
        not (isinstance(given, dated) and isinstance(index, dated))
        or given.size != index.size
        or _first_difference(given, index) is None
    ):
        return index
    known = past.index
    if isinstance(given, pd.DatetimeIndex) and isinstance(known, pd.DatetimeIndex):
        irregular = pd.DatetimeIndex(known, freq="infer").freq is None
        comparable = (given.tz is None) == (known.tz is None)
        if irregular and comparable and given.is_monotonic_increasing and given.is_unique:
            longest = (known[1:] - known[:-1]).max()
            if known[-1] < given[0] <= known[-1] + 2 * longest:
                return given if known.tz is None else given.tz_convert(known.tz)
    raise ValueError(
        f"exog is not aligned with the forecast: it starts at {label_text(given[0])} and ends at "
        f"{label_text(given[-1])}, and the forecast runs from {label_text(index[0])} to "
        f"{label_text(index[-1])}. Give it the same kind of index, or pass exog.to_numpy()."
    )


def _first_difference(given: pd.Index, expected: pd.Index) -> int | None:
    """`Index.equals` can tell the same instants apart by their zone or their unit."""
    if given.equals(expected):
        return None
    pairs = enumerate(zip(given, expected, strict=True))
    return next((k for k, (one, other) in pairs if one is pd.NA or one != other), None)


def _float_table(exog: Any, index: pd.Index, labelled: bool, owner: str) -> pd.DataFrame:
    """Named columns of finite numbers on the index, which messages call that of ``owner``."""
    if exog is None:
        return pd.DataFrame(index=index, columns=pd.Index([], dtype=str), dtype=float)
    from_pandas = isinstance(exog, pd.Series | pd.DataFrame)
    if not is_table(exog) and np.ndim(exog) not in (1, 2):
        raise ValueError("exog must be a vector, or a table with a column for each regressor.")
    table = as_frame(exog)
    if len(table) != index.size:
        raise ValueError(
            f"exog has {len(table)} rows, but {owner} has length {index.size}. "
            "Give one row for each date, and one column for each regressor."
        )
    if labelled and from_pandas and (k := _first_difference(table.index, index)) is not None:
        raise ValueError(
            f"exog is not aligned with the series: its index has {label_text(table.index[k])} at "
            f"position {k}, where the series has {label_text(index[k])}. Use exog.loc[y.index], "
            "or exog.to_numpy() if the rows do match."
        )
    unnamed = list(table.columns) == list(range(table.shape[1]))
    names = [f"x{name + 1}" if unnamed else str(name) for name in table.columns]
    if len(set(names)) < len(names):
        raise ValueError("Two regressors have the same name. Rename one, or drop a repeated one.")
    columns = {}
    for k, name in enumerate(names):
        try:
            columns[name] = check_series(table.iloc[:, k].set_axis(index), 1, varying=False)
        except ValueError as error:
            raise ValueError(f"In exog, regressor {name!r}: {error}") from error
    return pd.DataFrame(columns, index=index)
