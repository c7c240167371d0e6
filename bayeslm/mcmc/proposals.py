"""Metropolis-Hastings proposals for continuous parameters.

For single numbers, `propose` takes a random walk with Bactrian steps (Yang and Rodríguez, 2013).
After tuning it mostly draws from a normal that was fitted to that walk, mirrored slightly about its
centre (Thawornwattana, Dalquen and Yang, 2018).

For a block of numbers, `manifold_mala` takes Langevin steps that are shaped by the score and the
information, and so need no tuning. This is the simplified manifold Metropolis-adjusted Langevin
algorithm of Girolami and Calderhead (2011), with a random step size. It can also jump between
modes, which `fisher_scoring` and `population_monte_carlo` find.
"""

from collections.abc import Callable
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.nn import logsumexp, softmax

from bayeslm.core.arrays import Tree, select, zeros_for
from bayeslm.core.linear import Gaussian, gaussian
from bayeslm.core.random import (
    bactrian_density,
    make_key,
    metropolis,
    normal_density,
    to_bactrian,
    to_index,
    to_normal,
    uniforms,
)

_FITTED_SHARE = 0.95  # of the proposals come from the fitted normal
_REACH = 4.0  # standard deviations, past which a chain is in another mode and only walks
_MIRROR = -0.2  # the correlation of a proposal with the current value: it makes up for rejections
_LEAST_MOVES = 20  # that a walk must have made for a normal to be fitted to it

_JUMP_SPREAD = 1.1  # widens the normals of a mixture
_JUMP_SHARE = 0.5  # of the steps are jumps, if there are modes to jump to
_LEAST_STEP = 0.05  # as a share of the way to where Fisher scoring points
_RANDOM_WALK_SHARE = 0.15  # of steps ignore the score, which can mislead, and take any length

# Each round of `population_monte_carlo` keeps so many normals out of so many tries.
_RIDGE_NORMALS, _RIDGE_TRIES, _RIDGE_ROUNDS = 56, 128, 3
_RIDGE_TEMPERING = 0.7  # flattens the weights: a chain sticks wherever the normals are too few


class FittedNormal(NamedTuple):
    """Where each number lay at the end of tuning, and the share of proposals to draw from there."""

    centre: Any
    spread: Any
    share: Any


def fit_normal(walk: np.ndarray) -> FittedNormal:
    """Fit a normal to each column of a walk's draws. It is used if they span only a step or two."""
    steps = np.abs(np.diff(walk, axis=0))
    moves, spread = np.count_nonzero(steps, axis=0), walk.std(axis=0)
    usable = (moves >= _LEAST_MOVES) & (spread * moves < steps.sum(axis=0))
    return FittedNormal(walk.mean(axis=0), np.where(usable, spread, 1.0), _FITTED_SHARE * usable)


def propose(
    draws: Array, x: Array, step: Array, normal: FittedNormal | None
) -> tuple[Array, Array]:
    """New values from three rows of uniforms, and the log Hastings ratio of each."""
    size, side, kind = draws
    walked = x + step * to_bactrian(size, side)
    if normal is None:
        return walked, jnp.zeros(x.shape)
    centre, spread, share = normal

    def fitted(start: Array) -> tuple[Array, Array]:
        near = jnp.abs(start - centre) < _REACH * spread
        return share * near, centre + _MIRROR * (start - centre)

    def density(start: Array, end: Array) -> Array:
        weight, mean = fitted(start)
        walking = bactrian_density((end - start) / step) / step
        return weight * normal_density(end - mean, spread) + (1 - weight) * walking

    weight, mean = fitted(x)
    new = jnp.where(kind < weight, mean + spread * to_normal(size), walked)
    return new, jnp.log(density(new, x) / density(x, new))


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
        x, here, _ = carry
        first, draws = row
        kind, size, test = draws[:3]
        noise = jnp.where(free, to_normal(draws[3:]), 0.0)
        length = jnp.where(kind < _RANDOM_WALK_SHARE, 0.0, _LEAST_STEP ** (size**2))
        spread = jnp.where(length == 0, 0.2 * 20**size, jnp.sqrt(length * (2 - length)))
        moved = x + (length * drift(here) + spread * noise) @ here.step.inverse_root
        if modes is not None:
            jump = kind > 1 - _JUMP_SHARE
            mode = Gaussian(*(part[(size * len(part)).astype(jnp.int32)] for part in modes))
            moved = jnp.where(jump, jnp.where(free, mode.at(_JUMP_SPREAD * noise), x), moved)
        moved = jnp.where(first, x, moved)
        there, kept = evaluate(moved)

        back = ((x - moved) @ there.step.root - length * drift(there)) / spread
        log_ratio = (noise @ noise - back @ back) / 2
        log_ratio += there.step.log_det_root - here.step.log_det_root
        if modes is not None:
            by_modes = _log_mixture(modes, x, free) - _log_mixture(modes, moved, free)
            log_ratio = jnp.where(jump, by_modes, log_ratio)
        accept, probability = metropolis(test, log_ratio + there.log_density - here.log_density)
        return select(accept | first, (moved, there, kept), carry), probability

    # The first round only evaluates the start, so that ``evaluate`` is compiled once.
    rows = jnp.arange(passes + 1) == 0, uniforms(key, passes + 1, point.size + 3)
    (point, _, kept), probability = lax.scan(step, (point, *zeros_for(evaluate, point)), rows)
    return point, kept, probability[1:].mean()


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
            point = jnp.where(free, source.at(_JUMP_SPREAD * to_normal(row[1])), 0.0)
            log_density, step = evaluate(point)
            log_weight = log_density - _log_mixture(normals, point, free)
            return log_weight, step._replace(whitened=point @ step.root)

        log_weight, tried = lax.map(weigh, (jnp.arange(_RIDGE_TRIES), draws))
        weight = softmax(_RIDGE_TEMPERING * jnp.where(jnp.isnan(log_weight), -jnp.inf, log_weight))
        weight = jnp.minimum(weight, _RIDGE_TRIES**-0.5)  # or one lucky point would get them all
        evenly = (jnp.arange(_RIDGE_NORMALS) + 0.5) / _RIDGE_NORMALS
        picks = jax.vmap(to_index, (0, None))(evenly, weight)
        return jax.tree.map(lambda old, new: jnp.concatenate([old, new[picks]]), modes, tried), None

    copies = jnp.arange(len(modes.root) + _RIDGE_NORMALS) % len(modes.root)
    draws = uniforms(make_key(jnp.zeros(2, jnp.uint32)), _RIDGE_ROUNDS, _RIDGE_TRIES, free.size)
    return lax.scan(resample, Gaussian(*(part[copies] for part in modes)), draws)[0]


def _log_mixture(modes: Gaussian, point: Array, free: Array) -> Array:
    """The log density of an even mixture of the widened normals, up to a constant."""
    scores = jnp.where(free, modes.standardise(point), 0.0) / _JUMP_SPREAD
    return logsumexp(modes.log_det_root - (scores**2).sum(axis=1) / 2)


def _clipped_step(at: Expansion) -> Array:
    """The scoring step, cut so that no coordinate moves by more than 1."""
    change = at.step.at(0.0)
    return change / jnp.maximum(1, jnp.abs(change).max())
