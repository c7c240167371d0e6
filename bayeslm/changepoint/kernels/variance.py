"""The Gibbs draw of sigma2, for conjugate shocks."""

import jax.numpy as jnp
from jax import Array

from bayeslm.changepoint import density
from bayeslm.changepoint.state import State, Target
from bayeslm.core.random import gamma
from bayeslm.mcmc.sweep import Acceptance, Tuning


def draw_variances(key: Array, state: State, target: Target, _: Tuning) -> tuple[State, Acceptance]:
    """Draw each variance from its inverse-gamma conditional (Nonejad, 2013, section 3, step 2).

    Invariant: the variances given all else.
    """
    params, (shape, scale) = state.params, target.prior.sigma2
    squares = density.regime_sums(target, state.errors**2, params.breaks, params.log_sigma2.size)
    counts = density.lengths(target, params.breaks, params.log_sigma2.size)
    drawn = (scale + squares / 2) / gamma(key, shape + counts / 2)
    return state.with_params(log_sigma2=jnp.where(counts > 0, jnp.log(drawn), 0.0)), {}
