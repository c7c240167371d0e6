"""Send breaks to distant dates, with the means integrated out."""

from collections.abc import Collection

import jax.numpy as jnp
from jax import Array, lax

from bayeslm.changepoint import density
from bayeslm.changepoint.collapsing import collapse, count_shared, with_means
from bayeslm.changepoint.proposals import dates
from bayeslm.changepoint.proposals.partition import ProductPartition
from bayeslm.changepoint.state import State, Target
from bayeslm.components.values import Params
from bayeslm.core.random import metropolis, normal_density, to_normal, uniforms
from bayeslm.core.regimes import bounds
from bayeslm.core.trees import select, zeros_for
from bayeslm.mcmc.sweep import Acceptance, Tuning

_MOVES = 2  # in a sweep that relocates
_SINGLE_SHARE = 0.3  # of the proposals move one break
_CAUCHY_SHARE = 0.05  # keeps the way back open where an approximate fit is far off
_DISTANT = 72  # dates: further than two steps of the shift kernel reach


def relocate_breaks(
    key: Array, state: State, target: Target, tuning: Tuning
) -> tuple[State, Acceptance]:
    """Propose new dates for several breaks or one, then draw the means: a collapsed Gibbs step.

    Invariant: the dates, the means, d and any sigma2 that breaks, given the rest (Liu, 1994).
    """
    slots, partition = state.params.breaks.size, tuning.proposals.partition
    own_filter = partition.moves_d(state.params)
    draws, for_terms, moves = plan(key, slots, count_shared(target), tuning)

    def propose(row: Array, params: Params) -> tuple[Params, Array]:
        kind, for_dates, for_regimes = jnp.split(row, [1, 2 * slots + 4])
        ways = dates.propose_one_from_partition, dates.propose_from_partition
        given = for_dates, params.breaks, target, partition
        proposal = lax.cond(kind[0] < _SINGLE_SHARE, *ways, *given)
        return with_new_regimes(for_regimes, params, target, partition, proposal)

    def move(k: Array, carry: tuple) -> tuple:
        (params, filtered, old), rates = carry
        moved, log_ratio = lax.cond(
            k > 0, propose, lambda _, x: (x, jnp.zeros(())), draws[k, 1:], params
        )
        if own_filter:
            filtered = lax.cond(
                k > 0, lambda: density.apply_filter(target, moved), lambda: filtered
            )
        new = collapse(target, filtered if own_filter else state.filtered, moved)
        accept, probability = metropolis(draws[k, 0], new.log_density - old.log_density + log_ratio)
        rates += (k > 0) * move_rates(probability, params.breaks, moved.breaks)
        return select(accept | (k == 0), (moved, filtered, new), carry[0]), rates

    # The first round only collapses the current point, so that this is compiled once.
    nothing = zeros_for(collapse, target, state.filtered, state.params)
    start = (state.params, state.filtered if own_filter else None, nothing), jnp.zeros(2)
    (params, filtered, collapsed), rates = lax.fori_loop(0, moves + 1, move, start)
    normal = to_normal(jnp.append(draws[0, : params.mu.size], for_terms))
    params = with_means(target, params, collapsed.means.at(normal))
    state = density.state_at(target, params, filtered if own_filter else state.filtered)
    return state, named_rates(rates / moves)


def plan(key: Array, slots: int, spare: int, tuning: Tuning) -> tuple[Array, Array, Array]:
    """A row of uniforms for each round, some ``spare`` ones, and this sweep's number of moves."""
    moves = jnp.where(tuning.sweep % tuning.proposals.every == 0, _MOVES, 0)
    draws = uniforms(key, spare + (_MOVES + 1) * (6 * slots + 9))
    return draws[spare:].reshape(_MOVES + 1, -1), draws[:spare], moves


def move_rates(probability: Array, old: Array, new: Array) -> Array:
    """A move's probability of acceptance, and the same if it goes far and else zero."""
    return probability * jnp.array([1.0, jnp.abs(new - old).max() > _DISTANT])


def named_rates(rates: Array) -> Acceptance:
    """The mean `move_rates` of a sweep. One that made no move has NaN."""
    return {"relocate": rates[0], "distant": rates[1]}


def with_new_regimes(
    draws: Array,
    params: Params,
    target: Target,
    partition: ProductPartition,
    proposal: dates.Proposal,
    names: Collection[str] = ("log_sigma2", "d"),
) -> tuple[Params, Array]:
    """A regime in both sets of breaks keeps its d and sigma2. A new one draws them near its fit."""
    breaks, log_ratio = proposal
    fits = partition.segment_fits(jnp.stack([params.breaks, breaks]), target.n_obs)
    draws, used = draws.reshape(4, -1), density.in_use(target, breaks.size + 1)
    starts, ends = bounds(params.breaks, target.n_obs)
    new_starts, new_ends = bounds(breaks, target.n_obs)
    same = (new_starts[:, None] == starts) & (new_ends[:, None] == ends)
    same = jnp.where(used[:, None] & used, same, jnp.eye(used.size, dtype=bool))

    def redraw(values: Array, centre: Array, spread: Array, pair: Array) -> tuple[Array, Array]:
        fresh = centre[1] + spread[1] * _to_heavy_tailed(*pair)
        log_q = _log_heavy_tailed((jnp.stack([values, fresh]) - centre) / spread) - jnp.log(spread)
        back = jnp.where(same.any(axis=0), 0.0, log_q[0]).sum()
        forth = jnp.where(same.any(axis=1), 0.0, log_q[1]).sum()
        return jnp.where(same.any(axis=1), same @ values, fresh), back - forth

    moved = params.replace(breaks=breaks)
    for name, centre, spread, pair in (
        ("log_sigma2", fits.log_sigma2, fits.log_sigma2_spread, draws[:2]),
        ("d", fits.d, fits.d_spread, draws[2:]),
    ):
        if name in names and params[name].size > 1:
            values, correction = redraw(params[name], centre, spread, pair)
            moved, log_ratio = moved.replace(**{name: values}), log_ratio + correction
    if partition.d_effect is not None:  # the way back takes it off again
        cells = partition.cells(jnp.stack([params.breaks, breaks]), target.n_obs)
        moved = moved.replace(d=params.d + jnp.diff(partition.d_effect[cells].sum(axis=1)))
    return moved, log_ratio


def _to_heavy_tailed(uniform: Array, kind: Array) -> Array:
    return jnp.where(kind < _CAUCHY_SHARE, jnp.tan(jnp.pi * (uniform - 0.5)), to_normal(uniform))


def _log_heavy_tailed(z: Array) -> Array:
    normal = normal_density(z, 1.0)
    return jnp.log((1 - _CAUCHY_SHARE) * normal + _CAUCHY_SHARE / (jnp.pi * (1 + z**2)))
