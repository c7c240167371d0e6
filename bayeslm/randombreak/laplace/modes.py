"""Find the posterior's modes: events, a filter and the shocks' variance, each given the others."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayeslm.randombreak.laplace import search
from bayeslm.randombreak.laplace.design import Design, Events
from bayeslm.randombreak.laplace.numerics import shares
from bayeslm.randombreak.laplace.regression import Fit, Regression, Weighting
from bayeslm.randombreak.laplace.seasons import likely_seasons
from bayeslm.randombreak.laplace.whittle import Whittle

_D, _AR = np.eye(5)[:2]
# Filters under which breaks may stand out that the series' own persistence would absorb.
_SEEDS = np.array([0 * _D, 0.25 * _D, 0.7 * _AR])
_MOST_PASSES, _MOST_IMPUTATIONS, _MOST_MODES = 5, 15, 5
_MISFIT = 40.0  # nats that a seed's filter may lose to a better one for the same events
_FAR_BEHIND = 9.0  # nats
_LONG_STEP = 10.0  # nats
_SMALL_CHANGE = 1.0  # the squared distance of two fits' errors, in standard units
_CANCELLING = -0.75  # a moving average that may only undo a unit of d, or an AR term
_SAME_FILTER = 0.01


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

    def has_own_weights(self) -> bool:
        """Whether its errors are so near those behind its weights that those would not change."""
        design, weighting = self.regression.design, self.weighting
        new, old = (
            np.sqrt(design.squares(self.fit.errors)),
            np.sqrt(design.squares(weighting.errors)),
        )
        change = (new - old) ** 2 / (
            weighting.variance[design.seen] + np.minimum(new, old) ** 2 / 4
        )
        most = _SMALL_CHANGE if weighting.varies else 0.05 * change.size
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
    design = regression.design
    found = [_best_filter(events, regression)]
    d, first, second, seasonal, ma = (best := found[0][0]).point
    if ma < _CANCELLING:
        # Such a root makes the first values set the intercept, and the residuals then seem to need it.
        simpler = [max(d - 1, 0), first, second, seasonal, 0] if d > 0.6 else [d, 0, second, seasonal, 0]
        if _gain(events, start := best.replace(point=np.array(simpler, float)), best) > -2 * _LONG_STEP:
            found.append(_best_filter(events, start))
            if _gain(events, found[1][0], best) > 0:
                found.reverse()
    regression, log_volume = found[0][0], found[0][1].log_volume
    if design.harmonics.size:
        season_sd, more = likely_seasons(regression, regression.fit(events))
        regression, log_volume = regression.replace(season_sd=season_sd), log_volume + more
    if design.missing.size:
        log_det = design.gap_log_det(regression.filter_weights[None, : design.gap_lags])[0]
        log_volume -= (1 - design.held_share) * log_det / 2
    value = search.log_evidence(regression, events) + log_volume
    return Mode(value, events, regression, [x for _, x in found], log_volume)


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
        if weighting.heavy or mode.weighting.heavy or weighting.varies or mode.weighting.varies:
            mode = make_mode(mode.events, mode.regression.replace(weighting=weighting))
        else:
            mode = mode.reweighted(weighting)
    return mode


def imputed(mode: Mode) -> Mode:
    """Give the gaps this mode's values, as in the EM algorithm. Other modes are then out of date."""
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

    ``slighted`` is the share of the evidence that the others lose by having to use those weights.
    """

    def __init__(self, design: Design) -> None:
        self.design, prior = design, design.problem.prior
        wide = max(prior.season_size, prior.spread / prior.scale) if prior.season else 0.0
        self.all_seasons = np.full(design.harmonics.size, wide)
        first = imputed(self._first((design.trend,) if prior.trend == 1 else ()))
        self.tried = {first.events: first}
        for events, regression in self._seeded(first):
            if events not in self.tried and design.log_prior(events) > -np.inf:
                self.tried[events] = make_mode(
                    events, regression.replace(weighting=first.weighting)
                )
        peaks = [self._climb(x) for x in sorted(self.tried.values(), key=_evidence, reverse=True)]
        peaks += self._with_less_persistence(self._best())

        best = self._best()
        best = settled(best) if best.events == first.events else imputed(best)
        self.weighting, self.settled = best.weighting, best.has_own_weights()
        rivals = {
            x.events: x for x in peaks if x.log_evidence > self._best().log_evidence - _FAR_BEHIND
        }
        rivals.pop(best.events, None)
        own = [best, *sorted(rivals.values(), key=_evidence, reverse=True)[: _MOST_MODES - 1]]
        if design.missing.size:
            own[1:] = [x._replace(regression=x.regression.renewed()) for x in own[1:]]
        self.modes = [x.reweighted(self.weighting) for x in own]
        before, after = (np.array([*map(_evidence, x)]) for x in (own, self.modes))
        self.slighted = (shares(np.maximum(before, after)) - shares(after)).clip(0).sum()

    def _best(self) -> Mode:
        return max(self.tried.values(), key=_evidence)

    def _first(self, events: Events) -> Mode:
        """That of the series without breaks."""
        design = self.design
        regression = Regression(design, 0 * _D, Weighting.equal(design), self.all_seasons)
        whittle = Whittle(regression, regression.fit(events), near=False)

        def under(point: np.ndarray) -> Mode:
            own = regression.replace(point=point)
            return make_mode(
                events, own.replace(weighting=Weighting.learnt_from(own, own.fit(events)))
            )

        modes = [under(whittle.best)]
        if modes[0].weighting.nu <= 4:  # a few large errors chose that filter
            modes += [under(0 * _D), under(_D)]
        return max(modes, key=_evidence)

    def _seeded(self, first: Mode) -> Iterator[tuple[Events, Regression]]:
        """What a greedy search finds under each of a few filters."""
        design, sure, own = self.design, first.events, first.regression.point
        weightings = [first.weighting.normal()]
        if np.ptp(np.log(variance := first.weighting.variance)) > 2:  # spells may hide breaks
            level = np.full(variance.size, np.median(variance))
            weightings.append(
                replace(first.weighting, variance=level, nu=np.inf, weights=1 / level)
            )
        # At the frequency of a break's regime, a seed must pass more than the series' own filter.
        gains = np.abs(design.memory.transfer(np.vstack([own, _SEEDS]), np.exp([-0.02 - 0.02j])))[
            :, 0
        ]
        points = [own, *_SEEDS[gains[1:] > 1.25 * gains[0]]]
        for weighting in weightings:
            regressions = [
                first.regression.replace(point, weighting, self.all_seasons) for point in points
            ]
            top = max(x.fit(sure).log_evidence for x in regressions)
            for regression in regressions:
                events = search.grow(
                    regression, sure, top - regression.fit(sure).log_evidence - _MISFIT
                )
                value = regression.fit(events).log_evidence + _hope(regression, events)
                if events != sure and value > top - _FAR_BEHIND - 2 * len(events):
                    yield search.refine(regression, events), regression
        white = first.regression.replace(0 * _D, weightings[-1], self.all_seasons)
        if jumps := search.jumps(design):
            yield search.refine(white, tuple(sorted({*jumps, *sure}))), white
        if first.regression.point[0] > 0.8 and design.prior.trend_log_odds > -np.inf:
            # A trend and a bend in it may each be of no use without the other.
            yield search.refine(white, search.grow(white, (design.trend,), np.inf)), white

    def _with_less_persistence(self, mode: Mode) -> list[Mode]:
        """Under which more breaks may pay together than any does alone."""
        point = mode.regression.point
        if point[0] < 0.35 and point[1] < 0.8:
            return []
        weaker = mode.regression.replace(point=point - 0.15 * _D)
        events = search.refine(weaker, search.grow(weaker, mode.events))
        if events in self.tried:
            return []
        self.tried[events] = make_mode(events, weaker)
        return [self._climb(self.tried[events])]

    def _climb(self, mode: Mode) -> Mode:
        """Improve the weights, the events and the filter in turn."""
        for _ in range(_MOST_PASSES):
            behind = self._best().log_evidence - mode.log_evidence
            if behind > _FAR_BEHIND * (1 + len(mode.events)):
                break
            # Events may explain what the weights took for heavy tails or for a wild spell.
            if behind == 0 or mode.weighting.heavy or mode.weighting.varies:
                mode = self.tried[mode.events] = settled(mode)
            events = search.improve(mode.regression, mode.events)
            if events in self.tried:
                return max(mode, self.tried[events], key=_evidence)
            new = self.tried[events] = make_mode(events, mode.regression)
            if new.log_evidence < mode.log_evidence:
                break
            mode = new
        return mode


def _hope(regression: Regression, events: Events) -> float:
    """About what a better filter and the sum over dates would add to the evidence of a fit."""
    errors = regression.fit(events).errors * np.sqrt(regression.weighting.weights)
    lags = {1, 2, 3, int(regression.design.memory.lag)} - {0}
    explained = sum((errors[k:] @ errors[:-k] / (errors @ errors + 1e-300)) ** 2 for k in lags)
    misfit = -regression.count / 2 * np.log1p(-min(explained, 0.999))
    return misfit + search.USUAL_SPREAD * len(events)


def _evidence(mode: Mode) -> float:
    return mode.log_evidence
