"""Birth, death and moves of the events that are no delayed copy of an impulse, a step or a ramp.

Those are gradual shifts, changes of a coefficient or a season, and slopes along irregular times.
The other kernels see the series less these events. This one reads their columns from the
`Catalogue`, so a new kind needs nothing here. It also takes sudden shifts, which are their rivals.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import logit
from scipy.ndimage import convolve1d

from bayeslm.core.arrays import put, row, running_sum, select
from bayeslm.core.filters import from_spectrum, spectrum
from bayeslm.core.random import metropolis, to_index, to_index_among_many, to_normal, uniforms
from bayeslm.mcmc.chain import Acceptance, Tuning
from bayeslm.randombreak import regression
from bayeslm.randombreak.kinds import LEVEL, SLOPE
from bayeslm.randombreak.state import (
    SERIES,
    Catalogue,
    Shaped,
    State,
    Target,
    Terms,
    prior_precision,
    with_event,
    without,
)

_MOST_MOVES, _MOVES_EACH = 16, 3  # in a sweep, and for each event that is expected
_GUIDED = 0.8  # the share of the proposals that go where events are expected
_INFORMED = 0.95  # the most of the proposed variances that follow the data
_SUDDEN = 0  # the shape, and the family, of a sudden shift
_NOTHING = 0.4  # the chance of proposing no event
_LOCAL = 0.4  # the share of the moves that try a nearby date and shape


class _Event(NamedTuple):
    exists: Array
    shape: Array
    date: Array


def columns(target: Target, shape: Array, date: Array) -> Array:
    """Those of one event, unfiltered."""
    catalogue = target.catalogue
    since = target.times - date + 1
    step = jnp.clip(since / row(catalogue.duration, shape).astype(float), 0, 1)
    ramp = running_sum(catalogue.elapsed * step)
    envelope = jnp.where(row(catalogue.kind, shape) == SLOPE, ramp, step)
    return jnp.asarray(catalogue.bases)[row(catalogue.terms, shape)] * envelope


def path(target: Target, events: Shaped) -> Array:
    """What all these events add to the series."""

    def add(k: Array, total: Array) -> Array:
        return total + row(events.size, k) @ columns(
            target, row(events.shape, k), row(events.date, k)
        )

    return lax.fori_loop(0, events.count, add, jnp.zeros(target.size))


def seen_shapes(catalogue: Catalogue, draws: Shaped) -> np.ndarray:
    """By shape and date: the mean number of events in some draws, spread to the next dates."""
    used = np.arange(draws.shape.shape[1]) < draws.count[:, None]
    counts = np.zeros(catalogue.log_date.shape)
    np.add.at(counts, (draws.shape[used], draws.date[used]), 1 / len(used))
    return convolve1d(counts, np.array([1, 2, 6, 2, 1]) / 12, mode="constant")


def shaped_proposals(catalogue: Catalogue | None, expected: Any, hard: bool) -> tuple[Any, Any]:
    """The chance of proposing each shape at each date, and the number of moves in a sweep.

    They follow the ``expected`` numbers of events, mixed with even chances for each family.
    """
    if catalogue is None:
        return None, np.int32(0)
    allowed = catalogue.log_date > -np.inf
    by_family = np.bincount(catalogue.family, allowed.sum(axis=1))[catalogue.family, None]
    even = allowed / np.maximum(by_family, 1)
    guided = allowed * expected + 1e-3 * even
    chances = _GUIDED * guided / guided.sum() + (1 - _GUIDED) * even / even.sum()
    moves = (1 + _MOVES_EACH * guided[_SUDDEN + 1 :].sum()) * (1 + hard)
    return chances, np.int32(min(round(moves), _MOST_MOVES))


def update_shaped(
    key: Array, state: State, target: Target, tuning: Tuning
) -> tuple[State, Acceptance]:
    """Remove an event with probability 1/2, and propose another or none by a Metropolis step.

    Invariant: that event, its sizes and their variances, given the filter, the weights and the
    other such events, with the coefficients of the `Terms` integrated out.
    """
    catalogue, chances = target.catalogue, tuning.proposals.shaped
    width = catalogue.scales.shape[1]
    all_draws = uniforms(key, _MOST_MOVES, 7 + 4 * width)

    def move(number: Array, state: State) -> State:
        draws, events, terms = row(all_draws, number), state.shaped, state.terms
        sudden = _is_sudden(target, terms)
        count = events.count + sudden.sum(dtype=jnp.int32)
        removes, k = (draws[0] < 0.5) & (count > 0), (draws[1] * count).astype(jnp.int32)
        is_own = removes & (k < events.count)
        slot = to_index((k - events.count + 0.5) / (count - events.count), 1.0 * sudden)
        old = _Event(
            removes,
            jnp.where(is_own, row(events.shape, k), _SUDDEN),
            jnp.where(is_own, row(events.date, k), row(terms.date, slot)),
        )
        new, log_ratio = _propose(draws[2:6], catalogue, chances, old)
        rest = state._replace(
            shaped=select(is_own, without(events, k), events),
            terms=select(removes & ~is_own, without(terms, slot), terms),
        )
        log_ratio += _log_prior(target, rest, new) - _log_prior(target, rest, old)

        def attempt() -> State:
            hidden = terms._replace(
                sd=put(terms.sd, slot, row(terms.sd, slot) * (is_own | ~removes))
            )
            choices, fresh, normals, later = draws[7:].reshape(4, -1)
            pair = _Event._make(map(jnp.stack, zip(old, new, strict=True)))
            freed = row(events.size, k) * is_own
            filtered, tables = _compare(target, state._replace(terms=hidden), pair, freed)
            scales = jnp.asarray(catalogue.scales)[pair.shape] * pair.exists[:, None]
            old_sd = jnp.where(is_own, row(events.sd, k), row(terms.sd, slot))
            sd, log_weights = _propose_sds(choices, fresh, old_sd, scales, tables)
            solutions = lax.map(_solve, (tables, sd))
            gain = jnp.diff(solutions.log_evidence + log_weights)[0]
            accept, _ = metropolis(draws[6], gain + log_ratio)
            which = accept.astype(jnp.int32)
            mean, root, sd = (row(x, which) for x in (solutions.mean, solutions.root, sd))
            size = sd * (mean[1:] + to_normal(normals) @ root[1:, 1:])
            series = state.filtered.sources[SERIES] + freed @ filtered[0]
            chosen = row(filtered, which), select(accept, new, old), sd, size
            return _settle(target, rest, series, *chosen, later)

        return lax.cond((old.exists | new.exists) & (log_ratio > -jnp.inf), attempt, lambda: state)

    return lax.fori_loop(0, tuning.proposals.shaped_moves, move, state), {}


def _is_sudden(target: Target, terms: Terms) -> Array:
    slot = jnp.arange(terms.sd.size)
    return (target.first_event <= slot) & (slot < terms.count) & (terms.source == LEVEL)


def _propose(
    draws: Array, catalogue: Catalogue, chances: Array, old: _Event
) -> tuple[_Event, Array]:
    """An event or none, and the log of the chance of the way back over that of the way there."""
    n_shapes, size = chances.shape
    shape, date = jnp.divmod(to_index_among_many(draws[1], chances.ravel()), jnp.int32(size))
    anywhere = _Event(draws[2] > _NOTHING, shape, date)

    def log_chance(event: _Event) -> Array:
        own = (1 - _NOTHING) * row(row(chances, event.shape), event.date)
        return jnp.log(jnp.where(event.exists, own, _NOTHING))

    shape = old.shape + (3 * draws[1]).astype(jnp.int32) - 1
    inside = (shape >= 0) & (shape < n_shapes)
    shape = shape.clip(0, n_shapes - 1)
    # A longer shift starts sooner, so that its middle stays.
    longer = row(catalogue.duration, shape) - row(catalogue.duration, old.shape)
    step = jnp.round(logit(draws[2]) * jnp.where(draws[3] < 0.7, 0.7, 5.0) - 0.5 * longer)
    date = old.date + step.astype(jnp.int32)
    inside &= old.exists & (date >= 0) & (date < size)
    nearby = _Event(old.exists, shape, date.clip(0, size - 1))
    return select(
        draws[0] < _LOCAL,
        (nearby, jnp.where(inside, 0.0, -jnp.inf)),
        (anywhere, log_chance(old) - log_chance(anywhere)),
    )


def _log_prior(target: Target, rest: State, event: _Event) -> Array:
    """Of the ``rest`` with this event or none, times the chance of taking it out again."""
    catalogue, events, terms = target.catalogue, rest.shaped, rest.terms
    used = jnp.append(jnp.arange(events.shape.size) < events.count, _is_sudden(target, terms))
    families = jnp.pad(jnp.asarray(catalogue.family)[events.shape], (0, terms.sd.size))
    family = row(catalogue.family, event.shape)
    alike, log_count = used & (families == family), row(catalogue.log_count, family)
    near = jnp.abs(jnp.append(events.date, terms.date) - event.date) < row(
        catalogue.distance, family
    )
    count = alike.sum(dtype=jnp.int32)
    odds = row(row(catalogue.log_date, event.shape), event.date)
    odds += row(log_count, count + 1) - row(log_count, count) - jnp.log(used.sum() + 1.0)
    # With no event to remove, a move starts from none twice as often.
    nothing = jnp.where(used.any(), 0.0, jnp.log(2.0))
    return jnp.where(event.exists, jnp.where((alike & near).any(), -jnp.inf, odds), nothing)


def _compare(target: Target, state: State, pair: _Event, freed: Array) -> tuple[Array, Array]:
    """For each of two events: its filtered columns, and their products once the terms are out.

    A table's first row is that of the series, into which the first event's ``freed`` sizes go back.
    """
    terms, width = state.terms, freed.size
    both = jnp.vstack([columns(target, pair.shape[k], pair.date[k]) for k in (0, 1)])
    filtered = from_spectrum(state.filtered.spectrum * spectrum(both), target.size)
    own = (filtered * state.weights) @ filtered.T
    cross = regression.products_with(state.filtered, terms, filtered * state.weights)
    line = state.gram[0] + cross[:, :width] @ freed
    precision = prior_precision(target, terms, state.gap_columns)
    others = regression.solve(state.gram.at[0].set(line).at[:, 0].set(line), terms, precision)
    scaled = cross * jnp.where(jnp.arange(terms.sd.size) < terms.count, terms.sd, 0.0)[:, None]
    explained = others.root @ scaled
    norms = own - explained.T @ explained
    scores = (cross[0] + freed @ own[:width] - others.mean @ scaled).reshape(2, width)
    tables = jnp.stack([norms[:width, :width], norms[width:, width:]])
    tables = jnp.pad(tables, ((0, 0), (1, 0), (1, 0)))
    return filtered.reshape(2, width, -1), tables.at[:, 0, 1:].set(scores).at[:, 1:, 0].set(scores)


def _propose_sds(
    choices: Array, uniform: Array, old_sd: Array, scales: Array, tables: Array
) -> tuple[Array, Array]:
    """The prior sds of both events' sizes, and the log of their prior over their proposal.

    A draw from the prior would seldom suit all the columns of a change of season at once. So, as
    far as a size stands out, its variance is proposed as if that size were known.
    """
    used, scores, norms = scales > 0, tables[:, 0, 1:], tables.diagonal(0, 1, 2)[:, 1:]
    scales, precision = jnp.where(used, scales, 1.0), jnp.maximum(norms, 1e-12)
    z2, ratio = scores**2 / precision, scales * jnp.sqrt(precision)
    # Roughly, the evidence from the tail of the Cauchy prior against that from its middle.
    tail = ratio / (z2 + ratio**2 + 3)
    share = _INFORMED * tail / (tail + jnp.exp(-z2 / (2 + ratio) - ratio))
    spread = (scales**2 + (z2 + 1) / precision) / 2
    informed = jnp.sqrt(-spread[1] / jnp.log(uniform))
    blind = scales[1] / jnp.abs(to_normal(uniform))
    sd = jnp.stack([old_sd, jnp.where(choices < share[1], informed, blind)])
    # Both are inverse gamma, of shape 1 and of shape 1/2.
    odds = jnp.log(jnp.sqrt(2 * jnp.pi) * spread / (scales * sd)) + (scales**2 / 2 - spread) / sd**2
    log_weights = -jnp.log1p(share * jnp.expm1(odds))
    return jnp.where(used, sd, 0.0), log_weights.sum(axis=1, where=used)


def _solve(block: tuple[Array, Array]) -> regression.Solution:
    """The posterior of one event's sizes, from its table of products and their prior sds."""
    table, sd = block
    places, sd = jnp.arange(len(table)), jnp.append(1.0, sd)
    return regression.solve(table, Terms(places, places, sd, sd, len(table)), 1.0 * (places > 0))


def _settle(
    target: Target,
    rest: State,
    series: Array,
    filtered: Array,
    event: _Event,
    sd: Array,
    size: Array,
    uniform: Array,
) -> State:
    """The ``rest`` with this event: among the terms if sudden, and else taken off the series."""
    is_sudden, is_own = (event.exists & x for x in (event.shape == _SUDDEN, event.shape != _SUDDEN))
    terms = select(
        is_sudden, with_event(rest.terms, jnp.int32(LEVEL), event.date, sd[0], 0.0), rest.terms
    )
    scales = row(target.catalogue.scales, event.shape)
    sd = jnp.sqrt((scales**2 + size**2) / (-2 * jnp.log(uniform)))
    events = select(is_own, with_event(rest.shaped, event.shape, event.date, sd, size), rest.shaped)
    sources = rest.filtered.sources.at[SERIES].set(series - is_own * size @ filtered)
    state = rest._replace(
        terms=terms, shaped=events, filtered=rest.filtered._replace(sources=sources)
    )
    full = (terms.count == terms.sd.size) | (events.count == events.shape.size)
    return state._replace(
        gram=regression.gram(state.filtered, terms, state.weights), full=state.full | full
    )
