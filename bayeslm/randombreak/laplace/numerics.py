"""Sums of probabilities, and even samples from them, for arrays too small for SciPy's overhead."""

from typing import Any

import numpy as np


def log_sum(logs: np.ndarray) -> float:
    """The log of the sum of the exponentials of all elements."""
    top = logs.max(initial=-np.inf)
    return float(top + np.log(np.exp(logs - top).sum())) if top > -np.inf else -np.inf


def shares(logs: np.ndarray) -> np.ndarray:
    """Probabilities in proportion to the exponentials of all elements."""
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def log(x: Any) -> Any:
    """The log of a probability, which may be 0."""
    with np.errstate(divide="ignore"):
        return np.log(x)


def pick(weights: np.ndarray, uniforms: Any) -> np.ndarray:
    """The index at each of these quantiles of the weights."""
    totals = weights.cumsum()
    return totals.searchsorted(uniforms * totals[-1], "right")


def midpoints(count: int) -> np.ndarray:
    """Those of so many equal parts of the unit interval."""
    return (np.arange(count) + 0.5) / count


def stratified(count: int, rng: np.random.Generator) -> np.ndarray:
    """One uniform draw in each of so many equal parts of the unit interval, in a random order."""
    return (rng.permutation(count) + rng.random(count)) / count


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
