"""The likelihood of some errors under each number of degrees of freedom, at its best scale."""

from typing import NamedTuple

import numpy as np

from bayeslm.randombreak import noise

_BINS = 8  # to a unit of the log of a squared error
LOG_SQUARE_MEAN = -1.27  # of a standard normal


class Tails(NamedTuple):
    """By degrees of freedom: the log-likelihood at the best common factor, and that one's log."""

    loglike: np.ndarray
    shift: np.ndarray
    counts: np.ndarray  # of the errors in each bin
    shares: np.ndarray  # by bin: the squared error over itself plus nu times its variance


def fit_tails(ratios: np.ndarray, shocks: noise.Shocks) -> Tails:
    """Of squared errors over their variances. They are binned, so their number costs little."""
    logs, count, nu = np.log(ratios), ratios.size, shocks.degrees
    bins = ((logs - logs.min()) * _BINS).astype(np.intp)
    counts = np.bincount(bins)
    used = counts.nonzero()[0]
    counts = counts[used].astype(float)
    values = np.bincount(bins, ratios)[used] / counts / nu[:, None]
    typical = np.exp(logs.sum() / count - LOG_SQUARE_MEAN)
    factor = nu * nu / (nu + 2) / count * (np.minimum(values, 1.5 * typical) @ counts)
    for _ in range(30):  # Newton's method, whose last step is taken in the quadratic model
        scaled, shift = values / factor[:, None], np.log(factor)
        share, kernel = scaled / (1 + scaled), (nu + 1) / 2 * (np.log1p(scaled) @ counts)
        first = share @ counts
        score = first - count / (nu + 1)
        step = score / (first - (share * share) @ counts)
        step /= np.maximum(np.abs(step), 1)
        loglike = count * (shocks.log_constants - shift / 2) - kernel + (nu + 1) / 4 * score * step
        matters = (
            loglike + shocks.log_mass + 2 * count * step**2 > (loglike + shocks.log_mass).max() - 10
        )
        if count * np.abs(step[matters]).max() ** 3 < 0.2:
            break
        factor *= np.exp(step)
    return Tails(loglike, shift + step, counts, share)
