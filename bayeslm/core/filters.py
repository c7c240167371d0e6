"""The fractional, ARMA and GARCH filters. Time is the last axis, and the past is zero.

With L the lag operator, an ARFIMA series x and its shocks e are related by

    (1 - ar[0] L - ...) (1 - L)**d x = (1 + ma[0] L + ...) e.

Nonejad (2013) writes the fractional part as x = H(d, M) e. H is the lower triangular matrix of the
weights of ``(1 - L)**-d``, which may be cut off, or truncated, after lag M.

GARCH(1, 1) is scaled to an unconditional variance of 1. Its variance factor h starts at 1, and

    h[t] = 1 - alpha - beta + alpha * squares[t - 1] + beta * h[t - 1],

where ``squares`` are the squared errors over their unconditional variance.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from scipy.fft import next_fast_len

from bayeslm.core.arrays import by_doubling, running_decay, running_product
from bayeslm.core.host import fft_length, from_partials

_SHORT_TRUNCATION = 64  # lags, up to which a truncated filter is inverted block by block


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


def lagged(x: Array, lag: int) -> Array:
    """``L**lag x``, with zeros before the sample."""
    return jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(lag, 0)])[..., : x.shape[-1]]


def moving_average(ma: Array, x: Array) -> Array:
    """``(1 + ma[0] L + ...) x``."""
    return sum((ma[i] * lagged(x, i + 1) for i in range(len(ma))), x)


def autoregress(ar: Array, x: Array, before: Array | None = None) -> Array:
    """``x / (1 - ar[0] L - ...)``. ``before`` holds the earlier outputs, latest first."""
    if ar.size == 0 or x.size == 0:
        return x

    def step(past: tuple[Array, ...], row: tuple) -> tuple[tuple[Array, ...], Array]:
        value, terms = row[0], row[1] if ar.ndim == 2 else ar
        value = sum((terms[i] * earlier for i, earlier in enumerate(past)), value)
        return (value, *past[:-1]), value

    past = jnp.zeros((len(ar), *x.shape[:-1]), x.dtype) if before is None else before
    rows = jnp.moveaxis(x, -1, 0), ar.T if ar.ndim == 2 else None
    return lax.platform_dependent(
        cpu=lambda: jnp.moveaxis(lax.scan(step, tuple(past), rows)[1], 0, -1),
        default=lambda: _autoregress_by_doubling(ar, x, past),
    )


def _autoregress_by_doubling(ar: Array, x: Array, past: Array) -> Array:
    """Each date is a linear map of the latest outputs: a companion matrix, and what is added."""
    order, length = len(ar), x.shape[-1]
    terms = jnp.broadcast_to(ar.T, (length, order))
    companion = jnp.zeros((length, order, order)) + jnp.eye(order, k=-1)
    companion = companion.at[:, 0].set(terms)
    added = jnp.pad(x.reshape(-1, length).T[:, None], ((0, 0), (0, order - 1), (0, 0)))
    added = added.at[0].add(companion[0] @ past.reshape(order, -1))

    def join(early: tuple, late: tuple) -> tuple:
        matrix, moved = ((late[0][..., None] * part[:, None]).sum(axis=2) for part in early)
        return matrix, moved + late[1]

    return by_doubling(join, (companion, added))[1][:, 0].T.reshape(x.shape)


def colour(ar: Array, ma: Array, shocks: Array) -> Array:
    """The ARMA series that these shocks drive. A coefficient may be a row, by date."""
    return autoregress(ar, moving_average(ma, shocks))


def whiten(ar: Array, ma: Array, x: Array) -> Array:
    """The shocks of an ARMA series: the inverse of `colour`."""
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
        longer = jnp.where(lag == k, partial, ar - partial * mirrored)
        return (longer, variance * (1 - partial**2)), state

    return lax.scan(step, (jnp.zeros(size), autocovariances[0]), jnp.arange(size + 1))[1]


def difference_weights(d: ArrayLike, length: int) -> Array:
    """The first coefficients of ``(1 - L)**d``, one row for each element of ``d``."""
    lag = jnp.arange(length)
    ratio = (lag - 1 - jnp.asarray(d)[..., None]) / jnp.maximum(lag, 1)
    return running_product(jnp.where(lag == 0, 1.0, ratio))


def difference(x: Array, d: ArrayLike) -> Array:
    """``(1 - L)**d x``."""
    return convolve(difference_weights(d, x.shape[-1]), x)


def log_difference(x: Array) -> Array:
    """``log(1 - L) x``: the derivative of ``(1 - L)**d x`` at d = 0."""
    lag = jnp.arange(x.shape[-1])
    return convolve(jnp.where(lag == 0, 0.0, -1.0 / jnp.maximum(lag, 1)), x)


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
        return _reciprocal(ma_weights(d, length, truncation))

    def by_blocks() -> Array:
        invert = jnp.vectorize(lambda w: _short_reciprocal(w, length), signature="(m)->(n)")
        return invert(ma_weights(d, _SHORT_TRUNCATION + 1, truncation))

    if length < 8 * _SHORT_TRUNCATION:
        return by_fft()
    short = jnp.asarray(truncation) <= _SHORT_TRUNCATION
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


def _reciprocal(weights: Array) -> Array:
    """The power series ``1 / w(L)`` of a polynomial with no root inside the unit circle.

    The division is done on a circle just inside the unit circle. Its radius balances the
    wrap-around error of the FFT against rounding: the sum is about 1e-12 at worst.
    """
    length = weights.shape[-1]
    size = next_fast_len(6 * length, real=True)
    damping = jnp.exp(-30.0 / size * jnp.arange(length))
    return jnp.fft.irfft(1 / jnp.fft.rfft(weights * damping, size), size)[..., :length] / damping


def _short_reciprocal(weights: Array, length: int) -> Array:
    """`_reciprocal` of a polynomial of low degree m. Each block of m terms gives the next."""
    first = _reciprocal(weights[:-1])
    spill, invert = _upper_toeplitz(weights[:0:-1]).T, _upper_toeplitz(first)
    # Every block inherits the error of the first, so take one Newton step on that.
    first += (jnp.eye(1, first.size)[0] - first @ _upper_toeplitz(weights[:-1])) @ invert
    invert, count = _upper_toeplitz(first), -(-length // first.size)
    _, blocks = lax.scan(lambda block, _: (-block @ spill @ invert, block), first, length=count)
    return blocks.ravel()[:length]


def _upper_toeplitz(row: Array) -> Array:
    """The upper triangular Toeplitz matrix of this row. By reshaping, as a gather is slow."""
    n = row.size
    return jnp.tile(jnp.pad(row, (0, n)), n)[: n * (2 * n - 1)].reshape(n, -1)[:, :n]


def next_factor(factor: Any, square: Any, alpha: Any, beta: Any) -> Any:
    """One step of the GARCH recursion, for NumPy or JAX arrays."""
    return 1 - alpha - beta + alpha * square + beta * factor


def variance_factors(squares: Array, alpha: Array, beta: Array, first: Any = 1.0) -> Array:
    """The conditional variance of each error, over its unconditional one."""
    news = next_factor(0.0, lagged(squares, 1), alpha, beta)
    return running_decay(beta, jnp.where(jnp.arange(squares.shape[-1]) == 0, first, news))


def simulated_factors(innovations: Array, following: Callable[[Array, Array], Array]) -> Array:
    """The factors of ``innovations * sqrt(factors)``, by the step ``following(factor, square)``."""

    def step(factor: Array, draw: Array) -> tuple[Array, Array]:
        return following(factor, factor * draw**2), factor

    return lax.scan(step, jnp.ones(()), innovations)[1]
