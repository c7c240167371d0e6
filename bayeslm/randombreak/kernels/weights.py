"""Draw the weights that make Student-t errors conditionally normal."""

import jax
import jax.numpy as jnp
from jax import Array

from bayeslm.core.random import many_gammas, metropolis, split, uniforms
from bayeslm.mcmc.sweep import Acceptance, Tuning
from bayeslm.randombreak.log_variance import log_level_prior, log_variances, segments
from bayeslm.randombreak.state import State, Target


def draw_weights(key: Array, state: State, target: Target, _: Tuning) -> tuple[State, Acceptance]:
    """Invariant: the mixing weights given all else, which are gamma (Geweke, 1993)."""
    nu, variances = target.nu(state.variance.tails), jnp.exp(log_variances(target, state))
    rate = (nu * variances + state.errors**2 + target.data.floor) / 2
    weights = many_gammas(key, (nu + 1) / 2, target.size) / rate
    return state._replace(weights=target.inside(weights)), {}


def draw_levels(key: Array, state: State, target: Target, _: Tuning) -> tuple[State, Acceptance]:
    """An independence sampler (Tierney, 1994) that proposes from the likelihood.

    Invariant: the levels of the log variance, given the mixing weights and all else.
    """
    now, segment = state.variance, segments(target, state.variance)
    each = jnp.stack([target.inside(1.0), state.weights * (state.errors**2 + target.data.floor)], 1)
    counts, squares = jax.ops.segment_sum(each, segment, now.levels.size, True).T
    draw, test = split(key)
    factors = jnp.where(
        counts > 0, 2 * many_gammas(draw, jnp.maximum(counts / 2, 1), counts.size) / squares, 1.0
    )
    new = now._replace(levels=now.levels - jnp.log(factors))
    log_ratio = log_level_prior(target, new) - log_level_prior(target, now)
    accept, probability = metropolis(uniforms(test, 1)[0], log_ratio)
    return state._replace(
        variance=now._replace(levels=jnp.where(accept, new.levels, now.levels)),
        weights=state.weights * jnp.where(accept, factors[segment], 1.0),
    ), {"sigma": probability}
