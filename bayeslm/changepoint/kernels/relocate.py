"""Send breaks to distant dates, with the means integrated out."""

from collections.abc import Collection

import jax.numpy as jnp
from jax import Array, lax

from bayeslm.changepoint import density
from bayeslm.changepoint.collapsing import collapse
from bayeslm.changepoint.proposals.dates import (
    Proposal,
    atlas_fits,
    propose_from_atlas,
    propose_one_from_atlas,
)
from bayeslm.changepoint.state import (
    MOVES,
    Acceptance,
    Parameters,
    State,
    Target,
    apply_filter,
    blank,
    choose,
)
from bayeslm.core.random import metropolis, normal_density, to_normal, uniforms

_SINGLE_SHARE = 0.3  # of the proposals move one break
_CAUCHY_SHARE = 0.05  # keeps the way back open where an approximate fit is far off
_DISTANT = 72  # dates: further than two steps of the shift kernel reach


def relocate_breaks(key: Array, state: State, target: Target) -> tuple[State, Acceptance]:
    """Propose new dates for several breaks or one, ``state.moves`` times, then draw the means."""
    slots, own_filter = state.params.breaks.size, state.params.d.size > 1
    draws = uniforms(key, MOVES + 1, 6 * slots + 9)

    def propose(row: Array, params: Parameters) -> tuple[Parameters, Array]:
        kind, for_dates, for_regimes = jnp.split(row, [1, 2 * slots + 4])
        proposals = propose_one_from_atlas, propose_from_atlas
        proposal = lax.cond(kind[0] < _SINGLE_SHARE, *proposals, for_dates, params.breaks, target)
        return with_new_regimes(for_regimes, params, target, proposal)

    def move(k: Array, carry: tuple) -> tuple:
        (params, filtered, old), rates = carry
        moved, log_ratio = lax.cond(
            k > 0, propose, lambda _, x: (x, jnp.zeros(())), draws[k, 1:], params
        )
        if own_filter:
            filtered = lax.cond(k > 0, lambda: apply_filter(target, moved), lambda: filtered)
        new = collapse(target, filtered if own_filter else state.filtered, moved)
        accept, probability = metropolis(draws[k, 0], new.log_density - old.log_density + log_ratio)
        rates += (k > 0) * move_rates(probability, params.breaks, moved.breaks)
        return choose(accept | (k == 0), (moved, filtered, new), carry[0]), rates

    # The first round only collapses the current point, so that this is compiled once.
    nothing = blank(collapse, target, state.filtered, state.params)
    start = (state.params, state.filtered if own_filter else None, nothing), jnp.zeros(2)
    (params, filtered, collapsed), rates = lax.fori_loop(0, state.moves + 1, move, start)
    params = params._replace(mu=collapsed.means.at(to_normal(draws[0, : params.mu.size])))
    state = density.moved_to(target, state, params, filtered if own_filter else state.filtered)
    return state, named_rates(rates / state.moves)


def move_rates(probability: Array, old: Array, new: Array) -> Array:
    """A move's probability of acceptance, and the same if it goes far and else zero."""
    return probability * jnp.array([1.0, jnp.abs(new - old).max() > _DISTANT])


def named_rates(rates: Array) -> Acceptance:
    """The mean `move_rates` of a sweep. One that made no move has NaN."""
    return {"relocate": rates[0], "distant": rates[1]}


def with_new_regimes(
    draws: Array,
    params: Parameters,
    target: Target,
    proposal: Proposal,
    names: Collection[str] = ("d", "sigma2"),
) -> tuple[Parameters, Array]:
    """A regime in both sets of breaks keeps its d and sigma2. A new one draws them near its fit."""
    breaks, log_ratio = proposal
    fits = atlas_fits(target, jnp.stack([params.breaks, breaks]))
    draws, used = draws.reshape(4, -1), density.in_use(target, breaks.size + 1)
    starts, ends = density.bounds(params.breaks, target.n_obs)
    new_starts, new_ends = density.bounds(breaks, target.n_obs)
    same = (new_starts[:, None] == starts) & (new_ends[:, None] == ends)
    same = jnp.where(used[:, None] & used, same, jnp.eye(used.size, dtype=bool))

    def redraw(values: Array, centre: Array, spread: Array, pair: Array) -> tuple[Array, Array]:
        fresh = centre[1] + spread[1] * _to_heavy_tailed(*pair)
        log_q = _log_heavy_tailed((jnp.stack([values, fresh]) - centre) / spread) - jnp.log(spread)
        back = jnp.where(same.any(axis=0), 0.0, log_q[0]).sum()
        forth = jnp.where(same.any(axis=1), 0.0, log_q[1]).sum()
        return jnp.where(same.any(axis=1), same @ values, fresh), back - forth

    moved = params._replace(breaks=breaks)
    if "sigma2" in names and params.sigma2.size > 1:
        log_sigma2, correction = redraw(
            jnp.log(params.sigma2), fits.log_sigma2, fits.log_sigma2_spread, draws[:2]
        )
        moved, log_ratio = moved._replace(sigma2=jnp.exp(log_sigma2)), log_ratio + correction
    if "d" in names and params.d.size > 1:
        d, correction = redraw(params.d, fits.d, fits.d_spread, draws[2:])
        moved, log_ratio = moved._replace(d=d), log_ratio + correction
    return moved, log_ratio


def _to_heavy_tailed(uniform: Array, kind: Array) -> Array:
    return jnp.where(kind < _CAUCHY_SHARE, jnp.tan(jnp.pi * (uniform - 0.5)), to_normal(uniform))


def _log_heavy_tailed(z: Array) -> Array:
    normal = normal_density(z, 1.0)
    return jnp.log((1 - _CAUCHY_SHARE) * normal + _CAUCHY_SHARE / (jnp.pi * (1 + z**2)))
