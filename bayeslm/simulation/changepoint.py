"""Simulate the change-point ARFIMA model."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import ArrayLike

from bayeslm.core.arrays import by_regime, regime_of
from bayeslm.core.filters import (
    convolve,
    filter_weights,
    impulse_response,
    next_factor,
    simulated_factors,
)
from bayeslm.data import arguments
from bayeslm.data.regressors import check_regressors
from bayeslm.runtime.compiling import float64, quick_jit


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
    dist: str = "normal",
    nu: float | None = None,
    trend: float = 0.0,
    period: float | None = None,
    season: ArrayLike | None = None,
    exog: Any = None,
    regression: ArrayLike | None = None,
) -> np.ndarray:
    """Draw a series from the model that `ChangePointARFIMA` fits, started from zero.

    Parameters
    ----------
    n_obs, seed
        As in `simulate_arfima`.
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
    dist : {"normal", "t"}
        The distribution of the shocks. Either has the variance ``sigma2``.
    nu : float, optional
        The degrees of freedom of ``"t"``, above 2. Default: 5.
    trend : float
        The slope, per observation, of a line through zero at the middle of the series.
    period : float, optional
        The length of a season.
    season : sequence of float, optional
        The coefficients of its cosine and its sine, and then of those of each further harmonic.
        Default: a sine of amplitude 1.
    exog : array, Series or DataFrame, optional
        Regressors, a row a date. They enter less their means.
    regression : sequence of float, optional
        Their coefficients. Default: 1 each.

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
    terms = _line(n_obs, trend) + _season(n_obs, period, season)
    terms += _regression(n_obs, exog, regression)
    z = _innovations(n_obs, dist, nu, np.random.default_rng(arguments.check_seed(seed)))
    with float64():
        shocks = z if pair is None else _with_garch(z, *pair)
        y = np.array(series_from_shocks(shocks, mu, d, sigma2, breaks, (ar, ma, truncation)))
    if not np.isfinite(y).all():
        raise ValueError(f"The series overflowed with d = {d.tolist()}. Use a d nearer to zero.")
    return y + terms


def _innovations(n_obs: int, dist: str, nu: float | None, rng: np.random.Generator) -> np.ndarray:
    if arguments.check_choice("dist", dist, ("normal", "t")) == "normal":
        if nu is not None:
            raise ValueError("nu belongs to Student-t shocks. Give dist='t' too.")
        return rng.standard_normal(n_obs)
    if (nu := arguments.check_number("nu", 5 if nu is None else nu)) <= 2:
        raise ValueError(f"nu must be above 2, or the shocks have no variance; got {nu:g}.")
    return rng.standard_t(nu, n_obs) * np.sqrt(1 - 2 / nu)


def _line(n_obs: int, trend: float) -> np.ndarray:
    return arguments.check_number("trend, the slope,", trend) * (np.arange(n_obs) - (n_obs - 1) / 2)


def _season(n_obs: int, period: float | None, season: ArrayLike | None) -> np.ndarray | float:
    if period is None:
        if season is not None:
            raise ValueError("season needs a period. Give that too.")
        return 0.0
    if arguments.check_number("period", period) < 2:
        raise ValueError(f"period must be 2 or more observations; got {period!r}.")
    coefficients = arguments.check_vector("season", (0, 1) if season is None else season)
    harmonic, is_sine = np.divmod(np.arange(coefficients.size)[:, None], 2)
    turns = (harmonic + 1) * np.arange(n_obs) / period - is_sine / 4  # a sine is a late cosine
    return coefficients @ np.cos(2 * np.pi * turns)


def _regression(n_obs: int, exog: Any, regression: ArrayLike | None) -> np.ndarray:
    table = check_regressors(exog, pd.RangeIndex(n_obs), False)
    if regression is None:
        regression = np.ones(table.shape[1])
    elif exog is None:
        raise ValueError("regression needs regressors. Give exog too.")
    coefficients = arguments.check_vector("regression", regression, table.shape[1])
    return (table - table.mean()).to_numpy() @ coefficients


@quick_jit
def _with_garch(z: Array, alpha: Array, beta: Array) -> Array:
    return z * jnp.sqrt(simulated_factors(z, partial(next_factor, alpha=alpha, beta=beta)))


@quick_jit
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
