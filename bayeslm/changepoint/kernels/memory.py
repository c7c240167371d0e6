"""Metropolis-Hastings for d, with the proposals of `mcmc.random_walk`."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayeslm.changepoint import collapsing, density
from bayeslm.changepoint.interpolation import filter_near
from bayeslm.changepoint.state import Filtered, State, Target
from bayeslm.components.values import Params
from bayeslm.core.indexing import put, row
from bayeslm.core.linear import Gaussian
from bayeslm.core.random import metropolis, to_normal, uniforms
from bayeslm.core.regimes import by_regime
from bayeslm.core.trees import select
from bayeslm.mcmc.random_walk import propose
from bayeslm.mcmc.sweep import Acceptance, Tuning


def update_memory(
    key: Array, state: State, target: Target, tuning: Tuning
) -> tuple[State, Acceptance]:
    """Move every d at once, each by its own test (Nonejad, 2013, section 3, step 2).

    Invariant: each d given all else. It affects only its own regime's errors. Dependent shocks
    carry those into the next regime, so with them this kernel serves only a shared d.
    """
    params, proposals = state.params, tuning.proposals
    draws = uniforms(key, 4, params.d.size)
    d, log_ratio = propose(draws[1:], params.d, _steps(target, params, tuning), proposals.normal)
    moved = params.replace(d=d)
    proposed = density.state_at(target, moved, filter_near(target, moved, proposals.chebyshev))

    new, old = (density.log_terms(target, params, x.errors) for x in (proposed, state))
    gain = density.regime_sums(target, new - old, params.breaks, d.size)
    accept, probability = metropolis(draws[0], gain + log_ratio + target.prior.d.log_density(d))
    if d.size == 1:
        return select(accept[0], proposed, state), {"d": probability[0]}

    used = density.in_use(target, d.size)
    filtered = _by_row(accept, proposed.filtered, state.filtered)
    taken = by_regime(accept, density.regimes(target, params.breaks))
    state = state._replace(
        filtered=filtered, errors=jnp.where(taken, proposed.errors, state.errors)
    )
    return state.with_params(d=jnp.where(accept, d, params.d)), {"d": probability.mean(where=used)}


def update_collapsed_memory(
    key: Array, state: State, target: Target, tuning: Tuning
) -> tuple[State, Acceptance]:
    """Move each regime's d in turn with the means integrated out, then draw the means.

    Invariant: d and the means given the rest, for conjugate shocks (Liu, 1994). After a spell of
    long memory, a regime's d and the means lie on a narrow ridge.
    """
    params, shared = state.params, collapsing.count_shared(target)
    for_terms, draws = jnp.split(uniforms(key, shared + 6 * params.d.size), [shared])
    draws = draws.reshape(6, -1)
    # The past can tell far more of d than the regime's length does, and the partition overrates it.
    longest = _steps(target, params, tuning)
    fits = tuning.proposals.partition.segment_fits(params.breaks[None], target.n_obs)
    shortest = jnp.exp(tuning.log_step["d"]) * fits.d_spread[0]
    step = longest * jnp.minimum(shortest / longest, 1) ** draws[2]
    d, log_ratio = propose(draws[3:], params.d, step, tuning.proposals.normal)
    log_ratio += target.prior.d.log_density(d)
    proposed = density.apply_filter(target, params.replace(d=d))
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
        return select(accept, (tried, fit), carry[0]), total + probability

    none, count = jnp.zeros(d.size, bool), target.n_regimes
    (accepted, (means, _)), total = lax.fori_loop(
        0, count, move, ((none, integrate(none)), jnp.zeros(()))
    )
    drawn = means.at(to_normal(jnp.append(draws[1, : params.mu.size], for_terms)))
    moved = collapsing.with_means(target, params.replace(d=jnp.where(accepted, d, params.d)), drawn)
    filtered = _by_row(accepted, proposed, state.filtered)
    return density.state_at(target, moved, filtered), {"d": total / count}


def _by_row(accept: Array, proposed: Filtered, current: Filtered) -> Filtered:
    return jax.vmap(select)(accept, proposed, current)


def _steps(target: Target, params: Params, tuning: Tuning) -> Array:
    """Scaled to the regime's length, one step size suits a regime wherever its breaks move."""
    counts = density.lengths(target, params.breaks, params.d.size)
    spread = (counts * jnp.pi**2 / 6 + 12 / target.prior.d.width**2) ** -0.5
    return jnp.exp(tuning.log_step["d"]) * spread
