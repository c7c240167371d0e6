"""Small operations on JAX trees, for use inside compiled loops."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayeslm.core.indexing import put, row

Tree = TypeVar("Tree")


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
