"""A chain of the random-break model, which tunes its proposals as it goes."""

import numpy as np
from scipy import signal, special

from bayeslm.mcmc.chain import Chain, Settings
from bayeslm.mcmc.mixtures import Mixture
from bayeslm.mcmc.sweep import Record, Tuning
from bayeslm.randombreak.standardised import Room, Standardised
from bayeslm.randombreak.state import FIXED, LEVEL, SERIES, State, Target, Terms, Variance
from bayeslm.randombreak.sweep import Proposals, make_sampler
from bayeslm.randombreak.whittle import Whittle, filter_mixture

_LEAST_EVENT_MOVES = 2
_FIRST_D = 0.5


class NoRoomError(Exception):
    """A chain has filled one of its lists, so the run must start again with this much room."""

    def __init__(self, room: Room) -> None:
        self.room = room


class RandomBreakChain(Chain):
    """Chain ``number`` of a model. It starts with no events, and with a random filter."""

    def __init__(
        self,
        problem: Standardised,
        target: Target,
        room: Room,
        mixture: Mixture,
        settings: Settings,
        number: int,
    ) -> None:
        def start(rng: np.random.Generator) -> State:
            return random_start(problem, target, room, rng)

        tuning = Tuning({}, Proposals(mixture))
        super().__init__(
            make_sampler(target), target, tuning, start, settings, number, 10 * problem.size
        )
        self.problem, self.room, self.first_event = problem, room, target.first_event
        self.filters: list[np.ndarray] = []

    def absorb(self, first: int, last: int, outcome: tuple) -> None:
        if outcome[0].full:
            raise NoRoomError(Room(*(2 * x for x in self.room)))
        super().absorb(first, last, outcome)

    def adapt(self, record: Record, sweeps: int) -> None:
        self.filters.extend(record.position.filter)
        # More events need more moves, for each to be looked at as often.
        events = record.position.terms.count.mean() - self.first_event
        proposals = self.tuning.proposals._replace(
            event_moves=np.int32(_LEAST_EVENT_MOVES + events)
        )
        if sweeps in self.window_ends:
            now, memory = self.position, self.problem.parts.memory
            errors = (now.errors * np.sqrt(now.weights))[: self.problem.length]
            recent = np.array(self.filters[len(self.filters) // 3 :])
            whittle = Whittle(errors, now.filter, memory.lag)
            proposals = proposals._replace(
                mixture=filter_mixture(whittle, memory.joint_prior(np), recent)
            )
        self.tuning = self.tuning._replace(proposals=proposals)


def first_mixture(problem: Standardised) -> Mixture:
    """For the filter of a series that has no events."""
    weights = special.binom(_FIRST_D, np.arange(problem.length)) * (-1) ** np.arange(problem.length)
    errors, memory = (
        signal.fftconvolve(weights, problem.y - problem.y[0])[: problem.length],
        problem.parts.memory,
    )
    whittle = Whittle(errors, _FIRST_D * np.eye(5)[0], memory.lag)
    return filter_mixture(whittle, memory.joint_prior(np), None)


def random_start(
    problem: Standardised, target: Target, room: Room, rng: np.random.Generator
) -> State:
    """A point that the prior allows, with normal shocks of a constant variance if it can."""
    filter_prior, shocks = problem.parts.memory.joint_prior(np), problem.parts.shocks.prior
    low, high, atoms, masses = filter_prior
    point = np.where(masses.any(axis=1), atoms[np.arange(5), masses.argmax(axis=1)], 0.01)
    if filter_prior.slab_mass[0] > 0:
        point[0] = low[0] + (high[0] - low[0]) * rng.uniform(0.3, 0.8)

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
