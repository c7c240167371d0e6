import numpy as np
import pytest
from scipy import signal, stats

from bayeslm.mcmc.diagnostics import effective_size, r_hat, ranks
from bayeslm.mcmc.fit import arviz


@pytest.mark.parametrize("shape", [(4, 1000), (2, 151), (3, 9), (4, 12)])
@pytest.mark.parametrize("root", [-0.6, 0, 0.9, 1])
@pytest.mark.parametrize("tied", [False, True])
def test_they_equal_those_of_arviz(shape, root, tied):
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
