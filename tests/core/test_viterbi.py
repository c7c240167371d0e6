import itertools

import jax
import numpy as np
import pytest
from scipy import stats

import bayeslm as blm
from bayeslm.core import viterbi
from bayeslm.runtime.batches import run
from tests import plain
from tests.plain_viterbi import survivors

MOVES = np.array([[0.8, 0.15, 0.05], [0.1, 0.7, 0.2], [0.3, 0.1, 0.6]])
MU, SIGMA2, NONE = np.array([-1.0, 0.5, 2.0]), np.array([0.3, 1.0, 2.0]), np.zeros(0)


def everything(y, regimes, stationary):
    value, path = viterbi.best_path(y, regimes, stationary=stationary)
    along, slopes = jax.value_and_grad(viterbi.path_loglike, 1)(
        y, regimes, path, stationary=stationary
    )
    errors, _ = viterbi.path_errors(y, regimes, path, stationary=stationary)
    return (
        value,
        path,
        along,
        slopes,
        viterbi.series_from_errors(errors, regimes, path, stationary=stationary),
    )


@pytest.mark.parametrize(("stationary", "d"), [(True, [0.4]), (False, [0.9, -0.2, 0.4])])
def test_the_recursions_and_their_gradient_equal_plain_ones(stationary, d):
    regimes = viterbi.Regimes(
        MU, np.array(d), SIGMA2, MOVES, np.array([0.5, -0.2]), np.array([0.3])
    )
    y = 2 * plain.noise(0.3, n_obs=53)
    value, path, along, slopes, rebuilt = run(everything, y, regimes, stationary=stationary)
    expected, best = survivors(y, *regimes, stationary)
    assert (value, along) == pytest.approx((expected, expected), abs=1e-8)
    assert path.tolist() == best.tolist()
    assert len(set(path)) == 3
    np.testing.assert_allclose(rebuilt, y, atol=1e-9)
    for name in ("mu", "d", "sigma2", "ar", "ma"):
        step = 1e-7 * np.arange(1, getattr(regimes, name).size + 1)
        up, down = (
            survivors(y, *regimes._replace(**{name: getattr(regimes, name) + x}), stationary)[0]
            for x in (step, -step)
        )
        assert getattr(slopes, name) @ step == pytest.approx((up - down) / 2, rel=1e-5)


@pytest.mark.parametrize("stationary", [True, False])
def test_without_memory_it_is_the_best_of_all_paths(stationary):
    paths = np.array(list(itertools.product(range(3), repeat=8)))
    chain = np.log(np.linalg.matrix_power(MOVES, 999)[0, paths[:, 0]]) + np.log(
        MOVES[paths[:, :-1], paths[:, 1:]]
    ).sum(1)
    for seed in range(10):
        y = 1.5 * plain.noise(0.4, seed, n_obs=8)
        joint = chain + stats.norm.logpdf(y, MU[paths], np.sqrt(SIGMA2)[paths]).sum(1)
        value, path = run(
            viterbi.best_path,
            y,
            viterbi.Regimes(MU, np.zeros(1), SIGMA2, MOVES, NONE, NONE),
            stationary=stationary,
        )
        assert value == pytest.approx(joint.max())
        assert path.tolist() == paths[joint.argmax()].tolist()


def test_the_simulator_draws_the_chain_and_the_moving_average_form():
    d = np.array([0.7, 0.0, 0.3])
    y, path = blm.simulate_markov_switching(2000, MOVES, mu=MU, d=d, sigma2=SIGMA2, ar=[0.5])
    for k in range(3):
        assert (
            stats.chisquare(
                np.bincount(path[1:][path[:-1] == k]), MOVES[k] * np.sum(path[:-1] == k)
            ).pvalue
            > 1e-3
        )
    psi, u = np.array([plain.difference(np.eye(1, 2000)[0], -own) for own in d]), np.zeros(2000)
    for t, k in enumerate(path):
        u[t] = y[t] - MU[k] - psi[k, t:0:-1] @ u[:t]
    shocks = (u[1:] - 0.5 * u[:-1]) / np.sqrt(SIGMA2)[path[1:]]
    assert stats.kstest(shocks, "norm").pvalue > 1e-3
    assert abs(np.corrcoef(shocks[1:], shocks[:-1])[0, 1]) < 4 / np.sqrt(2000)
