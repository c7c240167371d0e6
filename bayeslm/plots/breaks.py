"""Plots of breaks: a change-point fit, a broken trend, and the evidence by number of breaks."""

from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from bayeslm.plots.axes import BREAK, DATA, LEVEL, draw_band, draw_series, literal, tidy, time_axis

SHOCK_SD, MEMORY = "shock s.d.", "memory d"


class Regimes(NamedTuple):
    """A series and its regimes. A path is a table of ``mean``, ``lower`` and ``upper`` by date."""

    y: pd.Series
    mean: pd.DataFrame
    panels: dict[str, pd.DataFrame | pd.Series]  # by label: another path, or a plain line
    breaks: pd.Series  # as positions
    title: str
    level: float  # of the paths' bands
    is_local: bool  # whether the mean is the local level


def plot_fit(regimes: Regimes, probability: pd.Series) -> Figure:
    """The series, each other parameter that breaks, and the probability of a break."""
    figure = plt.figure(figsize=(10, 6), layout="constrained")
    _draw_over_time(figure, regimes, probability)
    return tidy(figure)


def plot_broken_trend(y: pd.Series, trend: pd.Series, position: int | None, title: str) -> Figure:
    """The series, its trend, and a line at the first date after any break."""
    figure, axes = plt.subplots(figsize=(10, 4), layout="constrained")
    draw_series(axes, x := time_axis(axes, y.index), y, linewidth=0.8)
    axes.plot(x, trend.to_numpy(), color=LEVEL, label="trend")
    if position is not None:
        axes.axvline(x[position], color=BREAK, linestyle="--", linewidth=1, label="break")
    axes.set_title(title, loc="left", parse_math=False)
    axes.legend(frameon=False)
    return tidy(figure)


def plot_series(y: pd.Series) -> Figure:
    """The series alone."""
    figure, axes = plt.subplots(figsize=(10, 3.5), layout="constrained")
    draw_series(axes, time_axis(axes, y.index), y, linewidth=0.8)
    return tidy(figure)


def plot_break_comparison(best: Regimes, probability: pd.Series, by_count: pd.DataFrame) -> Figure:
    """The best fit, above the probability of each number of breaks and the d that goes with it.

    ``by_count`` has each number's ``probability``, and the ``mean``, ``lower`` and ``upper`` d.
    """
    figure = plt.figure(figsize=(10, 8), layout="constrained")
    rows = figure.add_gridspec(2, 1, height_ratios=[3, 1])
    top, bottom = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    _draw_over_time(top, best, probability)

    evidence, d = bottom.subplots(1, 2, sharex=True)
    counts = by_count.index.to_numpy()
    evidence.bar(counts, by_count["probability"], color=LEVEL)
    evidence.set(xlabel="number of breaks", ylabel="probability", xticks=counts, ylim=(0, 1))
    d.vlines(counts, by_count["lower"], by_count["upper"], color=LEVEL)
    d.plot(counts, by_count["mean"], "o", color=LEVEL)
    d.set(xlabel="number of breaks", ylabel=MEMORY)
    return tidy(figure)


def plot_evidence_lines(grid: pd.DataFrame) -> Figure:
    """Each column's log marginal likelihood by the number of breaks, less that of none."""
    figure, axes = plt.subplots(figsize=(9, 4.5), layout="constrained")
    for name, gain in (grid - grid.iloc[0]).items():
        axes.plot(gain.index, gain.to_numpy(), "o-", markersize=4, label=literal(name))
    axes.set(
        xlabel="number of breaks", ylabel="log Bayes factor against no breaks", xticks=grid.index
    )
    figure.legend(loc="outside right upper", edgecolor="none")
    return tidy(figure)


def plot_conclusions(table: pd.DataFrame) -> Figure:
    """The probability of each column's conclusion, under each row's prior."""
    figure, axes = plt.subplots(figsize=(9, 4.5), layout="constrained")
    for name, chances in table.items():
        axes.plot(chances.to_numpy(), range(len(table)), "o", label=literal(name), clip_on=False)
    axes.axvline(0.5, color=DATA, linewidth=0.8, linestyle=":")
    axes.set_yticks(range(len(table)), [*map(literal, table.index)])
    axes.set(xlabel="probability", xlim=(0, 1), ylim=(len(table) - 0.5, -0.5))
    figure.legend(loc="outside right upper", edgecolor="none")
    return tidy(figure)


def _draw_over_time(figure: FigureBase, regimes: Regimes, probability: pd.Series) -> None:
    y, mean, others, breaks, title, level, is_local = regimes
    heights = [3.0] + [1.0] * (len(others) + 1)
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    main, last = panels[0], panels[-1]
    x = time_axis(last, y.index)

    draw_series(main, x, y)
    _draw_path(main, x, mean, level, "local level" if is_local else "regime mean")
    for axes, (label, path) in zip(panels[1:], others.items(), strict=False):
        if isinstance(path, pd.Series):
            axes.plot(x, path.to_numpy(), color=LEVEL, linewidth=0.7)
        else:
            _draw_path(axes, x, path, level)
        axes.set_ylabel(label)

    for k, position in enumerate(breaks):
        main.axvline(x[position], color=BREAK, lw=1, linestyle="--", label="" if k else "break")
    main.set_title(title, loc="left", fontsize="medium", parse_math=False)
    main.legend(loc="best", ncols=3, edgecolor="none", framealpha=0.9)

    possible = probability.to_numpy() > 0
    last.vlines(x[possible], 0, probability.to_numpy()[possible], color=BREAK)
    last.set(ylabel="P(break)", xlim=(x[0], x[-1]), ylim=(0, 1.1 * probability.max() or 1))
    figure.align_ylabels(panels)


def _draw_path(
    axes: Axes, x: np.ndarray, path: pd.DataFrame, level: float, label: str = ""
) -> None:
    axes.step(x, path["mean"].to_numpy(), where="post", color=LEVEL, label=label)
    draw_band(axes, x, path, 0.25, step="post", label=f"{100 * level:g}% band")
