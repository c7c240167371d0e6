"""The periodogram and the long-run variance.

A function that takes a ``length`` reads only so many values, and the rest of its array is padding.
The length is then no part of the compiled program, which serves many series.
"""

import jax.numpy as jnp
from jax import Array
from scipy.fft import next_fast_len

from bayeslm.core.arrays import unpadded
from bayeslm.core.filters import correlate


def frequencies(length: Array | int, count: int) -> Array:
    """The first Fourier frequencies above zero. If there are too few, the last repeats."""
    return 2 * jnp.pi * jnp.minimum(jnp.arange(1, count + 1), length // 2) / length


def fourier_transform(x: Array, count: int, length: Array | None = None) -> Array:
    """The discrete Fourier transform at the first frequencies above zero."""
    if length is None:
        return jnp.fft.rfft(x)[..., 1 : count + 1]
    # Bluestein's algorithm: a transform of any length is a convolution with a chirp.
    size, lag = x.shape[-1], jnp.arange(1 - x.shape[-1], count + 1)
    chirp, padded = jnp.exp(1j * jnp.pi * (lag**2 % (2 * length)) / length), next_fast_len(lag.size)
    product = jnp.fft.fft(unpadded(x, length) * chirp[size - 1 :: -1].conj(), padded)
    convolved = jnp.fft.ifft(product * jnp.fft.fft(chirp, padded))
    return convolved[..., size : size + count] * chirp[size:].conj()


def periodogram(x: Array, count: int, length: Array | None = None) -> Array:
    """The periodogram at the first Fourier frequencies above zero."""
    transform = fourier_transform(x, count, length)
    return (transform.real**2 + transform.imag**2) / (2 * jnp.pi * length_of(x, length))


def length_of(x: Array, length: Array | None) -> Array | int:
    """The number of values that are not padding."""
    return x.shape[-1] if length is None else length


def sample_autocovariances(x: Array) -> Array:
    """The autocovariances about zero at every lag, with the length as divisor."""
    return correlate(x, x) / x.shape[-1]


def andrews_bandwidth(x: Array, kernel: str = "bartlett", length: Array | None = None) -> Array:
    """Andrews' (1991) bandwidth, from an AR(1) with an intercept. It is at most the length."""
    n_obs = length_of(x, length)
    past, present = unpadded(x[:-1], n_obs - 1), x[1:]
    past = unpadded(past - past.sum() / (n_obs - 1), n_obs - 1)
    rho = past @ present / (past @ past)
    if kernel == "bartlett":
        bandwidth = 1.1447 * (4 * rho**2 / (1 - rho**2) ** 2 * n_obs) ** (1 / 3)
    else:
        bandwidth = 1.3221 * (4 * rho**2 / (1 - rho) ** 4 * n_obs) ** (1 / 5)
    return jnp.clip(bandwidth, 1e-6, n_obs)


def long_run_variance(
    x: Array, kernel: str = "bartlett", bandwidth: Array | None = None, length: Array | None = None
) -> Array:
    """The long-run variance of a series of mean zero. Any padding must be zero.

    The kernel is ``"bartlett"``, ``"quadratic"`` (spectral) or, with a ``bandwidth``, ``"parzen"``.
    """
    bandwidth = andrews_bandwidth(x, kernel, length) if bandwidth is None else bandwidth
    reach = jnp.arange(1, x.size) / bandwidth
    if kernel == "bartlett":
        weights = jnp.maximum(1 - reach, 0)
    elif kernel == "parzen":
        weights = 2 * jnp.maximum(1 - reach, 0) ** 3 - jnp.maximum(1 - 2 * reach, 0) ** 3
    else:
        z = 6 * jnp.pi * reach / 5
        weights = 3 * (jnp.sin(z) / z - jnp.cos(z)) / z**2
    gamma = correlate(x, x) / length_of(x, length)
    return gamma[0] + 2 * weights @ gamma[1:]
