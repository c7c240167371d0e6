"""Exchange two neighbouring outliers for a step away and a step back.

Both explain a pulse of two values, and every state between them fits badly.
"""

import jax.numpy as jnp
from jax import Array, lax

from bayeslm.core.indexing import row
from bayeslm.core.random import metropolis, uniforms
from bayeslm.core.trees import select
from bayeslm.mcmc.sweep import Acceptance, Tuning
from bayeslm.randombreak import events, regression
from bayeslm.randombreak.specification import LEVEL, OUTLIER
from bayeslm.randombreak.state import State, Target, Terms
from bayeslm.runtime.batches import rows_of


def swap_pulse(key: Array, state: State, target: Target, _: Tuning) -> tuple[State, Acceptance]:
    """A Metropolis step, if a random event is the first of such a pair. It is its own inverse.

    Invariant: the events given the filter and the weights, with the coefficients integrated out.
    """
    terms, (choice, test) = state.terms, uniforms(key, 2)
    slot, first = jnp.arange(terms.sd.size), events.pick(target, terms, choice)
    kind, date = row(terms.source, first), row(terms.date, first)
    partner = (terms.source == kind) & (terms.date == date + _width(kind))
    partner &= (target.first_event <= slot) & (slot < terms.count)

    def attempt() -> tuple[Terms, Array]:
        second = jnp.argmax(partner).astype(jnp.int32)
        base = events.without(terms, jnp.maximum(first, second))
        base = events.without(base, jnp.minimum(first, second))
        sd = jnp.stack([row(terms.sd, first), row(terms.sd, second)])

        def evaluate(kind: Array) -> tuple[Terms, Array, Array]:
            dates = jnp.stack([date, date + _width(kind)])
            new, log_prior = _with_pair(target, base, kind, dates, sd)
            gram = regression.gram(state.filtered, new, state.weights)
            precision = events.prior_precision(target, new, state.gap_columns)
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
        odds = row(row(events.log_prior_odds(target, terms), kind), event[0])
        return events.with_event(terms, kind, *event, 0.0), odds

    terms, odds = lax.scan(add, base, (dates, sd))
    scale = row(target.mean.scale, kind)
    return terms, (odds + jnp.log(scale) - (scale / sd) ** 2 / 2).sum()
