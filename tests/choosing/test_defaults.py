"""Methods that are called the plain way, on series with more in them than noise."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import bayeslm as blm
from bayeslm.choosing.choice import choose
from bayeslm.choosing.spectra import Spectra
from bayeslm.runtime import compiling
from bayeslm.stattests.trend import past_factor
from bayeslm.studies.breaks import choose_terms
from tests import plain
from tests.support import AS_IT_IS, NO_TERMS

T = np.arange(plain.N_OBS)
MONTHS = pd.period_range("2000-01", periods=T.size, freq="M")
SEASON = 3 * np.sin(np.pi * T / 6)
ADDED = {
    "a season of period 12": SEASON,
    "a trend": 0.05 * T,
    "1 outlier (2006-09)": 25.0 * (T == 80),
    "10 missing values": np.where((T % 40 == 7) | (abs(T - 100) < 3), np.nan, 0),
}
EVERYTHING = {"trend": "auto", "period": "auto", "outliers": True, "order": "auto"}


def monthly(values):
    return pd.Series(values, MONTHS)


@pytest.mark.parametrize("words", ADDED)
def test_what_is_added_to_noise_is_named_and_leaves_d_as_it_was(words):
    errors = []
    for seed in range(5):
        noise = monthly(plain.noise(0.2, seed))
        found = blm.estimate_memory(noise + ADDED[words], bandwidth=31)
        assert words in found.chosen and found.chosen in " ".join(repr(found).split())
        errors.append(found.d - blm.estimate_memory(noise, "two-step-elw", 31).d)
    assert np.abs(errors).mean() < 0.06  # two thirds of a standard error


@pytest.mark.parametrize("words", ADDED)
def test_arfima_allows_for_each(words):
    noise = monthly(plain.noise(0.2))
    fit, clean = blm.ARFIMA(noise + ADDED[words]).fit(), blm.ARFIMA(noise).fit()
    assert words in fit.chosen
    assert abs(fit.params["d"] - clean.params["d"]) < clean.bse["d"]
    assert fit.resid.index.equals(MONTHS) and fit.forecast(2).index[0] == MONTHS[-1] + 1


def test_an_autoregression_is_not_read_as_memory():
    rows = np.array([plain.noise(0, seed, ar=[0.65], n_obs=1000) for seed in range(40)])
    table = blm.estimate_memory_many(rows.T)
    published = blm.estimate_memory_many(rows.T, "two-step-elw", 89)
    assert (table["lower"] < 0).mean() > 0.8 > 0.6 > (published["lower"] < 0).mean()
    assert table.loc[3, "d"] == pytest.approx(blm.estimate_memory(rows[3]).d)


@pytest.mark.parametrize("d", [0, 0.4, 1])
def test_plain_memory_is_seldom_given_a_term_or_a_sign(d):
    spectra = Spectra(np.array([plain.noise(d, seed, n_obs=500) for seed in range(200)]))
    assert spectra.order.any(axis=1).mean() < 0.1 and abs(np.median(spectra.d) - d) < 0.05
    signs = spectra.signs([12])
    assert max(signs[x].mean() for x in ("season", "outlier")) < 0.03


def test_a_break_is_taken_for_neither_a_trend_nor_an_arma_term():
    for seed in range(5):
        choice = choose(monthly(plain.noise(0, seed) + 4 * (T >= 90)), **EVERYTHING)
        assert (choice.trend, choice.order) == (False, (0, 0))
        assert abs(MONTHS.get_loc(choice.shifts[0]) - 90) < 3


def test_what_is_stated_is_obeyed():
    y = monthly(plain.noise(0.2) + SEASON + 0.05 * T)
    assert blm.estimate_memory(y, "two-step-elw", 31).adjusted.equals(y)
    found = blm.estimate_memory(y, bandwidth=20, trend="constant", **AS_IT_IS)
    assert (found.bandwidth, found.trend, found.chosen) == (20, "constant", "")
    terms = choose_terms(y, trend=False, order=(0, 1)).keywords
    assert (terms["trend"], terms["order"], terms["period"]) == (False, (0, 1), (12,))


def test_a_comparison_gets_the_terms_that_the_series_has():
    y = monthly(plain.noise(0, ar=[0.7]) + SEASON + 0.1 * T + 15 * (T == 50))
    terms = choose_terms(y).keywords
    assert [terms[x] for x in ("trend", "period", "dist", "order")] == [True, (12,), "t", (1, 0)]


@pytest.mark.parametrize(
    ("test", "d"), [(blm.qu_test, 0.3), (blm.trend_test, 1), (blm.fractional_unit_root_test, 1)]
)
@pytest.mark.slow
def test_a_season_leaves_a_true_null_standing(test, d):
    found = [test(monthly(plain.noise(d, seed) + 2 * SEASON)) for seed in range(20)]
    assert all("a season of period 12" in x.chosen for x in found)
    assert sum(x.rejects() for x in found) <= 3  # 4 or more has a chance of 0.016


def test_a_walk_with_an_ar_term_keeps_its_unit_root():
    series = [plain.noise(1, seed, ar=[0.45]) for seed in range(20)]
    assert sum(blm.fractional_unit_root_test(y).rejects() for y in series) <= 3
    assert sum(blm.fractional_unit_root_test(y, order=(0, 0)).rejects() for y in series) > 15


@pytest.mark.parametrize(
    ("noise", "least", "most"), [({"d": 1, "ma": [-0.7]}, 0, 0.2), ({"d": 0.7}, 0.8, 1)]
)
@pytest.mark.slow
def test_a_noisy_walk_is_mostly_told_from_a_d_below_one(noise, least, most):
    series = (blm.simulate_arfima(240, start="zero", seed=k, **noise) for k in range(60))
    tests = [blm.fractional_unit_root_test(y, period=None, outliers=False) for y in series]
    assert least <= np.mean([x.rejects() for x in tests]) <= most


def test_a_skipped_date_is_a_gap_and_too_many_are_refused():
    y = monthly(plain.noise(0.3) + SEASON)
    skipped = blm.estimate_memory(y.drop(MONTHS[50:55]))
    assert skipped.d == blm.estimate_memory(y.mask((T >= 50) & (T < 55))).d
    assert skipped.y.index.equals(MONTHS)
    for method in (blm.estimate_memory, blm.ARFIMA, blm.qu_test, blm.compare_breaks):
        with pytest.raises(ValueError, match=r"no value at 25 of its 200 dates.*dropna"):
            method(y.mask(T % 8 == 3))


def test_series_of_many_lengths_share_their_programs():
    def use(length):
        y = plain.noise(0.2, n_obs=length)
        blm.estimate_memory(y, "two-step-elw", 25)
        blm.trend_test(y, bandwidth=25, **AS_IT_IS)
        blm.ARFIMA(y, (0, 0), **NO_TERMS).fit("exact")
        return set(compiling._programs)

    assert use(200) == use(171) == use(233)


def test_the_restricted_likelihood_is_that_of_a_dense_matrix():
    y, x = plain.noise(0.3, 2) + 0.05 * T, plain.line(T.size)

    def deviance(d):
        root = np.linalg.cholesky(plain.covariance(d, [], [], T.size, 500))
        columns, z = np.linalg.solve(root, x), np.linalg.solve(root, y)
        squares = np.sum(plain.residuals(columns, z) ** 2)
        logs = 2 * np.log(root.diagonal()).sum() + np.linalg.slogdet(columns.T @ columns)[1]
        return (T.size - 2) * np.log(squares) + logs

    best = optimize.minimize_scalar(deviance, bounds=(-0.4, 0.49), options={"xatol": 1e-7}).x
    fit = blm.ARFIMA(y, (0, 0), trend=True, **AS_IT_IS).fit("exact", restricted=True)
    assert fit.params["d"] == pytest.approx(best, abs=1e-4)


def test_a_long_past_widens_a_slope_as_simulations_say():
    line = plain.difference(plain.line(T.size), 1.24)
    changes = blm.simulate_arfima(T.size, d=0.24, n_series=4000)
    slopes = np.linalg.lstsq(line, plain.difference(changes.cumsum(axis=0), 1.24))[0][1]
    from_zero = np.sqrt(np.linalg.inv(line.T @ line)[1, 1])
    # It is taken at a d that is higher by 0.04.
    assert past_factor("slope", 1.2) == pytest.approx(slopes.std() / from_zero, rel=0.04)


@pytest.mark.parametrize("d", [0, 0.4, 1])
@pytest.mark.parametrize("amplitude", [2, 6, 100])
def test_two_ar_terms_do_not_hide_a_pure_cycle(d, amplitude):
    rows = np.array([plain.noise(d, seed) + amplitude / 3 * SEASON for seed in range(50)])
    assert Spectra(rows).signs([12])["season"].all()
