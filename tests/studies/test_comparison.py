import pickle

import numpy as np
import pandas as pd
import pytest

import bayeslm as blm
from bayeslm.evidence.marginal import kass_raftery
from tests.support import posterior


@pytest.mark.parametrize(
    ("bf", "words"),
    [
        (2.9, "not worth more than a bare mention"),
        (3.1, "positive"),
        (19, "positive"),
        (21, "strong"),
        (149, "strong"),
        (151, "very strong"),
    ],
)
def test_the_scale_of_kass_and_raftery(bf, words):
    assert kass_raftery(np.log(bf)) == kass_raftery(-np.log(bf)) == words


def test_compare_breaks_finds_the_shift(choice, fit):
    table = choice.table
    assert (table.index.name, list(table.index)) == ("n_breaks", [0, 1, 2])
    assert list(table) == ["log_ml", "se", "dic", "probability"]
    weights = np.exp(table["log_ml"])
    np.testing.assert_allclose(table["probability"], weights / weights.sum())
    assert table.loc[0, "probability"] < 1e-3
    assert choice.best.n_breaks == table["log_ml"].idxmax()
    assert 35 in choice.best.break_dates()["position"].tolist()
    assert choice.fits[1].idata.posterior.equals(fit.idata.posterior)
    assert table.loc[1, "log_ml"] == fit.marginal_likelihood().log_ml


def test_averages_over_the_number_of_breaks(choice):
    weights = choice.table["probability"]
    means = [posterior(fit, "d").mean() for fit in choice.fits.values()]
    assert choice.d == pytest.approx(weights @ means)
    lower, upper = choice.memory(0.9).loc["average", ["lower", "upper"]]
    shares = [
        np.mean((lower <= posterior(f, "d")) & (posterior(f, "d") <= upper))
        for f in choice.fits.values()
    ]
    assert weights @ shares == pytest.approx(0.9, abs=0.005)
    assert choice.break_probability().sum() == pytest.approx(weights @ weights.index)
    assert choice.break_probability().idxmax() == pd.Period("1992-12")


def test_bayes_factors_and_named_comparisons(choice):
    none, one = choice.fits[0], choice.fits[1]
    factor = blm.bayes_factor(none, one, method="bridge")
    expected = none.marginal_likelihood("bridge").log_ml - one.marginal_likelihood("bridge").log_ml
    assert factor.log_bf == pytest.approx(expected)
    assert factor.bf == pytest.approx(np.exp(expected))
    assert (factor.favours, factor.evidence) == ("second", "very strong")
    assert "the second model is very strong" in repr(factor)
    named = blm.compare({"<none>": none, "one": one})
    assert named.best is one
    assert named.summary().loc["<none>", "evidence_against"] == "very strong"
    assert "<none>" not in named._repr_html_()


def test_it_prints_and_pickles(choice):
    assert f"Best: {choice.best.n_breaks} break" in repr(choice) and "1992-12" in repr(choice)
    assert repr(pickle.loads(pickle.dumps(choice))) == repr(choice)


def test_it_says_when_the_limit_may_bind(monthly):
    assert "most that were tried" in repr(blm.compare_breaks(monthly, 1, progress=False))


@pytest.mark.slow
def test_the_models_keywords_reach_every_fit(monthly):
    prior = blm.Prior(mu=(0, 4), sigma2=(3, 2), d=(-0.5, 1), stay=(8, 0.1))
    choice = blm.compare_breaks(
        monthly, breaking="mu", min_duration=30, prior=prior, chains=3, seed=2, method="bridge"
    )
    assert list(choice.fits) == [0, 1]  # no more fit
    assert "most that were tried" not in repr(choice)
    model, settings = choice.best.model, choice.best.settings
    assert (model.breaking, model.min_duration, model.prior) == (("mu",), 30, prior)
    assert (settings.chains, settings.seed) == (3, 2)
    assert choice.table.loc[1, "log_ml"] == choice.best.marginal_likelihood("bridge").log_ml


def test_a_fit_without_an_estimate_is_kept_and_reported(fit):
    d = fit._draws["d"] * 1e-3 + np.repeat([-0.4, 0.9], 500)  # halves with nothing in common
    torn = blm.ChangePointFit(fit.model, fit.settings, fit._draws | {"d": d}, fit._stats)
    with pytest.warns(blm.BayeslmWarning) as caught:
        named = blm.compare({"torn": torn, "whole": fit})
    messages = " ".join(str(warning.message) for warning in caught)
    assert "chains disagree" in messages and "left out of the probabilities" in messages
    assert named.best is fit and named.table["probability"].tolist() == [0, 1]
    assert "log_ml is unreliable for 'torn'" in repr(named)


def test_what_cannot_be_compared(fit, monthly):
    other = blm.ChangePointARFIMA(2 * monthly, 0).sample(progress=False)
    with pytest.raises(ValueError, match="different data"):
        blm.bayes_factor(fit, other)
    with pytest.raises(ValueError, match="dict of named fits"):
        blm.compare([fit, fit])
    with pytest.raises(ValueError, match="Only fits"):
        blm.compare({"a": fit.model})
    with pytest.raises(ValueError, match="too short for 20 breaks"):
        blm.compare_breaks(monthly, 20)
    with pytest.raises(ValueError, match="at least 100 draws"):
        blm.compare_breaks(monthly, draws=10)


@pytest.mark.slow
@pytest.mark.parametrize("n_breaks", [3, 4])
def test_sp500_volatility(real_data, n_breaks):
    """With three breaks there are two modes, which differ in two of the dates."""
    y = np.sqrt(
        252 * blm.read_series(real_data / "spx_realized.csv", "rv5")["2000":"2009"].dropna()
    )
    fit = blm.ChangePointARFIMA(y, n_breaks, min_duration=66).sample(progress=False)
    assert fit.summary()["r_hat"].max() < 1.05
    assert fit.marginal_likelihood().se < 0.3
    assert fit.summary().loc["d", "mean"] == pytest.approx(0.42, abs=0.02)
    if n_breaks == 4:
        known = pd.to_datetime(["2003-04-14", "2007-02-27", "2008-09-08", "2008-12-15"])
        assert (fit.break_dates()["date"] - known).abs().max() <= pd.Timedelta(days=14)
