"""Chib's joint draw of the regimes, by the Hamilton filter and a backward pass."""

import jax.numpy as jnp
from jax import Array, lax

from bayeslm.changepoint import density
from bayeslm.changepoint.state import Acceptance, Filtered, Parameters, State, Target
from bayeslm.core import hamilton
from bayeslm.core.banded import by_regime, from_own_row, normal_log_density
from bayeslm.core.fractional import correlate
from bayeslm.core.random import metropolis, uniforms
from bayeslm.core.running import running_sum


def draw_regimes(key: Array, state: State, target: Target) -> tuple[State, Acceptance]:
    """Draw all the breaks given everything else.

    The draw is exact unless the mean breaks. Then an error depends on the earlier dates too, and
    the draw is a proposal that Metropolis-Hastings corrects.
    """
    params, min_duration = state.params, target.prior.min_duration
    draws = uniforms(key, params.breaks.size + 1)
    scores = _scores(state.filtered, params)
    filtered, log_total = hamilton.forward_filter(scores, min_duration)
    proposed = params._replace(breaks=hamilton.backward_draw(draws[1:], filtered, min_duration))
    if params.mu.size == 1:
        return state._replace(params=proposed), {}

    scores_back = _scores(state.filtered, proposed)
    _, log_total_back = hamilton.forward_filter(scores_back, min_duration)
    each = jnp.arange(params.breaks.size)
    log_ratio = (
        _log_conditional(state.filtered, proposed)
        - _log_conditional(state.filtered, params)
        + (scores_back[each, params.breaks].sum() - log_total_back)
        - (scores[each, proposed.breaks].sum() - log_total)
    )
    accept, probability = metropolis(draws[0], log_ratio)
    breaks = jnp.where(accept, proposed.breaks, params.breaks)
    return state.with_params(breaks=breaks), {"regimes": probability}


def _log_conditional(filtered: Filtered, params: Parameters) -> Array:
    staying = jnp.diff(params.breaks, prepend=0) * jnp.log(params.stay)
    return density.pointwise_loglike(filtered, params).sum() + staying.sum()


def _scores(filtered: Filtered, params: Parameters) -> Array:
    """The score of each date for each break, with earlier jumps in the mean left in place."""
    n_breaks, times = params.breaks.size, jnp.arange(filtered.y.shape[1])
    regime = jnp.arange(n_breaks + 1)[:, None]
    errors = from_own_row(filtered.y, regime, times) + jnp.zeros((n_breaks + 1, 1))
    starts, _ = density.bounds(params.breaks, times.size)
    for k, jump in enumerate(density.jumps(params.mu)):
        errors -= jump * (regime >= k) * density.step_response(filtered, regime, times - starts[k])
    emission = normal_log_density(errors, params.sigma2, regime)
    emission += jnp.log(jnp.append(params.stay, 1.0))[:, None]
    if params.mu.size == 1:
        return hamilton.break_scores(emission, jnp.zeros((n_breaks, times.size)))
    return hamilton.break_scores(emission, _entry_weights(filtered, params, errors))


def _entry_weights(filtered: Filtered, params: Parameters, errors: Array) -> Array:
    """What the later errors gain when a break's jump in the mean moves to each date."""
    times = jnp.arange(errors.shape[1])
    entered = jnp.arange(1, errors.shape[0])[:, None]
    regime = jnp.maximum(entered, density.regimes(filtered, params.breaks))
    precision = by_regime(1 / params.sigma2, regime)
    with_jump = from_own_row(errors, regime, times)
    jump = jnp.diff(params.mu)[:, None]
    without = with_jump + jump * density.step_response(
        filtered, regime, times - params.breaks[:, None]
    )
    step = filtered.step[-params.breaks.size :]
    removal = lax.rev(running_sum(lax.rev(precision * (without**2 - with_jump**2), [1])), [1])
    return (
        jump * correlate(step, precision * without)
        - jump**2 * correlate(step**2, precision) / 2
        - removal / 2
    )
