"""The conjugate draw of sigma2."""

import jax.numpy as jnp
from jax import Array

from bayeslm.changepoint import density
from bayeslm.changepoint.state import Acceptance, State, Target
from bayeslm.core.random import gamma


def draw_variances(key: Array, state: State, target: Target) -> tuple[State, Acceptance]:
    """Draw each variance from its inverse-gamma conditional."""
    params, (shape, scale) = state.params, target.prior.sigma2
    squares = density.regime_sums(target, state.errors**2, params.breaks, params.sigma2.size)
    counts = density.lengths(target, params.breaks, params.sigma2.size)
    drawn = (scale + squares / 2) / gamma(key, shape + counts / 2)
    return state.with_params(sigma2=jnp.where(counts > 0, drawn, 1.0)), {}
