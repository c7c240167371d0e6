import pytest

from bayeslm.core import spectral
from bayeslm.runtime.batches import run
from tests import plain
from tests.support import PEERS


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
