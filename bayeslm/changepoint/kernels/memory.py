"""Metropolis-Hastings for d: a random walk, and after tuning mostly draws from a fitted normal."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayeslm.changepoint import collapsing, density
from bayeslm.changepoint.interpolation import filter_near
from bayeslm.changepoint.proposals.dates import atlas_fits
from bayeslm.changepoint.state import Acceptance, Settled, State, Target, apply_filter, choose
from bayeslm.core.banded import by_regime
from bayeslm.core.indexing import put, row
from bayeslm.core.linear import Gaussian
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
    d, log_ratio = propose(draws[1:], params.d, _steps(target, state), target.settled)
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
    filtered = choose(accept[:, None], proposed.filtered, state.filtered)
    taken = by_regime(accept, density.regimes(target, params.breaks))
    state = state._replace(
        filtered=filtered, errors=jnp.where(taken, proposed.errors, state.errors)
    )
    return state.with_params(d=jnp.where(accept, d, params.d)), {"d": probability.mean(where=used)}


def update_collapsed_memory(key: Array, state: State, target: Target) -> tuple[State, Acceptance]:
    """Move each regime's d in turn with the means integrated out, then draw the means.

    After a spell of long memory, a regime's d and the means lie on a narrow ridge.
    """
    params, draws = state.params, uniforms(key, 6, state.params.d.size)
    # The past can tell far more of d than the regime's length does, and the atlas overrates it.
    longest = _steps(target, state)
    shortest = jnp.exp(state.log_step["d"]) * atlas_fits(target, params.breaks[None]).d_spread[0]
    step = longest * jnp.minimum(shortest / longest, 1) ** draws[2]
    d, log_ratio = propose(draws[3:], params.d, step, target.settled)
    log_ratio += density.log_memory_prior(target.prior, d)
    proposed = apply_filter(target, params._replace(d=d))
    both = jax.tree.map(lambda *rows: jnp.stack(rows), proposed, state.filtered)
    new, old = lax.map(lambda one: collapsing.regime_moments(target, one, params), both)

    @jax.jit
    def integrate(accepted: Array) -> tuple[Gaussian, Array]:
        return collapsing.from_moments(target, jnp.where(accepted[:, None, None], new, old).sum(0))

    def move(k: Array, carry: tuple) -> tuple:
        (accepted, current), total = carry
        tried = put(accepted, k, True)
        fit = integrate(tried)
        accept, probability = metropolis(row(draws[0], k), fit[1] - current[1] + row(log_ratio, k))
        return choose(accept, (tried, fit), carry[0]), total + probability

    none, count = jnp.zeros(d.size, bool), target.n_breaks + 1
    (accepted, (means, _)), total = lax.fori_loop(
        0, count, move, ((none, integrate(none)), jnp.zeros(()))
    )
    mu = means.at(to_normal(draws[1, : params.mu.size]))
    moved = params._replace(d=jnp.where(accepted, d, params.d), mu=mu)
    filtered = choose(accepted[:, None], proposed, state.filtered)
    return density.moved_to(target, state, moved, filtered), {"d": total / count}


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


def _steps(target: Target, state: State) -> Array:
    """Scaled to the regime's length, one step size suits a regime wherever its breaks move."""
    params, width = state.params, target.prior.d[1] - target.prior.d[0]
    counts = density.lengths(target, params.breaks, params.d.size)
    spread = (counts * jnp.pi**2 / 6 + 12 / width**2) ** -0.5
    return jnp.exp(state.log_step["d"]) * spread
