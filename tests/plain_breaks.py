"""Draws from the random-break model's prior, by plain code that shares none with the package."""

from types import SimpleNamespace

import numpy as np
from scipy import linalg, signal, special

DEGREES = np.array([1, 2, 3, 4, 6, 10, 20, 50, 200])
MOST_EVENTS = 9  # of a kind: more are too rare to matter, and too slow to place by rejection


def draw_dates(rng, rate, observed, distance, margin, in_gaps=False):
    seen, count = np.flatnonzero(observed), MOST_EVENTS + 1
    while count > MOST_EVENTS:
        count = rng.geometric(1 - rate) - 1
    first, last = (seen[margin - 1] + 1, seen[-margin]) if margin else (0, seen[-1])
    while True:
        dates = rng.integers(first, last + 1, count) if margin else rng.choice(seen, count)
        dates = np.sort(dates if in_gaps else seen[np.searchsorted(seen, dates)])
        if (np.diff(dates) >= distance).all():
            return dates


def event_column(kind, date, n_obs):
    lag = np.arange(n_obs) - date
    return [lag == 0, lag >= 0, np.maximum(lag + 1, 0)][kind].astype(float)


def filter_matrix(point, lag, n_obs):
    d, first, second, seasonal, ma = point
    weights = special.binom(d, np.arange(n_obs)) * (-1.0) ** np.arange(n_obs)
    weights = signal.lfilter([1, -first * (1 - second), -second], [1, ma], weights)
    if lag:
        weights = signal.lfilter(np.r_[1, np.zeros(lag - 1), -seasonal], [1], weights)
    return np.tril(linalg.toeplitz(weights))


def draw_from_prior(rng, prior, observed, period=0, regressors=()):
    """For a prior with centre 0 and scale 1. The regressors have mean 0 and variance 1."""
    n_obs, times = observed.size, np.arange(observed.size)
    chances = [prior.short_memory, prior.unit_root, 1 - prior.short_memory - prior.unit_root]
    arma = rng.uniform(-1, 1, 4) * (rng.random(4) < prior.arma) * [1, 1, period > 0, 1]
    x = SimpleNamespace(
        filter=np.append(rng.choice([0, 1, rng.uniform(*prior.d)], p=chances), arma)
    )

    x.events = [(0, k) for k in draw_dates(rng, prior.outliers, observed, 1, 0)]
    x.events += [(1, k) for k in draw_dates(rng, prior.breaks, observed, 2, 2)]
    x.events += [(2, k) for k in draw_dates(rng, prior.breaks, observed, 3, 3, in_gaps=True)]
    x.events += [(2, 0)] * (rng.random() < prior.trend)
    scales = [prior.outlier_size, prior.level_size, prior.slope_size * prior.spread / n_obs]
    x.event_sd = [scales[kind] / abs(rng.normal()) for kind, _ in x.events]

    most = min(period // 2, 6)
    x.harmonics = rng.integers(1, most + 1) if most and rng.random() < prior.season else 0
    x.season_sd = prior.season_size / abs(rng.normal())
    waves = [
        f(2 * np.pi * k * times / period) for k in range(1, most + 1) for f in (np.cos, np.sin)
    ]
    x.fixed_sd = [
        4 * prior.spread,
        *(x.season_sd * (k // 2 < x.harmonics) for k in range(2 * most)),
    ]
    x.fixed_sd += [4 * prior.spread] * len(regressors)
    x.coefficients = rng.normal(0, x.fixed_sd + x.event_sd)
    events = [event_column(*event, n_obs) for event in x.events]
    x.mean = x.coefficients @ np.array([np.ones(n_obs), *waves, *regressors, *events])

    distance = np.clip(observed.sum() // 20, 3, 10)
    x.steps = draw_dates(rng, prior.breaks, observed, distance, distance)
    sizes = linalg.norm(rng.normal(size=(3, x.steps.size)), axis=0)  # Maxwell's distribution
    sizes *= prior.variance_size * rng.choice([-1, 1], sizes.size)
    x.levels = np.append(rng.normal(0, 4), sizes).cumsum()
    x.sd, x.root = rng.uniform(0, 2) * (rng.random() < prior.clustering), rng.uniform(0.8, 0.995)
    news = rng.normal(size=2 * n_obs + 96) * np.where(
        np.arange(2 * n_obs + 96), np.sqrt(1 - x.root**2), 1
    )
    x.path = signal.lfilter([1], [1, -x.root], news)  # longer than any padded series
    heavy = rng.random() < prior.heavy_tails
    x.tails = rng.choice(8, p=np.array([1, 1, 8, 8, 8, 8, 8, 8]) / 50) if heavy else 8
    h = x.levels[np.searchsorted(x.steps, times, "right")] + x.sd * x.path[:n_obs]
    x.weights = rng.chisquare(DEGREES[x.tails], n_obs) / DEGREES[x.tails] * np.exp(-h)
    x.errors = rng.normal(size=n_obs) / np.sqrt(x.weights)
    x.y = x.mean + linalg.solve_triangular(
        filter_matrix(x.filter, period, n_obs), x.errors, lower=True
    )
    return x
