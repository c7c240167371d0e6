"""Birth, death, relocation and change of kind of the events in the mean.

`update_events` does nearly all of it. Two cases need moves of their own. A large error gets a small
mixing weight, which hides it, so `explain_large_errors` proposes an event there. And two outliers
explain a pulse as well as a step away and back does, while every state between the two fits badly,
so `swap_pulse` exchanges them.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from bayeslm.core.arrays import put, row, select
from bayeslm.core.random import metropolis, normal_density, to_index_among_many, to_normal, uniforms
from bayeslm.mcmc.chain import Acceptance, Tuning
from bayeslm.randombreak import regression
from bayeslm.randombreak.kinds import LEVEL, OUTLIER, SLOPE
from bayeslm.randombreak.log_variance import log_variances
from bayeslm.randombreak.state import (
    State,
    Target,
    Terms,
    count_events,
    log_prior_odds,
    pick,
    prior_precision,
    with_event,
    without,
)
from bayeslm.runtime.batches import rows_of

_AT_ONCE = 4  # rows in one pass over a sum
_LARGE_ERROR_MOVES = 2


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
    filtered, weights, capacity = state.filtered, state.weights, state.terms.source.size
    precision = prior_precision(target, state.terms, state.gap_columns)
    whole_norms = regression.candidate_norms(filtered, weights).ravel()

    def move(number: Array, carry: tuple[_Search, Array, Array]) -> tuple[_Search, Array, Array]:
        (now, products, full), draws = carry, row(all_draws, number)
        removes = (draws[0] < 0.5) & (count_events(target, now.terms) > 0)
        k = pick(target, now.terms, draws[1])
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
            added = with_event(base.terms, kind, date, row(sd, kind), 0.0)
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
        return now, products, full | (now.terms.count == capacity)

    products = regression.term_products(filtered, state.terms, weights)
    solution = regression.solve(state.gram, state.terms, precision)
    start = _Search(
        state.terms, state.gram, solution, whole_norms, whole_norms, jnp.arange(capacity)
    )

    def take_out(k: Array, norms: Array) -> Array:
        return norms - _combine(start, products, row(solution.root, k), k + 1) ** 2

    start = start._replace(
        norms=lax.fori_loop(1, state.terms.count, take_out, whole_norms),
        scores=_combine(start, products, (-solution.mean).at[0].set(1.0), state.terms.count),
    )
    all_draws = uniforms(key, capacity, 3 + SLOPE + 1)
    count = jnp.minimum(tuning.proposals.event_moves, capacity)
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
        terms=without(now.terms, k),
        gram=put(gram, k, row(gram, last)),
        norms=now.norms + own**2,
        scores=now.scores + own * row(now.solution.mean, k) * over_sd,
        order=put(put(now.order, k, row(now.order, last)), last, row(now.order, k)),
    )


def _draw_event(uniform: Array, target: Target, base: _Search, sd: Array) -> Array:
    """One of the candidates. One past the last of them is no event."""
    variance, count = sd[:, None] ** 2, count_events(target, base.terms)
    norms, scores = (x.reshape(sd.size, -1) for x in (base.norms, base.scores))
    shrinkage = 1 / (1 + variance * jnp.maximum(norms, 0.0))  # rounding can leave one below zero
    exponent = variance * shrinkage * scores**2 / 2 + log_prior_odds(target, base.terms)
    largest = jnp.maximum(exponent.max(), 0.0)
    weights = jnp.exp(exponent - largest) * jnp.sqrt(shrinkage) / (count + 1)
    # With no event to remove, a move stays twice as often.
    nothing = jnp.exp(-largest) * jnp.where(count == 0, 2.0, 1.0)
    # Not appended to the weights: XLA would then take their exponentials one at a time.
    place = uniform * (1 + nothing / weights.sum())
    return jnp.where(place <= 1, to_index_among_many(place, weights.ravel()), weights.size)


def explain_large_errors(
    key: Array, state: State, target: Target, _: Tuning
) -> tuple[State, Acceptance]:
    """Reversible jumps (Green, 1995) that propose an event of about the size of its date's error.

    Invariant: the outliers and level steps with their sizes, given the other coefficients and the
    log variances. The mixing weights and the sizes' variances are integrated out.
    """
    h, tails = log_variances(target, state), state.variance.tails
    sigma, nu = jnp.exp(h / 2), target.nu(tails)

    def move(carry: tuple[Terms, Array, Array], draws: Array) -> tuple[tuple, Array]:
        terms, errors, full = carry
        k, dies = pick(target, terms, draws[1]), draws[0] < 0.5
        exists = count_events(target, terms) > 0
        base = select(dies & exists, without(terms, k), terms)
        old_kind, old_date, _, old_size = (row(x, k) for x in terms[:4])
        freed = dies * old_size * regression.delayed(state.filtered, old_kind, old_date)
        before = target.inside(errors + freed)

        odds = log_prior_odds(target, base)[: LEVEL + 1]
        chances = jnp.where(odds > -jnp.inf, (before / sigma) ** 6, 0.0).ravel()
        choice = jnp.where(
            dies, old_kind * target.size + old_date, to_index_among_many(draws[2], chances)
        )
        kind, date = jnp.divmod(choice, jnp.int32(target.size))
        error, spread = row(before, date), row(sigma, date)
        size = jnp.where(dies, old_size, error + spread * to_normal(draws[3]))
        after = target.inside(before - size * regression.delayed(state.filtered, kind, date))

        width = nu * sigma**2 + target.data.floor
        gain = -(nu + 1) / 2 * jnp.log((width + after**2) / (width + before**2)).sum()
        scale = row(target.mean.scale, kind)
        cauchy = scale / (jnp.pi * (scale**2 + size**2))
        forth = row(chances, choice) / chances.sum() * normal_density(size - error, spread)
        back = 1 / (count_events(target, base) + 1).astype(float)
        birth = gain + row(odds.ravel(), choice) + jnp.log(cauchy * back / forth)
        possible = ~dies | (exists & (old_kind <= LEVEL))
        log_ratio = jnp.where(possible, jnp.where(dies, -birth, birth), -jnp.inf)
        accept, probability = metropolis(draws[4], log_ratio)
        moved = select(dies, (base, before), (with_event(base, kind, date, scale, size), after))
        terms, errors = select(accept, moved, (terms, errors))
        return (terms, errors, full | (terms.count == terms.source.size)), probability

    start = state.terms, state.errors, state.full
    (terms, errors, full), _rates = lax.scan(move, start, uniforms(key, _LARGE_ERROR_MOVES, 5))
    return state._replace(terms=terms, errors=errors, full=full), {}


def swap_pulse(key: Array, state: State, target: Target, _: Tuning) -> tuple[State, Acceptance]:
    """A Metropolis step, if a random event is the first of such a pair. It is its own inverse.

    Invariant: the events given the filter and the weights, with the coefficients integrated out.
    """
    terms, (choice, test) = state.terms, uniforms(key, 2)
    slot, first = jnp.arange(terms.sd.size), pick(target, terms, choice)
    kind, date = row(terms.source, first), row(terms.date, first)
    partner = (terms.source == kind) & (terms.date == date + _width(kind))
    partner &= (target.first_event <= slot) & (slot < terms.count)

    def attempt() -> tuple[Terms, Array]:
        second = jnp.argmax(partner).astype(jnp.int32)
        base = without(terms, jnp.maximum(first, second))
        base = without(base, jnp.minimum(first, second))
        sd = jnp.stack([row(terms.sd, first), row(terms.sd, second)])

        def evaluate(kind: Array) -> tuple[Terms, Array, Array]:
            dates = jnp.stack([date, date + _width(kind)])
            new, log_prior = _with_pair(target, base, kind, dates, sd)
            gram = regression.gram(state.filtered, new, state.weights)
            precision = prior_precision(target, new, state.gap_columns)
            return new, gram, log_prior + regression.log_evidence(gram, new, precision)

        *both, log_density = lax.map(evaluate, jnp.stack([kind, OUTLIER + LEVEL - kind]))
        accept, _ = metropolis(test, log_density[1] - log_density[0])
        return select(accept, tuple(rows_of(both, 1)), (terms, state.gram))

    possible = (kind <= LEVEL) & partner.any()
    terms, gram = lax.cond(possible, attempt, lambda: (terms, state.gram))
    return state._replace(terms=terms, gram=gram), {}


def _width(kind: Array) -> Array:
    """From the first event of a pulse to the second."""
    return 1 + (kind == LEVEL).astype(jnp.int32)


def _with_pair(
    target: Target, base: Terms, kind: Array, dates: Array, sd: Array
) -> tuple[Terms, Array]:
    """The terms with two more events, and the log prior of those and of their variances."""

    def add(terms: Terms, event: tuple[Array, Array]) -> tuple[Terms, Array]:
        odds = row(row(log_prior_odds(target, terms), kind), event[0])
        return with_event(terms, kind, *event, 0.0), odds

    terms, odds = lax.scan(add, base, (dates, sd))
    scale = row(target.mean.scale, kind)
    return terms, (odds + jnp.log(scale) - (scale / sd) ** 2 / 2).sum()
