"""Langevin steps that are shaped by the score and the information, and so need no tuning.

This is the simplified manifold Metropolis-adjusted Langevin algorithm (MALA) of Girolami and
Calderhead (2011), with a random step size.
"""

from collections.abc import Callable
from functools import reduce
from operator import add
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.nn import logsumexp

from bayeslm.core.linear import Gaussian, gaussian
from bayeslm.core.random import metropolis, to_normal, uniforms
from bayeslm.core.trees import Tree, select, zeros_for

JUMP_SPREAD = 1.1  # widens the normals of a mixture
_JUMP_SHARE = 0.5
_LEAST_STEP = 0.05
_RANDOM_WALK_SHARE = 0.15  # of steps ignore the score, which can mislead, and take any length


class Expansion(NamedTuple):
    """The log density at a point, and the normal that its quadratic expansion gives a step."""

    log_density: Array
    step: Gaussian


def expansion(*terms: tuple[Array, Array, Array], free: Array) -> Expansion:
    """From the log density, the score and the information of each term of a posterior.

    Coordinates that are not ``free`` stay put.
    """
    log_density, score, information = (reduce(add, parts) for parts in zip(*terms, strict=True))
    information = jnp.where(free & free[:, None], information, jnp.eye(free.size))
    return Expansion(log_density, gaussian(information, jnp.where(free, score, 0.0)))


def manifold_mala(
    key: Array,
    point: Array,
    free: Array,
    evaluate: Callable[[Array], tuple[Expansion, Tree]],
    passes: int,
    modes: Gaussian | None = None,
) -> tuple[Array, Tree, Array]:
    """The point after some steps, what ``evaluate`` kept of it, and the rate of acceptance.

    It leaves the density of ``evaluate`` invariant. A step goes a random part of the way to where
    Fisher scoring points, with noise that would make it exact for a normal target. If there is a
    mixture of normals ``modes``, half of the steps are independent draws from it (Tierney, 1994).
    """
    evaluate, longest = jax.jit(evaluate), 3 + jnp.sqrt(free.sum())

    def drift(at: Expansion) -> Array:
        # Far from the mode a full step could never be undone, and so would be refused.
        whitened = at.step.whitened
        return whitened * jnp.minimum(1, longest / jnp.linalg.norm(whitened))

    def step(carry: tuple, row: tuple[Array, Array]) -> tuple[tuple, Array]:
        (x, here, _), first, (kind, size, test) = carry, row[0], row[1][:3]
        noise = jnp.where(free, to_normal(row[1][3:]), 0.0)
        length = jnp.where(kind < _RANDOM_WALK_SHARE, 0.0, _LEAST_STEP ** (size**2))
        spread = jnp.where(length == 0, 0.2 * 20**size, jnp.sqrt(length * (2 - length)))
        moved = x + (length * drift(here) + spread * noise) @ here.step.inverse_root
        if modes is not None:
            jump = kind > 1 - _JUMP_SHARE
            mode = Gaussian(*(part[(size * len(part)).astype(jnp.int32)] for part in modes))
            moved = jnp.where(jump, jnp.where(free, mode.at(JUMP_SPREAD * noise), x), moved)
        moved = jnp.where(first, x, moved)
        there, kept = evaluate(moved)

        back = ((x - moved) @ there.step.root - length * drift(there)) / spread
        log_ratio = (noise @ noise - back @ back) / 2
        log_ratio += there.step.log_det_root - here.step.log_det_root
        if modes is not None:
            by_modes = log_mixture(modes, x, free) - log_mixture(modes, moved, free)
            log_ratio = jnp.where(jump, by_modes, log_ratio)
        accept, probability = metropolis(test, log_ratio + there.log_density - here.log_density)
        return select(accept | first, (moved, there, kept), carry), probability

    # The first round only evaluates the start, so that ``evaluate`` is compiled once.
    rows = jnp.arange(passes + 1) == 0, uniforms(key, passes + 1, point.size + 3)
    (point, _, kept), probability = lax.scan(step, (point, *zeros_for(evaluate, point)), rows)
    return point, kept, probability[1:].mean()


def log_mixture(modes: Gaussian, point: Array, free: Array) -> Array:
    """The log density of an even mixture of the widened normals, up to a constant."""
    scores = jnp.where(free, modes.standardise(point), 0.0) / JUMP_SPREAD
    return logsumexp(modes.log_det_root - (scores**2).sum(axis=1) / 2)
