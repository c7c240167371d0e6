"""Simulate the change-point ARFIMA model."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from bayeslm.core.fractional import convolve, filter_weights, impulse_response
from bayeslm.core.garch import next_factor, simulated_factors
from bayeslm.core.regimes import by_regime, regime_of
from bayeslm.data import arguments
from bayeslm.runtime.precision import float64


def simulate_changepoint(
    n_obs: int,
    *,
    mu: ArrayLike = 0.0,
    d: ArrayLike = 0.0,
    sigma2: ArrayLike = 1.0,
    breaks: ArrayLike = (),
    truncation: int | None = None,
    ar: ArrayLike = (),
    ma: ArrayLike = (),
    garch: tuple[float, float] | None = None,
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
        The lag at which the moving average is cut, which needs d from -1 to 1. By default it is
        not cut.
    ar, ma : sequence of float
        ARMA coefficients that the regimes share, with the signs of statsmodels. They must be
        stationary and invertible.
    garch : (alpha, beta), optional
        GARCH(1, 1) shocks. ``sigma2`` is then their unconditional variance.
    seed : int or None
        The same seed gives the same series. ``None`` takes a fresh one.

    Returns
    -------
    numpy.ndarray
        Of shape ``(n_obs,)``.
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
    ar, ma = arguments.check_invertible_arma(ar, ma)
    pair = None if garch is None else arguments.check_garch(garch)
    normal = np.random.default_rng(arguments.check_seed(seed)).standard_normal(n_obs)
    with float64():
        shocks = normal if pair is None else _with_garch(normal, *pair)
        y = np.array(series_from_shocks(shocks, mu, d, sigma2, breaks, (ar, ma, truncation)))
    if not np.isfinite(y).all():
        raise ValueError(f"The series overflowed with d = {d.tolist()}. Use a d nearer to zero.")
    return y


@jax.jit
def _with_garch(normal: Array, alpha: Array, beta: Array) -> Array:
    return normal * jnp.sqrt(
        simulated_factors(normal, partial(next_factor, alpha=alpha, beta=beta))
    )


@jax.jit
def series_from_shocks(
    shocks: Array, mu: Array, d: Array, sigma2: Array, breaks: Array, terms: tuple
) -> Array:
    """The series whose prediction errors are ``shocks`` times their regimes' sigma.

    ``terms`` are the AR and the MA coefficients, and the truncation lag or None.
    """
    regime, d = regime_of(jnp.arange(shocks.size), breaks), jnp.asarray(d)
    errors, terms = shocks * by_regime(jnp.sqrt(sigma2), regime), (*terms, shocks.size)

    def next_regime(k: Array, x: Array) -> Array:
        # Regime k reads the past through its own filter, so the past implies other errors.
        own = jnp.where(regime < k, convolve(filter_weights(d[k], *terms), x), errors)
        return jnp.where(regime < k, x, convolve(impulse_response(d[k], *terms), own))

    x = convolve(impulse_response(d[0], *terms), errors)
    if d.size > 1:
        x = jax.lax.fori_loop(1, d.size, next_regime, x)
    return by_regime(mu, regime) + x
