"""Running sums, products and log-sum-exps along the last axis."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

_UNROLL = 4  # a third faster than 1; more gains nothing


def _accumulate(
    x: Array, combine: Callable[[Array, Array], Array], identity: float, parallel: Callable
) -> Array:
    # On a CPU a plain loop runs 3 to 10 times faster than XLA's parallel scan.
    def one_row(row: Array) -> Array:
        def step(total: Array, value: Array) -> tuple[Array, Array]:
            total = combine(total, value)
            return total, total

        return lax.scan(step, jnp.asarray(identity, x.dtype), row, unroll=_UNROLL)[1]

    def sequential(x: Array) -> Array:
        if x.size == x.shape[-1]:
            return one_row(x.ravel()).reshape(x.shape)
        return lax.map(one_row, x.reshape(-1, x.shape[-1])).reshape(x.shape)

    return lax.platform_dependent(x, cpu=sequential, default=lambda x: parallel(x, x.ndim - 1))


def running_sum(x: Array) -> Array:
    """Element t is the sum of ``x[..., :t + 1]``."""
    return _accumulate(x, lax.add, 0.0, lax.cumsum)


def running_product(x: Array) -> Array:
    """Element t is the product of ``x[..., :t + 1]``."""
    return _accumulate(x, lax.mul, 1.0, lax.cumprod)


def running_logsumexp(x: Array) -> Array:
    """Element t is the log-sum-exp of ``x[..., :t + 1]``."""
    return _accumulate(x, jnp.logaddexp, -jnp.inf, lax.cumlogsumexp)


def running_decay(rate: Array, x: Array) -> Array:
    """Element t is ``x[..., t]`` plus ``rate`` times element t - 1."""

    def parallel(x: Array, axis: int) -> Array:
        return lax.associative_scan(_compose, (jnp.full_like(x, rate), x), axis=axis)[1]

    return _accumulate(x, lambda total, value: rate * total + value, 0.0, parallel)


def sums_before(x: Array) -> Array:
    """Element t, from 0 to the length of ``x``, is the sum of ``x[..., :t]``."""
    return running_sum(jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(1, 0)]))


def sums_from(x: Array) -> Array:
    """Element t is the sum of ``x[..., t:]``."""
    return running_sum(x[..., ::-1])[..., ::-1]


def running_recurrence(rates: Array, x: Array, reverse: bool = False) -> Array:
    """`running_decay` of a vector with a rate for each element, from its end if ``reverse``."""

    def step(total: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        total = row[0] * total + row[1]
        return total, total

    return lax.platform_dependent(
        (rates, x),
        cpu=lambda rows: lax.scan(step, jnp.zeros(()), rows, reverse=reverse)[1],
        default=lambda rows: lax.associative_scan(_compose, rows, reverse=reverse)[1],
    )


def _compose(early: tuple[Array, Array], late: tuple[Array, Array]) -> tuple[Array, Array]:
    return early[0] * late[0], late[0] * early[1] + late[1]
