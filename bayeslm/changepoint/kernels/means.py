"""Updates of the means: the exact joint draw, Nonejad's Metropolis steps, and Langevin steps."""

import jax.numpy as jnp
from jax import Array, lax

from bayeslm.changepoint import collapsing, density
from bayeslm.changepoint.state import State, Target
from bayeslm.components.component import expand_prior
from bayeslm.core.random import metropolis, to_bactrian, to_normal, uniforms
from bayeslm.mcmc.chain import Acceptance, Tuning
from bayeslm.mcmc.proposals import Expansion, expansion, manifold_mala

_WALK_PASSES = 5  # they cost next to nothing, and the dates mix only as fast as the means
_LANGEVIN_PASSES = 2


def draw_means(key: Array, state: State, target: Target, _: Tuning) -> tuple[State, Acceptance]:
    """Draw all the means from their Gaussian conditional (Lindley and Smith, 1972).

    Invariant: the means given all else, for conjugate shocks.
    """
    means = collapsing.mean_gaussian(target, state.filtered, state.params)[0]
    return _with_means(target, state, means.at(to_normal(uniforms(key, len(means.root))))), {}


def walk_means(
    key: Array, state: State, target: Target, tuning: Tuning
) -> tuple[State, Acceptance]:
    """Give each mean in turn a random-walk Metropolis step (Nonejad, 2013, section 3, step 2).

    Invariant: each mean given all else, for conjugate shocks.
    """
    means, _ = collapsing.mean_gaussian(target, state.filtered, state.params)
    which = jnp.tile(jnp.arange(state.params.mu.size), _WALK_PASSES)
    size, side, test = uniforms(key, 3, which.size)
    spread = 1 / jnp.linalg.norm(means.root, axis=1)
    steps = jnp.exp(tuning.log_step["mu"]) * spread[which] * to_bactrian(size, side)

    def log_density(mu: Array) -> Array:
        return -0.5 * jnp.sum(means.standardise(mu) ** 2)

    def move(mu: Array, k: Array) -> tuple[Array, Array]:
        proposed = mu.at[which[k]].add(steps[k])
        accept, probability = metropolis(test[k], log_density(proposed) - log_density(mu))
        return jnp.where(accept, proposed, mu), probability

    mu, probability = lax.scan(move, state.params.mu, jnp.arange(steps.size))
    return _with_means(target, state, mu), {"mu": probability.mean()}


def update_means(key: Array, state: State, target: Target, _: Tuning) -> tuple[State, Acceptance]:
    """Manifold MALA steps for all the means (Girolami and Calderhead, 2011).

    Invariant: the means given all else, for any shocks.
    """
    params, block = state.params, target.mean.parameters
    design = collapsing.jump_design(target, state.filtered, params)
    start, free = collapsing.means_of(target, params), collapsing.means_in_use(target)

    def evaluate(means: Array) -> tuple[Expansion, Array]:
        change = collapsing.to_jumps(target, means - start) @ design
        errors = state.errors - density.observed(target, change)
        score, weights = density.error_score(target, params, errors)
        likelihood = (
            density.loglike(target, params, errors),
            -collapsing.by_mean(target, design @ score),
            collapsing.mean_information(target, design, weights),
        )
        prior = expand_prior(block, means, target.n_regimes)
        return expansion(likelihood, prior, free=free), errors

    means, errors, probability = manifold_mala(key, start, free, evaluate, _LANGEVIN_PASSES)
    moved = collapsing.with_means(target, params, means)
    return State(moved, state.filtered, errors), {"mu": probability}


def _with_means(target: Target, state: State, means: Array) -> State:
    params = collapsing.with_means(target, state.params, means)
    return density.state_at(target, params, state.filtered)
