"""The approximate posterior of a model, and whether it can be trusted."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from bayeslm.randombreak.draws import Sample
from bayeslm.randombreak.laplace.design import Design
from bayeslm.randombreak.laplace.draws import draw
from bayeslm.randombreak.laplace.modes import Mode, Modes
from bayeslm.randombreak.laplace.sets import ENOUGH_POINTS, Sets
from bayeslm.randombreak.laplace.variance import MOST_STEPS, Model
from bayeslm.randombreak.standardised import Standardised

_MOST_UNCOUNTED, _MOST_SLIGHTED = 0.25, 0.3  # of the mass
_VAGUE_PATH, _WIDE_RANGE = 0.35, 4.0  # the posterior variance of a log variance, and their range
_SHORT_REGIME = 15  # values
_VALUES_EACH = 26  # for each event, and each number that the variance needs
_MOST_HELD = 0.35  # of the dates


class Approximation:
    """The ``modes`` of a model's posterior, a ``sample`` from it, and any ``doubts`` of that."""

    def __init__(self, problem: Standardised) -> None:
        self.problem, self.modes = problem, Modes(Design(problem))
        self.sets = Sets(self.modes)
        self.doubts = tuple(self._doubts())

    @cached_property
    def sample(self) -> Sample:
        """In rows. It is always the same, so that no answer depends on a seed."""
        return draw(self.sets, self.modes.weighting.shocks, np.random.default_rng(0))

    def _doubts(self) -> Iterator[str]:
        modes, sets = self.modes, self.sets
        if max(len(x.events) for x in modes.modes) >= modes.design.most_events - 1:
            yield "there are too many breaks and outliers to search"
        elif sets.uncounted > _MOST_UNCOUNTED:
            yield "too many sets of breaks are about as likely as each other"
        if _is_erratic(modes.weighting.shocks.best):
            yield "the variance changes too much and too often"
        if not modes.settled or modes.slighted > _MOST_SLIGHTED or _is_crowded(modes.modes[0]):
            yield "the breaks and the variance of the shocks depend too much on each other"
        if sets.effective_points < ENOUGH_POINTS:
            yield "the posterior of the memory has an irregular shape"
        if modes.design.held_share > _MOST_HELD:
            yield "too many values are missing"


def _is_erratic(model: Model) -> bool:
    """Whether so few values fix each variance that the weights may be far off."""
    shortest = np.diff([0, *model.steps, model.levels.size]).min()
    often = model.path_variance > _VAGUE_PATH or (len(model.steps) > 2 and shortest < _SHORT_REGIME)
    return bool(
        len(model.steps) >= MOST_STEPS or (often and np.ptp(model.log_variance) > _WIDE_RANGE)
    )


def _is_crowded(mode: Mode) -> bool:
    """Whether a changing variance and the events have so few values that they can be confused."""
    design, shocks = mode.regression.design, mode.weighting.shocks.best
    events = sum(x != design.trend for x in mode.events)
    changes = 2 * len(shocks.steps) + 3 * (shocks.spectrum is not None)
    return bool(events and changes and design.seen.size < _VALUES_EACH * (events + changes))
