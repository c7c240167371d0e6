"""Birth, death, relocation and change of kind of an event, in one exact draw."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from bayeslm.core.indexing import put, row
from bayeslm.core.random import to_index_among_many, to_normal, uniforms
from bayeslm.core.trees import select
from bayeslm.mcmc.sweep import Acceptance, Tuning
from bayeslm.randombreak import events, regression
from bayeslm.randombreak.specification import SLOPE
from bayeslm.randombreak.state import State, Target, Terms

_AT_ONCE = 4  # rows in one pass over a sum


class _Search(NamedTuple):
    """A regression, and its candidates: each kind of event at each date, end to end."""

    terms: Terms
    gram: Array
    solution: regression.Solution
    norms: Array  # what is left of each candidate's sum of squares once the terms are out
    scores: Array  # its product with the residuals
    order: Array  # which row of the products with the candidates is each term's


def update_events(
    key: Array, state: State, target: Target, tuning: Tuning
) -> tuple[State, Acceptance]:
    """Remove an event with probability 1/2, then draw among no event and every kind at every date.

    Invariant: the events and their prior variances, given the filter and the weights, with all the
    coefficients integrated out. It is a Gibbs step on the neighbours of the smaller model, as in
    the paired moves of Chen, Chu, Yuan and Wu (2011).
    """
    filtered, weights, room = state.filtered, state.weights, state.terms.source.size
    precision = events.prior_precision(target, state.terms, state.gap_columns)
    whole_norms = regression.candidate_norms(filtered, weights).ravel()

    def move(number: Array, carry: tuple[_Search, Array, Array]) -> tuple[_Search, Array, Array]:
        (now, products, full), draws = carry, row(all_draws, number)
        removes = (draws[0] < 0.5) & (events.count_events(target, now.terms) > 0)
        k = events.pick(target, now.terms, draws[1])
        base = lax.cond(removes, lambda: _without(now, products, k), lambda: now)
        old_kind, old_date, old_sd = (row(x, k) for x in now.terms[:3])
        sd = target.mean.scale / jnp.abs(to_normal(draws[3:]))
        sd = jnp.where(removes & (jnp.arange(SLOPE + 1) == old_kind), old_sd, sd)
        choice = _draw_event(draws[2], target, base, sd)
        kind, date = jnp.divmod(choice, jnp.int32(target.size))
        stays = jnp.where(removes, (kind == old_kind) & (date == old_date), kind > SLOPE)
        adds = (kind <= SLOPE) & ~stays

        last, place = base.terms.count, row(base.order, base.terms.count)

        def own_products() -> Array:
            column = weights * regression.delayed(filtered, kind, date)
            return regression.candidate_products(filtered, column[None])[0]

        # The large table changes outside the conditions, which would copy it.
        old = row(products, place)
        products = put(products, place, lax.cond(adds, own_products, lambda: old))
        line = put(
            products[:, jnp.where(adds, choice, 0)][base.order], last, row(whole_norms, choice)
        )

        def settle() -> _Search:
            added = events.with_event(base.terms, kind, date, row(sd, kind), 0.0)
            terms, gram = select(
                adds, (added, put(put(base.gram, last, line).T, last, line)), base[:2]
            )
            solution = regression.solve(gram, terms, precision)
            direction = row(solution.root, last)
            own = _combine(base._replace(terms=terms), products, direction, adds * terms.count)
            size = jnp.where(adds, row(solution.mean, last) / row(direction, last), 0.0)
            return _Search(
                terms, gram, solution, base.norms - own**2, base.scores - own * size, base.order
            )

        now = lax.cond(stays, lambda: now, settle)
        return now, products, full | (now.terms.count == room)

    products = regression.term_products(filtered, state.terms, weights)
    solution = regression.solve(state.gram, state.terms, precision)
    start = _Search(state.terms, state.gram, solution, whole_norms, whole_norms, jnp.arange(room))

    def take_out(k: Array, norms: Array) -> Array:
        return norms - _combine(start, products, row(solution.root, k), k + 1) ** 2

    start = start._replace(
        norms=lax.fori_loop(1, state.terms.count, take_out, whole_norms),
        scores=_combine(start, products, (-solution.mean).at[0].set(1.0), state.terms.count),
    )
    all_draws = uniforms(key, room, 3 + SLOPE + 1)
    count = jnp.minimum(tuning.proposals.event_moves, room)
    end, _, full = lax.fori_loop(0, count, move, (start, products, state.full))
    return state._replace(terms=end.terms, gram=end.gram, full=full), {}


def _combine(search: _Search, products: Array, standard: Array, count: Array) -> Array:
    """The candidates' products with a sum of the first terms, from coefficients over their sd."""
    coefficients = standard * search.terms.sd

    def add(block: Array, total: Array) -> Array:
        for k in (_AT_ONCE * block + i for i in range(_AT_ONCE)):
            weight = jnp.where(k < count, row(coefficients, k), 0.0)
            total += weight * row(products, row(search.order, k))
        return total

    return lax.fori_loop(0, (count + _AT_ONCE - 1) // _AT_ONCE, add, jnp.zeros(products.shape[1]))


def _without(now: _Search, products: Array, k: Array) -> _Search:
    """Its ``solution`` is then out of date."""
    line, last = row(now.solution.covariance, k), now.terms.count - 1
    over_sd = lax.rsqrt(row(line, k))
    own = _combine(now, products, line * over_sd, now.terms.count)
    gram = put(now.gram, k, row(now.gram, last)).T
    return now._replace(
        terms=events.without(now.terms, k),
        gram=put(gram, k, row(gram, last)),
        norms=now.norms + own**2,
        scores=now.scores + own * row(now.solution.mean, k) * over_sd,
        order=put(put(now.order, k, row(now.order, last)), last, row(now.order, k)),
    )


def _draw_event(uniform: Array, target: Target, base: _Search, sd: Array) -> Array:
    """One of the candidates. One past the last of them is no event."""
    variance, count = sd[:, None] ** 2, events.count_events(target, base.terms)
    norms, scores = (x.reshape(sd.size, -1) for x in (base.norms, base.scores))
    shrinkage = 1 / (1 + variance * jnp.maximum(norms, 0.0))  # rounding can leave one below zero
    exponent = variance * shrinkage * scores**2 / 2 + events.log_prior_odds(target, base.terms)
    largest = jnp.maximum(exponent.max(), 0.0)
    weights = jnp.exp(exponent - largest) * jnp.sqrt(shrinkage) / (count + 1)
    # With no event to remove, a move stays twice as often.
    nothing = jnp.exp(-largest) * jnp.where(count == 0, 2.0, 1.0)
    # Not appended to the weights: XLA would then take their exponentials one at a time.
    place = uniform * (1 + nothing / weights.sum())
    return jnp.where(place <= 1, to_index_among_many(place, weights.ravel()), weights.size)
