import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import bayeslm as blm
from bayeslm.changepoint.durations import log_duration_weights, log_total_weight
from bayeslm.changepoint.evidence import collapsed_posterior
from bayeslm.changepoint.standardised import Standardised
from tests.support import admissible_sets, dense_h, dense_loglike, log_set_weights, shifted_series

Y = shifted_series()
ALL = ("mu", "d", "sigma2")
POINT = {"mu": [0.1, 3, 4], "d": 0.35, "sigma2": [0.5, 2, 1], "breaks": [30, 55]}


@given(seed=st.integers(0, 10**6), truncation=st.none() | st.integers(1, 100))
def test_loglike_equals_the_dense_computation(seed, truncation):
    rng = np.random.default_rng(seed)
    mu, d, sigma2 = rng.normal(size=3), rng.uniform(-0.5, 1, 3), rng.lognormal(size=3)
    breaks = np.sort(rng.choice(np.arange(1, 80), 2, replace=False))
    value = blm.ChangePointARFIMA(Y, 2, ALL, truncation=truncation).loglike(mu, d, sigma2, breaks)
    assert value == pytest.approx(dense_loglike(Y, mu, d, sigma2, breaks, truncation), abs=1e-8)


def test_without_breaks_it_is_the_papers_multivariate_normal():
    h = dense_h(0.3, 80, 10)
    expected = stats.multivariate_normal(np.full(80, 2.0), 1.5 * h @ h.T).logpdf(Y)
    model = blm.ChangePointARFIMA(Y, 0, truncation=10)
    assert model.loglike(mu=2, d=0.3, sigma2=1.5) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("d", [-0.4, 0.0, 0.45, 0.9])
@pytest.mark.parametrize(("n_obs", "truncation"), [(80, 1), (80, 200), (2515, 50)])
def test_the_sparse_cholesky_route_agrees(n_obs, truncation, d):
    pytest.importorskip("sksparse", reason="the [sparse] extra is not installed")
    model = blm.ChangePointARFIMA(np.resize(Y, n_obs), 2, truncation=truncation)
    point = POINT | {"d": d}
    assert model.loglike(**point, method="sparse") == pytest.approx(model.loglike(**point), 1e-11)


def test_the_sparse_route_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "sksparse.cholmod", None)
    with pytest.raises(ImportError, match=r"SuiteSparse.*\[sparse\]"):
        blm.ChangePointARFIMA(Y, 2, truncation=5).loglike(**POINT, method="sparse")


@pytest.mark.usefixtures("x64")
def test_the_collapsed_density_equals_a_dense_gaussian_integral():
    prior = blm.Prior(mu=(1, 3), sigma2=(3, 2), d=(-0.2, 0.7), stay=(5, 0.4))
    problem = Standardised(blm.ChangePointARFIMA(Y, 2, ALL, 8, (3, 9), prior=prior))
    d, sigma2, breaks = np.array([0.1, 0.5, -0.1]), np.array([0.5, 2, 1]), np.array([30, 55])

    regime = np.searchsorted(breaks, np.arange(80), side="right")
    inverses = np.stack([np.linalg.inv(dense_h(one, 80, 5)) for one in d])
    h, design = np.linalg.inv(inverses[regime, np.arange(80)]), np.eye(3)[regime]
    covariance = h * sigma2[regime] @ h.T + 3 * design @ design.T
    expected = (
        stats.multivariate_normal(np.ones(80), covariance).logpdf(Y)
        + np.sum(stats.invgamma(3, scale=2).logpdf(sigma2) + np.log(sigma2) - np.log(0.9))
        + log_set_weights(breaks[None], prior.stay)[0]
        - special.logsumexp(log_set_weights(admissible_sets(80, 2, 8), prior.stay))
        + np.log(stats.poisson(6).pmf(5) / stats.poisson(6).pmf(np.arange(3, 10)).sum())
    )
    point = {"mu": d, "d": d, "sigma2": sigma2, "breaks": breaks, "stay": d[1:], "truncation": 5}
    draws = {name: np.array([[x]]) for name, x in point.items()}
    posterior = collapsed_posterior(problem, draws, np.zeros((1, 1)))
    assert posterior.log_density(posterior.draws)[0] == pytest.approx(expected, abs=1e-8)


