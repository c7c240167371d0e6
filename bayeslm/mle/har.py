"""Corsi's heterogeneous autoregression, the usual baseline for forecasts of volatility."""

import numpy as np
import pandas as pd
from scipy import stats

_SPARE_ROWS = 10


def least_window(lags: tuple[int, ...], steps: int) -> int:
    """The fewest observations that the regression can be fitted to."""
    return max(lags) + len(lags) + steps + _SPARE_ROWS


def har_forecasts(
    y: np.ndarray, known: int, lags: tuple[int, ...], level: float, steps: int
) -> pd.DataFrame:
    """Forecasts of ``y[known + steps - 1:]``, from a regression on ``y[:known]``.

    Each value is regressed on the means of so many ``lags``, which end ``steps`` before it. Under a
    flat prior the predictive distribution is Student's t, which has the estimates' uncertainty.
    """
    centre, scale, first = y[:known].mean(), y[:known].std(), max(lags)
    x = (y - centre) / scale
    past = np.lib.stride_tricks.sliding_window_view(x[:-steps], first)
    design = np.column_stack([np.ones(len(past)), *(past[:, -lag:].mean(axis=1) for lag in lags)])
    targets = x[first + steps - 1 : known]
    fitted, ahead = design[: targets.size], design[known - first :]
    inverse, df = np.linalg.pinv(fitted), len(fitted) - design.shape[1]
    slopes = inverse @ targets
    variance = np.sum((targets - fitted @ slopes) ** 2) / df
    leverage = np.einsum("ij,jk,ik->i", ahead, inverse @ inverse.T, ahead)
    mean = centre + scale * ahead @ slopes
    predictive = stats.t(df, mean, scale * np.sqrt(variance * (1 + leverage)))
    lower, upper = predictive.interval(level)
    log_density = predictive.logpdf(y[known + steps - 1 :])
    return pd.DataFrame({"mean": mean, "lower": lower, "upper": upper, "log_density": log_density})
