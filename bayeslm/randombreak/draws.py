"""From the draws of either method, or of the prior, to what users see in the series' units.

Besides the parameters, a fit has latent variables. Their dates count the full calendar.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bayeslm.components.parameters import Draws, SpikeAndSlab
from bayeslm.core.host import host_convolve, host_difference_weights
from bayeslm.randombreak.kinds import (
    COEFFICIENT,
    DRIFT,
    EVENT_KINDS,
    LEVEL,
    NO_EVENT,
    OUTLIER,
    SEASON,
    SLOPE,
    VARIANCE,
    Family,
)
from bayeslm.randombreak.noise import LOG_VARIANCE_SD, VOLATILITY_ROOT, Filter
from bayeslm.randombreak.prior import draw_dates, variance_steps
from bayeslm.randombreak.standardised import MeanPrior, Standardised, Timeline

EVENT_FIELDS = ("kind", "date", "size", "term", "duration")  # of each column of an event
RECENT = 32  # missing values that every draw keeps, for forecasts
LATENT_DIMS = {
    "kind": ("chain", "draw", "event"),
    "date": ("chain", "draw", "event"),
    "size": ("chain", "draw", "event"),  # for a variance, the step in its log
    "term": ("chain", "draw", "event"),  # the row of the `Bases` that it multiplies
    "duration": ("chain", "draw", "event"),
    "season": ("chain", "draw", "season_column"),
    "filter": ("chain", "draw", "filter_term"),
    "last_volatility": ("chain", "draw"),  # the AR(1) in the log variance, at the last date
    "recent": ("chain", "draw", "recent_gap"),  # the last missing values
    "scale": ("time",),  # of the shocks, as a posterior mean
    "imputed": ("gap",),  # every missing value, as a posterior mean
    "log_bayes_factors": ("known",),  # of the breaks at stated dates
}


class Sample(NamedTuple):
    """Draws in standard units, in rows or by chain. The last two fields are posterior means."""

    filter: np.ndarray
    kind: np.ndarray  # of each column of each event, in no order
    date: np.ndarray
    size: np.ndarray
    term: np.ndarray
    duration: np.ndarray
    trend: np.ndarray
    fixed: np.ndarray  # the coefficients of the intercept, the seasons and the regressors
    harmonics: np.ndarray
    log_variance: np.ndarray  # before any step
    tails: np.ndarray  # which of the degrees of freedom
    volatility_sd: np.ndarray
    volatility_root: np.ndarray
    last_volatility: np.ndarray
    recent: np.ndarray  # the last missing values
    scale: np.ndarray
    y: np.ndarray

    def rows(self, index: Any) -> "Sample":
        """Some of the draws."""
        return Sample._make([*(x[index] for x in self[:-2]), *self[-2:]])


def recent_gaps(problem: Standardised) -> np.ndarray:
    """The dates of a `Sample`'s ``recent``."""
    return np.flatnonzero(~problem.observed)[-RECENT:]


def to_draws(problem: Standardised, sample: Sample) -> tuple[Draws, Draws]:
    """The parameters and the latent variables."""
    parts, centre, scale = problem.parts, problem.centre, problem.scale
    absent = sample.kind == NO_EVENT
    order = np.lexsort((sample.date, absent))[..., : max((~absent).sum(axis=-1).max(), 1)]
    kind, date, size, term, duration = (np.take_along_axis(x, order, -1) for x in sample[1:6])
    season, beta = np.split(sample.fixed[..., 1:], [2 * parts.seasons.most.sum()], axis=-1)
    values = parts.memory.coefficients(sample.filter) | {
        "intercept": sample.fixed[..., 0],
        "trend": sample.trend,
        "beta": beta / parts.regression.scale,
        "harmonics": sample.harmonics,
        "sigma": np.exp(sample.log_variance / 2),
        "nu": parts.shocks.degrees[sample.tails],
        "volatility_sd": sample.volatility_sd,
        "volatility_root": sample.volatility_root,
        **_counts(problem, kind, term),
    }
    draws = {}
    for name, one in problem.model._parameters.items():
        offset, factor = one.affine(centre, scale)
        draws[name] = (
            values[name].astype(np.int64) if one.discrete else offset + factor * values[name]
        )
    latent = {
        "kind": kind.astype(np.int8),
        "date": np.where(kind == NO_EVENT, 0, date).astype(np.int32),
        "size": size * np.select([kind == NO_EVENT, kind == VARIANCE], [0, 1], scale),
        "term": np.where(kind == NO_EVENT, 0, term).astype(np.int16),
        "duration": np.where(kind == NO_EVENT, 1, duration).astype(np.int16),
        "season": scale * season,
        "filter": sample.filter,
        "last_volatility": sample.last_volatility,
        "recent": centre + scale * sample.recent,
        "scale": scale * sample.scale,
        "imputed": centre + scale * sample.y[~problem.observed],
    }
    return draws, latent


