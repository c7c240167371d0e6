"""Plots of a series with its fit and any forecast, of residuals, and of predictive checks."""

from collections.abc import Hashable

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import special

from bayeslm.data.arguments import normal_margin
from bayeslm.plots.axes import (
    BREAK,
    DATA,
    LEVEL,
    axis_with_future,
    draw_band,
    draw_series,
    literal,
    subplots,
    tidy,
    time_axis,
)

_MOST_LAGS = 40


def fit_axes(title: str, below: int) -> tuple[Figure, list[Axes]]:
    """Axes for a series, and beneath them either one on the same dates or two side by side."""
    mosaic, heights = ("A;B", [3, 1]) if below == 1 else ("AA;BC", [2, 1])
    figure, axes = subplots(mosaic, (10, 6), sharex=below == 1, height_ratios=heights)
    axes[0].set_title(title, loc="left", fontsize="medium")
    return figure, axes


def plot_fitted(
    axes: Axes, y: pd.Series, fitted: pd.Series, forecast: pd.DataFrame | None, level: float
) -> None:
    """The series, its one-step predictions and any forecast."""
    x = _draw_with_forecast(axes, y, forecast, level)
    axes.plot(x, fitted.to_numpy(), color=LEVEL, linewidth=0.9, label="one step ahead")
    _add_legend(axes)


