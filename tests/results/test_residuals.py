"""What a fit's printout says of its residuals."""

import numpy as np
import pytest

import bayeslm as blm

# The lengths are those of other tests, which have compiled the same programs.
SKEWED = np.random.default_rng(0).exponential(size=96)
PLAIN = {"order": (0, 0), "trend": False, "period": None, "outliers": False}
SHORT = {"draws": 100, "tune": 100, "chains": 2}

pytestmark = pytest.mark.filterwarnings("ignore::bayeslm.BayeslmWarning")


@pytest.mark.parametrize(
    "fitted",
    [
        lambda y: blm.ARFIMA(y, **PLAIN).fit(),
        lambda y: blm.ChangePointARFIMA(y, 0).sample(**SHORT),
        lambda y: blm.compare({"flat": blm.ChangePointARFIMA(y, 0).sample(**SHORT)}),
    ],
    ids=["likelihood", "change points", "comparison"],
)
def test_a_printout_says_what_the_model_could_not_explain(fitted):
    assert "does not explain the skewness" in str(fitted(SKEWED))
    assert "does not explain" not in str(fitted(np.random.default_rng(0).normal(size=96)))


def test_the_shifts_of_a_level_shift_model_are_not_heavy_tails():
    y = blm.simulate_random_breaks(200, d=0.3, level={100: 8})
    fit = blm.LevelShiftARFIMA(y, **PLAIN).fit()
    assert fit.standardised_resid.max() > 5
    assert fit.check_residuals()["passed"].all()
