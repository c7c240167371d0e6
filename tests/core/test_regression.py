import numpy as np
import pytest

from bayeslm.core import linear, spectral
from bayeslm.runtime.batches import run
from tests import plain
from tests.support import PEERS


@pytest.mark.parametrize(("shapes", "d"), [((1,), None), ((0, 1, 2), None), ((2,), 0.7)])
def test_running_sums_equal_a_regression_at_each_date(shapes, d):
    y, t = plain.noise(1, n_obs=40), np.arange(40)
    base = np.column_stack([plain.line(40), plain.noise(0, 1, n_obs=40)])
    gains = run(linear.rss_reductions, base.T, y, shapes=shapes, d=d)
    for k in t:
        forms = np.column_stack([t == k, t >= k, np.maximum(t - k + 1, 0)])[:, shapes]
        wider = np.column_stack([base, plain.difference(forms, d or 0)])
        fall = np.sum(plain.residuals(base, y) ** 2 - plain.residuals(wider, y) ** 2)
        assert gains[k] == pytest.approx(fall, abs=1e-6)


@pytest.mark.parametrize("kernel", ["bartlett", "quadratic"])
def test_long_run_variance_equals_the_plain_sum(kernel):
    x = plain.noise(0, ar=[0.6])
    found = run(spectral.long_run_variance, x, kernel=kernel)
    assert found == pytest.approx(plain.long_run_variance(x, kernel))


@pytest.mark.parametrize("name", PEERS["series"])
def test_long_run_variance_matches_the_peer(name, peer_series):
    y, peer = peer_series[name].to_numpy(), PEERS["series"][name]["bartlett long-run variance"]
    x = plain.difference(y - y.mean(), 0.4)
    x -= x.mean()
    assert run(spectral.andrews_bandwidth, x) == pytest.approx(peer["bandwidth"], rel=1e-9)
    assert run(spectral.long_run_variance, x) == pytest.approx(peer["value"], rel=1e-9)
