import sys

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, signal, stats

import bayeslm as blm
from bayeslm.runtime.batches import run
from bayeslm.stattests.unit_root import omega_squared
from tests import plain
from tests.support import AS_IT_IS

T = np.arange(1, 201)
Y = plain.noise(0.9, 3) + 0.5 * np.maximum(T - 110, 0) + 4 * (T > 110)


def score(e, omega2=np.pi**2 / 6):
    return np.sqrt(len(e) / omega2) * sum(e[k:] @ e[:-k] / k for k in range(1, len(e))) / (e @ e)


def regressors(model, k, n_obs=200):
    t = np.arange(1, n_obs + 1)
    step, ramp = t > k, np.maximum(t - k, 0)
    columns = {"A1": [t, step], "A2": [t, ramp], "A3": [t, step, ramp]}[model]
    return np.column_stack([np.ones(n_obs), *columns])


def best_date(model, dynamic=False):
    def squares(k):
        if not dynamic:
            return np.sum(plain.residuals(regressors(model, k), Y) ** 2)
        x = np.column_stack([regressors(model, k), k + 1 == T, k < T, np.roll(Y, 1)])
        return np.sum(plain.residuals(x[1:], Y[1:]) ** 2)

    return min(range(30, 171), key=squares)


def test_the_models_without_a_date():
    change = np.diff(Y)
    assert blm.fractional_unit_root_test(Y, "mean").stat == pytest.approx(score(change))
    known = blm.fractional_unit_root_test(Y, "mean", break_date=110)
    assert known.stat == pytest.approx(score(change * (T[1:] != 111)))
    assert "One change holds" in blm.fractional_unit_root_test(Y + 30 * (T > 50), "mean").notes[0]
    found = blm.fractional_unit_root_test(Y, "A0", alternative="less", small_sample=False)
    assert found.stat == pytest.approx(score(change - change.mean()))
    assert found.pvalue == pytest.approx(stats.norm.cdf(found.stat))
    assert (found.critical_values["5%"], found.break_date) == (pytest.approx(-1.644854), None)


def test_a_quarter_names_the_break_among_the_first_days_of_quarters():
    y = pd.Series(Y, pd.date_range("1960", periods=len(Y), freq="QS"))
    found = blm.fractional_unit_root_test(y, "mean", break_date="1987Q3")
    assert found.break_date == pd.Timestamp("1987-07-01")


@pytest.mark.parametrize(
    ("model", "dating"),
    [
        ("A3", None),
        ("A1", "static"),
        ("A3", "static"),
        ("A1", "dynamic"),
        ("A2", "dynamic"),
    ],
)
def test_a_known_or_estimated_date(model, dating):
    k = best_date(model, dating == "dynamic") if dating else 77
    y = pd.Series(Y, pd.period_range("2000-01", periods=200, freq="M"))
    found = blm.fractional_unit_root_test(
        y, model, dating=dating, break_date=None if dating else "2006-06", order=(0, 0), **AS_IT_IS
    )
    assert (found.break_position, found.break_date, found.last_before_break) == (
        k,
        y.index[k],
        y.index[k - 1],
    )
    assert found.stat == pytest.approx(score(np.diff(plain.residuals(regressors(model, k), Y))))


@pytest.mark.parametrize(("model", "window"), [("A2", None), ("A2", 20), ("A3", None)])
def test_trimming_joins_the_two_sides(model, window):
    half = (window or 6) // 2
    low, high = best_date(model) - half, best_date(model) + half
    joined = np.concatenate([Y[:low], Y[high:] - (Y[high - 1] - Y[low - 1])])
    found = blm.fractional_unit_root_test(Y, model, window=window)
    left = plain.residuals(regressors("A2", low, len(joined)), joined)
    assert (found.stat, found.n_used) == (pytest.approx(score(np.diff(left))), len(joined))


@pytest.mark.parametrize("k", [8, 192])
@pytest.mark.slow
def test_a_window_over_an_end_leaves_model_a0(k):
    y = plain.noise(1) + 500 * np.maximum(T - k, 0)
    found = blm.fractional_unit_root_test(y, trim=0.02, window=20)
    change = np.diff(y[k + 9 :] if k < 100 else y[: k - 10])
    assert found.stat == pytest.approx(score(change - change.mean()))
    assert "model A0" in found.notes[0]
    assert "smaller trim" in blm.fractional_unit_root_test(y).notes[0]


