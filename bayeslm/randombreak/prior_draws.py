"""Draws from the prior, in the form and the units of a fit's own."""

import numpy as np

from bayeslm.components.parameters import Draws
from bayeslm.randombreak.dates import draw_dates
from bayeslm.randombreak.draws import EVENT_KINDS, NO_EVENT, VARIANCE
from bayeslm.randombreak.prior import variance_steps
from bayeslm.randombreak.standardised import Room, Standardised
from bayeslm.randombreak.state import SLOPE, MeanPrior, Target
from bayeslm.runtime.batches import rows_of


def draw_prior(problem: Standardised, count: int, rng: np.random.Generator) -> Draws:
    """The parameters and the latent variables, in rows."""
    target, parts, scale = problem.target(Room()), problem.parts, problem.scale
    numbers = [one.prior for one in parts.memory.parameters for _ in range(one.size)]
    point = np.column_stack([prior.sample(rng, (count,)) for prior in numbers])
    shocks, mean = parts.shocks.prior, target.mean
    slopes = scale * mean.scale[SLOPE] * rng.standard_cauchy(count)
    regressors = parts.regression.scale
    return {
        **parts.memory.coefficients(point),
        "filter": point,
        "intercept": problem.centre + scale * rng.normal(0, mean.sd, count),
        "trend": slopes * (rng.random(count) < problem.prior.trend),
        "beta": scale * rng.normal(0, mean.sd, (count, regressors.size)) / regressors,
        **_seasons(mean, scale, count, rng),
        "sigma": scale * np.exp(shocks.sigma.sample(rng, (count,)) / 2),
        "nu": rng.choice(shocks.nu.values, count, p=np.exp(shocks.nu.log_mass)),
        "volatility_sd": shocks.volatility_sd.sample(rng, (count,)),
        "volatility_root": shocks.volatility_root.sample(rng, (count,)),
        **_events(problem, target, count, rng),
    }


def _seasons(mean: MeanPrior, scale: float, count: int, rng: np.random.Generator) -> Draws:
    noise = rng.gumbel(size=(count, *mean.log_harmonics.shape))
    harmonics, seasonal = np.argmax(mean.log_harmonics + noise, axis=-1), mean.harmonic > 0
    sd = scale * mean.season_scale / np.abs(rng.standard_normal(harmonics.shape))
    used = mean.harmonic <= harmonics @ mean.season
    season = used * (sd @ mean.season) * rng.standard_normal(used.shape)
    return {"harmonics": harmonics, "season": season[:, seasonal]}


def _events(problem: Standardised, target: Target, count: int, rng: np.random.Generator) -> Draws:
    priors = [rows_of(target.mean.dates, k) for k in range(SLOPE + 1)]
    rates = problem.model._event_rates()
    dates = [
        [
            draw_dates(*pair, rng)
            for pair in zip([*priors, target.variance.dates], rates, strict=True)
        ]
        for _ in range(count)
    ]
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