def _counts(problem: Standardised, kind: np.ndarray, term: np.ndarray) -> Draws:
    """The number of events of each kind, without the known ones."""
    counts = {}
    for number, name in enumerate(EVENT_KINDS):
        families = [x for x in (*problem.families, problem.variance) if x.kind == number]
        firsts = [shape.terms[0] for x in families for shape in x.shapes]
        known = sum(len(x.known) for x in families)
        counts[f"n_{name}"] = ((kind == number) & np.isin(term, firsts)).sum(axis=-1) - known
    return counts


def take(draws: Draws, rows: np.ndarray | slice) -> Draws:
    """The same rows of every array."""
    return {name: x[rows] for name, x in draws.items()}


def thinned(draws: Draws, most: int) -> Draws:
    """At most so many rows, evenly spaced."""
    count = len(draws["d"])
    return take(draws, np.linspace(0, count - 1, np.clip(most, 1, count)).astype(int))


def draw_prior(problem: Standardised, count: int, rng: np.random.Generator) -> Draws:
    """The parameters and the latent variables, in rows."""
    parts, scale, mean = problem.parts, problem.scale, problem.mean_prior(0)
    numbers = map(SpikeAndSlab._make, zip(*parts.memory.prior, strict=True))
    point, shocks = np.column_stack([x.sample(rng, (count,)) for x in numbers]), parts.shocks
    slopes = scale * mean.scale[SLOPE] * rng.standard_cauchy(count)
    regressors = parts.regression.scale
    return {
        **parts.memory.coefficients(point),
        "filter": point,
        "intercept": problem.centre + scale * rng.normal(0, mean.sd, count),
        "trend": slopes * (rng.random(count) < problem.prior.trend),
        "beta": scale * rng.normal(0, mean.sd, (count, regressors.size)) / regressors,
        **_seasons(mean, scale, count, rng),
        "sigma": scale * np.exp(rng.normal(0, LOG_VARIANCE_SD, count) / 2),
        "nu": rng.choice(shocks.degrees, count, p=np.exp(shocks.log_mass)),
        "volatility_sd": shocks.sd.sample(rng, (count,)),
        "volatility_root": rng.uniform(*VOLATILITY_ROOT, count),
        **_events(problem, count, rng),
    }


def _seasons(mean: MeanPrior, scale: float, count: int, rng: np.random.Generator) -> Draws:
    noise = rng.gumbel(size=(count, *mean.log_harmonics.shape))
    harmonics, seasonal = np.argmax(mean.log_harmonics + noise, axis=-1), mean.harmonic > 0
    sd = scale * mean.season_scale / np.abs(rng.standard_normal(harmonics.shape))
    used = mean.harmonic <= harmonics @ mean.season
    season = used * (sd @ mean.season) * rng.standard_normal(used.shape)
    return {"harmonics": harmonics, "season": season[:, seasonal]}


def _events(problem: Standardised, count: int, rng: np.random.Generator) -> Draws:
    families = [*problem.families, problem.variance]
    events = [[x for one in families for x in _columns(one, rng)] for _ in range(count)]
    tables = np.zeros((len(EVENT_FIELDS), count, max(*map(len, events), 1)))
    tables[0], tables[-1] = NO_EVENT, 1
    for k, own in enumerate(events):
        tables[:, k, : len(own)] = np.reshape(own, (-1, len(EVENT_FIELDS))).T
    draws = dict(zip(EVENT_FIELDS, tables.astype(int), strict=True))
    sizes = problem.scale * tables[2] * rng.standard_cauchy(tables[2].shape)
    steps = variance_steps(problem.prior.variance_size, sizes, rng)
    draws["size"] = np.where(draws["kind"] == VARIANCE, steps, sizes)
    return draws | _counts(problem, draws["kind"], draws["term"])


def _columns(family: Family, rng: np.random.Generator) -> Iterator[tuple]:
    """The `EVENT_FIELDS` of one draw's events of a family, with each scale in place of a size."""
    weights = family.weights.copy()
    for date in family.known:
        weights[max(date - family.distance + 1, 0) : date + family.distance] = 0
    for date in (*family.known, *draw_dates(weights, family.distance, family.rate, rng)):
        shapes = [x for x in family.shapes if date + x.duration <= weights.size]
        kind, scales, terms, duration = shapes[rng.integers(len(shapes))]
        yield from ((kind, date, *x, duration) for x in zip(scales, terms, strict=True))


