"""Updates of the shocks' variances, and of their other parameters."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from bayeslm.changepoint import density
from bayeslm.changepoint.state import State, Target
from bayeslm.components.component import Params, expand_prior, flatten, unflatten
from bayeslm.core.random import gamma
from bayeslm.mcmc.chain import Acceptance, Tuning
from bayeslm.mcmc.proposals import Expansion, expansion, manifold_mala

_LANGEVIN_PASSES = 2


def draw_variances(key: Array, state: State, target: Target, _: Tuning) -> tuple[State, Acceptance]:
    """Draw each variance from its inverse-gamma conditional (Nonejad, 2013, section 3, step 2).

    Invariant: the variances given all else.
    """
    params, (shape, scale) = state.params, target.prior.sigma2
    squares = density.regime_sums(target, state.errors**2, params.breaks, params.log_sigma2.size)
    counts = density.lengths(target, params.breaks, params.log_sigma2.size)
    drawn = (scale + squares / 2) / gamma(key, shape + counts / 2)
    return state.with_params(log_sigma2=jnp.where(counts > 0, jnp.log(drawn), 0.0)), {}


def update_shocks(
    key: Array, state: State, target: Target, _tuning: Tuning
) -> tuple[State, Acceptance]:
    """Manifold MALA steps (Girolami and Calderhead, 2011).

    Invariant: the parameters of the shocks, given the errors and the dates.
    """
    block = target.shocks.parameters
    free, evaluate = shocks_conditional(target, state.params, state.errors)
    start = flatten(block, state.params)
    point, _, probability = manifold_mala(
        key, start, free, lambda x: (evaluate(x), ()), _LANGEVIN_PASSES
    )
    return state.with_params(**unflatten(block, point)), {target.shocks.name: probability}


def shocks_conditional(
    target: Target, params: Params, errors: Array
) -> tuple[Array, Callable[[Array], Expansion]]:
    """Which of the shocks' flattened parameters are in use, and their log density."""
    block, n_regimes = target.shocks.parameters, target.n_regimes
    membership = density.membership(target, params.breaks, params.log_sigma2.size)
    free = jnp.concatenate([one.in_use(n_regimes) for one in block])

    def evaluate(point: Array) -> Expansion:
        moved = params.replace(**unflatten(block, point))
        u = density.over_sigma(target, moved, errors)
        score, information = target.shocks.parameter_score(u, moved, membership, n_regimes)
        likelihood = density.loglike(target, moved, errors), score, information
        return expansion(likelihood, expand_prior(block, point, n_regimes), free=free)

    return free, evaluate
