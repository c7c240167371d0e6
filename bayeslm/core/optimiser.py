"""A quasi-Newton search within bounds.

SciPy's searches cannot run under ``jit`` or ``vmap``, which bootstraps need, and JAX's has no
bounds. The loop calls the objective in one place, so it is compiled once.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayeslm.core import linear
from bayeslm.core.host import to_partials

MAX_EVALUATIONS = 500
ARMA_LIMIT = float(np.arctanh(0.999))  # on each partial autocorrelation

_LONGEST_STEP = 0.5
_SHORTEST_STEP = 1e-9
_TOLERANCE = 1e-13  # stop when the next step's predicted decrease is below this
_LOOSE_TOLERANCE = 1e-8  # a search that stops earlier has still converged if it is below this


class Minimum(NamedTuple):
    """Where a search ended: JAX arrays inside compiled code, NumPy arrays outside."""

    point: Any
    value: Any
    converged: Any
    stalled: Any  # no step, however short, went down: as at a kink
    curvature: Any = None  # the second derivatives, as far as the search has learnt them


class _State(NamedTuple):
    """The best point so far, and the step to try from it: ``length`` times ``direction``."""

    point: Array
    value: Array
    gradient: Array
    curvature: Array
    direction: Array
    length: Array
    evaluations: Array


def minimise(
    objective: Callable[[Array], Array],
    start: Array,
    low: Array,
    high: Array,
    max_evaluations: int | Array = MAX_EVALUATIONS,
    curvature: Array | float = 1.0,
) -> Minimum:
    """Projected BFGS, for an objective of order 1, such as a mean log density.

    ``curvature`` is a first guess at the second derivatives, or at their diagonal. A coordinate
    whose bounds are equal is held there. NaN counts as infinitely bad.
    """
    identity = jnp.eye(start.size)

    def step(old: _State) -> _State:
        point = jnp.clip(old.point + old.length * old.direction, low, high)
        value, gradient = jax.value_and_grad(objective)(point)
        gradient = jnp.where(low < high, gradient, 0.0)
        moved = point - old.point
        # Armijo's condition: the value must fall by a share of what the gradient promised.
        better = value <= old.value + 1e-4 * jnp.minimum(old.gradient @ moved, 0)
        better &= jnp.isfinite(value) & jnp.isfinite(gradient).all()

        curvature = _bfgs_update(old.curvature, moved, gradient - old.gradient)
        free = ~((point <= low) & (gradient >= 0) | (point >= high) & (gradient <= 0))
        reduced = jnp.where(free & free[:, None], curvature, identity)
        direction = -linear.solve(reduced, jnp.where(free, gradient, 0.0))
        length = jnp.minimum(1, _LONGEST_STEP / jnp.abs(direction).max())
        new = _State(point, value, gradient, curvature, direction, length, old.evaluations)
        retry = old._replace(length=0.3 * old.length)
        chosen = jax.tree.map(lambda a, b: jnp.where(better, a, b), new, retry)
        return chosen._replace(evaluations=old.evaluations + 1)

    def decrease(search: _State) -> Array:
        return jnp.abs(search.gradient @ search.direction)

    def moving(search: _State) -> Array:
        return search.length * jnp.abs(search.direction).max() > _SHORTEST_STEP

    def unfinished(search: _State) -> Array:
        going = moving(search) & (decrease(search) > _TOLERANCE)
        return going & (search.evaluations < max_evaluations) | (search.evaluations == 0)

    zeros, start = jnp.zeros(start.size), jnp.clip(start, low, high)
    guess = jnp.asarray(curvature) if jnp.ndim(curvature) == 2 else identity * curvature
    first = _State(start, jnp.array(jnp.inf), zeros, guess, zeros, jnp.ones(()), jnp.array(0))
    last = lax.while_loop(unfinished, step, first)
    finite = jnp.isfinite(last.value)
    converged = finite & (decrease(last) < _LOOSE_TOLERANCE)
    return Minimum(last.point, last.value, converged, finite & ~moving(last), last.curvature)


def _bfgs_update(curvature: Array, moved: Array, change: Array) -> Array:
    """The BFGS update, with Powell's damping to keep it positive definite."""
    expected = curvature @ moved
    modelled, seen = moved @ expected, moved @ change
    weight = jnp.where(seen < 0.2 * modelled, 0.8 * modelled / (modelled - seen), 1.0)
    change = weight * change + (1 - weight) * expected
    update = jnp.outer(change, change) / (moved @ change) - jnp.outer(expected, expected) / modelled
    return jnp.where(modelled > 0, curvature + update, curvature)


def arma_starts(p: int, q: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Starts for `filters.from_unbounded`, the most useful first, and how much of d each mimics.

    Other modes lie where a root stands in for d, and where AR and MA roots nearly cancel.
    """
    pairs = [(0, 0), (1.5, 0), (0, 1.5), (1.5, 1.3), (-1.5, -1.3), (2.6, 2.4), (-2.6, -2.4)]
    pairs = [(ar, ma) for ar, ma in pairs if (p or not ar) and (q or not ma)]
    first_ar, first_ma = np.arange(p + q) == (0 if p else -1), np.arange(p + q) == p
    spread = np.random.default_rng(0).uniform(-2, 2, (count, p + q))
    shared = min(p, q)
    spread[::2, p : p + shared] = 0.9 * spread[::2, :shared]
    starts = np.vstack([*(ar * first_ar + ma * first_ma for ar, ma in pairs), spread])[:count]
    return starts, 0.7 * (np.tanh(starts) @ first_ar - np.tanh(starts) @ first_ma)


def arma_point(ar: Any, ma: Any) -> np.ndarray:
    """The inverse of `filters.from_unbounded`, kept within the limit."""
    with np.errstate(all="ignore"):  # a unit root leaves the lower partials undefined
        partials = np.append(to_partials(np.asarray(ar)), to_partials(-np.asarray(ma)))
    return np.arctanh(np.nan_to_num(partials).clip(-np.tanh(ARMA_LIMIT), np.tanh(ARMA_LIMIT)))


def best_of(minima: Minimum) -> Minimum:
    """The lowest of a batch of searches."""
    return jax.tree.map(lambda values: values[jnp.argmin(minima.value)], minima)
