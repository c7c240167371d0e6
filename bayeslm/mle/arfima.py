"""ARFIMA with regressors, by maximum likelihood."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeslm.core import arma
from bayeslm.core.optimiser import ARMA_LIMIT, MAX_EVALUATIONS, Minimum, arma_starts
from bayeslm.data import arguments
from bayeslm.data.regressors import check_regressors
from bayeslm.data.series import check_series
from bayeslm.errors import BoundaryWarning, noted
from bayeslm.mle import gaussian, search
from bayeslm.mle.arfima_fit import ARFIMAFit
from bayeslm.mle.result import CRITERIA, OrderSelection
from bayeslm.runtime.batches import run

_D_RANGES = {"exact": (-0.5, 0.5), "conditional": (-0.5, 2.0)}
_RIVAL = 2.0  # a mode this close in log-likelihood is about as plausible as the best


class ARFIMA:
    """A series with long memory, ARMA terms and regressors, but no breaks.

    ``(1 - ar1 L - ...) (1 - L)**d (y - mu - exog @ beta) = (1 + ma1 L + ...) e``, where e is
    independent N(0, ``sigma2``).

    Parameters
    ----------
    y : list, array or Series
        The series. The index of a Series labels every date that comes back.
    order : (int, int)
        The numbers of AR and MA terms.
    exog : array, Series or DataFrame, optional
        Regressors, a row an observation, without a constant.
    """

    def __init__(self, y: Any, order: tuple[int, int] = (0, 0), exog: Any = None) -> None:
        self.y = check_series(y)
        self.exog = check_regressors(exog, self.y.index, isinstance(y, pd.Series))
        self.order = arguments.check_order(order, self.y.size)

    @property
    def n_obs(self) -> int:
        """The length of the series."""
        return self.y.size

    def __repr__(self) -> str:
        return f"ARFIMA({self.y.size} observations, order={self.order}, exog={list(self.exog)})"

    def loglike(
        self,
        *,
        mu: float,
        d: float,
        sigma2: float,
        ar: ArrayLike = (),
        ma: ArrayLike = (),
        beta: ArrayLike = (),
        method: str = "exact",
    ) -> float:
        """The log-likelihood at these parameters.

        Parameters
        ----------
        mu, d, sigma2 : float
            The mean, the memory, and the variance of the shocks.
        ar, ma : sequence of float
            As many coefficients as the model's ``order`` says.
        beta : sequence of float
            A coefficient for each regressor.
        method : {"exact", "conditional"}
            As for `fit`. ``"exact"`` needs d between -1 and 0.5, and stationary AR terms.
            ``"conditional"`` gives ``-inf`` if its errors overflow.
        """
        arguments.check_choice("method", method, _D_RANGES)
        mu, d = arguments.check_number("mu", mu), arguments.check_number("d", d)
        sigma2 = arguments.check_variance("sigma2", sigma2)
        ar, ma = arguments.check_arma(ar, ma, stationary=method == "exact", order=self.order)
        beta = arguments.check_vector("beta", beta, self.exog.shape[1])
        if method == "exact" and not -1 < d < 0.5:
            raise ValueError(
                f"The exact likelihood needs d between -1 and 0.5; got {d:g}. "
                'Use method="conditional".'
            )
        if method == "exact":
            ma, sigma2 = gaussian.invertible_twin(ma, sigma2)
        x = (self.y.to_numpy() - mu - self.exog.to_numpy() @ beta) / np.sqrt(sigma2)
        gram, log_det = run(gaussian.products, d, ar, ma, x[None], method=method)
        value = -float(x.size * np.log(2 * np.pi * sigma2) + log_det + gram[0, 0]) / 2
        return -np.inf if np.isnan(value) else value

    def fit(
        self,
        method: str = "exact",
        *,
        d_range: tuple[float, float] | None = None,
        starts: int | None = None,
        max_evaluations: int = MAX_EVALUATIONS,
    ) -> ARFIMAFit:
        """Maximise the likelihood.

        Parameters
        ----------
        method : {"exact", "conditional"}
            The stationary likelihood, or that of a series that starts from its mean.
        d_range : (float, float), optional
            The bounds of d. By default (-0.5, 0.5) for ``"exact"``, and else (-0.5, 2).
        starts : int, optional
            How many searches to run. By default 4, and 4 more for each ARMA term. With such terms,
            they start around the best of two searches without them.
        max_evaluations : int
            Of the likelihood, in each search.
        """
        problem = _Problem(self, method, d_range, starts, max_evaluations)
        return problem.result(problem.search(self.order, []))

    @classmethod
    def select_order(
        cls,
        y: Any,
        max_order: tuple[int, int] = (2, 2),
        criterion: str = "bic",
        *,
        exog: Any = None,
        method: str = "exact",
        d_range: tuple[float, float] | None = None,
        starts: int | None = None,
        max_evaluations: int = MAX_EVALUATIONS,
    ) -> OrderSelection[ARFIMAFit]:
        """Fit every ARMA order up to a largest one, and keep the best.

        Parameters
        ----------
        y : list, array or Series
            The series.
        max_order : (int, int)
            The most AR and MA terms.
        criterion : {"bic", "aic"}
            The order with the lowest is kept.
        exog : array, Series or DataFrame, optional
            As for `ARFIMA`.
        method, d_range, starts, max_evaluations
            As for `fit`.
        """
        arguments.check_choice("criterion", criterion, CRITERIA)
        largest = cls(y, arguments.check_order(max_order, check_series(y).size, "max_order"), exog)
        options = method, d_range, starts, max_evaluations
        problem = _Problem(largest, *options)
        table, found = search.compare_orders(
            problem.search,
            lambda best: {"loglike": problem.loglike_of(best), "d": best.point[0]},
            largest.order,
            3 + largest.exog.shape[1],
            largest.y.size,
        )
        order, modes = search.best_order(table[criterion], found, largest.order)
        best = _Problem(cls(y, order, exog), *options).result(modes)
        return OrderSelection(order, best, table, criterion)


class _Problem:
    """One model's likelihood, free of units: least-squares residuals on orthonormal regressors."""

    def __init__(
        self, model: ARFIMA, method: str, d_range: Any, starts: Any, max_evaluations: Any
    ) -> None:
        self.model, self.method = model, arguments.check_choice("method", method, _D_RANGES)
        self.d_range = _check_d_range(d_range, method)
        self.starts = None if starts is None else arguments.check_count("starts", starts, 1)
        self.limit = arguments.check_count("max_evaluations", max_evaluations, 1)
        y, exog = model.y.to_numpy(), model.exog.to_numpy()
        self.means = exog.mean(0)
        basis, self.triangle = np.linalg.qr(np.column_stack([np.ones(y.size), exog - self.means]))
        self.fitted = basis.T @ (y - y.mean())
        left = y - y.mean() - basis @ self.fitted
        self.scale = left.std()
        if self.scale < 1e-12 * y.std():
            raise ValueError(
                "The regressors fit the series exactly, so no noise is left to model. "
                "Check that the series is not among them."
            )
        self.rows = np.vstack([basis.T * np.sqrt(y.size), left / self.scale])

    def box(self, order: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        limit = ARMA_LIMIT * search.terms_in(order, self.model.order)
        return np.append(self.d_range[0], -limit), np.append(self.d_range[1], limit)

    def search(self, order: tuple[int, int], nested: list[np.ndarray]) -> list[Minimum]:
        def from_starts(starts: np.ndarray, order: tuple[int, int]) -> list[Minimum]:
            arrays = *self.box(order), self.rows, self.limit
            settings = {"method": self.method, "n_ar": self.model.order[0]}
            return search.search_from(gaussian.search, starts, *arrays, **settings)

        # An outlying first value gives the conditional likelihood a second mode in d.
        count = 2 if sum(order) else self.starts or 4
        spread = np.linspace(*self.d_range, 2 * count + 1)[1::2, None]
        plain = from_starts(np.pad(spread, [(0, 0), (0, sum(self.model.order))]), (0, 0))
        if not sum(order):
            return plain
        terms, lean = arma_starts(*order, self.starts or 4 + 4 * sum(order))
        starts = np.zeros((len(terms), plain[0].point.size))
        starts[:, np.append(False, search.terms_in(order, self.model.order))] = terms
        starts[:, 0] = plain[0].point[0] - lean
        return from_starts(np.vstack([starts, *nested]), order)

    def loglike_of(self, minimum: Minimum) -> float:
        return -self.model.y.size * float(minimum.value + np.log(self.scale))

    def products(self, shape: np.ndarray) -> tuple[np.ndarray, float]:
        terms = run(arma.from_unbounded, shape[1:], n_ar=self.model.order[0])
        return run(gaussian.products, shape[0], *terms, self.rows, method=self.method)

    def complete(self, shape: np.ndarray) -> np.ndarray:
        """Append the best coefficients and log variance to d and the ARMA terms."""
        gram, _ = self.products(shape)
        coefficients = np.linalg.solve(gram[:-1, :-1], gram[-1, :-1])
        variance = (gram[-1, -1] - gram[-1, :-1] @ coefficients) / self.model.y.size
        return np.concatenate([shape, coefficients, [np.log(variance)]])

    def split(self, point: np.ndarray) -> list[np.ndarray]:
        return np.split(point, [1 + sum(self.model.order), -1])

    def loglike(self, point: np.ndarray) -> float:
        shape, coefficients, (log_variance,) = self.split(point)
        (gram, log_det), weights = self.products(shape), np.append(-coefficients, 1)
        squares = weights @ gram @ weights * np.exp(-log_variance)
        return -float(self.model.y.size * log_variance + log_det + squares) / 2

    def params(self, point: np.ndarray, origin: bool = True) -> pd.Series:
        """Without the ``origin``, mu is measured from the sample mean, and keeps its digits."""
        shape, coefficients, (log_variance,) = self.split(point)
        y, terms = self.model.y, run(arma.from_unbounded, shape[1:], n_ar=self.model.order[0])
        rotated = self.fitted + self.scale * np.sqrt(y.size) * coefficients
        level, *beta = np.linalg.solve(self.triangle, rotated)
        mu, sigma2 = (
            origin * y.mean() + level - self.means @ beta,
            self.scale**2 * np.exp(log_variance),
        )
        names = ["mu", "d", "sigma2", *search.arma_names(self.model.order), *self.model.exog]
        return pd.Series([mu, shape[0], sigma2, *terms[0], *terms[1], *beta], names, name="params")

    def result(self, found: list[Minimum]) -> ARFIMAFit:
        best, (p, q) = found[0], self.model.order
        low, high = self.box((p, q))
        point, bound = self.complete(best.point), search.on_bound(best.point, low, high)
        room = np.full(point.size, np.inf)
        room[: low.size] = np.minimum(best.point - low, high - best.point)
        cov = search.covariance(self.loglike, partial(self.params, origin=False), point, room)
        modes = search.table_of_modes(
            [
                (self.loglike_of(mode), self.params(self.complete(mode.point)))
                for mode in found
                if mode.converged or mode is best
            ]
        )
        notes = self.d_notes(best.point[0], bound[0]) + search.arma_bound_notes(bound[1:], p)
        notes += search.convergence_notes(best, cov, bool(bound.any()))
        return ARFIMAFit(
            f"ARFIMA({p}, d, {q}) by {self.method} maximum likelihood",
            self.model.y,
            self.params(point),
            cov,
            self.loglike_of(best),
            bool(best.converged),
            modes,
            (*notes, *_rival_notes(modes, np.sqrt(cov.loc["d", "d"]))),
            self.model,
            self.method,
        )

    def d_notes(self, d: float, bound: bool) -> list[str]:
        if self.method == "exact" and d > search.NEAR_HALF:
            text = (
                f"d = {d:.4f} lies at the bound of stationarity, 0.5, which the exact likelihood "
                'cannot pass. Use method="conditional", or difference the series.'
            )
        elif bound:
            text = (
                f"d = {d:.4g} lies on a bound of its range, so it has no standard error. Widen "
                "d_range, or check whether the series needs one difference more or less."
            )
        else:
            return []
        return [noted(BoundaryWarning(text))]


def estimate_shape(y: Any, order: tuple[int, int]) -> tuple[float, np.ndarray, np.ndarray]:
    """The exact fit's d, AR and MA terms, with no errors or warnings: for bootstraps."""
    problem = _Problem(ARFIMA(y, order), "exact", None, None, MAX_EVALUATIONS)
    point = problem.search(order, [])[0].point
    ar, ma = run(arma.from_unbounded, point[1:], n_ar=order[0])
    return float(point[0]), ar, ma


def _check_d_range(d_range: Any, method: str) -> tuple[float, float]:
    low, high = arguments.check_range("d_range", _D_RANGES[method] if d_range is None else d_range)
    if method == "conditional":
        return low, high
    if low < -1 or high > 0.5 or low >= search.LARGEST_STATIONARY_D:
        raise ValueError(
            f"The exact likelihood needs d_range within (-1, 0.5); got {d_range!r}. "
            'Use method="conditional".'
        )
    return low, min(high, search.LARGEST_STATIONARY_D)


def _rival_notes(modes: pd.DataFrame, se: float) -> list[str]:
    best = modes.iloc[0]
    near = modes[
        (modes["loglike"] > best["loglike"] - _RIVAL) & (abs(modes["d"] - best["d"]) > 2 * se)
    ]
    return [
        f"Another mode, with d = {d:.3f}, is only {best['loglike'] - loglike:.2f} lower in "
        "log-likelihood. See the fit's modes."
        for loglike, d in near[["loglike", "d"]].to_numpy()[:1]
    ]
