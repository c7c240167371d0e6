"""Linear systems without LAPACK: small dense ones, tridiagonal ones, and least squares.

On a CPU, JAX's batched LAPACK calls wait for the thread pool that they run on, so as many
concurrent ones as there are cores deadlock. Code that runs under ``vmap`` uses these instead.

In least squares the regressors are rows. `rss_reductions` tries a break at every date at once.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from bayeslm.core import arrays
from bayeslm.core.arrays import running_recurrence, running_sum, sums_from
from bayeslm.core.filters import correlate, difference_weights, lagged

# The shapes of a break's regressor: an impulse at its date, summed this many times.
IMPULSE, STEP, RAMP = 0, 1, 2

_COLLINEAR = 1e-11  # the share of its square below which a regressor adds only rounding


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
    """The log density of a normal with mean zero.

    The elimination is hidden from differentiation, and terms that add nothing to the value give the
    exact first derivatives.
    """
    fixed = lax.stop_gradient(covariance)
    inverse, log_det = solve_with_log_det(fixed, jnp.eye(x.size))
    solved = lax.stop_gradient(inverse @ x)
    log_det += (inverse * (covariance - fixed)).sum()
    return -(x.size * jnp.log(2 * jnp.pi) + log_det + solved @ (2 * x - covariance @ solved)) / 2


def cholesky(matrix: Array) -> Array:
    """The lower Cholesky factor. A singular matrix gets columns of zeros."""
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
        pivot_row = arrays.row(table, k)
        factors = jnp.where(below > k, pivot_row[:size] / arrays.row(pivot_row, k), 0.0)
        return table - jnp.outer(factors, pivot_row)

    table = jnp.column_stack([precision, jnp.eye(size), pull])
    table = lax.fori_loop(0, (size if coupled is None else coupled) - 1, eliminate, table)
    rows = table * lax.rsqrt(jnp.diagonal(table))[:, None]
    return Gaussian(jnp.triu(rows[:, :size]).T, rows[:, size:-1], rows[:, -1])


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
    """A symmetric tridiagonal matrix. ``off[t]`` joins t - 1 and t, so ``off[0]`` must be 0."""

    def step(previous: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        pivot = row[0] - row[1] / previous
        return pivot, pivot

    def join(early: tuple, late: tuple) -> tuple:
        """A stretch (a, b, c) of dates turns the pivot p before it into c - b / (p + a)."""
        shared = early[2] + late[0]
        first, last = early[1] / shared, late[1] / shared
        return early[0] - first, first * last, late[2] - last

    pivots = lax.platform_dependent(
        cpu=lambda: lax.scan(step, jnp.ones(()), (diagonal, off**2))[1],
        default=lambda: arrays.by_doubling(join, (0 * diagonal, off**2, diagonal))[2],
    )
    return Tridiagonal(pivots, off * lagged(1 / pivots, 1))


def _leading(x: Array) -> Array:
    return jnp.append(x[1:], 0.0)


def line(length: int) -> Array:
    """The regressors 1 and t, with t from 1."""
    return jnp.stack([jnp.ones(length), jnp.arange(1.0, length + 1)])


def ramp(position: Array, length: int) -> Array:
    """The regressor of a change of slope: 1, 2, ... from the position on."""
    return jnp.maximum(jnp.arange(1.0, length + 1) - position, 0)


def differenced_line(d: Array, length: int) -> Array:
    """``(1 - L)**d`` of the regressors 1 and t."""
    return difference_weights(jnp.stack([d - 1, d - 2]), length)


def orthonormal(regressors: Array) -> list[Array]:
    """A basis by Gram and Schmidt. A regressor that adds nothing gives zeros."""
    basis: list[Array] = []
    for regressor in regressors:
        rest = _without(basis, regressor)
        square = rest @ rest
        adds = square > _COLLINEAR**2 * (regressor @ regressor)
        basis.append(jnp.where(adds, rest / jnp.sqrt(jnp.where(adds, square, 1.0)), 0.0))
    return basis


def _without(basis: list[Array], y: Array) -> Array:
    """``y`` less its projection on an orthonormal basis."""
    for direction in basis:
        y = y - (direction @ y) * direction
    return y


def residuals(regressors: Array, y: Array) -> Array:
    """What least squares leaves of ``y``."""
    return _without(orthonormal(regressors), y)


def last_coefficient(regressors: Array, y: Array) -> tuple[Array, Array, Array]:
    """The last coefficient, its variance if the errors' is 1, and the residuals."""
    basis = orthonormal(regressors)
    length = basis[-1] @ regressors[-1]
    rest = _without(basis[:-1], y)
    return basis[-1] @ rest / length, length**-2, _without(basis[-1:], rest)


def rss_reductions(
    regressors: Array, y: Array, shapes: tuple[int, ...], d: Array | None = None
) -> Array:
    """Element k is the fall in the residual sum of squares from a break that starts at k.

    The break adds one regressor of each shape, differenced d times. Their products with any
    series, for all dates at once, are running sums of it from the end.
    """
    basis = orthonormal(regressors)
    series = jnp.stack([*basis, _without(basis, y)])
    forms = [difference_weights(0.0 if d is None else d, y.size)]
    sums = [series if d is None else correlate(forms[0], series)]
    for _ in range(max(shapes)):
        forms.append(running_sum(forms[-1]))
        sums.append(sums_from(sums[-1]))

    def product(a: int, b: int) -> Array:
        return running_sum(forms[a] * forms[b])[::-1]

    # Gaussian elimination on each date's normal equations, with the basis partialled out.
    own = {a: product(a, a) for a in shapes}
    gram = {
        (a, b): (own[a] if a == b else product(a, b)) - (sums[a][:-1] * sums[b][:-1]).sum(0)
        for a in shapes
        for b in shapes
        if a <= b
    }
    with_y, reduction = {a: sums[a][-1] for a in shapes}, jnp.zeros(y.size)
    for a in sorted(shapes):
        inverse = jnp.where(gram[a, a] > _COLLINEAR * own[a], 1 / gram[a, a], 0.0)
        reduction += with_y[a] ** 2 * inverse
        for b, c in gram:
            if b > a:
                gram[b, c] -= gram[a, b] * gram[a, c] * inverse
                if b == c:
                    with_y[b] -= gram[a, b] * with_y[a] * inverse
    return reduction


def best_date(reductions: Array, first: Array, last: Array) -> Array:
    """Where the reduction is largest, from ``first`` to ``last``."""
    position = jnp.arange(reductions.size)
    return jnp.argmax(jnp.where((first <= position) & (position <= last), reductions, -jnp.inf))
