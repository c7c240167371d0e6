import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, special, stats

from bayeslm.components import priors
from bayeslm.components.parameters import Invertible, Positive, Real, Stationary, UnitInterval

X, LAGS = np.linspace(-2, 2, 9), np.arange(3, 10)
SHARE = special.expit(X)


@given(logits=st.lists(st.floats(-6, 6), min_size=6, max_size=6))
def test_any_logits_are_stationary_and_invertible_and_come_back(logits):
    ar, ma = (
        Stationary().constrain(np.array(logits[:3])),
        Invertible().constrain(np.array(logits[3:])),
    )
    for polynomial in (np.r_[1, -ar], np.r_[1, ma]):
        assert np.abs(signal.tf2zpk([1], polynomial)[1]).max(initial=0) < 1
    back = np.concatenate([Stationary().unconstrain(ar), Invertible().unconstrain(ma)])
    np.testing.assert_allclose(back, logits, atol=1e-6)


@pytest.mark.parametrize("constraint", [Real(), Positive(), UnitInterval()], ids=repr)
def test_unconstrain_is_the_inverse(constraint):
    x = np.linspace(-8, 8, 9)
    np.testing.assert_allclose(constraint.unconstrain(constraint.constrain(x)), x, atol=1e-9)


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
