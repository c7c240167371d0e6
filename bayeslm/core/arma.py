"""ARMA filters, ``(1 - ar[0] L - ...) x = (1 + ma[0] L + ...) e``, along the last axis.

In `colour` and `whiten` a coefficient may be a row, with a value for each date.
"""

import jax.numpy as jnp
from jax import Array, lax

from bayeslm.core.host import from_partials


def lagged(x: Array, lag: int) -> Array:
    """``L**lag x``, with zeros before the sample."""
    return jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(lag, 0)])[..., : x.shape[-1]]


def moving_average(ma: Array, x: Array) -> Array:
    """``(1 + ma[0] L + ...) x``."""
    return sum((ma[i] * lagged(x, i + 1) for i in range(len(ma))), x)


def autoregress(ar: Array, x: Array, before: Array | None = None) -> Array:
    """``x / (1 - ar[0] L - ...)``. ``before`` holds the earlier outputs, latest first."""
    if ar.size == 0:
        return x

    def step(past: tuple[Array, ...], row: tuple) -> tuple[tuple[Array, ...], Array]:
        value, terms = row[0], row[1] if ar.ndim == 2 else ar
        value = sum((terms[i] * earlier for i, earlier in enumerate(past)), value)
        return (value, *past[:-1]), value

    past = jnp.zeros((len(ar), *x.shape[:-1]), x.dtype) if before is None else before
    rows = jnp.moveaxis(x, -1, 0), ar.T if ar.ndim == 2 else None
    return jnp.moveaxis(lax.scan(step, tuple(past), rows)[1], 0, -1)


def colour(ar: Array, ma: Array, shocks: Array) -> Array:
    """The ARMA series that these shocks drive from zero."""
    return autoregress(ar, moving_average(ma, shocks))


def whiten(ar: Array, ma: Array, x: Array) -> Array:
    """The shocks of an ARMA series that starts from zero."""
    return colour(-ma, -ar, x)


def from_unbounded(values: Array, n_ar: int) -> tuple[Array, Array]:
    """Stationary AR and invertible MA coefficients, from any real numbers."""
    partials = jnp.tanh(values)
    return from_partials(partials[:n_ar]), -from_partials(partials[n_ar:])


def levinson(autocovariances: Array) -> tuple[Array, Array]:
    """Durbin and Levinson's recursion: for each order from 0, the AR terms and their variance."""
    size = autocovariances.size - 1
    lag = jnp.arange(size)

    def step(state: tuple[Array, Array], k: Array) -> tuple:
        ar, variance = state
        mirrored = jnp.where(lag < k, ar[k - 1 - lag], 0.0)
        partial = (autocovariances[k + 1] - mirrored @ autocovariances[1:]) / variance
        return (
            jnp.where(lag == k, partial, ar - partial * mirrored),
            variance * (1 - partial**2),
        ), state

    return lax.scan(step, (jnp.zeros(size), autocovariances[0]), jnp.arange(size + 1))[1]
