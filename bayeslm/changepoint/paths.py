"""Summaries of the draws of the breaks, and of parameters over time.

With more breaks than the data need, a spare one wanders between the others, and "break 2" or
"regime 3" names different things in different draws. What is indexed by time stays meaningful.
"""

import numpy as np

from bayeslm.mcmc.diagnostics import tails

_CHUNK = 512  # dates whose draws are in memory at once


def break_pmf(breaks: np.ndarray, n_obs: int) -> np.ndarray:
    """Row k, column t: the share of the draws, one a row, in which break k is at t."""
    counts = [np.bincount(positions, minlength=n_obs) for positions in breaks.T]
    return np.reshape(counts, (-1, n_obs)) / len(breaks)


def likeliest_breaks(breaks: np.ndarray, n_obs: int) -> np.ndarray:
    """Of the sets of breaks that were drawn, the one that has the most dates right on average.

    Each break's own mode will not do: together they may mix two modes into a set that has no
    posterior mass.
    """
    chances = break_pmf(breaks, n_obs)[np.arange(breaks.shape[1]), breaks]
    return breaks[np.argmax(chances.sum(axis=1))]


def at_dates(values: np.ndarray, breaks: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """Each draw of a parameter that has a column a regime, or one, at each of these dates."""
    regime = (breaks[:, : values.shape[1] - 1, None] <= dates).sum(axis=1)
    return np.take_along_axis(values, regime, axis=1)


def mean_path(values: np.ndarray, breaks: np.ndarray, n_obs: int) -> np.ndarray:
    """For each date, the mean of a parameter that has a column a regime."""
    changes = np.bincount(breaks.ravel(), np.diff(values).ravel(), n_obs)
    return values[:, 0].mean() + changes.cumsum() / len(values)


def path_summary(values: np.ndarray, breaks: np.ndarray, n_obs: int, level: float) -> np.ndarray:
    """For each date, the mean and interval of a parameter that has a column a regime, or one."""
    changes = np.union1d([0], breaks[:, : values.shape[1] - 1])
    rows = [
        _mean_and_interval(at_dates(values, breaks, dates), level) for dates in _chunks(changes)
    ]
    return np.vstack(rows).repeat(np.diff(changes, append=n_obs), axis=0)


def mean_summary(
    mu: np.ndarray, breaks: np.ndarray, coefficients: np.ndarray, columns: np.ndarray, level: float
) -> np.ndarray:
    """`path_summary` of mu plus the terms that have these columns."""
    rows = [
        _mean_and_interval(at_dates(mu, breaks, dates) + coefficients @ columns[:, dates], level)
        for dates in _chunks(np.arange(columns.shape[1]))
    ]
    return np.vstack(rows)


def time_average(values: np.ndarray, breaks: np.ndarray, n_obs: int) -> np.ndarray:
    """For each draw, a parameter averaged over the dates."""
    if values.shape[1] == 1:
        return values[:, 0]
    return (values * np.diff(breaks, prepend=0, append=n_obs)).sum(axis=1) / n_obs


def _chunks(dates: np.ndarray) -> list[np.ndarray]:
    return np.split(dates, range(_CHUNK, dates.size, _CHUNK))


def _mean_and_interval(drawn: np.ndarray, level: float) -> np.ndarray:
    return np.vstack([drawn.mean(axis=0), np.quantile(drawn, tails(level), axis=0)]).T
