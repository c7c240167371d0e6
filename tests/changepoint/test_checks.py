import numpy as np
import pytest

import bayeslm as blm


def check(seed=0, **terms):
    y = blm.simulate_changepoint(2500, d=0.3, **terms, seed=seed)
    fit = blm.ChangePointARFIMA(y, 0).sample(400, 200, progress=False)
    return y, fit.check_autocorrelations(10, level=0.9)


def test_a_true_model_passes_and_the_observed_values_are_the_plain_ones():
    y, found = check()
    x = y - y.mean()
    plain = [x[lag:] @ x[:-lag] / (x @ x) for lag in range(1, 11)]
    np.testing.assert_allclose(found.table.loc["series", "observed"], plain, atol=1e-10)
    np.testing.assert_allclose(found.table.loc["residuals", "upper"], 1.645 / 50, atol=0.008)
    assert found.pvalues.min() > 0.01
    assert len(found.plot().axes) == 3


@pytest.mark.parametrize(
    ("terms", "of", "remedy"),
    [
        ({"ma": [0.6]}, "residuals", "order="),
        ({"garch": (0.2, 0.7)}, "squared residuals", "garch="),
    ],
)
def test_what_the_model_lacks_is_found_and_named(terms, of, remedy):
    _, found = check(**terms)
    assert found.summary().loc[of, "pvalue"] < 0.01
    assert remedy in repr(found)


def test_too_many_lags_are_refused(fit):
    with pytest.raises(ValueError, match="below the 80 observations"):
        fit.check_autocorrelations(80)
