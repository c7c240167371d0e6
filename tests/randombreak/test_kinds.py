"""Changes of a coefficient and of a season, gradual shifts, known breaks, and untidy series."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import bayeslm as blm
from bayeslm.randombreak.kinds import COEFFICIENT, LEVEL, SEASON
from bayeslm.randombreak.laplace.design import Design
from bayeslm.randombreak.laplace.regression import Regression, Weighting
from bayeslm.randombreak.standardised import Standardised
from tests.plain_breaks import filter_matrix

N_OBS = 240
TIMES, MONTHS = np.arange(N_OBS), pd.period_range("1990-01", periods=N_OBS, freq="M")
NOISE, X = np.random.default_rng(0).normal(size=(2, N_OBS))
AFTER, WAVE = TIMES >= 140, 2 * np.pi * TIMES / 12


def only_break(fit, kind, within=6):
    (row,) = fit.break_dates().itertuples()
    assert row.kind == kind and abs(row.position - 140) <= within
    return row


@pytest.mark.parametrize("kind", [LEVEL, COEFFICIENT, SEASON])
def test_the_products_of_each_shape_are_those_of_dense_matrices(kind):
    problem = Standardised(blm.RandomBreakARFIMA(NOISE + np.sin(WAVE), period=12, exog=X))
    design, point = Design(problem, problem.families), np.array([0.3, 0.4, 0, 0.2, -0.3])
    regression = Regression(design, point, Weighting.equal(design), np.ones(design.harmonics.size))
    number = max(k for k, x in enumerate(design.shapes) if x.kind == kind)
    shape, matrix = design.shapes[number], filter_matrix(point, 12, N_OBS)
    fixed, (bases, _) = design.columns @ matrix.T, problem.timeline
    ridge = np.diag(design.precisions(regression.season_sd))
    left = np.eye(N_OBS) - fixed.T @ np.linalg.solve(fixed @ fixed.T + ridge, fixed)
    for date in (30, 140, 200):
        step = np.clip((TIMES - date + 1) / shape.duration, 0, 1)
        own = bases[list(shape.terms)] * step @ matrix.T
        norms, scores, _ = regression.scan(()).given(None, np.array([number * N_OBS + date]))
        exact = own @ left @ own.T
        np.testing.assert_allclose(norms[0], exact, atol=1e-3 * exact.max())
        np.testing.assert_allclose(scores[0], own @ left @ matrix @ design.y, atol=0.01)


@pytest.mark.parametrize("method", ["laplace", pytest.param("mcmc", marks=pytest.mark.slow)])
def test_a_coefficient_that_flips_is_named_with_each_regimes_value(method):
    exog = pd.DataFrame({"price": 10 * X, "other": np.roll(NOISE, 7)})
    y = blm.simulate_random_breaks(
        N_OBS, d=0.3, exog=10 * X, coefficient={0: 0.1, 140: -0.2}, seed=1
    )
    fit = blm.find_breaks(y, exog=exog, method=method, progress=False)
    row = only_break(fit, "coefficient")
    assert row.term == "price" and row.size_lower < -0.2 < row.size_upper
    regimes = fit.summary().filter(like="beta[price] from", axis=0)["mean"]
    np.testing.assert_allclose(regimes, [0.1, -0.1], atol=0.03)
    assert "The coefficient of price falls by 0.2" in str(fit).replace("0.19", "0.2")
    high, low = (fit.forecast(1, exog=[[x, 0]])["mean"].iloc[0] for x in (10, 0))
    assert high - low == pytest.approx(-1, abs=0.3)


@pytest.mark.parametrize(
    ("later", "words"),
    [
        (9 * np.sin(WAVE), "changes in size, to"),
        (3 * np.sin(WAVE - np.pi / 2), "changes in phase, and comes"),
        (3 * np.sin(WAVE) + 3 * np.cos(2 * WAVE), "changes in shape"),
    ],
)
def test_the_words_say_how_a_season_changes(later, words):
    fit = blm.find_breaks(pd.Series(np.where(AFTER, later, 3 * np.sin(WAVE)) + NOISE, MONTHS))
    assert only_break(fit, "season").term == "period 12" and words in fit.verdict.explanation
    assert np.std(fit.forecast(12)["mean"] - later[:12]) < 0.5  # a month's mean has an sd of 0.35


def test_a_season_that_drifts_has_no_break():
    fit = blm.find_breaks(pd.Series((2 + TIMES / 120) * np.sin(WAVE) + NOISE, MONTHS))
    assert fit.break_dates().empty


def test_a_sharp_season_whose_later_harmonics_drift_has_no_break():
    drift = 1.5 * np.cos(np.pi * TIMES / N_OBS) * (np.sin(3 * WAVE) + np.cos(4 * WAVE))
    fit = blm.find_breaks(pd.Series(4 * (TIMES % 12 == 11) + drift + NOISE, MONTHS))
    assert fit.break_dates().empty


def test_a_gradual_shift_is_dated_by_its_first_value():
    y = blm.simulate_random_breaks(N_OBS, d=0.3, level={140: 10}, durations={140: 12})
    row = only_break(blm.find_breaks(y), "level", within=2)
    assert 8 <= row.duration <= 16 and row.size_lower < 10 < row.size_upper


@pytest.mark.parametrize("size", [0, 0.5])
def test_a_known_breaks_bayes_factor_is_that_of_quadrature(size):
    """In white noise with no other part, where the evidence is one integral over the size."""
    absent = dict.fromkeys(["breaks", "trend", "unit_root", "arma"], 0)
    prior = blm.RandomBreakPrior(**absent, short_memory=1, scale=1)
    y, plain = NOISE + size * AFTER, {"outliers": False, "dist": "normal", "volatility": False}
    fit = blm.find_breaks(y, None, prior=prior, known={"level": 140}, **plain)
    row = only_break(fit, "level", within=0)

    def density(step):
        return (np.var(y - step * AFTER) / np.var(y)) ** (-(N_OBS - 1) / 2) * stats.cauchy.pdf(
            step, 0, 2
        )

    exact = np.log(integrate.quad(density, -2, 2, points=[size])[0])
    assert row.log_bayes_factor == pytest.approx(exact, abs=0.15)
    assert row.probability == pytest.approx(special.expit(row.log_bayes_factor))
    assert row.size == pytest.approx(y[AFTER].mean() - y[~AFTER].mean(), abs=0.03)


@pytest.mark.parametrize("kind", ["slope", "variance", "season", "coefficient"])
def test_a_known_break_of_any_kind_is_listed_even_if_the_data_deny_it(kind, tmp_path):
    y = pd.Series(NOISE + X + 2 * np.sin(WAVE), MONTHS)
    fit = blm.find_breaks(y, exog=X, known={kind: ["2001-09"]})
    assert only_break(fit, kind, within=0).log_bayes_factor < 0
    fit.save(tmp_path / "fit.nc")
    assert str(blm.load(tmp_path / "fit.nc")) == str(fit)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"known": ["1995-01"]}, "known must be a dict"),
        ({"known": {"level": "2030-01"}}, "must be a date of the series"),
        ({"known": {"coefficient": "1995-01"}}, "a coefficient needs"),
        ({"kinds": "coefficient"}, "A coefficient needs exog"),
        ({"transform": "log"}, "Logs need positive values"),
        ({"transform": "sqrt"}, "transform must be"),
    ],
)
def test_bad_requests(keywords, message):
    with pytest.raises(ValueError, match=message):
        blm.find_breaks(pd.Series(NOISE, MONTHS), **keywords)


SECONDS = np.where(TIMES < 80, 2, 10) * np.random.default_rng(1).uniform(0.5, 1.5, N_OBS)
ROUNDED = 9.4 + 0.3 * (NOISE + 4 * AFTER)
UNTIDY = {
    "1e8": (np.where(TIMES == 20, 1e8, NOISE + 4 * AFTER), 4),
    "-1e300": (np.where(TIMES == 20, -1e300, NOISE + 4 * AFTER), 4),
    "rounding": (np.where(TIMES < 70, ROUNDED.round(), ROUNDED.round(1)), 1.2),
    "irregular times": (
        pd.Series(
            SECONDS.cumsum() / 40 + NOISE + 4 * AFTER,
            pd.Timestamp("2023-08-01") + pd.to_timedelta(SECONDS.cumsum(), "s"),
        ),
        4,
    ),
    "skewed": (np.random.default_rng(0).exponential(size=N_OBS) + 4 * AFTER, 4),
    "two modes": (NOISE + 8 * AFTER + 40 * (X > 0.3), 8),
    "counts": (np.random.default_rng(0).poisson(np.where(AFTER, 1.5, 0.1)), 1.4),
    "proportions": (
        np.random.default_rng(0).binomial(50, np.where(AFTER, 0.06, 0.005)) / 50,
        0.055,
    ),
}


@pytest.mark.parametrize(("y", "size"), UNTIDY.values(), ids=UNTIDY)
def test_an_untidy_series_has_its_one_shift_in_its_own_units(y, size, tmp_path):
    fit = blm.find_breaks(y)
    assert only_break(fit, "level").size == pytest.approx(size, rel=0.25)
    assert fit.verdict.kind == "breaks"
    parts = fit.components().drop(columns="scale").sum(axis=1)
    np.testing.assert_allclose(parts, y, atol=1e-9)
    fit.save(tmp_path / "fit.nc")
    assert str(blm.load(tmp_path / "fit.nc")) == str(fit)


@pytest.mark.slow
def test_a_rise_in_rare_counts_is_mostly_one_shift_and_is_forecast():
    rates, found, passed, forecasts = np.where(AFTER, 0.7, 0.12), 0, 0, []
    for seed in range(30):
        fit = blm.find_breaks(np.random.default_rng(seed).poisson(rates))
        dates = fit.break_dates()["position"]
        found += len(dates) == 1 and abs(dates[0] - AFTER.argmax()) <= 15
        forecasts.append(fit.forecast(3)["mean"].iloc[-1])
        passed += fit.check_residuals()["passed"].all()
    assert found >= 21 and passed >= 28
    assert np.mean(forecasts) == pytest.approx(0.7, rel=0.15)


def test_logs_are_taken_only_when_the_swings_grow_and_results_keep_their_units():
    logs = 5 + 0.01 * TIMES + 0.2 * np.sin(WAVE) + 0.3 * AFTER
    fit = blm.find_breaks(pd.Series(np.exp(logs + 0.03 * NOISE), MONTHS))
    row = only_break(fit, "level", within=0)
    assert fit.transform == "log" and "logarithms" in str(fit)
    assert row.percent == pytest.approx(35, abs=3)
    assert row.size == pytest.approx(0.35 * np.exp(6.4), rel=0.1)
    assert fit.forecast(1)["mean"].iloc[0] == pytest.approx(np.exp(7.7), rel=0.03)
    assert blm.find_breaks(20 + 0.2 * TIMES + NOISE).transform is None
