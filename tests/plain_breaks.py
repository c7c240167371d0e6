"""Draws from the random-break model's prior, by plain code that shares none with the package."""

from types import SimpleNamespace

import numpy as np
from scipy import linalg, signal, special

DEGREES = np.array([1, 2, 3, 4, 6, 10, 20, 50, 200])
MOST_EVENTS = 9  # of a kind: more are too rare to matter, and too slow to place by rejection


def draw_dates(rng, rate, observed, distance, margin, in_gaps=False):
    seen = np.flatnonzero(observed)
    first, last = (seen[margin - 1] + 1, seen[-margin]) if margin else (0, seen[-1])
    while True:
        count = rng.geometric(1 - rate) - 1
        for tries in (10, 300, 30_000) if count <= MOST_EVENTS else ():
            shape = tries, count
            dates = rng.integers(first, last + 1, shape) if margin else rng.choice(seen, shape)
            dates = np.sort(dates if in_gaps else seen[np.searchsorted(seen, dates)])
            if (apart := (np.diff(dates) >= distance).all(axis=1)).any():
                return dates[apart][0]


def draw_shaped(rng, prior, observed, period, regressor):
    """Gradual shifts, and changes of a coefficient and of a season of period 4, in 32 to 47 dates.

    Each has its kind, date, duration, first harmonic, columns and the scales of their sizes.
    """
    times, events = np.arange(observed.size), []
    for date in draw_dates(rng, prior.breaks * prior.gradual, observed, 2, 2, in_gaps=True):
        duration = rng.choice([x for x in (2, 3, 4, 5) if date + x <= observed.size])
        column = np.clip((times - date + 1) / duration, 0, 1)
        events.append(("level", date, duration, 0, [column], [prior.level_size * duration**0.5]))
    for date in draw_dates(rng, prior.breaks, observed, 5, 5):
        column = regressor * (times >= date)
        events.append(("coefficient", date, 1, 0, [column], [prior.coefficient_size]))
    angle = 2 * np.pi * times / period
    waves = {1: [np.cos(angle), np.sin(angle)], 2: [np.cos(2 * angle)]}
    for date in draw_dates(rng, prior.breaks, observed, 8, round(8 * observed.mean())):
        columns = np.array(waves[1] + waves[2]) * (times >= date)
        events.append(("season", date, 1, 0, columns, prior.season_size / np.array([2, 2, 16])))
    for harmonic in (1, 2):
        if rng.random() < 0.4 / 1.4:
            pairs = [(x, k) for x in waves[harmonic] for k in (1, 2, 3, 4)]
            columns = [x * np.cos(np.pi * k * times / times[-1]) for x, k in pairs]
            scales = [prior.season_size / 4 / (harmonic * k) ** 2 for _, k in pairs]
            events.append(("drift", 0, 1, harmonic, columns, scales))
    names = "kind", "date", "duration", "harmonic", "columns", "scales"
    events = [SimpleNamespace(**dict(zip(names, x, strict=True))) for x in events]
    for x in events:
        x.sd = x.scales / np.abs(rng.normal(size=len(x.scales)))
        x.size = rng.normal(0, x.sd)
    return events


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


def draw_from_prior(rng, prior, observed, period=0, regressors=(), shaped=False):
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
    x.shaped = draw_shaped(rng, prior, observed, period, *regressors) if shaped else []
    x.mean += sum(one.size @ np.array(one.columns) for one in x.shaped)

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
