"""Move d and the ARMA terms together: they stand in for each other, often in two ways."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.nn import sigmoid
from jax.scipy.special import logit

from bayeslm.changepoint import density
from bayeslm.changepoint.proposals.scoring import (
    Local,
    climb,
    line_ridges,
    localise,
    logit_prior,
    scoring_walk,
)
from bayeslm.changepoint.short_run import arma_coefficients
from bayeslm.changepoint.state import Acceptance, Parameters, State, Target
from bayeslm.core.arma import autoregress, lagged
from bayeslm.core.fractional import log_difference
from bayeslm.core.linear import Gaussian
from bayeslm.runtime.compiling import quick_jit

_PASSES = 4
_CLIMBS = 30


def update_dynamics(key: Array, state: State, target: Target) -> tuple[State, Acceptance]:
    """Scoring steps, and jumps to one of the target's ``modes``."""
    point, free, evaluate = _conditional(target, state.params)
    _, moved, probability = scoring_walk(key, point, free, evaluate, _PASSES, target.modes)
    return moved._replace(log_step=state.log_step, moves=state.moves), {"dynamics": probability}


@quick_jit
def find_modes(target: Target, params: Parameters, starts: Array) -> Gaussian:
    """Normals at the modes that the starts climb to, and along their ridges, given all else.

    A row of ``starts`` has one logit for all the d, and then those of the ARMA terms.
    """
    _, free, evaluate = _conditional(target, params)
    starts = jnp.hstack([starts[:, :1].repeat(params.d.size, axis=1), starts[:, 1:]])
    local = jax.jit(lambda point: evaluate(point)[0])
    modes = lax.map(lambda start: climb(start, local, _CLIMBS), starts)
    return line_ridges(modes, free, local)


def _conditional(
    target: Target, params: Parameters
) -> tuple[Array, Array, Callable[[Array], tuple[Local, State]]]:
    """The logits of d and the ARMA terms, which of them are in use, and their log density."""
    low, width = target.prior.d[0], target.prior.d[1] - target.prior.d[0]
    n_d, n_ar = params.d.size, params.ar.size
    pairs = jnp.vstack([jnp.ones((n_d, 2)), target.prior.arma])
    free = jnp.append(density.in_use(target, n_d), jnp.ones(len(pairs) - n_d, bool))

    def coefficients(point: Array) -> Array:
        ar, ma = arma_coefficients(point[n_d : n_d + n_ar], point[n_d + n_ar :])
        return jnp.concatenate([low + width * sigmoid(point[:n_d]), ar, ma])

    def evaluate(point: Array) -> tuple[Local, State]:
        d, ar, ma = jnp.split(coefficients(point), [n_d, n_d + n_ar])
        moved = params._replace(d=d, ar=point[n_d : n_d + n_ar], ma=point[n_d + n_ar :])
        state = density.state_at(target, moved, {})
        # The errors' derivatives. They are exact for one d and no truncation, and only guide.
        rows = [density.membership(target, params.breaks, n_d) * log_difference(state.errors)]
        for polynomial in (ar, -ma):
            undone = autoregress(polynomial, state.errors)
            rows += [-lagged(undone, lag + 1)[None] for lag in range(polynomial.size)]
        jacobian, chain = jnp.vstack(rows), jax.jacfwd(coefficients)(point)
        slopes, weights = density.error_slopes(target, moved, state.errors)
        log_prior, prior_score, prior_information = logit_prior(pairs * free[:, None], point)
        local = localise(
            density.loglike(target, moved, state.errors) + log_prior,
            jacobian @ slopes @ chain + prior_score,
            chain.T @ ((jacobian * weights) @ jacobian.T) @ chain + prior_information,
            free,
        )
        return local, state

    shares = jnp.where(free[:n_d], (params.d - low) / width, 0.5)
    return jnp.concatenate([logit(shares), params.ar, params.ma]), free, evaluate
