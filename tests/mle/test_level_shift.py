import dataclasses
import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayeslm as blm
from bayeslm.mle import level_shift_fit
from bayeslm.mle.level_shift import estimate_d
from tests import plain, plain_kim

T = np.arange(200)
LEVEL = 6.0 * (T >= 60) - 8 * (T >= 150)
Y = pd.Series(LEVEL + plain.noise(0.2), pd.period_range("2000-01", periods=200, freq="M"), name="y")


@pytest.fixture(scope="module")
def fit():
    return blm.LevelShiftARFIMA(Y).fit()


def dense(y, params):
    return plain_kim.kim_filter(np.asarray(y), *params, 14)


def test_the_fit_is_the_peak_of_the_dense_likelihood_with_its_curvature(fit):
    assert list(fit.params.index) == ["mu", "d", "sigma2", "shift_probability", "shift_variance"]
    params, (peak, predicted, variance) = fit.params[1:], dense(Y, fit.params[1:])
    assert fit.loglike == pytest.approx(peak, abs=1e-8)
    assert fit.model.loglike(**params) == pytest.approx(peak, abs=1e-8)
    np.testing.assert_allclose(fit.resid, Y[1:] - predicted, atol=1e-8)
    np.testing.assert_allclose(fit.standardised_resid * variance**0.5, Y[1:] - predicted, atol=1e-8)
    for direction in np.linalg.cholesky(fit.cov.iloc[1:, 1:]).T:
        falls = [peak - dense(Y, params + step * direction)[0] for step in (0.005, -0.005)]
        assert np.mean(falls) == pytest.approx(0.005**2 / 2, rel=0.02)
        assert abs(falls[0] - falls[1]) < 2e-6
    assert abs(params["d"] - 0.2) < 2 * fit.bse["d"]


def test_a_moving_average_that_is_not_invertible_has_the_likelihood_of_its_twin():
    found = blm.LevelShiftARFIMA(Y, (0, 1)).loglike(
        d=0.2, sigma2=0.25, shift_probability=0.01, shift_variance=9, ma=[2]
    )
    twin = plain_kim.kim_filter(Y.to_numpy(), 0.2, 1, 0.01, 9, 14, ma=[0.5])[0]
    assert found == pytest.approx(twin, abs=1e-8)


def test_the_level_and_the_dates_of_its_shifts_are_found(fit, monkeypatch):
    sampled = fit.smooth(draws=300)
    monkeypatch.setattr(level_shift_fit, "_MOST_SAMPLED_SHIFTS", 0)
    for table in (sampled, fit.smooth()):
        assert table.index[table["shift_probability"] > 0.5].equals(Y.index[[60, 150]])
        assert np.mean(np.abs(table["mean"] - LEVEL) < 3 * table["se"]) > 0.95
        assert np.all((table["lower"] < table["mean"]) & (table["mean"] < table["upper"]))
        assert abs(table["mean"].iloc[0] - fit.params["mu"]) < fit.bse["mu"]


def test_level_and_units_do_not_matter(fit):
    for a, b in ((1e-7, 1e-3), (-1e7, 1e9)):
        other = blm.LevelShiftARFIMA(a * Y + b).fit()
        units = np.array([a, 1, a**2, 1, a**2])
        np.testing.assert_allclose((other.params - np.eye(5)[0] * b) / units, fit.params, rtol=1e-4)
        np.testing.assert_allclose(other.bse / np.abs(units), fit.bse, rtol=1e-3)
        assert other.loglike + 199 * np.log(abs(a)) == pytest.approx(fit.loglike, abs=1e-6)


def test_forecasts_have_the_dense_moments_and_the_tails_of_a_mixture(fit):
    forecast, (_, mean, variance) = (
        fit.forecast(12, 0.8),
        dense(np.r_[Y, [np.nan] * 12], fit.params[1:]),
    )
    np.testing.assert_allclose(forecast[["mean", "se"]].T, [mean[-12:], np.sqrt(variance[-12:])])
    assert str(forecast.index[0]) == "2016-09"
    rng, (probability, size) = np.random.default_rng(0), fit.params[3:]
    spread = variance[-1] + size * (rng.binomial(12, probability, 100_000) - 12 * probability)
    below = stats.norm.cdf(forecast["lower"].iloc[-1], mean[-1], np.sqrt(spread))
    assert below.mean() == pytest.approx(0.1, abs=4 * stats.sem(below))


