"""A series with its local level, breaks and outliers, above its other parts."""

from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayeslm.data.display import percent
from bayeslm.data.labels import label_text
from bayeslm.plots.axes import BREAK, LEVEL, draw_band, tidy, time_axis

_COLOURS = {
    "level": BREAK,
    "slope": "#2a8a4a",
    "variance": "#8a55b5",
    "season": "#0e9aa7",
    "coefficient": "#a0642d",
}
_SERIES, _OUTLIER = "#333333", "#d98c00"
_VISIBLE = 0.02  # of the series' range: a smaller part gets no panel
_MOST_NAMED = 4  # breaks in the title


class Decomposition(NamedTuple):
    """What the plots show."""

    y: pd.Series
    skips: np.ndarray  # true where dates are missing before a row
    parts: pd.DataFrame  # the components by date, and the local level's ``lower`` and ``upper``
    breaks: pd.DataFrame
    outliers: pd.DataFrame
    probability: pd.DataFrame  # of a break by date, a column a kind
    level: float
    absurd: tuple[int, ...]  # the rows that lie off any useful scale


def plot_decomposition(found: Decomposition, components: bool = True) -> Figure:
    """The series in front, any ``components`` that can be seen, and the probability of a break."""
    shown = _visible_parts(found) if components else []
    figure, panels, x = _panels([3.5] + [1.0] * (len(shown) + 1), found.y.index)
    _draw_series(panels[0], x, found)
    for axes, name in zip(panels[1:], shown, strict=False):
        _draw_part(axes, x, found, name)
    for kind, chances in found.probability.items():
        if (possible := chances.to_numpy() > 0).any():
            style: dict = {"color": _COLOURS[str(kind)], "label": f"{kind} break"}
            panels[-1].vlines(x[possible], 0, chances.to_numpy()[possible], **style)
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    top = max(1.1 * found.probability.to_numpy().max(initial=0), min(0.1, 30 / x.size))
    panels[-1].set(ylabel="P(break)", ylim=(0, top))
    figure.align_ylabels(panels)
    return tidy(figure)


def plot_components(found: Decomposition) -> Figure:
    """A panel for the local level, the noise, and each other component that can be seen."""
    shown = sorted(["level", "noise", *_visible_parts(found)], key=list(found.parts).index)
    figure, panels, x = _panels([1.3] * len(shown), found.y.index)
    for axes, name in zip(panels, shown, strict=True):
        _draw_part(axes, x, found, name)
    # On a scale of its own, a flat level would show its Monte Carlo error.
    draw_band(panels[0], x, found.parts, 0.15)
    figure.align_ylabels(panels)
    return tidy(figure)


def plot_watch(found: Decomposition, history: pd.DataFrame, alarms: pd.DataFrame) -> Figure:
    """The series and its alarms, above the probability of a new break as each value arrived."""
    figure, (main, below), x = _panels([3.5, 1.3], found.y.index)
    _draw_series(main, x, found)
    watched = x[x.size - len(history) :]
    below.axvspan(x[0], x[-len(history) - 1], color="#eeeeee", label="history")
    below.plot(watched, history["probability"].to_numpy(), color=BREAK, label="new break")
    below.plot(watched, history["threshold"].to_numpy(), ":", color=_SERIES, label="threshold")
    if len(alarms):
        raised = alarms["raised_position"].to_numpy()
        below.plot(x[raised], alarms["probability"], "v", color="black", label="alarm")
    below.set(ylabel="probability", ylim=(0, 1.08))
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    figure.align_ylabels([main, below])
    return tidy(figure)


def _visible_parts(found: Decomposition) -> list[str]:
    parts = found.parts
    span = max(
        parts["noise"].std(),
        _VISIBLE * np.ptp(parts["level"] + parts["season"] + parts["noise"]) / 10,
    )
    shown = [name for name in ("season", "regression") if np.ptp(parts[name]) > span / 3]
    if parts["scale"].max() > 1.3 * parts["scale"].min():
        shown.append("scale")
    return shown


