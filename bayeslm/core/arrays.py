"""Small operations on arrays and JAX trees, written to be cheap inside compiled loops.

``x[k]`` and ``x.at[k].set`` allow for negative and stray indices, with up to five more operations.
In a loop of small steps those cost more than the work. So `row`, `put` and `window` take an index
that is known to be in range.

Running sums and their kin are plain loops on a CPU, where that is 3 to 10 times faster than XLA's
parallel scan, and parallel scans elsewhere.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

Tree = TypeVar("Tree")

_UNROLL = 4  # steps of a running sum in one turn of its loop: a third faster than 1


def row(x: Any, k: Any) -> Array:
    """``x[k]``."""
    return lax.dynamic_index_in_dim(x, k, keepdims=False, allow_negative_indices=False)


def put(x: Any, k: Any, value: Any) -> Array:
    """``x``, with ``value`` for row k."""
    return lax.dynamic_update_index_in_dim(x, value, k, 0, allow_negative_indices=False)


def window(x: Any, start: Any, length: int) -> Array:
    """``x[start : start + length]``."""
    return lax.dynamic_slice_in_dim(x, start, length, allow_negative_indices=False)


def unpadded(x: Array, length: Any) -> Array:
    """With zeros from element ``length`` on, in the last axis. None keeps them all."""
    return x if length is None else jnp.where(jnp.arange(x.shape[-1]) < length, x, 0)


def select(accept: Array, proposed: Tree, current: Tree) -> Tree:
    """One of two trees of the same shape."""
    return jax.tree.map(
        lambda new, old: old if new is old else jnp.where(accept, new, old), proposed, current
    )


def zeros_for(function: Callable[..., Tree], *arguments: Any, rows: int | None = None) -> Tree:
    """Zeros in the shape of what a function returns, or of so many rows of that."""
    stack = () if rows is None else (rows,)
    shapes = jax.eval_shape(function, *arguments)
    return jax.tree.map(lambda one: jnp.zeros(stack + one.shape, one.dtype), shapes)


def put_row(stacked: Tree, k: Any, tree: Tree) -> Tree:
    """``stacked``, with ``tree`` for row k of every array."""
    return jax.tree.map(lambda rows, new: put(rows, k, new), stacked, tree)


def map_rows(function: Callable[[Array], Tree], rows: Array, count: Any) -> Tree:
    """Stack ``function`` of each of the first ``count`` rows. The other rows get zeros."""
    if len(rows) == 1:
        return jax.tree.map(lambda x: x[None], function(rows[0]))
    rows, function = jnp.asarray(rows), jax.jit(function)  # traced once, for shapes and the loop

    def fill(k: Array, stacked: Tree) -> Tree:
        return put_row(stacked, k, function(row(rows, k)))

    return lax.fori_loop(0, count, fill, zeros_for(function, rows[0], rows=len(rows)))


def running_sum(x: Array) -> Array:
    """Element t is the sum of ``x[..., :t + 1]``."""
    return _accumulate(x, lax.add, 0.0, lax.cumsum)


def running_product(x: Array) -> Array:
    """Element t is the product of ``x[..., :t + 1]``."""
    return _accumulate(x, lax.mul, 1.0, lax.cumprod)


def running_logsumexp(x: Array) -> Array:
    """Element t is the log-sum-exp of ``x[..., :t + 1]``."""
    return _accumulate(x, jnp.logaddexp, -jnp.inf, lax.cumlogsumexp)


def sums_before(x: Array) -> Array:
    """Element t, from 0 to the length of ``x``, is the sum of ``x[..., :t]``."""
    return running_sum(jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(1, 0)]))


def sums_from(x: Array) -> Array:
    """Element t is the sum of ``x[..., t:]``."""
    return running_sum(x[..., ::-1])[..., ::-1]


def running_decay(rate: Array, x: Array) -> Array:
    """Element t is ``x[..., t]`` plus ``rate`` times element t - 1."""

    def parallel(x: Array, axis: int) -> Array:
        rows = jnp.moveaxis(x, axis, 0)
        return jnp.moveaxis(by_doubling(_compose, (jnp.full_like(rows, rate), rows))[1], 0, axis)

    return _accumulate(x, lambda total, value: rate * total + value, 0.0, parallel)


def running_recurrence(rates: Array, x: Array, reverse: bool = False) -> Array:
    """`running_decay` of a vector with a rate for each element, from its end if ``reverse``."""

    def step(total: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        total = row[0] * total + row[1]
        return total, total

    order = slice(None, None, -1 if reverse else 1)
    return lax.platform_dependent(
        cpu=lambda: lax.scan(step, jnp.zeros(()), (rates, x), reverse=reverse)[1],
        default=lambda: by_doubling(_compose, (rates[order], x[order]))[1][order],
    )


def by_doubling(combine: Callable[[Tree, Tree], Tree], rows: Tree) -> Tree:
    """Row t is rows 0 to t, joined by the associative ``combine(early, late)``.

    A GPU pays for each turn of a loop, however little it does, so there a recursion over T dates
    takes log2(T) turns (Hillis and Steele, 1986). `lax.associative_scan` would compile each turn.
    """
    length = len(jax.tree.leaves(rows)[0])

    def double(rows: Tree, lag: Array) -> tuple[Tree, None]:
        joined = combine(jax.tree.map(lambda x: x[jnp.arange(length) - lag], rows), rows)
        reached = jnp.arange(length) >= lag
        return jax.tree.map(lambda new, old: jnp.where(reached, new.T, old.T).T, joined, rows), None

    return lax.scan(double, rows, 2 ** jnp.arange((length - 1).bit_length()))[0]


def _accumulate(
    x: Array, combine: Callable[[Array, Array], Array], identity: float, parallel: Callable
) -> Array:
    """Fold ``combine`` along the last axis. ``parallel(x, axis)`` does the same off the CPU."""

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


def _compose(early: tuple[Array, Array], late: tuple[Array, Array]) -> tuple[Array, Array]:
    """Two maps ``total -> rate * total + value``, one after the other, as one such map."""
    return early[0] * late[0], late[0] * early[1] + late[1]


def regime_of(times: Array, breaks: Array) -> Array:
    """The regime of each time. A break is the first time of its new regime."""
    regime = jnp.zeros(times.shape, jnp.int32)
    for k in range(breaks.shape[0]):
        regime += times >= breaks[k]
    return regime


def bounds(breaks: Array, n_obs: Array) -> tuple[Array, Array]:
    """Where each regime starts, and where the next one does. Breaks run along the last axis."""
    zero = jnp.zeros((*breaks.shape[:-1], 1), breaks.dtype)
    return jnp.concatenate([zero, breaks], -1), jnp.concatenate([breaks, zero + n_obs], -1)


def by_regime(values: Array, regime: Array) -> Array:
    """Spread a parameter over time. It has one value a regime, or one for all."""
    # Selects vectorise. A gather does not, and XLA recomputes its operand for every element.
    spread = jnp.broadcast_to(values[0], regime.shape)
    for k in range(1, values.shape[0]):
        spread = jnp.where(regime == k, values[k], spread)
    return spread


def from_own_row(rows: Array, regime: Array, times: Array | None = None) -> Array:
    """Read each time from the row of its regime. There is one row a regime, or one for all."""
    if times is None:
        if rows.shape[0] == 1:
            return rows[0]
        times = jnp.arange(rows.shape[1])
    own = regime if rows.shape[0] > 1 else 0
    return rows.at[own, times].get(mode="clip", wrap_negative_indices=False)
