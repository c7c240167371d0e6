"""The exact and the conditional ARFIMA likelihood, with the regression and variance profiled."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayeslm.core import arma, linear, stationary
from bayeslm.core.fractional import difference, ma_weights
from bayeslm.core.optimiser import Minimum, minimise
from bayeslm.core.running import running_sum

D_INFORMATION = np.pi**2 / 6  # of each observation, with no ARMA terms


def invertible_ma(ma: np.ndarray, sigma2: float) -> tuple[np.ndarray, float]:
    """The MA terms and variance with the same autocovariances, and no root inside the unit circle.

    The filters divide by the MA polynomial, so they explode on any other.
    """
    rates = np.roots(np.append(1, ma))
    explosive = np.abs(rates) > 1
    if not explosive.any():
        return ma, sigma2
    sigma2 *= float(np.prod(np.abs(rates[explosive]) ** 2))
    rates[explosive] = 1 / rates[explosive].conj()
    return np.poly(rates).real[1:], sigma2


def cross_products(
    d: Array, ar: Array, ma: Array, rows: Array, *, method: str
) -> tuple[Array, Array]:
    """``rows @ inv(covariance) @ rows.T`` with unit shocks, and the log-determinant."""
    if method == "exact":
        return stationary.cross_products(stationary.whiten(d, ar, ma, rows))
    shocks = difference(arma.whiten(ar, ma, rows), d)
    return shocks @ shocks.T, jnp.zeros(())


def maximise(
    start: Array,
    low: Array,
    high: Array,
    rows: Array,
    limit: int | Array,
    *,
    method: str,
    n_ar: int,
) -> Minimum:
    """Over d and the unbounded ARMA terms. The rows are the regressors, then the series."""

    def objective(point: Array) -> Array:
        terms = arma.from_unbounded(point[1:], n_ar)
        gram, log_det = cross_products(point[0], *terms, rows, method=method)
        squares = gram[-1, -1] - gram[-1, :-1] @ linear.solve(gram[:-1, :-1], gram[-1, :-1])
        return (jnp.log(2 * jnp.pi * squares / n_obs) + 1 + log_det / n_obs) / 2

    n_obs = rows.shape[1]
    information = D_INFORMATION if start.size == 1 else 1.0
    return minimise(objective, start, low, high, limit, information)


def innovations(d: Array, ar: Array, ma: Array, x: Array, *, method: str) -> tuple[Array, Array]:
    """The one-step errors, and their variances with unit shocks."""
    if method == "exact":
        return stationary.innovations(d, ar, ma, x)
    return difference(arma.whiten(ar, ma, x), d), jnp.ones(x.size)


def predict(
    d: Array, ar: Array, ma: Array, x: Array, *, method: str, steps: int
) -> tuple[Array, Array]:
    """The means of the next values, and their variances with unit shocks."""
    if method == "exact":
        return stationary.predict(d, ar, ma, x, steps)
    # Future shocks are zero, so the future must undo the shocks that the past alone would give.
    implied = difference(arma.whiten(ar, ma, jnp.pad(x, (0, steps))), d)[x.size :]
    response = arma.colour(ar, ma, ma_weights(d, steps))
    return -arma.colour(ar, ma, difference(implied, -d)), running_sum(response**2)
