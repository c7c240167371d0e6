import numpy as np
import pytest
from scipy import signal

import bayeslm as blm
from bayeslm.mcmc.geweke import geweke_table


def check(seed=0, **terms):
    y = blm.simulate_changepoint(2500, d=0.3, **terms, seed=seed)
    fit = blm.ChangePointARFIMA(y, 0).sample(400, 200, progress=False)
    return y, fit.check_autocorrelations(10)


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


def test_the_inefficiency_factor_is_that_of_kim_shephard_and_chib():
    x = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(2, 1000)))
    z, lag = (x - x.mean()) / x.std(), np.arange(1, 51) / 50
    rho = np.array([np.sum(z[:, k:] * z[:, :-k]) for k in range(1, 51)]) / z.size
    parzen = np.where(lag <= 0.5, 1 - 6 * lag**2 + 6 * lag**3, 2 * (1 - lag) ** 3)
    expected = 1 + 2 * 50 / 49 * parzen @ rho
    assert geweke_table({"x": x}, 50).loc["x", "inefficiency"] == pytest.approx(expected)


def test_gewekes_statistic_has_its_size_and_sees_a_drift():
    x = signal.lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=(400, 2, 1100)))[
        ..., 100:
    ]
    rejected = geweke_table(dict(enumerate(x)), 100)["geweke_pvalue"] < 0.05
    assert 0.01 < rejected.mean() < 0.08
    x[0, 1, :100] += 2
    table = geweke_table({"drifts": x[0], "sure": np.full((2, 1000), 35)}, 100)
    assert table.loc["drifts", "geweke_z"] > 4
    assert table.loc["sure"].tolist() == [1, 0, 1]


def test_a_fit_lists_its_diagnostics(fit):
    table = fit.diagnostics()
    assert table.index.equals(fit.summary().index)
    assert table.loc["d", "inefficiency"] == pytest.approx(4000 / table.loc["d", "ess"], rel=0.4)
    with pytest.raises(ValueError, match="bandwidth of 5000"):
        fit.diagnostics(5000)
