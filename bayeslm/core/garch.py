"""GARCH(1, 1), scaled to an unconditional variance of 1. Time is the last axis.

The factor h starts at 1, and h[t] = 1 - alpha - beta + alpha * squares[t - 1] + beta * h[t - 1],
where ``squares`` are the squared errors over their unconditional variance.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from bayeslm.core.arma import lagged
from bayeslm.core.running import running_decay


def next_factor(factor: Any, square: Any, alpha: Any, beta: Any) -> Any:
    """One step of the recursion, for NumPy or JAX arrays."""
    return 1 - alpha - beta + alpha * square + beta * factor


def variance_factors(squares: Array, alpha: Array, beta: Array, first: Any = 1.0) -> Array:
    """The conditional variance of each error, over its unconditional one."""
    news = next_factor(0.0, lagged(squares, 1), alpha, beta)
    return running_decay(beta, jnp.where(jnp.arange(squares.shape[-1]) == 0, first, news))


def simulated_factors(innovations: Array, following: Callable[[Array, Array], Array]) -> Array:
    """The factors of ``innovations * sqrt(factors)``, by the step ``following(factor, square)``."""

    def step(factor: Array, draw: Array) -> tuple[Array, Array]:
        return following(factor, factor * draw**2), factor

    return lax.scan(step, jnp.ones(()), innovations)[1]
