"""A chain of the random-break model, which tunes its proposals as it goes."""

import numpy as np
from scipy import signal

from bayeslm.core.fractional import host_difference_weights
from bayeslm.mcmc.chain import Chain, Settings, joined
from bayeslm.mcmc.sweep import Record, Tuning
from bayeslm.randombreak.joint_moves import earlier_breaks
from bayeslm.randombreak.standardised import MANY_EVENTS, Room, Standardised
from bayeslm.randombreak.state import FIXED, LEVEL, SERIES, State, Target, Terms, Variance
from bayeslm.randombreak.sweep import Draw, Proposals, make_sampler
from bayeslm.randombreak.whittle import DRAWS, MODES, Whittle, filter_mixture
from bayeslm.runtime.batches import evenly_spaced, rows_of

_LEAST_EVENT_MOVES = 3
_HELD_SWEEPS, _HELD_EVENT_MOVES = 4, np.int32(7)
_SELDOM, _FEW_VARIANCE_MOVES = 0.25, np.int32(3)  # for a variance that changes in few draws
_FIRST_D = 0.5
_MOST_BLOCKS = 20  # of tuning, held to learn from


class NoRoomError(Exception):
    """A chain has filled one of its lists, so the run must start again with this much room."""

    def __init__(self, room: Room) -> None:
        self.room = room


class RandomBreakChain(Chain):
    """Chain ``number`` of a model. It starts with no events.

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
            raise NoRoomError(Room(*(2 * x for x in self.room)))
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
    errors = signal.fftconvolve(weights, problem.y - problem.y[0])[: problem.length]
    whittle = Whittle(errors, _FIRST_D * np.eye(5)[0], memory.lag)
    mixture = filter_mixture(whittle, memory.joint_prior(np), None)
    return Proposals(mixture, earlier_breaks(target, None, MODES + DRAWS))


def random_start(
    problem: Standardised, target: Target, room: Room, rng: np.random.Generator, low_d: bool = False
) -> State:
    """A point that the prior allows, with normal shocks of a constant variance if it can."""
    filter_prior, shocks = problem.parts.memory.joint_prior(np), problem.parts.shocks.prior
    low, high, atoms, masses = filter_prior
    point = np.where(masses.any(axis=1), atoms[np.arange(5), masses.argmax(axis=1)], 0.01)
    if filter_prior.slab_mass[0] > 0 and not (low_d and masses[0, 0] > 0):
        point[0] = low[0] + (high[0] - low[0]) * rng.uniform(0.3, 0.8)
    elif masses[0, 0] > 0:
        point[0] = atoms[0, 0]

    count, slots = target.first_event, np.arange(problem.n_terms(room))
    source = np.where(slots < count, slots + FIXED - 2, 0).astype(np.int32)
    source[:2] = SERIES, LEVEL
    sd, harmonic = np.ones(slots.size), np.asarray(target.mean.harmonic)
    seasonal = problem.prior.season > 0
    sd[1], sd[target.fixed] = problem.fixed_sd, np.where(harmonic, seasonal, 1) * problem.fixed_sd
    level, zeros = rng.normal(0, 0.5), np.zeros(problem.size)
    variance = Variance(
        np.full(room.steps, problem.size, np.int32),
        np.full(room.steps + 1, level),
        np.int32(0),
        np.flatnonzero(shocks.nu.log_mass > -np.inf).astype(np.int32)[-1],
        np.float64(0.1 * (shocks.volatility_sd.masses[0] == 0)),
        np.mean(shocks.volatility_root),
    )
    return State(
        point,
        Terms(source, 0 * source, sd, np.zeros(slots.size), np.int32(count)),
        problem.parts.seasons.most.astype(np.int32) * seasonal,
        np.full(problem.parts.seasons.most.size, problem.fixed_sd),
        variance,
        path=zeros,
        weights=np.exp(-level) * (np.arange(problem.size) < problem.length),
        errors=zeros,
        imputed=zeros,
        totals=np.zeros((2, problem.size)),
        full=np.False_,
    )
