"""Random-walk Metropolis for d."""

import jax
import jax.numpy as jnp
from jax import Array

from bayeslm.changepoint import density
from bayeslm.changepoint.state import Acceptance, State, Target, apply_filter
from bayeslm.core.random import metropolis, to_humps, uniforms


def update_memory(key: Array, state: State, target: Target) -> tuple[State, Acceptance]:
    """Move every d at once: given the means, each affects only its own regime's errors."""
    params, prior = state.params, target.prior
    size, side, test = uniforms(key, 3, params.d.size)
    # Scaled to the regime's length, one step size suits a regime wherever its breaks move.
    counts = density.lengths(params.breaks, target.y.size, params.d.size)
    spread = (counts * jnp.pi**2 / 6 + 12 / (prior.d[1] - prior.d[0]) ** 2) ** -0.5
    d = params.d + jnp.exp(state.log_step["d"]) * spread * to_humps(size, side)

    filtered = apply_filter(target, jnp.clip(d, *prior.d), params.truncation)
    gain = density.pointwise_loglike(filtered, params)
    gain -= density.pointwise_loglike(state.filtered, params)
    log_ratio = density.regime_sums(gain, density.regimes(filtered, params.breaks), d.size)
    accept, probability = metropolis(test, log_ratio + density.log_memory_prior(prior, d))

    filtered = jax.tree.map(
        lambda new, old: jnp.where(accept[:, None], new, old), filtered, state.filtered
    )
    state = state.with_params(d=jnp.where(accept, d, params.d))._replace(filtered=filtered)
    return state, {"d": probability.mean()}
