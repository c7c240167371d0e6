"""Plots of semiparametric estimates of d."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

from bayeslm.data.arguments import check_choice, check_share
from bayeslm.plots.axes import BREAK, DATA, LEVEL, tidy

if TYPE_CHECKING:
    from bayeslm.memory.estimate import MemoryEstimate

_KINDS = {"periodogram": 1, "bandwidth": 1, "both": 2}


def plot_memory(estimate: "MemoryEstimate", kind: str, level: float) -> Figure:
    """The log periodogram, d against the bandwidth, or both."""
    count = _KINDS[check_choice("kind", kind, _KINDS)]
    check_share("level", level)
    figure, panels = plt.subplots(
        1, count, figsize=(1 + 5 * count, 4), layout="constrained", squeeze=False
    )
    if kind != "bandwidth":
        _draw_periodogram(panels[0, 0], estimate)
    if kind != "periodogram":
        _draw_bandwidths(panels[0, -1], estimate, level)
    return tidy(figure)


def plot_memory_table(estimates: Sequence["MemoryEstimate"], main: "MemoryEstimate") -> Figure:
    """Both plots of the main estimate, beside the intervals of all."""
    figure, panels = plt.subplots(
        1, 3, figsize=(14, 4), layout="constrained", width_ratios=[3, 3, 2]
    )
    _draw_periodogram(panels[0], main)
    _draw_bandwidths(panels[1], main, 0.95)
    for estimate in estimates:
        panels[2].plot(estimate.conf_int(), [estimate.method] * 2, color=LEVEL)
        panels[2].plot(estimate.d, estimate.method, "o", color=LEVEL)
    panels[2].set_xlabel("d, with 95% intervals")
    panels[2].invert_yaxis()
    return tidy(figure)


def _draw_periodogram(axes: Axes, estimate: "MemoryEstimate") -> None:
    power = estimate.periodogram()
    used, others = power.iloc[: estimate.bandwidth], power.iloc[estimate.bandwidth :]
    axes.loglog(others.index, others, ".", color=DATA, markersize=2, alpha=0.5)
    axes.loglog(used.index, used, ".", color=LEVEL, markersize=4, label=f"the {used.size} used")
    shape = used.index.to_numpy() ** (-2 * estimate.d)
    line = shape * np.mean(used.to_numpy() / shape)
    axes.loglog(used.index, line, color=BREAK, label=f"slope for d = {estimate.d:.3f}")
    axes.set_ylim(bottom=max(power.min(), 1e-4 * power.quantile(0.1)) / 2)  # not down to a hole
    axes.set(xlabel="frequency, radians", ylabel="periodogram")
    axes.legend(loc="lower left", edgecolor="none")


def _draw_bandwidths(axes: Axes, estimate: "MemoryEstimate", level: float) -> None:
    path = estimate.by_bandwidth(level=level).query("converged")
    label = f"{100 * level:g}% interval"
    axes.fill_between(
        path.index, path["lower"], path["upper"], color=LEVEL, alpha=0.25, lw=0, label=label
    )
    axes.plot(path.index, path["d"], color=LEVEL, label=estimate.method)
    axes.plot(estimate.bandwidth, estimate.d, "o", color=BREAK)
    axes.set(xscale="log", xlabel="bandwidth, in frequencies", ylabel="memory d")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(ScalarFormatter())
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.legend(loc="best", edgecolor="none")
