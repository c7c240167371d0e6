"""Move the log variances and the tails, with the mixing weights integrated out."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayeslm.core import random
from bayeslm.core.indexing import row
from bayeslm.core.random import metropolis, normals, uniforms
from bayeslm.core.trees import select, zeros_for
from bayeslm.mcmc.sweep import Acceptance, Tuning
from bayeslm.randombreak import log_variance, variance_moves
from bayeslm.randombreak.log_variance import Laplace
from bayeslm.randombreak.noise import VOLATILITY_ROOT
from bayeslm.randombreak.state import State, Target, Variance

STAY, STEPS, SHIFT, LEVEL, PROCESS, TAILS = range(6)
_LEAPFROG_STEPS = 3
_LONGEST_LEAP = 0.5


class _Point(NamedTuple):
    variance: Variance
    fit: Laplace
    standard: Array  # the path, in the standard units of ``fit``
    log_density: Array
    path: Array


def update_variance(
    key: Array, state: State, target: Target, tuning: Tuning
) -> tuple[State, Acceptance]:
    """Metropolis-Hastings steps and reversible jumps (Green, 1995), and then a move of the path.

    Invariant: the steps of the log variance, its AR(1) process and nu, given the errors.
    """
    squares = jnp.where(target.times < target.data.n_obs, state.errors**2, 1.0) + target.data.floor
    log_squares, count = jnp.log(squares), tuning.proposals.n_variance_moves
    moves = jnp.pad(jnp.roll(tuning.proposals.variance_moves, -count * tuning.sweep), (1, 0))
    for_moves, for_units, for_leap = random.split(key, 3)
    draws = uniforms(for_moves, 7 * moves.size + 3)
    by_move, absent = draws[:-3].reshape(moves.size, -1), state.variance.sd == 0
    standard = lax.cond(absent, lambda: normals(for_units, target.size), lambda: state.path)

    def evaluate(variance: Variance, standard: Array, first: Array) -> _Point:
        fit = log_variance.laplace(target, variance, squares, log_squares)
        standard = jnp.where(
            first & (variance.sd > 0), fit.precision.whiten(state.path - fit.mode), standard
        )
        return _Point(
            variance,
            fit,
            standard,
            *log_variance.log_density(target, variance, squares, fit, standard),
        )

    @jax.jit  # traced once for its two uses
    def split(own: Array, base: _Point, given: tuple) -> tuple[Variance, Array]:
        h = base.fit.steps + base.variance.sd * base.fit.mode
        score = target.inside(target.derivatives(squares, h, base.variance.tails)[0])
        return variance_moves.split(own, target, base.variance, score, given)

    def step(number: Array, carry: tuple[_Point, Array]) -> tuple[_Point, Array]:
        # Step 0 only evaluates the start, so that `evaluate` is compiled once.
        (now, full), first, move = carry, number == 0, row(moves, number)
        test, side, own = row(by_move, number)[0], row(by_move, number)[1], row(by_move, number)[2:]
        merged, *removed = variance_moves.merge(own[0], target, now.variance)
        merges = (move == STEPS) & (side < 0.5)
        others = (
            variance_moves.shift,
            variance_moves.move_level,
            variance_moves.move_process,
            variance_moves.move_tails,
        )
        branches: list = [
            lambda: (merged, jnp.where(merged.count < 0, -jnp.inf, 0.0)),
            lambda: (now.variance, jnp.full((), -jnp.inf)),
            lambda: split(own, now, (False, *removed)),
            *(partial(propose, own, target, now.variance) for propose in others),
        ]
        new, log_ratio = lax.switch(jnp.where(merges, 0, move + 1), branches)

        def attempt() -> tuple[_Point, Array]:
            there = evaluate(new, now.standard, first)
            reverse = lax.cond(merges, lambda: split(own, there, (True, *removed))[1], lambda: 0.0)
            accept, _ = metropolis(test, there.log_density - now.log_density + log_ratio - reverse)
            point = select(accept | first, there, now)
            return point, full | (point.variance.count == new.dates.size)

        possible = jnp.isfinite(log_ratio + log_variance.log_prior(target, new))
        return lax.cond(first | possible, attempt, lambda: carry)

    blank = zeros_for(evaluate, state.variance, standard, True)
    low, high = VOLATILITY_ROOT
    root = jnp.where(absent, low + (high - low) * draws[-3], state.variance.root)  # from its prior
    start = (
        blank._replace(variance=state.variance._replace(root=root), standard=standard),
        state.full,
    )
    end, full = lax.fori_loop(0, count + 1, step, start)
    leap = partial(_move_path, for_leap, draws[-2:], target, end, squares)
    path = lax.cond(end.variance.sd > 0, leap, lambda: end.path)
    return state._replace(variance=end.variance, path=path, full=full), {}


def _move_path(key: Array, draws: Array, target: Target, at: _Point, squares: Array) -> Array:
    """Hamiltonian Monte Carlo that is exact for the Laplace approximation (Beskos et al., 2011)."""
    variance, fit, momentum = at.variance, at.fit, normals(key, target.size)
    angle = _LONGEST_LEAP * (1 + (target.data.n_obs.astype(float) / 100) ** 0.25) ** -draws[0]

    def log_joint(path: Array) -> Array:
        terms = target.log_density(squares, fit.steps + variance.sd * path, variance.tails)
        return (
            target.inside(terms).sum()
            - (log_variance.innovations(variance.root, path) ** 2).sum() / 2
        )

    def leap(k: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        standard, momentum, _, first, _ = carry
        turn = jnp.where(k == 0, 0.0, angle)
        standard, momentum = (
            jnp.cos(turn) * standard + jnp.sin(turn) * momentum,
            jnp.cos(turn) * momentum - jnp.sin(turn) * standard,
        )
        path = fit.mode + fit.precision.colour(standard)
        value, gradient = jax.value_and_grad(log_joint)(path)
        force = standard + fit.precision.forward(gradient) * lax.rsqrt(fit.precision.pivots)
        momentum += jnp.where((k == 0) | (k == _LEAPFROG_STEPS), angle / 2, angle) * force
        return standard, momentum, path, jnp.where(k == 0, value, first), value

    start = at.standard, momentum, at.path, jnp.zeros(()), jnp.zeros(())
    _, last, path, before, after = lax.fori_loop(0, _LEAPFROG_STEPS + 1, leap, start)
    accept, _ = metropolis(draws[1], after - before + (momentum @ momentum - last @ last) / 2)
    return jnp.where(accept, path, at.path)
