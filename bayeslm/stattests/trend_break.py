"""Iacone, Leybourne and Taylor's (2013) test for a break in a trend, whatever the memory.

The broken trends, the range of dates searched and the result class serve the unit root test too.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from bayeslm.choosing.choice import Period, adjustments, check_gappy, choose
from bayeslm.core import linear
from bayeslm.core.filters import difference
from bayeslm.core.linear import RAMP, STEP
from bayeslm.core.spectral import long_run_variance
from bayeslm.data.arguments import check_number, check_seed, integer_part
from bayeslm.data.labels import label_text
from bayeslm.data.series import standardise
from bayeslm.memory import estimators
from bayeslm.memory.checks import check_bandwidth, estimate_notes, padded_width
from bayeslm.runtime.batches import rows_of, run, run_on_noise
from bayeslm.stattests import null_distributions
from bayeslm.stattests.bootstrap import Replications, Statistic, check_bootstrap, sieve_weights
from bayeslm.stattests.null_distributions import NullDistribution, Tabulated, from_draws, from_table
from bayeslm.stattests.result import HypothesisTest
from bayeslm.stattests.trend import MIN_LENGTH

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The models of a broken trend, by Perron's names, and the regressors that a break adds to each.
BREAK_SHAPES = {"mean": (STEP,), "A0": (), "A1": (STEP,), "A2": (RAMP,), "A3": (STEP, RAMP)}
TRIM = 0.15
SHORTEST_REGIME = 3  # two points fit any line
LARGEST_TABULATED_D = 1.2  # above it the distribution depends on the length

_LARGEST_D = 1.49
_SIMULATED = 10_000  # draws from the limit, where the table does not have it
DEFAULT_BOOTSTRAP = 999


@dataclass(frozen=True, repr=False, eq=False)
class BrokenTrendTest(HypothesisTest):
    """A `HypothesisTest` that dates a break in a trend.

    Attributes
    ----------
    y : pandas.Series
        The series that was tested: without its season, and with any gaps and outliers filled.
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


def trend_break_test(
    y: Any,
    *,
    trim: float = TRIM,
    bandwidth: int | None = None,
    period: Period = "auto",
    outliers: bool | None = None,
    small_sample: bool = True,
    bootstrap: int | None = None,
    seed: int | None = 0,
) -> BrokenTrendTest:
    """Test for a change in the slope of a linear trend, at an unknown date and an unknown d.

    Parameters
    ----------
    y, period, outliers, bootstrap, seed
        As in `trend_test`.
    bandwidth : int, optional
        The number of frequencies that estimate d. By default ``T**0.65``.
    trim : float
        The share of the dates, at each end, that is not searched.
    small_sample : bool
        Estimate d around the broken trend, which gives more power, and use critical values for the
        length of the series. With another trim or bandwidth, they come from a bootstrap of 999
        series. If false, this is the paper's test: it estimates d under the null, uses the limit,
        and chooses nothing from the data.

    Returns
    -------
    BrokenTrendTest
        With ``break_date`` and ``break_position``, of the first observation on the new slope,
        ``last_before_break``, ``slope_change`` per observation, the estimate of ``d``, capped at
        1.49, and ``bandwidth``.
    """
    y = check_gappy(y, MIN_LENGTH)
    dates, draws = searched_dates(trim, y.size), check_bootstrap(bootstrap, seed, small_sample)
    m = check_bandwidth(bandwidth, y.size, "felw")
    width = padded_width(m, y.size)
    sup_wald = Statistic(statistic, m, dates, bool(small_sample), width=width)
    if small_sample and not draws and (trim, m) != (TRIM, check_bandwidth(None, y.size, "felw")):
        draws = Replications(DEFAULT_BOOTSTRAP, check_seed(seed))
    choice = choose(y, **adjustments(period, outliers, not small_sample))
    z, _, scale = standardise(choice.adjusted)

    found = sup_wald(z)
    d, position = min(float(found.memory.d), _LARGEST_D), int(found.position)
    distribution: NullDistribution
    if draws:
        distribution = sup_wald.bootstrap(draws, "greater", sieve_weights(found.residuals, d=d))
    elif small_sample:
        covariates = null_distributions.noise_covariates(d, found.residuals)
        distribution = null_distributions.corrected("trend_break", tabulated(d), y.size, covariates)
    elif trim == TRIM and d <= LARGEST_TABULATED_D:
        distribution = tabulated(d)
    else:
        distribution = from_draws(simulate_limit(d, y.size, trim, _SIMULATED))
    change = scale * float(found.slope_change)
    return BrokenTrendTest(
        "Iacone-Leybourne-Taylor trend break test",
        "the trend is one straight line",
        "the slope of the trend changes",
        float(found.stat),
        "greater",
        distribution,
        y.size,
        break_details(y.index, position) | {"slope_change": change, "d": d, "bandwidth": m},
        (*_memory_notes(found.memory), *edge_notes(position, dates)),
        choice.text,
        y=pd.Series(choice.adjusted, y.index, name=y.name),
    )


