"""Langevin steps and jumps on a posterior that a single normal describes badly."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from bayeslm.core.random import split
from bayeslm.mcmc.proposals import expansion, fisher_scoring, manifold_mala, population_monte_carlo

FREE = np.array([True, True, False])


def standard_units(point):
    """Standard normal for a point of the banana: y follows x squared closely."""
    return jnp.stack([point[0], (point[1] - point[0] ** 2) / 0.2])


def banana(point):
    z, jacobian = standard_units(point), jax.jacfwd(standard_units)(point)
    return expansion((-z @ z / 2, -z @ jacobian, jacobian.T @ jacobian), free=FREE)


@pytest.mark.usefixtures("x64")
def test_jumps_along_a_curved_ridge_keep_its_distribution_and_cross_it():
    x, noise = np.random.default_rng(0).normal(size=(2, 20_000))
    start = np.column_stack([x, x**2 + 0.2 * noise, np.full(x.size, 7.0)])

    @jax.jit
    def walk(normals):
        def one(key, point):
            return manifold_mala(key, point, FREE, lambda at: (banana(at), ()), 12, normals)[0]

        return jax.vmap(one)(split(np.uint64(0), len(start)), start)

    mode = jax.jit(jax.vmap(lambda point: fisher_scoring(point, banana, 30)))(start[:1])
    ridge = jax.jit(lambda mode: population_monte_carlo(mode, FREE, banana))(mode)
    alone = jax.tree.map(lambda part: part.repeat(len(ridge.root), axis=0), mode)
    end, end_alone = np.asarray(walk(ridge)), np.asarray(walk(alone))

    assert (end[:, 2] == 7).all()
    for z in np.asarray(standard_units(end.T)):
        assert stats.kstest(z, "norm").pvalue > 1e-3
    # The start is forgotten at least twice as fast as with the mode alone.
    assert np.corrcoef(x, end[:, 0])[0, 1] < np.corrcoef(x, end_alone[:, 0])[0, 1] ** 2
