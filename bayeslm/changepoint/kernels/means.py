"""Two updates of the means: the exact joint draw, and Nonejad's Metropolis steps."""

import jax.numpy as jnp
from jax import Array, lax

from bayeslm.changepoint.density import integrate_means
from bayeslm.changepoint.state import Acceptance, State, Target
from bayeslm.core.random import metropolis, to_humps, to_normal, uniforms

_PASSES = 5  # they cost next to nothing, and the dates mix only as fast as the means


def draw_means(key: Array, state: State, target: Target) -> tuple[State, Acceptance]:
    """Draw all the means from their Gaussian conditional."""
    conditional = integrate_means(target, state.filtered, state.params)
    return state.with_params(mu=conditional.at(to_normal(uniforms(key, state.params.mu.size)))), {}


def walk_means(key: Array, state: State, target: Target) -> tuple[State, Acceptance]:
    """Give each mean in turn a random-walk Metropolis step, a few times over."""
    root, whitened, _ = integrate_means(target, state.filtered, state.params)
    which = jnp.tile(jnp.arange(state.params.mu.size), _PASSES)
    size, side, test = uniforms(key, 3, which.size)
    spread = 1 / jnp.linalg.norm(root, axis=1)
    steps = jnp.exp(state.log_step["mu"]) * spread[which] * to_humps(size, side)

    def log_density(mu: Array) -> Array:
        return -0.5 * jnp.sum((mu @ root - whitened) ** 2)

    def move(mu: Array, k: Array) -> tuple[Array, Array]:
        proposed = mu.at[which[k]].add(steps[k])
        accept, probability = metropolis(test[k], log_density(proposed) - log_density(mu))
        return jnp.where(accept, proposed, mu), probability

    mu, probability = lax.scan(move, state.params.mu, jnp.arange(steps.size))
    return state.with_params(mu=mu), {"mu": probability.mean()}
