"""A series with its trend, breaks and outliers, above its other parts."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayeslm.data.labels import label_text
from bayeslm.plots.axes import BREAK, LEVEL, tidy, time_axis

_COLOURS = {"level": BREAK, "slope": "#2a8a4a", "variance": "#8a55b5"}
_SERIES = "#333333"
_VISIBLE = 0.02  # of the series' range: a smaller part gets no panel
_MOST_NAMED = 4


def plot_decomposition(
    y: pd.Series,
    skips: np.ndarray,
    parts: pd.DataFrame,
    breaks: pd.DataFrame,
    outliers: pd.DataFrame,
    probability: pd.DataFrame,
    level: float,
) -> Figure:
    """``parts`` has the components by date, and the trend's ``lower`` and ``upper``.

    ``skips`` is true where dates are missing before a row. ``probability`` has a column a kind.
    """
    span = max(parts["noise"].std(), _VISIBLE * np.ptp(y.dropna()) / 10)
    shown = {name: name for name in ("season", "regression") if np.ptp(parts[name]) > span / 3}
    if parts["scale"].max() > 1.3 * parts["scale"].min():
        shown["scale"] = "shock scale"
    heights = [3.5] + [1.0] * (len(shown) + 1)
    figure, panels = plt.subplots(
        len(heights),
        sharex=True,
        height_ratios=heights,
        figsize=(10, 1.1 * sum(heights) + 0.8),
        layout="constrained",
    )
    main, last = panels[0], panels[-1]
    x = time_axis(last, y.index)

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
        label="trend",
        zorder=2 + 2 * (y.size > 1000),
    )
    cuts = np.flatnonzero(skips)
    line = np.insert(x, cuts, np.nan), np.insert(y.to_numpy(), cuts, np.nan)
    width = float(np.clip(25 / np.sqrt(y.size), 0.3, 1.1))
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
    figure.legend(loc="outside lower center", ncols=6, frameon=False)

    for axes, (name, label) in zip(panels[1:], shown.items(), strict=False):
        axes.plot(x, parts[name].to_numpy(), color=LEVEL, linewidth=0.8)
        axes.set_ylabel(label)
        axes.set_ylim(bottom=0 if name == "scale" else None)
    for kind, chances in probability.items():
        possible = chances.to_numpy() > 0
        last.vlines(x[possible], 0, chances.to_numpy()[possible], color=_COLOURS[str(kind)])
    top = max(1.1 * probability.to_numpy().max(initial=0), min(0.1, 30 / y.size))
    last.set(
        ylabel="P(break)", ylim=(0, top), xlim=(x[0] - np.ptp(x) / 100, x[-1] + np.ptp(x) / 100)
    )
    figure.align_ylabels(panels)
    return tidy(figure)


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
        f"{row.kind} at {label_text(row.date)} ({_percent(row.probability)})"
        for row in breaks.itertuples()
    ]
    title = f"Breaks: {', '.join(named)}" if named else "No break"
    title = title if len(named) <= _MOST_NAMED else f"{len(named)} breaks"
    axes.set_title(title, loc="left", fontsize="medium", parse_math=False)


def _percent(probability: float) -> str:
    return "over 99%" if probability > 0.99 else f"{probability:.0%}"
