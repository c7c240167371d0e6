"""Find the posterior's modes: events, a filter and the shocks' variance, each given the others."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayeslm.randombreak.laplace import search
from bayeslm.randombreak.laplace.design import Design, Events, shares
from bayeslm.randombreak.laplace.regression import Fit, Regression, Weighting
from bayeslm.randombreak.laplace.search import seeds
from bayeslm.randombreak.laplace.seasons import likely_seasons
from bayeslm.randombreak.laplace.whittle import Whittle

_WHITE, _WALK = np.zeros(5), np.eye(5)[0]
_MOST_PASSES, _MOST_IMPUTATIONS, _MOST_MODES = 5, 15, 5
_FAR_BEHIND = 6.0  # nats
_LONG_STEP = 10.0  # nats
_SMALL_CHANGE = 1.0  # the squared distance of two fits' errors, in standard units
_CANCELLING = -0.75  # a moving average that may only undo a unit of d, or an AR term
_SAME_FILTER = 0.01
_LATEST, _SURPRISE = 10, 3.0  # errors, and the size of one in standard deviations


class Start(NamedTuple):
    """From the fit of a slightly shorter series: some sets of kinds and dates, and a filter."""

    sets: list[list[tuple[int, int]]]
    point: np.ndarray


class Mode(NamedTuple):
    """Some events under their best filter, with their evidence summed over filters and dates."""

    log_evidence: float
    events: Events
    regression: Regression
    proposals: list[Whittle]  # of filters
    log_volume: float  # what the filters and seasons add to the evidence under ``regression``

    @property
    def fit(self) -> Fit:
        return self.regression.robust_fit(self.events)

    @property
    def weighting(self) -> Weighting:
        return self.regression.weighting

    def has_own_weights(self, strictly: bool = True) -> bool:
        """Whether its errors are so near those behind its weights that those would not change."""
        design, weighting = self.regression.design, self.weighting
        new, old = (np.sqrt(design.squares(x)) for x in (self.fit.errors, weighting.errors))
        scales = weighting.variance[design.seen] + np.minimum(new, old) ** 2 / 4
        change = (new - old) ** 2 / scales
        most = _SMALL_CHANGE if strictly and weighting.varies else 0.05 * change.size
        return bool(change.max() < 2 and change.sum() < most + 0.005 * change.size)

    def reweighted(self, weighting: Weighting) -> "Mode":
        """With the same filter."""
        if self.weighting is weighting:
            return self
        regression = self.regression.replace(weighting=weighting)
        value = search.log_evidence(regression, self.events) + self.log_volume
        return self._replace(log_evidence=value, regression=regression)


def make_mode(events: Events, regression: Regression) -> Mode:
    """These events under their best filter and seasons, found from those of the regression."""
    best, whittle = _best_filter(events, regression)
    if best.point[4] > _CANCELLING:
        return _weighed(events, best, [whittle])
    # Such a root lets the first values set the intercept, and the residuals then seem to need it.
    point = best.point * [1, 1, 1, 1, 0]
    point[:2] = (max(point[0] - 1, 0), point[1]) if point[0] > 0.6 else (point[0], 0)
    if _gain(events, simpler := best.replace(point=point), best) < -2 * _LONG_STEP:
        return _weighed(events, best, [whittle])
    simpler, other = _best_filter(events, simpler)
    if _gain(events, simpler, best) > 0:
        return _weighed(events, simpler, [other, whittle])
    return _weighed(events, best, [whittle, other])


def _weighed(events: Events, regression: Regression, proposals: list[Whittle]) -> Mode:
    design, log_volume = regression.design, proposals[0].log_volume
    if design.harmonics.size:
        season_sd, more = likely_seasons(regression, regression.fit(events))
        regression, log_volume = regression.replace(season_sd=season_sd), log_volume + more
    if design.missing.size:
        log_det = design.gap_log_det(regression.filter_weights[None, : design.gap_lags])[0]
        log_volume -= (1 - design.held_share) * log_det / 2
    value = search.log_evidence(regression, events) + log_volume
    return Mode(value, events, regression, proposals, log_volume)


def _best_filter(events: Events, start: Regression) -> tuple[Regression, Whittle]:
    """A step is taken only if the exact likelihood agrees. A long one is followed by another."""
    best, heavy = start, start.weighting.heavy
    for step in range(_MOST_PASSES):
        whittle = Whittle(best, _fit(events, best), near=step > 0)
        old, best = best, best.replace(point=whittle.best)
        if (change := _gain(events, best, old)) < -2:
            best = old
        if change < (1 if heavy else _LONG_STEP) and (step or not heavy):
            break
    return best, whittle


def _fit(events: Events, regression: Regression) -> Fit:
    return regression.robust_fit(events) if regression.weighting.heavy else regression.fit(events)


def _gain(events: Events, new: Regression, old: Regression) -> float:
    """About the log posterior odds of one filter against another."""
    prior = old.design.memory.prior
    if new is old:
        return 0.0
    with np.errstate(divide="ignore"):
        if prior.log_density(old.point).sum() == -np.inf:
            return np.inf
    more_terms = prior.on_atom(old.point).sum() - prior.on_atom(new.point).sum()
    gain = _fit(events, new).log_evidence - _fit(events, old).log_evidence
    return gain - more_terms * np.log(old.count) / 2


def settled(mode: Mode) -> Mode:
    """With weights that suit its own errors."""
    for _ in range(_MOST_PASSES):
        if mode.has_own_weights():
            break
        weighting = Weighting.learnt_from(mode.regression, mode.fit)
        if weighting.plain and mode.weighting.plain:
            mode = mode.reweighted(weighting)
        else:
            mode = make_mode(mode.events, mode.regression.replace(weighting=weighting))
    return mode


def imputed(mode: Mode) -> Mode:
    """Give the gaps this mode's values, as in the EM algorithm. Other modes then go stale."""
    design, events = mode.regression.design, mode.events
    for _ in range(_MOST_IMPUTATIONS if design.missing.size else 0):
        regression = mode.regression.renewed()
        fit = regression.robust_fit(events)
        design.impute(regression.filter_weights, regression.weighting.weights, fit)
        mode = make_mode(events, regression.renewed())
        if np.abs(mode.regression.point - regression.point).max() < _SAME_FILTER:
            break
    return settled(mode)


