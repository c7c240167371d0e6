"""The Hamilton filter and backward draw for a chain that only moves on to the next regime.

A path is its breaks. Its log weight is the sum of ``emission[s(t), t]`` over time, plus
``entry[k, t]`` for each break k that falls at t. Every regime lasts ``min_duration`` or more.
"""

import jax.numpy as jnp
from jax import Array, lax

from bayeslm.core.random import to_index
from bayeslm.core.running import running_logsumexp, sums_before


def break_scores(emission: Array, entry: Array) -> Array:
    """Fold the emissions into the entry weights: a path then weighs ``sum_k scores[k, t_k]``.

    The weight omits the last regime's total emission, which is the same for every path.
    """
    return entry + sums_before(emission[:-1] - emission[1:])[:, :-1]


def forward_filter(scores: Array, min_duration: Array) -> tuple[Array, Array]:
    """The log weight of all paths up to break k at time t, and the log weight of all paths."""
    times = jnp.arange(scores.shape[1])

    def next_break(reachable: Array, score: Array) -> tuple[Array, Array]:
        filtered = score + reachable
        earlier = jnp.roll(running_logsumexp(filtered), min_duration)
        return jnp.where(times >= min_duration, earlier, -jnp.inf), filtered

    scores = jnp.where(times <= times.size - min_duration, scores, -jnp.inf)
    _, filtered = lax.scan(next_break, jnp.where(times >= min_duration, 0.0, -jnp.inf), scores)
    peak = filtered[-1].max()
    return filtered, peak + jnp.log(jnp.exp(filtered[-1] - peak).sum())


def backward_draw(uniform: Array, filtered: Array, min_duration: Array) -> Array:
    """Draw the breaks, last first, in proportion to the weights of their paths."""
    times = jnp.arange(filtered.shape[1])

    def previous_break(following: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        log_weight = jnp.where(times <= following - min_duration, row[1], -jnp.inf)
        position = to_index(row[0], jnp.exp(log_weight - log_weight.max()))
        return position, position

    return lax.scan(previous_break, jnp.int32(times.size), (uniform, filtered), reverse=True)[1]
