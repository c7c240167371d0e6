"""Birth, death and moves of the events that are no delayed copy of an impulse, a step or a ramp.

Those are gradual shifts, changes of a coefficient or a season, and slopes along irregular times.
The other kernels see the series less these events. This one reads their columns from the
`Catalogue`, so a new kind needs nothing here. It also takes sudden shifts, which are their rivals.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import logit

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

MOST_MOVES = 16  # in a sweep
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


def update_shaped(
    key: Array, state: State, target: Target, tuning: Tuning
) -> tuple[State, Acceptance]:
    """Remove an event with probability 1/2, and propose another or none by a Metropolis step.

    Invariant: that event, its sizes and their variances, given the filter, the weights and the
    other such events, with the coefficients of the `Terms` integrated out.
    """
    catalogue, chances = target.catalogue, tuning.proposals.shaped
    width = catalogue.scales.shape[1]
    all_draws = uniforms(key, MOST_MOVES, 7 + 3 * width)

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
            # A variance over its scale has the same prior in every column, so it can be kept.
            scales = row(catalogue.scales, old.shape)
            kept = jnp.where(is_own, row(events.sd, k), row(terms.sd, slot)) / scales
            fresh, normals, later = draws[7:].reshape(3, -1)
            ratios = jnp.where(removes & (scales > 0), kept, 1 / jnp.abs(to_normal(fresh)))
            hidden = terms._replace(
                sd=put(terms.sd, slot, row(terms.sd, slot) * (is_own | ~removes))
            )
            pair = _Event._make(map(jnp.stack, zip(old, new, strict=True)))
            sd = jnp.asarray(catalogue.scales)[pair.shape] * ratios * pair.exists[:, None]
            freed = row(events.size, k) * is_own
            filtered, solutions = _compare(target, state._replace(terms=hidden), pair, sd, freed)
            accept, _ = metropolis(draws[6], jnp.diff(solutions.log_evidence)[0] + log_ratio)
            which = accept.astype(jnp.int32)
            size = (
                row(solutions.mean, which)[1:]
                + to_normal(normals) @ row(solutions.root, which)[1:, 1:]
            )
            series = state.filtered.sources[SERIES] + freed @ filtered[0]
            chosen = select(accept, new, old), row(sd, which), row(sd, which) * size
            return _settle(target, rest, series, row(filtered, which), *chosen, later)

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


def _compare(
    target: Target, state: State, pair: _Event, sd: Array, freed: Array
) -> tuple[Array, regression.Solution]:
    """The filtered columns of two events, and each one's posterior given the terms.

    The first one's ``freed`` sizes are put back into the series.
    """
    terms, width = state.terms, sd.shape[1]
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
    scores = cross[0] + freed @ own[:width] - others.mean @ scaled

    def solve(block: tuple[Array, Array, Array]) -> regression.Solution:
        norms, scores, sd = block
        table = jnp.pad(norms, (1, 0)).at[0, 1:].set(scores).at[1:, 0].set(scores)
        places, sd = jnp.arange(width + 1), jnp.append(1.0, sd)
        return regression.solve(table, Terms(places, places, sd, sd, width + 1), 1.0 * (places > 0))

    blocks = jnp.stack([norms[:width, :width], norms[width:, width:]])
    return filtered.reshape(2, width, -1), lax.map(solve, (blocks, scores.reshape(2, -1), sd))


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
