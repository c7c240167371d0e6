import jax.numpy as jnp
import numpy as np
import pytest

from bayeslm.core.optimiser import minimise
from bayeslm.runtime.batches import run


def valley(start, low, high, limit):
    def objective(x):
        undefined = 0 * jnp.sqrt(1.5 - x[1])
        return (1 - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2 + undefined

    return minimise(objective, start, low, high, limit)


@pytest.mark.parametrize(
    ("low", "high", "expected"),
    [([-2, -2], [2, 2], [1, 1]), ([-2, -2], [0.5, 2], [0.5, 0.25]), ([-1, -2], [-1, 2], [-1, 1])],
)
def test_it_follows_a_curved_valley_within_bounds(low, high, expected):
    found = run(valley, *np.array([[-1.2, 1.0], low, high]), 500)
    assert found.converged
    np.testing.assert_allclose(found.point, expected, atol=1e-5)


@pytest.mark.parametrize(("start", "limit"), [([-1.2, 1.0], 5), ([0.0, 1.9], 500)])
def test_it_says_when_it_has_not_converged(start, limit):
    assert not run(valley, *np.array([start, [-2, -2], [2, 2]]), limit).converged
