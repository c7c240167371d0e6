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
from bayeslm.core.arrays import running_sum, unpadded
from bayeslm.core.filters import difference, ma_weights
from bayeslm.core.host import padded
from bayeslm.core.optimiser import ARMA_LIMIT, MAX_EVALUATIONS, Minimum, arma_starts, minimise
from bayeslm.core.spectral import length_of
from bayeslm.data import arguments
from bayeslm.mle import search
from bayeslm.mle.search import Order
from bayeslm.runtime.batches import run

D_INFORMATION = np.pi**2 / 6  # of each observation, with no ARMA terms
D_RANGES = {"exact": (-0.5, 0.5), "conditional": (-0.5, 2.0)}

_FAR_DOWN = 8.0  # in log-likelihood: past the end of a 99.99% interval
_MOST_STEPS = 50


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
    d: Array, ar: Array, ma: Array, rows: Array, length: Array | None = None, *, method: str
) -> tuple[Array, Array]:
    """``rows @ inv(covariance) @ rows.T`` with unit shocks, and the log-determinant.

    Past any ``length`` the rows are padding. The filters look only back, so it changes no error.
    """
    if method == "exact":
        rows, loadings, core, variances = stationary.whiten(d, ar, ma, rows)
        kept = unpadded(rows, length), unpadded(loadings, length), core
        return stationary.cross_products(
            stationary.Whitened(*kept, 1 + unpadded(variances - 1, length))
        )
    shocks = unpadded(difference(filters.whiten(ar, ma, rows), d), length)
    return shocks @ shocks.T, jnp.zeros(())


def maximise(
    start: Array,
    low: Array,
    high: Array,
    rows: Array,
    limit: int | Array,
    length: Array | None = None,
    *,
    method: str,
    n_ar: int,
    restricted: bool = False,
) -> Minimum:
    """Over d and the unbounded ARMA terms. The rows are the regressors, then the series.

    The ``restricted`` likelihood integrates the regression out, in place of maximising over it.
    """

    def objective(point: Array) -> Array:
        terms = filters.from_unbounded(point[1:], n_ar)
        gram, log_det = cross_products(point[0], *terms, rows, length, method=method)
        coefficients, of_regressors = linear.solve_with_log_det(gram[:-1, :-1], gram[-1, :-1])
        squares = gram[-1, -1] - gram[-1, :-1] @ coefficients
        log_det += of_regressors if restricted else 0
        return (count * (jnp.log(2 * jnp.pi * squares / count) + 1) + log_det) / n_obs / 2

    n_obs = length_of(rows, length)
    count = n_obs - (len(rows) - 1 if restricted else 0)
    information = D_INFORMATION if start.size == 1 else 1.0
    return minimise(objective, start, low, high, limit, information)


def innovations(d: Array, ar: Array, ma: Array, x: Array, *, method: str) -> tuple[Array, Array]:
    """The one-step errors, and their variances with unit shocks."""
    if method == "exact":
        return stationary.innovations(d, ar, ma, x)
    return difference(filters.whiten(ar, ma, x), d), jnp.ones(x.size)


def predict(
    d: Array, ar: Array, ma: Array, x: Array, *, method: str, steps: int, cumulative: bool
) -> tuple[Array, Array]:
    """The means of the next values or of their running sums, and the variances with unit shocks."""
    if method == "exact":
        return stationary.predict(d, ar, ma, x, steps, cumulative)
    # Future shocks are zero, so the future must undo the shocks that the past alone would give.
    implied = difference(filters.whiten(ar, ma, jnp.pad(x, (0, steps))), d)[x.size :]
    order = d + 1 if cumulative else d  # a running sum is one more integration
    response = filters.colour(ar, ma, ma_weights(order, steps))
    return -filters.colour(ar, ma, difference(implied, -order)), running_sum(response**2)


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
        restricted: bool = False,
    ) -> None:
        self.restricted, self.count = restricted, y.size - (exog.shape[1] + 1 if restricted else 0)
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
        self.rows = padded(np.vstack([basis.T * np.sqrt(y.size), residuals / self.scale]))
        self._known: dict[bytes, tuple[np.ndarray, float]] = {}

    def bounds(self, order: Order) -> tuple[np.ndarray, np.ndarray]:
        """Those of a point, with the ARMA terms beyond this order held at zero."""
        limit = ARMA_LIMIT * search.free_terms(order, self.order)
        return np.append(self.d_range[0], -limit), np.append(self.d_range[1], limit)

    def find_modes(self, order: Order, nested: list[np.ndarray]) -> list[Minimum]:
        """The searches at this order, best first. ``nested`` holds further starts."""

        def from_starts(starts: np.ndarray, order: Order) -> list[Minimum]:
            arrays = *self.bounds(order), self.rows, self.limit, self.n_obs
            settings = {"method": self.method, "n_ar": self.order[0], "restricted": self.restricted}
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

    def along_d(self, point: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
        """Values of d to either side of a point, and the log-likelihood's maximum at each."""
        settings = {"method": self.method, "n_ar": self.order[0], "restricted": self.restricted}
        (low, high), heights = self.bounds(self.order), {}
        for side in (1, -1):
            start, d = point, float(np.clip(point[0], *self.d_range))
            for _ in range(_MOST_STEPS):
                low[0] = high[0] = d
                end = run(maximise, start, low, high, self.rows, self.limit, self.n_obs, **settings)
                start, heights[d] = end.point, -self.n_obs * float(end.value)
                far_down = not heights[d] > max(heights.values()) - _FAR_DOWN
                if far_down or d == self.d_range[side > 0]:
                    break
                d = float(np.clip(d + side * step, *self.d_range))
        return tuple(np.transpose(sorted(heights.items())))

    def loglike_of(self, minimum: Minimum) -> float:
        """Where a search ended, in the units of the series. It is never the restricted one."""
        if self.restricted:  # which could not be compared between models
            squares = self.count * np.exp(self.complete(minimum.point)[-1])
            log_det = self._cross_products(minimum.point)[1]
            variance = self.scale**2 * squares / self.count
            return -float(self.n_obs * np.log(2 * np.pi * variance) + log_det + self.count) / 2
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
            arrays = *self.filter_at(point), self.rows, self.n_obs
            self._known[key] = run(cross_products, *arrays, method=self.method)
        return self._known[key]

    def complete(self, point: np.ndarray) -> np.ndarray:
        """The point, with the coefficients and the log variance that are best there."""
        gram, _ = self._cross_products(point)
        coefficients = np.linalg.solve(gram[:-1, :-1], gram[-1, :-1])
        variance = (gram[-1, -1] - gram[-1, :-1] @ coefficients) / self.count
        return np.concatenate([point, coefficients, [np.log(variance)]])

    def loglike(self, point: np.ndarray) -> float:
        """At a complete point, up to a constant."""
        gram, log_det = self._cross_products(point)
        weights = np.append(-point[-len(self.rows) : -1], 1)
        squares = weights @ gram @ weights * np.exp(-point[-1])
        if self.restricted:
            log_det = log_det + np.linalg.slogdet(gram[:-1, :-1])[1]
        return -float(self.count * point[-1] + log_det + squares) / 2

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