@given(
    n_breaks=st.integers(1, 4),
    min_duration=st.integers(1, 4),
    stay=st.tuples(st.floats(0.1, 500), st.floats(0.01, 50)),
)
def test_the_prior_of_the_dates_is_normalised(n_breaks, min_duration, stay):
    expected = special.logsumexp(log_set_weights(admissible_sets(20, n_breaks, min_duration), stay))
    value = log_total_weight(log_duration_weights(stay, 20), n_breaks, min_duration)
    assert value == pytest.approx(expected, abs=1e-9)


def test_a_partial_prior_is_completed_and_the_default_scales():
    one = blm.ChangePointARFIMA(Y, prior=blm.Prior(d=(0, 0.5))).prior
    other = blm.ChangePointARFIMA(-3 * Y + 7).prior
    assert (one.d, other.d, other.stay) == ((0, 0.5), (-0.5, 1), (8, 0.1))
    assert other.mu == pytest.approx((-3 * one.mu[0] + 7, 9 * one.mu[1]))
    assert other.sigma2 == pytest.approx((one.sigma2[0], 9 * one.sigma2[1]))


def test_the_papers_prior():
    assert blm.Prior.nonejad() == blm.Prior((0, 100), (4 / 2, 0.02 / 2), (0, 0.5), (8, 0.1))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"mu": (0, np.inf)}, "improper"),
        ({"mu": (0, 0)}, "improper"),
        ({"sigma2": (0, 0)}, "improper"),
        ({"sigma2": (2, np.nan)}, "improper"),
        ({"d": (0.5, 0.5)}, "improper"),
        ({"stay": (8, -1)}, "improper"),
        ({"d": (0, 5)}, "difference the series"),
        ({"garch": (2, 0.01)}, "so near a unit root"),
        ({"mu": 3}, "pair of numbers"),
        ({"mu": (1, 2, 3)}, "pair of numbers"),
        ({"d": "wide"}, "pair of numbers"),
    ],
)
def test_bad_priors(keywords, message):
    with pytest.raises(ValueError, match=message):
        blm.Prior(**keywords)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"n_breaks": 8}, "too short for 8 breaks.*needs 90.*at most 7 breaks"),
        ({"n_breaks": -1}, "n_breaks must be a whole number"),
        ({"n_breaks": 1.5}, "n_breaks must be a whole number"),
        ({"breaking": ()}, "breaking is empty"),
        ({"breaking": "sigma"}, "one of 'mu', 'd', 'sigma2'"),
        ({"min_duration": 0}, "min_duration must be"),
        ({"truncation": 0}, "truncation must be"),
        ({"truncation": (50, 10)}, "range"),
        ({"truncation": 10, "prior": blm.Prior(d=(0, 1.4))}, "not invertible"),
        ({"prior": {"mu": (0, 1)}}, "bayeslm.Prior"),
    ],
)
def test_bad_models(keywords, message):
    with pytest.raises(ValueError, match=message):
        blm.ChangePointARFIMA(Y, **keywords)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"d": [0.1, 0.2, 0.3]}, "d must be one number, as it does not break"),
        ({"mu": [0, 1]}, "one for each of the 3 regimes"),
        ({"breaks": [30]}, "has 2 breaks"),
        ({"breaks": [30, 55.5]}, "whole positions"),
        ({"method": "sparse"}, "needs a common d and a truncation"),
        ({"method": "kalman"}, "method must be one of"),
    ],
)
def test_bad_points(keywords, message):
    with pytest.raises(ValueError, match=message):
        blm.ChangePointARFIMA(Y, 2).loglike(**POINT | keywords)


def test_a_shift_that_would_drown_the_noise_in_rounding_is_refused():
    with pytest.raises(ValueError, match=r"too much to compute with.*position 50"):
        blm.ChangePointARFIMA(Y + 1e9 * (np.arange(80) >= 50))


def test_a_sampled_truncation_must_be_given_to_loglike():
    model = blm.ChangePointARFIMA(Y, 2, truncation=(3, 9))
    with pytest.raises(ValueError, match="Give the lag"):
        model.loglike(**POINT)
    assert model.loglike(**POINT, truncation=4) == pytest.approx(
        dense_loglike(Y, **POINT, truncation=4)
    )
