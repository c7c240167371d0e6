"""Simulate the change-point ARFIMA model."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from bayeslm.core.banded import by_regime, regime_of
from bayeslm.core.fractional import ar_weights, convolve, ma_weights
from bayeslm.core.precision import float64
from bayeslm.data import arguments


def simulate_changepoint(
    n_obs: int,
    *,
    mu: ArrayLike = 0.0,
    d: ArrayLike = 0.0,
    sigma2: ArrayLike = 1.0,
    breaks: ArrayLike = (),
    truncation: int | None = None,
    seed: int | None = 0,
) -> np.ndarray:
    """Draw a series from the model that `ChangePointARFIMA` fits, started from zero.

    Parameters
    ----------
    n_obs : int
        The length.
    mu, d, sigma2 : float or sequence of float
        The mean, the memory and the variance of the shocks: one number, or one a regime.
    breaks : sequence of int
        The position, from 0, of the first observation of each new regime.
    truncation : int, optional
        The lag at which the moving average is cut. By default it is not.
    seed : int or None
        The same seed gives the same series. ``None`` takes a fresh one.
    """
    n_obs = arguments.check_count("n_obs", n_obs, 1)
    breaks = arguments.check_breaks(breaks, n_obs)
    mu, d, sigma2 = (
        arguments.check_by_regime(name, value, breaks.size + 1)
        for name, value in (("mu", mu), ("d", d), ("sigma2", sigma2))
    )
    if truncation is not None:
        truncation = arguments.check_count("truncation", truncation, 1)
        arguments.check_invertible(d)
    normal = np.random.default_rng(arguments.check_seed(seed)).standard_normal(n_obs)
    with float64():
        y = np.array(series_from_shocks(normal, mu, d, sigma2, breaks, truncation))
    if not np.isfinite(y).all():
        raise ValueError(f"The series overflowed with d = {d.tolist()}. Use a d nearer to zero.")
    return y


@jax.jit
def series_from_shocks(
    normal: Array, mu: Array, d: Array, sigma2: Array, breaks: Array, truncation: Array | None
) -> Array:
    """The series whose standardised prediction errors are ``normal``."""
    regime = regime_of(jnp.arange(normal.size), breaks)
    shocks = normal * by_regime(jnp.sqrt(sigma2), regime)
    x = convolve(ma_weights(d[0], normal.size, truncation), shocks)
    for k in range(1, d.size):
        # Regime k reads the past through its own filter, so the past implies other shocks.
        implied = convolve(ar_weights(d[k], normal.size, truncation), x)
        own = jnp.where(regime < k, implied, shocks)
        x = jnp.where(regime < k, x, convolve(ma_weights(d[k], normal.size, truncation), own))
    return by_regime(mu, regime) + x
