"""Propose breaks from the product partition: several at once, or one at any place."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayeslm.changepoint.proposals.partition import TEMPERING, ProductPartition
from bayeslm.changepoint.state import Target
from bayeslm.core.arrays import put, regime_of
from bayeslm.core.random import to_index

_NEARBY = 2.0  # the scale, in dates, of a move by `propose_nearby`
_UNIFORM_SHARE = 0.1  # of single proposals ignore the tables, so any move can be undone


class Proposal(NamedTuple):
    """New breaks, and the log probability of proposing the current ones less that of these."""

    breaks: Array
    log_ratio: Array


def propose_from_partition(
    draws: Array, breaks: Array, target: Target, partition: ProductPartition
) -> Proposal:
    """Draw new dates for all the breaks, or for two neighbours, last first."""
    breaks, min_duration = jnp.asarray(breaks), target.prior.breaks.min_duration
    n_tables, n_cells, width = partition.log_within.shape
    table = (draws[0] * n_tables).astype(jnp.int32)
    # The approximation errs a little at every break, so a pair is accepted more often than all.
    count = jnp.where(draws[1] < 0.5, jnp.minimum(2, target.n_breaks), target.n_breaks)
    lowest = (draws[2] * (target.n_breaks - count + 1)).astype(jnp.int32)
    kept = jnp.where(lowest > 0, breaks[lowest - 1], 0)
    from_kept = partition.log_weight[table, jnp.where(lowest > 0, kept // width, n_cells), :-1]
    cell_starts, offsets = width * jnp.arange(n_cells), jnp.arange(width)

    def previous_break(done: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        """One step for two paths: the current breaks, to score the way back, and the proposed."""
        (paths, log_ratio), k = carry, lowest + count - 1 - done
        following, (pick_cell, pick_date) = paths[:, k + 1], draws[3:].reshape(-1, 2)[k]
        earliest, latest = kept + (k - lowest + 1) * min_duration, following - min_duration

        def draw(log_weight: Array, uniform: Array, current: Array) -> tuple[Array, Array]:
            weight = jnp.exp(log_weight - log_weight.max(axis=1, keepdims=True))
            both = jnp.stack([current, to_index(uniform, weight[1])])
            return both, jnp.log(weight[jnp.arange(2), both] / weight.sum(axis=1))

        log_weight = jnp.where(k == lowest, from_kept, partition.log_reach[table, k])
        ends = partition.cells(following, target.n_obs)
        log_weight += jnp.stack([partition.log_weight[table, :-1, end] for end in ends])
        fits = (cell_starts + width > earliest) & (cell_starts <= latest[:, None])
        log_weight = jnp.where(fits, log_weight, -jnp.inf)
        cell, log_q_cell = draw(log_weight, pick_cell, breaks[k] // width)

        dates = width * cell[:, None] + offsets
        fits = (earliest <= dates) & (dates <= latest[:, None])
        log_weight = jnp.where(fits, partition.log_within[table, cell], -jnp.inf)
        offset, log_q_date = draw(log_weight, pick_date, breaks[k] % width)
        log_q = log_q_cell + log_q_date
        return paths.at[:, k].set(width * cell + offset), log_ratio + log_q[0] - log_q[1]

    both = jnp.tile(jnp.append(breaks, target.n_obs), (2, 1))
    paths, log_ratio = lax.fori_loop(0, count, previous_break, (both, jnp.zeros(())))
    return Proposal(paths[1, :-1], log_ratio)


def propose_one_from_partition(
    draws: Array, breaks: Array, target: Target, partition: ProductPartition
) -> Proposal:
    """Remove a random break, and put it back in any cell, by the weight it adds there."""
    breaks = jnp.asarray(breaks)
    n_tables, n_cells, width = partition.log_within.shape
    table, k = (draws[:2] * jnp.array([n_tables, target.n_breaks])).astype(jnp.int32)
    rest = jnp.where(jnp.arange(breaks.size) < k, breaks, jnp.append(breaks[1:], target.n_obs))
    cells = jnp.arange(n_cells, dtype=jnp.int32)
    edges = jnp.append(n_cells, partition.cells(rest, target.n_obs))
    regime = regime_of(width * cells + width // 2, rest[:-1])
    start, end = edges[regime], edges[regime + 1]
    weights = partition.log_weight.at[
        table, jnp.stack([start, cells, start]), jnp.stack([cells, end, end])
    ]
    before, after, whole = weights.get(mode="clip")

    def mixed(score: Array, allowed: Array) -> Array:
        """Probabilities in proportion to ``exp(score)``, mixed with uniform ones."""
        informed = jnp.exp(jnp.where(jnp.isfinite(score), score, -1e300) - _largest(score))
        uniform = allowed / allowed.sum()
        return (1 - _UNIFORM_SHARE) * informed / informed.sum() + _UNIFORM_SHARE * uniform

    def within(cell: Array) -> Array:
        return mixed(partition.log_within[table, cell], jnp.ones(width))

    score = before + after - whole
    if partition.links is not None:
        score += jnp.asarray(TEMPERING)[table] * _log_link_gain(partition, edges, regime)
    by_cell = mixed(score, width * cells < target.n_obs)
    cell = to_index(draws[2], by_cell)
    old, new = breaks[k], width * cell + to_index(draws[3], within(cell))
    back, forth = (by_cell[x // width] * within(x // width)[x % width] for x in (old, new))
    moved = jnp.sort(put(breaks, k, new))
    return Proposal(moved, jnp.log(back / forth))


def propose_nearby(
    draws: Array, breaks: Array, target: Target, _partition: ProductPartition
) -> Proposal:
    """Move a random break a few dates either way."""
    breaks, k = jnp.asarray(breaks), (draws[0] * target.n_breaks).astype(jnp.int32)
    distance = jnp.ceil(-_NEARBY * jnp.log(draws[1])).astype(jnp.int32)
    moved = breaks.at[k].add(jnp.where(draws[2] < 0.5, -distance, distance))
    return Proposal(moved, jnp.zeros(()))


def _log_link_gain(partition: ProductPartition, edges: Array, regime: Array) -> Array:
    """What a break in each cell changes in all the `VarianceLinks`, summed over the variances."""
    assert partition.links is not None
    (grid, weight), cells = partition.links, jnp.arange(regime.size)

    def chances(start: Array, end: Array) -> Array:
        spread = jnp.maximum(partition.fits.log_sigma2_spread[start, end], (grid[1] - grid[0]) / 2)
        z = (grid - partition.fits.log_sigma2[start, end][:, None]) / spread[:, None]
        return jax.nn.softmax(-(z**2) / 2)

    def pass_on(message: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        following = (message * row[0]) @ row[1]
        return following / following.sum(), message

    own, flat = chances(edges[:-1], edges[1:]), jnp.ones(grid.size)
    _, from_left = lax.scan(pass_on, flat, (own, weight[edges[1:]]))
    _, from_right = lax.scan(pass_on, flat, (own, weight[edges[:-1]].mT), reverse=True)
    left = from_left[regime] * chances(edges[regime], cells)
    right = from_right[regime] * chances(cells, edges[regime + 1])
    split = (left[:, :, None] * weight[:-1] * right[:, None, :]).sum(axis=(1, 2))
    return jnp.log(split / (from_left * own * from_right).sum(axis=1)[regime])


def _largest(score: Array) -> Array:
    return jnp.max(score, where=jnp.isfinite(score), initial=-1e300)
