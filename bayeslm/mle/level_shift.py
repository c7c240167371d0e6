"""ARFIMA plus random level shifts (Delle Monache, Grassi and Santucci de Magistris 2015)."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from bayeslm.choosing.choice import Period, is_auto, on_calendar
from bayeslm.choosing.spectra import Belief
from bayeslm.core import kim
from bayeslm.core.optimiser import MAX_EVALUATIONS, Minimum
from bayeslm.data import arguments
from bayeslm.data.series import check_noisy, typical_change
from bayeslm.mle import level_shift_search, search
from bayeslm.mle.arfima_search import invertible_ma
from bayeslm.mle.level_shift_fit import SHIFT_NAMES, LevelShiftFit, can_sample
from bayeslm.mle.level_shift_search import (
    ARMA,
    LOG_SIGMA,
    MIN_GAIN,
    NO_GAIN,
    RATE,
    SIZE,
    STARTS,
    D,
    has_shifts,
)
from bayeslm.mle.model import LikelihoodModel
from bayeslm.mle.result import CRITERIA, OrderSelection, saved_fields
from bayeslm.results.storage import Contents
from bayeslm.runtime.batches import map_in_threads, run

MIN_LENGTH = 30
STATIONARY = Belief(highest_d=0.5, unit_root=0.0)  # the noise between shifts

_MOST_LAGS = 1000
_LEAST_NOISE = 0.25  # of the variance of a random walk's steps, for d to show


class LevelShiftARFIMA(LikelihoodModel):
    """An ARFIMA series around a level that, at each date, may take a Gaussian step.

    Parameters
    ----------
    y : list, array or Series
        The series, which may have missing values (NaN). The index of a Series labels every date
        that comes back.
    order : (int, int) or "auto"
        The numbers of AR and MA terms.
    truncation : int, optional
        The lag at which the autoregressive form is cut. By default the square root of the length.
    trend, period, outliers
        As in `ARFIMA`. A trend and seasons are estimated beside any breaks, and then held fixed.
    """

    _belief, _has_gaps = STATIONARY, True

    def __init__(
        self,
        y: Any,
        order: tuple[int, int] | str = "auto",
        truncation: int | None = None,
        *,
        trend: bool | str = "auto",
        period: Period = "auto",
        outliers: bool = True,
    ) -> None:
        self.y = on_calendar(check_noisy(y, MIN_LENGTH, missing=True))
        self.exog = pd.DataFrame(index=self.y.index)
        if not is_auto(order):
            arguments.check_order(order, int(self.y.count()))
        self._truncation = truncation
        self._state(order, trend, period, outliers)

    def _prepare(self) -> None:
        values, truncation = self.terms.values - self.terms.offset(), self._truncation
        fewest, most = max(sum(self.order), 1), min(self.y.size // 2, _MOST_LAGS)
        default = min(max(round(self.y.size**0.5), fewest), most)
        self.truncation = arguments.check_count(
            "truncation", default if truncation is None else truncation, fewest
        )
        if self.truncation > most:
            raise ValueError(
                f"truncation={truncation} is too long for this series. Use {most} at most."
            )
        seen = ~np.isnan(values)
        self.centre, self.scale = values[seen][0], typical_change(values[seen])
        self.n_leading = int(np.argmax(seen))
        self.standardised = (values[self.n_leading :] - self.centre) / self.scale

    @property
    def n_obs(self) -> int:
        """The number of observed values, without any outliers."""
        return int(np.isfinite(self.terms.values).sum())

    @property
    def keywords(self) -> dict[str, Any]:
        """Those that make this model again, with ``y``."""
        return {"order": self.order, "truncation": self.truncation}

    def __repr__(self) -> str:
        settings = f"order={self.order}, truncation={self.truncation}"
        return f"LevelShiftARFIMA({self.y.size} dates, {settings})"

    def loglike(
        self,
        *,
        d: float,
        sigma2: float,
        shift_probability: float,
        shift_variance: float,
        ar: ArrayLike = (),
        ma: ArrayLike = (),
    ) -> float:
        """The log-likelihood given the first value, by Kim's filter, at these parameters.

        Parameters
        ----------
        d, sigma2 : float
            The memory of the noise, between -1 and 0.5, and the variance of its shocks.
        shift_probability, shift_variance : float
            The probability of a shift at each date, and the variance of its size.
        ar, ma : sequence of float
            As many coefficients as the model's ``order`` says.
        """
        d, sigma2 = arguments.check_number("d", d), arguments.check_variance("sigma2", sigma2)
        probability = arguments.check_number("shift_probability", shift_probability)
        variance = arguments.check_number("shift_variance", shift_variance)
        if not (-1 < d < 0.5 and 0 <= probability <= 1 and variance >= 0):
            raise ValueError(
                "d must lie between -1 and 0.5, shift_probability from 0 to 1, and shift_variance "
                f"at or above 0; got {d:g}, {probability:g} and {variance:g}."
            )
        ar, ma = arguments.check_arma(ar, ma, order=self.order)
        ma, sigma2 = invertible_ma(ma, sigma2)
        shifts = probability, variance / self.scale**2
        return self._in_units(self._filter((d, sigma2 / self.scale**2, ar, ma, shifts)).loglike)

    def fit(
        self,
        *,
        starts: int = STARTS,
        max_evaluations: int = MAX_EVALUATIONS,
        min_gain: float = MIN_GAIN,
    ) -> LevelShiftFit:
        """Maximise the likelihood.

        Parameters
        ----------
        starts : int
            How many searches to run with shifts, after one without them.
        max_evaluations : int
            Of the likelihood, in each search.
        min_gain : float
            Shifts are kept only if they add more than this to the log-likelihood. 0 gives the plain
            maximum, whose d is too low on a series without shifts.
        """
        model = self._chosen()
        return model._result(model._search(starts, max_evaluations, min_gain, model.order, []))

    @classmethod
    def select_order(
        cls,
        y: Any,
        max_order: tuple[int, int] = (1, 1),
        criterion: str = "bic",
        *,
        truncation: int | None = None,
        trend: bool | str = "auto",
        period: Period = "auto",
        outliers: bool = True,
        starts: int = STARTS,
        max_evaluations: int = MAX_EVALUATIONS,
        min_gain: float = MIN_GAIN,
    ) -> OrderSelection[LevelShiftFit]:
        """Fit every ARMA order up to a largest one, and keep the best.

        Parameters
        ----------
        y : list, array or Series
            The series.
        max_order : (int, int)
            The most AR and MA terms.
        criterion : {"bic", "aic"}
            The order with the lowest is kept.
        truncation, trend, period, outliers
            As for `LevelShiftARFIMA`. Every order uses the same.
        starts, max_evaluations, min_gain
            As for `fit`.
        """
        arguments.check_choice("criterion", criterion, CRITERIA)
        max_order = arguments.check_order(max_order, cls(y).n_obs, "max_order")
        terms: dict[str, Any] = {"trend": trend, "period": period, "outliers": outliers}
        largest = cls(y, max_order, truncation, **terms)._chosen()

        def make_fit(order: tuple[int, int], found: list[Minimum]) -> LevelShiftFit:
            return largest._with_order(order)._result(found)

        search_order = partial(largest._search, starts, max_evaluations, min_gain)
        steps = search_order, largest._loglike_of, make_fit
        n_others = 3 + len(SHIFT_NAMES) + len(largest.terms.coefficients)
        return search.select_order(*steps, largest.order, criterion, n_others, largest.n_obs)

    def _search(
        self,
        starts: int,
        max_evaluations: int,
        min_gain: float,
        order: tuple[int, int],
        nested: list,
    ) -> list[Minimum]:
        if arguments.check_number("min_gain", min_gain) < 0:
            raise ValueError(f"min_gain must be 0 or more; got {min_gain!r}.")
        return level_shift_search.find_modes(
            self.standardised,
            search.free_terms(order, self.order),
            nested,
            arguments.check_count("starts", starts, 1),
            arguments.check_count("max_evaluations", max_evaluations, 1),
            min_gain,
            n_ar=self.order[0],
            truncation=self.truncation,
        )

    def _filter(self, params: tuple, values: np.ndarray | None = None) -> kim.Filtered:
        values = self.standardised if values is None else values
        return run(level_shift_search.forward, values, *params, truncation=self.truncation)

    def _in_units(self, loglike: Any) -> float:
        return float(loglike - (self.n_obs - 1) * np.log(self.scale))

    def _loglike_of(self, minimum: Minimum) -> float:
        return self._in_units(-minimum.value * self.standardised.size)

    def _loglike_at(self, point: np.ndarray) -> float:
        return float(self._filter(self._unpack(point)).loglike)

    def _unpack(self, point: np.ndarray) -> tuple:
        return run(level_shift_search.parameters, point, self.standardised.size, n_ar=self.order[0])

    def _params(self, point: np.ndarray) -> pd.Series:
        d, sigma2, ar, ma, (probability, variance) = self._unpack(point)
        shifts = probability * has_shifts(point), variance * self.scale**2
        names = ["d", "sigma2", *search.arma_names(self.order), *SHIFT_NAMES]
        return pd.Series([d, sigma2 * self.scale**2, *ar, *ma, *shifts], names, float, "params")

    def _result(self, found: list[Minimum]) -> LevelShiftFit:
        best, (p, q), z = found[0], self.order, self.standardised
        estimates = self._params(best.point)
        low, high = level_shift_search.bounds(z.size, np.ones(p + q))
        distance, bound = search.to_bounds(best.point, low, high)
        cov = search.covariance(
            self._loglike_at, self._params, best.point, distance, mapper=map_in_threads
        )
        notes = self._bound_notes(best.point, bound)
        notes += search.arma_bound_notes(bound[ARMA:], p)
        noise_cov = cov.drop(index=SHIFT_NAMES, columns=SHIFT_NAMES)
        notes += search.convergence_notes(best, noise_cov, explained=bool(notes))
        no_shifts = max(self._loglike_of(x) for x in found if not has_shifts(x.point))
        remarks = _shift_notes(best.point, bound, max(map(self._loglike_of, found)) - no_shifts)
        if not can_sample(z, estimates["shift_probability"]):
            remarks.append(
                "There are too many shifts or missing values to sample, so the smoothed level is a "
                "Gaussian approximation, and each date's probability uses only the past."
            )

        # The model reads the same backwards, so the filter's last level is then the first one.
        trailing = np.argmax(~np.isnan(z[::-1]))
        backward = self._filter(self._unpack(best.point), np.roll(z[::-1], -trailing))
        mu = self.centre + self.scale * backward.level[-1 - trailing]
        params = pd.concat([pd.Series({"mu": mu}), estimates]).rename("params")
        cov = block_diag(self.scale**2 * backward.level_variance[-1 - trailing], cov)
        return LevelShiftFit(
            self,
            name=f"ARFIMA({p}, d, {q}) with random level shifts",
            params=params,
            cov=pd.DataFrame(cov, params.index, params.index),
            loglike=self._loglike_of(best),
            converged=bool(best.converged),
            modes=search.table_of_modes(found, self._loglike_of, self._params),
            notes=(*notes, *remarks),
            warnings=tuple(notes),
        )

    def _bound_notes(self, point: np.ndarray, bound: np.ndarray) -> list[str]:
        _, sigma2, _, _, (probability, variance) = self._unpack(point)
        notes = []
        if bound[D]:
            cause = (
                f"d = {point[D]:.3f} lies on a bound of its range, -0.5 to 0.499, so it has no "
                "standard error. AR or MA terms may be missing, or the series may not be "
                "stationary between shifts."
            )
            notes.append(search.boundary_note(cause))
        random_walk = probability > 0.5 and sigma2 < _LEAST_NOISE * probability * variance
        if bound[LOG_SIGMA] or random_walk:
            cause = "Almost no noise is left beside the shifts, so d means nothing here."
            remedy = "Check whether the series is a step function or a random walk."
            notes.append(search.boundary_note(cause, remedy))
        return notes


def restore(saved: Contents) -> LevelShiftFit:
    """The fit that a file holds."""
    warnings = tuple(saved.description["warnings"])
    return LevelShiftFit(LevelShiftARFIMA._restore(saved), **saved_fields(saved), warnings=warnings)


def estimate_d(
    y: Any, order: tuple[int, int], truncation: int | None = None, min_gain: float = MIN_GAIN
) -> tuple[float, bool]:
    """The default fit's d and whether it converged, with no errors or warnings: for bootstraps."""
    model = LevelShiftARFIMA(y, order, truncation)
    best = model._search(STARTS, MAX_EVALUATIONS, min_gain, order, [])[0]
    return float(best.point[D]), bool(best.converged)


def _shift_notes(point: np.ndarray, bound: np.ndarray, gain: float) -> list[str]:
    """Each is an ordinary outcome, so none is a warning."""
    if not has_shifts(point):
        reason = "The likelihood is highest without shifts."
        if gain > NO_GAIN:
            reason = (
                f"Shifts would add only {gain:.2g} to the log-likelihood, so none are fitted, "
                "unless you pass min_gain=0."
            )
        return [
            f"{reason} Without any, their probability and variance are not identified: both are "
            "given as 0, with infinite standard errors."
        ]
    notes = []
    if gain < MIN_GAIN:
        notes.append(
            f"Shifts add only {gain:.2f} to the log-likelihood, so there may be none, and their "
            "probability and variance are barely identified. See level_shift_test."
        )
    if bound[RATE] or bound[SIZE]:
        always = "the level moves at every date, like a random walk"
        often = always if point[RATE] > -0.1 else "shifts are very rare"
        notes.append(f"The shift probability lies on a bound, and has no standard error: {often}.")
    return notes
