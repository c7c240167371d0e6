"""The model's sampler, as a list of kernels."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayeslm.core.trees import zeros_for
from bayeslm.mcmc.mixtures import INDEPENDENT, LOCAL, SINGLE, Mixture
from bayeslm.mcmc.sweep import Acceptance, Kernel, Sampler, Tuning
from bayeslm.randombreak import regression
from bayeslm.randombreak.draws import RECENT
from bayeslm.randombreak.joint_moves import EarlierBreaks
from bayeslm.randombreak.kernels import variance
from bayeslm.randombreak.kernels.coefficients import draw_coefficients, draw_prior_variances
from bayeslm.randombreak.kernels.events import update_events
from bayeslm.randombreak.kernels.filter import JOINT, update_filter
from bayeslm.randombreak.kernels.gaps import free_a_gap, impute
from bayeslm.randombreak.kernels.large_errors import explain_large_errors
from bayeslm.randombreak.kernels.pulses import swap_pulse
from bayeslm.randombreak.kernels.seasons import update_harmonics
from bayeslm.randombreak.kernels.weights import draw_levels, draw_weights
from bayeslm.randombreak.log_variance import log_variances
from bayeslm.randombreak.state import GAP_COLUMNS, State, Target, Terms, Variance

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
    event_moves: Any = np.int32(4)
    n_filter_moves: Any = np.int32(len(_FILTER_MOVES))  # the first so many
    filter_moves: Any = np.array([*_FILTER_MOVES, LOCAL, JOINT, LOCAL])
    n_variance_moves: Any = np.int32(len(_VARIANCE_MOVES))  # the next so many, in turn
    variance_moves: Any = np.array(3 * _VARIANCE_MOVES)


class Draw(NamedTuple):
    """What is kept of each sweep."""

    filter: Any
    terms: Terms
    harmonics: Any
    variance: Variance
    last_path: Any
    recent: Any  # the last of ``imputed``


def make_sampler(target: Target) -> Sampler:
    """The kernels of one sweep. Those before `draw_coefficients` integrate them out."""
    gaps, seasons = target.data.gaps is not None, len(target.mean.season) > 0
    kernels: list[Kernel] = [free_a_gap] * gaps
    kernels += [update_filter, *[update_harmonics] * seasons]
    kernels += [swap_pulse, update_events, draw_coefficients]
    kernels += [*[impute] * gaps, explain_large_errors, draw_prior_variances]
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
    kept = state.filter, state.terms, state.harmonics, state.variance
    return Draw(*kept, state.path[data.n_obs - 1], recent), target.inside(terms).sum()
