"""What the kernels work on: the fixed target and the moving state, as JAX trees.

All values are in the units of the standardised series, on its full calendar. Arrays over time are
padded with zeros, and lists have room to spare, so that one compilation serves many series.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from bayeslm.components.memory import SeasonalARFIMAFilter
from bayeslm.components.shocks.volatility import StochasticVolatility
from bayeslm.randombreak.dates import DatePrior

# What a column of the regression is a delayed copy of. The first three are the kinds of event.
OUTLIER, LEVEL, SLOPE, SERIES, FIXED = range(5)
GAP_COLUMNS = 2


class Gaps(NamedTuple):
    """The missing dates."""

    missing: Any  # true at each
    dates: Any  # in order, and padded
    count: Any


class Data(NamedTuple):
    """The series, and the columns of its seasons and regressors."""

    y: Any  # with straight lines across its gaps
    n_obs: Any
    floor: Any  # is added to every squared error
    spectra: Any  # of the series, and of each fixed column
    gaps: Gaps | None


class MeanPrior(NamedTuple):
    """The prior of the events, and of the coefficients of the fixed columns."""

    dates: DatePrior  # a row for each kind of event
    scale: Any  # of each kind's Cauchy sizes
    trend_log_odds: Any
    sd: Any  # of the intercept and the regressors' coefficients
    season_scale: Any
    log_harmonics: Any  # (period, number of harmonics)
    season: Any  # (period, column): whether it belongs
    harmonic: Any  # of each column, from 1, and 0 for a regressor


class VariancePrior(NamedTuple):
    """The prior of the steps in the log variance."""

    dates: DatePrior
    step_scale: Any


class Target(NamedTuple):
    """The posterior: the data, and the parts of the model with their priors."""

    data: Data
    mean: MeanPrior
    memory: SeasonalARFIMAFilter
    shocks: StochasticVolatility
    variance: VariancePrior

    @property
    def size(self) -> int:
        """The padded length."""
        return self.data.y.size

    @property
    def times(self) -> Array:
        return jnp.arange(self.size, dtype=jnp.int32)

    @property
    def fixed(self) -> slice:
        """Where the seasons and regressors are among the `Terms`."""
        return slice(2, 1 + len(self.data.spectra))

    @property
    def first_event(self) -> int:
        """Where the events begin among the `Terms`."""
        return self.fixed.stop + GAP_COLUMNS * (self.data.gaps is not None)

    def inside(self, x: Array | float) -> Array:
        """``x``, with zeros past the end of the series."""
        return jnp.where(self.times < self.data.n_obs, x, 0.0)


class Terms(NamedTuple):
    """The columns of the regression, of which the first ``count`` are in use.

    They are the series, the intercept, the seasons and regressors, any columns of a gap, and then
    the events in no order. The trend is a change of slope at date 0.
    """

    source: Any
    date: Any
    sd: Any  # of the normal prior of its coefficient: 0 for a harmonic that is left out
    coefficient: Any
    count: Any


class Variance(NamedTuple):
    """The log variance of the shocks, apart from its AR(1) path, and their tails."""

    dates: Any  # of the steps, in order. Unused ones lie past the padded series
    levels: Any  # before, between and after the steps
    count: Any
    tails: Any  # which of the degrees of freedom
    sd: Any  # of the AR(1) process: 0 if it is absent
    root: Any


class Filtered(NamedTuple):
    """What the filter gives, kept between changes of the filter."""

    spectrum: Array  # of its weights
    sources: Array  # a row for each source of a column


class State(NamedTuple):
    """One chain. What follows ``full`` is made again in every sweep."""

    filter: Any  # see `SeasonalARFIMAFilter`
    terms: Terms
    harmonics: Any  # how many each period has
    season_sd: Any  # of each period's coefficients
    variance: Variance
    path: Any  # the AR(1) process in the log variance, over its sd
    weights: Any  # the precision of each error, given its mixing weight
    errors: Any
    imputed: Any  # what the missing values add to the straight lines
    totals: Any  # of the shocks' scale and of ``imputed``, over the sweeps after tuning
    full: Any  # whether a list has ever had no room left
    filtered: Any = None
    gap_columns: Any = None
    gram: Any = None  # the weighted products of the filtered columns
