import numpy as np
import pytest

import bayeslm as blm
from tests.support import dense_errors


@pytest.mark.parametrize("truncation", [None, 6])
@pytest.mark.parametrize("d", [0.4, [0.2, 0.9, -0.3]])
def test_the_dense_model_recovers_the_shocks(d, truncation):
    mu, sigma2, breaks = [1, -2, 0.5], np.array([0.5, 2, 1]), [15, 32]
    y = blm.simulate_changepoint(
        50, mu=mu, d=d, sigma2=sigma2, breaks=breaks, truncation=truncation, seed=3
    )
    errors, regime = dense_errors(y, mu, d, breaks, truncation)
    normal = np.random.default_rng(3).standard_normal(50)
    np.testing.assert_allclose(errors / np.sqrt(sigma2[regime]), normal, atol=1e-9)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"mu": [0, 1]}, "mu must be one number"),
        ({"sigma2": -1}, "must be positive"),
        ({"d": np.nan}, "finite"),
        ({"breaks": [30, 10]}, "increasing"),
        ({"breaks": [50]}, "from 1 to 49"),
        ({"d": 1.2, "truncation": 5}, "not invertible"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_bad_parameters(keywords, message):
    with pytest.raises(ValueError, match=message):
        blm.simulate_changepoint(50, **keywords)