def plot_residuals(axes: list[Axes], resid: pd.Series, level: float) -> None:
    """Standardised residuals, then their autocorrelations within the band of white noise."""
    (left, right), values = axes, resid.to_numpy()
    left.plot(time_axis(left, resid.index), values, color=DATA, linewidth=0.6)
    left.set_ylabel("residual, in s.d.")
    lags, centred = np.arange(1, min(_MOST_LAGS, values.size // 4) + 1), values - values.mean()
    correlations = np.array([centred[lag:] @ centred[:-lag] for lag in lags]) / (centred @ centred)
    margin = normal_margin(level) / np.sqrt(values.size)
    right.axhspan(
        -margin, margin, color=LEVEL, alpha=0.2, lw=0, label=f"{100 * level:g}% of white noise"
    )
    right.vlines(lags, 0, correlations, color=DATA)
    right.set(xlabel="lag", ylabel="autocorrelation")


def plot_residual_checks(resid: pd.Series, scores: np.ndarray, title: str, level: float) -> Figure:
    """`plot_residuals`, and the quantiles of their normal ``scores`` against a normal's."""
    figure, (dates, lags, quantiles) = subplots("AA;BC", (10, 6))
    plot_residuals([dates, lags], resid, level)
    dates.set_title(title, loc="left", fontsize="medium", wrap=True)
    ordered = np.sort(scores[np.isfinite(scores)])
    expected = special.ndtri((np.arange(ordered.size) + 0.5) / ordered.size)
    quantiles.plot(expected, ordered, ".", color=DATA, label="residuals")
    quantiles.plot(expected, expected, color=LEVEL, linewidth=1, label="the model's shocks")
    quantiles.set(xlabel="expected quantile", ylabel="normal score")
    quantiles.legend(frameon=False)
    lags.legend(frameon=False)
    return figure


def plot_level_shifts(
    axes: list[Axes],
    y: pd.Series,
    smoothed: pd.DataFrame,
    forecast: pd.DataFrame | None,
    level: float,
) -> None:
    """The series, its smoothed level and any forecast, above the probability of a shift."""
    main, below = axes
    x = _draw_with_forecast(main, y, forecast, level)
    main.plot(x, smoothed["mean"].to_numpy(), color=LEVEL, label=f"level, {100 * level:g}% band")
    draw_band(main, x, smoothed, 0.3, zorder=2)
    _add_legend(main)
    shift = smoothed["shift_probability"].to_numpy()
    below.vlines(x, 0, shift, color=BREAK)
    below.set(ylabel="P(shift)", ylim=(0, 1.1 * shift.max() or 1))


def plot_regimes(
    axes: list[Axes],
    y: pd.Series,
    path: np.ndarray,
    means: np.ndarray,
    labels: list[str],
    forecast: pd.DataFrame | None,
    level: float,
) -> None:
    """The series, its mean by date and any forecast, above the path of the labelled regimes."""
    main, below = axes
    x = _draw_with_forecast(main, y, forecast, level)
    main.step(x, means, where="post", color=LEVEL, label="regime mean")
    _add_legend(main)
    below.step(x, path, where="post", color=BREAK)
    below.set_yticks(range(len(labels)), labels)
    below.set(ylim=(-0.4, len(labels) - 0.6), ylabel="regime")


def _draw_with_forecast(
    axes: Axes, y: pd.Series, forecast: pd.DataFrame | None, level: float
) -> np.ndarray:
    """Returns where the observations lie along the axis."""
    x, ahead = axis_with_future(axes, y.index, y.index[:0] if forecast is None else forecast.index)
    draw_series(axes, x, y)
    if forecast is not None:
        label = f"forecast, {100 * level:g}% band"
        axes.plot(ahead, forecast["mean"].to_numpy(), color=BREAK, label=label)
        draw_band(axes, ahead, forecast, 0.2, BREAK)
    return x


def _add_legend(axes: Axes) -> None:
    axes.legend(loc="best", ncols=3, edgecolor="none", framealpha=0.9)


def plot_fan(y: pd.Series, tables: dict[float, pd.DataFrame]) -> Figure:
    """The end of a series and its forecast, with a band for each level, the widest first."""
    figure, axes = plt.subplots(figsize=(10, 4.5), layout="constrained")
    widest = next(iter(tables.values()))
    x, ahead = axis_with_future(axes, y.index, widest.index)
    draw_series(axes, x, y, linewidth=0.9)
    # The fan opens from the last value, so that one step has a width too.
    ahead, last = np.append(x[-1], ahead), y.iloc[-1]
    for k, (level, table) in enumerate(tables.items()):
        lower, upper = (np.append(last, table[end]) for end in ("lower", "upper"))
        shade = 0.15 + 0.3 * k / len(tables)
        axes.fill_between(
            ahead, lower, upper, color=LEVEL, alpha=shade, lw=0, label=f"{100 * level:g}%"
        )
    axes.plot(ahead, np.append(last, widest["mean"]), color=BREAK, label="mean")
    # Above the axes, as the data can be anywhere inside them.
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=len(tables) + 1, frameon=False)
    return tidy(figure)


def plot_evaluation(
    actual: pd.Series, lead: pd.DataFrame, n_breaks: pd.Series, baseline: Hashable
) -> Figure:
    """The values, each model's running lead over the baseline, and the breaks where they change.

    ``n_breaks`` is by model and date.
    """
    counts = n_breaks.groupby("model", sort=False)
    varying = {name: part.droplevel("model") for name, part in counts if part.nunique() > 1}
    heights = [1.5, 3.0, 1.0] if varying else [1.5, 3.0]
    figure, panels = plt.subplots(
        len(heights), sharex=True, figsize=(10, 6.5), layout="constrained", height_ratios=heights
    )
    x = time_axis(panels[-1], actual.index)
    draw_series(panels[0], x, actual)
    for k, name in enumerate(lead):
        style = {"color": DATA, "linestyle": ":"} if name == baseline else {"color": f"C{k}"}
        panels[1].plot(x, lead[name].to_numpy(), label=literal(name), **style)
        if name in varying:
            in_use = varying[name].reindex(actual.index).ffill().fillna(varying[name].iloc[0])
            panels[2].step(x, in_use.to_numpy(), where="post", color=style["color"])
            panels[2].set_ylabel("breaks")
            panels[2].yaxis.set_major_locator(MaxNLocator(4, integer=True))
    panels[1].set_ylabel(f"cumulative log predictive\nBayes factor against {literal(baseline)}")
    panels[1].legend(loc="best", edgecolor="none", framealpha=0.9)
    figure.align_ylabels(panels)
    return tidy(figure)


def plot_check(tables: pd.DataFrame, pvalues: pd.Series, level: float) -> Figure:
    """A panel for each kind of autocorrelation."""
    figure, panels = plt.subplots(1, pvalues.size, figsize=(11, 3.6), layout="constrained")
    for axes, (of, pvalue) in zip(panels, pvalues.items(), strict=True):
        table = tables.xs(of)
        draw_band(axes, table.index, table, 0.25, label=f"{100 * level:g}% of replicates")
        axes.plot(table.index, table["observed"], ".", color=BREAK, label="observed")
        axes.set_title(f"{of.capitalize()}, p = {pvalue:.2f}", loc="left", fontsize="medium")
        axes.set_xlabel("lag")
    panels[0].set_ylabel("autocorrelation")
    panels[0].legend(loc="best", edgecolor="none")
    return tidy(figure)
