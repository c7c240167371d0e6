"""From the draws of either method, or of the prior, to what users see in the series' units.

Besides the parameters, a fit has latent variables. Their dates count the full calendar.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy

from bayeslm.components.parameters import Draws, SpikeAndSlab
from bayeslm.core.host import host_convolve, host_difference_weights
from bayeslm.randombreak.noise import LOG_VARIANCE_SD, VOLATILITY_ROOT, Filter
from bayeslm.randombreak.prior import DatePrior, draw_dates, variance_steps
from bayeslm.randombreak.specification import (
    EVENT_KINDS,
    LEVEL,
    NO_EVENT,
    OUTLIER,
    SLOPE,
    VARIANCE,
    MeanPrior,
    Standardised,
)

RECENT = 32  # missing values that every draw keeps, for forecasts
LATENT_DIMS = {
    "kind": ("chain", "draw", "event"),
    "date": ("chain", "draw", "event"),
    "size": ("chain", "draw", "event"),  # for a variance, the step in its log
    "season": ("chain", "draw", "season_column"),
    "filter": ("chain", "draw", "filter_term"),
    "last_volatility": ("chain", "draw"),  # the AR(1) in the log variance, at the last date
    "recent": ("chain", "draw", "recent_gap"),  # the last missing values
    "scale": ("time",),  # of the shocks, as a posterior mean
    "imputed": ("gap",),  # every missing value, as a posterior mean
}


class Sample(NamedTuple):
    """Draws in standard units, in rows or by chain. The last two fields are posterior means."""

    filter: np.ndarray
    kind: np.ndarray  # of each event, in no order
    date: np.ndarray
    size: np.ndarray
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
    kind, date, size = (np.take_along_axis(x, order, -1) for x in sample[1:4])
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
        **{f"n_{name}": (kind == k).sum(axis=-1) for k, name in enumerate(EVENT_KINDS)},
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
        "season": scale * season,
        "filter": sample.filter,
        "last_volatility": sample.last_volatility,
        "recent": centre + scale * sample.recent,
        "scale": scale * sample.scale,
        "imputed": centre + scale * sample.y[~problem.observed],
    }
    return draws, latent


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
        **_events(problem, mean, count, rng),
    }


def _seasons(mean: MeanPrior, scale: float, count: int, rng: np.random.Generator) -> Draws:
    noise = rng.gumbel(size=(count, *mean.log_harmonics.shape))
    harmonics, seasonal = np.argmax(mean.log_harmonics + noise, axis=-1), mean.harmonic > 0
    sd = scale * mean.season_scale / np.abs(rng.standard_normal(harmonics.shape))
    used = mean.harmonic <= harmonics @ mean.season
    season = used * (sd @ mean.season) * rng.standard_normal(used.shape)
    return {"harmonics": harmonics, "season": season[:, seasonal]}


def _events(problem: Standardised, mean: MeanPrior, count: int, rng: np.random.Generator) -> Draws:
    priors = [*map(DatePrior._make, zip(*mean.dates, strict=True))]
    priors.append(problem.variance_prior(0).dates)
    pairs = list(zip(priors, problem.model._event_rates(), strict=True))
    dates = [[draw_dates(*pair, rng) for pair in pairs] for _ in range(count)]
    counts = np.array([list(map(len, row)) for row in dates])
    shape = count, max(counts.sum(axis=1).max(), 1)
    kind, date = np.full(shape, NO_EVENT), np.zeros(shape, int)
    for k, row in enumerate(dates):
        own = k, slice(counts[k].sum())
        kind[own], date[own] = np.arange(len(row)).repeat(counts[k]), np.concatenate(row)
    sizes = (
        problem.scale * problem.event_scales.take(kind, mode="clip") * rng.standard_cauchy(shape)
    )
    steps = variance_steps(problem.prior.variance_size, sizes, rng)
    numbers = {f"n_{name}": x for name, x in zip(EVENT_KINDS, counts.T, strict=True)}
    return {"kind": kind, "date": date, "size": np.where(kind == VARIANCE, steps, sizes), **numbers}


def event_paths(draws: Draws, length: int) -> tuple[np.ndarray, np.ndarray]:
    """The trend with its steps and changes of slope, and the outliers. Draws are in rows."""
    sizes = np.zeros((SLOPE + 1, len(draws["kind"]), length))
    row, slot = np.nonzero((draws["kind"] >= OUTLIER) & (draws["kind"] <= SLOPE))
    sizes[draws["kind"][row, slot], row, draws["date"][row, slot]] = draws["size"][row, slot]
    sizes[LEVEL, :, 0], sizes[SLOPE, :, 0] = draws["intercept"], draws["trend"]
    return accumulate(sizes[LEVEL], sizes[SLOPE]), sizes[OUTLIER]


def mean_event_paths(draws: Draws, length: int) -> tuple[np.ndarray, np.ndarray]:
    """The means of `event_paths` over the draws, without a row for each."""
    outliers, steps, slopes = (
        np.bincount(draws["date"][own], draws["size"][own], length) / len(own)
        for own in (draws["kind"] == kind for kind in (OUTLIER, LEVEL, SLOPE))
    )
    steps[0], slopes[0] = draws["intercept"].mean(), draws["trend"].mean()
    return accumulate(steps, slopes), outliers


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


def mean_paths(problem: Standardised, draws: Draws, columns: np.ndarray) -> np.ndarray:
    """All but the noise, at the dates of these ``columns`` of the seasons and regressors."""
    beta = draws.get("beta", draws["season"][:, :0]) * problem.parts.regression.scale
    return sum(event_paths(draws, columns.shape[1]), np.hstack([draws["season"], beta]) @ columns)


def log_variance_steps(draws: Draws, length: int) -> np.ndarray:
    """The log variance of the shocks, without its stochastic volatility."""
    steps = np.zeros((len(draws["kind"]), length))
    (row, slot) = np.nonzero(draws["kind"] == VARIANCE)
    steps[row, draws["date"][row, slot]] = draws["size"][row, slot]
    return 2 * np.log(draws["sigma"])[:, None] + steps.cumsum(axis=1)


def errors_by_draw(problem: Standardised, draws: Draws, filled: np.ndarray) -> Iterator[np.ndarray]:
    """The one-step errors of a series whose gaps are ``filled``, or have a draw's own values."""
    y, columns, gaps = filled.copy(), problem.columns, np.flatnonzero(~problem.observed)
    for k, (d, ar, ma) in enumerate(_filters(problem.parts.memory, draws)):
        y[gaps[gaps.size - draws["recent"].shape[1] :]] = draws["recent"][k]
        (noise,) = y - mean_paths(problem, take(draws, slice(k, k + 1)), columns)
        differences = host_convolve(host_difference_weights(d, y.size), noise)
        yield scipy.signal.lfilter(ar, ma, differences)


def _filters(memory: Filter, draws: Draws) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
    """Each draw's d, and its autoregressive and moving-average polynomials."""
    terms, lag = memory.coefficients(draws["filter"]), int(memory.lag)
    for k, d in enumerate(terms["d"]):
        seasonal = np.r_[1, np.zeros(lag - 1), -terms["seasonal_ar"][k]] if lag else np.ones(1)
        yield d, np.convolve(np.r_[1, -terms["ar"][k]], seasonal), np.r_[1, terms["ma"][k]]


def accumulate(steps: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The path that has these changes of level and of slope along the last axis."""
    return (steps + slopes.cumsum(axis=-1)).cumsum(axis=-1)
