"""Sum the posterior over the sets of events around its modes, and over the filters.

Each set is first weighed roughly under every filter. Those that matter are then examined under a
few filters, which adds their dates, Student-t errors, and the chance of further weak events.
"""

import heapq
from collections.abc import Container, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayeslm.randombreak.kinds import OUTLIER, SLOPE
from bayeslm.randombreak.laplace import search
from bayeslm.randombreak.laplace.design import (
    Design,
    Events,
    log,
    log_sum,
    midpoints,
    pick,
    shares,
    stratified,
)
from bayeslm.randombreak.laplace.filters import Filters, Kernels
from bayeslm.randombreak.laplace.modes import Mode, Modes
from bayeslm.randombreak.laplace.regression import Fit, Regression
from bayeslm.randombreak.laplace.scan import Scan
from bayeslm.randombreak.laplace.seasons import SeasonProposal

MOST_EXTRAS = 3  # weak breaks of one kind, beside those of a set
_POINTS, _MOST_ROUNDS = 400, 4  # a further round adds points where the weights are large
ENOUGH_POINTS = 30  # effectively
_GUIDES = 5  # the heavy sets of one round, whose seasons the next one proposes too
_MOST_SETS = 60
_MUCH_WORK, _FEW_POINTS = 6000, 48  # columns times filters, beyond which a few are tried first
_VAGUE_DATE, _MANY_VAGUE, _TRIES = 2.5, 3, 24  # nats from the sum over one's dates; dates; draws
_SWOLLEN = 1.3  # a sum of squares under the given weights, over that under a set's own
_STRONG = 0.0  # the log odds of a further event at one date
_SMALL_SET, _SMALL_REST = 0.025, 0.15  # of the mass examined
_OWN_FILTER, _MOST_STRATA = 0.05, 3  # a set's mass times its sd of persistence, for each filter


class Cell(NamedTuple):
    """A set of events, examined under one filter, which stands for some of the sampled ones."""

    regression: Regression
    scan: Scan
    fit: Fit  # with Student-t errors
    dates: list[tuple[np.ndarray, np.ndarray]]  # where each event may lie, and its log odds there
    log_weights: np.ndarray  # of each sampled filter
    extras: Any = None  # by shape and date: the odds of a further event of one column
    counts: Any = None  # by family of breaks: the odds of each number of those
    kept: Any = None  # the probability of each of its outliers that is in doubt


