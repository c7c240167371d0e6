import jax
import numpy as np
import pytest

from bayeslm.components.component import Params
from bayeslm.components.priors import LogInverseGamma, LogitBeta
from bayeslm.components.shocks import DISTRIBUTIONS, GARCHShocks, Shocks


@pytest.mark.parametrize("dist", DISTRIBUTIONS)
@pytest.mark.usefixtures("x64")
def test_the_written_scores_of_garch_equal_automatic_differentiation(dist):
    shocks = GARCHShocks(DISTRIBUTIONS[dist](LogInverseGamma(2.0, 1.0)), LogitBeta(3.0, 1.0))
    params = Params(log_sigma2=np.array([0.3]), log_nu=1.0, logit_persistence=1.5, logit_share=-1.0)
    observed = np.arange(96) < 90
    u = np.random.default_rng(0).normal(size=96) * observed

    @jax.jit
    def both(u, params):
        return [
            (
                kind.error_score(shocks, u, shocks.values(params), observed)[0],
                kind.parameter_score(shocks, u, params, observed[None] * 1.0, 1)[0],
            )
            for kind in (GARCHShocks, Shocks)
        ]

    for written, automatic in zip(*both(u, params), strict=True):
        np.testing.assert_allclose(written, automatic, atol=1e-10)