@pytest.mark.parametrize(
    ("ar", "ma", "expected"),
    [
        ([-0.5], [], 1.151728),
        ([0.0], [], 0.644934),
        ([0.8], [], 0.187896),
        ([], [0.5], 1.151728),
        ([0.5], [0.3], 0.201932),
        ([0.5, -0.3], [0.4], 0.421058),
    ],
)
def test_omega(ar, ma, expected):
    found = run(omega_squared, np.array(ar, float), np.array(ma, float), length=500)
    assert found == pytest.approx(expected, abs=1e-6)


def test_arma_errors_are_removed_by_least_squares():
    y = plain.noise(1, 1, [0.5], [0.3])
    change = np.diff(y) - np.diff(y).mean()

    def shocks(terms):
        return signal.lfilter([1, -terms[0]], [1, terms[1]], change)

    terms = optimize.least_squares(shocks, [0.1, 0.1], xtol=1e-12, ftol=1e-14).x
    found = blm.fractional_unit_root_test(y, "A0", order=(1, 1))
    assert found.ar + found.ma == pytest.approx(tuple(terms), abs=1e-5)
    assert found.stat == pytest.approx(score(shocks(terms), found.omega**2), abs=1e-4)


def test_the_pretest_chooses_the_model():
    straight = plain.noise(1)
    found = blm.fractional_unit_root_test(straight, pretest=True)
    assert found.pretest_pvalue == blm.trend_break_test(straight).pvalue > 0.05
    assert found.stat == blm.fractional_unit_root_test(straight, "A0").stat
    narrow = blm.fractional_unit_root_test(straight, pretest=True, bandwidth=20).pretest_pvalue
    assert narrow == blm.trend_break_test(straight, bandwidth=20).pvalue != found.pretest_pvalue
    assert (
        blm.fractional_unit_root_test(straight + 2 * np.maximum(T - 90, 0), pretest=True).model
        == "A2"
    )


@pytest.mark.slow
def test_the_bootstrap_mends_a_size_that_the_limit_gets_wrong():
    options = {"model": "A1", "dating": "static", "alternative": "less"}
    tests = [
        blm.fractional_unit_root_test(plain.noise(1, seed), **options, bootstrap=19, seed=seed)
        for seed in range(300)
    ]
    assert np.mean([test.stat < -1.645 for test in tests]) > 0.18
    assert np.mean([test.rejects() for test in tests]) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 300)


def test_the_dates_of_table_9(real_data):
    prices = pd.read_csv(real_data / "g7_cpi_bis.csv", index_col="date", parse_dates=True)
    printed = {
        "CAN": "1986-05",
        "FRA": "1985-11",
        "DEU": "1982-10",
        "JPN": "1980-11",
        "USA": "1984-06",
    }
    for country, date in printed.items():
        found = blm.fractional_unit_root_test(
            np.log(prices[country]["1969":"2007"]), small_sample=False
        )
        assert found.last_before_break == pd.Timestamp(date)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"break_date": 1}, "fewer than 3"),
        ({"break_date": 200}, "one label of the series"),
        ({"break_date": 50, "dating": "static"}, "dating does not apply"),
        ({"model": "A0", "break_date": 50}, "A0 has no break"),
        ({"dating": "static", "window": 4}, "only trimming"),
        ({"model": "A1", "pretest": True}, "A2 or A3"),
        ({"bandwidth": 20}, "only the pre-test"),
        ({"window": 150}, "over half"),
        ({"trim": 0.001}, "at least 3/200"),
        ({"order": (30, 30)}, "Lower the order"),
        ({"order": (1, 1, 1)}, "without d"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        blm.fractional_unit_root_test(Y, **options)


def test_an_exact_broken_line_is_refused():
    with pytest.raises(ValueError, match="no noise"):
        blm.fractional_unit_root_test(np.maximum(T - 90, 0))


def test_the_dickey_fuller_column_is_the_t_of_its_regression(monkeypatch):
    from statsmodels.api import OLS

    y = plain.noise(1, ar=[0.5]) + 0.1 * T
    found = blm.fractional_unit_root_test(y, "A0", adf=True)
    regressors = np.column_stack([y[1:-1], np.diff(y)[:-1], T[2:], np.ones(plain.N_OBS - 2)])
    assert found.adf_stat == pytest.approx(OLS(np.diff(y)[1:], regressors).fit().tvalues[0])
    assert found.adf_lags == 1 and "adf_pvalue" in repr(found)
    monkeypatch.setitem(sys.modules, "arch.unitroot", None)
    with pytest.raises(ImportError, match="pip install arch"):
        blm.fractional_unit_root_test(y, "A0", adf=True)
