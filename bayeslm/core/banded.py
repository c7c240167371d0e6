"""The Gaussian likelihood of a series whose mean, memory and variance change at breaks."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bayeslm.core.arma import colour, whiten
from bayeslm.core.fractional import ar_weights, convolve, ma_weights
from bayeslm.core.garch import variance_factors


def regime_of(times: Array, breaks: Array) -> Array:
    """The regime of each time. A break is the first time of its new regime."""
    regime = jnp.zeros(times.shape, jnp.int32)
    for k in range(breaks.shape[0]):
        regime += times >= breaks[k]
    return regime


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


def normal_log_density(errors: Array, sigma2: Array, regime: Array) -> Array:
    """The log density of each error, under the variance of its regime."""
    log_variance = by_regime(jnp.log(2 * jnp.pi * sigma2), regime)
    return -0.5 * (log_variance + errors**2 * by_regime(1 / sigma2, regime))


def filter_weights(
    d: Array, ar: Array, ma: Array, length: int, truncation: ArrayLike | None
) -> Array:
    """The weights that turn deviations from the mean into errors, one row for each d."""
    return whiten(ar, ma, ar_weights(d, length, truncation))


def impulse_response(
    d: Array, ar: Array, ma: Array, length: int, truncation: ArrayLike | None
) -> Array:
    """The inverse of `filter_weights`: what one error adds to the later values."""
    return colour(ar, ma, ma_weights(d, length, truncation))


@jax.jit
def banded_loglike(
    y: Array,
    mu: Array,
    d: Array,
    sigma2: Array,
    breaks: Array,
    truncation: ArrayLike | None,
    ar: Any = (),
    ma: Any = (),
    garch: Array | None = None,
    n_obs: Any = None,
) -> Array:
    """The log-likelihood, with errors ``H(d[s(t)], M)^-1 (y - mu[s])`` less their ARMA part.

    It is that of the first ``n_obs`` values, by default all.
    """
    regime = regime_of(jnp.arange(y.size), breaks)
    weights = filter_weights(d, jnp.asarray(ar), jnp.asarray(ma), y.size, truncation)
    errors = from_own_row(convolve(weights, y - by_regime(mu, regime)), regime)
    factors = jnp.ones(y.size)
    if garch is not None:
        factors = variance_factors(errors**2 / by_regime(sigma2, regime), *garch)
    terms = normal_log_density(errors / jnp.sqrt(factors), sigma2, regime) - jnp.log(factors) / 2
    return terms.sum(where=None if n_obs is None else jnp.arange(y.size) < n_obs)