class MeanParts(NamedTuple):
    """All of the series but its noise, by draw and date. Each part holds its own breaks."""

    trend: np.ndarray
    season: np.ndarray
    regression: np.ndarray
    outliers: np.ndarray


def mean_parts(
    problem: Standardised, draws: Draws, timeline: Timeline, averaged: bool = False
) -> MeanParts:
    """For draws in rows. If ``averaged``, their mean is the one row, and no other is made."""
    (bases, clock), n_draws = timeline, len(draws["kind"])
    places = np.nonzero(draws["kind"] != NO_EVENT)
    kind, date, size, term, duration = (draws[x][places] for x in EVENT_FIELDS)
    row, count, width = places[0], n_draws, clock.size + 1
    beta = draws.get("beta", draws["season"][:, :0]) * problem.parts.regression.scale
    fixed = [draws["intercept"], draws["trend"], draws["season"], beta]
    if averaged:
        row, count, size = 0 * row, 1, size / n_draws
        fixed = [x.mean(axis=0, keepdims=True) for x in fixed]

    def by_date(own: np.ndarray, dates: np.ndarray = date, sizes: np.ndarray = size) -> np.ndarray:
        sums = np.bincount(row[own] * width + dates[own], sizes[own], count * width)
        return sums.reshape(count, width)[:, :-1].astype(float, copy=False)

    def changes(own: np.ndarray) -> Any:
        return sum(bases[k] * by_date(own & (term == k)).cumsum(1) for k in np.unique(term[own]))

    gradual, each = (kind == LEVEL) & (duration > 1), size / duration
    steps, slopes = by_date((kind == LEVEL) & ~gradual), by_date(kind == SLOPE)
    steps[:, 0], slopes[:, 0] = fixed[:2]
    if gradual.any():
        steps += (by_date(gradual, date, each) - by_date(gradual, date + duration, each)).cumsum(1)
    first, end = problem.bases.first_regressor, problem.bases.n_fixed
    return MeanParts(
        accumulate(steps, slopes, np.diff(clock, prepend=-1)),
        fixed[2] @ bases[1:first] + changes((kind == SEASON) | (kind == DRIFT)),
        fixed[3] @ bases[first:end] + changes(kind == COEFFICIENT),
        by_date(kind == OUTLIER),
    )


def impulse_responses(memory: Filter, draws: Draws, length: int) -> np.ndarray:
    """What an error of 1 adds to the values from its own date on."""
    terms, lag = memory.coefficients(draws["filter"]), int(memory.lag)
    x = host_difference_weights(-terms["d"], length).T.copy()
    x[1:] += terms["ma"] * x[:-1]
    # All draws at once, and without scipy.signal, which is slower to import than this is to run.
    for t in range(1, length):
        x[t] += terms["ar"][:, 0] * x[t - 1] + (t > 1) * terms["ar"][:, 1] * x[t - 2]
    for t in range(lag or length, length):
        x[t] += terms["seasonal_ar"] * x[t - lag]
    return x.T


def mean_paths(problem: Standardised, draws: Draws, timeline: Timeline) -> np.ndarray:
    """The sum of the `mean_parts`."""
    return np.sum(mean_parts(problem, draws, timeline), axis=0)


def log_variance_steps(draws: Draws, length: int) -> np.ndarray:
    """The log variance of the shocks, without its stochastic volatility."""
    steps = np.zeros((len(draws["kind"]), length))
    (row, slot) = np.nonzero(draws["kind"] == VARIANCE)
    steps[row, draws["date"][row, slot]] = draws["size"][row, slot]
    return 2 * np.log(draws["sigma"])[:, None] + steps.cumsum(axis=1)


def errors_by_draw(problem: Standardised, draws: Draws, filled: np.ndarray) -> np.ndarray:
    """The one-step errors of a series whose gaps are ``filled``, or have a draw's own values."""
    means, recent = mean_paths(problem, draws, problem.timeline), recent_gaps(problem)
    noise = filled - means
    noise[:, recent] = draws["recent"] - means[:, recent]
    return host_convolve(problem.parts.memory.weights(draws["filter"], problem.length), noise)


def accumulate(steps: np.ndarray, slopes: np.ndarray, elapsed: Any = 1) -> np.ndarray:
    """The path with these changes of level and slope, and this time ``elapsed`` to each date."""
    return (steps + elapsed * slopes.cumsum(axis=-1)).cumsum(axis=-1)
