"""Move every log sigma2 and the GARCH logits together: near a unit root they form a ridge."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import block_diag

from bayeslm.changepoint import density
from bayeslm.changepoint.proposals.scoring import Local, localise, logit_prior, scoring_walk
from bayeslm.changepoint.short_run import garch_coefficients
from bayeslm.changepoint.state import Acceptance, Parameters, State, Target, map_regimes
from bayeslm.core.arma import lagged
from bayeslm.core.running import running_decay

_PASSES = 2


def update_garch(key: Array, state: State, target: Target) -> tuple[State, Acceptance]:
    """Scoring steps for all that sets the errors' variances."""
    free, evaluate = variance_conditional(target, state.params, state.errors)
    point, _, probability = scoring_walk(
        key, variance_point(state.params), free, lambda x: (evaluate(x), None), _PASSES
    )
    return state._replace(params=at_variance_point(state.params, point)), {"garch": probability}


def variance_point(params: Parameters) -> Array:
    """Each log sigma2, then the GARCH logits."""
    return jnp.append(jnp.log(params.sigma2), params.garch)


def at_variance_point(params: Parameters, point: Array) -> Parameters:
    """The inverse of `variance_point`."""
    return params._replace(sigma2=jnp.exp(point[:-2]), garch=point[-2:])


def variance_conditional(
    target: Target, params: Parameters, errors: Array
) -> tuple[Array, Callable[[Array], Local]]:
    """Which coordinates of a `variance_point` are in use, and its log density given the errors."""
    prior, used = target.prior, density.in_use(target, params.sigma2.size)
    member = density.membership(target, params.breaks, used.size)
    free = jnp.append(used, jnp.ones(2, bool))

    def evaluate(point: Array) -> Local:
        moved, (alpha, beta) = at_variance_point(params, point), garch_coefficients(point[-2:])
        squares = errors**2 * density.regime_precisions(target, moved)
        factors = density.garch_factors(target, moved, errors)

        def slope(news: Array) -> Array:
            """Of each log variance. Derivatives of the factors follow the factors' recursion."""
            return density.observed(target, running_decay(beta, lagged(news, 1)) / factors)

        chain = jnp.stack(jax.jacfwd(garch_coefficients)(point[-2:]))
        by_regime = map_regimes(target, lambda own: own - alpha * slope(own * squares), member)
        jacobian = jnp.vstack([by_regime, slope(chain.T @ jnp.stack([squares - 1, factors - 1]))])

        log_prior, garch_score, garch_information = logit_prior(prior.garch, moved.garch)
        log_prior += jnp.where(used, density.log_variance_prior(prior, moved.sigma2), 0).sum()
        shape, rates = prior.sigma2[0], prior.sigma2[1] / moved.sigma2
        return localise(
            density.loglike(target, moved, errors) + log_prior,
            jacobian @ (squares / factors - 1) / 2 + jnp.append(rates - shape, garch_score),
            jacobian @ jacobian.T / 2 + block_diag(jnp.diag(rates + shape) / 2, garch_information),
            free,
        )

    return free, evaluate
