"""The change-point model with a trend, seasons, regressors, gaps and Student-t shocks."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayeslm as blm
from bayeslm import cli
from bayeslm.evidence.marginal import METHODS
from tests import plain_terms
from tests.support import admissible_sets, log_set_weights, posterior

TIMES, GAPS = np.arange(90), [0, 40, 41, 89]
X = pd.Series(np.random.default_rng(1).normal(50, 10, 90), name="price")
MEAN = {"trend": 0.05, "season": [1.0, -2.0], "regression": [0.2]}
POINT = {"mu": [0, 6], "d": [0.2], "sigma2": [1, 0.5], "breaks": [55]}
MONTHS = pd.period_range("2001-01", periods=90, freq="M")
TERMS = {"trend": True, "period": 3, "exog": X.set_axis(MONTHS), "missing": "keep"}
WHOLE = pd.Series(blm.simulate_changepoint(90, **POINT, **MEAN, period=3, exog=X), MONTHS, name="y")
Y = WHOLE.mask(np.isin(TIMES, GAPS))


def plain_mean(trend, season, regression, times=TIMES, x=X):
    waves = [f(2 * np.pi * times / 3) for f in (np.cos, np.sin)]
    return trend * (times - 44.5) + np.dot(season, waves) + regression * np.asarray(x - X.mean())


@pytest.fixture(scope="module")
def fit():
    return blm.ChangePointARFIMA(Y, 1, **TERMS).sample(500, 300, 2, progress=False)


def test_the_simulator_adds_its_terms_to_the_same_noise():
    np.testing.assert_allclose(WHOLE - blm.simulate_changepoint(90, **POINT), plain_mean(**MEAN))
    shocks = blm.simulate_changepoint(20_000, sigma2=4, dist="t", nu=4)
    assert stats.kstest(shocks, stats.t(4, scale=np.sqrt(2)).cdf).pvalue > 0.01


def test_loglike_equals_the_dense_computation():
    point, terms = POINT | {"d": [0.2, 0.6]}, {"ar": [0.4], "garch": (0.2, 0.7)}
    model = blm.ChangePointARFIMA(
        Y, 1, ("mu", "d", "sigma2"), order=(1, 0), garch=True, dist="t", **TERMS
    )
    net = WHOLE.to_numpy() - plain_mean(**MEAN)
    mean, variance = plain_terms.moments(net, *point.values(), **terms)
    expected = stats.t.logpdf(net, 5, mean, np.sqrt(variance * 3 / 5))[Y.notna()].sum()
    ours = model.loglike(**point, **terms, **MEAN, nu=5, imputed=WHOLE.iloc[GAPS])
    assert ours == pytest.approx(expected, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampler", "terms"),
    [
        ("chib", {}),
        ("collapsed", {}),
        ("collapsed", {"dist": "t"}),
        ("chib", {"dist": "t", "garch": True}),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::bayeslm.BoundaryWarning")
def test_the_marginal_likelihood_equals_the_average_over_the_prior(sampler, terms, record):
    x = X.to_numpy()[:20]
    y = 3 + 2 * blm.simulate_changepoint(20, mu=[-0.5, 1], breaks=[9], period=3, season=[0.3, 0])
    y[[0, 7, 8]], y[14] = np.nan, y[14] + 7
    prior = blm.Prior((3, 4), (4, 12), (-0.3, 0.6), (6, 0.3), garch=(3, 2), terms=(0.2, 0.5))
    model = blm.ChangePointARFIMA(y, 1, min_duration=4, prior=prior, **TERMS | {"exog": x} | terms)
    sets = admissible_sets(20, 1, 4)
    exact, error = plain_terms.prior_average_with_terms(
        y, x, model, sets, log_set_weights(sets, prior.stay), 400_000, np.random.default_rng(0)
    )
    sampled = model.sample(8000, 500, sampler=sampler, progress=False)
    for method in METHODS:
        estimate = sampled.marginal_likelihood(method)
        record(f"{method} error", abs(estimate.log_ml - exact))
        assert abs(estimate.log_ml - exact) < min(0.1, 4 * np.hypot(error, estimate.se))


@pytest.mark.slow
def test_it_recovers_the_terms_and_the_missing_values(fit):
    table = fit.summary(0.999)
    truths = {"trend": 0.05, "season[0]": 1, "season[1]": -2, "regression[price]": 0.2, "d": 0.2}
    for name, truth in truths.items():
        assert table.loc[name, "lower"] < truth < table.loc[name, "upper"]
    assert table.loc["regression[price]", "sd"] < 0.02
    assert fit.break_dates()["date"].tolist() == [MONTHS[55]]
    imputed = posterior(fit, "imputed").reshape(-1, len(GAPS))
    assert (np.abs(imputed.mean(axis=0) - WHOLE.iloc[GAPS]) < 3.5 * imputed.std(axis=0)).all()
    assert fit.resid.isna().equals(Y.isna()) and not fit.problems
    assert 7 < fit.dic().p_d < 12
    assert fit.check_autocorrelations().pvalues.min() > 0.01
    assert "with a trend, a season of period 3 and price: 90 observations (4 missing)" in repr(fit)


def test_forecasts_carry_the_terms_forward(fit):
    later, expected = np.array([30.0, 80, 55]), []
    for k in range(0, 500, 5):
        mu, d, breaks, imputed, *mean = (
            posterior(fit, name)[0, k] for name in ("mu", "d", "breaks", "imputed", *MEAN)
        )
        level = plain_mean(*mean, np.arange(93), np.append(X, later))
        level += mu[(np.arange(93) >= breaks[0]) * 1]
        y = Y.to_numpy().copy()
        y[GAPS], matrix = imputed, plain_terms.dense_filter(93, d, breaks)
        noise = np.linalg.solve(matrix[90:, 90:], -matrix[90:, :90] @ (y - level[:90]))
        expected.append(level[90:] + noise)
    distance = np.abs(fit.forecast(3, exog=later)["mean"] - np.mean(expected, axis=0))
    assert (distance < 4 * stats.sem(expected)).all()
    with pytest.raises(ValueError, match="needs the future values of price"):
        fit.forecast(3)
    for figure in (fit.plot(), fit.plot_forecast(3, exog=later), fit.plot_fitted()):
        figure.canvas.draw()


def test_it_saves_in_format_4_and_loads_whole(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = blm.load(tmp_path / "fit.nc")
    assert xr.load_dataset(tmp_path / "fit.nc", engine="h5netcdf").attrs["bayeslm_format"] == 4
    assert repr(loaded) == repr(fit) and loaded.model.prior == fit.model.prior
    assert loaded.forecast(2, exog=[1, 2]).equals(fit.forecast(2, exog=[1, 2]))


def test_the_sample_of_format_4_opens():
    sample = blm.load(Path(__file__).parents[1] / "reference" / "fit-format-4.nc")
    assert sample.model.family == "ARFIMA-t with a trend, a season of period 3 and price"
    draw = {name: posterior(sample, name)[0, 3] for name in (*POINT, *MEAN, "nu", "imputed")}
    recorded = float(sample.idata.sample_stats["loglike"][0, 3])
    assert sample.model.loglike(**draw) == pytest.approx(recorded)


def test_units_do_not_matter(fit):
    model = blm.ChangePointARFIMA(7 - 1e6 * Y, 1, **TERMS | {"exog": 1e-9 * TERMS["exog"]})
    other = model.sample(500, 300, 2, progress=False)
    np.testing.assert_allclose(posterior(other, "d"), posterior(fit, "d"), atol=1e-5)
    change = other.marginal_likelihood().log_ml - fit.marginal_likelihood().log_ml
    assert change == pytest.approx(-Y.count() * np.log(1e6), abs=1e-3)


def test_a_season_follows_the_calendar_across_skipped_dates():
    terms = blm.ChangePointARFIMA(WHOLE.drop(MONTHS[40]), period=3)._terms
    np.testing.assert_allclose(
        terms.within()[0].columns[0], np.cos(2 * np.pi * np.delete(TIMES, 40) / 3), atol=1e-12
    )


@pytest.mark.slow
def test_the_command_takes_the_terms(tmp_path, capsys):
    pd.concat([Y, TERMS["exog"]], axis=1).iloc[1:-1].to_csv(tmp_path / "y.csv", index_label="date")
    flags = "--column y --trend --period 3 --exog price --missing keep --max-breaks 1 --json"
    cli.main(["breaks", str(tmp_path / "y.csv"), *flags.split(), "--draws=400", "--tune=300"])
    found = json.loads(capsys.readouterr().out)
    assert (found["n_obs"], found["n_breaks"], found["breaks"][0]["position"]) == (88, 1, 54)
    assert found["parameters"]["regression[price]"]["mean"] == pytest.approx(0.2, abs=0.03)


@pytest.mark.slow
def test_out_of_sample_forecasts_use_the_terms_and_the_tails():
    own = {"n_breaks": 0, "dist": "t", "period": 3, "exog": X}
    y = blm.simulate_changepoint(90, dist="t", nu=3, period=3, season=[3, 0], exog=X)
    found = blm.evaluate_forecasts(y, 60, {"t": own}, har=None, refit_every=15, progress=False)
    errors = y[60:] - 3 * np.cos(2 * np.pi * TIMES[60:] / 3) - (X - X.mean())[60:]
    best = stats.t.logpdf(errors, 3, scale=3**-0.5).sum()
    assert found.table.loc["t", "log_pl"] == pytest.approx(best, abs=6)
    assert found.table.loc["t", "coverage"] > 0.75


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"missing": "raise"}, r"a missing value \(NaN\) at position 0"),
        ({"missing": "drop"}, "missing must be one of"),
        ({"exog": 2.0 * TIMES}, "'x1' is collinear with the mean, the trend"),
        ({"exog": 1.0 * (TIMES == 40)}, "collinear.*at the dates that have a value"),
        ({"exog": X}, "not aligned"),
        ({"period": 1}, "must lie between 2 and half"),
        ({"period": (13, 17, 19, 23)}, "50 coefficients, too many"),
        ({"trend": 0.1}, "trend must be"),
        ({"y": Y.mask(TIMES % 3 > 0)}, "are missing.*Use find_breaks"),
    ],
)
def test_bad_terms(keywords, message):
    with pytest.raises(ValueError, match=message):
        blm.ChangePointARFIMA(**{"y": Y} | TERMS | keywords)


@pytest.mark.parametrize(
    "keywords", [{"nu": 4}, {"dist": "t", "nu": 2}, {"season": [1]}, {"regression": [1]}], ids=str
)
def test_the_simulator_refuses_what_it_would_not_use(keywords):
    with pytest.raises(ValueError, match=list(keywords)[-1]):
        blm.simulate_changepoint(50, **keywords)


@pytest.mark.slow
def test_with_a_season_it_dates_the_seat_belt_law(real_data):
    y = np.log(blm.read_series(real_data / "events" / "seatbelts.csv", "drivers"))
    fit = blm.ChangePointARFIMA(y, 1, "mu", period=12).sample(progress=False)
    assert fit.break_probability().idxmax() == pd.Timestamp("1983-02")
