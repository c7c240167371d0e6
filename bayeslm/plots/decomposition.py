"""A series with its trend, breaks and outliers, above its other parts."""

from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayeslm.data.display import percent
from bayeslm.data.labels import label_text
from bayeslm.plots.axes import BREAK, LEVEL, tidy, time_axis

_COLOURS = {"level": BREAK, "slope": "#2a8a4a", "variance": "#8a55b5"}
_SERIES = "#333333"
_VISIBLE = 0.02  # of the series' range: a smaller part gets no panel
_MOST_NAMED = 4
_WANDERING = 3  # the noise's standard deviation, over that of its changes


class Decomposition(NamedTuple):
    """What the plots show."""

    y: pd.Series
    skips: np.ndarray  # true where dates are missing before a row
    parts: pd.DataFrame  # the components by date, and the trend's ``lower`` and ``upper``
    breaks: pd.DataFrame
    outliers: pd.DataFrame
    probability: pd.DataFrame  # of a break by date, a column a kind
    level: float


def plot_decomposition(found: Decomposition, components: bool = True) -> Figure:
    """The series in front, any ``components`` that can be seen, and the probability of a break."""
    shown = _visible(found) if components else []
    figure, panels, x = _panels([3.5] + [1.0] * (len(shown) + 1), found.y.index)
    _draw_series(panels[0], x, found)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    for axes, name in zip(panels[1:], shown, strict=False):
        _draw_part(axes, x, found, name)
    for kind, chances in found.probability.items():
        possible = chances.to_numpy() > 0
        panels[-1].vlines(x[possible], 0, chances.to_numpy()[possible], color=_COLOURS[str(kind)])
    top = max(1.1 * found.probability.to_numpy().max(initial=0), min(0.1, 30 / x.size))
    panels[-1].set(ylabel="P(break)", ylim=(0, top))
    figure.align_ylabels(panels)
    return tidy(figure)


def plot_components(found: Decomposition) -> Figure:
    """A panel for the trend, the noise, and each other component that can be seen."""
    shown = sorted(["trend", "noise", *_visible(found)], key=list(found.parts).index)
    figure, panels, x = _panels([1.3] * len(shown), found.y.index)
    for axes, name in zip(panels, shown, strict=True):
        _draw_part(axes, x, found, name)
    # On a scale of its own, a flat trend would show its Monte Carlo error.
    band = found.parts["lower"], found.parts["upper"]
    panels[0].fill_between(x, *band, color=LEVEL, alpha=0.15, lw=0)
    figure.align_ylabels(panels)
    return tidy(figure)


def _visible(found: Decomposition) -> list[str]:
    parts = found.parts
    span = max(parts["noise"].std(), _VISIBLE * np.ptp(found.y.dropna()) / 10)
    shown = [name for name in ("season", "regression") if np.ptp(parts[name]) > span / 3]
    return shown + ["scale"] * bool(parts["scale"].max() > 1.3 * parts["scale"].min())


def _panels(heights: list[float], index: pd.Index) -> tuple[Figure, list[Axes], np.ndarray]:
    size = 10, 1.1 * sum(heights) + 0.8
    figure, panels = plt.subplots(
        len(heights), sharex=True, height_ratios=heights, figsize=size, layout="constrained"
    )
    x = time_axis(panels[-1], index)
    panels[-1].set_xlim(x[0] - np.ptp(x) / 100, x[-1] + np.ptp(x) / 100)
    return figure, list(panels), x


def _draw_part(axes: Axes, x: np.ndarray, found: Decomposition, name: str) -> None:
    width = _width(x.size) if name in ("season", "noise") else 1.1
    axes.plot(*_broken(x, found.parts[name], found.skips), color=LEVEL, linewidth=width)
    axes.set_ylabel("shock scale" if name == "scale" else name)
    if name == "scale":
        axes.set_ylim(bottom=0)


def _broken(x: np.ndarray, y: pd.Series, skips: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A line that stops where dates are missing."""
    cuts = np.flatnonzero(skips)
    return np.insert(x, cuts, np.nan), np.insert(y.to_numpy(), cuts, np.nan)


def _width(count: int) -> float:
    return float(np.clip(25 / np.sqrt(count), 0.3, 1.1))


def _draw_series(main: Axes, x: np.ndarray, found: Decomposition) -> None:
    y, skips, parts, breaks, outliers, _, level = found
    wanders = parts["noise"].std() > _WANDERING * parts["noise"].diff().std()
    main.fill_between(
        x,
        parts["lower"],
        parts["upper"],
        color=LEVEL,
        alpha=0.15,
        lw=0,
        label=f"{100 * level:g}% band",
    )
    main.plot(
        x,
        parts["trend"].to_numpy(),
        color=LEVEL,
        linewidth=2,
        label="trend, from which the noise wanders" if wanders else "trend",
        zorder=2 + 2 * (y.size > 1000),
    )
    line, width = _broken(x, y, skips), _width(y.size)
    alone = ~np.isnan(line[1]) & (np.convolve(~np.isnan(line[1]), [1, 0, 1], "same") == 0)
    main.plot(*line, ".-", color=_SERIES, linewidth=width, markersize=2, markevery=alone, zorder=3)
    main.set_ylabel("y" if y.name is None else str(y.name), parse_math=False)
    if len(outliers):
        at = outliers["position"].to_numpy()
        main.plot(
            x[at],
            y.iloc[at].to_numpy(),
            "o",
            color="#d98c00",
            fillstyle="none",
            label="outlier",
            zorder=4,
        )
    _mark_breaks(main, x, breaks)
    # A wide band must not squeeze the series.
    low, high = min(y.min(), parts["trend"].min()), max(y.max(), parts["trend"].max())
    main.set_ylim(low - (high - low) / 15, high + (high - low) / 15)


def _mark_breaks(axes: Axes, x: np.ndarray, breaks: pd.DataFrame) -> None:
    for kind, own in breaks.groupby("kind"):
        for k, position in enumerate(own["position"]):
            label = None if k else f"{kind} break"
            axes.axvline(
                x[position],
                color=_COLOURS[kind],
                linewidth=1,
                linestyle="--",
                label=label,
                zorder=1,
            )
    named = [
        f"{row.kind} at {label_text(row.date)} ({percent(row.probability)})"
        for row in breaks.itertuples()
    ]
    title = f"Breaks: {', '.join(named)}" if named else "No break"
    title = title if len(named) <= _MOST_NAMED else f"{len(named)} breaks"
    axes.set_title(title, loc="left", fontsize="medium", parse_math=False, wrap=True)
