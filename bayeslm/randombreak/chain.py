"""A chain of the random-break model, which tunes its proposals as it goes."""

import numpy as np

from bayeslm.core.fractional import host_convolve, host_difference_weights
from bayeslm.mcmc.chain import Chain, Settings, joined
from bayeslm.mcmc.sweep import Record, Tuning
from bayeslm.randombreak.joint_moves import earlier_breaks
from bayeslm.randombreak.standardised import MANY_EVENTS, Room, Standardised
from bayeslm.randombreak.starting import NoRoomError, random_start
from bayeslm.randombreak.state import State, Target
from bayeslm.randombreak.sweep import Draw, Proposals, make_sampler
from bayeslm.randombreak.whittle import DRAWS, MODES, Whittle, filter_mixture
from bayeslm.runtime.batches import evenly_spaced, rows_of

_LEAST_EVENT_MOVES = 3
_HELD_SWEEPS, _HELD_EVENT_MOVES = 4, np.int32(7)
_SELDOM, _FEW_VARIANCE_MOVES = 0.25, np.int32(3)  # for a variance that changes in few draws
_FIRST_D = 0.5
_MOST_BLOCKS = 20  # of tuning, held to learn from


class RandomBreakChain(Chain):
    """Chain ``number`` of a model. It starts with no events but any `plain_steps`.

    Many breaks and long memory can be two modes. So every other chain holds a low d for its first
    sweeps, in which breaks explain what they can, and the rest start from a random d.
    """

    def __init__(
        self,
        problem: Standardised,
        target: Target,
        room: Room,
        proposals: Proposals,
        settings: Settings,
        number: int,
    ) -> None:
        held = number % 2 == 1 and settings.tune > 4 * _HELD_SWEEPS

        def start(rng: np.random.Generator) -> State:
            return random_start(problem, target, room, rng, held)

        first = proposals._replace(n_filter_moves=np.int32(0), event_moves=_HELD_EVENT_MOVES)
        tuning = Tuning({}, first if held else proposals)
        super().__init__(
            make_sampler(target), target, tuning, start, settings, number, 10 * problem.size
        )
        self.problem, self.room, self.first_proposals = problem, room, proposals
        self.window_ends = {min(_HELD_SWEEPS, settings.tune), settings.tune // 3, settings.tune}
        self.warm_up: list[Record] = []

    def absorb(self, first: int, last: int, outcome: tuple) -> None:
        if outcome[0].full:
            raise NoRoomError(self.room)
        super().absorb(first, last, outcome)

    def adapt(self, record: Record, sweeps: int) -> None:
        self.warm_up = [*self.warm_up[-_MOST_BLOCKS:], record]
        if sweeps == _HELD_SWEEPS:
            self.use(self.first_proposals)
        if sweeps in (self.settings.tune // 3, self.settings.tune):
            draws = joined(self.warm_up).position
            self.use(self.proposals_from(rows_of(draws, slice(len(draws.filter) // 3, None))))

    def forget(self, settings: Settings) -> None:
        """Let a finished chain go on, with its draws so far counted as tuning."""
        self.settings = settings
        self.position = self.position._replace(totals=0 * self.position.totals)

    def use(self, proposals: Proposals) -> None:
        """Go on with other proposals."""
        self.tuning = self.tuning._replace(proposals=proposals)

    def proposals_from(self, draws: Draw, hard: bool = False) -> Proposals:
        """Shaped by these draws and this chain's errors. A ``hard`` posterior gets more moves."""
        now, memory = self.position, self.problem.parts.memory
        errors = (now.errors * np.sqrt(now.weights))[: self.problem.length]
        draws = evenly_spaced(draws, DRAWS)
        mixture = filter_mixture(
            Whittle(errors, now.filter, memory.lag), memory.joint_prior(np), draws.filter
        )
        # More events need more moves, for each to be looked at as often, but make each one dearer.
        events = draws.terms.count.mean() - self.target.first_event
        moves = _LEAST_EVENT_MOVES + min(events, MANY_EVENTS**2 / max(events, 1))
        proposals = self.first_proposals._replace(
            mixture=mixture,
            earlier=earlier_breaks(self.target, draws.terms, MODES + DRAWS),
            event_moves=np.int32(moves * (1 + hard)),
        )
        if not hard:
            varies = np.mean((draws.variance.count > 0) | (draws.variance.sd > 0)) > _SELDOM
            return proposals if varies else proposals._replace(n_variance_moves=_FEW_VARIANCE_MOVES)
        return proposals._replace(
            n_variance_moves=np.int32(proposals.variance_moves.size),
            n_filter_moves=np.int32(proposals.filter_moves.size),
        )


def first_proposals(problem: Standardised, target: Target) -> Proposals:
    """Those for a series that has no events."""
    weights, memory = host_difference_weights(_FIRST_D, problem.length), problem.parts.memory
    errors = host_convolve(weights, problem.y - problem.y[0])
    whittle = Whittle(errors, _FIRST_D * np.eye(5)[0], memory.lag)
    mixture = filter_mixture(whittle, memory.joint_prior(np), None)
    return Proposals(mixture, earlier_breaks(target, None, MODES + DRAWS))
