"""Metropolis-Hastings for d: a random walk, and after tuning mostly draws from a fitted normal."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayeslm.changepoint import density
from bayeslm.changepoint.interpolation import filter_near
from bayeslm.changepoint.state import Acceptance, Settled, State, Target, choose
from bayeslm.core.banded import by_regime
from bayeslm.core.random import (
    humps_density,
    metropolis,
    normal_density,
    to_humps,
    to_normal,
    uniforms,
)

_SHARE = 0.95
_REACH = 4.0  # standard deviations, past which a chain is in another mode and only walks
_MIRROR = -0.2  # the correlation of a proposal with the current d: it makes up for the rejections
_LEAST_MOVES = 20


def update_memory(key: Array, state: State, target: Target) -> tuple[State, Acceptance]:
    """Move every d at once: given the means, each affects only its own regime's errors.

    GARCH carries those into the next regime, so with it this kernel serves only a shared d.
    """
    params, prior = state.params, target.prior
    draws = uniforms(key, 4, params.d.size)
    # Scaled to the regime's length, one step size suits a regime wherever its breaks move.
    counts = density.lengths(target, params.breaks, params.d.size)
    spread = (counts * jnp.pi**2 / 6 + 12 / (prior.d[1] - prior.d[0]) ** 2) ** -0.5
    d, log_ratio = propose(
        draws[1:], params.d, jnp.exp(state.log_step["d"]) * spread, target.settled
    )
    moved = params._replace(d=d)
    proposed = density.moved_to(target, state, moved, filter_near(target, moved, target.nearby))

    if params.garch is None:
        saved = (state.errors**2 - proposed.errors**2) * density.regime_precisions(target, params)
        gain = density.regime_sums(target, saved, params.breaks, d.size) / 2
    else:
        gain = density.loglike(target, params, proposed.errors)
        gain -= density.loglike(target, params, state.errors)
    accept, probability = metropolis(
        draws[0], gain + log_ratio + density.log_memory_prior(prior, d)
    )
    if d.size == 1:
        return choose(accept[0], proposed, state), {"d": probability[0]}

    used = density.in_use(target, d.size)
    filtered = jax.tree.map(
        lambda new, old: jnp.where(accept[:, None], new, old), proposed.filtered, state.filtered
    )
    taken = by_regime(accept, density.regimes(target, params.breaks))
    state = state._replace(
        filtered=filtered, errors=jnp.where(taken, proposed.errors, state.errors)
    )
    return state.with_params(d=jnp.where(accept, d, params.d)), {"d": probability.mean(where=used)}


def propose(draws: Array, d: Array, step: Array, settled: Settled | None) -> tuple[Array, Array]:
    """New values, and the log density of proposing the current ones less that of these."""
    size, side, kind = draws
    walked = d + step * to_humps(size, side)
    if settled is None:
        return walked, jnp.zeros(d.shape)
    centre, spread, share = settled

    def fitted(start: Array) -> tuple[Array, Array]:
        near = jnp.abs(start - centre) < _REACH * spread
        return share * near, centre + _MIRROR * (start - centre)

    def chance(start: Array, end: Array) -> Array:
        weight, mean = fitted(start)
        walking = humps_density((end - start) / step) / step
        return weight * normal_density(end - mean, spread) + (1 - weight) * walking

    weight, mean = fitted(d)
    new = jnp.where(kind < weight, mean + spread * to_normal(size), walked)
    return new, jnp.log(chance(new, d) / chance(d, new))


def settle(walk: np.ndarray) -> Settled:
    """Fit a normal to each column of a walk's draws. It is used if they span only a step or two."""
    steps = np.abs(np.diff(walk, axis=0))
    moves, spread = np.count_nonzero(steps, axis=0), walk.std(axis=0)
    usable = (moves >= _LEAST_MOVES) & (spread * moves < steps.sum(axis=0))
    return Settled(walk.mean(axis=0), np.where(usable, spread, 1.0), _SHARE * usable)
