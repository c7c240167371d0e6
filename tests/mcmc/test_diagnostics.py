import numpy as np
import pytest
from scipy import signal, stats

from bayeslm.mcmc.diagnostics import effective_size, r_hat, ranks
from bayeslm.mcmc.fit import arviz
from bayeslm.mcmc.geweke import geweke_table


@pytest.mark.parametrize("shape", [(4, 1000), (2, 151), (3, 9), (4, 12)])
@pytest.mark.parametrize("root", [-0.6, 0, 0.9, 1])
@pytest.mark.parametrize("tied", [False, True])
def test_r_hat_and_the_effective_size_equal_those_of_arviz(shape, root, tied):
    draws = signal.lfilter([1], [1, -root], np.random.default_rng(0).normal(size=shape))
    draws = draws.round() if tied else draws
    assert r_hat(draws) == pytest.approx(float(arviz().rhat(draws)))
    for method in ("bulk", "mean"):
        theirs = float(arviz().ess(draws, method=method))
        assert effective_size(draws, method) == pytest.approx(theirs)
    np.testing.assert_array_equal(ranks(draws).ravel(), stats.rankdata(draws))


def test_a_sure_date_has_converged_and_chains_stuck_apart_have_not():
    sure = np.full((4, 100), 7)
    assert (r_hat(sure), effective_size(sure)) == (1, 400)
    apart = sure + np.arange(4)[:, None] % 2
    assert r_hat(apart) > 10
    assert effective_size(apart) < 10


def test_the_inefficiency_factor_is_that_of_kim_shephard_and_chib():
    x = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(2, 1000)))
    z, lag = (x - x.mean()) / x.std(), np.arange(1, 51) / 50
    rho = np.array([np.sum(z[:, k:] * z[:, :-k]) for k in range(1, 51)]) / z.size
    parzen = np.where(lag <= 0.5, 1 - 6 * lag**2 + 6 * lag**3, 2 * (1 - lag) ** 3)
    expected = 1 + 2 * 50 / 49 * parzen @ rho
    assert geweke_table({"x": x}, 50).loc["x", "inefficiency"] == pytest.approx(expected)


def test_gewekes_statistic_has_its_size_and_sees_a_drift():
    noise = np.random.default_rng(0).normal(size=(400, 2, 1100))
    x = signal.lfilter([1], [1, -0.6], noise)[..., 100:]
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
