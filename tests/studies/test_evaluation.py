import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayeslm as blm
from bayeslm.changepoint import expanding

pytestmark = pytest.mark.filterwarnings("ignore::bayeslm.ConvergenceWarning")

Y = pd.Series(
    blm.simulate_changepoint(96, mu=[0, 6], d=0.2, breaks=[62]),
    pd.period_range("1990-01", periods=96, freq="M"),
)
MODELS = {
    "breaks": {"max_breaks": 2},
    "none": {"n_breaks": 0},
    "garch": {"n_breaks": 0, "garch": True},
}
QUICK = {"har": (1, 3), "refit_every": 12, "draws": 200, "tune": 300, "progress": False}


def evaluate(y=Y, start="1994", models=MODELS, **keywords):
    return blm.evaluate_forecasts(y, start, models, **QUICK | keywords)


@pytest.fixture(scope="module")
def evaluation():
    return evaluate()


@pytest.mark.parametrize("first_changed", [60, 65, 95])
@pytest.mark.slow
def test_no_forecast_sees_its_own_or_a_later_value(evaluation, first_changed):
    """At the first date after a refit, between two refits, and at the end."""
    changed = Y.copy()
    changed.iloc[first_changed:] = 1000 - 50 * changed.iloc[first_changed:]
    ours, theirs = (
        x.forecasts.drop(columns="log_density", level="field")
        for x in (evaluation, evaluate(changed))
    )
    same = first_changed - 48 + 1
    pd.testing.assert_frame_equal(ours[:same], theirs[:same], check_exact=True)
    assert (ours[same:] != theirs[same:]).all(axis=None)


def test_the_number_of_breaks_is_chosen_again_as_data_arrive(evaluation):
    chosen = evaluation.refits.loc["breaks", "n_breaks"]
    assert chosen.index.tolist() == Y.index[48::12].tolist()
    assert chosen.iloc[0] == 0 and chosen.iloc[-1] >= 1
    assert evaluation.cumulative_log_pbf("none")["breaks"].diff()[-12:].sum() > 0


def test_the_scores_follow_from_the_forecasts(evaluation):
    ours, actual = evaluation.forecasts["breaks"], Y["1994":]
    error = ours["mean"] - actual
    expected = {
        "log_pl": ours["log_density"].sum(),
        "log_pbf": (ours["log_density"] - evaluation.forecasts["HAR", "log_density"]).sum(),
        "mae": error.abs().mean(),
        "rmse": np.sqrt(np.mean(error**2)),
        "linex_over": np.mean(np.exp(error) - error - 1),
        "linex_under": np.mean(np.exp(-error) + error - 1),
        "coverage": actual.between(ours["lower"], ours["upper"]).mean(),
    }
    assert evaluation.table.loc["breaks"].to_dict() == pytest.approx(expected)
    assert evaluation.linex(0.5, 3)["breaks"] == pytest.approx(
        3 * np.mean(np.exp(error / 2) - error / 2 - 1)
    )
    assert repr(pickle.loads(pickle.dumps(evaluation))) == repr(evaluation)
    lines = evaluation.plot("none").axes[1].lines
    assert lines[0].get_ydata()[-1] == pytest.approx(
        evaluation.summary("none").loc["breaks", "log_pbf"]
    )


def test_refitting_at_every_step_gives_the_ratio_of_marginal_likelihoods():
    y, model = Y[:60], {"n_breaks": 0, "prior": blm.Prior(mu=(0, 4), sigma2=(3, 2))}
    found = evaluate(y, y.index[50], {"none": model}, refit_every=1, draws=1000)
    whole, window = (
        blm.ChangePointARFIMA(x, **model)
        .sample(progress=False)
        .marginal_likelihood("bridge")
        .log_ml
        for x in (y, y[:50])
    )
    assert found.table.loc["none", "log_pl"] == pytest.approx(whole - window, abs=0.1)


