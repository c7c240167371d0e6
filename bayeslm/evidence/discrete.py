"""A distribution over whole numbers, fitted to draws, such as those of break dates."""

import numpy as np
from scipy.ndimage import uniform_filter1d

_BINS = 16
_SMOOTHING = ((1, 0.7), (7, 0.2), (61, 0.1))  # width of a box, and its share


class BinnedChain:
    """A Markov chain over the columns of the draws, through bins of equal posterior mass.

    The bin of one break tells which mode a draw is in, and so where the next break lies.
    Independent dates would mostly combine pieces of different modes.
    """

    def __init__(self, draws: np.ndarray, size: int) -> None:
        self.bin_of: list[np.ndarray] = []
        self.within: list[np.ndarray] = []
        self.transition: list[np.ndarray] = []
        previous = np.zeros(len(draws), int)
        for column in draws.T:
            share = np.bincount(column, minlength=size) / column.size
            pmf = sum(weight * uniform_filter1d(share, width) for width, weight in _SMOOTHING)
            pmf = np.maximum(pmf, 0) + 0.01 / size
            bin_of = np.minimum((_BINS * (share.cumsum() - share / 2)).astype(int), _BINS - 1)
            mass = np.bincount(bin_of, pmf, _BINS)
            counts = np.tile(mass, (_BINS, 1))  # one draw's worth keeps every row a distribution
            np.add.at(counts, (previous, bin_of[column]), 1)
            self.bin_of.append(bin_of)
            self.within.append(pmf / mass[bin_of])
            self.transition.append(counts / counts.sum(axis=1, keepdims=True))
            previous = bin_of[column]

    def log_pmf(self, values: np.ndarray) -> np.ndarray:
        """The log probability of each row."""
        total, previous = np.zeros(len(values)), np.zeros(len(values), int)
        for k, column in enumerate(values.T):
            bins = self.bin_of[k][column]
            total += np.log(self.transition[k][previous, bins] * self.within[k][column])
            previous = bins
        return total

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Independent draws, one a row."""
        values, previous = np.empty((count, len(self.bin_of)), int), np.zeros(count, int)
        for k, bin_of in enumerate(self.bin_of):
            for source in np.unique(previous):
                pmf = self.transition[k][source, bin_of] * self.within[k]
                rows = np.flatnonzero(previous == source)
                values[rows, k] = rng.choice(pmf.size, rows.size, p=pmf)
            previous = bin_of[values[:, k]]
        return values
