import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from bayeslm.core import random

pytestmark = pytest.mark.usefixtures("x64")


def test_the_words_are_the_published_ones_of_splitmix64():
    expected = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert random.split(np.uint64(1234567), 3).tolist() == expected


def test_uniforms_are_independent_across_seeds_sweeps_kernels_and_places():
    def of_sweep(seed, number):
        keys = random.split(random.fold_in(random.make_key(jnp.array([0, seed])), number), 8)
        return jax.vmap(lambda key: random.uniforms(key, 8))(keys)

    grid = jax.jit(jax.vmap(jax.vmap(of_sweep, (None, 0)), (0, None)))
    draws = np.asarray(grid(np.arange(32), np.arange(200)))
    assert 0 < draws.min() < draws.max() < 1
    assert np.unique(draws).size == draws.size
    for axis in range(4):
        rows = np.moveaxis(draws, axis, 0)
        cells = np.histogram2d(rows[::2].ravel(), rows[1::2].ravel(), 32, [(0, 1)] * 2)[0]
        assert stats.chisquare(cells.ravel()).pvalue > 1e-3


@pytest.mark.parametrize("shape", [0.2, 1.1, 6.0, 1300.0])
def test_gamma_has_the_gamma_distribution(shape):
    key = random.make_key(np.array([0, 1], np.uint32))
    draws = jax.jit(random.gamma)(key, jnp.full(50_000, shape))
    assert stats.kstest(np.asarray(draws), stats.gamma(shape).cdf).pvalue > 1e-3


def test_a_gamma_of_no_shape_is_nan_and_does_not_hang():
    draws = random.gamma(np.uint64(0), jnp.array([2.0, np.nan]))
    assert np.isnan(draws).tolist() == [False, True]


def test_an_index_of_weight_zero_is_never_drawn():
    weights = jnp.array([0.0, 1.0, 0.0, 3.0, 0.0])
    uniforms = [2.0**-53, 0.24, 0.26, 1 - 2.0**-53]
    assert [int(random.to_index(u, weights)) for u in uniforms] == [1, 1, 3, 3]


def test_an_overflowed_proposal_is_refused():
    accept, probability = random.metropolis(1e-9, jnp.array([np.nan, -np.inf, np.log(0.5), 3.0]))
    assert accept.tolist() == [False, False, True, True]
    np.testing.assert_allclose(probability, [0, 0, 0.5, 1])


def test_the_move_to_the_opposite_half_is_reversible():
    weights, grid = jnp.array([1.0, 0.0, 3.0, 2.0, 0.5, 3.5]), (np.arange(400) + 0.5) / 400
    move = jax.jit(jnp.vectorize(random.to_opposite_index, excluded=(2, 3)))
    reached = [np.ravel(move(grid[:, None], grid, weights, k)) for k in range(6)]
    chances = np.array([np.bincount(x, minlength=6) / x.size for x in reached])
    flow = np.asarray(weights)[:, None] * chances / 10
    np.testing.assert_allclose(flow, flow.T, atol=0.35 / 400)  # one step of the grid
    assert not chances[:, 1].any()
    assert np.trace(flow) < np.sum((weights / 10) ** 2) / 2  # what an independent draw stays
