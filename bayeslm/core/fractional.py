"""Fractional filters, applied by FFT. Series are zero before the sample; time is the last axis."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from scipy.fft import next_fast_len

from bayeslm.core.arma import colour, whiten
from bayeslm.core.host import fft_length
from bayeslm.core.running import running_product

_BLOCK = 64  # lags


def difference_weights(d: ArrayLike, length: int) -> Array:
    """The first coefficients of ``(1 - L)**d``, one row for each element of ``d``."""
    lag = jnp.arange(length)
    ratio = (lag - 1 - jnp.asarray(d)[..., None]) / jnp.maximum(lag, 1)
    return running_product(jnp.where(lag == 0, 1.0, ratio))


def ma_weights(d: ArrayLike, length: int, truncation: ArrayLike | None = None) -> Array:
    """The first column of H(d, M): the coefficients of ``(1 - L)**-d``, zero past lag M."""
    weights = difference_weights(-jnp.asarray(d), length)
    if truncation is None:
        return weights
    return jnp.where(jnp.arange(length) <= truncation, weights, 0.0)


def ar_weights(d: ArrayLike, length: int, truncation: ArrayLike | None = None) -> Array:
    """The first column of the inverse of H(d, M). A truncation needs ``-1 <= d <= 1``."""
    if truncation is None:
        return difference_weights(d, length)

    def by_fft() -> Array:
        return reciprocal(ma_weights(d, length, truncation))

    def by_blocks() -> Array:
        invert = jnp.vectorize(lambda w: _short_reciprocal(w, length), signature="(m)->(n)")
        return invert(ma_weights(d, _BLOCK + 1, truncation))

    if length < 8 * _BLOCK:
        return by_fft()
    short = jnp.asarray(truncation) <= _BLOCK
    return lax.platform_dependent(cpu=lambda: lax.cond(short, by_blocks, by_fft), default=by_fft)


def filter_weights(
    d: Array, ar: Array, ma: Array, truncation: ArrayLike | None, length: int
) -> Array:
    """The ARFIMA weights that turn deviations from the mean into errors, one row for each d."""
    return whiten(ar, ma, ar_weights(d, length, truncation))


def impulse_response(
    d: Array, ar: Array, ma: Array, truncation: ArrayLike | None, length: int
) -> Array:
    """The inverse of `filter_weights`: what one error adds to the later values."""
    return colour(ar, ma, ma_weights(d, length, truncation))


def _short_reciprocal(weights: Array, length: int) -> Array:
    """`reciprocal` of a polynomial of low degree. Each block of that many terms gives the next."""
    first = reciprocal(weights[:-1])
    spill, invert = _upper_toeplitz(weights[:0:-1]).T, _upper_toeplitz(first)
    # Every block inherits the error of the first, so take one Newton step on that.
    first += (jnp.eye(1, first.size)[0] - first @ _upper_toeplitz(weights[:-1])) @ invert
    invert, count = _upper_toeplitz(first), -(-length // first.size)
    _, blocks = lax.scan(lambda block, _: (-block @ spill @ invert, block), first, length=count)
    return blocks.ravel()[:length]


def _upper_toeplitz(row: Array) -> Array:
    n = row.size  # by reshaping, as a gather is slow on a CPU
    return jnp.tile(jnp.pad(row, (0, n)), n)[: n * (2 * n - 1)].reshape(n, -1)[:, :n]


def reciprocal(weights: Array) -> Array:
    """The power series ``1 / w(L)`` of a polynomial with no root inside the unit circle.

    The division is done on a circle just inside the unit circle. Its radius balances the
    wrap-around error of the FFT against rounding: the sum is about 1e-12 at worst.
    """
    length = weights.shape[-1]
    size = next_fast_len(6 * length, real=True)
    damping = jnp.exp(-30.0 / size * jnp.arange(length))
    return jnp.fft.irfft(1 / jnp.fft.rfft(weights * damping, size), size)[..., :length] / damping


def spectrum(x: Array) -> Array:
    """The FFT of ``x``, padded so that a product of two of them does not wrap around."""
    return jnp.fft.rfft(x, fft_length(x.shape[-1]))


def from_spectrum(product: Array, length: int) -> Array:
    """The series of this length whose padded FFT is ``product``."""
    return jnp.fft.irfft(product, fft_length(length))[..., :length]


def convolve(weights: Array, x: Array) -> Array:
    """Element t is the sum over j of ``weights[j] * x[t - j]``."""
    return from_spectrum(spectrum(weights) * spectrum(x), x.shape[-1])


def correlate(weights: Array, x: Array) -> Array:
    """Element t is the sum over j of ``weights[j] * x[t + j]``."""
    return from_spectrum(spectrum(weights).conj() * spectrum(x), x.shape[-1])


def log_difference(x: Array) -> Array:
    """``log(1 - L) x``: the derivative of ``(1 - L)**d x`` at d = 0."""
    lag = jnp.arange(x.shape[-1])
    return convolve(jnp.where(lag == 0, 0.0, -1.0 / jnp.maximum(lag, 1)), x)


def difference(x: Array, d: ArrayLike) -> Array:
    """``(1 - L)**d x``."""
    return convolve(difference_weights(d, x.shape[-1]), x)