def test_the_forecast_of_a_sum_equals_a_sum_over_all_patterns_of_new_shifts(fit):
    d, sigma2, probability, size = fit.params[1:]
    steps, transition = 16, plain_kim.system(d, (), (), sigma2, 14)[0]
    mean, cov = plain_kim.last_state(Y.to_numpy(), d, sigma2, probability, size, 14)
    # Row k: what each element of the state adds to the sum of its own date and the next k.
    powers = [np.linalg.matrix_power(transition, k)[:2].sum(axis=0) for k in range(steps)]
    effects = np.cumsum(powers, axis=0)
    of_state = effects[-1] @ transition
    unshifted = of_state @ cov @ of_state + sigma2 * np.sum(effects[:, 1] ** 2)
    patterns = np.array(list(itertools.product((0, 1), repeat=steps)))
    chances = stats.bernoulli.pmf(patterns, probability).prod(axis=1)
    given = stats.norm(of_state @ mean, np.sqrt(unshifted + size * patterns @ effects[:, 0] ** 2))

    table = fit.forecast(steps, 0.9, cumulative=True)
    expected = of_state @ mean, np.sqrt(chances @ given.var())
    np.testing.assert_allclose(table[["mean", "se"]].iloc[-1], expected)
    shares = [chances @ given.cdf(table[end].iloc[-1]) for end in ("lower", "upper")]
    assert shares == pytest.approx([0.05, 0.95], abs=1e-4)
    np.testing.assert_allclose(table.iloc[0], fit.forecast(1, 0.9).iloc[0])


@pytest.mark.parametrize("probability", [0.0, 0.3, 1.0])
def test_the_interval_of_a_long_sum_holds_however_frequent_the_shifts(fit, probability):
    params, rng = fit.params.copy(), np.random.default_rng(0)
    params["shift_probability"] = probability
    other = dataclasses.replace(fit, params=params)
    last = other.forecast(100, 0.9, cumulative=True).iloc[-1]
    squares = fit.params["shift_variance"] * np.arange(1, 101) ** 2
    variances = (
        last["se"] ** 2 + ((rng.random((20_000, 100)) < probability) - probability) @ squares
    )
    below = stats.norm.cdf(last["lower"], last["mean"], np.sqrt(variances))
    assert below.mean() == pytest.approx(0.05, abs=4 * stats.sem(below) + 1e-9)


def test_missing_values_are_skipped():
    y = Y.reindex(pd.period_range("1999-11", periods=202, freq="M"))
    y.iloc[[30, 31, 100, 201]] = np.nan
    fit = blm.LevelShiftARFIMA(y).fit()
    assert fit.loglike == pytest.approx(dense(y[2:], fit.params[1:])[0], abs=1e-8)
    assert (fit.n_obs, len(fit.resid), len(fit.fittedvalues)) == (196, 195, 199)
    assert fit.standardised_resid.index.equals(fit.resid.index)
    table = fit.smooth(draws=200)
    assert table.index.equals(y.index)
    assert np.isfinite(table).all(axis=None)
    assert table["shift_probability"]["2005-01"] > 0.5
    assert abs(table["mean"].iloc[2] - fit.params["mu"]) < fit.bse["mu"]


@pytest.mark.filterwarnings("ignore::bayeslm.errors.BoundaryWarning")
def test_without_shifts_it_says_so_and_stays_finite():
    fits = [blm.LevelShiftARFIMA(plain.noise(0.1, seed)).fit() for seed in range(8)]
    calm = [fit for fit in fits if fit.params["shift_variance"] == 0]
    assert all(fit.converged and np.isfinite(fit.bse[:3]).all() for fit in fits)
    assert not any(fit.bse.isna().any() for fit in fits)
    fit = calm[0]
    assert "not identified" in fit.notes[0]
    assert (fit.params["shift_probability"], fit.bse["shift_probability"]) == (0, np.inf)
    np.testing.assert_allclose(fit.level, fit.params["mu"], atol=0.05)
    assert fit.shift_probability.max() == 0
    assert np.isfinite(fit.forecast(12)).all(axis=None)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayeslm.errors.BoundaryWarning")
