"""Small linear systems, without LAPACK.

On a CPU, JAX's batched LAPACK calls wait for the thread pool that they run on, so as many
concurrent ones as there are cores deadlock. Code that runs under ``vmap`` uses these instead.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from bayeslm.core import indexing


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


def normal_log_density(x: Array, covariance: Array) -> Array:
    """That of mean zero. Its first derivatives are exact, and do not retrace the elimination."""
    fixed = lax.stop_gradient(covariance)
    inverse, log_det = solve_with_log_det(fixed, jnp.eye(x.size))
    solved = lax.stop_gradient(inverse @ x)
    log_det += (inverse * (covariance - fixed)).sum()
    return -(x.size * jnp.log(2 * jnp.pi) + log_det + solved @ (2 * x - covariance @ solved)) / 2


def cholesky(matrix: Array) -> Array:
    """The lower factor of a matrix that may be singular, where it has a column of zeros."""
    row, floor = jnp.arange(len(matrix)), 1e-14 * jnp.diag(matrix)

    def peel(rest: Array, k: Array) -> tuple[Array, Array]:
        positive = (row >= k) & (rest[k, k] > jnp.abs(floor[k]))
        column = jnp.where(positive, rest[k] / jnp.sqrt(rest[k, k]), 0.0)
        return rest - jnp.outer(column, column), column

    return lax.scan(peel, matrix, row)[1].T


class Gaussian(NamedTuple):
    """A normal distribution, by the lower Cholesky factor of its precision."""

    root: Array
    inverse_root: Array
    whitened: Array  # root.T @ mean

    @property
    def log_det_root(self) -> Array:
        """Half the log determinant of the precision."""
        return jnp.log(jnp.diagonal(self.root, axis1=-2, axis2=-1)).sum(axis=-1)

    def at(self, normal: Array | float) -> Array:
        """The point for these standard normal draws; 0 gives the mean."""
        return (self.whitened + normal) @ self.inverse_root

    def standardise(self, point: Array) -> Array:
        """The inverse of `at`."""
        return point @ self.root - self.whitened


def gaussian(precision: Array, pull: Array, coupled: Any = None) -> Gaussian:
    """The normal whose log density is ``pull @ x - x @ precision @ x / 2``, up to a constant.

    If only the first ``coupled`` elements depend on each other, the rest cost nothing.
    """
    size, below = len(precision), jnp.arange(len(precision))

    def eliminate(k: Array, table: Array) -> Array:
        line = indexing.row(table, k)
        factors = jnp.where(below > k, line[:size] / indexing.row(line, k), 0.0)
        return table - jnp.outer(factors, line)

    table = jnp.column_stack([precision, jnp.eye(size), pull])
    table = lax.fori_loop(0, (size if coupled is None else coupled) - 1, eliminate, table)
    rows = table * lax.rsqrt(jnp.diagonal(table))[:, None]
    return Gaussian(jnp.triu(rows[:, :size]).T, rows[:, size:-1], rows[:, -1])
