import pickle

import numpy as np
import pytest

import bayeslm as blm


@pytest.mark.slow
def test_the_grid_holds_each_choices_own_comparison(monthly, choice):
    found = blm.compare_breaking(monthly, 2, ["mu", ("sigma2", "mu")], progress=False)
    grid = found.grid()
    assert (list(grid), list(grid.index)) == (["mu", "mu+sigma2"], [0, 1, 2])
    np.testing.assert_array_equal(grid["mu+sigma2"], choice.table["log_ml"])
    assert found.fits["mu", 2].model.breaking == ("mu",)
    assert found.table["probability"].sum() == pytest.approx(1) and len(found.table) == 5
    assert found.best.marginal_likelihood().log_ml == grid.max(axis=None)
    assert "in mu" in repr(pickle.loads(pickle.dumps(found)))
    assert len(found.plot().axes[0].lines) == 2


@pytest.mark.slow
def test_sensitivity_changes_one_thing_at_a_time(monthly, choice):
    found = blm.sensitivity(
        monthly, 2, priors=[blm.Prior(stay=(10, 2))], min_durations=[30], progress=False
    )
    assert list(found.table) == ["as given", "stay=(10, 2)", "min_duration=30"]
    np.testing.assert_array_equal(found.table["as given"], choice.table["log_ml"])
    changed = blm.compare_breaks(monthly, 2, prior=blm.Prior(stay=(10, 2)), progress=False)
    np.testing.assert_array_equal(found.table["stay=(10, 2)"], changed.table["log_ml"])
    assert found.table["min_duration=30"].isna().tolist() == [False, False, True]
    assert found.summary().loc["min_duration=30", ["n_breaks", "dates"]].tolist() == [1, "1992-12"]
    assert "min_duration=30" in repr(found) and len(found.plot().axes[0].lines) == 3


def test_sensitivity_says_how_strongly_another_number_is_preferred(monthly):
    found = blm.sensitivity(monthly, 1, priors=[blm.Prior(mu=(0, 1e300))], progress=False)
    assert found.summary()["n_breaks"].tolist()[:2] == [1, 0]
    assert "At most, the evidence against 1 is very strong." in repr(found)


def test_the_usual_changes_start_from_the_prior_in_use(monthly):
    found = blm.sensitivity(monthly, 0, prior=blm.Prior(mu=(1, 4)), draws=400, progress=False)
    models = [one.best.model for one in found.comparisons.values()]
    assert {model.prior.mu for model in models} == {(1, 4), (1, 0.4), (1, 40)}
    assert {model.prior.stay for model in models} == {(8, 0.1), (0.5, 0.5), (10, 2), (20, 0.1)}
    assert {model.min_duration for model in models} == {7, 10, 13, 20}


@pytest.mark.parametrize(
    ("function", "keywords", "message"),
    [
        (blm.compare_breaking, {"breaking": "mu"}, "in choices"),
        (blm.compare_breaking, {"choices": []}, "nothing to compare"),
        (blm.compare_breaking, {"choices": ["mean"]}, "one of 'mu'"),
        (blm.sensitivity, {"priors": [(8, 0.1)]}, "must be Priors"),
        (blm.sensitivity, {"priors": blm.Prior(garch=(9, 1))}, "terms that the model lacks"),
        (blm.sensitivity, {"min_durations": 0}, "min_duration must be"),
    ],
)
def test_bad_requests(monthly, function, keywords, message):
    with pytest.raises(ValueError, match=message):
        function(monthly, **keywords)
