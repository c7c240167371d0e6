"""Plots of a series with its fit and any forecast, and of residuals, shifts and regimes."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayeslm.core.spectral import sample_autocovariances
from bayeslm.data.arguments import normal_margin
from bayeslm.plots.axes import (
    BREAK,
    DATA,
    LEVEL,
    axis_with_future,
    draw_series,
    subplots,
    time_axis,
)
from bayeslm.runtime.batches import run

_MOST_LAGS = 40


def fit_axes(title: str, below: int) -> tuple[Figure, list[Axes]]:
    """Axes for a series, and beneath them either one on the same dates or two side by side."""
    mosaic, heights = ("A;B", [3, 1]) if below == 1 else ("AA;BC", [2, 1])
    figure, axes = subplots(mosaic, (10, 6), sharex=below == 1, height_ratios=heights)
    axes[0].set_title(title, loc="left", fontsize="medium")
    return figure, axes


def plot_fitted(
    axes: Axes, y: pd.Series, fitted: pd.Series, forecast: pd.DataFrame | None, level: float
) -> Axes:
    """The series, its one-step predictions and any forecast."""
    x = _draw_with_forecast(axes, y, forecast, level)
    axes.plot(x, fitted.to_numpy(), color=LEVEL, linewidth=0.9, label="one step ahead")
    _add_legend(axes)
    return axes


def plot_residuals(axes: list[Axes], resid: pd.Series, level: float) -> list[Axes]:
    """Standardised residuals, then their autocorrelations within the band of white noise."""
    (left, right), values = axes, resid.to_numpy()
    left.plot(time_axis(left, resid.index), values, color=DATA, linewidth=0.6)
    left.set_ylabel("residual, in s.d.")
    gamma = run(sample_autocovariances, values - values.mean())
    lags = np.arange(1, min(_MOST_LAGS, values.size // 4) + 1)
    margin = normal_margin(level) / np.sqrt(values.size)
    right.axhspan(-margin, margin, color=LEVEL, alpha=0.2, lw=0)
    right.vlines(lags, 0, gamma[lags] / gamma[0], color=DATA)
    right.set(xlabel="lag", ylabel="autocorrelation")
    return axes


def plot_level_shifts(
    axes: list[Axes],
    y: pd.Series,
    smoothed: pd.DataFrame,
    forecast: pd.DataFrame | None,
    level: float,
) -> list[Axes]:
    """The series, its smoothed level and any forecast, above the probability of a shift."""
    main, below = axes
    x = _draw_with_forecast(main, y, forecast, level)
    mean, lower, upper, shift = (
        smoothed[["mean", "lower", "upper", "shift_probability"]].to_numpy().T
    )
    main.plot(x, mean, color=LEVEL, label=f"level, {100 * level:g}% band")
    main.fill_between(x, lower, upper, color=LEVEL, alpha=0.3, lw=0, zorder=2)
    _add_legend(main)
    below.vlines(x, 0, shift, color=BREAK)
    below.set(ylabel="P(shift)", ylim=(0, 1.1 * shift.max() or 1))
    return axes


def plot_regimes(
    axes: list[Axes],
    y: pd.Series,
    path: np.ndarray,
    means: np.ndarray,
    labels: list[str],
    forecast: pd.DataFrame | None,
    level: float,
) -> list[Axes]:
    """The series, its regimes' means and any forecast, above the path of the labelled regimes."""
    main, below = axes
    x = _draw_with_forecast(main, y, forecast, level)
    main.step(x, means[path], where="post", color=LEVEL, label="regime mean")
    _add_legend(main)
    below.step(x, path, where="post", color=BREAK)
    below.set_yticks(range(len(labels)), labels)
    below.set(ylim=(-0.4, len(labels) - 0.6), ylabel="regime")
    return axes


def _draw_with_forecast(
    axes: Axes, y: pd.Series, forecast: pd.DataFrame | None, level: float
) -> np.ndarray:
    """Returns where the observations lie along the axis."""
    x, ahead = axis_with_future(axes, y.index, y.index[:0] if forecast is None else forecast.index)
    draw_series(axes, x, y)
    if forecast is not None:
        mean, lower, upper = forecast[["mean", "lower", "upper"]].to_numpy().T
        axes.plot(ahead, mean, color=BREAK, label=f"forecast, {100 * level:g}% band")
        axes.fill_between(ahead, lower, upper, color=BREAK, alpha=0.2, lw=0)
    return x


def _add_legend(axes: Axes) -> None:
    axes.legend(loc="best", ncols=3, edgecolor="none", framealpha=0.9)
