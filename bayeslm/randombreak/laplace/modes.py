"""Find the posterior's modes: events, a filter and the shocks' variance, each given the others."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayeslm.randombreak.laplace import search
from bayeslm.randombreak.laplace.design import Design, Events
from bayeslm.randombreak.laplace.numerics import shares
from bayeslm.randombreak.laplace.regression import Fit, Regression, Weighting
from bayeslm.randombreak.laplace.seasons import likely_seasons
from bayeslm.randombreak.laplace.whittle import Whittle

# Filters under which breaks may stand out that the series' own persistence would absorb.
_SEEDS = np.array([[0, 0, 0, 0, 0], [0.25, 0, 0, 0, 0], [0, 0.7, 0, 0, 0], [1, 0, 0, 0, 0]])
_FIRST_FILTER = np.array([0.5, 0, 0, 0, 0])
_MOST_PASSES, _MOST_MODES = 5, 5
_MISFIT = 40.0  # nats that a seed's filter may lose to a better one for the same events
_FAR_BEHIND = 12.0  # nats


class Mode(NamedTuple):
    """Some events under their best filter, with their evidence summed over filters and dates."""

    log_evidence: float
    events: Events
    regression: Regression
    whittle: Whittle
    fit: Fit  # with Student-t errors
    log_volume: float  # what the filters and seasons add to the evidence under ``regression``


class Modes:
    """The ``modes`` that matter, with the best first, all under its ``weighting``.

    ``slighted`` is the share of the evidence that the others lose by having to use those weights.
    """

    def __init__(self, design: Design) -> None:
        self.design, prior = design, design.problem.prior
        wide = max(prior.season_size, prior.spread / prior.scale) if prior.season else 0.0
        self.all_seasons = np.full(design.harmonics.size, wide)
        sure = (design.trend,) if prior.trend == 1 else ()
        first = self._settled(self._first(sure), impute=True)
        self.tried = {sure: first}
        weightings = [first.regression.weighting.normal()]
        if np.ptp(np.log(variance := weightings[0].variance)) > 2:
            weightings.append(
                replace(
                    weightings[0], variance=np.full(variance.size, np.median(variance))
                ).normal()
            )
        for events, point in (x for own in weightings for x in self._seeded(first, own)):
            if events not in self.tried:
                self.tried[events] = self._mode(
                    events, point, first.regression.weighting, self.all_seasons
                )
        peaks = [self._climb(x) for x in sorted(self.tried.values(), key=_evidence, reverse=True)]

        # With less persistence, more breaks may pay together than any does alone.
        best = max(self.tried.values(), key=_evidence)
        point, weighting = best.regression.point, best.regression.weighting
        if point[0] > 0.35 or point[1] > 0.8:
            weaker = Regression(
                design, point - [0.15, 0, 0, 0, 0], weighting, best.regression.season_sd
            )
            events = search.refine(weaker, search.grow(weaker, best.events))
            if events not in self.tried:
                self.tried[events] = self._mode(events, weaker.point, weighting, weaker.season_sd)
                peaks.append(self._climb(self.tried[events]))
        best = max(self.tried.values(), key=_evidence)
        best = self._settled(best, impute=best is not first)
        self.weighting, self.settled = best.regression.weighting, self._has_own_weights(best)
        rivals = {x.events: x for x in peaks if x.log_evidence > best.log_evidence - _FAR_BEHIND}
        rivals.pop(best.events, None)
        own = [best, *sorted(rivals.values(), key=_evidence, reverse=True)[: _MOST_MODES - 1]]
        self.modes = [self._reweighted(x, self.weighting) for x in own]
        before, after = (np.array([*map(_evidence, x)]) for x in (own, self.modes))
        self.slighted = (shares(np.maximum(before, after)) - shares(after)).clip(0).sum()

    def _first(self, events: Events) -> Mode:
        """From a guess at the filter, and errors whose extremes are cut."""
        design = self.design
        weights = design.memory.weights(_FIRST_FILTER[None], design.length)[0]
        ones = np.ones(design.length)
        regression = Regression(
            design,
            _FIRST_FILTER,
            Weighting(ones, 4, ones, design.seen.size, None),
            self.all_seasons,
        )
        whittle = Whittle(regression, regression.fit(events), near=False)
        regression = Regression(design, whittle.best, regression.weighting, self.all_seasons)
        weighting = Weighting.learnt_from(design, regression.fit(events).errors)
        return self._mode(events, whittle.best, weighting, self.all_seasons)

    def _seeded(self, first: Mode, weighting: Weighting) -> list[tuple[Events, np.ndarray]]:
        """What a greedy search finds under each of a few filters."""
        sure, own = first.events, first.regression.point
        points = [own, *(x for x in _SEEDS if np.abs(x - own).max() > 0.1)]
        regressions = [Regression(self.design, x, weighting, self.all_seasons) for x in points]
        top, found = max(x.fit(sure).log_evidence for x in regressions), []
        for regression in regressions:
            behind = top - regression.fit(sure).log_evidence - _MISFIT
            events = search.grow(regression, sure, behind)
            if regression.fit(events).log_evidence > top - 3 * _MISFIT:
                found.append((search.refine(regression, events), regression.point))
        return found

    def _climb(self, mode: Mode) -> Mode:
        """Improve the weights, the events and the filter in turn."""
        for _ in range(_MOST_PASSES):
            behind = max(map(_evidence, self.tried.values())) - mode.log_evidence
            if behind > _FAR_BEHIND * (1 + len(mode.events)):
                break
            # Events may explain what the weights took for heavy tails or for a wild spell.
            weighting = mode.regression.weighting
            if behind == 0 or weighting.heavy or np.ptp(weighting.variance) > 0:
                mode = self.tried[mode.events] = self._settled(mode)
            events, regression = self._improved(mode), mode.regression
            if events in self.tried:
                return max(mode, self.tried[events], key=_evidence)
            new = self._mode(events, regression.point, regression.weighting, regression.season_sd)
            self.tried[events] = new
            if new.log_evidence < mode.log_evidence:
                break
            mode = new
        return mode

    def _improved(self, mode: Mode) -> Events:
        regression = mode.regression
        if not regression.weighting.heavy:
            return search.refine(regression, search.grow(regression, mode.events))
        # Large errors suggest events that the weights hide, and the Student-t evidence judges them.
        plain = regression.weighting.normal()
        bare = Regression(self.design, regression.point, plain, regression.season_sd)
        events = search.refine(regression, search.grow(regression, mode.events))
        suggested = [x for x in search.grow(bare, events) if x not in events]
        value = regression.robust_fit(events).log_evidence
        for event in [*suggested, *(x for x in events if x < self.design.trend)]:
            other = tuple(sorted({event}.symmetric_difference(events)))
            margin = 0 if event in suggested or event < self.design.length else 2
            if (new := regression.robust_fit(other).log_evidence) > value + margin:
                events, value = other, new
        return events

    def _mode(
        self, events: Events, start: np.ndarray, weighting: Weighting, season_sd: np.ndarray
    ) -> Mode:
        """These events under their best filter and seasons."""
        design, regression = self.design, Regression(self.design, start, weighting, season_sd)
        whittle = Whittle(
            regression,
            regression.robust_fit(events) if weighting.heavy else regression.fit(events),
            near=False,
        )
        if (whittle.best != start).any():
            new = Regression(design, whittle.best, weighting, season_sd)
            regression = (
                max(new, regression, key=lambda x: self._fit_and_prior(x, events))
                if weighting.heavy
                else new
            )
        for _ in range(4 * weighting.heavy):
            whittle = Whittle(regression, regression.robust_fit(events), near=True)
            if np.abs(whittle.best - regression.point).max() < 0.01:
                break
            before, regression = regression, Regression(design, whittle.best, weighting, season_sd)
            if (
                regression.robust_fit(events).log_evidence
                < before.robust_fit(events).log_evidence + 1
            ):
                break
        log_volume = whittle.log_volume
        if season_sd.size:
            season_sd, more = likely_seasons(regression, regression.fit(events))
            regression, log_volume = (
                Regression(design, regression.point, weighting, season_sd),
                log_volume + more,
            )
        if design.missing.size:
            log_det = design.gap_log_det(regression.filter_weights[None, : design.gap_lags])[0]
            log_volume -= (1 - design.held_share) * log_det / 2
        value = search.log_evidence(regression, events) + log_volume
        return Mode(value, events, regression, whittle, regression.robust_fit(events), log_volume)

    def _fit_and_prior(self, regression: Regression, events: Events) -> float:
        allowed = self.design.memory.prior.log_density(regression.point).sum() > -np.inf
        return regression.robust_fit(events).log_evidence if allowed else -np.inf

    def _under(self, mode: Mode, weighting: Weighting) -> Mode:
        if mode.regression.weighting is weighting:
            return mode
        return self._mode(mode.events, mode.regression.point, weighting, mode.regression.season_sd)

    def _reweighted(self, mode: Mode, weighting: Weighting) -> Mode:
        """With the same filter."""
        if (old := mode.regression).weighting is weighting:
            return mode
        regression = Regression(self.design, old.point, weighting, old.season_sd)
        value, fit = (
            search.log_evidence(regression, mode.events),
            regression.robust_fit(mode.events),
        )
        return mode._replace(log_evidence=value + mode.log_volume, regression=regression, fit=fit)

    def _settled(self, mode: Mode, impute: bool = False) -> Mode:
        """With weights that suit its own errors. To ``impute`` changes the series for all modes."""
        design, impute = self.design, impute and self.design.missing.size > 0
        for _ in range(_MOST_PASSES):
            regression, errors = mode.regression, mode.fit.errors
            if impute:
                regression = Regression(
                    design, regression.point, regression.weighting, regression.season_sd
                )
                fit = regression.robust_fit(mode.events)
                design.impute(
                    regression.filter_weights,
                    regression.weighting.weights,
                    fit.errors,
                    fit.coefficients[: design.n_gaps],
                )
                regression = Regression(
                    design, regression.point, regression.weighting, regression.season_sd
                )
                errors = regression.robust_fit(mode.events).errors
            elif self._has_own_weights(mode):
                break
            mode = self._under(mode, Weighting.learnt_from(design, errors))
            if self._has_own_weights(mode):
                break
        return mode

    def _has_own_weights(self, mode: Mode) -> bool:
        """Whether its errors are so near those behind its weights that those would not change."""
        weighting = mode.regression.weighting
        new, old = (
            np.sqrt(x) for x in (self.design.squares(mode.fit.errors), weighting.shocks.squares)
        )
        change = (new - old) ** 2 / (
            weighting.variance[self.design.seen] + np.minimum(new, old) ** 2 / 4
        )
        return bool(change.max() < 2 and change.mean() < 0.05)


def _evidence(mode: Mode) -> float:
    return mode.log_evidence