def test_har_is_the_plain_regression(evaluation):
    rows = np.array([[1, Y.iloc[t - 1], Y.iloc[t - 3 : t].mean()] for t in range(3, 96)])
    known, t = 72, 77
    past, target = rows[: known - 3], Y.to_numpy()[3:known]
    slopes, (squares,), *_ = np.linalg.lstsq(past, target)
    leverage = rows[t - 3] @ np.linalg.solve(past.T @ past, rows[t - 3])
    predictive = stats.t(66, rows[t - 3] @ slopes, np.sqrt(squares / 66 * (1 + leverage)))
    expected = [predictive.mean(), *predictive.interval(0.95), predictive.logpdf(Y.iloc[t])]
    np.testing.assert_allclose(evaluation.forecasts["HAR"].loc[Y.index[t]], expected)


def test_several_steps_ahead_are_as_if_the_values_between_were_unknown():
    far, y = evaluate(Y[:60], "1994-09", {"none": MODELS["none"]}, steps=3), Y[:60]
    assert far.actual.index.tolist() == Y.index[58:60].tolist()
    fit = blm.ChangePointARFIMA(Y[:56], 0).sample(2000, progress=False)
    ours, theirs = far.forecasts["none"].iloc[0], fit.forecast(3).iloc[-1]
    np.testing.assert_allclose(ours[["mean", "lower", "upper"]], theirs[:3], atol=0.1)

    rows = np.array([[1, y.iloc[t - 3], y.iloc[t - 5 : t - 2].mean()] for t in range(5, 60)])
    slopes = np.linalg.lstsq(rows[:51], y.to_numpy()[5:56])[0]
    np.testing.assert_allclose(far.forecasts["HAR", "mean"], rows[-2:] @ slopes)


def test_a_growing_window_compiles_once_and_refits_go_on_from_the_last(monkeypatch):
    compiled, calls, sample = [], [], expanding.sample_models

    def listen(event, _, **__):
        compiled.append("/compile/" in event)

    def watched(models, settings, starts, size):
        calls.extend((settings.tune, starts is not None, sum(compiled)) for _ in models)
        return sample(models, settings, starts, size)

    monkeypatch.setattr(expanding, "sample_models", watched)
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        evaluate(blm.simulate_changepoint(330), 50, {"none": {"n_breaks": 0}}, refit_every=50)
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert calls[1:] == [(60, True, sum(compiled))] * 5
    assert calls[0][:2] == (300, False) and calls[0][2] < sum(compiled)


def test_refits_that_disagree_are_counted_in_one_warning():
    with pytest.warns(blm.ConvergenceWarning, match=r"'one', R-hat is over 1.05 in \d of 4 refits"):
        assert "Warning" in repr(evaluate(models={"one": {"n_breaks": 1}}, draws=10, tune=0))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"start": "2020"}, "start must be a date of the series, from 1990-01 to 1997-12"),
        ({"start": 48}, r"pass y.index\[k\]"),
        ({"start": None}, "start must be"),
        ({"start": "1990-06"}, "too short for the HAR regression.*need 16"),
        (
            {"start": "1990-06", "har": None},
            "'breaks' cannot be fitted to the first window.*too short",
        ),
        (
            {"models": {"many": {"n_breaks": 5}}},
            "the 48 values before 1994-01.*too short for 5 breaks",
        ),
        ({"models": {"x": {}}}, "either n_breaks, or max_breaks"),
        ({"models": {"x": {"n_breaks": 0, "draws": 5}}}, "Each keyword of a model"),
        ({"models": {"HAR": {"n_breaks": 0}}}, "name of the baseline"),
        ({"models": ["breaks"]}, "dict of keywords"),
        ({"models": {}, "har": None}, "nothing to evaluate"),
        ({"har": True}, "har must be lags"),
        ({"refit_every": 0}, "refit_every must be"),
        ({"device": "abacus"}, "no 'abacus' device"),
    ],
)
def test_bad_requests(keywords, message):
    with pytest.raises(ValueError, match=message):
        evaluate(**keywords)


def test_the_chain_method_reaches_every_refit(evaluation, monkeypatch):
    methods, sample_models = [], expanding.sample_models

    def spy(*arguments):
        methods.append(arguments[1].chain_method)
        return sample_models(*arguments)

    monkeypatch.setattr(expanding, "sample_models", spy)
    one_by_one = evaluate(models={"none": MODELS["none"]}, chain_method="sequential")
    assert set(methods) == {"sequential"}
    pd.testing.assert_frame_equal(one_by_one.forecasts["none"], evaluation.forecasts["none"])
