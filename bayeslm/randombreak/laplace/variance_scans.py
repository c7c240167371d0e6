"""Score the shocks' tails, and one more step in their variance at every date at once."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.fft import rfft
from scipy.fft import dct, idct

from bayeslm.randombreak import noise

_BINS = 8  # to a unit of the log of a squared error
LOG_SQUARE_MEAN = -1.27  # of a standard normal


class Tails(NamedTuple):
    """By degrees of freedom: the log-likelihood at the best common factor, and that one's log."""

    loglike: np.ndarray
    shift: np.ndarray
    counts: np.ndarray  # of the errors in each bin
    shares: np.ndarray  # by bin: the squared error over itself plus nu times its variance


def fit_tails(ratios: np.ndarray, shocks: noise.Shocks, guess: np.ndarray | None = None) -> Tails:
    """Of squared errors over their variances, from any ``guess`` of the ``shift``.

    They are binned, so their number costs little.
    """
    logs, count, nu = np.log(ratios), ratios.size, shocks.degrees
    bins = ((logs - logs.min()) * _BINS).astype(np.intp)
    counts = np.bincount(bins)
    used = counts.nonzero()[0]
    counts = counts[used].astype(float)
    values = np.bincount(bins, ratios)[used] / counts / nu[:, None]
    if guess is None:
        typical = np.exp(logs.sum() / count - LOG_SQUARE_MEAN)
        guess = np.log(nu * nu / (nu + 2) / count * (np.minimum(values, 1.5 * typical) @ counts))
    shift, half, expected = guess, (nu + 1) / 2, count / (nu + 1)
    for _ in range(30):  # Newton's method, whose last step is taken in the quadratic model
        scaled = values / np.exp(shift)[:, None]
        share = scaled / (1 + scaled)
        first = share @ counts
        score = first - expected
        step = score / np.maximum(first - (share * share) @ counts, np.abs(score))
        loglike = count * (shocks.log_constants - shift / 2)
        loglike += half * (score * step / 2 - np.log1p(scaled) @ counts)
        shift, total, squares = shift + step, loglike + shocks.log_mass, step * step
        matters = total + 2 * count * squares > total.max() - 10
        if count * squares[matters].max() ** 1.5 < 0.2:
            break
    return Tails(loglike, shift, counts, share)


Steps = tuple[int, ...]


class SplitScan:
    """The gain from splitting a regime's variance, with Student-t errors weighted as in a fit."""

    def __init__(self, squares: np.ndarray, levels: np.ndarray, nu: float) -> None:
        self.weighted = squares / (nu + squares * np.exp(-levels))
        self.information = noise.information(nu)

    def __call__(self, steps: Steps, first: int, last: int) -> np.ndarray:
        """By date: the log-likelihood gained by one more step, its size and that one's variance."""
        parts = []
        for start, end in pairwise([0, *steps, self.weighted.size]):
            if start < last and end > first:
                own, before = self.weighted[start:end], np.arange(1.0, end - start)
                after, part = before[::-1], np.ones((3, end - start))
                left = np.log(own[:-1].cumsum() / before)
                right = np.log(own[:0:-1].cumsum()[::-1] / after)
                gain = own.size * np.log(own.sum() / own.size) - before * left - after * right
                variance = own.size / self.information / (before * after)
                part[:, 1:] = self.information * gain, right - left, variance
                parts.append(part[:, max(first - start, 0) : last - start])
        return np.concatenate(parts, axis=1)


class PathScan:
    """As `SplitScan`, in the linear model of a step beside the path."""

    def __init__(self, working: np.ndarray, precision: np.ndarray) -> None:
        self.precision, count = np.append(0, precision[1:]), working.size
        self.scores = self._with_steps(working)
        self._products: dict[int, np.ndarray] = {}
        # A step at k has the cosine coefficients sin(pi j k / n) / sin(pi j / 2n), over root 2n.
        terms = precision[1:] / (4 * count * np.sin(np.pi / 2 / count * np.arange(1, count)) ** 2)
        self.norms = terms.sum() - rfft(np.append(0, terms), count).real
        self.norms = np.concatenate([self.norms, self.norms[(count - 1) // 2 : 0 : -1]])

    def __call__(self, steps: Steps, first: int, last: int) -> np.ndarray:
        scores, norms = self.scores[first:last], self.norms[first:last]
        if steps:
            for at in set(steps) - self._products.keys():
                column = dct(1.0 * (np.arange(self.scores.size) >= at), norm="ortho")
                self._products[at] = self._with_steps(column)
            products = np.array([self._products[at] for at in steps])
            root = np.linalg.inv(np.linalg.cholesky(products[:, steps]))
            explained = root @ products[:, first:last]
            scores = scores - root @ self.scores.take(steps) @ explained
            norms = norms - (explained**2).sum(axis=0)
        norms = np.maximum(norms, 1e-9)
        return np.stack([scores**2 / norms / 2, scores / norms, 1 / norms])

    def _with_steps(self, cosines: np.ndarray) -> np.ndarray:
        """The product of a series with a step at each date, from its cosine transform."""
        return idct(self.precision * cosines, norm="ortho")[::-1].cumsum()[::-1]


Scan = SplitScan | PathScan


def regress(
    columns: np.ndarray, precision: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The coefficients, their covariance and the residuals."""
    weighted = columns * precision
    products = weighted @ columns.T
    covariance = np.linalg.inv(products) if len(columns) > 1 else 1 / products
    coefficients = covariance @ (weighted @ x)
    return coefficients, covariance, x - coefficients @ columns
