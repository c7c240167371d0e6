"""The periodogram and the long-run variance."""

import jax.numpy as jnp
from jax import Array

from bayeslm.core.filters import correlate


def frequencies(length: int, count: int) -> Array:
    """The first Fourier frequencies above zero."""
    return 2 * jnp.pi * jnp.arange(1, count + 1) / length


def fourier_transform(x: Array, count: int) -> Array:
    """The discrete Fourier transform at the first frequencies above zero."""
    return jnp.fft.rfft(x)[..., 1 : count + 1]


def periodogram(x: Array, count: int) -> Array:
    """The periodogram at the first Fourier frequencies above zero."""
    transform = fourier_transform(x, count)
    return (transform.real**2 + transform.imag**2) / (2 * jnp.pi * x.shape[-1])


def sample_autocovariances(x: Array) -> Array:
    """The autocovariances about zero at every lag, with the length as divisor."""
    return correlate(x, x) / x.shape[-1]


def andrews_bandwidth(x: Array, kernel: str = "bartlett") -> Array:
    """Andrews' (1991) bandwidth, from an AR(1) with an intercept. It is at most the length."""
    past, present = x[:-1] - x[:-1].mean(), x[1:]
    rho = past @ present / (past @ past)
    if kernel == "bartlett":
        bandwidth = 1.1447 * (4 * rho**2 / (1 - rho**2) ** 2 * x.size) ** (1 / 3)
    else:
        bandwidth = 1.3221 * (4 * rho**2 / (1 - rho) ** 4 * x.size) ** (1 / 5)
    return jnp.clip(bandwidth, 1e-6, x.size)


def long_run_variance(x: Array, kernel: str = "bartlett", bandwidth: Array | None = None) -> Array:
    """The long-run variance of a series of mean zero.

    The kernel is ``"bartlett"``, ``"quadratic"`` (spectral) or, with a ``bandwidth``, ``"parzen"``.
    """
    bandwidth = andrews_bandwidth(x, kernel) if bandwidth is None else bandwidth
    reach = jnp.arange(1, x.size) / bandwidth
    if kernel == "bartlett":
        weights = jnp.maximum(1 - reach, 0)
    elif kernel == "parzen":
        weights = 2 * jnp.maximum(1 - reach, 0) ** 3 - jnp.maximum(1 - 2 * reach, 0) ** 3
    else:
        z = 6 * jnp.pi * reach / 5
        weights = 3 * (jnp.sin(z) / z - jnp.cos(z)) / z**2
    gamma = sample_autocovariances(x)
    return gamma[0] + 2 * weights @ gamma[1:]
