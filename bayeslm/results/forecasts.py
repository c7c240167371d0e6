"""Forecasts as users get them: a table with a row for each date, or a fan chart."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from bayeslm.data.arguments import (
    check_count,
    check_flag,
    check_forecast_size,
    check_share,
    check_vector,
    normal_margin,
)
from bayeslm.data.calendar import future_labels
from bayeslm.data.display import Table
from bayeslm.data.regressors import check_future_regressors

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_ITERATIONS = 100


class Forecasts(ABC):
    """A fit, or an average of fits, that can forecast its series."""

    _least_paths = 1  # that a forecast holds in memory

    @property
    @abstractmethod
    def y(self) -> pd.Series:
        """The series."""

    @property
    @abstractmethod
    def exog(self) -> pd.DataFrame:
        """The regressors, a column each."""

    def forecast(
        self, steps: int = 12, level: float = 0.95, exog: Any = None, *, cumulative: bool = False
    ) -> pd.DataFrame:
        """By future date: the ``mean``, and ``lower`` and ``upper`` of a central interval.

        Parameters
        ----------
        steps : int
            How many dates ahead.
        level : float
            The coverage of the intervals.
        exog : array, Series or DataFrame, optional
            The regressors' future values, a row a step. Needed if the model has some.
        cumulative : bool
            Forecast the sum of the values up to each date, such as a month's variance.
        """
        future, level = self._future(steps, exog), check_share("level", level)
        return Table(self._forecast(future, level, cumulative=check_flag("cumulative", cumulative)))

    def plot_forecast(
        self,
        steps: int = 12,
        levels: Sequence[float] = (0.5, 0.75, 0.9),
        history: int | None = None,
        exog: Any = None,
        *,
        cumulative: bool = False,
        **options: Any,
    ) -> "Figure":
        """Draw a fan chart of the forecast, after the end of the series.

        Parameters
        ----------
        steps, exog, **options
            As for ``forecast``.
        levels : sequence of float
            The coverage of each band.
        history : int, optional
            How many past dates to show. By default five times ``steps``, and at least 50.
        cumulative : bool
            Draw the forecast of the sum, after the series' running sum, which is 0 at its end.
        """
        from bayeslm.plots.fitted import plot_fan

        widest_first = sorted(check_vector("levels", levels).tolist(), reverse=True)
        if not widest_first:
            raise ValueError("levels is empty. Give the share of each band, such as (0.5, 0.9).")
        tables = {
            level: self.forecast(steps, level, exog, cumulative=cumulative, **options)
            for level in widest_first
        }
        shown = max(5 * steps, 50) if history is None else check_count("history", history, 1)
        past = self.y.loc[: self.y.last_valid_index()].iloc[-shown:]
        return plot_fan(past.cumsum() - past.sum() if cumulative else past, tables)

    @abstractmethod
    def _forecast(self, future: pd.DataFrame, level: float, *, cumulative: bool) -> pd.DataFrame:
        """For the dates of ``future``, whose columns are the regressors."""

    def _future(self, steps: int, exog: Any) -> pd.DataFrame:
        check_forecast_size(steps, self._least_paths)
        return check_future_regressors(exog, self.exog, future_labels(self.y.index, steps))


def normal_forecast(mean: Any, variance: Any, index: pd.Index, level: float) -> pd.DataFrame:
    """The table of a Gaussian forecast."""
    se = np.sqrt(variance)
    margin = normal_margin(level) * se
    table = {"mean": mean, "lower": mean - margin, "upper": mean + margin, "se": se}
    return Table(table, index=index)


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
    return Table({"mean": mean, "lower": ends[0], "upper": ends[1], "se": se}, index=index)
