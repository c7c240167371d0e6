"""Parameters and rows that change at breaks, spread over time."""

import jax.numpy as jnp
from jax import Array


def regime_of(times: Array, breaks: Array) -> Array:
    """The regime of each time. A break is the first time of its new regime."""
    regime = jnp.zeros(times.shape, jnp.int32)
    for k in range(breaks.shape[0]):
        regime += times >= breaks[k]
    return regime


def bounds(breaks: Array, n_obs: Array) -> tuple[Array, Array]:
    """Where each regime starts, and where the next one does. Breaks run along the last axis."""
    zero = jnp.zeros((*breaks.shape[:-1], 1), breaks.dtype)
    return jnp.concatenate([zero, breaks], -1), jnp.concatenate([breaks, zero + n_obs], -1)


def by_regime(values: Array, regime: Array) -> Array:
    """Spread a parameter over time. It has one value a regime, or one for all."""
    # Selects vectorise. A gather does not, and XLA recomputes its operand for every element.
    spread = jnp.broadcast_to(values[0], regime.shape)
    for k in range(1, values.shape[0]):
        spread = jnp.where(regime == k, values[k], spread)
    return spread


def from_own_row(rows: Array, regime: Array, times: Array | None = None) -> Array:
    """Read each time from the row of its regime. There is one row a regime, or one for all."""
    if times is None:
        if rows.shape[0] == 1:
            return rows[0]
        times = jnp.arange(rows.shape[1])
    row = regime if rows.shape[0] > 1 else 0
    return rows.at[row, times].get(mode="clip", wrap_negative_indices=False)
