"""What all the plots share: colours, panels, and an axis of time."""

import datetime
from typing import Any

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from bayeslm.data.labels import as_timestamps, label_kind, label_text

DATA, LEVEL, BREAK = "#707070", "#0b62a4", "#c8442b"


def subplots(mosaic: str, size: tuple[float, float], **options: Any) -> tuple[Figure, list[Axes]]:
    """A figure and its axes, laid out as by Matplotlib's ``subplot_mosaic``."""
    figure, _ = plt.subplot_mosaic(mosaic, figsize=size, layout="constrained", **options)
    return tidy(figure), figure.axes


def time_axis(axes: Axes, index: pd.Index) -> np.ndarray:
    """Where the labels lie along the axis, whose ticks are set to match."""
    kind = label_kind(index)
    if kind in ("range", "number"):
        return index.to_numpy(float)
    if kind == "period" and index.year.is_unique:
        return index.year.to_numpy(float)
    if kind in ("period", "datetime", "date") and _fits_calendar(axes, index):
        # The dates are wall-clock times, which rcParams["timezone"] must not move.
        locator = mdates.AutoDateLocator(datetime.UTC)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator, datetime.UTC))
        return mdates.date2num(as_timestamps(index).tz_localize(None).to_numpy())

    def name(position: float, _: int) -> str:
        inside = 0 <= position < index.size
        return literal(label_text(index[int(position)])) if inside else ""

    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.xaxis.set_major_formatter(FuncFormatter(name))
    return np.arange(index.size, dtype=float)


def _fits_calendar(axes: Axes, index: pd.Index) -> bool:
    """Matplotlib knows the years 1 to 9999, and the margins of an axis must lie within them."""
    first, last = index[0].year, index[-1].year
    margin = axes.margins()[0] * (last - first + 1)  # type: ignore[index]
    return first - margin > 1 and last + margin < 9999


def axis_with_future(axes: Axes, index: pd.Index, future: pd.Index) -> list[np.ndarray]:
    """`time_axis`, for the labels of a series and those of its forecast."""
    whole = index.append(future.astype(str) if label_kind(index) == "text" else future)
    return np.split(time_axis(axes, whole), [index.size])


def draw_series(axes: Axes, x: np.ndarray, y: pd.Series, linewidth: float = 0.6) -> None:
    """The series as a line, with its name beside the axis."""
    axes.plot(x, y.to_numpy(), color=DATA, linewidth=linewidth)
    axes.set_ylabel("y" if y.name is None else str(y.name), parse_math=False)


def draw_band(
    axes: Axes, x: Any, table: pd.DataFrame, alpha: float, color: str = LEVEL, **style: Any
) -> None:
    """Shade between the columns ``lower`` and ``upper``."""
    lower, upper = table["lower"].to_numpy(), table["upper"].to_numpy()
    axes.fill_between(x, lower, upper, color=color, alpha=alpha, lw=0, **style)


def literal(name: object) -> str:
    """A user's name as text that matplotlib neither takes for mathematics nor hides in a legend."""
    text = str(name).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def tidy(figure: Figure) -> Figure:
    """The figure, without the top and right edge of each panel."""
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure
