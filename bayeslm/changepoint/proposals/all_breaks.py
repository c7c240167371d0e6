"""Propose all the breaks at once, from a model in which the regimes are independent.

Moving one break at a time cannot cross between modes that differ in two, such as a pair of breaks
around one turbulent spell or around another. With independent regimes, dynamic programming sums
over every set of dates, so this proposal knows all such modes before sampling starts.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.nn import logsumexp
from scipy import special

from bayeslm.changepoint import density
from bayeslm.changepoint.proposals.segments import (
    Proposal,
    between,
    fit_segment,
    pilot_errors,
    shared_variance,
)
from bayeslm.changepoint.state import Atlas, State, Target
from bayeslm.core.compiling import quick_jit
from bayeslm.core.random import to_index
from bayeslm.core.running import sums_before

_MAX_CELLS = 512
_POWERS = np.array([1.0, 0.5])  # a flatter copy reaches the modes that the approximation slights


def make_atlas(target: Target, n_breaks: int, breaking: tuple[str, ...]) -> Atlas:
    """Tabulate the approximate posterior of ``n_breaks`` breaks."""
    log_within, log_weight, explained = map(np.asarray, _tabulate(target, breaking))
    reach = [log_weight[:, -1, :-1]]
    for _ in range(n_breaks - 1):
        reach.append(special.logsumexp(reach[-1][:, :, None] + log_weight[:, :-1, :-1], axis=1))
    log_total = special.logsumexp(reach[-1] + log_weight[:, :-1, -1], axis=1)
    tables = log_within, log_weight, explained, np.stack(reach, axis=1), log_total
    return Atlas(*map(jnp.asarray, tables))


@partial(quick_jit, static=("breaking",))
def _tabulate(target: Target, breaking: tuple[str, ...]) -> tuple[Array, Array, Array]:
    prior, n_obs = target.prior, target.y.size
    width = -(-n_obs // _MAX_CELLS)
    dates = jnp.arange(-(-n_obs // width) * width).reshape(-1, width)
    sums = target.pilot_sums[: 3 if "d" in breaking else 1]
    variance = (sums[0, -1] + 2 * prior.sigma2[1]) / n_obs
    shared = None if "sigma2" in breaking else variance
    errors, step = pilot_errors(target.y, target.pilot_d)
    energy = sums_before(step**2) + variance / prior.mu[1]

    def evidence(start: Array, end: Array, explained: Array) -> Array:
        length = jnp.maximum(end - start, 1)
        totals = between(sums, start, start + length)
        fit = fit_segment(prior, totals, length, target.pilot_d, shared, explained)
        if "mu" not in breaking:
            return fit.log_evidence
        log_sigma2 = fit.log_sigma2 if shared is None else jnp.log(shared)
        return fit.log_evidence + (log_sigma2 - jnp.log(energy[length])) / 2

    def explain(start: Array, ends: Array, span: int = n_obs) -> Array:
        """The squares that a jump in the mean at ``start`` takes away, up to each of ``ends``."""
        if "mu" not in breaking:
            return jnp.zeros(ends.shape)
        length = jnp.clip(ends - start, 0, span)
        ahead = lax.dynamic_slice(jnp.pad(errors, (0, span)), (start,), (span,))
        return sums_before(ahead * step[:span])[length] ** 2 / energy[length]

    # Within a cell, dates compete as the one break of a window around it.
    reach = max(50, 4 * width)
    first, last = jnp.maximum(dates[:, 0] - reach, 0), jnp.minimum(dates[:, -1] + reach, n_obs)
    nearby = jax.vmap(partial(explain, span=min(n_obs, reach + width)))
    after = lax.map(lambda column: nearby(column, last), dates.T).T
    local = evidence(first[:, None], dates, nearby(first, dates))
    local += evidence(dates, last[:, None], after)
    allowed = (dates >= prior.min_duration) & (dates <= n_obs - prior.min_duration)
    local = jnp.where(allowed, local, -jnp.inf)
    best = dates[:, 0] + jnp.argmax(local, axis=1)
    local = jnp.where(allowed, local - local.max(axis=1, keepdims=True), -jnp.inf)
    log_within = _POWERS[:, None, None] * local
    log_cell = logsumexp(log_within, axis=2)
    log_within = jnp.where(allowed, log_within - log_cell[:, :, None], -jnp.inf)

    # Between cells, each is stood for by its best date.
    starts, ends = jnp.append(best, 0), jnp.append(best, n_obs)
    explained = lax.map(lambda start: explain(start, ends), starts)
    start, end = starts[:, None], ends[None, :]
    longest = jnp.append(dates[:, -1], n_obs) - jnp.append(dates[:, 0], 0)[:, None]
    log_prior = prior.log_duration[jnp.maximum(end - start, prior.min_duration)]
    log_prior = log_prior.at[:, -1].set(0.0) + jnp.pad(log_cell, ((0, 0), (0, 1)))[:, None, :]
    log_weight = _POWERS[:, None, None] * evidence(start, end, explained) + log_prior
    possible = (longest >= prior.min_duration) & (end > start)
    return log_within, jnp.where(possible, log_weight, -jnp.inf), explained


def propose_from_atlas(draws: Array, state: State, target: Target) -> Proposal:
    """Draw a set of breaks, last first, without regard to the current ones."""
    atlas, params = target.atlas, state.params
    assert atlas is not None
    _, n_cells, width = atlas.log_within.shape
    table = (draws[0] * _POWERS.size).astype(jnp.int32)

    def previous_break(following: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        log_reach, (pick_cell, pick_date) = row
        log_weight = log_reach + atlas.log_weight[table, :-1, following]
        cell = to_index(pick_cell, jnp.exp(log_weight - log_weight.max()))
        return cell, cell * width + to_index(pick_date, jnp.exp(atlas.log_within[table, cell]))

    rows = atlas.log_reach[table], draws[1:].reshape(-1, 2)
    _, breaks = lax.scan(previous_break, jnp.int32(n_cells), rows, reverse=True)

    both = jnp.stack([params.breaks, breaks])
    cells, edge = both // width, jnp.full((2, 1), n_cells)
    regimes = jnp.hstack([edge, cells]), jnp.hstack([cells, edge])
    log_q = atlas.log_weight[:, *regimes].sum(axis=2) - atlas.log_total[:, None]
    log_q = logsumexp(log_q + atlas.log_within[:, cells, both % width].sum(axis=2), axis=0)

    first, last = density.bounds(both, target.y.size)
    totals = between(target.pilot_sums[: 3 if params.d.size > 1 else 1], first, last)
    shared, explained = shared_variance(params), atlas.explained[regimes]
    fits = fit_segment(target.prior, totals, last - first, target.pilot_d, shared, explained)
    return Proposal(breaks, fits, log_q[0] - log_q[1])
