"""Move d and the ARMA terms together: they stand in for each other, often in two ways."""

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.nn import sigmoid
from jax.scipy.special import logit

from bayeslm.changepoint import density
from bayeslm.changepoint.state import State, Target
from bayeslm.components.priors import LogitBeta
from bayeslm.components.values import Params, expand_prior, flatten, unflatten
from bayeslm.core.arma import autoregress, lagged
from bayeslm.core.fractional import log_difference
from bayeslm.core.linear import Gaussian
from bayeslm.mcmc.mala import Expansion, expansion, manifold_mala
from bayeslm.mcmc.modes import fisher_scoring, population_monte_carlo
from bayeslm.mcmc.sweep import Acceptance, Tuning
from bayeslm.runtime.compiling import quick_jit

_PASSES = 4
_SCORING_STEPS = 30


def update_dynamics(
    key: Array, state: State, target: Target, tuning: Tuning
) -> tuple[State, Acceptance]:
    """Manifold MALA steps (Girolami and Calderhead, 2011), and jumps to the tabulated modes.

    Invariant: d and the ARMA terms, given all else.
    """
    point, free, evaluate = _conditional(target, state.params)
    _, moved, rate = manifold_mala(key, point, free, evaluate, _PASSES, tuning.proposals.modes)
    return moved, {target.memory.name: rate}


@quick_jit
def find_modes(target: Target, params: Params, starts: Array) -> Gaussian:
    """Normals at the modes that the starts lead to, and along their ridges, given all else.

    A row of ``starts`` has one logit for all the d, and then those of the ARMA terms.
    """
    _, free, evaluate = _conditional(target, params)
    starts = jnp.hstack([starts[:, :1].repeat(params.d.size, axis=1), starts[:, 1:]])
    expand = jax.jit(lambda point: evaluate(point)[0])
    modes = lax.map(lambda start: fisher_scoring(start, expand, _SCORING_STEPS), starts)
    return population_monte_carlo(modes, free, expand)


def _conditional(
    target: Target, params: Params
) -> tuple[Array, Array, Callable[[Array], tuple[Expansion, State]]]:
    """The logits of d and the ARMA terms, which of them are in use, and their log density."""
    prior, memory = target.prior.d, target.memory
    # Here d stands for the logit of its place in its range.
    block = [replace(target.model.parameters["d"], prior=LogitBeta(1.0, 1.0)), *memory.shared]
    free = jnp.concatenate([one.in_use(target.n_regimes) for one in block])

    def at(point: Array) -> Params:
        moved = params.replace(**unflatten(block, point))
        return moved.replace(d=prior.low + prior.width * sigmoid(moved.d))

    def coefficients(point: Array) -> Array:
        moved = at(point)
        return jnp.concatenate([moved.d, *memory.terms(moved)[:2]])

    def evaluate(point: Array) -> tuple[Expansion, State]:
        moved, _, errors = state = density.state_at(target, at(point))
        ar, ma, _ = memory.terms(moved)
        # The errors' derivatives. They are exact for one d and no truncation, and only guide.
        rows = [density.membership(target, params.breaks, params.d.size) * log_difference(errors)]
        for polynomial in (ar, -ma):
            undone = autoregress(polynomial, errors)
            rows += [-lagged(undone, lag + 1)[None] for lag in range(polynomial.size)]
        jacobian, chain = jnp.vstack(rows), jax.jacfwd(coefficients)(point)
        score, weights = density.error_score(target, moved, errors)
        likelihood = (
            density.loglike(target, moved, errors),
            jacobian @ score @ chain,
            chain.T @ ((jacobian * weights) @ jacobian.T) @ chain,
        )
        return expansion(likelihood, expand_prior(block, point, target.n_regimes), free=free), state

    shares = jnp.where(free[: params.d.size], (params.d - prior.low) / prior.width, 0.5)
    return flatten(block, params.replace(d=logit(shares))), free, evaluate
