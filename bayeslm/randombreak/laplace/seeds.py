"""Sets of events to climb from: what a greedy search finds under each of a few filters.

A series' own filter may have absorbed its breaks as persistence, and its variance path may have
absorbed them as wild spells. So they are also sought without either.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayeslm.randombreak.laplace import search
from bayeslm.randombreak.laplace.design import Design, Events
from bayeslm.randombreak.laplace.regression import Regression, Weighting
from bayeslm.randombreak.specification import LEVEL, OUTLIER

_FILTERS = np.array([[0, 0, 0, 0, 0], [0.25, 0, 0, 0, 0], [0, 0.7, 0, 0, 0]])
_MISFIT = 40.0  # nats that one of those may lose to a better filter for the same events
_FAR_BEHIND = 7.0  # nats, of which a filter with fewer terms wins some back


def seeds(
    sure: Events, own: Regression, season_sd: np.ndarray
) -> Iterator[tuple[Events, Regression]]:
    """Each with the regression that found it. ``own`` is the best for the ``sure`` events alone."""
    design = own.design
    # A filter is of use only if it leaves more of the slow swings than the series' own.
    slow = np.exp([-0.02 - 0.02j])
    gains = np.abs(design.memory.transfer(np.vstack([own.point, _FILTERS]), slow)).ravel()
    points = [own.point, *_FILTERS[gains[1:] > 1.25 * gains[0]]]
    for weighting in _weightings(own.weighting):
        regressions = [own.replace(x, weighting, season_sd) for x in points]
        top = max(x.fit(sure).log_evidence for x in regressions)
        for regression, events in _guesses(sure, regressions, top):
            value = regression.fit(events).log_evidence
            if events != sure and value + _hope(regression, events) > top - _FAR_BEHIND:
                top = max(top, value)
                yield search.refine(regression, events), regression


def _weightings(own: Weighting) -> Iterator[Weighting]:
    yield own.normal()
    if np.ptp(np.log(own.variance)) > 2:
        level = np.full(own.variance.size, np.median(own.variance))
        yield replace(own, variance=level, nu=np.inf, weights=1 / level)


def _guesses(
    sure: Events, regressions: list[Regression], top: float
) -> Iterator[tuple[Regression, Events]]:
    design, white = regressions[0].design, regressions[0].replace(point=_FILTERS[0])
    for regression in regressions:
        behind = top - regression.fit(sure).log_evidence - _MISFIT
        yield regression, (events := search.grow(regression, sure, behind))
        if max({*events} - {*sure}, default=0) > design.trend and not regression.point.any():
            # A bend that is taken early stands in for several steps, and keeps them out.
            yield regression, search.grow(regression, sure, behind, only_steps=True)
    white = next((x for x in regressions if not x.point.any()), white)
    yield white, tuple(sorted({*_jumps(design), *sure}))
    if regressions[0].point[0] > 0.8 and design.prior.trend_log_odds > -np.inf:
        # A trend and a bend in it may each be of no use without the other.
        yield white, search.grow(white, (design.trend,), more=1)


def _hope(regression: Regression, events: Events) -> float:
    """Generously, what a better filter and the sum over dates would add to a fit's evidence."""
    errors = regression.fit(events).errors * np.sqrt(regression.weighting.weights)
    lags = {1, 2, 3, int(regression.design.memory.lag)} - {0}
    explained = sum((errors[k:] @ errors[:-k] / (errors @ errors + 1e-300)) ** 2 for k in lags)
    misfit = -regression.count / 2 * np.log1p(-min(explained, 0.999))
    return misfit + search.USUAL_SPREAD * len(events)


def _jumps(design: Design) -> Events:
    """A step at each large change that lasts, and an outlier at each that is taken back at once.

    In a staircase no single step gains anything while the others are missing.
    """
    seen, changes = design.seen, np.diff(design.y[design.seen])
    events: list[int] = []
    chance = np.sqrt(2) * (1 + np.sqrt(2 * np.log(seen.size)))  # beyond what normal shocks reach
    large = np.flatnonzero(np.abs(changes - np.median(changes)) > chance).tolist()
    if not 2 < len(large) < min(design.most_events, seen.size / 4):
        return ()
    while large:
        k = large.pop(0)
        undone = large[:1] == [k + 1] and abs(changes[k] + changes[k + 1]) < abs(changes[k]) / 2
        event = int(seen[k + 1]) + (OUTLIER if undone else LEVEL) * design.length
        del large[: int(undone)]
        if design.log_prior(search.added(tuple(events), event)) > -np.inf:
            events.append(event)
    return tuple(sorted(events))
