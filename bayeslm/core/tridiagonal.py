"""Symmetric tridiagonal matrices, such as the precision of an AR(1) process."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from bayeslm.core.arma import lagged
from bayeslm.core.running import running_recurrence


class Tridiagonal(NamedTuple):
    """A positive definite matrix as ``L @ diag(pivots) @ L.T``, with a unit lower bidiagonal L."""

    pivots: Array
    below: Array  # element t is L[t, t - 1]

    def forward(self, x: Array) -> Array:
        """``inv(L) @ x``."""
        return running_recurrence(-self.below, x)

    def backward(self, x: Array) -> Array:
        """``inv(L.T) @ x``."""
        return running_recurrence(-_leading(self.below), x, reverse=True)

    def solve(self, x: Array) -> Array:
        """The inverse of the matrix, times ``x``."""
        return self.backward(self.forward(x) / self.pivots)

    def colour(self, normal: Array) -> Array:
        """From standard normal draws, a draw that has this matrix as its precision."""
        return self.backward(normal * lax.rsqrt(self.pivots))

    def whiten(self, x: Array) -> Array:
        """The inverse of `colour`."""
        return (x + _leading(self.below * x)) * jnp.sqrt(self.pivots)


def factorise(diagonal: Array, off: Array) -> Tridiagonal:
    """Element t of ``off`` joins t - 1 and t. Its first must be zero."""

    def step(previous: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        pivot = row[0] - row[1] / previous
        return pivot, pivot

    pivots = lax.scan(step, jnp.ones(()), (diagonal, off**2))[1]
    return Tridiagonal(pivots, off * lagged(1 / pivots, 1))


def _leading(x: Array) -> Array:
    return jnp.append(x[1:], 0.0)
