import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayeslm as blm
from bayeslm.mcmc.settings import Settings
from tests.plain_breaks import event_column, filter_matrix

POINT, N_OBS, STEPS = np.array([0.4, 0.3, -0.2, 0.5, 0.2]), 60, 15
TIMES = np.arange(N_OBS + STEPS)
X = np.random.default_rng(0).normal(5, 2, TIMES.size)
Y = blm.simulate_random_breaks(N_OBS, d=0.4)


def sure_fit(**changes):
    """A fit whose draws are all one point, and whose last value is missing."""
    y = np.append(Y[:-1], np.nan)
    model = blm.RandomBreakARFIMA(y, ("level", "slope", "variance"), 4, X[:N_OBS], outliers=False)
    draws = {name: np.zeros(one.shape) for name, one in model._parameters.items()}
    draws |= {
        "intercept": 2,
        "trend": 0.1,
        "beta": [0.7],
        "sigma": 1.5,
        "nu": 6,
        "volatility_root": 0.9,
    }
    latent = {
        "kind": [1, 2, 3],
        "date": [20, 30, 40],
        "size": [3, -0.2, np.log(4)],
        "term": [0, 0, 0],
        "duration": [1, 1, 1],
        "filter": POINT,
    }
    latent |= {"season": [1, 2, 0.5, 0], "recent": Y[-1:], "last_volatility": 0}
    draws, latent = (
        {k: np.broadcast_to(changes.get(k, x), (1, 100, *np.shape(x))) for k, x in group.items()}
        for group in (draws, latent)
    )
    latent |= {"scale": np.ones(N_OBS), "imputed": np.zeros(1)}
    return blm.RandomBreakFit(model, Settings(100, 0, 1, 0, "mcmc"), draws, {}, latent)


def dense_forecast():
    angle = np.pi * TIMES / 2
    mean = 2 + 0.1 * (TIMES + 1) + 0.7 * (X - X[:N_OBS].mean())
    mean += 3 * event_column(1, 20, TIMES.size) - 0.2 * event_column(2, 30, TIMES.size)
    mean += np.cos(angle) + 2 * np.sin(angle) + 0.5 * np.cos(2 * angle)
    matrix = filter_matrix(POINT, 4, TIMES.size)
    response = np.linalg.inv(matrix[N_OBS:, N_OBS:])
    return mean[N_OBS:] - response @ matrix[N_OBS:, :N_OBS] @ (Y - mean[:N_OBS]), response


def test_known_parameters_give_the_dense_forecast():
    mean, response = dense_forecast()
    forecast = sure_fit().forecast(STEPS, 0.9, X[N_OBS:], future_breaks=False)
    np.testing.assert_allclose(forecast["mean"], mean, atol=1e-9)
    paths = mean[:, None] + response @ (3 * stats.t(6).rvs((STEPS, 200_000), random_state=0))
    for end, share in (("lower", 0.05), ("upper", 0.95)):
        below = (paths < forecast[[end]].to_numpy()).mean(axis=1)
        np.testing.assert_allclose(below, share, atol=4 * np.sqrt(0.05 * 0.95 / 33_000))


def test_a_wild_spell_fades():
    fit = sure_fit(volatility_sd=0.5, last_volatility=2, filter=np.zeros(5), nu=1e8)
    paths = fit.forecast_draws(STEPS, 50_000, exog=X[N_OBS:], future_breaks=False)
    decay = 0.9 ** np.arange(1, STEPS + 1)
    expected = 9 * np.exp(2 * decay + 0.5**2 * (1 - decay**2) / 2)
    np.testing.assert_allclose(paths.var(axis=1), expected, rtol=0.04)


def test_new_breaks_come_at_the_rate_seen_so_far():
    fit = sure_fit(sigma=1e-12, n_level=3)
    paths = fit.forecast_draws(STEPS, 50_000, exog=X[N_OBS:]).to_numpy()
    unbroken = np.isclose(paths[-1], dense_forecast()[0][-1], atol=1e-6, rtol=0).mean()
    # Negative binomial: four for the level and one for the slope, each at half a break a sample.
    assert unbroken == pytest.approx((1 + STEPS / N_OBS / 2) ** -5, abs=0.01)


def test_forecasts_are_dated_and_drawn(found):
    later = pd.DataFrame({"price": [50.0] * 6}, pd.period_range("1998-01", periods=6, freq="M"))
    forecast, draws = found.forecast(6, 0.9, later), found.forecast_draws(6, 40_000, exog=later)
    assert forecast.index.equals(later.index) and draws.index.equals(later.index)
    np.testing.assert_allclose(draws.lt(forecast["lower"], axis=0).mean(axis=1), 0.05, atol=0.007)
    np.testing.assert_allclose(forecast["mean"], 107 + 4 * np.sin(np.arange(6) * np.pi / 6), atol=1)
    (axes,) = found.plot_forecast(6, (0.5, 0.9), exog=later).axes
    assert [band.get_label() for band in axes.collections] == ["90%", "50%"]
