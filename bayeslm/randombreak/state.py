"""What the kernels work on: the fixed target, the moving state, and its list of events.

All values are in the units of the standardised series, on its full calendar. Arrays over time are
padded with zeros, and lists have room to spare, so that one compilation serves many series.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayeslm.core.arrays import put, row
from bayeslm.core.host import fft_length
from bayeslm.randombreak.kinds import DURATIONS, LEVEL, SLOPE, Family
from bayeslm.randombreak.noise import Filter, Shocks
from bayeslm.randombreak.prior import DatePrior
from bayeslm.randombreak.standardised import MeanPrior, Standardised, VariancePrior

# What a column of the regression is a delayed copy of, if not of a kind of event.
SERIES, FIXED = SLOPE + 1, SLOPE + 2
BLOCK = 4  # events whose columns are made at one time
GAP_COLUMNS = 2


class Capacity(NamedTuple):
    """How many events among the `Terms`, steps in the variance and `Shaped` events there can be."""

    events: int = 32
    steps: int = 24
    shaped: int = 12

    def doubled(self) -> "Capacity":
        return Capacity._make(2 * x for x in self)


class Gaps(NamedTuple):
    """The missing dates."""

    missing: Any  # true at each
    dates: Any  # in order, and padded
    count: Any


class Data(NamedTuple):
    """The series, and the columns of its seasons and regressors."""

    y: Any  # with straight lines across its gaps
    n_obs: Any
    floor: Any  # is added to each squared error
    spectra: Any  # of the series, and of each fixed column
    gaps: Gaps | None


class Catalogue(NamedTuple):
    """The shapes of the `shaped_families`, a row each, padded with columns of zeros."""

    kind: Any
    duration: Any
    family: Any
    terms: Any
    scales: Any
    log_date: Any
    log_count: Any  # by family
    distance: Any  # by family
    bases: Any
    elapsed: Any  # the time from the date before


class Target(NamedTuple):
    """The posterior: the data, and the parts of the model with their priors."""

    data: Data
    mean: MeanPrior
    memory: Filter
    shocks: Shocks
    variance: VariancePrior
    catalogue: Any  # None if sudden shifts would be all that it holds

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

    def nu(self, tails: Array) -> Array:
        """The degrees of freedom with this number."""
        return jnp.asarray(self.shocks.degrees)[tails]

    def log_density(self, squares: Array, h: Array, tails: Array) -> Array:
        """Of each error, given its square and its log variance."""
        nu, constant = self.nu(tails), jnp.asarray(self.shocks.log_constants)[tails]
        return constant - (h + (nu + 1) * jnp.log(1 + squares * jnp.exp(-h) / nu)) / 2

    def derivatives(self, squares: Array, h: Array, tails: Array) -> tuple[Array, Array]:
        """The score of each error in its h, and the observed information."""
        nu, ratio = self.nu(tails), squares * jnp.exp(-h)
        share = ratio / (nu + ratio)
        return ((nu + 1) * share - 1) / 2, (nu + 1) * share * (1 - share) / 2


def count_terms(problem: Standardised, capacity: Capacity) -> int:
    """The length of the `Terms`."""
    gaps = 0 if problem.observed.all() else GAP_COLUMNS
    return 2 + len(problem.columns) + gaps + -(-capacity.events // BLOCK) * BLOCK


def shaped_families(problem: Standardised) -> list[Family]:
    """Sudden shifts, and then the families whose events the `Terms` cannot hold."""
    families = sorted(problem.families[SLOPE + 1 :], key=lambda x: x.kind)
    if problem.by_clock:
        slopes, at_start = problem.families[SLOPE], 1.0 * (np.arange(problem.length) == 0)
        families += [slopes, Family(slopes.shapes, np.exp(problem.trend_log_odds), 1, at_start)]
    return [problem.families[LEVEL], *families]


def _catalogue(problem: Standardised, most: int) -> Catalogue | None:
    families = shaped_families(problem)
    if len(families) == 1:
        return None
    priors = [x.prior(most) for x in families]
    shapes = [(k, shape) for k, one in enumerate(families) for shape in one.shapes]
    # As many rows as any series of this form may need, so that they share a compilation.
    count = len(families) + len(DURATIONS) + problem.bases.n_regressors
    width = max(len(x.terms) for _, x in shapes)
    kind, duration, family = np.ones((3, count), np.int32)
    terms, scales = np.zeros((count, width), np.int32), np.zeros((count, width))
    for k, (number, shape) in enumerate(shapes):
        kind[k], duration[k], family[k] = shape.kind, shape.duration, number
        terms[k, : len(shape.terms)], scales[k, : len(shape.terms)] = shape.terms, shape.scales
    log_date, (bases, clock) = np.full((count, problem.size), -np.inf), problem.timeline
    log_date[: len(shapes), : problem.length] = np.vstack([x.log_date for x in priors])
    spare = (0, problem.size - problem.length)
    return Catalogue(
        kind,
        duration,
        family,
        terms,
        scales,
        log_date,
        np.stack([x.log_count for x in priors]),
        np.stack([x.distance for x in priors]),
        np.pad(bases, ((0, 0), spare)),
        np.pad(np.diff(clock, prepend=-1), spare),
    )


def make_target(problem: Standardised, capacity: Capacity) -> Target:
    """The series and the prior, in the shapes that serve this length and capacity."""

    def padded(x: np.ndarray, fill: float = 0) -> np.ndarray:
        spare = [(0, 0)] * (x.ndim - 1) + [(0, problem.size - x.shape[-1])]
        return np.pad(x, spare, constant_values=fill)

    def padded_dates(dates: DatePrior) -> DatePrior:
        return dates._replace(log_date=padded(dates.log_date, -np.inf))

    missing = np.flatnonzero(~problem.observed).astype(np.int32)
    gaps = Gaps(padded(~problem.observed), padded(missing), np.int32(missing.size))
    data = Data(
        padded(problem.y),
        np.int32(problem.length),
        padded(problem.floor, problem.floor[-1]),
        np.fft.rfft(np.vstack([problem.y, problem.columns]), fft_length(problem.size)),
        gaps if missing.size else None,
    )
    mean = problem.mean_prior(count_terms(problem, capacity))
    if problem.by_clock:  # the slopes are then among the `Shaped` events
        mean.dates.log_date[SLOPE] = -np.inf
        mean = mean._replace(trend_log_odds=np.float64(-np.inf))
    steps = problem.variance_prior(capacity.steps)
    return Target(
        data,
        mean._replace(dates=padded_dates(mean.dates)),
        problem.parts.memory,
        problem.parts.shocks,
        steps._replace(dates=padded_dates(steps.dates)),
        _catalogue(problem, count_terms(problem, capacity) + capacity.shaped),
    )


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


class Shaped(NamedTuple):
    """The events from the `Catalogue`, of which the first ``count`` are in use."""

    shape: Any
    date: Any
    sd: Any  # by event and column: that of the normal prior of its size
    size: Any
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

    filter: Any  # see `Filter`
    terms: Terms
    shaped: Any  # None without a catalogue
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


def count_events(target: Target, terms: Terms) -> Array:
    """The number of events of all kinds, the trend among them."""
    return terms.count - target.first_event


def pick(target: Target, terms: Terms, uniform: Array) -> Array:
    """The place of a random event among the terms."""
    return target.first_event + (uniform * count_events(target, terms)).astype(jnp.int32)


def without(listed: Any, k: Array) -> Any:
    """The `Terms` or `Shaped` events, of which the last takes the place of this one."""
    last = listed.count - 1
    return listed._make([*(put(x, k, row(x, last)) for x in listed[:-1]), last])


def with_event(listed: Any, kind: Any, date: Array, sd: Array, size: Array | float) -> Any:
    """The `Terms` or `Shaped` events with one more, at the end."""
    pairs = zip(listed, (kind, date, sd, size), strict=False)
    return listed._make([*(put(x, listed.count, new) for x, new in pairs), listed.count + 1])


def log_prior_odds(target: Target, terms: Terms) -> Array:
    """By kind and date: the log prior of these events and that one, less that of these."""
    prior, kinds = target.mean.dates, jnp.arange(SLOPE + 1)
    slot = jnp.arange(terms.source.size)
    used = (target.first_event <= slot) & (slot < terms.count)
    is_trend = used & (terms.source == SLOPE) & (terms.date == 0)
    counts = (used & ~is_trend & (terms.source == kinds[:, None])).sum(axis=1)
    log_count = jnp.asarray(prior.log_count)
    odds = prior.log_date + (log_count[kinds, counts + 1] - log_count[kinds, counts])[:, None]

    def keep_away(k: Array, odds: Array) -> Array:
        kind = row(terms.source, k)
        near = jnp.abs(target.times - row(terms.date, k)) < row(prior.distance, kind)
        return put(odds, kind, jnp.where(near & ~row(is_trend, k), -jnp.inf, row(odds, kind)))

    odds = lax.fori_loop(target.first_event, terms.count, keep_away, odds)
    odds = odds.at[SLOPE, 0].set(jnp.where(is_trend.any(), -jnp.inf, target.mean.trend_log_odds))
    return jnp.where(terms.count < slot.size, odds, -jnp.inf)


def prior_precision(target: Target, terms: Terms, gap_columns: Array | None) -> Array:
    """Of each coefficient over its prior sd: 1, or 0 for the series and the columns of a gap."""
    precision = jnp.ones(terms.source.size).at[0].set(0.0)
    if gap_columns is None:
        return precision
    return precision.at[target.fixed.stop : target.first_event].set(~gap_columns.any(axis=1))
