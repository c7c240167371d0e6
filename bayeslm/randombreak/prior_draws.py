"""Draws from the prior, in the form and the units of a fit's own."""

import numpy as np

from bayeslm.components.parameters import Draws
from bayeslm.components.spike_and_slab import SpikeAndSlab
from bayeslm.randombreak.dates import DatePrior, draw_dates
from bayeslm.randombreak.noise import LOG_VARIANCE_SD, VOLATILITY_ROOT
from bayeslm.randombreak.prior import variance_steps
from bayeslm.randombreak.specification import EVENT_KINDS, NO_EVENT, SLOPE, VARIANCE
from bayeslm.randombreak.standardised import MeanPrior, Standardised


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
