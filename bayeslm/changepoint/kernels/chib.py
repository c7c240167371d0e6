"""Chib's joint draw of the regimes, by the Hamilton filter and a backward pass.

It takes a model without unused breaks.
"""

import jax.numpy as jnp
from jax import Array

from bayeslm.changepoint import density
from bayeslm.changepoint.state import State, Target
from bayeslm.core import hamilton
from bayeslm.core.fractional import correlate
from bayeslm.core.random import metropolis, uniforms
from bayeslm.core.regimes import bounds, by_regime, from_own_row
from bayeslm.core.running import sums_from
from bayeslm.core.trees import select
from bayeslm.mcmc.sweep import Acceptance, Tuning


def draw_regimes(key: Array, state: State, target: Target, _: Tuning) -> tuple[State, Acceptance]:
    """Draw all the breaks at once (Chib, 1998; Nonejad, 2013, section 3, step 1).

    Invariant: the dates given all else, the stay probabilities too. The draw is exact unless the
    mean breaks or the shocks are dependent. Then an error or its variance depends on the earlier
    dates too, and the draw is a proposal that Metropolis-Hastings corrects.
    """
    params, min_duration = state.params, target.prior.breaks.min_duration
    draws = uniforms(key, params.breaks.size + 1)
    scores = date_scores(target, state)
    filtered, log_total = hamilton.forward_filter(scores, min_duration)
    breaks = hamilton.backward_draw(draws[1:], filtered, min_duration)
    moved = params.replace(breaks=breaks)
    proposed = density.state_at(target, moved, state.filtered)
    if params.mu.size == 1 and target.shocks.independent:
        return proposed, {}

    scores_back = date_scores(target, proposed)
    log_total_back = hamilton.forward_filter(scores_back, min_duration)[1]
    each = jnp.arange(params.breaks.size)
    log_ratio = (
        _log_conditional(target, proposed)
        - _log_conditional(target, state)
        + (scores_back[each, params.breaks].sum() - log_total_back)
        - (scores[each, breaks].sum() - log_total)
    )
    accept, probability = metropolis(draws[0], log_ratio)
    return select(accept, proposed, state), {"regimes": probability}


def _log_conditional(target: Target, state: State) -> Array:
    staying = jnp.diff(state.params.breaks, prepend=0) * jnp.log(state.params.stay)
    return density.loglike(target, state.params, state.errors) + staying.sum()


def date_scores(target: Target, state: State) -> Array:
    """Each date's score for each break, with earlier jumps and variance factors left in place."""
    params, times = state.params, density.times(target)
    filtered, n_breaks = density.less_terms(target, state.filtered, params), params.breaks.size
    regime = jnp.arange(n_breaks + 1)[:, None]
    errors = from_own_row(filtered.y, regime, times) + jnp.zeros((n_breaks + 1, 1))
    starts, _ = bounds(params.breaks, target.n_obs)
    for k, jump in enumerate(density.jumps(params.mu)):
        errors -= jump * (regime >= k) * density.step_response(filtered, regime, times - starts[k])
    factors = density.variance_factors(target, params, state.errors)
    log_sigma = by_regime(params.log_sigma2, regime) / 2
    z = errors * jnp.exp(-log_sigma) / jnp.sqrt(factors)
    emission = target.shocks.log_density(z, target.shocks.values(params)) - log_sigma
    emission += jnp.log(jnp.append(params.stay, 1.0))[:, None]
    entry = jnp.zeros((n_breaks, times.size))
    if params.mu.size > 1:
        entry = _entry_weights(target, state, errors, factors)
    scores = hamilton.break_scores(emission, entry)
    return jnp.where(times <= target.n_obs - target.prior.breaks.min_duration, scores, -jnp.inf)


def _entry_weights(target: Target, state: State, errors: Array, factors: Array) -> Array:
    """What the later errors gain when a break's jump in the mean moves to each date."""
    params, filtered, times = state.params, state.filtered, density.times(target)
    entered = jnp.arange(1, errors.shape[0])[:, None]
    regime = jnp.maximum(entered, density.regimes(target, params.breaks))
    precision = density.observed(target, by_regime(jnp.exp(-params.log_sigma2), regime) / factors)
    with_jump = from_own_row(errors, regime, times)
    jump = jnp.diff(params.mu)[:, None]
    without = with_jump + jump * density.step_response(
        filtered, regime, times - params.breaks[:, None]
    )
    step = filtered.step[-params.breaks.size :]
    return (
        jump * correlate(step, precision * without)
        - jump**2 * correlate(step**2, precision) / 2
        - sums_from(precision * (without**2 - with_jump**2)) / 2
    )
