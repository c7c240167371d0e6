"""The conjugate draw of sigma2."""

from jax import Array

from bayeslm.changepoint import density
from bayeslm.changepoint.state import Acceptance, State, Target
from bayeslm.core.random import gamma


def draw_variances(key: Array, state: State, target: Target) -> tuple[State, Acceptance]:
    """Draw each variance from its inverse-gamma conditional."""
    params, (shape, scale) = state.params, target.prior.sigma2
    errors = density.errors(state.filtered, params.mu, params.breaks)
    regime = density.regimes(state.filtered, params.breaks)
    squares = density.regime_sums(errors**2, regime, params.sigma2.size)
    counts = density.lengths(params.breaks, target.y.size, params.sigma2.size)
    return state.with_params(sigma2=(scale + squares / 2) / gamma(key, shape + counts / 2)), {}
