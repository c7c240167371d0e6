"""Least squares on a few regressors, which are rows, and the search for the date of a break."""

import jax.numpy as jnp
from jax import Array

from bayeslm.core.fractional import correlate, difference_weights
from bayeslm.core.running import running_sum, sums_from

# A break's regressor is an impulse at its date, summed this many times.
IMPULSE, STEP, RAMP = 0, 1, 2

_COLLINEAR = 1e-11  # the share of its square below which a regressor adds only rounding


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
                with_y[b] -= (b == c) * gram[a, b] * with_y[a] * inverse
    return reduction


def best_date(reductions: Array, first: Array, last: Array) -> Array:
    """Where the reduction is largest, from ``first`` to ``last``."""
    position = jnp.arange(reductions.size)
    return jnp.argmax(jnp.where((first <= position) & (position <= last), reductions, -jnp.inf))
