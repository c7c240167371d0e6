"""Forecasts as tables, with a row for each date."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from bayeslm.data.arguments import check_share, normal_margin

_MAX_ITERATIONS = 100


def normal_forecast(mean: Any, variance: Any, index: pd.Index, level: float) -> pd.DataFrame:
    """The table of a Gaussian forecast."""
    se = np.sqrt(variance)
    margin = normal_margin(level) * se
    table = {"mean": mean, "lower": mean - margin, "upper": mean + margin, "se": se}
    return pd.DataFrame(table, index=index)


def mixture_forecast(
    weights: Any, means: Any, variances: Any, index: pd.Index, level: float
) -> pd.DataFrame:
    """The table of a forecast that is a normal mixture, given by date and by component."""
    sd, tails = np.sqrt(variances), (1 + np.array([[-1], [1]]) * check_share("level", level)) / 2
    weights = np.broadcast_to(weights / weights.sum(-1, keepdims=True), sd.shape)
    mean = (weights * means).sum(1)
    se = np.sqrt((weights * (variances + (means - mean[:, None]) ** 2)).sum(1))
    low, high = np.min(means - 9 * sd, 1), np.max(means + 9 * sd, 1)
    ends = mean + se * ndtri(tails)
    for _ in range(_MAX_ITERATIONS):  # Newton's method, and bisection where that leaves the bracket
        z = (ends[..., None] - means) / sd
        excess = (weights * ndtr(z)).sum(-1) - tails
        if (converged := np.abs(excess) < 1e-12).all():
            break
        low, high = np.where(excess < 0, ends, low), np.where(excess < 0, high, ends)
        # Written out, as scipy.stats.norm.pdf would make this function take 60% longer.
        slope = (weights / sd * np.exp(-(z**2) / 2)).sum(-1) / np.sqrt(2 * np.pi)
        newton = ends - excess / np.maximum(slope, 1e-100 / se)
        step = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
        ends = np.where(converged, ends, step)  # so that no row depends on another
    return pd.DataFrame({"mean": mean, "lower": ends[0], "upper": ends[1], "se": se}, index=index)
