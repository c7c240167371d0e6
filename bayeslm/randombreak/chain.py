"""The model's sampler as a list of kernels, and a chain that takes proposals from earlier draws."""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayeslm.core.arrays import zeros_for
from bayeslm.mcmc.chain import Acceptance, Chain, Kernel, Sampler, Tuning
from bayeslm.mcmc.mixtures import INDEPENDENT, LOCAL, SINGLE, Mixture, make_mixture
from bayeslm.mcmc.settings import Settings
from bayeslm.randombreak import regression, starting
from bayeslm.randombreak.draws import RECENT
from bayeslm.randombreak.kernels import variance
from bayeslm.randombreak.kernels.coefficients import (
    draw_coefficients,
    draw_prior_variances,
    free_a_gap,
    impute,
    update_harmonics,
)
from bayeslm.randombreak.kernels.events import explain_large_errors, swap_pulse, update_events
from bayeslm.randombreak.kernels.filter import JOINT, EarlierBreaks, earlier_breaks, update_filter
from bayeslm.randombreak.kernels.shaped import shaped_proposals, update_shaped
from bayeslm.randombreak.kernels.variance import draw_levels, draw_weights
from bayeslm.randombreak.laplace.posterior import Approximation
from bayeslm.randombreak.log_variance import log_variances
from bayeslm.randombreak.specification import MANY_EVENTS
from bayeslm.randombreak.state import GAP_COLUMNS, Capacity, State, Target, Terms, Variance

PARTS, WIDE_PARTS = 150, 80  # of the mixture: with a filter and breaks, and with a filter alone
_WIDE_SHARE = 0.3
_LEAST_EVENT_MOVES = 3
_FEW_VARIANCE_MOVES = np.int32(3)
_NARROWING = 2.0  # of each part's precision, as the parts' centres are spread out already
_FILTER_MOVES = [INDEPENDENT, JOINT, INDEPENDENT, SINGLE, INDEPENDENT]
_VARIANCE_MOVES = [
    variance.STEPS,
    variance.PROCESS,
    variance.TAILS,
    variance.STEPS,
    variance.SHIFT,
    variance.LEVEL,
]


class Proposals(NamedTuple):
    """The ``proposals`` of a chain's tuning."""

    mixture: Mixture  # of the filter
    earlier: EarlierBreaks
    shaped: Any  # the chance of each shape of the catalogue, at each date
    shaped_moves: Any
    event_moves: Any = np.int32(4)
    n_filter_moves: Any = np.int32(len(_FILTER_MOVES))  # the first so many
    filter_moves: Any = np.array([*_FILTER_MOVES, LOCAL, JOINT, LOCAL])
    n_variance_moves: Any = np.int32(len(_VARIANCE_MOVES))  # the next so many, in turn
    variance_moves: Any = np.array(3 * _VARIANCE_MOVES)


class Draw(NamedTuple):
    """What is kept of each sweep."""

    filter: Any
    terms: Terms
    shaped: Any
    harmonics: Any
    variance: Variance
    last_path: Any
    recent: Any  # the last of ``imputed``


def make_sampler(target: Target) -> Sampler:
    """The kernels of one sweep. Those before `draw_coefficients` integrate them out."""
    has_gaps = target.data.gaps is not None
    kernels: list[Kernel] = [free_a_gap, update_filter] if has_gaps else [update_filter]
    if len(target.mean.season):
        kernels += [update_harmonics]
    if target.catalogue is not None:
        kernels += [update_shaped]
    kernels += [swap_pulse, update_events, draw_coefficients]
    if has_gaps:
        kernels += [impute]
    kernels += [explain_large_errors, draw_prior_variances]
    kernels += [variance.update_variance, draw_weights, draw_levels, _tally]
    return Sampler(tuple(kernels), with_work_arrays, _record, position=without_work_arrays)


def with_work_arrays(target: Target, position: State) -> State:
    """The state of a chain that is at this position."""
    spectra = jnp.zeros((target.first_event - 1, target.data.spectra.shape[1]), complex)
    return position._replace(
        filtered=zeros_for(regression.apply_filter, target, position.filter, spectra),
        gap_columns=None if target.data.gaps is None else jnp.zeros((GAP_COLUMNS, target.size)),
        gram=jnp.zeros(2 * position.terms.source.shape),
    )


def without_work_arrays(state: State) -> State:
    """The position of a chain that is in this state."""
    return state._replace(filtered=None, gap_columns=None, gram=None)


def _tally(_: Array, state: State, target: Target, tuning: Tuning) -> tuple[State, Acceptance]:
    """Paths are too long to keep for every draw, so their sums are kept."""
    paths = jnp.stack([jnp.exp(log_variances(target, state) / 2), state.imputed])
    return state._replace(totals=state.totals + (tuning.sweep >= 0) * paths), {}


def _record(target: Target, state: State) -> tuple[Draw, Array]:
    data, recent = target.data, jnp.zeros(0)
    if data.gaps is not None:
        recent = state.imputed[
            data.gaps.dates[jnp.maximum(data.gaps.count - RECENT + jnp.arange(RECENT), 0)]
        ]
    terms = target.log_density(state.errors**2, log_variances(target, state), state.variance.tails)
    kept = state.filter, state.terms, state.shaped, state.harmonics, state.variance
    return Draw(*kept, state.path[data.n_obs - 1], recent), target.inside(terms).sum()


class ListFullError(Exception):
    """A chain has filled one of its lists, so the run must start again with more room."""


class RandomBreakChain(Chain):
    """Chain ``number`` of a model. It starts at a mode of the approximation."""

    def __init__(
        self,
        approximation: Approximation,
        target: Target,
        capacity: Capacity,
        proposals: Proposals,
        settings: Settings,
        number: int,
    ) -> None:
        start = partial(starting.start, approximation, target, capacity, number)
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
            raise ListFullError
        super().absorb(first, last, outcome)

    def forget(self, settings: Settings) -> None:
        """Let a finished chain go on, with its draws so far counted as tuning."""
        self.settings = settings
        self.position = self.position._replace(totals=0 * self.position.totals)


def make_proposals(
    target: Target,
    points: starting.Points,
    wide: np.ndarray,
    shapes: Any,
    varies: bool,
    hard: bool,
) -> Proposals:
    """Around these points, and around some ``wide`` filters, so that no chain sticks in a tail.

    ``shapes`` has the expected number of each shaped event. A variance that ``varies`` gets more
    moves, as everything does if the posterior is ``hard``.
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
        *shaped_proposals(target.catalogue, shapes, hard),
        np.int32(2 * moves if hard else moves),
    )
    if not hard:
        return proposals if varies else proposals._replace(n_variance_moves=_FEW_VARIANCE_MOVES)
    return proposals._replace(
        n_variance_moves=np.int32(proposals.variance_moves.size),
        n_filter_moves=np.int32(proposals.filter_moves.size),
    )
