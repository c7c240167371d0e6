"""Birth, death, relocation and change of kind of an event, in one exact draw."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from bayeslm.core.indexing import row
from bayeslm.core.random import to_index, to_normal, uniforms
from bayeslm.core.trees import select
from bayeslm.mcmc.sweep import Acceptance, Tuning
from bayeslm.randombreak import events, regression
from bayeslm.randombreak.state import SLOPE, State, Target, Terms


class _Search(NamedTuple):
    """A regression, and what is left of each candidate's products once its columns are out."""

    terms: Terms
    gram: Array
    solution: regression.Solution
    norms: Array
    scores: Array  # the products with the residuals


def update_events(
    key: Array, state: State, target: Target, tuning: Tuning
) -> tuple[State, Acceptance]:
    """Remove an event with probability 1/2, then draw among no event and every kind at every date.

    Invariant: the events and their prior variances, given the filter and the weights, with all the
    coefficients integrated out. It is a Gibbs step on the neighbours of the smaller model, as in
    the paired moves of Chen, Chu, Yuan and Wu (2011).
    """
    filtered, weights = state.filtered, state.weights
    precision = events.prior_precision(target, state.terms, state.gap_columns)

    def products(terms: Terms, standard: Array) -> Array:
        x = regression.combine(filtered, terms, standard * terms.sd)
        return regression.candidate_products(filtered, weights * x)

    def take_out(k: Array, tables: tuple[Array, Array]) -> tuple[Array, Array]:
        # Row 0 stands for the residuals.
        new = products(state.terms, row(solution.root.at[0].set(residual), k))
        return tables[0] - (k > 0) * new**2, jnp.where(k > 0, tables[1], new)

    def move(number: Array, now: _Search) -> _Search:
        draws = row(all_draws, number)
        removes = (draws[0] < 0.5) & (events.count_events(target, now.terms) > 0)
        k = events.pick(target, now.terms, draws[1])
        base = select(removes, events.without(now.terms, k), now.terms)

        def put_back() -> tuple[Array, Array]:
            line = row(now.solution.covariance, k)
            over_sd = lax.rsqrt(row(line, k))
            own = products(now.terms, line * over_sd)
            return now.norms + own**2, now.scores + own * row(now.solution.mean, k) * over_sd

        norms, scores = lax.cond(removes, put_back, lambda: (now.norms, now.scores))
        old_kind, old_date, old_sd = (row(x, k) for x in now.terms[:3])
        sd = target.mean.scale / jnp.abs(to_normal(draws[3:]))
        sd = jnp.where(removes & (jnp.arange(SLOPE + 1) == old_kind), old_sd, sd)
        choice = _draw_event(draws[2], target, base, norms, scores, sd)
        kind, date = jnp.divmod(choice, jnp.int32(target.size))
        adds = kind <= SLOPE

        def change() -> _Search:
            terms = select(adds, events.with_event(base, kind, date, sd[kind], 0.0), base)
            gram = regression.gram(filtered, terms, weights)
            new = regression.solve(gram, terms, precision)

            def take_out_new() -> tuple[Array, Array]:
                line = row(new.root, base.count)
                own = products(terms, line)
                size = row(new.mean, base.count) / row(line, base.count)
                return norms - own**2, scores - own * size

            return _Search(terms, gram, new, *lax.cond(adds, take_out_new, lambda: (norms, scores)))

        stays = jnp.where(removes, (kind == old_kind) & (date == old_date), ~adds)
        return lax.cond(stays, lambda: now, change)

    def count_full(number: Array, carry: tuple[_Search, Array]) -> tuple[_Search, Array]:
        now = move(number, carry[0])
        return now, carry[1] | (now.terms.count == now.terms.source.size)

    solution = regression.solve(state.gram, state.terms, precision)
    residual, norms = (-solution.mean).at[0].set(1.0), regression.candidate_norms(filtered, weights)
    tables = lax.fori_loop(0, state.terms.count, take_out, (norms, norms))
    all_draws = uniforms(key, state.terms.source.size, 3 + SLOPE + 1)
    start = _Search(state.terms, state.gram, solution, *tables), state.full
    count = jnp.minimum(tuning.proposals.event_moves, len(all_draws))
    end, full = lax.fori_loop(0, count, count_full, start)
    return state._replace(terms=end.terms, gram=end.gram, full=full), {}


def _draw_event(
    uniform: Array, target: Target, base: Terms, norms: Array, scores: Array, sd: Array
) -> Array:
    """The kind times the padded length, plus the date. One past the last of those is no event."""
    variance, count = sd[:, None] ** 2, events.count_events(target, base)
    shrinkage = 1 / (1 + variance * jnp.maximum(norms, 0.0))  # rounding can leave one below zero
    exponent = variance * shrinkage * scores**2 / 2 + events.log_prior_odds(target, base)
    largest = jnp.maximum(exponent.max(), 0.0)
    weights = jnp.exp(exponent - largest) * jnp.sqrt(shrinkage) / (count + 1)
    # With no event to remove, a move stays twice as often.
    nothing = jnp.exp(-largest) * jnp.where(count == 0, 2.0, 1.0)
    return to_index(uniform, jnp.append(weights.ravel(), nothing))
