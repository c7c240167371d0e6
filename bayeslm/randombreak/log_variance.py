"""The log variances, and their posterior in coordinates in which its parts hardly depend on others.

The AR(1) path is measured in the standard units of its Laplace approximation (Kleppe, 2019). With
those units held, a move of a step or of the process's parameters carries the path along, and is
accepted about as often as if the path were integrated out.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from bayeslm.core.filters import lagged
from bayeslm.core.linear import Tridiagonal, factorise
from bayeslm.randombreak import noise
from bayeslm.randombreak.state import State, Target, Variance

_PASSES = 3
_LOG_SQUARE_MEAN, _LOG_SQUARE_PRECISION = -1.27, 0.2  # of the log of a squared normal
_LONGEST_STEP = 1.5  # of Newton's method, in the log variance


class Laplace(NamedTuple):
    """The path's approximate conditional, and the log variances without the path."""

    mode: Array
    precision: Tridiagonal
    steps: Array


def segments(target: Target, variance: Variance) -> Array:
    """How many steps each date has behind it."""
    return (variance.dates[:, None] <= target.times).sum(axis=0, dtype=jnp.int32)


def log_variances(target: Target, state: State) -> Array:
    """h, at every date."""
    return state.variance.levels[segments(target, state.variance)] + state.variance.sd * state.path


def laplace(target: Target, variance: Variance, squares: Array, log_squares: Array) -> Laplace:
    """Start from the smoother of the log squares (Harvey, Ruiz and Shephard, 1994), then Newton."""
    steps, sd, root = variance.levels[segments(target, variance)], variance.sd, variance.root
    first, last = target.times == 0, target.times == target.size - 1
    diagonal = jnp.where(first | last, 1.0, 1 + root**2) / (1 - root**2)
    off = jnp.where(first, 0.0, -root / (1 - root**2))
    rough = _LOG_SQUARE_PRECISION * (log_squares - _LOG_SQUARE_MEAN - steps)

    def improve(k: Array, now: Laplace) -> Laplace:
        score, observed = target.derivatives(squares, steps + sd * now.mode, variance.tails)
        information = (3 * observed + noise.information(target.nu(variance.tails))) / 4
        information = target.inside(jnp.where(k == 0, _LOG_SQUARE_PRECISION, information))
        score = target.inside(jnp.where(k == 0, rough, score))
        precision = factorise(diagonal + sd**2 * information, off)
        change = precision.solve(sd * (score + information * sd * now.mode)) - now.mode
        longest = jnp.where(k == 0, jnp.inf, _LONGEST_STEP / sd)
        return Laplace(now.mode + jnp.clip(change, -longest, longest), precision, steps)

    zeros = jnp.zeros(target.size)
    start = Laplace(zeros, Tridiagonal(zeros + 1, zeros), steps)
    return lax.fori_loop(0, jnp.where(sd > 0, _PASSES, 0), improve, start)


def log_density(
    target: Target, variance: Variance, squares: Array, fit: Laplace, standard: Array
) -> tuple[Array, Array]:
    """The log posterior at these standard units of the path, up to a constant, and that path.

    If the process is absent, the units are standard normal (Carlin and Chib, 1995).
    """

    def with_path() -> tuple[Array, Array]:
        path = fit.mode + fit.precision.colour(standard)
        log_det = jnp.log(fit.precision.pivots).sum() + (target.size - 1) * jnp.log1p(
            -(variance.root**2)
        )
        return path, innovations(variance.root, path) @ innovations(variance.root, path) + log_det

    path, penalty = lax.cond(variance.sd > 0, with_path, lambda: (fit.mode, standard @ standard))
    terms = target.log_density(squares, fit.steps + variance.sd * path, variance.tails)
    return target.inside(terms).sum() - penalty / 2 + log_prior(target, variance), path


def innovations(root: Array, path: Array) -> Array:
    """The standard normal draws behind a stationary AR(1) path of variance 1."""
    return ((path - root * lagged(path, 1)) * lax.rsqrt(1 - root**2)).at[0].set(path[0])


def log_prior(target: Target, variance: Variance) -> Array:
    """Of all but the path."""
    dates, prior = target.variance.dates, target.shocks
    used = jnp.arange(variance.dates.size) < variance.count
    each = jnp.asarray(dates.log_date).at[variance.dates].get(mode="fill", fill_value=-jnp.inf)
    apart = jnp.diff(variance.dates, prepend=0) >= dates.distance
    total = (
        jnp.where(apart, each, -jnp.inf).sum(where=used)
        + jnp.asarray(dates.log_count)[variance.count]
    )
    total += jnp.asarray(prior.log_mass)[variance.tails] + prior.sd.log_density(variance.sd)
    low, high = noise.VOLATILITY_ROOT
    total += jnp.where((low < variance.root) & (variance.root < high), 0.0, -jnp.inf)
    return total + log_level_prior(target, variance)


def log_level_prior(target: Target, variance: Variance) -> Array:
    """Of the first level, and of the size of each step: see `RandomBreakPrior`."""
    scale, used = target.variance.step_scale, jnp.arange(variance.dates.size) < variance.count
    squares = (jnp.diff(variance.levels) / scale) ** 2
    each = jnp.log(squares / (jnp.sqrt(2 * jnp.pi) * scale)) - squares / 2
    return each.sum(where=used) - (variance.levels[0] / noise.LOG_VARIANCE_SD) ** 2 / 2
