"""Move the log variances and the tails, and draw the weights that make the errors normal.

The proposals come first: for the steps in the log variance, its AR(1) process and the tails. Each
takes uniform draws, and gives the new values and the log Hastings ratio. The kernels follow.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayeslm.core.arrays import put, row, select, sums_before, zeros_for
from bayeslm.core.random import (
    many_gammas,
    metropolis,
    normal_density,
    normals,
    split,
    to_bactrian,
    to_index_among_many,
    to_normal,
    uniforms,
)
from bayeslm.mcmc.chain import Acceptance, Tuning
from bayeslm.randombreak import log_variance, noise
from bayeslm.randombreak.log_variance import Laplace, log_level_prior, log_variances, segments
from bayeslm.randombreak.noise import VOLATILITY_ROOT
from bayeslm.randombreak.state import State, Target, Variance

_UNIFORM_SHARE = 0.05  # of the dates proposed
_LARGEST_STEP = 3.0  # around which a size is proposed
_WIDER = 1.2
_SWITCH_OFF = 0.35
_LONGEST_STEP = 0.8  # in the log of the process's sd
STAY, STEPS, SHIFT, LEVEL, PROCESS, TAILS = range(6)
_LEAPFROG_STEPS = 3
_LONGEST_LEAP = 0.5


def split_step(
    draws: Array, target: Target, base: Variance, score: Array, given: tuple[Array, Array, Array]
) -> tuple[Variance, Array]:
    """A further step where the ``score`` of each log variance asks for one (Green, 1995).

    ``given`` is whether to take a given date and size, and those, to score the way back.
    """
    segment, times = segments(target, base), target.times
    starts, ends = _bounds(target, base)
    start, end, sums = starts[segment], ends[segment], sums_before(score)
    right_share, information = _shares(target, base, start, times, end)
    pull = right_share * (sums[end] - sums[:-1]) - (1 - right_share) * (sums[:-1] - sums[start])
    size = jnp.clip(pull / information, -_LARGEST_STEP, _LARGEST_STEP)

    prior = target.variance.dates
    allowed = (prior.log_date > -jnp.inf) & (
        jnp.minimum(times - start, end - times) >= prior.distance
    )
    gain = jnp.where(allowed, size * pull / 2 + prior.log_date, -jnp.inf)
    chances = jnp.exp(gain - gain.max()) / jnp.sqrt(information)
    informed = (1 - _UNIFORM_SHARE) * chances / chances.sum()
    chances = informed + _UNIFORM_SHARE * allowed / allowed.sum()
    date = jnp.where(given[0], given[1], to_index_among_many(draws[0], chances))
    centre, spread = row(size, date), _WIDER / jnp.sqrt(row(information, date))
    step = jnp.where(given[0], given[2], centre + spread * to_normal(draws[1]))

    k, share = row(segment, date), row(right_share, date)
    slot, level = jnp.arange(base.levels.size), row(base.levels, k)
    levels = jnp.where(slot <= k, base.levels, jnp.roll(base.levels, 1))
    levels = put(put(levels, k, level - (1 - share) * step), k + 1, level + share * step)
    dates = put(jnp.where(slot[:-1] <= k, base.dates, jnp.roll(base.dates, 1)), k, date)
    forth = row(chances, date) * normal_density(step - centre, spread) * (base.count + 1)
    log_ratio = jnp.where(base.count < dates.size, -jnp.log(forth), -jnp.inf)
    return base._replace(dates=dates, levels=levels, count=base.count + 1), log_ratio


def merge(uniform: Array, target: Target, now: Variance) -> tuple[Variance, Array, Array]:
    """Without a random step, and the date and the size of that step. It undoes `split_step`."""
    k, (starts, ends) = (uniform * now.count).astype(jnp.int32), _bounds(target, now)
    date, step = now.dates[k], now.levels[k + 1] - now.levels[k]
    share, _ = _shares(target, now, starts[k], date, ends[k + 1])
    slot = jnp.arange(now.levels.size)
    levels = put(
        jnp.where(slot <= k, now.levels, jnp.roll(now.levels, -1)),
        k,
        now.levels[k + 1] - share * step,
    )
    dates = jnp.where(slot[:-1] < k, now.dates, jnp.append(now.dates[1:], target.size))
    return now._replace(dates=dates, levels=levels, count=now.count - 1), date, step


def shift(draws: Array, target: Target, now: Variance) -> tuple[Variance, Array]:
    """Move a random step by up to a twentieth of the series."""
    k = (draws[0] * now.count).astype(jnp.int32)
    distance = ((2 + target.data.n_obs.astype(float) / 20) ** draws[1]).astype(jnp.int32)
    dates = now.dates.at[k].add(jnp.where(draws[2] < 0.5, -distance, distance))
    return now._replace(dates=dates), jnp.where(now.count > 0, 0.0, -jnp.inf)


def move_level(draws: Array, target: Target, now: Variance) -> tuple[Variance, Array]:
    """Move a random level. Without the AR(1) process, `draw_levels` does that better."""
    k, (starts, ends) = (draws[0] * (now.count + 1)).astype(jnp.int32), _bounds(target, now)
    per_date, per_jump = _information(target, now)
    information = per_date * (ends[k] - starts[k]) + per_jump + target.variance.step_scale**-2
    levels = now.levels.at[k].add(2 * to_bactrian(draws[1], draws[2]) / jnp.sqrt(information))
    return now._replace(levels=levels), jnp.where(now.sd > 0, 0.0, -jnp.inf)


def move_process(draws: Array, target: Target, now: Variance) -> tuple[Variance, Array]:
    """Switch the AR(1) process on or off, or move its sd and its root."""
    top = target.shocks.sd.high
    # A small sd is the likeliest to be accepted.
    sd = jnp.where(now.sd > 0, now.sd, top * draws[0] ** 3)
    log_birth = jnp.log(3 * _SWITCH_OFF * top * (sd / top) ** (2 / 3))
    switched = now._replace(sd=sd - now.sd)

    # The data fix the variance of the process's innovations better than its sd or its root.
    reach = _LONGEST_STEP * (3 / jnp.sqrt(10.0 + target.data.n_obs.astype(float))) ** draws[1]
    step = reach * to_bactrian(draws[2], draws[3])
    by_root = jnp.where(draws[4] < 0.5, 1.5 * step, 0.0)
    by_sd = jnp.where(draws[4] < 0.5, -step / 3, step)
    walked = now._replace(sd=now.sd * jnp.exp(by_sd), root=1 - (1 - now.root) * jnp.exp(by_root))
    switches = (now.sd == 0) | (draws[0] < _SWITCH_OFF)
    log_ratio = jnp.where(now.sd > 0, -log_birth, log_birth)
    return select(switches, switched, walked), jnp.where(switches, log_ratio, by_sd + by_root)


def move_tails(draws: Array, target: Target, now: Variance) -> tuple[Variance, Array]:
    """Other degrees of freedom, with the scale that fits about as well as the present one."""
    count = target.shocks.degrees.size
    distance = (count ** (draws[0] ** 2)).astype(jnp.int32)
    tails = (now.tails + jnp.where(draws[1] < 0.5, -distance, distance)) % count
    before, after = (2 / (target.nu(x) + 2.3) for x in (now.tails, tails))
    return now._replace(tails=tails, levels=now.levels + before - after), jnp.zeros(())


def _bounds(target: Target, variance: Variance) -> tuple[Array, Array]:
    dates = jnp.minimum(variance.dates, target.data.n_obs)
    return jnp.pad(dates, (1, 0)), jnp.append(dates, target.data.n_obs)


def _information(target: Target, variance: Variance) -> tuple[Array, Array]:
    """What each date of a long stretch tells of its level, and what a jump at its end adds.

    Both follow from the steady state of the smoother of the AR(1) process.
    """
    own, root = noise.information(target.nu(variance.tails)), variance.root
    signal = own * variance.sd**2 * (1 - root**2)
    absorbed, middle = signal / (signal + (1 - root) ** 2), (1 + root**2 + signal) / (2 * root)
    decay = middle - jnp.sqrt(middle**2 - 1)
    return own * (1 - absorbed), own * absorbed * decay / (1 - decay**2)


def _shares(
    target: Target, variance: Variance, start: Array, date: Array, end: Array
) -> tuple[Array, Array]:
    """The share of a new step that the later level should take, and the information in its size."""
    per_date, per_jump = _information(target, variance)
    left, right = (per_date * jnp.maximum(x, 1) + per_jump for x in (date - start, end - date))
    share = left / (left + right)
    return share, share * right + per_jump + target.variance.step_scale**-2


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
    for_moves, for_units, for_leap = split(key, 3)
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
    def propose_split(own: Array, base: _Point, given: tuple) -> tuple[Variance, Array]:
        h = base.fit.steps + base.variance.sd * base.fit.mode
        score = target.inside(target.derivatives(squares, h, base.variance.tails)[0])
        return split_step(own, target, base.variance, score, given)

    def step(number: Array, carry: tuple[_Point, Array]) -> tuple[_Point, Array]:
        # Step 0 only evaluates the start, so that `evaluate` is compiled once.
        (now, full), first, move = carry, number == 0, row(moves, number)
        test, side, own = row(by_move, number)[0], row(by_move, number)[1], row(by_move, number)[2:]
        merged, *removed = merge(own[0], target, now.variance)
        merges = (move == STEPS) & (side < 0.5)
        others = shift, move_level, move_process, move_tails
        branches: list = [
            lambda: (merged, jnp.where(merged.count < 0, -jnp.inf, 0.0)),
            lambda: (now.variance, jnp.full((), -jnp.inf)),
            lambda: propose_split(own, now, (False, *removed)),
            *(partial(propose, own, target, now.variance) for propose in others),
        ]
        new, log_ratio = lax.switch(jnp.where(merges, 0, move + 1), branches)

        def attempt() -> tuple[_Point, Array]:
            there = evaluate(new, now.standard, first)
            reverse = lax.cond(
                merges, lambda: propose_split(own, there, (True, *removed))[1], lambda: 0.0
            )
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


def draw_weights(key: Array, state: State, target: Target, _: Tuning) -> tuple[State, Acceptance]:
    """Invariant: the mixing weights given all else, which are gamma (Geweke, 1993)."""
    nu, variances = target.nu(state.variance.tails), jnp.exp(log_variances(target, state))
    rate = (nu * variances + state.errors**2 + target.data.floor) / 2
    weights = many_gammas(key, (nu + 1) / 2, target.size) / rate
    return state._replace(weights=target.inside(weights)), {}


def draw_levels(key: Array, state: State, target: Target, _: Tuning) -> tuple[State, Acceptance]:
    """An independence sampler (Tierney, 1994) that proposes from the likelihood.

    Invariant: the levels of the log variance, given the mixing weights and all else.
    """
    now, segment = state.variance, segments(target, state.variance)
    each = jnp.stack([target.inside(1.0), state.weights * (state.errors**2 + target.data.floor)], 1)
    counts, squares = jax.ops.segment_sum(each, segment, now.levels.size, True).T
    draw, test = split(key)
    factors = jnp.where(
        counts > 0, 2 * many_gammas(draw, jnp.maximum(counts / 2, 1), counts.size) / squares, 1.0
    )
    new = now._replace(levels=now.levels - jnp.log(factors))
    log_ratio = log_level_prior(target, new) - log_level_prior(target, now)
    accept, probability = metropolis(uniforms(test, 1)[0], log_ratio)
    return state._replace(
        variance=now._replace(levels=jnp.where(accept, new.levels, now.levels)),
        weights=state.weights * jnp.where(accept, factors[segment], 1.0),
    ), {"sigma": probability}
