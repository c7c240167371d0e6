import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import bayeslm as blm
from bayeslm.core.random import split
from bayeslm.mcmc import proposals
from bayeslm.mcmc.proposals import (
    FittedNormal,
    expansion,
    fisher_scoring,
    fit_normal,
    manifold_mala,
    population_monte_carlo,
    propose,
)

FREE = np.array([True, True, False])


@pytest.mark.parametrize(("centre", "spread"), [(0.0, 1.0), (0.8, 0.3), (-1.0, 2.5)])
@pytest.mark.usefixtures("x64")
def test_proposals_keep_a_distribution_however_badly_the_normal_fits_it(centre, spread):
    rng, target = np.random.default_rng(0), stats.logistic(scale=0.6)
    start, normal = target.rvs(100_000, rng), FittedNormal(centre, spread, 0.95)

    def after_steps(correction):
        d = start
        for draws in rng.uniform(size=(5, 4, d.size)):
            new, log_ratio = jax.device_get(jax.jit(propose)(draws[1:], d, 2.0, normal))
            gain = target.logpdf(new) - target.logpdf(d) + correction * log_ratio
            d = np.where(np.log(draws[0]) < gain, new, d)
        assert np.mean(d != start) > 0.5
        return stats.kstest(d, target.cdf).pvalue

    assert after_steps(correction=1) > 1e-3
    assert after_steps(correction=0) < 1e-6


def test_a_normal_is_not_used_for_a_walk_that_is_slow_or_stuck():
    noise = np.random.default_rng(0).normal(size=500)
    normal = fit_normal(np.column_stack([noise, noise.cumsum(), noise[:5].repeat(100), 0 * noise]))
    assert (normal.share > 0).tolist() == [True, False, False, False]
    assert (normal.spread > 0).all()


def test_d_mixes_faster_than_by_the_walk_alone(monkeypatch):
    # Long and without breaks, so that nothing but its own step holds d back.
    model = blm.ChangePointARFIMA(blm.simulate_changepoint(500, d=0.2), 0)
    fitted = model.sample(progress=False).summary().loc["d", "ess"]
    monkeypatch.setattr(proposals, "_FITTED_SHARE", 0.0)
    assert fitted > 1.5 * model.sample(progress=False).summary().loc["d", "ess"]


def standard_units(point):
    """Standard normal for a point of the banana: y follows x squared closely."""
    return jnp.stack([point[0], (point[1] - point[0] ** 2) / 0.2])


def banana(point):
    z, jacobian = standard_units(point), jax.jacfwd(standard_units)(point)
    return expansion((-z @ z / 2, -z @ jacobian, jacobian.T @ jacobian), free=FREE)


@pytest.mark.slow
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
