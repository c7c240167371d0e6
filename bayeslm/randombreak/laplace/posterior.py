"""The approximate posterior of a model, and whether it can be trusted."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from bayeslm.randombreak.draws import Sample
from bayeslm.randombreak.laplace.design import MOST_EVENTS, Design
from bayeslm.randombreak.laplace.draws import draw
from bayeslm.randombreak.laplace.modes import Modes
from bayeslm.randombreak.laplace.sets import ENOUGH_POINTS, Sets
from bayeslm.randombreak.laplace.variance import MOST_STEPS
from bayeslm.randombreak.standardised import Standardised

_MOST_UNCOUNTED, _MOST_SLIGHTED = 0.25, 0.3  # of the mass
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
        if max(len(x.events) for x in modes.modes) >= MOST_EVENTS - 1:
            yield "there are too many breaks and outliers to search"
        elif sets.uncounted > _MOST_UNCOUNTED:
            yield "too many sets of breaks are about as likely as each other"
        if len(modes.weighting.shocks.best.steps) >= MOST_STEPS:
            yield "the variance changes too often"
        if not modes.settled or modes.slighted > _MOST_SLIGHTED:
            yield "the breaks and the variance of the shocks depend too much on each other"
        if sets.effective_points < ENOUGH_POINTS:
            yield "the posterior of the memory has an irregular shape"
        if modes.design.held_share > _MOST_HELD:
            yield "too many values are missing"
