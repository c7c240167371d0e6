"""The list of events in the mean, and the prior odds of one more."""

import jax.numpy as jnp
from jax import Array, lax

from bayeslm.core.indexing import put, row
from bayeslm.randombreak.specification import SLOPE
from bayeslm.randombreak.state import Target, Terms


def count_events(target: Target, terms: Terms) -> Array:
    """The number of events of all kinds, the trend among them."""
    return terms.count - target.first_event


def pick(target: Target, terms: Terms, uniform: Array) -> Array:
    """The place of a random event among the terms."""
    return target.first_event + (uniform * count_events(target, terms)).astype(jnp.int32)


def without(terms: Terms, k: Array) -> Terms:
    """The last term takes the place of this one."""
    last = terms.count - 1
    return Terms._make([*(put(x, k, row(x, last)) for x in terms[:-1]), last])


def with_event(terms: Terms, kind: Array, date: Array, sd: Array, size: Array | float) -> Terms:
    """One more term, at the end."""
    pairs = zip(terms, (kind, date, sd, size), strict=False)
    return Terms._make([*(put(x, terms.count, new) for x, new in pairs), terms.count + 1])


def log_prior_odds(target: Target, terms: Terms) -> Array:
    """By kind and date: the log prior of these events and that one, less that of these."""
    prior, kinds = target.mean.dates, jnp.arange(SLOPE + 1)
    slot = jnp.arange(terms.source.size)
    used = (target.first_event <= slot) & (slot < terms.count)
    is_trend = used & (terms.source == SLOPE) & (terms.date == 0)
    counts = (used & ~is_trend & (terms.source == kinds[:, None])).sum(axis=1)
    log_count = jnp.asarray(prior.log_count)
    odds = prior.log_date + (log_count[kinds, counts + 1] - log_count[kinds, counts])[:, None]

    def keep_away(k: Array, odds: Array) -> Array:
        kind = row(terms.source, k)
        near = jnp.abs(target.times - row(terms.date, k)) < row(prior.distance, kind)
        return put(odds, kind, jnp.where(near & ~row(is_trend, k), -jnp.inf, row(odds, kind)))

    odds = lax.fori_loop(target.first_event, terms.count, keep_away, odds)
    odds = odds.at[SLOPE, 0].set(jnp.where(is_trend.any(), -jnp.inf, target.mean.trend_log_odds))
    return jnp.where(terms.count < slot.size, odds, -jnp.inf)


def prior_precision(target: Target, terms: Terms, gap_columns: Array | None) -> Array:
    """Of each coefficient over its prior sd: 1, or 0 for the series and the columns of a gap."""
    precision = jnp.ones(terms.source.size).at[0].set(0.0)
    if gap_columns is None:
        return precision
    return precision.at[target.fixed.stop : target.first_event].set(~gap_columns.any(axis=1))
