"""The Gibbs draw of the stay probabilities."""

import jax.numpy as jnp
from jax import Array

from bayeslm.changepoint.state import State, Target
from bayeslm.core.random import gamma
from bayeslm.mcmc.sweep import Acceptance, Tuning


def draw_stay(key: Array, state: State, target: Target, _: Tuning) -> tuple[State, Acceptance]:
    """Draw from Beta(a + length - 1, b + 1) for every regime but the last (Chib, 1998).

    Invariant: the stay probabilities given the dates.
    """
    a, b = target.prior.breaks.stay
    length = jnp.diff(state.params.breaks, prepend=0).clip(1)  # an unused regime has none
    shapes = jnp.concatenate([a + length - 1, jnp.full(length.size, b + 1)])
    stays, leaves = gamma(key, shapes).reshape(2, -1)
    return state.with_params(stay=stays / (stays + leaves)), {}
