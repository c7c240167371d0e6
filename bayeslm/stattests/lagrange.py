"""Tanaka's (1999) Lagrange multiplier statistic for d = 1, and results around a broken trend."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
import pandas as pd
from jax import Array, lax
from scipy.special import polygamma

from bayeslm.core import filters, linear
from bayeslm.core.arrays import sums_before
from bayeslm.core.filters import log_difference
from bayeslm.core.linear import IMPULSE, RAMP, STEP
from bayeslm.core.optimiser import ARMA_LIMIT, arma_starts, best_of, minimise
from bayeslm.data.labels import label_text
from bayeslm.runtime.batches import run
from bayeslm.stattests.result import HypothesisTest

if TYPE_CHECKING:
    from matplotlib.figure import Figure


BREAK_SHAPES = {"mean": (STEP,), "A0": (), "A1": (STEP,), "A2": (RAMP,), "A3": (STEP, RAMP)}

_STARTS_WITH_MA = 5


class Score(NamedTuple):
    """The statistic, and the fit under the null."""

    stat: Array
    position: Array
    n_used: Array
    window_at_end: Array
    ar: Array
    ma: Array
    omega: Array
    sigma: Array
    largest_share: Array
    converged: Array


def omega_squared(ar: Array, ma: Array, length: int) -> Array:
    """The score's variance: what the ARMA terms' own scores leave of the sequence 1 / j."""
    impulse, harmonic = jnp.zeros(length).at[0].set(1), 1 / jnp.arange(1.0, length + 1)
    scores = [
        filters.lagged(filters.autoregress(terms, impulse), lag)
        for terms in (ar, -ma)
        for lag in range(terms.size)
    ]
    left = linear.residuals(jnp.stack(scores), harmonic) if scores else harmonic
    return left @ left + float(polygamma(1, length + 1))


def _fit_arma(changes: Array, used: Array, order: tuple[int, int]) -> tuple[Array, Array, Array]:
    """By conditional least squares."""
    if not sum(order):
        return jnp.zeros(0), jnp.zeros(0), jnp.array(True)

    def objective(point: Array) -> Array:
        shocks = used * filters.whiten(*filters.from_unbounded(point, order[0]), changes)
        return jnp.log(shocks @ shocks) / 2

    limit = jnp.full(sum(order), ARMA_LIMIT)
    starts, _ = arma_starts(*order, _STARTS_WITH_MA if order[1] else 1)
    best = best_of(lax.map(lambda start: minimise(objective, start, -limit, limit), starts))
    return *filters.from_unbounded(best.point, order[0]), best.converged


def trend_regressors(model: str, position: Array, n_obs: int) -> Array:
    """The model's trend, with its break at the position."""
    kink = linear.ramp(position, n_obs)
    breaks = [{STEP: jnp.sign(kink), RAMP: kink}[shape] for shape in BREAK_SHAPES[model]]
    return jnp.stack([*linear.line(n_obs)[: 1 if model == "mean" else 2], *breaks])


def detrended(y: Array, position: Array, *, model: str) -> Array:
    """What least squares on that trend leaves."""
    return linear.residuals(trend_regressors(model, position, y.size), y)


def _estimate_date(y: Array, model: str, dating: str, dates: tuple) -> Array:
    if dating != "dynamic":
        reductions = linear.rss_reductions(linear.line(y.size), y, BREAK_SHAPES[model])
        return linear.best_date(reductions, *dates)
    regressors = jnp.concatenate([linear.line(y.size - 1), y[None, :-1]])
    shapes = (IMPULSE, STEP) if model == "A1" else (IMPULSE, STEP, RAMP)
    reductions = linear.rss_reductions(regressors, y[1:], shapes)
    return linear.best_date(jnp.pad(reductions, (1, 0)), *dates)


def _demeaned(changes: Array, used: Array) -> Array:
    return used * (changes - used @ changes / used.sum())


def _trimmed(y: Array, model: str, position: Array, window: Array) -> tuple[Array, Array, Array]:
    """Cut out the window, join the two sides and detrend them. Zeros keep the length."""
    changes, t = jnp.diff(y), jnp.arange(y.size - 1)
    start = jnp.maximum(position - 1 - window // 2, 0)
    stop = jnp.minimum(position - 1 - window // 2 + window, t.size)
    used = jnp.where(t < t.size - (stop - start), 1.0, 0.0)
    changes = used * jnp.where(t < start, changes, jnp.roll(changes, start - stop))
    at_end = (start == 0) | (stop == t.size)

    kept = jnp.append(1.0, used)
    regressors = kept * trend_regressors("A2", start + 1, y.size)
    broken = used * jnp.diff(linear.residuals(regressors, kept * sums_before(changes)))
    # Joining removes a level shift; a window at either end takes the whole break with it.
    return jnp.where(at_end | (model == "A1"), _demeaned(changes, used), broken), used, at_end


def statistic(
    y: Array, dates: tuple, window: Array, *, model: str, dating: str, order: tuple[int, int]
) -> Score:
    """``dating`` is a method, ``"known"`` (the first of ``dates``), or ``"none"``."""
    position, used, at_end = jnp.asarray(dates[0]), jnp.ones(y.size - 1), jnp.array(False)
    if dating not in ("known", "none"):
        position = _estimate_date(y, model, dating, dates)
    if dating == "trimming":
        changes, used, at_end = _trimmed(y, model, position, window)
    elif model == "mean":  # with d = 1, the best estimate of a shift is the change at its date
        changes = jnp.diff(y).at[position - 1].multiply(dating == "none")
    elif model == "A0":
        changes = _demeaned(jnp.diff(y), used)
    else:
        changes = jnp.diff(detrended(y, position, model=model))

    ar, ma, converged = _fit_arma(changes, used, order)
    shocks, count = used * filters.whiten(ar, ma, changes), used.sum()
    omega, squares = jnp.sqrt(omega_squared(ar, ma, max(y.size, 500))), shocks @ shocks
    stat = -jnp.sqrt(count) * (shocks @ log_difference(shocks)) / squares / omega
    sigma, share = jnp.sqrt(squares / count), jnp.max(shocks**2) / squares
    return Score(stat, position, count + 1, at_end, ar, ma, omega, sigma, share, converged)


def null_process(y: Array, score: Score, *, model: str) -> tuple[Array, Array]:
    """The fitted trend, and the MA weights. Differences fit a trend best when d is 1."""
    regressors = jnp.diff(trend_regressors(model, score.position, y.size))
    slopes = jnp.diff(y) - linear.residuals(regressors, jnp.diff(y))
    return sums_before(slopes), filters.colour(score.ar, score.ma, jnp.full(y.size, score.sigma))


@dataclass(frozen=True, repr=False, eq=False)
class BrokenTrendTest(HypothesisTest):
    """A `HypothesisTest` that dates a break in a trend.

    Attributes
    ----------
    y : pandas.Series
        The series.
    """

    y: pd.Series = field(kw_only=True)

    @property
    def fittedvalues(self) -> pd.Series:
        """The trend by least squares, with its break at the test's date."""
        model, centred = self.details.get("model", "A2"), (self.y - self.y.mean()).to_numpy()
        left = run(detrended, centred, self.break_position or 0, model=model)
        return (self.y - left).rename("fitted")

    def plot(self) -> "Figure":
        """Draw the series, its fitted trend and the date of the break."""
        from bayeslm.plots.breaks import plot_broken_trend

        title = f"{self.name}: p = {self.pvalue:.3f}"
        if self.break_position is not None:
            title += f", with a break at {label_text(self.break_date)}"
        return plot_broken_trend(self.y, self.fittedvalues, self.break_position, title)
