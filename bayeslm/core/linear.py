"""Small linear systems, without LAPACK.

On a CPU, JAX's batched LAPACK calls wait for the thread pool that they run on, so as many
concurrent ones as there are cores deadlock. Code that runs under ``vmap`` uses these instead.
"""

import jax.numpy as jnp
from jax import Array, lax


def solve_with_log_det(matrix: Array, right: Array) -> tuple[Array, Array]:
    """Gauss-Jordan elimination with partial pivoting, and the log of the absolute determinant."""
    size, row = len(matrix), jnp.arange(len(matrix))

    def eliminate(table: Array, k: Array) -> tuple[Array, Array]:
        best = jnp.argmax(jnp.where(row >= k, jnp.abs(table[:, k]), -1))
        pivot, unit = table[best, k], table[best] / table[best, k]
        table = jnp.where((row == best)[:, None], table[k], table)
        return jnp.where((row == k)[:, None], unit, table - jnp.outer(table[:, k], unit)), pivot

    table, pivots = lax.scan(eliminate, jnp.column_stack([matrix, right]), row)
    return table[:, size:].reshape(right.shape), jnp.log(jnp.abs(pivots)).sum()


def solve(matrix: Array, right: Array) -> Array:
    """``inv(matrix) @ right``."""
    return solve_with_log_det(matrix, right)[0]


def cholesky(matrix: Array) -> Array:
    """The lower factor of a matrix that may be singular, where it has a column of zeros."""
    row, floor = jnp.arange(len(matrix)), 1e-14 * jnp.diag(matrix)

    def peel(rest: Array, k: Array) -> tuple[Array, Array]:
        positive = (row >= k) & (rest[k, k] > jnp.abs(floor[k]))
        column = jnp.where(positive, rest[k] / jnp.sqrt(rest[k, k]), 0.0)
        return rest - jnp.outer(column, column), column

    return lax.scan(peel, matrix, row)[1].T