def _panels(heights: list[float], index: pd.Index) -> tuple[Figure, list[Axes], np.ndarray]:
    size = 10, 1.1 * sum(heights) + 0.8
    figure, panels = plt.subplots(
        len(heights), sharex=True, height_ratios=heights, figsize=size, layout="constrained"
    )
    x = time_axis(panels[-1], index)
    panels[-1].set_xlim(x[0] - np.ptp(x) / 100, x[-1] + np.ptp(x) / 100)
    return figure, list(panels), x


def _draw_part(axes: Axes, x: np.ndarray, found: Decomposition, name: str) -> None:
    width = _line_width(x.size) if name in ("season", "noise") else 1.1
    axes.plot(*_with_gaps(x, found.parts[name], found.skips), color=LEVEL, linewidth=width)
    axes.set_ylabel("shock scale" if name == "scale" else name)
    if name == "scale":
        axes.set_ylim(bottom=0)


def _with_gaps(x: np.ndarray, y: pd.Series, skips: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A line that stops where dates are missing."""
    cuts = np.flatnonzero(skips)
    return np.insert(x, cuts, np.nan), np.insert(y.to_numpy(), cuts, np.nan)


def _line_width(count: int) -> float:
    return float(np.clip(25 / np.sqrt(count), 0.3, 1.1))


def _draw_series(main: Axes, x: np.ndarray, found: Decomposition) -> None:
    y, skips, parts, breaks, outliers, _, level, absurd = found
    y = y.mask(np.isin(np.arange(y.size), absurd))
    draw_band(main, x, parts, 0.15, label=f"{100 * level:g}% band")
    layer = 4 if y.size > 1000 else 2  # in front of a series that is dense enough to hide it
    style: dict = {"color": LEVEL, "linewidth": 2, "label": "local level", "zorder": layer}
    main.plot(x, parts["level"].to_numpy(), **style)

    line, width = _with_gaps(x, y, skips), _line_width(y.size)
    observed = ~np.isnan(line[1])
    alone = observed & (np.convolve(observed, [1, 0, 1], "same") == 0)  # no line shows these
    main.plot(
        *line,
        ".-",
        color=_SERIES,
        linewidth=width,
        markersize=2,
        markevery=alone,
        zorder=3,
        label="series",
    )
    main.set_ylabel("y" if y.name is None else str(y.name), parse_math=False)
    _mark_breaks(main, x, breaks)
    # Neither a wide band nor an absurd value may squeeze the series.
    low, high = min(y.min(), parts["level"].min()), max(y.max(), parts["level"].max())
    limits = main.set_ylim(low - (high - low) / 15, high + (high - low) / 15)
    if len(outliers):
        at = outliers["position"].to_numpy()
        style = {"color": _OUTLIER, "fillstyle": "none", "label": "outlier", "clip_on": False}
        main.plot(x[at], found.y.to_numpy()[at].clip(*limits), "o", zorder=4, **style)


def _mark_breaks(axes: Axes, x: np.ndarray, breaks: pd.DataFrame) -> None:
    for row in breaks.itertuples():
        colour, first = _COLOURS[row.kind], x[row.position]
        axes.axvline(first, color=colour, linewidth=1, linestyle="--", zorder=1)
        if row.duration > 1:
            last = x[min(row.position + row.duration, x.size) - 1]
            axes.axvspan(first, last, color=colour, alpha=0.1, linewidth=0)
    named = [
        f"{row.kind} at {label_text(row.date)} ({percent(row.probability)})"
        for row in breaks.itertuples()
    ]
    title = f"Breaks: {', '.join(named)}" if named else "No break"
    if len(named) > _MOST_NAMED:
        title = f"{len(named)} breaks"
    axes.set_title(title, loc="left", fontsize="medium", parse_math=False, wrap=True)
