"""A scan over two covariance matrices that each step mixes and changes by a low-rank term.

The step sees only two rows of each matrix. The reverse pass is written out, as the automatic one
costs ten evaluations or more, and it keeps the matrices of one block of steps at a time. There,
``by_x`` is the derivative with respect to x.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

_BLOCK_VALUES = 2**19


class Change(NamedTuple):
    """New matrix j is the sum over i of ``mix[i, j] * matrix[i]``, plus the sum over k of
    ``factors[j, k] * outer(vectors[j, k], vectors[j, k])``. Each column of ``mix`` sums to 1.
    """

    mix: Array
    vectors: Array
    factors: Array


def _rows(matrices: Array, slot: Array) -> Array:
    return jnp.stack([lax.dynamic_index_in_dim(matrices, slot, 1, False), matrices[:, -1]])


def _changed(matrices: Array, change: Change, slot: Array) -> Array:
    mix, vectors, factors = lax.optimization_barrier(change)  # or XLA redoes them by element
    kept = jnp.where(jnp.arange(matrices.shape[-1]) == slot, 0.0, 1.0)
    new = matrices[1] + mix[0, :, None, None] * (matrices[0] - matrices[1])
    new *= kept[:, None] * kept
    for k in range(vectors.shape[1]):
        new += (factors[:, k, None] * vectors[:, k])[:, :, None] * vectors[:, k, None, :]
    return new


def _forward(step: Callable, shared: Any, first: tuple, inputs: Any, slots: Array) -> tuple:
    def advance(carry: tuple, now: tuple) -> tuple:
        (state, matrices), (x, slot) = carry, now
        rows = _rows(matrices, slot)
        new, change, output = step(shared, state, rows, x, slot)
        saved = state, rows, matrices[0] - matrices[1]
        return (new, _changed(matrices, change, slot)), (output, saved)

    scanned: tuple = lax.scan(advance, first, (inputs, slots))
    last, (outputs, saved) = scanned
    return (last, outputs), (shared, inputs, slots, saved)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _block(step: Callable, shared: Any, first: tuple, inputs: Any, slots: Array) -> tuple:
    return _forward(step, shared, first, inputs, slots)[0]


def _backward(step: Callable, residuals: tuple, cotangents: tuple) -> tuple:
    shared, inputs, slots, saved = residuals
    (by_state, by_matrices), by_outputs = cotangents
    size = by_matrices.shape[-1]
    is_last = jnp.where(jnp.arange(size) == size - 1, 1.0, 0.0)

    def retreat(carry: tuple, now: tuple) -> tuple:
        (by_shared, by_state, by_matrices), (x, slot, (state, rows, gap), by_output) = carry, now
        (_, (mix, vectors, factors), _), pull = jax.vjp(
            partial(step, slot=slot), shared, state, rows, x
        )
        is_slot = jnp.where(jnp.arange(size) == slot, 1.0, 0.0)
        kept = (1 - is_slot)[:, None] * (1 - is_slot)
        pushed = jnp.stack([vectors[j] @ by_matrices[j] for j in range(2)])
        by_share = by_matrices.reshape(2, -1) @ (gap * kept).ravel()
        by_mix = jnp.stack([by_share, jnp.zeros(2)])
        by_change = Change(by_mix, 2 * factors[..., None] * pushed, (pushed * vectors).sum(-1))
        more, by_state, by_rows, by_x = pull((by_state, by_change, by_output))
        mixed = mix[:, 0, None, None] * by_matrices[0] + mix[:, 1, None, None] * by_matrices[1]
        by_matrices = mixed * kept
        for which, by_row in zip((is_slot, is_last), by_rows / 2, strict=True):
            by_matrices += which[:, None] * by_row[:, None, :] + by_row[:, :, None] * which
        return (jax.tree.map(jnp.add, by_shared, more), by_state, by_matrices), by_x

    last = jax.tree.map(jnp.zeros_like, shared), by_state, (by_matrices + by_matrices.mT) / 2
    scanned: tuple = lax.scan(retreat, last, (inputs, slots, saved, by_outputs), reverse=True)
    (by_shared, *by_first), by_inputs = scanned
    return by_shared, tuple(by_first), by_inputs, None


_block.defvjp(_forward, _backward)


def scan(step: Callable, shared: Any, state: Any, matrices: Array, inputs: Any) -> Any:
    """The outputs of ``step(shared, state, rows, input, slot) -> (state, Change, output)``.

    The slot runs in a ring over all rows but the last. ``rows`` holds its row of both matrices,
    then their last rows. After the step the slot's row and column are cleared.
    """
    length, size = len(jax.tree.leaves(inputs)[0]), matrices.shape[-1]
    n_blocks = min(-(-length * size**2 // _BLOCK_VALUES), int(length**0.5) + 1)
    if n_blocks == 1:
        return _block(step, shared, (state, matrices), inputs, jnp.arange(length) % (size - 1))[1]
    position = jnp.arange(n_blocks * -(-length // n_blocks)).reshape(n_blocks, -1)
    blocks = jax.tree.map(lambda x: x[jnp.minimum(position, length - 1)], inputs)
    again = jax.checkpoint(
        lambda carry, block: _block(step, shared, carry, *block), prevent_cse=False
    )
    outputs = lax.scan(again, (state, matrices), (blocks, position % (size - 1)))[1]
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:length], outputs)
