"""What goes into a paper: each sentence, the slope, the checks of residuals, and the tables."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.diagnostic import acorr_ljungbox

import bayeslm as blm
from bayeslm.results.residuals import check_residuals
from tests.verdicts import contradictions_of, misstatements

pytestmark = pytest.mark.filterwarnings("ignore::bayeslm.BayeslmWarning")


def varied_fit(seed):
    rng = np.random.default_rng(seed)
    n_obs = int(rng.choice([60, 120, 200]))
    at, x = int(rng.integers(15, n_obs - 15)), rng.normal(size=n_obs)
    options = {
        "d": rng.choice([0.2, 0.45, 0.8, 1, 1.2]),
        "ar": [rng.choice([-0.4, 0.5, 0.9])],
        "level": {at: rng.normal(0, 3)},
        "slope": {n_obs - at: rng.normal(0, 0.1)},
        "variance": {at: rng.uniform(0.3, 3)},
        "season": {4: 2},
        "outliers": {at - 9: 9},
        "trend": 0.05,
        "nu": 4,
    }
    terms = {name: value for name, value in options.items() if rng.random() < 0.3}
    y, exog = blm.simulate_random_breaks(n_obs, **terms, seed=seed), None
    if rng.random() < 0.25:
        y, exog = y + x * (1 + rng.integers(2) * (np.arange(n_obs) >= at)), x
    if rng.random() < 0.1:
        y = np.exp(y / y.std())
    quarters = pd.period_range("1960", periods=n_obs, freq="Q")
    return blm.find_breaks(pd.Series(y, quarters), exog=exog, method="laplace")


@pytest.mark.parametrize("seeds", [range(20), pytest.param(range(20, 250), marks=pytest.mark.slow)])
def test_every_number_in_the_text_is_that_of_the_draws(seeds):
    fits = {seed: varied_fit(seed) for seed in seeds}
    wrong = {seed: contradictions_of(x) + misstatements(x) for seed, x in fits.items()}
    assert {seed: x for seed, x in wrong.items() if x} == {}
    assert len({x.verdict.kind for x in fits.values()}) >= 4


def test_a_wrong_number_would_be_noticed():
    fit = blm.find_breaks(blm.simulate_random_breaks(600, d=0.4))
    assert fit.verdict and misstatements(fit) == []
    fit._draws["d"] = fit._draws["d"] + 0.02
    assert "d" in misstatements(fit)


@pytest.mark.parametrize(("freq", "a_year"), [("MS", 12), ("QS", 4), ("D", 365.25), (None, 1)])
def test_a_slope_is_a_years_if_there_are_dates(freq, a_year):
    y = pd.Series(blm.simulate_random_breaks(200, trend=0.1, slope={100: 0.2}))
    if freq:
        y.index = pd.date_range("2000", periods=200, freq=freq)
    fit = blm.find_breaks(y)
    for slope, truth in ((fit.slope(), 0.3), (fit.slope(y.index[20]), 0.1)):
        assert slope["mean"] == pytest.approx(truth * a_year, rel=0.1)
        assert slope["lower"] < slope["mean"] < slope["upper"]
    assert ("Q" in fit.verdict.explanation) == (freq == "QS")


def test_the_local_level_follows_a_random_walk_and_the_parts_have_intervals():
    y = blm.simulate_random_breaks(300, d=1)
    fit = blm.find_breaks(y)
    local, parts = fit.local_level(), fit.components(0.9)
    assert np.std(y - local["mean"]) < y.std() / 3
    assert (local["upper"] - local["lower"]).max() < np.ptp(y) / 2
    assert (parts["trend_lower"] < parts["trend"]).all() and (
        parts["trend"] < parts["trend_upper"]
    ).all()


def test_sums_from_the_paths_of_a_variance_are_stable_and_of_its_size():
    y = np.exp(blm.simulate_random_breaks(600, d=0.45, nu=3, sigma=0.5, intercept=-10))
    fit = blm.find_breaks(y)
    sums = [fit.forecast_draws(22, seed=k, cumulative=True).iloc[-1] for k in range(4)]
    means = [x.mean() for x in sums]
    assert fit.transform == "log" and max(means) < 1.2 * min(means) < 22 * y.max()
    total = fit.forecast(22, cumulative=True)
    np.testing.assert_allclose(total["mean"], fit.forecast(22)["mean"].cumsum())
    assert total["upper"].iloc[-1] == pytest.approx(np.quantile(pd.concat(sums), 0.975), rel=0.1)


def test_the_check_of_autocorrelation_is_ljung_and_boxs():
    z = np.random.default_rng(0).normal(size=300)
    theirs = acorr_ljungbox(z, [24])["lb_pvalue"].iloc[0]
    assert check_residuals(z).loc["autocorrelation", "pvalue"] == pytest.approx(theirs)


def test_right_residuals_seldom_fail_and_each_fault_fails_its_check():
    rng = np.random.default_rng(0)
    failed = [not check_residuals(z)["passed"].all() for z in rng.normal(size=(400, 150))]
    assert np.mean(failed) < 0.035
    z = rng.normal(size=600)
    faulty = {
        "autocorrelation": z + 0.4 * np.roll(z, 7),
        "clustering": z * (1 + 2 * (np.arange(600) // 50 % 2)),
        "skewness": z + 0.2 * z**2,
        "kurtosis": rng.standard_t(4, 600),
    }
    assert not any(check_residuals(x).loc[name, "passed"] for name, x in faulty.items())


def test_a_fit_says_what_it_could_not_explain():
    z = np.random.default_rng(0).normal(size=500)
    fit = blm.find_breaks(z + 0.6 * np.roll(z, 9))
    assert "does not explain some autocorrelation of the residuals (most at lag 9" in str(fit)
    assert "not explain" not in str(blm.find_breaks(z))
    assert "lag 9" in fit.plot_residuals().axes[0].get_title("left")


def test_latex_has_headings_in_words_and_no_stray_sign(found):
    breaks, summary = found.break_dates().to_latex(), found.summary().to_latex()
    assert "Size lower" in breaks and "1995-01" in breaks and "Term" not in breaks
    assert "S.d." in summary and r"n\_level" in summary and "NaN" not in breaks + summary


def test_sensitivity_says_which_conclusions_survive():
    y, model = blm.datasets.nile_flow(), blm.RandomBreakARFIMA
    usual = blm.sensitivity(y, model=model)
    assert len(usual.fits) == 9 and "The break in the level at 1899" in str(usual)
    assert usual.table.loc["fewer breaks"].iloc[1] < usual.table.loc["more breaks"].iloc[1]
    assert usual.plot().legends

    sceptic = blm.RandomBreakPrior(breaks=1e-4)
    stated = blm.sensitivity(y, model=model, priors={"sceptic": sceptic})
    assert stated.fits["sceptic"].params.equals(blm.find_breaks(y, prior=sceptic).params)
    assert not stated.survives["level at 1899"] and "unlikely with sceptic" in str(stated)
    with pytest.raises(ValueError, match="no max_breaks"):
        blm.sensitivity(y, 3, model=model)


def test_a_season_is_drawn_only_if_the_text_says_that_there_is_one(real_data):
    fit = blm.find_breaks(blm.read_series(real_data / "raw/ecb_eurofxref-hist.csv", "USD"))
    assert 0.1 < fit.probabilities["season"] < 0.5 and "season" not in fit.verdict.explanation
    assert "season" not in [axes.get_ylabel() for axes in fit.plot().axes]
