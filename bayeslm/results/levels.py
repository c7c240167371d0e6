"""The local level of a series: its trend plus the slow swings of its noise.

Persistent noise can stay far from the trend. Wiener's filter takes the noise to be those swings
plus white noise, whose spectrum is that of the fastest slow swing.
"""

from collections.abc import Callable

import numpy as np
from scipy import special
from scipy.fft import dct, idct

_SLOW_SWINGS, _LEAST_SLOW = 20, 8  # in the series, and the dates in one: the fastest that is slow


class Smoother:
    """``transfer`` is that of each draw's whitening filter, at some points of the unit circle."""

    def __init__(self, transfer: Callable[[np.ndarray], np.ndarray], length: int) -> None:
        count = 2 * min(_SLOW_SWINGS, length // _LEAST_SLOW) + 1
        frequency = np.pi / length * np.maximum(np.arange(count), 0.01)
        power = np.abs(transfer(np.exp(-1j * frequency))) ** 2
        self.gains = np.maximum(1 - power / power[:, -1:], 0)
        # Even given the parameters, the swings are only an estimate. This is for shocks of 1.
        self.error = np.sqrt((self.gains / power[:, -1:]).sum(axis=1).mean() / length)

    def swings(self, noise: np.ndarray) -> np.ndarray:
        """Of each draw's noise, or else of their mean as the one row."""
        gains = self.gains if len(noise) > 1 else self.gains.mean(axis=0, keepdims=True)
        return idct(gains * dct(noise)[:, : gains.shape[1]], n=noise.shape[1])

    def band(
        self, levels: np.ndarray, mean: np.ndarray, scale: np.ndarray, tails: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Around the ``mean`` of these draws of the level, for shocks of this ``scale``."""
        ends = np.quantile(levels, tails, axis=0) - mean
        lower, upper = np.hypot(ends, special.ndtri(tails)[:, None] * scale * self.error)
        return {"mean": mean, "lower": mean - lower, "upper": mean + upper}
