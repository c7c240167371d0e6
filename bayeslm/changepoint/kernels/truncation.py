"""Random-walk Metropolis for the truncation lag M."""

import jax.numpy as jnp
from jax import Array

from bayeslm.changepoint import density
from bayeslm.changepoint.state import State, Target
from bayeslm.core.random import metropolis, uniforms
from bayeslm.core.trees import select
from bayeslm.mcmc.sweep import Acceptance, Tuning


def update_truncation(
    key: Array, state: State, target: Target, tuning: Tuning
) -> tuple[State, Acceptance]:
    """Propose M from a discrete Laplace distribution (Nonejad, 2013, section 3, step 3).

    Invariant: M given all else.
    """
    params, prior = state.params, target.prior.truncation
    size, side, test = uniforms(key, 3)
    # Never very small: the posterior of M is ragged, with modes several lags apart.
    scale = jnp.maximum(jnp.exp(tuning.log_step["truncation"]), (prior.high - prior.low) / 10)
    distance = jnp.ceil(-scale * jnp.log(size)).astype(params.truncation.dtype)
    lags = params.truncation + jnp.where(side < 0.5, -distance, distance)

    moved = params.replace(truncation=jnp.clip(lags, *prior))
    proposed = density.state_at(target, moved)
    gain = density.loglike(target, params, proposed.errors)
    gain -= density.loglike(target, params, state.errors)
    log_prior = prior.log_density(jnp.stack([lags, params.truncation]))
    accept, probability = metropolis(test, gain + log_prior[0] - log_prior[1])
    return select(accept, proposed, state), {"truncation": probability}
