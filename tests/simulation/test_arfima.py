import numpy as np
import pytest

import bayeslm as blm
from tests import plain


@pytest.mark.parametrize("d", [0.4, 1.2, -0.7])
def test_a_stationary_draw_has_the_stationary_covariance(d):
    y = blm.simulate_arfima(6, d=d, ar=[0.7], ma=[0.3], mu=5, sigma2=4, n_series=8000) - 5
    if d > 0.5:
        y, d = np.diff(y, axis=0, prepend=0), d - 1
    white = np.linalg.solve(np.linalg.cholesky(4 * plain.covariance(d, [0.7], [0.3], 6)), y)
    assert np.abs(white @ white.T / 8000 - np.eye(6)).max() < 4 * np.sqrt(2 / 8000)


def test_a_draw_from_zero_is_the_filtered_shocks():
    y = blm.simulate_arfima(200, d=1.3, ar=[0.5], ma=[-0.2], mu=1, sigma2=9, start="zero", seed=4)
    np.testing.assert_allclose(y, 1 + 3 * plain.noise(1.3, 4, [0.5], [-0.2]))
