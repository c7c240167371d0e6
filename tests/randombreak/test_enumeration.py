"""The approximation against the whole posterior of short series, by dense matrices and grids."""

from itertools import combinations, product

import numpy as np
import pytest
from scipy import special, stats

import bayeslm as blm
from tests.plain_breaks import DEGREES, event_column, filter_matrix

N_OBS, SPREAD = 40, 2.0
UNITS = {"centre": 0, "scale": 1, "spread": SPREAD, "rounding": 1e-4}
LOG_VARIANCES = np.linspace(-2.5, 2.5, 21)
# A Cauchy size is normal, with its scale over the size of a normal draw as its sd.
MIXING = stats.halfnorm.ppf((np.arange(10) + 0.5) / 10)


def sets_of(dates, distance, rate, weights):
    """Of up to two dates, with their log priors. The rates make three negligible."""
    for count in range(3):
        sets = [x for x in combinations(dates, count) if (np.diff(x) >= distance).all()]
        own = np.array([weights[list(x)].prod() for x in sets])
        yield from zip(sets, count * np.log(rate) + np.log(own / own.sum()), strict=True)


def log_evidence(gram, n_obs, scales):
    """With the intercept, the columns' Cauchy coefficients and the variance integrated out.

    ``gram`` has the products of the whitened intercept, columns and series.
    """
    variances = np.exp(LOG_VARIANCES)[:, None]
    sds = np.array([[4 * SPREAD, *x] for x in product(*(s / MIXING for s in scales))])
    matrices = gram[:-1, :-1] * sds[:, None] * sds[..., None]
    values, vectors = np.linalg.eigh(matrices)
    pulls = np.einsum("kij,ki->kj", vectors, gram[-1, :-1] * sds) ** 2
    squares = gram[-1, -1] - (pulls / (values + variances[..., None])).sum(axis=2)
    log_det = np.log((1 + values / variances[..., None]).prod(axis=2)) + n_obs * np.log(variances)
    logs = -(log_det + squares / variances + LOG_VARIANCES[:, None] ** 2 / 16) / 2
    return logs.max() + np.log(np.exp(logs - logs.max()).sum() / len(sds))


def enumerate_steps(y, rate, trend):
    """The probabilities of a step by date, of a trend and of long memory, and the mean of d."""
    seen, stands_for = np.flatnonzero(~np.isnan(y)), np.ones(N_OBS)
    stands_for[seen] = np.diff(seen, prepend=-1)
    ds = np.append([0, 1], -0.5 + (np.arange(16) + 0.5) / 8)
    log_ds, rows = np.log([1 / 2, 1 / 8, *16 * [3 / 8 / 16]]), []
    sets = list(product(sets_of(seen[2:-1], 2, rate, stands_for), trend))
    # A step at each date, of which the first is the intercept, and then the trend and the series.
    steps = [event_column(1, date, N_OBS) for date in range(N_OBS)]
    columns = np.column_stack([*steps, event_column(2, 0, N_OBS), y])
    for d, log_d in zip(ds, log_ds, strict=True):
        colour = np.linalg.inv(filter_matrix([d, 0, 0, 0, 0], 0, N_OBS))
        noise = (colour @ colour.T)[np.ix_(seen, seen)]
        white = np.linalg.solve(np.linalg.cholesky(noise), columns[seen])
        gram, log_weight = white.T @ white, log_d - np.linalg.slogdet(noise)[1] / 2
        for (dates, log_prior), trends in sets:
            own = np.array([0, *dates, *([N_OBS] if trends else []), -1])
            scales = [2.0] * len(dates) + trends * [4 * SPREAD / N_OBS]
            value = log_evidence(gram[own[:, None], own], seen.size, scales)
            by_date = np.bincount(own[1 : 1 + len(dates)], minlength=N_OBS)
            rows.append([value + log_prior + log_weight, trends, d > 0, d, *by_date])
    rows = np.array(rows, float)
    means = special.softmax(rows[:, 0]) @ rows[:, 1:]
    return means[3:], *means[:3]


def shifted(d, size, seed, gaps=()):
    y = blm.simulate_random_breaks(N_OBS, d=d, level={22: size}, seed=seed)
    y[list(gaps)] = np.nan
    return y


@pytest.mark.parametrize(
    ("y", "trend"),
    [
        (shifted(0, 3, 0), 0),
        (shifted(0.4, 2.5, 1), 0),
        (shifted(0.2, 2.5, 2, [5, 19, 20, 21, 30]), 0),
        pytest.param(shifted(0.2, 2, 3), 0.5, marks=pytest.mark.slow),
    ],
    ids=["white", "long memory", "gaps", "trend"],
)
def test_steps_and_memory(y, trend, record):
    prior = blm.RandomBreakPrior(breaks=0.15, trend=trend, arma=0, **UNITS)
    plain = {"outliers": False, "dist": "normal", "volatility": False}
    fit = blm.find_breaks(y, None, method="laplace", kinds="level", prior=prior, **plain)
    by_date, *exact = enumerate_steps(y, 0.15, [0, 1] if trend else [0])
    ours = *fit.probabilities[["trend", "long_memory"]], fit.params["d"]
    errors = np.append((fit.break_probability() - by_date).cumsum(), np.subtract(ours, exact))
    record("largest error", np.abs(errors).max())
    assert np.abs(errors).max() < 0.07
    assert 0.15 < by_date.sum() < 1.1


@pytest.mark.parametrize(("ratio", "nu"), [(2, None), (2.5, 4), (1, 3)])
def test_a_step_in_the_variance_and_the_tails(ratio, nu, record):
    """The series is white noise around a known 0, so each regime's variance is one integral."""
    n_obs, levels = 120, np.linspace(-4, 5, 91)
    y = blm.simulate_random_breaks(n_obs, variance={70: ratio}, nu=nu, seed=1)
    tails = np.log(np.append(np.array([1, 1, 8, 8, 8, 8, 8, 8]) / 100, 0.5))
    sums = stats.t.logpdf(y[:, None, None], DEGREES[:, None], 0, np.exp(levels / 2)).cumsum(axis=0)
    first, step = stats.norm.logpdf(levels, 0, 4), levels - levels[:, None]
    with np.errstate(divide="ignore"):
        second = np.log(step**2 / 1.5**2 * stats.norm.pdf(step, 0, 1.5) * 0.1)
    dates = np.arange(6, n_obs - 5)
    none = special.logsumexp(sums[-1] + first, axis=1)
    one = [
        special.logsumexp(
            (sums[k - 1] + first)[:, :, None] + second + (sums[-1] - sums[k - 1])[:, None], (1, 2)
        )
        for k in dates
    ]
    exact = special.softmax(np.vstack([none, np.array(one) + np.log(0.1 / dates.size)]) + tails)

    fixed = {"trend": 0, "arma": 0, "short_memory": 1, "unit_root": 0, "spread": 1e-4}
    prior = blm.RandomBreakPrior(breaks=0.1, **UNITS | fixed)
    fit = blm.find_breaks(
        y, None, method="laplace", kinds="variance", outliers=False, volatility=False, prior=prior
    )
    errors = (fit.break_probability().to_numpy()[dates] - exact[1:].sum(axis=1)).cumsum()
    moved = np.abs(errors).sum()  # how far the date's mass lies from its place, on average
    errors = np.array([errors[-1], fit.probabilities["heavy_tails"] - exact[:, :-1].sum()])
    record("largest error", np.abs(errors).max())
    assert np.abs(errors).max() < 0.15 and moved < 0.05 * n_obs
