"""Random-walk Metropolis for the truncation lag M."""

import jax.numpy as jnp
from jax import Array

from bayeslm.changepoint import density
from bayeslm.changepoint.state import Acceptance, State, Target, choose
from bayeslm.core.random import metropolis, uniforms


def update_truncation(key: Array, state: State, target: Target) -> tuple[State, Acceptance]:
    """Propose M from a discrete Laplace distribution around the current one."""
    params, prior = state.params, target.prior
    assert params.truncation is not None and prior.truncation is not None
    size, side, test = uniforms(key, 3)
    # Never so small that M creeps: its posterior is ragged, with modes several lags apart.
    scale = jnp.maximum(jnp.exp(state.log_step["truncation"]), jnp.ptp(prior.truncation) / 10)
    distance = jnp.ceil(-scale * jnp.log(size)).astype(params.truncation.dtype)
    lags = params.truncation + jnp.where(side < 0.5, -distance, distance)

    moved = params._replace(truncation=jnp.clip(lags, *prior.truncation))
    proposed = density.moved_to(target, state, moved)
    gain = density.loglike(target, params, proposed.errors)
    gain -= density.loglike(target, params, state.errors)
    log_prior = density.log_truncation_prior(prior, jnp.stack([lags, params.truncation]))
    accept, probability = metropolis(test, gain + log_prior[0] - log_prior[1])
    return choose(accept, proposed, state), {"truncation": probability}