class SupWald(NamedTuple):
    """The largest Wald statistic over the dates."""

    stat: Array
    position: Array
    slope_change: Array
    residuals: Array
    memory: estimators.Estimate


def statistic(y: Array, m: Array, dates: tuple, refit: Array, *, width: int) -> SupWald:
    """Difference by the fully extended estimate of d, then search the dates.

    A break inflates the estimate under the null, which hides it. So ``refit`` estimates d again
    around the broken trend that was found, and searches once more.
    """

    def search(kink: Array, _: None) -> tuple[Array, SupWald]:
        noise = linear.residuals(jnp.concatenate([linear.line(y.size), kink[None]]), y)
        found = _sup_wald(y, estimators.fully_extended(noise, m, width), dates)
        return linear.ramp(found.position, y.size), found

    # Both searches always run, so that one program serves either choice.
    return rows_of(lax.scan(search, jnp.zeros(y.size), length=2)[1], jnp.where(refit, 1, 0))


def _sup_wald(y: Array, memory: estimators.Estimate, dates: tuple) -> SupWald:
    d = jnp.minimum(memory.d, _LARGEST_D)
    differenced = difference(y, d)
    position, reduction = _best_break(differenced, d, dates)
    kink = difference(linear.ramp(position, y.size), d)
    regressors = jnp.concatenate([linear.differenced_line(d, y.size), kink[None]])
    change, _, residuals = linear.last_coefficient(regressors, differenced)
    return SupWald(reduction / long_run_variance(residuals), position, change, residuals, memory)


def _best_break(differenced: Array, d: Array, dates: tuple) -> tuple[Array, Array]:
    line = linear.differenced_line(d, differenced.size)
    reductions = linear.rss_reductions(line, differenced, (RAMP,), d)
    position = linear.best_date(reductions, *dates)
    return position, reductions[position]


def simulate_limit(d: float, n_obs: int, trim: float, count: int) -> np.ndarray:
    """The statistic when d and the variance are known."""
    return run_on_noise(_best_break, (count, n_obs), 0, d, searched_dates(trim, n_obs))[1]


def tabulated(d: float) -> Tabulated:
    """The limit at the default trim. A d beyond the table gets its last row."""
    return from_table("trend_break", d)


def _memory_notes(memory: estimators.Estimate) -> tuple[str, ...]:
    if memory.d < _LARGEST_D:
        return estimate_notes(memory, (-0.5, 1.5), "The test")
    return (
        f"d is estimated at {memory.d:.2f}, and {_LARGEST_D} was used. A large "
        "break inflates it so. But if the noise has d of 1.5 or more, the test is not valid.",
    )


def searched_dates(trim: Any, n_obs: int) -> tuple[int, int]:
    """The first and the last position at which a break may start."""
    trim = check_number("trim", trim)
    first, last = integer_part(trim * n_obs), integer_part((1 - trim) * n_obs)
    if first < SHORTEST_REGIME or trim >= 0.5:
        raise ValueError(
            f"trim is the share of dates left out at each end. With {n_obs} observations it must "
            f"be at least {SHORTEST_REGIME}/{n_obs} and below 0.5; got {trim:g}."
        )
    return first, last


def break_details(index: pd.Index, position: int | None) -> dict[str, Any]:
    """Where a break is, by the names that every test gives it."""
    after, before = (None, None) if position is None else (index[position], index[position - 1])
    return {"break_date": after, "break_position": position, "last_before_break": before}


def edge_notes(position: int, dates: tuple[int, int]) -> list[str]:
    """A note if the date found is the first or the last that was searched."""
    if position not in dates:
        return []
    return [
        "The date lies at an end of the range searched, so the break may be beyond it, which can "
        "mislead the test. Try a smaller trim."
    ]


def trend_regressors(model: str, position: Array, n_obs: int) -> Array:
    """The model's trend, with its break at the position."""
    kink = linear.ramp(position, n_obs)
    breaks = [kink if shape == RAMP else jnp.sign(kink) for shape in BREAK_SHAPES[model]]
    return jnp.stack([*linear.line(n_obs)[: 1 if model == "mean" else 2], *breaks])


def detrended(y: Array, position: Array, *, model: str) -> Array:
    """What least squares on the model's trend leaves."""
    return linear.residuals(trend_regressors(model, position, y.size), y)
