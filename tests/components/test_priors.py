import numpy as np
import pytest
from scipy import special, stats

from bayeslm.components import priors

X, LAGS = np.linspace(-2, 2, 9), np.arange(3, 10)
SHARE = special.expit(X)


@pytest.mark.parametrize(
    ("prior", "x", "expected"),
    [
        (priors.Normal(1.0, 4.0), X, stats.norm(1, 2).pdf(X)),
        (priors.Uniform(-1.1, 1.9), X, stats.uniform(-1.1, 3).pdf(X)),
        (priors.LogInverseGamma(3.0, 2.0), X, stats.invgamma(3, 0, 2).pdf(np.exp(X)) * np.exp(X)),
        (priors.LogitBeta(3.0, 2.0), X, stats.beta(3, 2).pdf(SHARE) * SHARE * (1 - SHARE)),
        (
            priors.TruncatedPoisson(3, 9),
            LAGS,
            stats.poisson(6).pmf(LAGS) / stats.poisson(6).pmf(LAGS).sum(),
        ),
    ],
    ids=lambda x: type(x).__name__,
)
@pytest.mark.usefixtures("x64")
def test_each_density_is_scipys(prior, x, expected):
    np.testing.assert_allclose(np.exp(prior.log_density(x) - prior.log_normaliser()), expected)
