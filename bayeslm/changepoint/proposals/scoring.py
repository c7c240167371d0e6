"""Metropolis-Hastings steps shaped by the score and the information, which need no tuning."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.nn import logsumexp, sigmoid, softmax

from bayeslm.changepoint.density import log_logit_prior
from bayeslm.changepoint.state import Tree, blank, choose
from bayeslm.core.linear import Gaussian, gaussian
from bayeslm.core.random import make_key, metropolis, to_index, to_normal, uniforms

_LEAST_STRIDE = 0.05
_BLIND_SHARE = 0.15  # of steps ignore the score, which can mislead, and take any length
_JUMP_SHARE = 0.5
_JUMP_SPREAD = 1.1
_RIDGE_NORMALS, _RIDGE_TRIES, _RIDGE_ROUNDS = 56, 128, 3
_RIDGE_POWER = 0.7  # flattens the weights: a chain sticks wherever the normals are too few


class Local(NamedTuple):
    """The log density at a point, and the normal that it implies for a step from there."""

    log_density: Array
    step: Gaussian


def localise(log_density: Array, score: Array, information: Array, free: Array) -> Local:
    """What a step needs to know of a point. Coordinates that are not ``free`` stay put."""
    information = jnp.where(free & free[:, None], information, jnp.eye(free.size))
    return Local(log_density, gaussian(information, jnp.where(free, score, 0.0)))


def logit_prior(pairs: Array, logits: Array) -> tuple[Array, Array, Array]:
    """The log density, score and expected information of the logits of Beta variables."""
    a, b = pairs.T
    score = a - (a + b) * sigmoid(logits)
    return log_logit_prior(pairs, logits), score, jnp.diag(a * b / (a + b + 1))


def scoring_walk(
    key: Array,
    point: Array,
    free: Array,
    evaluate: Callable[[Array], tuple[Local, Tree]],
    passes: int,
    modes: Gaussian | None = None,
) -> tuple[Array, Tree, Array]:
    """The point after some steps, what ``evaluate`` kept of it, and the rate of acceptance.

    A step goes a random part of the way to where scoring points, with noise that would make it
    exact for a normal target. Some steps draw from the normals ``modes`` instead.
    """
    evaluate, longest = jax.jit(evaluate), 3 + jnp.sqrt(free.sum())

    def drift(local: Local) -> Array:
        # Far from the mode a full step could never be undone, and so would be refused.
        whitened = local.step.whitened
        return whitened * jnp.minimum(1, longest / jnp.linalg.norm(whitened))

    def step(carry: tuple, row: tuple[Array, Array]) -> tuple[tuple, Array]:
        (x, here, _), first, (kind, size, test) = carry, row[0], row[1][:3]
        noise = jnp.where(free, to_normal(row[1][3:]), 0.0)
        stride = jnp.where(kind < _BLIND_SHARE, 0.0, _LEAST_STRIDE ** (size**2))
        spread = jnp.where(stride == 0, 0.2 * 20**size, jnp.sqrt(stride * (2 - stride)))
        moved = x + (stride * drift(here) + spread * noise) @ here.step.inverse_root
        if modes is not None:
            jump = kind > 1 - _JUMP_SHARE
            mode = Gaussian(*(part[(size * len(part)).astype(jnp.int32)] for part in modes))
            moved = jnp.where(jump, jnp.where(free, mode.at(_JUMP_SPREAD * noise), x), moved)
        moved = jnp.where(first, x, moved)
        there, kept = evaluate(moved)

        back = ((x - moved) @ there.step.root - stride * drift(there)) / spread
        log_ratio = (noise @ noise - back @ back) / 2
        log_ratio += there.step.log_det_root - here.step.log_det_root
        if modes is not None:
            by_modes = _log_mixture(modes, x, free) - _log_mixture(modes, moved, free)
            log_ratio = jnp.where(jump, by_modes, log_ratio)
        accept, probability = metropolis(test, log_ratio + there.log_density - here.log_density)
        return choose(accept | first, (moved, there, kept), carry), probability

    # The first round only evaluates the start, so that ``evaluate`` is compiled once.
    rows = jnp.arange(passes + 1) == 0, uniforms(key, passes + 1, point.size + 3)
    (point, _, kept), probability = lax.scan(step, (point, *blank(evaluate, point)), rows)
    return point, kept, probability[1:].mean()


def climb(start: Array, evaluate: Callable[[Array], Local], steps: int) -> Gaussian:
    """The normal at the mode that damped scoring reaches from ``start``."""
    evaluate = jax.jit(evaluate)

    def step(_: Array, carry: tuple[Array, Local, Array]) -> tuple[Array, Local, Array]:
        x, here, damping = carry
        moved = x + damping * _short(here)
        there = evaluate(moved)
        better = there.log_density > here.log_density
        damping = jnp.where(better, jnp.minimum(2 * damping, 1), damping / 3)
        return *choose(better, (moved, there), (x, here)), damping

    nowhere = blank(evaluate, start)._replace(log_density=jnp.asarray(-jnp.inf))
    x, here, damping = lax.fori_loop(0, steps, step, (start, nowhere, jnp.ones(())))
    return here.step._replace(whitened=(x + damping * _short(here)) @ here.step.root)


def line_ridges(modes: Gaussian, free: Array, evaluate: Callable[[Array], Local]) -> Gaussian:
    """The modes, and more normals along the curved ridges that lead from them.

    Each round draws points from the normals so far, resamples them by their importance weights,
    and centres on each the normal of its own information.
    """

    def resample(normals: Gaussian, draws: Array) -> tuple[Gaussian, None]:
        def weigh(row: tuple[Array, Array]) -> tuple[Array, Gaussian]:
            source = Gaussian(*(part[row[0] % len(part)] for part in normals))
            point = jnp.where(free, source.at(_JUMP_SPREAD * to_normal(row[1])), 0.0)
            log_density, step = evaluate(point)
            log_weight = log_density - _log_mixture(normals, point, free)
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


def _short(local: Local) -> Array:
    """The scoring step, cut so that no coordinate moves by more than 1."""
    change = local.step.at(0.0)
    return change / jnp.maximum(1, jnp.abs(change).max())


def _log_mixture(modes: Gaussian, point: Array, free: Array) -> Array:
    scores = jnp.where(free, modes.standardise(point), 0.0) / _JUMP_SPREAD
    return logsumexp(modes.log_det_root - (scores**2).sum(axis=1) / 2)
