"""Send breaks to distant dates, with the means integrated out."""

import jax.numpy as jnp
from jax import Array, lax

from bayeslm.changepoint import density
from bayeslm.changepoint.proposals.one_break import propose_relocation
from bayeslm.changepoint.proposals.segments import Proposal
from bayeslm.changepoint.proposals.several_breaks import propose_from_atlas
from bayeslm.changepoint.state import Acceptance, State, Target, apply_filter, choose
from bayeslm.core.random import metropolis, to_normal, uniforms

Collapsed = tuple[State, density.MeanPosterior]  # the state's own means are stale

_ATLAS_SHARES = (1.0, 0.6)  # of each move of a sweep; the rest relocate one break, which costs more
_CAUCHY_SHARE = 0.05  # keeps the way back open where an approximate fit is far off


def relocate_breaks(key: Array, state: State, target: Target) -> tuple[State, Acceptance]:
    """Propose new dates for several breaks or for one, twice over, then draw the means."""
    n_breaks = state.params.breaks.size
    draws = uniforms(key, len(_ATLAS_SHARES), 7 * n_breaks + 10)

    def move(current: Collapsed, row: tuple[Array, Array]) -> tuple[Collapsed, Array]:
        kind, for_dates, for_regimes = jnp.split(row[0][: -n_breaks - 1], [1, 2 * n_breaks + 4])
        proposal = lax.cond(
            kind[0] < row[1], propose_from_atlas, propose_relocation, for_dates, current[0], target
        )
        return _accept_or_refuse(for_regimes, current, target, proposal)

    start = state, density.integrate_means(target, state.filtered, state.params)
    (state, means), probability = lax.scan(move, start, (draws, jnp.array(_ATLAS_SHARES)))
    mu = means.at(to_normal(draws[0, -state.params.mu.size :]))
    return state.with_params(mu=mu), {"relocate": probability.mean()}


def _accept_or_refuse(
    draws: Array, current: Collapsed, target: Target, proposal: Proposal
) -> tuple[Collapsed, Array]:
    """A regime in both sets of breaks keeps its d and sigma2. A new one draws them near its fit."""
    state, old = current
    params, n_obs = state.params, target.y.size
    breaks, fits, log_ratio = proposal
    test, draws = draws[0], draws[1:].reshape(4, -1)
    starts, ends = density.bounds(params.breaks, n_obs)
    new_starts, new_ends = density.bounds(breaks, n_obs)
    same = (new_starts[:, None] == starts) & (new_ends[:, None] == ends)

    def redraw(values: Array, centre: Array, spread: Array, pair: Array) -> tuple[Array, Array]:
        fresh = centre[1] + spread[1] * _to_heavy_tailed(*pair)
        log_q = _log_heavy_tailed((jnp.stack([values, fresh]) - centre) / spread) - jnp.log(spread)
        back = jnp.where(same.any(axis=0), 0.0, log_q[0]).sum()
        forth = jnp.where(same.any(axis=1), 0.0, log_q[1]).sum()
        return jnp.where(same.any(axis=1), same @ values, fresh), back - forth

    proposed = state.with_params(breaks=breaks)
    if params.sigma2.size > 1:
        log_sigma2, correction = redraw(
            jnp.log(params.sigma2), fits.log_sigma2, fits.log_sigma2_spread, draws[:2]
        )
        proposed = proposed.with_params(sigma2=jnp.exp(log_sigma2))
        log_ratio += correction
    if params.d.size > 1:
        d, correction = redraw(params.d, fits.d, fits.d_spread, draws[2:])
        filtered = apply_filter(target, jnp.clip(d, *target.prior.d), params.truncation)
        proposed = proposed.with_params(d=d)._replace(filtered=filtered)
        log_ratio += correction

    new = density.integrate_means(target, proposed.filtered, proposed.params)
    accept, probability = metropolis(test, new.log_density - old.log_density + log_ratio)
    return choose(accept, (proposed, new), current), probability


def _to_heavy_tailed(uniform: Array, kind: Array) -> Array:
    return jnp.where(kind < _CAUCHY_SHARE, jnp.tan(jnp.pi * (uniform - 0.5)), to_normal(uniform))


def _log_heavy_tailed(z: Array) -> Array:
    normal = jnp.exp(-(z**2) / 2) / jnp.sqrt(2 * jnp.pi)
    return jnp.log((1 - _CAUCHY_SHARE) * normal + _CAUCHY_SHARE / (jnp.pi * (1 + z**2)))
