"""Normal approximations to a posterior: at its modes, and along the ridges between them."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.nn import softmax

from bayeslm.core.linear import Gaussian
from bayeslm.core.random import make_key, to_index, to_normal, uniforms
from bayeslm.core.trees import select, zeros_for
from bayeslm.mcmc.mala import JUMP_SPREAD, Expansion, log_mixture

_RIDGE_NORMALS, _RIDGE_TRIES, _RIDGE_ROUNDS = 56, 128, 3
_RIDGE_POWER = 0.7  # flattens the weights: a chain sticks wherever the normals are too few


def fisher_scoring(start: Array, evaluate: Callable[[Array], Expansion], steps: int) -> Gaussian:
    """The normal at the mode that damped Fisher scoring reaches from ``start``."""
    evaluate = jax.jit(evaluate)

    def step(_: Array, carry: tuple[Array, Expansion, Array]) -> tuple[Array, Expansion, Array]:
        x, here, damping = carry
        moved = x + damping * _clipped_step(here)
        there = evaluate(moved)
        better = there.log_density > here.log_density
        damping = jnp.where(better, jnp.minimum(2 * damping, 1), damping / 3)
        return *select(better, (moved, there), (x, here)), damping

    nowhere = zeros_for(evaluate, start)._replace(log_density=jnp.asarray(-jnp.inf))
    x, here, damping = lax.fori_loop(0, steps, step, (start, nowhere, jnp.ones(())))
    return here.step._replace(whitened=(x + damping * _clipped_step(here)) @ here.step.root)


def population_monte_carlo(
    modes: Gaussian, free: Array, evaluate: Callable[[Array], Expansion]
) -> Gaussian:
    """The modes, and more normals along the curved ridges that lead from them.

    Each round draws points from the normals so far, resamples them by their importance weights,
    and centres on each the normal of its own information (Cappé, Guillin, Marin and Robert, 2004).
    """

    def resample(normals: Gaussian, draws: Array) -> tuple[Gaussian, None]:
        def weigh(row: tuple[Array, Array]) -> tuple[Array, Gaussian]:
            source = Gaussian(*(part[row[0] % len(part)] for part in normals))
            point = jnp.where(free, source.at(JUMP_SPREAD * to_normal(row[1])), 0.0)
            log_density, step = evaluate(point)
            log_weight = log_density - log_mixture(normals, point, free)
            return log_weight, step._replace(whitened=point @ step.root)

        log_weight, tried = lax.map(weigh, (jnp.arange(_RIDGE_TRIES), draws))
        weight = softmax(_RIDGE_POWER * jnp.where(jnp.isnan(log_weight), -jnp.inf, log_weight))
        weight = jnp.minimum(weight, _RIDGE_TRIES**-0.5)  # or one lucky point takes them all
        evenly = (jnp.arange(_RIDGE_NORMALS) + 0.5) / _RIDGE_NORMALS
        picks = jax.vmap(to_index, (0, None))(evenly, weight)
        return jax.tree.map(lambda old, new: jnp.concatenate([old, new[picks]]), modes, tried), None

    copies = jnp.arange(len(modes.root) + _RIDGE_NORMALS) % len(modes.root)
    draws = uniforms(make_key(jnp.zeros(2, jnp.uint32)), _RIDGE_ROUNDS, _RIDGE_TRIES, free.size)
    return lax.scan(resample, Gaussian(*(part[copies] for part in modes)), draws)[0]


def _clipped_step(at: Expansion) -> Array:
    """The scoring step, cut so that no coordinate moves by more than 1."""
    change = at.step.at(0.0)
    return change / jnp.maximum(1, jnp.abs(change).max())
