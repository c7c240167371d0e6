"""Propose several breaks at once, from the atlas."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayeslm.changepoint.proposals.segments import Proposal
from bayeslm.changepoint.state import State, Target
from bayeslm.core.random import to_index


def propose_from_atlas(draws: Array, state: State, target: Target) -> Proposal:
    """Draw new dates for all the breaks, or for two neighbours, last first."""
    atlas, breaks, min_duration = target.atlas, state.params.breaks, target.prior.min_duration
    assert atlas is not None
    n_tables, n_cells, width = atlas.log_within.shape
    table = (draws[0] * n_tables).astype(jnp.int32)
    # The approximation errs a little at every break, so a pair is accepted more often than all.
    count = jnp.where(draws[1] < 0.5, min(2, breaks.size), breaks.size)
    lowest = (draws[2] * (breaks.size - count + 1)).astype(jnp.int32)
    kept = jnp.where(lowest > 0, breaks[lowest - 1], 0)
    from_kept = atlas.log_weight[table, jnp.where(lowest > 0, kept // width, n_cells), :-1]
    cell_starts, offsets = width * jnp.arange(n_cells), jnp.arange(width)

    def previous_break(following: Array, row: tuple[Array, Array]) -> tuple[Array, tuple]:
        """One step for two paths: the current breaks, to score the way back, and the proposed."""
        k, (pick_cell, pick_date) = row
        moves = (lowest <= k) & (k < lowest + count)
        earliest, latest = kept + (k - lowest + 1) * min_duration, following - min_duration

        def draw(log_weight: Array, uniform: Array, current: Array) -> tuple[Array, Array]:
            weight = jnp.exp(log_weight - log_weight.max(axis=1, keepdims=True))
            both = jnp.stack([current, jnp.where(moves, to_index(uniform, weight[1]), current)])
            return both, jnp.log(weight[jnp.arange(2), both] / weight.sum(axis=1))

        next_cell = jnp.where(k + 1 < breaks.size, following // width, n_cells)
        log_weight = jnp.where(k == lowest, from_kept, atlas.log_reach[table, k])
        log_weight += jnp.stack([atlas.log_weight[table, :-1, cell] for cell in next_cell])
        fits = (cell_starts + width > earliest) & (cell_starts <= latest[:, None])
        cell, log_q_cell = draw(
            jnp.where(fits, log_weight, -jnp.inf), pick_cell, breaks[k] // width
        )

        dates = width * cell[:, None] + offsets
        fits = (earliest <= dates) & (dates <= latest[:, None])
        log_weight = jnp.where(fits, atlas.log_within[table, cell], -jnp.inf)
        offset, log_q_date = draw(log_weight, pick_date, breaks[k] % width)
        date = width * cell + offset
        return date, (date, jnp.where(moves, log_q_cell + log_q_date, 0.0))

    rows = jnp.arange(breaks.size, dtype=jnp.int32), draws[3:].reshape(-1, 2)
    end = jnp.full(2, target.y.size, jnp.int32)
    _, (dates, log_q) = lax.scan(previous_break, end, rows, reverse=True)
    cells, edge = dates.T // width, jnp.full((2, 1), n_cells)
    regimes = jnp.hstack([edge, cells]), jnp.hstack([cells, edge])
    fits = jax.tree.map(lambda table: table[regimes], atlas.fits)
    return Proposal(dates[:, 1], fits, jnp.sum(log_q[:, 0] - log_q[:, 1]))
