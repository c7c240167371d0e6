"""`update` and `monitor`."""

import numpy as np
import pandas as pd
import pytest

import bayeslm as blm
from bayeslm.randombreak.laplace.modes import Modes
from tests.support import REFERENCE_FOLDER

MONTHS = pd.period_range("1990-01", periods=150, freq="M")
Y = pd.Series(
    blm.simulate_random_breaks(150, d=0.2, level={50: 6, 135: 6}, outliers={124: 8}), MONTHS
)


@pytest.fixture(scope="module")
def watch():
    return blm.monitor(Y, "2000-01", period=None)


def test_an_update_resumes_the_search_and_agrees_with_a_fresh_fit(monkeypatch):
    y = blm.simulate_random_breaks(601, d=0.3, level={200: 5}, outliers={50: 9})
    fit, fresh = blm.find_breaks(y[:600]), blm.find_breaks(y)
    monkeypatch.setattr(Modes, "_seeded", None)
    longer = fit.update(y[600])
    assert (fit.n_obs, longer.n_obs) == (600, 601) and longer.model.prior == fresh.model.prior
    assert list(longer.break_dates()["position"]) == [200] and list(
        longer.outliers()["position"]
    ) == [50]
    np.testing.assert_allclose(longer.probabilities, fresh.probabilities, atol=0.1)


def test_many_new_values_give_the_fresh_fit_also_from_a_file(eventful, tmp_path):
    y, exog = eventful
    blm.find_breaks(y[:85], exog=exog[:85], method="laplace").save(tmp_path / "fit.nc")
    longer = blm.load(tmp_path / "fit.nc").update(y[85:].to_numpy(), exog[85:].to_numpy())
    assert str(longer) == str(blm.find_breaks(y, exog=exog)) and longer.y.index.equals(y.index)


@pytest.mark.parametrize(
    ("values", "exog", "message"),
    [
        ([], None, "no new values"),
        (pd.Series([1.0, 2.0]), None, "numbered from 0"),
        (pd.Series([1.0], [pd.Timestamp("2003")]), None, "same kind of dates"),
        ([np.inf], None, "infinite"),
        ([1.0], [2.0], "no regressors"),
    ],
)
def test_bad_new_values_leave_a_monitor_as_it_was(watch, values, exog, message):
    with pytest.raises(ValueError, match=message):
        watch.update(values, exog)
    assert watch.fit.n_obs == 150


def test_a_shift_raises_one_alarm_and_neither_an_outlier_nor_the_history_does(watch):
    (alarm,) = watch.alarms.itertuples()
    assert (alarm.kind, alarm.date) == ("level", MONTHS[135]) and 135 < alarm.raised_position < 139
    assert alarm.raised == MONTHS[alarm.raised_position] and f"Alarm at {alarm.raised}" in str(
        watch
    )
    assert list(watch.outliers()["position"]) == [124] and len(watch.history) == 30
    assert "alarm" in [x.get_text() for x in watch.plot().legends[0].texts]


@pytest.mark.slow
def test_values_in_pieces_and_through_a_file_give_the_same_alarms(watch, tmp_path):
    blm.monitor(Y[:128], 120, period=None).save(tmp_path / "watch.nc")
    blm.load(tmp_path / "watch.nc").update(Y[128:140].to_numpy()).save(tmp_path / "watch.nc")
    again = blm.load(tmp_path / "watch.nc").update(Y).update(Y)
    pd.testing.assert_frame_equal(again.alarms, watch.alarms)
    pd.testing.assert_frame_equal(again.history, watch.history)


@pytest.mark.slow
def test_revisions_gaps_and_a_second_shift(caplog):
    watch = blm.monitor(Y.drop(MONTHS[70:73]), "2000-10", period=None)
    watch.update(1.5 * Y + 10)
    assert "150 revised values" in caplog.text and watch.fit.n_obs == 150
    assert list(watch.alarms["position"]) == [135] and watch.history.index[0] == MONTHS[129]
    watch.update([np.nan]).update(1.5 * Y[-8:].to_numpy() + 25)
    assert list(watch.alarms["position"]) == [135, 151]


def test_rarer_false_alarms_need_more_evidence(watch):
    strict = blm.monitor(Y[:122], 120, 0.005, period=None).history["threshold"]
    usual = watch.history["threshold"][:2]
    np.testing.assert_allclose(strict / (1 - strict), 10 * usual / (1 - usual))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_one_outlier_is_no_change_of_variance_but_a_real_change_is(seed):
    y = blm.simulate_random_breaks(120, seed=seed)
    y[110:114] = 2, 7, -2, 2
    assert blm.monitor(y, 110, 0.2, period=None).alarms.empty
    y[110:] = np.tile([4, -5, 5, -4, 3], 2)
    assert list(blm.monitor(y, 110, 0.2, period=None).alarms["kind"]) == ["variance"]


def test_a_break_in_the_last_five_values_needs_a_third_of_the_odds(watch):
    counts = np.arange(121, 151)
    odds = watch.history["threshold"] / (1 - watch.history["threshold"])
    shares = odds * counts / (1.6 * 100 / 0.05)  # the prior expects 1.6 breaks in all
    np.testing.assert_allclose(shares[MONTHS[136]], 1 / 3)
    np.testing.assert_allclose(shares[MONTHS[141:]], 1)


def test_format_10_opens_whole_and_carries_on():
    watch = blm.load(REFERENCE_FOLDER / "monitor-format-10.nc")
    assert watch.alarms["date"].astype(str).tolist() == ["2001-04"] and watch.start == 130
    assert len(watch.update(Y).alarms) == 1 and len(watch.history) == 20
