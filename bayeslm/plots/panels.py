"""The findings of many series: as maps, or by series and date."""

from typing import Any

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.colors import CenteredNorm, ListedColormap, PowerNorm
from matplotlib.figure import Figure

from bayeslm.plots.axes import BREAK, LEVEL, literal, tidy, time_axis

_VERDICTS = {
    "neither": "#dddddd",
    "long memory": LEVEL,
    "breaks": BREAK,
    "both": "#8a55b5",
    "undecided": "#e8c66a",
}
_MOST_NAMED = 40  # series


def plot_panel(
    chances: np.ndarray, names: pd.Index, dates: pd.Index, marks: tuple[np.ndarray, np.ndarray]
) -> Figure:
    """The probability of a break, a row a series. ``marks`` has rows and dates."""
    size = 10, float(np.clip(1.5 + len(names) / 4, 2.5, 9))
    figure, axes = plt.subplots(figsize=size, layout="constrained")
    x, rows = time_axis(axes, dates), np.arange(len(names))
    style: dict = {"cmap": "Reds", "norm": PowerNorm(0.5, 0, 1), "rasterized": True}
    mesh = axes.pcolormesh(x, rows, np.ma.masked_equal(chances, 0), **style)
    figure.colorbar(mesh, label="probability of a break at that date")
    size_of_marks = 7 if len(names) <= _MOST_NAMED else 2
    style = {"color": "black", "fillstyle": "none", "markersize": size_of_marks}
    axes.plot(x[marks[1]], marks[0], "o", label="a break that is likelier than not", **style)
    named = rows[:: -(-len(names) // _MOST_NAMED) or 1]
    axes.set_yticks(named, [literal(name) for name in names[named]])
    axes.set_ylim(len(names) - 0.5, -0.5)
    figure.legend(loc="outside lower center", frameon=False)
    return tidy(figure)


def plot_maps(maps: Any) -> Figure:
    """Those of `PanelStudy.to_xarray`. Only a likely break has its date and size shown."""
    down, across = maps["d"].dims
    if str(down).lower() in ("x", "lon", "longitude"):
        down, across, maps = across, down, maps.transpose()
    x, y = (
        maps[name].to_numpy() if maps[name].dtype.kind in "iuf" else np.arange(maps.sizes[name])
        for name in (across, down)
    )
    likely, dates = maps["break_probability"].to_numpy() >= 0.5, maps["break_date"].to_numpy()
    is_dated = dates.dtype.kind == "M"
    dates = mdates.date2num(dates) if is_dated else pd.to_numeric(dates.ravel(), "coerce")
    codes = (
        pd.Index(_VERDICTS).get_indexer(maps["verdict"].to_numpy().ravel()).reshape(likely.shape)
    )
    colours = ListedColormap(list(_VERDICTS.values()))
    shown: dict[str, tuple[Any, dict]] = {
        "Verdict": (np.ma.masked_less(codes, 0), {"cmap": colours, "vmin": -0.5, "vmax": 4.5}),
        "Memory d": (maps["d"], {}),
        "Probability of long memory": (maps["long_memory"], {"vmin": 0, "vmax": 1}),
        "Probability of the likeliest break": (maps["break_probability"], {"vmin": 0, "vmax": 1}),
        "Its date": (np.where(likely, dates.reshape(likely.shape), np.nan), {"cmap": "plasma"}),
        "Its size": (
            maps["break_size"].where(likely),
            {"cmap": "coolwarm", "norm": CenteredNorm()},
        ),
    }
    figure, panels = plt.subplots(
        2, 3, sharex=True, sharey=True, figsize=(13, 7), layout="constrained"
    )
    for axes, (title, (values, style)) in zip(panels.flat, shown.items(), strict=True):
        bar = figure.colorbar(axes.pcolormesh(x, y, values, rasterized=True, **style))
        axes.set_title(title, loc="left", fontsize="medium")
        if title == "Verdict":
            bar.set_ticks(range(len(_VERDICTS)), labels=list(_VERDICTS))
        elif title == "Its date" and is_dated and likely.any():
            bar.locator = locator = mdates.AutoDateLocator()
            bar.formatter = mdates.ConciseDateFormatter(locator)
    figure.supxlabel(literal(across))
    figure.supylabel(literal(down))
    return figure
