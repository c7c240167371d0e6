"""Plots of a change-point fit and of a comparison over the number of breaks."""

from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from bayeslm.changepoint.specification import count_breaks
from bayeslm.data.arguments import check_share
from bayeslm.data.labels import label_text
from bayeslm.plots.axes import BREAK, LEVEL, draw_series, literal, tidy, time_axis

if TYPE_CHECKING:
    from bayeslm.changepoint.fit import ChangePointFit
    from bayeslm.studies.breaks import BreakComparison

_PANEL_NAMES = {"sigma2": "shock s.d.", "d": "memory d"}
_MOST_DATES_NAMED = 8


def plot_fit(fit: "ChangePointFit", level: float) -> Figure:
    """The series, each other parameter that breaks, and the probability of a break."""
    check_share("level", level)
    figure = plt.figure(figsize=(10, 6), layout="constrained")
    _draw_over_time(figure, fit, fit.break_probability(), level)
    return tidy(figure)


def plot_series(y: pd.Series) -> Figure:
    """The series alone."""
    figure, axes = plt.subplots(figsize=(10, 3.5), layout="constrained")
    draw_series(axes, time_axis(axes, y.index), y, linewidth=0.8)
    return tidy(figure)


def plot_break_comparison(choice: "BreakComparison", level: float) -> Figure:
    """The best fit, above the probability of each number of breaks and the d that goes with it."""
    memory = choice.memory(level).drop("average")
    figure = plt.figure(figsize=(10, 8), layout="constrained")
    rows = figure.add_gridspec(2, 1, height_ratios=[3, 1])
    top, bottom = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    _draw_over_time(top, choice.best, choice.break_probability(), level)

    evidence, d = bottom.subplots(1, 2, sharex=True)
    counts = choice.table.index.to_numpy()
    evidence.bar(counts, choice.table["probability"], color=LEVEL)
    evidence.set(xlabel="number of breaks", ylabel="probability", xticks=counts, ylim=(0, 1))
    d.vlines(counts, memory["lower"], memory["upper"], color=LEVEL)
    d.plot(counts, memory["mean"], "o", color=LEVEL)
    d.set(xlabel="number of breaks", ylabel=_PANEL_NAMES["d"])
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


def _draw_over_time(
    figure: FigureBase, fit: "ChangePointFit", probability: pd.Series, level: float
) -> None:
    y = fit.model.y
    others = [
        name
        for name in _PANEL_NAMES
        if fit.model.n_values(name) > 1 or (name == "sigma2" and fit.model.garch)
    ]
    heights = [3.0] + [1.0] * (len(others) + 1)
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    main, last = panels[0], panels[-1]
    x = time_axis(last, y.index)

    draw_series(main, x, y)
    _draw_path(main, x, fit.path("mu", level), level)
    for axes, name in zip(panels[1:], others, strict=False):
        if name == "sigma2" and fit.model.garch:
            axes.plot(x, fit.volatility().to_numpy(), color=LEVEL, linewidth=0.7)
        else:
            path = fit.path(name, level)
            _draw_path(axes, x, np.sqrt(path) if name == "sigma2" else path, level)
        axes.set_ylabel(_PANEL_NAMES[name])

    breaks = fit.break_dates(level)
    for position in breaks["position"]:
        main.axvline(x[position], color=BREAK, linewidth=1, linestyle="--")
    title = count_breaks(fit.n_breaks).capitalize()
    if 0 < fit.n_breaks <= _MOST_DATES_NAMED:
        title += ": " + ", ".join(map(label_text, breaks["date"]))
    main.set_title(title, loc="left", fontsize="medium", parse_math=False)
    main.legend(loc="best", ncols=2, edgecolor="none", framealpha=0.9)

    possible = probability.to_numpy() > 0
    last.vlines(x[possible], 0, probability.to_numpy()[possible], color=BREAK)
    last.set(ylabel="P(break)", xlim=(x[0], x[-1]), ylim=(0, 1.1 * probability.max() or 1))
    figure.align_ylabels(panels)


def _draw_path(axes: Axes, x: np.ndarray, path: pd.DataFrame, level: float) -> None:
    axes.step(x, path["mean"].to_numpy(), where="post", color=LEVEL, label="regime mean")
    lower, upper = path["lower"].to_numpy(), path["upper"].to_numpy()
    label = f"{100 * level:g}% band"
    axes.fill_between(x, lower, upper, step="post", color=LEVEL, alpha=0.25, lw=0, label=label)
