"""Plots of the maximum-likelihood fits."""

from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayeslm.core.spectral import sample_autocovariances
from bayeslm.data.arguments import check_share, normal_margin
from bayeslm.plots.axes import BREAK, DATA, LEVEL, axis_with_future, draw_series, tidy, time_axis
from bayeslm.runtime.batches import run

if TYPE_CHECKING:
    from bayeslm.mle.arfima_fit import ARFIMAFit
    from bayeslm.mle.result import LikelihoodFit
    from bayeslm.mle.switching_fit import MarkovSwitchingFit

_MOST_LAGS = 40


def plot_arfima(fit: "ARFIMAFit", forecast: pd.DataFrame | None, level: float) -> Figure:
    """The series, its fit and any forecast, above the residuals and their autocorrelations."""
    margin = normal_margin(level) / np.sqrt(fit.n_obs)
    figure, panels = plt.subplot_mosaic(
        "AA;BC", figsize=(10, 6), layout="constrained", height_ratios=[2, 1]
    )
    x = _draw_main(panels["A"], fit, forecast, level)
    panels["A"].plot(
        x, fit.fittedvalues.to_numpy(), color=LEVEL, linewidth=0.9, label="one step ahead"
    )

    errors = fit.standardised_resid.to_numpy()
    panels["B"].plot(time_axis(panels["B"], fit.y.index), errors, color=DATA, linewidth=0.6)
    panels["B"].set_ylabel("residual, in s.d.")
    gamma = run(sample_autocovariances, errors - errors.mean())
    lags = np.arange(1, min(_MOST_LAGS, fit.n_obs // 4) + 1)
    panels["C"].axhspan(-margin, margin, color=LEVEL, alpha=0.2, lw=0)
    panels["C"].vlines(lags, 0, gamma[lags] / gamma[0], color=DATA)
    panels["C"].set(xlabel="lag", ylabel="autocorrelation")
    return _finish(figure)


def _draw_main(
    axes: Axes, fit: "LikelihoodFit", forecast: pd.DataFrame | None, level: float
) -> np.ndarray:
    """The series and any forecast. Returns where the observations lie along the axis."""
    y = fit.y
    x, ahead = axis_with_future(axes, y.index, y.index[:0] if forecast is None else forecast.index)
    draw_series(axes, x, y)
    if forecast is not None:
        mean, lower, upper = forecast[["mean", "lower", "upper"]].to_numpy().T
        axes.plot(ahead, mean, color=BREAK, label=f"forecast, {100 * level:g}% band")
        axes.fill_between(ahead, lower, upper, color=BREAK, alpha=0.2, lw=0)
    axes.set_title(fit.name, loc="left", fontsize="medium")
    return x


def _finish(figure: Figure) -> Figure:
    figure.axes[0].legend(loc="best", ncols=3, edgecolor="none", framealpha=0.9)
    return tidy(figure)


def plot_level_shift(
    fit: "LikelihoodFit", smoothed: pd.DataFrame, forecast: pd.DataFrame | None, level: float
) -> Figure:
    """The series, its level and any forecast, above the probability of a shift."""
    figure, (main, below) = plt.subplots(
        2, sharex=True, figsize=(10, 6), layout="constrained", height_ratios=[3, 1]
    )
    x = _draw_main(main, fit, forecast, level)
    mean, lower, upper, chance = (
        smoothed[["mean", "lower", "upper", "shift_probability"]].to_numpy().T
    )
    main.plot(x, mean, color=LEVEL, label=f"level, {100 * level:g}% band")
    main.fill_between(x, lower, upper, color=LEVEL, alpha=0.3, lw=0, zorder=2)
    below.vlines(x, 0, chance, color=BREAK)
    below.set(ylabel="P(shift)", ylim=(0, 1.1 * chance.max() or 1))
    return _finish(figure)


def plot_switching(
    fit: "MarkovSwitchingFit", forecast: pd.DataFrame | None, level: float
) -> Figure:
    """The series, its regimes' means and any forecast, above the path of regimes."""
    check_share("level", level)
    figure, (main, below) = plt.subplots(
        2, sharex=True, figsize=(10, 6), layout="constrained", height_ratios=[3, 1]
    )
    x = _draw_main(main, fit, forecast, level)
    table, path = fit.by_regime(), fit.regimes.to_numpy()
    main.step(x, table["mu"].to_numpy()[path], where="post", color=LEVEL, label="regime mean")
    below.step(x, path, where="post", color=BREAK)
    shown = table[list(fit.model.switching)].iterrows()
    names = [
        f"{k}: " + "\n".join(f"{name} {value:.3g}" for name, value in row.items())
        for k, row in shown
    ]
    below.set(yticks=table.index, yticklabels=names, ylim=(-0.4, len(table) - 0.6), ylabel="regime")
    return _finish(figure)
