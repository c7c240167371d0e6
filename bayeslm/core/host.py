"""Sizes and filters in NumPy, for work too small to be worth compiling.

The default `find_breaks` uses these and never loads JAX, so this module must not import it.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import irfft, next_fast_len, rfft

_LEAST_SIZE = 96


def padded_size(n_obs: int) -> int:
    """The length to pad a series to: at most a quarter longer.

    Code is compiled for each length, so nearby lengths are rounded up to the same one.
    """
    unit = 2 ** max(int(n_obs).bit_length() - 3, 0)
    return max(-(-int(n_obs) // unit) * unit, _LEAST_SIZE)


def shared_size(n_obs: int) -> int:
    """The same for a quick method, which takes far longer to compile than to run."""
    return max(1 << (n_obs - 1).bit_length(), 256) if n_obs <= 4096 else padded_size(n_obs)


def padded(x: np.ndarray) -> np.ndarray:
    """With zeros after each row, up to its `shared_size`."""
    result = np.zeros((*x.shape[:-1], shared_size(x.shape[-1])))
    result[..., : x.shape[-1]] = x
    return result


def fft_length(length: int) -> int:
    """The length at which a product of two transforms does not wrap around."""
    return 2 * next_fast_len(length, real=True)


def host_difference_weights(d: ArrayLike, length: int) -> np.ndarray:
    """The first coefficients of ``(1 - L)**d``, one row for each element of ``d``."""
    lag = np.arange(length)
    ratios = (lag - 1 - np.asarray(d)[..., None]) / np.maximum(lag, 1)
    ratios[..., :1] = 1
    return ratios.cumprod(axis=-1)


def host_convolve(weights: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Element t is the sum over j of ``weights[j] * x[t - j]``."""
    length, size = x.shape[-1], fft_length(x.shape[-1])
    return irfft(rfft(weights[..., :length], size) * rfft(x, size), size)[..., :length]


class Bands:
    """The frequencies of a cosine transform, in bands that are narrow where they are low."""

    def __init__(self, length: int, first: int, n_even: int = 12) -> None:
        first = min(first, length // 2)
        growing = (first + 1) * ((length + 1) / (first + 1)) ** (np.arange(21) / 20) - 1
        even = first + (length - first) * np.arange(n_even + 1) / n_even
        edges = np.unique(np.concatenate([growing, even]).round().astype(int))
        self.starts, self.counts = edges[:-1], edges[1:] - edges[:-1]
        self.edges = np.pi * np.maximum(edges - 0.5, 0) / length
        self.frequency = (self.edges[:-1] + self.edges[1:]) / 2

    def sums(self, power: np.ndarray) -> np.ndarray:
        """Over each band."""
        return np.add.reduceat(power, self.starts)


def from_partials(partials: Any) -> Any:
    """The AR coefficients with these partial autocorrelations: stationary if all are in (-1, 1).

    This and its inverse take JAX arrays too, and keep them so.
    """
    xp, ar = partials.__array_namespace__(), partials[..., :0]
    for k in range(partials.shape[-1]):
        partial = partials[..., k : k + 1]
        ar = xp.concat([ar - partial * ar[..., ::-1], partial], axis=-1)
    return ar


def to_partials(ar: Any) -> Any:
    """The partial autocorrelations of a stationary autoregression."""
    xp, partials = ar.__array_namespace__(), ar[..., :0]
    while ar.shape[-1]:
        partial, ar = ar[..., -1:], ar[..., :-1]
        partials = xp.concat([partial, partials], axis=-1)
        ar = (ar + partial * ar[..., ::-1]) / (1 - partial**2)
    return partials
