"""Where a chain starts."""

import numpy as np
import pandas as pd

from bayeslm.randombreak.standardised import Room, Standardised
from bayeslm.randombreak.state import FIXED, LEVEL, SERIES, State, Target, Terms, Variance

_JUMP = 4 * 2**0.5  # four standard deviations of a change, in units of a shock
_LASTING = 0.75  # the share of such a jump by which the level must change
_MANY_STEPS, _SHORTEST_REGIMES = 4, 5
_FLAT = 1.5  # the median distance from a regime's own level, in units of a shock


class NoRoomError(Exception):
    """A chain has filled one of its lists, so the run must start again with twice the room."""

    def __init__(self, room: Room) -> None:
        self.room = Room(*(2 * x for x in room))


def plain_steps(problem: Standardised, target: Target) -> np.ndarray:
    """The dates of the jumps of a series that has several, and is flat between them. Else none.

    A random walk with heavy tails explains such a series too, if less well. A chain that went there
    first could not come back, as no single step gains anything while the others are missing.
    """
    y = problem.y
    jumps = np.abs(np.diff(y, prepend=y[0])) > _JUMP
    allowed = np.asarray(target.mean.dates.log_date)[LEVEL, : y.size] > -np.inf
    steps = jumps & allowed & ~np.roll(jumps, 1) & ~np.roll(jumps, -1)
    levels = pd.Series(y).groupby(steps.cumsum()).transform("median").to_numpy()
    steps &= np.abs(np.diff(levels, prepend=levels[0])) > _LASTING * _JUMP
    plain = steps.sum() >= _MANY_STEPS and _SHORTEST_REGIMES * jumps.sum() <= y.size
    plain &= problem.model._event_rates()[LEVEL] > 0 and np.median(np.abs(y - levels)) < _FLAT
    return np.flatnonzero(steps & plain)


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
    steps, date = plain_steps(problem, target), 0 * source
    if count + steps.size >= slots.size:
        raise NoRoomError(room)
    own = slice(count, count + steps.size)
    source[own], date[own], sd[own] = LEVEL, steps, np.abs(np.diff(problem.y)[steps - 1])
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
        Terms(source, date, sd, np.zeros(slots.size), np.int32(own.stop)),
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
