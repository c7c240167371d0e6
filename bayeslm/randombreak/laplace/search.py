"""Find the sets of events that are likelier than all their neighbours, under a few filters.

A series' own filter may have absorbed its breaks as persistence, and its variance path may have
absorbed them as wild spells. So the `seeds`, from which the search climbs, are also sought without
either.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bayeslm.randombreak.kinds import COEFFICIENT, DRIFT, LEVEL, OUTLIER, SEASON, SLOPE
from bayeslm.randombreak.laplace.design import (
    MOST_EVENTS,
    Design,
    Events,
    log_sum,
    midpoints,
    pick,
    shares,
)
from bayeslm.randombreak.laplace.regression import Regression, Weighting

# How far a break's date is summed over, as a share of the series.
REACH = {LEVEL: 0.1, SLOPE: 0.25, SEASON: 0.15, COEFFICIENT: 0.15}
_DEEPEST_DIP = 3.5  # nats below the best set so far, from which one more event is still tried
_MOST_SUGGESTED = 6
_CHECKED_DATES = 2
USUAL_SPREAD, SAME_DATE = 2.0, 2.5  # nats
_WORTH_ADDING, _WORTH_SWAPPING, _WORTH_DROPPING = -1.5, -4.0, -12.0  # log odds
_FILTERS = np.array([[0, 0, 0, 0, 0], [0.25, 0, 0, 0, 0], [0, 0.7, 0, 0, 0]])
_MISFIT = 40.0  # nats that one of those may lose to a better filter for the same events
_FAR_BEHIND = 7.0  # nats behind the best fit, from which a seed is given up


class Candidate(NamedTuple):
    """An event, its log odds with the dates around it summed, and what that sum adds."""

    odds: float
    event: int
    spread: float


def territory(design: Design, event: int, others: Events) -> np.ndarray:
    """The events that a break stands for: within its reach, and nearer to it than to the others.

    They are those of its family, in order.
    """
    length, family, kind = design.length, design.family(event), design.kind(event)
    if kind not in REACH or event == design.trend:
        return np.array([event])
    (shape, date), reach = divmod(event, length), int(REACH[kind] * length) + 1
    first, last, rows = max(date - reach, 1), min(date + reach, length - 1), design.rows[family]
    low, high = rows.start, rows.stop - 1
    for other in others:
        if design.family(other) != family or other in (event, design.trend):
            continue
        own_shape, own_date = divmod(other, length)
        if own_date < date:
            first = max(first, (date + own_date) // 2 + 1)
        elif own_date > date:
            last = min(last, (date + own_date) // 2)
        elif own_shape < shape:
            low = max(low, (shape + own_shape) // 2 + 1)
        else:
            high = min(high, (shape + own_shape) // 2)
    if low == high:
        return np.arange(low * length + first, low * length + last + 1)
    return np.add.outer(np.arange(low, high + 1) * length, np.arange(first, last + 1)).ravel()


def candidates(design: Design, odds: np.ndarray, others: Events) -> list[Candidate]:
    """The trend, and the likeliest event of each family, with the best first."""
    flat, length, events = odds.ravel(), design.length, {design.trend}
    for rows in design.rows:
        first = rows.start * length + (rows.start == SLOPE)
        events.add(first + int(flat[first : rows.stop * length].argmax()))
    found = []
    for event in events:
        if (own := flat[event]) > -np.inf:
            part = flat[territory(design, event, others)]
            spread = np.log(np.exp(part - own).sum()) if part.size > 1 else 0.0
            found.append(Candidate(own + spread, event, spread))
    return sorted(found, reverse=True)


def grow(
    regression: Regression,
    events: Events,
    behind: float = -np.inf,
    more: int = MOST_EVENTS,
    only: int | None = None,
) -> Events:
    """Add the likeliest event while that pays, or until it cannot make up for being ``behind``.

    It adds at most so many ``more``, and ``only`` those of one kind if that is given.
    """
    best, top, value, steps = events, 0.0, 0.0, 0
    most = min(len(events) + more, regression.design.most_events)
    while len(events) < most and len(events) <= len(best) + 1 and value > top - _DEEPEST_DIP:
        found = candidates(regression.design, regression.scan(events).additions, events)
        found = [x for x in found if only in (None, regression.design.kind(x.event))]
        if not found:
            break
        odds, event, _ = found[0]
        events, value, steps = added(events, event), value + odds, steps + 1
        if value > top:
            best, top = events, value
        if steps > 1 and value + 8 * max(odds, 2) < behind:
            break
    return best


def refine(regression: Regression, events: Events) -> Events:
    """Replace each event by the likeliest, or by none, until nothing changes."""
    for _ in range(4):
        before, scan = events, None
        for old in before:
            scan = scan or regression.scan(events)
            k = events.index(old)
            rest = events[:k] + events[k + 1 :]
            found = candidates(regression.design, scan.replacements(k), rest)
            new = added(rest, found[0].event) if found and found[0].odds > 0 else rest
            if new != events:
                events, scan = new, None
        events = _merged(regression, events)
        if events == before:
            break
    return events


def _merged(regression: Regression, events: Events) -> Events:
    """With one break in place of two that straddle it: neither of those can move on its own."""
    design = regression.design
    for pair in close_pairs(design, events, 3 + design.length // 25):
        rest = tuple(x for x in events if x not in pair)
        for _, event, spread in candidates(design, regression.scan(rest).additions, rest)[:1]:
            one = added(rest, event)
            if regression.fit(one).log_evidence > regression.fit(events).log_evidence + spread:
                return one
    return events


def close_pairs(design: Design, events: Events, distance: int) -> Iterator[tuple[int, int]]:
    """Breaks of one kind, of which the second starts within so many dates of the first's end."""
    breaks = [x for x in events if design.kind(x) in REACH and x != design.trend]
    breaks.sort(key=lambda x: (design.kind(x), x % design.length))
    for first, second in pairwise(breaks):
        end = first % design.length + design.shapes[first // design.length].duration - 1
        if design.kind(first) == design.kind(second) and second % design.length - end <= distance:
            yield first, second


def improve(regression: Regression, events: Events) -> Events:
    """`grow` and `refine`, and then what Student-t errors make of each large one."""
    events = refine(regression, grow(regression, events))
    if not regression.weighting.heavy:
        return events
    # The weights hide the events that large errors suggest.
    bare = regression.replace(weighting=regression.weighting.normal())
    suggested = [x for x in grow(bare, events, more=_MOST_SUGGESTED) if x not in events]
    value, design = regression.robust_fit(events).log_evidence, regression.design
    for event in [*suggested, *(x for x in events if x < design.trend)]:
        other = tuple(sorted({event}.symmetric_difference(events)))
        margin = USUAL_SPREAD if event in events and event >= design.length else 0
        if (new := regression.robust_fit(other).log_evidence) > value + margin:
            events, value = other, new
    return events


def spreads(
    regression: Regression, events: Events, others: Events
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each of the events: its territory, and the log odds there against its own date."""
    design, scan = regression.design, regression.scan(events)
    # Either of two shifts that overlap may move, if the other stays and takes its size. Not both.
    pinned = {min(x) for x in close_pairs(design, events, 1) if design.kind(x[0]) == LEVEL}
    for k, event in enumerate(events):
        part = territory(design, event, others)
        if part.size == 1 or event in pinned:
            yield np.array([event]), np.zeros(1)
            continue
        odds, own = scan.some_replacements(k, part), part.searchsorted(event)
        odds = odds - odds[own]
        # These odds hold the weights fixed. What a step gains beyond them, as it mends a large
        # error or leaves one that heavier tails excuse, holds at its own date alone.
        is_step = design.kind(event) == LEVEL and not regression.weighting.plain
        if odds.max() > SAME_DATE or (is_step and log_sum(odds) > 1):
            odds[own], rest = -np.inf, events[:k] + events[k + 1 :]
            at = pick(shares(odds), midpoints(_CHECKED_DATES))
            found = [regression.robust_fit(added(rest, x)).log_evidence for x in part[at].tolist()]
            missed = found - odds[at] - regression.robust_fit(events).log_evidence
            odds += min(log_sum(missed) - np.log(at.size), 0)
            odds[own] = 0
        yield part, odds


def log_evidence(regression: Regression, events: Events) -> float:
    """With Student-t errors, and with the dates summed over."""
    value = regression.robust_fit(events).log_evidence
    if any(x >= regression.design.length and x != regression.design.trend for x in events):
        value += sum(log_sum(odds) for _, odds in spreads(regression, events, events))
    return value


def neighbours(regression: Regression, events: Events) -> dict[Events, float]:
    """The `log_evidence` of a set, and of those that differ by one event and may matter."""
    design, scan, heavy = regression.design, regression.scan(events), regression.weighting.heavy
    own = [log_sum(odds) for _, odds in spreads(regression, events, events)]
    others = {events: sum(own)}
    for odds, event, spread in candidates(design, scan.additions, events):
        if odds > (_WORTH_ADDING if may_be_extra(design, event) else _WORTH_DROPPING):
            others[added(events, event)] = sum(own) + spread
    for k, old in enumerate(events):
        rest, replacements = events[:k] + events[k + 1 :], scan.replacements(k)
        level = replacements.flat[old] + own[k]
        if -level > _WORTH_DROPPING or (heavy and old < design.trend):
            others[rest] = sum(own) - own[k]
        for odds, event, spread in candidates(design, replacements, rest):
            if odds - level > _WORTH_SWAPPING and event not in territory(design, old, rest):
                others[added(rest, event)] = sum(own) - own[k] + spread
    return {x: regression.robust_fit(x).log_evidence + spread for x, spread in others.items()}


def may_be_extra(design: Design, event: int) -> bool:
    """Whether such an event is counted beside a set if it is weak, and needs no set of its own."""
    return event != design.trend and event < design.n_single * design.length


def added(events: Events, event: int) -> Events:
    """With one more, in order."""
    return tuple(sorted((*events, event)))


def seeds(
    sure: Events, own: Regression, season_sd: np.ndarray
) -> Iterator[tuple[Events, Regression]]:
    """Each with the regression that found it. ``own`` is the best for the ``sure`` events alone."""
    design = own.design
    # A filter is of use only if it leaves more of the slow swings than the series' own.
    slow = np.exp([-0.02 - 0.02j])
    gains = np.abs(design.memory.transfer(np.vstack([own.point, _FILTERS]), slow)).ravel()
    points = [own.point, *_FILTERS[gains[1:] > 1.25 * gains[0]]]
    if own.point[3] and design.has_blocks:
        points.append(own.point * [1, 1, 1, 0, 1])  # it may have absorbed a change of season
    # The evidence of a fit does not yet pay for its filter, and each further term will cost it.
    margin = _FAR_BEHIND + max(np.count_nonzero(own.point) - 1, 0) * np.log(own.count) / 2
    for weighting in weightings(own.weighting):
        regressions = [own.replace(x, weighting, season_sd) for x in points]
        top = max(x.fit(sure).log_evidence for x in regressions)
        for regression, events in _guesses(sure, regressions, top):
            value = regression.fit(events).log_evidence
            if events != sure and value + _possible_gain(regression, events) > top - margin:
                top = max(top, value)
                yield refine(regression, events), regression


def weightings(own: Weighting) -> Iterator[Weighting]:
    """Those that let an event stand out, which ``own`` took for heavy tails or a wild spell."""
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
        yield regression, (events := grow(regression, sure, behind))
        kinds = {design.kind(x) for x in events if x not in (*sure, design.trend)}
        if kinds & {SEASON, DRIFT} and not regression.point[3]:
            yield (
                regression,
                grow(regression, sure, behind, only=DRIFT if SEASON in kinds else SEASON),
            )
        if SLOPE in kinds and not regression.point.any():
            # A bend that is taken early stands in for several steps, and keeps them out.
            yield regression, grow(regression, sure, behind, only=LEVEL)
            if LEVEL in kinds:
                # So does a step for two bends. Those show their worth only at their best dates.
                yield regression, refine(regression, grow(regression, sure, behind, only=SLOPE))
    white = next((x for x in regressions if not x.point.any()), white)
    yield white, tuple(sorted({*_jumps(design), *sure}))
    if regressions[0].point[0] > 0.8 and design.prior.trend_log_odds > -np.inf:
        # A trend and a bend in it may each be of no use without the other.
        yield white, grow(white, tuple(sorted({*sure, design.trend})), more=1)


def _possible_gain(regression: Regression, events: Events) -> float:
    """Generously, what a better filter and the sum over dates would add to a fit's evidence."""
    errors = regression.fit(events).errors * np.sqrt(regression.weighting.weights)
    lags = {1, 2, 3, int(regression.design.memory.lag)} - {0}
    explained = sum((errors[k:] @ errors[:-k] / (errors @ errors + 1e-300)) ** 2 for k in lags)
    misfit = -regression.count / 2 * np.log1p(-min(explained, 0.999))
    return misfit + USUAL_SPREAD * len(events)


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
        if design.log_prior(added(tuple(events), event)) > -np.inf:
            events.append(event)
    return tuple(sorted(events))
