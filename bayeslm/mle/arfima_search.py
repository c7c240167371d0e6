"""The exact and the conditional ARFIMA likelihood, and the search for its maximum.

It runs over d and the unbounded ARMA terms. A complete point adds the coefficients of the
regression and the log variance, which are profiled out.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from bayeslm.core import filters, linear, stationary
from bayeslm.core.arrays import running_sum
from bayeslm.core.filters import difference, ma_weights
from bayeslm.core.optimiser import ARMA_LIMIT, MAX_EVALUATIONS, Minimum, arma_starts, minimise
from bayeslm.data import arguments
from bayeslm.mle import search
from bayeslm.mle.search import Order
from bayeslm.runtime.batches import run

D_INFORMATION = np.pi**2 / 6  # of each observation, with no ARMA terms
D_RANGES = {"exact": (-0.5, 0.5), "conditional": (-0.5, 2.0)}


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
    shocks = difference(filters.whiten(ar, ma, rows), d)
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
        terms = filters.from_unbounded(point[1:], n_ar)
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
    return difference(filters.whiten(ar, ma, x), d), jnp.ones(x.size)


def predict(
    d: Array, ar: Array, ma: Array, x: Array, *, method: str, steps: int
) -> tuple[Array, Array]:
    """The means of the next values, and their variances with unit shocks."""
    if method == "exact":
        return stationary.predict(d, ar, ma, x, steps)
    # Future shocks are zero, so the future must undo the shocks that the past alone would give.
    implied = difference(filters.whiten(ar, ma, jnp.pad(x, (0, steps))), d)[x.size :]
    response = filters.colour(ar, ma, ma_weights(d, steps))
    return -filters.colour(ar, ma, difference(implied, -d)), running_sum(response**2)


class ProfileLikelihood:
    """One model's likelihood, free of units: least-squares residuals on orthonormal regressors."""

    def __init__(
        self,
        y: np.ndarray,
        exog: pd.DataFrame,
        order: Order,
        method: str = "exact",
        d_range: Any = None,
        starts: Any = None,
        max_evaluations: Any = MAX_EVALUATIONS,
    ) -> None:
        self.order, self.method = order, arguments.check_choice("method", method, D_RANGES)
        self.d_range = _check_d_range(d_range, method)
        self.starts = None if starts is None else arguments.check_count("starts", starts, 1)
        self.limit = arguments.check_count("max_evaluations", max_evaluations, 1)
        self.names = pd.Index(["mu", "d", "sigma2", *search.arma_names(order), *exog])
        self.n_obs, self.mean, self.exog_means = y.size, y.mean(), exog.to_numpy().mean(0)
        design = np.column_stack([np.ones(y.size), exog.to_numpy() - self.exog_means])
        basis, self.triangle = np.linalg.qr(design)
        self.fitted = basis.T @ (y - self.mean)
        residuals = y - self.mean - basis @ self.fitted
        self.scale = residuals.std()
        if self.scale < 1e-12 * y.std():
            raise ValueError(
                "The regressors fit the series exactly, so no noise is left to model. "
                "Check that the series is not among them."
            )
        self.rows = np.vstack([basis.T * np.sqrt(y.size), residuals / self.scale])
        self._known: dict[bytes, tuple[np.ndarray, float]] = {}

    def bounds(self, order: Order) -> tuple[np.ndarray, np.ndarray]:
        """Those of a point, with the ARMA terms beyond this order held at zero."""
        limit = ARMA_LIMIT * search.free_terms(order, self.order)
        return np.append(self.d_range[0], -limit), np.append(self.d_range[1], limit)

    def find_modes(self, order: Order, nested: list[np.ndarray]) -> list[Minimum]:
        """The searches at this order, best first. ``nested`` holds further starts."""

        def from_starts(starts: np.ndarray, order: Order) -> list[Minimum]:
            arrays = *self.bounds(order), self.rows, self.limit
            settings = {"method": self.method, "n_ar": self.order[0]}
            return search.search_from(maximise, starts, *arrays, **settings)

        # An outlying first value gives the conditional likelihood a second mode in d.
        count = 2 if sum(order) else self.starts or (1 if self.method == "exact" else 4)
        grid = np.linspace(*self.d_range, 2 * count + 1)[1::2, None]
        if len(grid) == 1:  # fractional noise has a first autocorrelation of d / (1 - d)
            first = self.rows[-1, 1:] @ self.rows[-1, :-1] / self.n_obs
            grid[0] = first / (1 + first)
        without_arma = from_starts(np.pad(grid, [(0, 0), (0, sum(self.order))]), (0, 0))
        if not sum(order):
            return without_arma
        terms, mimicked_d = arma_starts(*order, self.starts or 4 + 4 * sum(order))
        starts = np.zeros((len(terms), 1 + sum(self.order)))
        starts[:, np.append(False, search.free_terms(order, self.order))] = terms
        starts[:, 0] = without_arma[0].point[0] - mimicked_d
        return from_starts(np.vstack([starts, *nested]), order)

    def loglike_of(self, minimum: Minimum) -> float:
        """Where a search ended, in the units of the series."""
        return -self.n_obs * float(minimum.value + np.log(self.scale))

    def filter_at(self, point: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """d, and the AR and MA coefficients."""
        if not sum(self.order):
            return float(point[0]), point[:0], point[:0]
        ar, ma = run(filters.from_unbounded, point[1 : 1 + sum(self.order)], n_ar=self.order[0])
        return float(point[0]), ar, ma

    def _cross_products(self, point: np.ndarray) -> tuple[np.ndarray, float]:
        # Most of the points around an estimate differ only in the regression and the variance.
        if (key := point[: 1 + sum(self.order)].tobytes()) not in self._known:
            arrays = *self.filter_at(point), self.rows
            self._known[key] = run(cross_products, *arrays, method=self.method)
        return self._known[key]

    def complete(self, point: np.ndarray) -> np.ndarray:
        """The point, with the coefficients and the log variance that are best there."""
        gram, _ = self._cross_products(point)
        coefficients = np.linalg.solve(gram[:-1, :-1], gram[-1, :-1])
        variance = (gram[-1, -1] - gram[-1, :-1] @ coefficients) / self.n_obs
        return np.concatenate([point, coefficients, [np.log(variance)]])

    def loglike(self, point: np.ndarray) -> float:
        """At a complete point, up to a constant."""
        gram, log_det = self._cross_products(point)
        weights = np.append(-point[-len(self.rows) : -1], 1)
        squares = weights @ gram @ weights * np.exp(-point[-1])
        return -float(self.n_obs * point[-1] + log_det + squares) / 2

    def params(self, point: np.ndarray, centred: bool = False) -> pd.Series:
        """At a complete point. If ``centred``, mu is less the sample mean, and keeps its digits."""
        d, ar, ma = self.filter_at(point)
        rotated = self.fitted + self.scale * np.sqrt(self.n_obs) * point[-len(self.rows) : -1]
        level, *beta = np.linalg.solve(self.triangle, rotated)
        mu = (0 if centred else self.mean) + level - self.exog_means @ beta
        sigma2 = self.scale**2 * np.exp(point[-1])
        return pd.Series(np.array([mu, d, sigma2, *ar, *ma, *beta]), self.names, name="params")


def _check_d_range(d_range: Any, method: str) -> tuple[float, float]:
    low, high = arguments.check_range("d_range", D_RANGES[method] if d_range is None else d_range)
    if method == "conditional":
        return low, high
    if low < -1 or high > 0.5 or low >= search.LARGEST_STATIONARY_D:
        raise ValueError(
            f"The exact likelihood needs d_range within (-1, 0.5); got {d_range!r}. "
            'Use method="conditional".'
        )
    return low, min(high, search.LARGEST_STATIONARY_D)
