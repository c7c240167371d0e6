"""Plots of semiparametric estimates of d."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

from bayeslm.plots.axes import BREAK, DATA, LEVEL, draw_band


def plot_periodogram(axes: Axes, power: pd.Series, bandwidth: int, d: float) -> None:
    """The periodogram on log scales, with the slope that d implies over the frequencies used."""
    used, others = power.iloc[:bandwidth], power.iloc[bandwidth:]
    axes.loglog(others.index, others, ".", color=DATA, markersize=2, alpha=0.5)
    axes.loglog(used.index, used, ".", color=LEVEL, markersize=4, label=f"the {used.size} used")
    shape = used.index.to_numpy() ** (-2 * d)
    line = shape * np.mean(used.to_numpy() / shape)
    axes.loglog(used.index, line, color=BREAK, label=f"slope for d = {d:.3f}")
    axes.set_ylim(bottom=max(power.min(), 1e-4 * power.quantile(0.1)) / 2)  # not down to a zero
    axes.set(xlabel="frequency, radians", ylabel="periodogram")
    axes.legend(loc="lower left", edgecolor="none")


def plot_bandwidths(
    axes: Axes, table: pd.DataFrame, chosen: tuple[int, float], method: str, level: float
) -> None:
    """``d``, ``lower`` and ``upper`` by bandwidth, with a dot at the chosen bandwidth and d."""
    draw_band(axes, table.index, table, 0.25, label=f"{100 * level:g}% interval")
    axes.plot(table.index, table["d"], color=LEVEL, label=method)
    axes.plot(*chosen, "o", color=BREAK)
    axes.set(xscale="log", xlabel="bandwidth, in frequencies", ylabel="memory d")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(ScalarFormatter())
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.legend(loc="best", edgecolor="none")


def plot_intervals(axes: Axes, table: pd.DataFrame, level: float) -> None:
    """``d``, ``lower`` and ``upper`` by method."""
    for method, d, lower, upper in table[["d", "lower", "upper"]].itertuples():
        axes.plot([lower, upper], [method] * 2, color=LEVEL)
        axes.plot(d, method, "o", color=LEVEL)
    axes.set_xlabel(f"d, with {100 * level:g}% intervals")
    axes.invert_yaxis()