class Modes:
    """The ``modes`` that matter, with the best first, all under its ``weighting``.

    ``lost_share`` is the part of the evidence that the others lose by having to use those weights.
    The search also starts from any ``earlier`` modes, of a design with fewer families. With a
    ``start`` it goes on from there alone, unless the last values are a surprise.
    """

    def __init__(
        self, design: Design, earlier: Sequence[Mode] = (), start: Start | None = None
    ) -> None:
        self.design, prior = design, design.problem.prior
        wide = max(prior.season_size, prior.spread / prior.scale) if prior.season else 0.0
        self.all_seasons = np.full(design.harmonics.size, wide)
        self.tried = (start and self._resumed(start)) or self._seeded()
        first = next(iter(self.tried.values()))
        for mode in earlier:
            old = mode.regression
            regression = Regression(design, old.point, old.weighting, old.season_sd)
            for events in (mode.events, search.improve(regression, mode.events)):
                if events not in self.tried:
                    self.tried[events] = make_mode(events, regression)
        peaks = [self._climb(x) for x in sorted(self.tried.values(), key=_evidence, reverse=True)]
        peaks += self._with_less_persistence(self._best())

        best = self._best()
        best = settled(best) if best.events == first.events else imputed(best)
        self.weighting, self.settled = best.weighting, best.has_own_weights()
        top = self._best().log_evidence
        rivals = {x.events: x for x in peaks if x.log_evidence + _allowance(x) > top - _FAR_BEHIND}
        rivals.pop(best.events, None)
        own = [best, *sorted(rivals.values(), key=_evidence, reverse=True)[: _MOST_MODES - 1]]
        if design.missing.size:
            own[1:] = [x._replace(regression=x.regression.renewed()) for x in own[1:]]
        self.modes = [x.reweighted(self.weighting) for x in own]
        before, after = (np.array([*map(_evidence, x)]) for x in (own, self.modes))
        self.lost_share = (shares(np.maximum(before, after)) - shares(after)).clip(0).sum()
        self.tried.clear()  # in a long series their arrays take most of the memory

    def _best(self) -> Mode:
        return max(self.tried.values(), key=_evidence)

    def _seeded(self) -> dict[Events, Mode]:
        first = imputed(self._first(self.design.sure))
        tried = {first.events: first}
        for events, regression in seeds(first.events, first.regression, self.all_seasons):
            if events not in tried and self.design.log_prior(events) > -np.inf:
                tried[events] = make_mode(events, regression.replace(weighting=first.weighting))
        return tried

    def _resumed(self, start: Start) -> dict[Events, Mode]:
        design = self.design
        sets = [{*design.sure, *(kind * design.length + k for kind, k in x)} for x in start.sets]
        events, *others = dict.fromkeys(tuple(sorted(x)) for x in sets)
        if design.log_prior(events) == -np.inf:
            return {}
        equal = Regression(design, start.point, Weighting.equal(design), self.all_seasons)
        weighting = Weighting.learnt_from(equal, equal.fit(events))
        if (weighting.errors**2 / weighting.variance)[-_LATEST:].max() > _SURPRISE**2:
            return {}
        first = imputed(make_mode(events, equal.replace(weighting=weighting)))
        return {events: first} | {x: make_mode(x, first.regression) for x in others}

    def _first(self, events: Events) -> Mode:
        """That of the series without breaks."""
        design = self.design
        white = Regression(design, _WHITE, Weighting.equal(design), self.all_seasons)
        whittle = Whittle(white, white.fit(events), near=False)

        def weighted(point: np.ndarray) -> Regression:
            own = white.replace(point=point)
            return own.replace(weighting=Weighting.learnt_from(own, own.fit(events)))

        own = weighted(whittle.best)
        if own.weighting.plain and np.abs(whittle.best).sum() < 0.8:
            return _weighed(events, own, [whittle])
        if own.weighting.nu > 4:
            return make_mode(events, own)
        # A few large errors chose that filter.
        return max(
            (make_mode(events, x) for x in (own, weighted(_WHITE), weighted(_WALK))), key=_evidence
        )

    def _with_less_persistence(self, mode: Mode) -> list[Mode]:
        """Weights favour their own fit, and more breaks may pay together than any does alone."""
        point = mode.regression.point
        if mode.weighting.plain or (point[0] < 0.35 and point[1] < 0.8):
            return []
        weaker = mode.regression.replace(point=point - 0.15 * _WALK)
        events = search.refine(weaker, search.grow(weaker, mode.events))
        if events in self.tried:
            return []
        self.tried[events] = make_mode(events, weaker)
        return [self._climb(self.tried[events])]

    def _climb(self, mode: Mode) -> Mode:
        """Improve the weights, the events and the filter in turn."""
        for _ in range(_MOST_PASSES):
            behind, plain = self._best().log_evidence - mode.log_evidence, mode.weighting.plain
            # Events may explain what the weights took for heavy tails or for a wild spell.
            near = not plain and behind < _FAR_BEHIND * (1 + len(mode.events))
            if behind == 0 or (near and not mode.has_own_weights(strictly=False)):
                mode = self.tried[mode.events] = settled(mode)
                behind = self._best().log_evidence - mode.log_evidence
            if behind > 1 + 2 * _allowance(mode):
                break
            events = search.improve(mode.regression, mode.events)
            old = self.tried.get(events)
            # A set that did badly under other weights gets another chance.
            if old and (old.weighting is mode.weighting or old.log_evidence >= mode.log_evidence):
                return max(mode, old, key=_evidence)
            kinds = [[*map(self.design.family, own)] for own in (events, mode.events)]
            if kinds[0] == kinds[1]:  # other dates alone leave the filter as it is
                new = _weighed(events, mode.regression, mode.proposals)
            else:
                new = make_mode(events, mode.regression)
            self.tried[events] = max(new, old or new, key=_evidence)
            if new.log_evidence < mode.log_evidence:
                break
            mode = new
        return mode


def _allowance(mode: Mode) -> float:
    """For what lies around a mode: weak events have many rivals, the more with varied weights."""
    return len(mode.events) * (0.5 if mode.weighting.plain else 2.0)


def _evidence(mode: Mode) -> float:
    return mode.log_evidence
