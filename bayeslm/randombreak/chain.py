"""A chain of the random-break model, and the proposals that it takes from earlier draws."""

from functools import partial

import numpy as np

from bayeslm.mcmc.chain import Chain
from bayeslm.mcmc.mixtures import make_mixture
from bayeslm.mcmc.settings import Settings
from bayeslm.mcmc.sweep import Tuning
from bayeslm.randombreak import starting
from bayeslm.randombreak.joint_moves import earlier_breaks
from bayeslm.randombreak.laplace.posterior import Approximation
from bayeslm.randombreak.standardised import MANY_EVENTS
from bayeslm.randombreak.state import Room, Target
from bayeslm.randombreak.sweep import Proposals, make_sampler

PARTS, WIDE_PARTS = 150, 80  # of the mixture: with a filter and breaks, and with a filter alone
_WIDE_SHARE = 0.3
_LEAST_EVENT_MOVES = 3
_FEW_VARIANCE_MOVES = np.int32(3)
_NARROWING = 2.0  # of each part's precision, as the parts' centres are spread out already


class NoRoomError(Exception):
    """A chain has filled one of its lists, so the run must start again with more room."""


class RandomBreakChain(Chain):
    """Chain ``number`` of a model. It starts at a mode of the approximation."""

    def __init__(
        self,
        approximation: Approximation,
        target: Target,
        room: Room,
        proposals: Proposals,
        settings: Settings,
        number: int,
    ) -> None:
        start = partial(starting.start, approximation, target, room, number)
        super().__init__(
            make_sampler(target),
            target,
            Tuning({}, proposals),
            start,
            settings,
            number,
            10 * target.size,
        )
        self.window_ends = {settings.tune}

    def absorb(self, first: int, last: int, outcome: tuple) -> None:
        if outcome[0].full:
            raise NoRoomError
        super().absorb(first, last, outcome)

    def forget(self, settings: Settings) -> None:
        """Let a finished chain go on, with its draws so far counted as tuning."""
        self.settings = settings
        self.position = self.position._replace(totals=0 * self.position.totals)


def make_proposals(
    target: Target, points: starting.Points, wide: np.ndarray, varies: bool, hard: bool
) -> Proposals:
    """Around these points, and around some ``wide`` filters, so that no chain sticks in a tail.

    A variance that ``varies`` gets more moves, as everything does if the posterior is ``hard``.
    """
    memory, filters = target.memory, np.vstack([wide, points.filter])
    information = memory.information(filters, int(target.data.n_obs), _NARROWING)
    counts = len(wide), len(points.filter)
    weights = np.repeat(np.divide([_WIDE_SHARE, 1 - _WIDE_SHARE], counts), counts)
    # More events need more moves, for each to be looked at as often, but make each one dearer.
    events = points.terms.count.mean() - target.first_event
    moves = _LEAST_EVENT_MOVES + min(events, MANY_EVENTS**2 / max(events, 1))
    proposals = Proposals(
        make_mixture(filters, ~memory.prior.on_atom(filters), information, weights),
        earlier_breaks(target, points.terms, len(wide)),
        np.int32(moves * (1 + hard)),
    )
    if not hard:
        return proposals if varies else proposals._replace(n_variance_moves=_FEW_VARIANCE_MOVES)
    return proposals._replace(
        n_variance_moves=np.int32(proposals.variance_moves.size),
        n_filter_moves=np.int32(proposals.filter_moves.size),
    )