class Sets:
    """The ``cells`` of the posterior, and the share of its mass that was ``uncounted``."""

    def __init__(self, modes: Modes) -> None:
        self.design, self.weighting = modes.design, modes.weighting
        self.ridges: dict[int, np.ndarray] = {}
        self.offsets: dict[Events, float] = {}  # what a set's plain evidence lacks
        self.moves: dict[tuple[frozenset, frozenset], float] = {}  # the same for a change of events
        self.outlier_odds: dict[int, float] = {}
        references = [self._add(mode) for mode in modes.modes]
        self.common = set.intersection(*map(set, self.offsets))  # the filters count on these
        self.common -= {x for dropped, _ in self.moves for x in dropped}
        weights = shares(np.array([x.log_evidence for x in modes.modes]) / 3)
        count = _POINTS * (2 if self.design.has_blocks else 1)  # whose seasons are less sure
        proposals: list[Any] = [
            (x, int(np.ceil(count * weight / len(mode.proposals))))
            for mode, weight in zip(modes.modes, weights, strict=True)
            for x in mode.proposals
        ]
        guides = [(x.regression.point, x.events) for x in modes.modes]
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            self.filters = Filters(
                self.design,
                self.weighting,
                proposals,
                SeasonProposal(self.design, self.weighting, modes.all_seasons, guides),
                self.ridges,
                tuple(sorted(self.common)),
                references,
            )
            sets = list(self.offsets)
            mass = shares(np.array([self.filters.log_evidence(x) + self.offsets[x] for x in sets]))
            if _count_effective(mass) > 2 * ENOUGH_POINTS or not rounds_left:
                self._regressions: dict[int, Regression] = {}
                self.cells, self.uncounted = self._explore(mass.sum(axis=0))
                sets = [x.fit.events for x in self.cells]
                mass = shares(np.array([x.log_weights for x in self.cells]))
            self.effective_points, points = _count_effective(mass), self.filters.points
            if self.effective_points > 2 * ENOUGH_POINTS or not rounds_left:
                break
            proposals.append((Kernels(self.design, points, log(mass.sum(axis=0))), 2 * _POINTS))
            heavy = np.divmod(pick(mass.ravel(), midpoints(_GUIDES)), len(points))
            guides += [(points[j], sets[k]) for k, j in zip(*heavy, strict=True)]
            del self.filters  # two at once would double the peak of memory

    @property
    def log_evidence(self) -> float:
        """Of the standardised series, up to a constant that depends on its length alone."""
        return log_sum(np.array([x.log_weights for x in self.cells]))

    def _add(self, mode: Mode) -> Fit:
        """Take in a mode and its neighbours."""
        regression, values = mode.regression, search.neighbours(mode.regression, mode.events)
        base, own = values[mode.events], None
        for events, value in values.items():
            if value == -np.inf:
                continue
            changed = set(events) ^ set(mode.events)
            if changed and max(changed) < self.design.length:
                if len(changed) == 1:
                    odds = (value - base) * (1 if len(events) > len(mode.events) else -1)
                    self.outlier_odds.setdefault(changed.pop(), odds)
                continue
            events = self._shared(regression, events)
            offset = value - regression.plain_evidence(events, self._ridge(events))
            if not any(self._breaks(x) == self._breaks(events) for x in self.offsets):
                self.offsets[events] = offset
            own = own or (frozenset(events), offset, regression.fit(events))
            if changed and frozenset(events) != own[0]:
                dropped, new = own[0].difference(events), frozenset(events) - own[0]
                self.moves.setdefault((dropped, new), offset - own[1])
                self.moves.setdefault((new, dropped), own[1] - offset)
        assert own is not None
        return own[2]

    def _shared(self, regression: Regression, events: Events) -> Events:
        """With each break replaced by a known one that is as good, so that sets can be compared."""
        design = self.design
        for event in events:
            if event not in self.ridges and (near := self._known_around(event, events)):
                twin = min(near, key=lambda x: abs(x % design.length - event % design.length))
                other = tuple(sorted({*events, twin} - {event}))
                if (
                    regression.fit(other).log_evidence
                    > regression.fit(events).log_evidence - search.SAME_DATE
                ):
                    events = other
        if not self.ridges.keys() >= {*events}:
            ridge, places = (
                regression.robust_fit(events).ridge,
                design.places(events, regression.n_fixed),
            )
            self.ridges = {x: ridge[k] for x, k in zip(events, places, strict=True)} | self.ridges
        return events

    def _known_around(self, event: int, events: Events) -> list[int]:
        """The known events in its territory, in order of date."""
        whole = set(search.territory(self.design, event, events).tolist())
        return sorted(whole.intersection(self.ridges), key=lambda x: (x % self.design.length, x))

    def _ridge(self, events: Events) -> np.ndarray:
        return np.concatenate([[], *(self.ridges[x] for x in events)])

    def _breaks(self, events: Events) -> Events:
        return tuple(x for x in events if x >= self.design.length)

    def _explore(self, by_filter: np.ndarray) -> tuple[list[Cell], float]:
        """Examine the likeliest set and weigh its neighbours roughly, until the rest is small."""
        known: set[Events] = set()
        waiting: list[tuple[float, Events, float, Any]] = []
        examined: dict[Events, list[Cell]] = {}

        chances = shares(log(by_filter) / 2)
        few = pick(chances, midpoints(_FEW_POINTS))

        def weigh(events: Events, offset: float) -> None:
            if self._breaks(events) in known or self.design.log_prior(events) == -np.inf:
                return
            known.add(self._breaks(events))
            if self._ridge(self._breaks(events)).size * chances.size > _MUCH_WORK:
                table, sampled = None, self.filters.log_evidence(events, few)
                value = log_sum(sampled - np.log(_FEW_POINTS * chances[few]))
            else:
                value = log_sum(table := self.filters.log_evidence(events))
            heapq.heappush(waiting, (-value - offset, events, offset, table))

        for events, offset in self.offsets.items():
            weigh(events, offset)
        total = -np.inf
        while waiting and len(examined) < _MOST_SETS:
            rest = log_sum(-np.array([x[0] for x in waiting]))
            if -waiting[0][0] < total + np.log(_SMALL_SET) and rest < total + np.log(_SMALL_REST):
                break
            mass, events, _, table = heapq.heappop(waiting)
            table = self.filters.log_evidence(events) if table is None else table
            cells = self._examine(events, table, np.exp(-mass - np.logaddexp(total, rest)))
            mass = log_sum(np.array([x.log_weights for x in cells]))
            examined[self._breaks(events)], total = cells, np.logaddexp(total, mass)
            offset = mass - log_sum(table)
            for (dropped, new), change in self.moves.items():
                if dropped.issubset(events) and new.isdisjoint(events):
                    weigh(tuple(sorted(new.union(events) - dropped)), offset + change)
            for other in self._next_dates(events):
                weigh(other, offset)

        cells = [
            self._with_extras(cell, examined.keys()) for own in examined.values() for cell in own
        ]
        # A set that has one break more than an examined one is among that one's extras.
        lost = [-x[0] for x in waiting if not any(y in examined for y in self._parents(x[1]))]
        return cells, float(special.expit(log_sum(np.array(lost)) - total))

    def _next_dates(self, events: Events) -> Iterator[Events]:
        """With one break moved to a known one that holds part of its territory."""
        for event in sorted({*self._breaks(events)} - self.common):
            known = self._known_around(event, events)
            k = known.index(event)
            for other in {*known[max(k - 1, 0) : k + 2]} - {*events}:
                yield tuple(sorted({*events, other} - {event}))

    def _parents(self, events: Events) -> list[Events]:
        breaks = self._breaks(events)
        return [
            breaks[:k] + breaks[k + 1 :]
            for k, x in enumerate(breaks)
            if search.may_be_extra(self.design, x)
        ]

    def _examine(self, events: Events, table: np.ndarray, share: float) -> list[Cell]:
        """The odds of a break depend on the persistence, so a set that matters is split by it."""
        persistence, mass = self.filters.persistence[0], shares(table)
        spread = np.sqrt(mass @ (persistence - mass @ persistence) ** 2)
        order = persistence.argsort()
        parts = min(1 + int(share * spread / _OWN_FILTER), _MOST_STRATA)
        edges = persistence[order[pick(mass[order], np.arange(1, parts) / parts)]]
        stratum, cells = (edges + 0.05).searchsorted(persistence), []
        for s in range(parts):
            if mass @ (stratum == s) > 1e-3:
                rough = np.where(stratum == s, table, -np.inf)
                cells.append(self._cell(self._typical(rough), events, rough))
        return cells

    def _typical(self, log_weights: np.ndarray) -> int:
        """A filter that stands for those with these weights: if it can, one already in use."""
        filters, weights = self.filters, shares(log_weights)
        score = filters.log_likelihood(log_weights) - np.count_nonzero(filters.points, axis=1) / 2
        traits = *filters.persistence, filters.harmonics.sum(axis=1)
        for importance, x in zip((3, 1, 1), traits, strict=True):
            distance = (x - weights @ x) ** 2
            score -= importance * distance / (weights @ distance + 0.01)
        score[list(self._regressions)] += 1.5
        if (k := int(score.argmax())) not in self._regressions:
            self._regressions[k] = Regression(
                self.design, filters.points[k], self.weighting, filters.season_sd[k]
            )
        return k

    def _cell(self, k: int, events: Events, rough: np.ndarray) -> Cell:
        """Under filter k, which is typical of those with the ``rough`` log weights."""
        regression = own = self._regressions[k]
        fit = regression.robust_fit(events)
        if (swelling := regression.fit(events).squares / fit.squares) > _SWOLLEN:
            # Heavy tails excuse an error that the weights do not. With it in the sum of squares,
            # every date and every filter would seem about as good as the best.
            own = regression.replace(weighting=self.weighting.given(self.design, fit.errors))
            loglike = self.filters.log_likelihood(rough)
            rough = rough + (swelling - 1) * np.minimum(loglike - loglike[k], 0)
        dates = list(search.spreads(own, events, tuple(self.ridges)))
        value = fit.log_evidence + sum(log_sum(odds) for _, odds in dates)
        value += _dependence(own, events, dates) - self.filters.corrections[k]
        value -= regression.plain_evidence(events, self._ridge(events))
        return Cell(regression, own.scan(events), fit, dates, rough + value)

    def _with_extras(self, cell: Cell, examined: Container[Events]) -> Cell:
        design, events, value = self.design, cell.fit.events, 0.0
        odds = _further_odds(cell)
        for event in self._breaks(tuple(x for x in self.ridges if x < odds.size)):
            if event not in events and self._breaks(search.added(events, event)) in examined:
                odds.flat[search.territory(design, event, tuple(self.ridges))] = -np.inf
        kept = {}
        for event, own in self.outlier_odds.items():
            if event in events:
                kept[event] = 1 / (1 + np.exp(-max(own, 0)))
                value = value + np.log1p(np.exp(-max(own, 0)))
            elif own < 0:
                odds.flat[event] = own
        odds[OUTLIER] = np.minimum(odds[OUTLIER], 0)
        extras = np.exp(np.minimum(odds, 100))
        counts = _count_odds(design, events, extras)
        value += np.log1p(extras[OUTLIER]).sum() + np.log(counts.sum(axis=1)).sum()
        return cell._replace(
            log_weights=cell.log_weights + value, extras=extras, counts=counts, kept=kept
        )