def test_shifts_are_kept_only_for_a_gain_that_matters():
    slight = 0
    for seed in range(5):
        model = blm.LevelShiftARFIMA(plain.noise(0.4, seed))
        free, calm, default = model.fit(min_gain=0), model.fit(min_gain=1e9), model.fit()
        gain = free.loglike - calm.loglike
        assert default.params.equals((free if gain > 2 else calm).params)
        if 0.01 < gain < 2:
            slight += 1
            assert f"only {gain:.2g} to" in default.notes[-1]
            assert free.params["d"] < default.params["d"]
    assert slight
    with pytest.raises(ValueError, match="min_gain must be 0 or more"):
        model.fit(min_gain=-1)


@pytest.mark.slow
def test_order_selection_finds_an_autoregression():
    y = LEVEL + plain.noise(0.1, ar=[-0.6])
    choice = blm.LevelShiftARFIMA.select_order(y, (1, 0))
    assert choice.order == (1, 0)
    assert choice.best.bic == pytest.approx(choice.table["bic"].min())
    assert choice.best.params["ar1"] == pytest.approx(-0.6, abs=3 * choice.best.bse["ar1"])
    assert choice.table.loc[(0, 0), "d"] == pytest.approx(estimate_d(y, (0, 0))[0], abs=1e-3)


def test_the_fit_prints_pickles_and_plots(fit):
    copy = pickle.loads(pickle.dumps(fit))
    assert "shift_variance" in repr(copy)
    lower, upper = copy.conf_int().loc["shift_probability"]
    assert 0 < lower < copy.params["shift_probability"] < upper < 1
    _, forecast, level = copy.plot(steps=12).axes[0].lines
    np.testing.assert_allclose(level.get_ydata(), copy.level)
    np.testing.assert_allclose(forecast.get_ydata(), fit.forecast(12)["mean"])


def test_an_early_stop_and_a_series_without_noise_are_reported():
    with pytest.warns(blm.ConvergenceWarning, match="did not converge"):
        assert not blm.LevelShiftARFIMA(Y).fit(max_evaluations=3).converged
    for y in (LEVEL, plain.noise(1, 10)):
        with pytest.warns(blm.BayeslmWarning) as caught:
            blm.LevelShiftARFIMA(y, (0, 0), trend=False).fit()
        assert any("step function or a random walk" in str(x.message) for x in caught)


@pytest.mark.filterwarnings("ignore::bayeslm.errors.BayeslmWarning")
def test_inexact_ties_do_not_set_the_scale():
    counts = np.random.default_rng(3).poisson(0.1, 200)
    fits = [blm.LevelShiftARFIMA(counts + jitter * plain.noise(0)).fit() for jitter in (0, 1e-9)]
    assert fits[0].loglike == pytest.approx(fits[1].loglike, abs=1e-4)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (Y[:29], {}, "too short"),
        (Y.where(T < 20), {}, "20 values that are not missing"),
        (np.r_[np.ones(50), np.nan], {}, "constant"),
        (np.r_[Y, np.inf], {}, "infinite"),
        (Y, {"truncation": 101}, "100 at most"),
        (Y, {"truncation": 1, "order": (2, 0)}, "2 or more"),
    ],
)
def test_bad_input(y, options, message):
    with pytest.raises(ValueError, match=message):
        blm.LevelShiftARFIMA(y, **options)


@pytest.mark.slow
def test_the_cheaper_likelihoods_of_many_lags_lead_to_the_same_fit(monkeypatch):
    y = blm.simulate_arfima(400, d=0.2, seed=3) + 4.0 * (np.arange(400) >= 150)
    quick = blm.LevelShiftARFIMA(y, truncation=63).fit()
    monkeypatch.setattr("bayeslm.mle.level_shift_search._ROUGH_LAGS", 32)
    full = blm.LevelShiftARFIMA(y, truncation=63).fit()
    assert quick.params["shift_probability"] > 0
    np.testing.assert_allclose(quick.params, full.params, rtol=1e-3)
    ends = [fit.modes["loglike"].iloc[[0, -1]] for fit in (quick, full)]
    np.testing.assert_allclose(*ends, rtol=0, atol=1e-6)
