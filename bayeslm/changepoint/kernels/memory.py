"""Random-walk Metropolis for d."""

import jax
import jax.numpy as jnp
from jax import Array

from bayeslm.changepoint import density
from bayeslm.changepoint.interpolation import filter_near
from bayeslm.changepoint.state import Acceptance, State, Target, choose
from bayeslm.core.banded import by_regime
from bayeslm.core.random import metropolis, to_humps, uniforms


def update_memory(key: Array, state: State, target: Target) -> tuple[State, Acceptance]:
    """Move every d at once: given the means, each affects only its own regime's errors.

    GARCH carries those into the next regime, so with it this kernel serves only a shared d.
    """
    params, prior = state.params, target.prior
    size, side, test = uniforms(key, 3, params.d.size)
    # Scaled to the regime's length, one step size suits a regime wherever its breaks move.
    counts = density.lengths(target, params.breaks, params.d.size)
    spread = (counts * jnp.pi**2 / 6 + 12 / (prior.d[1] - prior.d[0]) ** 2) ** -0.5
    d = params.d + jnp.exp(state.log_step["d"]) * spread * to_humps(size, side)
    moved = params._replace(d=d)
    proposed = density.moved_to(target, state, moved, filter_near(target, moved, target.nearby))

    if params.garch is None:
        saved = (state.errors**2 - proposed.errors**2) * density.regime_precisions(target, params)
        gain = density.regime_sums(target, saved, params.breaks, d.size) / 2
    else:
        gain = density.loglike(target, params, proposed.errors)
        gain -= density.loglike(target, params, state.errors)
    accept, probability = metropolis(test, gain + density.log_memory_prior(prior, d))
    if d.size == 1:
        return choose(accept[0], proposed, state), {"d": probability[0]}

    used = density.in_use(target, d.size)
    filtered = jax.tree.map(
        lambda new, old: jnp.where(accept[:, None], new, old), proposed.filtered, state.filtered
    )
    taken = by_regime(accept, density.regimes(target, params.breaks))
    state = state._replace(
        filtered=filtered, errors=jnp.where(taken, proposed.errors, state.errors)
    )
    return state.with_params(d=jnp.where(accept, d, params.d)), {"d": probability.mean(where=used)}