def _count_effective(mass: np.ndarray) -> float:
    """Kish's effective number of filters, from the posterior by set and filter."""
    return 1 / (mass.sum(axis=0) ** 2).sum()


def _dependence(
    regression: Regression, events: Events, dates: list[tuple[np.ndarray, np.ndarray]]
) -> float:
    """What the log of the sum over all dates gains, as they are not independent.

    That matters only for several vague dates, and is then found by importance sampling. Both sides
    hold the weights fixed, so what Student-t errors make of each date stays in its own odds.
    """
    if sum(log_sum(odds) > _VAGUE_DATE for _, odds in dates) < _MANY_VAGUE:
        return 0.0
    rng, expected = np.random.default_rng(0), np.full(_TRIES, regression.fit(events).log_evidence)
    scan, moved = regression.scan(events), []
    for k, (part, odds) in enumerate(dates):
        moved.append(part[pick(shares(odds), stratified(_TRIES, rng))].tolist())
        if part.size > 1:
            alone = scan.some_replacements(k, np.array([*moved[k], events[k]]))
            expected += alone[:-1] - alone[-1]
    found = [regression.fit(tuple(sorted(x))).log_evidence for x in zip(*moved, strict=True)]
    return log_sum(found - expected) - np.log(_TRIES)


def _further_odds(cell: Cell) -> np.ndarray:
    """By shape and date, the log odds of one more event of one column."""
    regression, design, events = cell.regression, cell.regression.design, cell.fit.events
    # Under this filter a break may belong at another date. A further one would gain by standing
    # in for it there, and the sum over its dates has counted that gain already.
    misplaced = sum(max(own.max() - search.SAME_DATE, 0) for _, own in cell.dates)
    odds = cell.scan.additions[: design.n_single] - misplaced
    odds[SLOPE, 0] = -np.inf
    best = int(odds.argmax())
    if odds.flat[best] < _STRONG:
        return odds
    # Heavier tails may have excused already what a strong event would mend. And as every family
    # could mend the same errors, only its own may.
    gain = regression.robust_fit(search.added(events, best)).log_evidence - cell.fit.log_evidence
    rows, alone = design.rows[design.family(best)], np.full(odds.shape, -np.inf)
    alone[rows] = odds[rows] - max(odds.flat[best] - gain, 0)
    return alone


def _count_odds(design: Design, events: Events, extras: np.ndarray) -> np.ndarray:
    """Weak breaks are nearly independent, so under a geometric prior they are negative binomial."""
    families = [k for k, rows in enumerate(design.rows) if OUTLIER < rows.start < design.n_single]
    counts = np.ones((len(families), MOST_EXTRAS + 1))
    for row, k in zip(counts, families, strict=True):
        have = sum(design.family(x) == k and x != design.trend for x in events)
        have -= len(design.families[k].known)
        row[1] = extras[design.rows[k]].sum()
        if extras[design.rows[k]].max() >= np.exp(_STRONG):  # a second would take the same date
            row[2:] = 0
            continue
        # Odds above those that the prior gives belong to one date, which only one break can use.
        each = min(row[1] / (have + 1), design.families[k].rate)
        for n in range(2, MOST_EXTRAS + 1):
            row[n] = row[n - 1] * each * (have + n) / n
    return counts
