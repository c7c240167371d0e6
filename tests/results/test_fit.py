"""What the base gives every fit."""

import pickle

import numpy as np
import pandas as pd
import pytest

import bayeslm as blm
from tests.support import REFERENCE_FOLDER, posterior

SAVED = ["2", "5-arfima", "5-level-shift", "5-switching", "7"]


@pytest.mark.parametrize("name", SAVED)
def test_every_kind_of_fit_has_notes_and_draws_its_fitted_values(name):
    fit = blm.load(REFERENCE_FOLDER / f"fit-format-{name}.nc")
    assert isinstance(fit.notes, tuple) and all(isinstance(note, str) for note in fit.notes)
    assert fit.exog.index.equals(fit.y.index)
    errors = (fit.y - fit.fittedvalues).dropna()
    np.testing.assert_allclose(errors, fit.resid.dropna(), atol=1e-9 * fit.y.abs().max())
    drawn = fit.plot_fitted().axes[0].lines[-1].get_ydata()
    np.testing.assert_allclose(drawn, fit.fittedvalues.reindex(fit.y.index))


@pytest.mark.parametrize("name", ["2", "5-level-shift", "5-switching"])
def test_the_residuals_are_checked_once_and_cannot_be_changed(name, monkeypatch):
    fit = blm.load(REFERENCE_FOLDER / f"fit-format-{name}.nc")
    printed, errors = repr(fit), fit.resid.dropna()
    changed = fit.resid
    changed[:] = 0
    monkeypatch.setattr(type(fit), "_normal_scores", None)
    assert repr(fit) == printed and fit.resid.dropna().equals(errors)


def test_a_model_without_regressors_refuses_future_ones():
    fit = blm.load(REFERENCE_FOLDER / "fit-format-5-level-shift.nc")
    with pytest.raises(ValueError, match="has no regressors"):
        fit.forecast(2, exog=[1, 2])


def test_the_draws_of_a_parameter_are_those_of_the_chains_end_to_end(fit, found):
    np.testing.assert_array_equal(fit.draws("mu"), np.vstack(posterior(fit, "mu")))
    np.testing.assert_array_equal(found.memory_draws(), posterior(found, "d").ravel())
    with pytest.raises(ValueError, match=r"name must be one of .*sigma2"):
        fit.draws("sigma")


def test_notes_are_the_texts_of_the_warnings_which_keep_their_remedy():
    y = np.diff(blm.simulate_random_breaks(200), 2)
    with pytest.warns(blm.BoundaryWarning) as given:
        fit = blm.find_breaks(y, prior=blm.RandomBreakPrior(arma=0), method="laplace")
    (problem,) = pickle.loads(pickle.dumps(fit.problems))
    assert fit.notes == (str(given[0].message),) == (f"{problem.cause} {problem.remedy}",)
    assert problem.remedy.startswith("Check whether the series is over-differenced")


def test_the_data_for_arviz_can_be_written_whatever_the_time_zone(tmp_path):
    days = pd.date_range("2001-03-01", periods=80, tz="America/New_York")
    data = blm.find_breaks(pd.Series(blm.simulate_random_breaks(80), days), None).to_arviz(20)
    data.to_netcdf(str(tmp_path / "fit.nc"))
    assert data.observed_data["date"][0] == np.datetime64("2001-03-01T05:00")


def test_standardised_errors_allow_for_a_break_in_the_variance():
    y = blm.simulate_random_breaks(80, variance={40: 5})
    fits = blm.find_breaks(y, None), blm.ChangePointARFIMA(y, 1).sample()
    for z in (fit.standardised_resid for fit in fits):
        assert [z[:40].std(), z[40:].std()] == pytest.approx([1, 1], abs=0.25)
