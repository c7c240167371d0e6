"""Proposals for the steps in the log variance, its AR(1) process and the tails.

Each takes uniform draws, and gives the new values and the log Hastings ratio.
"""

import jax.numpy as jnp
from jax import Array

from bayeslm.core.indexing import put, row
from bayeslm.core.random import normal_density, to_bactrian, to_index_among_many, to_normal
from bayeslm.core.running import sums_before
from bayeslm.core.trees import select
from bayeslm.randombreak import noise
from bayeslm.randombreak.log_variance import segments
from bayeslm.randombreak.state import Target, Variance

_UNIFORM_SHARE = 0.05  # of the dates proposed
_LARGEST_STEP = 3.0  # around which a size is proposed
_WIDER = 1.2
_SWITCH_OFF = 0.35
_LONGEST_STEP = 0.8  # in the log of the process's sd


def split(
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
    chances = (
        1 - _UNIFORM_SHARE
    ) * chances / chances.sum() + _UNIFORM_SHARE * allowed / allowed.sum()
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
    """Without a random step, and the date and the size of that step. It undoes `split`."""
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
