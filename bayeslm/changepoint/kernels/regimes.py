"""Chib's joint draw of the regimes, by the Hamilton filter and a backward pass.

It takes a model without unused breaks.
"""

import jax.numpy as jnp
from jax import Array

from bayeslm.changepoint import density
from bayeslm.changepoint.state import Acceptance, State, Target, choose
from bayeslm.core import hamilton
from bayeslm.core.banded import by_regime, from_own_row, normal_log_density
from bayeslm.core.fractional import correlate
from bayeslm.core.random import metropolis, uniforms
from bayeslm.core.running import sums_from


def draw_regimes(key: Array, state: State, target: Target) -> tuple[State, Acceptance]:
    """Draw all the breaks given everything else.

    The draw is exact unless the mean breaks or there is GARCH. Then an error or its variance
    depends on the earlier dates too, and the draw is a proposal that Metropolis-Hastings corrects.
    """
    params, min_duration = state.params, target.prior.min_duration
    draws = uniforms(key, params.breaks.size + 1)
    scores = _scores(target, state)
    filtered, log_total = hamilton.forward_filter(scores, min_duration)
    breaks = hamilton.backward_draw(draws[1:], filtered, min_duration)
    moved = params._replace(breaks=breaks)
    proposed = density.moved_to(target, state, moved, state.filtered)
    if params.mu.size == 1 and params.garch is None:
        return proposed, {}

    scores_back = _scores(target, proposed)
    _, log_total_back = hamilton.forward_filter(scores_back, min_duration)
    each = jnp.arange(params.breaks.size)
    log_ratio = (
        _log_conditional(target, proposed)
        - _log_conditional(target, state)
        + (scores_back[each, params.breaks].sum() - log_total_back)
        - (scores[each, breaks].sum() - log_total)
    )
    accept, probability = metropolis(draws[0], log_ratio)
    return choose(accept, proposed, state), {"regimes": probability}


def _log_conditional(target: Target, state: State) -> Array:
    staying = jnp.diff(state.params.breaks, prepend=0) * jnp.log(state.params.stay)
    return density.loglike(target, state.params, state.errors) + staying.sum()


def _scores(target: Target, state: State) -> Array:
    """The score of each date for each break, with earlier jumps and GARCH factors left in place."""
    params, filtered, times = state.params, state.filtered, density.times(target)
    n_breaks = params.breaks.size
    regime = jnp.arange(n_breaks + 1)[:, None]
    errors = from_own_row(filtered.y, regime, times) + jnp.zeros((n_breaks + 1, 1))
    starts, _ = density.bounds(params.breaks, target.n_obs)
    for k, jump in enumerate(density.jumps(params.mu)):
        errors -= jump * (regime >= k) * density.step_response(filtered, regime, times - starts[k])
    factors = density.garch_factors(target, params, state.errors)
    emission = normal_log_density(errors / jnp.sqrt(factors), params.sigma2, regime)
    emission += jnp.log(jnp.append(params.stay, 1.0))[:, None]
    entry = jnp.zeros((n_breaks, times.size))
    if params.mu.size > 1:
        entry = _entry_weights(target, state, errors, factors)
    scores = hamilton.break_scores(emission, entry)
    return jnp.where(times <= target.n_obs - target.prior.min_duration, scores, -jnp.inf)


def _entry_weights(target: Target, state: State, errors: Array, factors: Array) -> Array:
    """What the later errors gain when a break's jump in the mean moves to each date."""
    params, filtered, times = state.params, state.filtered, density.times(target)
    entered = jnp.arange(1, errors.shape[0])[:, None]
    regime = jnp.maximum(entered, density.regimes(target, params.breaks))
    precision = density.observed(target, by_regime(1 / params.sigma2, regime) / factors)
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
