import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import bayeslm as blm
from bayeslm.changepoint.forecasts import predictive
from bayeslm.changepoint.standardised import Standardised
from bayeslm.mcmc.settings import Settings
from tests import plain_terms
from tests.support import posterior

POINT = {"mu": [0, 3], "d": [0.1, 0.45], "sigma2": [0.5, 2], "breaks": [30]}
ARMA = {"ar": [0.5], "ma": [-0.2]}


def sure_fit(y, garch=None, truncation=None):
    """A fit whose draws are all one point."""
    model = blm.ChangePointARFIMA(y, 1, list(POINT)[:3], 5, truncation, (1, 1), garch is not None)
    point = POINT | ARMA | {"stay": [0.9]} | dict(zip(("alpha", "beta"), garch or (), strict=False))
    draws = {name: np.broadcast_to(x, (1, 100, *np.shape(x))) for name, x in point.items()}
    return blm.ChangePointFit(model, Settings(100, 0, 1, 0, "collapsed"), draws, {})


def dense_forecast(y, steps, point=POINT, **terms):
    """The mean of the next values, and their response to each later error."""
    n_obs, regime = len(y), np.searchsorted(point["breaks"], np.arange(len(y)), side="right")
    matrix = plain_terms.dense_filter(n_obs + steps, point["d"], point["breaks"], **terms)
    response, mu = linalg.inv(matrix[n_obs:, n_obs:]), np.array(point["mu"])
    return mu[-1] - response @ matrix[n_obs:, :n_obs] @ (y - mu[regime]), response


@pytest.mark.parametrize(("n_obs", "truncation"), [(80, None), (96, 6)])
def test_known_parameters_give_the_dense_normal_forecast(n_obs, truncation):
    y = blm.simulate_changepoint(n_obs, **POINT, **ARMA)
    mean, response = dense_forecast(y, 30, **ARMA, truncation=truncation)
    margin = stats.norm.ppf(0.9) * np.sqrt(2 * (response**2).sum(axis=1))
    forecast = sure_fit(y, truncation=truncation).forecast(30, 0.8)
    assert (list(forecast), forecast.index[0]) == (["mean", "lower", "upper"], n_obs)
    np.testing.assert_allclose(forecast.T, [mean, mean - margin, mean + margin], atol=1e-8)


def test_one_step_forecasts_with_garch_are_the_models_own():
    y, garch = blm.simulate_changepoint(120, **POINT, **ARMA, garch=(0.3, 0.6)), (0.3, 0.6)
    fit = sure_fit(y[:96], garch)
    problem = Standardised(fit.model)
    ours = predictive(problem, problem.thinned(fit._draws, 1), np.empty((24, 0))).given_earlier(
        y[96:]
    )
    expected = plain_terms.moments(y, *POINT.values(), **ARMA, garch=garch)
    np.testing.assert_allclose(np.squeeze(ours), np.array(expected)[:, 96:], atol=1e-8)


def test_garch_intervals_hold_their_share_of_plainly_simulated_paths():
    y = blm.simulate_changepoint(80, **POINT, **ARMA)
    y[-1] += 8  # so that the variance starts far from its mean
    alpha, beta = garch = 0.3, 0.6
    mean, response = dense_forecast(y, 20, **ARMA)
    variance = plain_terms.moments(np.append(y, 0), *POINT.values(), **ARMA, garch=garch)[1][-1]
    errors = np.random.default_rng(1).standard_normal((20, 100_000))
    for row in errors:
        row *= np.sqrt(variance)
        variance = 2 * (1 - alpha - beta) + alpha * row**2 + beta * variance
    paths, fit = mean[:, None] + response @ errors, sure_fit(y, garch)
    for these in (paths, fit.forecast_draws(20, 100_000).to_numpy()):
        for end, share in (("lower", 0.05), ("upper", 0.95)):
            below = (these < fit.forecast(20, 0.9)[[end]].to_numpy()).mean(axis=1)
            np.testing.assert_allclose(below, share, atol=4 * np.sqrt(0.05 * 0.95 / 30_000))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayeslm.BayeslmWarning")
def test_intervals_cover_at_one_and_twenty_steps(record):
    """Each series' coverage is exact: given the truth, its later values are normal."""
    point = {"mu": [0, 2], "d": 0.3, "sigma2": [1, 0.5], "breaks": [30]}
    covered = []
    for seed in range(40):
        y = blm.simulate_changepoint(96, **point, seed=seed)
        fit = blm.ChangePointARFIMA(y, 1).sample(300, 200, 1, progress=False)
        mean, response = dense_forecast(y, 20, point)
        truth = stats.norm(mean, np.sqrt(0.5 * (response**2).sum(axis=1)))
        forecast = fit.forecast(20, 0.9)
        covered.append((truth.cdf(forecast["upper"]) - truth.cdf(forecast["lower"]))[[0, 19]])
    for step, share in zip((1, 20), np.mean(covered, axis=0), strict=True):
        record(f"coverage at {step}", share)
        assert 0.87 < share < 0.93


def test_forecasts_are_dated_and_agree_with_their_draws(fit):
    forecast, draws = fit.forecast(np.int64(6), 0.9), fit.forecast_draws(6, 40_000)
    assert forecast.index.equals(pd.period_range("1996-09", periods=6, freq="M"))
    assert draws.index.equals(forecast.index)
    np.testing.assert_allclose(draws.lt(forecast["lower"], axis=0).mean(axis=1), 0.05, atol=0.005)
    np.testing.assert_allclose(draws.mean(axis=1), forecast["mean"], atol=0.03)
    assert fit.forecast_draws(6, 5).equals(fit.forecast_draws(6, 5))
    assert not fit.forecast_draws(6, 5, seed=1).equals(fit.forecast_draws(6, 5))
    assert fit.forecast(3000)["mean"].iloc[-1] == pytest.approx(
        posterior(fit, "mu")[..., 1].mean(), abs=0.3
    )


def test_a_comparison_averages_over_the_number_of_breaks(choice):
    weights = choice.table["probability"]
    forecast = choice.forecast(5, 0.9)
    expected = sum(weights[n] * fit.forecast(5)["mean"] for n, fit in choice.fits.items())
    np.testing.assert_allclose(forecast["mean"], expected, atol=1e-5)
    shares = [
        fit.forecast_draws(5, 40_000).lt(forecast["upper"], axis=0).mean(axis=1)
        for fit in choice.fits.values()
    ]
    np.testing.assert_allclose(weights.to_numpy() @ np.array(shares), 0.95, atol=0.005)


def test_the_fan_chart_has_a_band_a_level(fit):
    (axes,) = fit.plot_forecast(12, (0.5, 0.9), history=30).axes
    assert [band.get_label() for band in axes.collections] == ["90%", "50%"]
    assert [len(line.get_xdata()) for line in axes.lines] == [30, 13]
    top = axes.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == fit.forecast(12, 0.9)["upper"].max()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"steps": 0}, "steps must be"),
        ({"level": 90}, "level must lie"),
        ({"steps": 10**7}, "memory"),
    ],
)
def test_bad_forecasts(fit, keywords, message):
    with pytest.raises(ValueError, match=message):
        fit.forecast(**keywords)
