"""Updates of the means: the exact joint draw, Nonejad's Metropolis steps, and scoring for GARCH."""

import jax.numpy as jnp
from jax import Array, lax

from bayeslm.changepoint import collapsing, density
from bayeslm.changepoint.proposals.scoring import Local, localise, scoring_walk
from bayeslm.changepoint.state import Acceptance, State, Target
from bayeslm.core.random import metropolis, to_humps, to_normal, uniforms

_PASSES = 5  # they cost next to nothing, and the dates mix only as fast as the means
_SCORING_PASSES = 2


def with_means(target: Target, state: State, mu: Array) -> State:
    """The state at other means."""
    return density.moved_to(target, state, state.params._replace(mu=mu), state.filtered)


def draw_means(key: Array, state: State, target: Target) -> tuple[State, Acceptance]:
    """Draw all the means from their Gaussian conditional."""
    means, _ = collapsing.mean_gaussian(target, state.filtered, state.params)
    return with_means(target, state, means.at(to_normal(uniforms(key, state.params.mu.size)))), {}


def walk_means(key: Array, state: State, target: Target) -> tuple[State, Acceptance]:
    """Give each mean in turn a random-walk Metropolis step, a few times over."""
    means, _ = collapsing.mean_gaussian(target, state.filtered, state.params)
    which = jnp.tile(jnp.arange(state.params.mu.size), _PASSES)
    size, side, test = uniforms(key, 3, which.size)
    spread = 1 / jnp.linalg.norm(means.root, axis=1)
    steps = jnp.exp(state.log_step["mu"]) * spread[which] * to_humps(size, side)

    def log_density(mu: Array) -> Array:
        return -0.5 * jnp.sum(means.standardise(mu) ** 2)

    def move(mu: Array, k: Array) -> tuple[Array, Array]:
        proposed = mu.at[which[k]].add(steps[k])
        accept, probability = metropolis(test[k], log_density(proposed) - log_density(mu))
        return jnp.where(accept, proposed, mu), probability

    mu, probability = lax.scan(move, state.params.mu, jnp.arange(steps.size))
    return with_means(target, state, mu), {"mu": probability.mean()}


def score_means(key: Array, state: State, target: Target) -> tuple[State, Acceptance]:
    """Move all the means by scoring: with GARCH their conditional is not Gaussian."""
    params, (centre, variance) = state.params, target.prior.mu
    design = collapsing.jump_design(target, state.filtered, params)
    free = density.in_use(target, params.mu.size)

    def evaluate(mu: Array) -> tuple[Local, Array]:
        errors = state.errors - density.observed(target, density.jumps(mu - params.mu) @ design)
        slopes, weights = density.error_slopes(target, params, errors)
        log_density = density.loglike(target, params, errors) + collapsing.log_mean_prior(
            target, mu
        )
        score = -collapsing.by_mean(design @ slopes) - (mu - centre) / variance
        information = collapsing.mean_precision(target, design, weights)
        return localise(log_density, score, information, free), errors

    mu, errors, probability = scoring_walk(key, params.mu, free, evaluate, _SCORING_PASSES)
    return state.with_params(mu=mu)._replace(errors=errors), {"mu": probability}
