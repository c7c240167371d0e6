"""Search among gradual shifts and changes of season only if a series shows a sign of them.

They make a search several times slower, and most series have none. Those that are left out have
odds of a few per cent at most, given the best fit without them.
"""

import numpy as np

from bayeslm.randombreak.kinds import COEFFICIENT, DRIFT, LEVEL, SEASON, SLOPE, Family
from bayeslm.randombreak.laplace import search
from bayeslm.randombreak.laplace.design import Design, log_sum
from bayeslm.randombreak.laplace.modes import Mode, Modes, Start
from bayeslm.randombreak.laplace.regression import Regression
from bayeslm.randombreak.laplace.scan import Scan
from bayeslm.randombreak.standardised import Standardised

_WORTH_ADDING, _WORTH_SWAPPING, _WORTH_REFITTING = -2.5, -1.0, -8.0  # log odds
_CLEAR = 2.0  # those of a drift, which is not reported, and whose prior odds alone are near even


def find_modes(problem: Standardised, start: Start | None = None) -> Modes:
    """Those of the families that are always searched, and of any others that show a sign."""
    others = problem.families[SLOPE + 1 :]
    always = problem.families[: SLOPE + 1] + [x for x in others if x.kind == COEFFICIENT]
    optional = [x for x in others if x.kind in (LEVEL, SEASON)]
    drifts = [x for x in others if x.kind == DRIFT]
    if any(x.known for x in optional):
        return Modes(Design(problem, always + optional + drifts))
    modes = Modes(Design(problem, always), start=start)
    more = _promising(modes.modes[0], optional + drifts) if optional else []
    if not more:
        return modes
    # A change of season and a drift are rivals, so neither is searched without the other.
    if more[-1].kind == DRIFT:
        more = [x for x in optional if x.kind == SEASON or x.kind == more[0].kind]
    if more and more[-1].kind == SEASON:
        more += drifts
    return Modes(modes.design.with_families(always + more), modes.modes)


def _promising(mode: Mode, families: list[Family]) -> list[Family]:
    old, events = mode.regression, mode.events
    design = old.design.with_families(old.design.families + families)
    numbers, (usual, *flat) = range(-len(families), 0), search.weightings(old.weighting)
    scan = Regression(design, old.point, usual, old.season_sd).scan(events)
    found = {k for k in numbers if _shows_sign(scan, k)}
    for weighting in flat:
        # An event that was taken for a wild spell is a strong one, and leaves that spell calmer.
        scan = Regression(design, old.point, weighting, old.season_sd).scan(events)
        own = Regression(design, old.point, old.weighting, old.season_sd)
        for odds, event, _ in search.candidates(design, scan.additions, events):
            if odds > 0 and (k := design.family(event) - len(design.families)) in numbers:
                more = own.robust_fit(search.added(events, event))
                if more.log_evidence > mode.fit.log_evidence + _WORTH_REFITTING:
                    found.add(k)
    return [design.families[k] for k in sorted(found)]


def _shows_sign(scan: Scan, number: int) -> bool:
    design, events = scan.design, scan.fit.events
    family, rows = design.families[number], design.rows[number]
    if log_sum(scan.additions[rows]) > (_CLEAR if family.kind == DRIFT else _WORTH_ADDING):
        return True
    if family.kind != LEVEL:
        return False
    # A gradual shift passes for a sudden one, perhaps with an outlier, for a few in a row, or for
    # two bends.
    gradual = np.arange(rows.start * design.length, rows.stop * design.length)
    swaps = (
        log_sum(scan.some_replacements(k, gradual))
        - log_sum(scan.some_replacements(k, search.territory(design, event, events)))
        for k, event in enumerate(events)
        if event >= design.length
    )
    close = search.close_pairs(design, events, family.shapes[-1].duration)
    beside = any(
        x + design.length + k in events for x in events if x < design.length for k in (0, 1)
    )
    return beside or any(close) or any(x > _WORTH_SWAPPING for x in swaps)
