"""Explain a large error by an outlier or a step, or take such an event back.

A large error gets a small mixing weight, which hides it from `update_events`.
"""

import jax.numpy as jnp
from jax import Array, lax

from bayeslm.core.indexing import row
from bayeslm.core.random import metropolis, normal_density, to_index_among_many, to_normal, uniforms
from bayeslm.core.trees import select
from bayeslm.mcmc.sweep import Acceptance, Tuning
from bayeslm.randombreak import events, regression
from bayeslm.randombreak.log_variance import log_variances
from bayeslm.randombreak.specification import LEVEL
from bayeslm.randombreak.state import State, Target, Terms

_MOVES = 2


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
        k, dies = events.pick(target, terms, draws[1]), draws[0] < 0.5
        exists = events.count_events(target, terms) > 0
        base = select(dies & exists, events.without(terms, k), terms)
        old_kind, old_date, _, old_size = (row(x, k) for x in terms[:4])
        freed = dies * old_size * regression.delayed(state.filtered, old_kind, old_date)
        before = target.inside(errors + freed)

        odds = events.log_prior_odds(target, base)[: LEVEL + 1]
        chances = jnp.where(odds > -jnp.inf, (before / sigma) ** 6, 0.0).ravel()
        choice = jnp.where(
            dies, old_kind * target.size + old_date, to_index_among_many(draws[2], chances)
        )
        kind, date = jnp.divmod(choice, jnp.int32(target.size))
        error, spread = row(before, date), row(sigma, date)
        size = jnp.where(dies, old_size, error + spread * to_normal(draws[3]))
        after = target.inside(before - size * regression.delayed(state.filtered, kind, date))

        room = nu * sigma**2 + target.data.floor
        gain = -(nu + 1) / 2 * jnp.log((room + after**2) / (room + before**2)).sum()
        scale = row(target.mean.scale, kind)
        cauchy = scale / (jnp.pi * (scale**2 + size**2))
        forth = row(chances, choice) / chances.sum() * normal_density(size - error, spread)
        back = 1 / (events.count_events(target, base) + 1).astype(float)
        birth = gain + row(odds.ravel(), choice) + jnp.log(cauchy * back / forth)
        possible = ~dies | (exists & (old_kind <= LEVEL))
        log_ratio = jnp.where(possible, jnp.where(dies, -birth, birth), -jnp.inf)
        accept, probability = metropolis(draws[4], log_ratio)
        moved = select(
            dies, (base, before), (events.with_event(base, kind, date, scale, size), after)
        )
        terms, errors = select(accept, moved, (terms, errors))
        return (terms, errors, full | (terms.count == terms.source.size)), probability

    start = state.terms, state.errors, state.full
    (terms, errors, full), _rates = lax.scan(move, start, uniforms(key, _MOVES, 5))
    return state._replace(terms=terms, errors=errors, full=full), {}
