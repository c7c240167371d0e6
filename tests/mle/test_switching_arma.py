"""ARMA terms that switch with the regime."""

import itertools

import numpy as np
import pytest
from scipy import stats

import bayeslm as blm
from bayeslm.core import viterbi
from bayeslm.runtime.batches import run
from tests import plain
from tests.support import dense_h

MOVES = np.array([[0.97, 0.03], [0.04, 0.96]])
AR, MA = np.array([[-0.5, 0.1], [0.6, -0.2]]), np.array([[0.3], [-0.4]])
REGIMES = viterbi.Regimes(np.array([0.0, 9]), np.array([0.3]), np.array([1.0, 2]), MOVES, AR, MA)


def dense_loglike(y, path, stationary):
    """Of the series and the path, from the covariance matrix."""
    left, right = np.eye(y.size), np.eye(y.size)
    for lag in (1, 2):
        left -= AR[path, lag - 1, None] * np.eye(y.size, k=-lag)
    right += MA[path] * np.eye(y.size, k=-1)
    short, sd = np.linalg.solve(left, right), np.sqrt(REGIMES.sigma2[path])
    root = dense_h(0.3, y.size) @ short * sd
    if stationary:
        root = short @ np.linalg.cholesky(plain.covariance(0.3, [], [], y.size)) * sd
    chain = np.log([4 / 7, 3 / 7])[path[0]] + np.log(MOVES[path[:-1], path[1:]]).sum()
    return chain + stats.multivariate_normal.logpdf(y, REGIMES.mu[path], root @ root.T)


@pytest.mark.parametrize("stationary", [True, False])
def test_the_likelihood_equals_the_dense_one(stationary):
    y = plain.noise(0.3, n_obs=30) + 9 * (np.arange(30) // 8 % 2)
    value, path = run(viterbi.best_path, y, REGIMES, stationary=stationary)
    along = run(viterbi.path_loglike, y, REGIMES, path, stationary=stationary)
    assert np.abs(np.diff(path)).sum() > 1
    assert (value, along) == pytest.approx([dense_loglike(y, path, stationary)] * 2, abs=1e-6)


@pytest.mark.slow
def test_they_are_recovered_forecast_and_saved(tmp_path):
    truth = {"mu": [0, 4], "d": 0.2, "ar": [[-0.5], [0.5]]}
    y, path = blm.simulate_markov_switching(800, MOVES, **truth)
    model = blm.MarkovSwitchingARFIMA(y, order=(1, 0), switching=("mu", "arma"))
    fit = model.fit(starts=8)
    for name, value in {"ar1[0]": -0.5, "ar1[1]": 0.5, "d": 0.2, "mu[1]": 4}.items():
        assert abs(fit.params[name] - value) < 3 * fit.bse[name] < 0.8
    assert np.mean(fit.regimes == path) > 0.95 and "ar1" in fit.by_regime()
    assert model.fit(starts=fit.modes.iloc[0]).loglike == pytest.approx(fit.loglike, abs=1e-4)

    expected, last = 0.0, fit.regimes.iloc[-1]
    for later in itertools.product((0, 1), repeat=3):
        whole, errors = np.r_[fit.regimes, later], np.pad(fit._innovations[0], (0, 3))
        means = run(viterbi.series_from_errors, errors, fit._standardised, whole, stationary=True)
        expected += fit.transition_matrix.to_numpy()[[last, *later[:-1]], later].prod() * means[-3:]
    table = fit.forecast(3)
    np.testing.assert_allclose(table["mean"], model.centre + model.scale * expected, atol=0.05)
    np.testing.assert_allclose(fit.forecast(3, cumulative=True)["mean"], table["mean"].cumsum())
    assert (table["se"] > np.sqrt(fit.params["sigma2"]) * 0.95).all()
    fit.save(tmp_path / "fit.nc")
    assert blm.load(tmp_path / "fit.nc").forecast(3).equals(table) and fit.plot().axes


def test_bad_terms():
    y = plain.noise(0.3)
    with pytest.raises(ValueError, match="no ARMA terms to switch"):
        blm.MarkovSwitchingARFIMA(y, switching="arma")
    for ar in ([[0.1], [0.2], [0.3]], [[0.1], [0.1, 0.2]]):
        with pytest.raises(ValueError, match="a list for each regime"):
            blm.simulate_markov_switching(50, MOVES, ar=ar)
    with pytest.raises(ValueError, match="not stationary"):
        blm.simulate_markov_switching(50, MOVES, ar=[[0.1], [1.2]])
