"""The fractional difference of a series."""

from typing import Any

import numpy as np
import pandas as pd

from bayeslm.core.fractional import difference, difference_weights
from bayeslm.data.arguments import check_number
from bayeslm.data.series import check_series
from bayeslm.runtime.batches import run

_MAX_PASSES = 32


def fracdiff(y: Any, d: float) -> Any:
    """The fractional difference ``(1 - L)**d y``, for any real d, with zeros before the sample.

    ``fracdiff(fracdiff(y, d), -d)`` is ``y``. The mean is not removed: subtract it first if the
    series has one.

    Parameters
    ----------
    y : list, array or pandas.Series
        The series, with no missing values.
    d : float
        The order of the difference. A negative one integrates.

    Returns
    -------
    pandas.Series or numpy.ndarray
        As long as ``y``. A Series keeps its index and name; anything else gives an array.
    """
    series, d = check_series(y, 1, varying=False), check_number("d", d)
    values = difference_values(series.to_numpy(), d)
    return pd.Series(values, series.index, name=series.name) if isinstance(y, pd.Series) else values


def difference_values(x: np.ndarray, d: float) -> np.ndarray:
    """Along the last axis. An FFT rounds every value as it does the largest, so it gets only the
    fraction of d, and the series at its most differenced."""
    whole = round(d)
    with np.errstate(over="ignore", invalid="ignore"):
        if abs(whole) > _MAX_PASSES:
            weights = run(difference_weights, d, length=x.shape[-1])
            x = np.apply_along_axis(lambda row: np.convolve(row, weights)[: row.size], -1, x)
        else:
            for _ in range(whole):
                x = np.diff(x, prepend=0)
            if d != whole:
                x = run(difference, x, d - whole)
            for _ in range(-whole):
                x = np.cumsum(x, axis=-1)
    if not np.isfinite(x).all():
        raise ValueError(f"The series overflowed at the order {abs(d):g}. Use a d nearer to zero.")
    return np.array(x)
