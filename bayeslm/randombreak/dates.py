"""The prior of the number and the dates of one kind of event.

The number is geometric. Given it, every admissible set of dates is as likely as any other.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special


class DatePrior(NamedTuple):
    """A set's log probability is its ``log_count``, plus the ``log_date`` of each of its dates."""

    log_date: Any
    log_count: Any
    distance: Any  # the least between two dates


def date_prior(weights: np.ndarray, distance: int, rate: float, room: int) -> DatePrior:
    """For up to ``room`` events, of which each further one is ``rate`` times as likely.

    ``weights`` has the number of dates that each position stands for, and 0 where none may be.
    """
    weights, counts = weights.astype(float), np.arange(room + 2)
    allowed = np.flatnonzero(weights)
    with np.errstate(divide="ignore"):
        if allowed.size and (weights[allowed[0] : allowed[-1] + 1] == 1).all():
            places = allowed.size - (counts - 1) * (distance - 1)
            top, bottom = np.maximum(places, 0) + 1, np.maximum(places - counts + 1, 0)
            log_sets = special.gammaln(top) - special.gammaln(counts + 1) - special.gammaln(bottom)
        else:
            log_sets = _log_sets(weights, distance, counts.size)
        log_count = np.where(
            log_sets > -np.inf, special.xlogy(counts, rate) - log_sets.clip(0), -np.inf
        )
        return DatePrior(np.log(weights), log_count, np.int32(distance))


def _log_sets(weights: np.ndarray, distance: int, most: int) -> np.ndarray:
    """The log of the total weight of the sets of each number of dates. Gaps leave no formula."""
    ending, totals = weights, np.zeros(most)
    totals[0] = 1
    for count in range(1, most):
        # ``ending`` has the weight of the sets of this many dates, by their last.
        if not (total := ending.sum()):
            break
        totals[count], ending = total, _one_more(ending / total, weights, distance)
    return np.log(totals).cumsum()


def draw_dates(prior: DatePrior, rate: float, rng: np.random.Generator) -> np.ndarray:
    """One set, from its last date backwards."""
    weights = np.exp(prior.log_date)
    endings, dates = [weights], [weights.size + prior.distance]
    count = rng.geometric(1 - rate) - 1
    while len(endings) < count and endings[-1].any():
        endings.append(_one_more(endings[-1] / endings[-1].sum(), weights, prior.distance))
    if count and not endings[-1].any():  # so many do not fit
        return draw_dates(prior, rate, rng)
    for ending in endings[:count][::-1]:
        chances = ending[: dates[-1] - prior.distance + 1]
        dates.append(rng.choice(chances.size, p=chances / chances.sum()))
    return np.array(dates[:0:-1], int)


def _one_more(ending: np.ndarray, weights: np.ndarray, distance: int) -> np.ndarray:
    later = np.zeros(weights.size)
    later[distance:] = ending[:-distance].cumsum()
    return weights * later


def date_weights(observed: np.ndarray, margin: int, in_gaps: bool = False) -> np.ndarray:
    """The dates that leave ``margin`` observed values before them, and as many from them on.

    A step anywhere in a gap looks the same, so the date after the gap stands for them all, unless
    events may lie ``in_gaps``.
    """
    before, seen = np.cumsum(observed) - observed, np.flatnonzero(observed)
    weights = np.full(observed.size, float(in_gaps))
    weights[seen] = 1 if in_gaps else np.diff(seen, prepend=-1)
    return weights * ((before >= margin) & (seen.size - before >= margin))
