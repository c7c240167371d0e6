"""ARFIMA with regressors, by maximum likelihood: the model, and its fit."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeslm.choosing.choice import Period, check_gappy, net_of, regressors_on
from bayeslm.choosing.spectra import Spectra
from bayeslm.core.host import padded
from bayeslm.core.optimiser import MAX_EVALUATIONS, Minimum, arma_point
from bayeslm.data import arguments
from bayeslm.mle import arfima_search, search
from bayeslm.mle.arfima_search import D_RANGES, ProfileLikelihood
from bayeslm.mle.model import LikelihoodModel
from bayeslm.mle.result import CRITERIA, LikelihoodFit, OrderSelection, saved_fields
from bayeslm.results.forecasts import normal_forecast
from bayeslm.results.storage import Contents
from bayeslm.runtime.batches import run

_CLOSE_MODE = 2.0  # a mode this close in log-likelihood is about as plausible as the best


class ARFIMA(LikelihoodModel):
    """A series with long memory, ARMA terms and regressors, but no breaks.

    ``(1 - ar1 L - ...) (1 - L)**d (y - mu - exog @ beta) = (1 + ma1 L + ...) e``, where e is
    independent N(0, ``sigma2``). `fit` chooses from the data what you leave unsaid, and its
    ``model`` has the result. Until then, as in `loglike`, such terms are absent.

    Parameters
    ----------
    y : list, array or Series
        The series. The index of a Series labels every date that comes back. Up to a tenth of its
        values may be missing.
    order : (int, int) or "auto"
        The numbers of AR and MA terms.
    exog : array, Series or DataFrame, optional
        Regressors, a row an observation, without a constant.
    trend : bool or "auto"
        Add a straight line. ``mu`` is then the level at mid-sample.
    period : "auto", float, sequence of float or None
        The lengths of the seasons, as in `find_breaks`. Each has up to six harmonics.
    outliers : bool
        Look for single values that are off, and treat them as missing.
    """

    _has_breaks = False

    def __init__(
        self,
        y: Any,
        order: tuple[int, int] | str = "auto",
        exog: Any = None,
        *,
        trend: bool | str = "auto",
        period: Period = "auto",
        outliers: bool = True,
    ) -> None:
        self.y = check_gappy(y)
        self.exog = regressors_on(self.y, exog, y)
        self._state(order, trend, period, outliers)

    def _prepare(self) -> None:
        self._design = self._with_terms(self.exog)

    def _with_terms(self, exog: pd.DataFrame, steps: int | None = None) -> pd.DataFrame:
        """The regressors and then the terms, within the sample or so many steps after it."""
        if not (self.terms.trend or self.terms.periods):
            return exog
        terms = self.terms.columns(steps).set_axis(exog.index)
        return exog.join(terms.rename(columns={name: f"{name} (term)" for name in exog}))

    @property
    def keywords(self) -> dict[str, Any]:
        """Those that make this model again, with ``y`` and ``exog``."""
        return {"order": self.order}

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
            A coefficient for each regressor, and then for any trend and seasons.
        method : {"exact", "conditional"}
            As for `fit`. ``"exact"`` needs d between -1 and 0.5, and stationary AR terms.
            ``"conditional"`` gives ``-inf`` if its errors overflow.
        """
        arguments.check_choice("method", method, D_RANGES)
        mu, d = arguments.check_number("mu", mu), arguments.check_number("d", d)
        sigma2 = arguments.check_variance("sigma2", sigma2)
        ar, ma = arguments.check_arma(ar, ma, stationary=method == "exact", order=self.order)
        beta = arguments.check_vector("beta", beta, self._design.shape[1])
        if method == "exact" and not -1 < d < 0.5:
            raise ValueError(
                f"The exact likelihood needs d between -1 and 0.5; got {d:g}. "
                'Use method="conditional".'
            )
        if method == "exact":
            ma, sigma2 = arfima_search.invertible_ma(ma, sigma2)
        x = (self.terms.values - mu - self._design.to_numpy() @ beta) / np.sqrt(sigma2)
        arrays = d, ar, ma, padded(x[None]), x.size
        gram, log_det = run(arfima_search.cross_products, *arrays, method=method)
        value = -float(x.size * np.log(2 * np.pi * sigma2) + log_det + gram[0, 0]) / 2
        return -np.inf if np.isnan(value) else value

    def fit(
        self,
        method: str = "auto",
        *,
        d_range: tuple[float, float] | None = None,
        starts: int | None = None,
        max_evaluations: int = MAX_EVALUATIONS,
        restricted: bool | None = None,
    ) -> "ARFIMAFit":
        """Maximise the likelihood.

        Parameters
        ----------
        method : {"auto", "exact", "conditional"}
            The exact Gaussian likelihood of a stationary series, or the conditional one, which sets
            the values before the sample to the mean. ``"auto"`` takes the first, unless d is about
            0.5 or more.
        d_range : (float, float), optional
            The bounds of d. By default (-0.5, 0.5) for ``"exact"``, and else (-0.5, 2).
        starts : int, optional
            How many searches to run. By default 4, and 4 more for each ARMA term. With such terms,
            they start around the best of two searches without them. Without any, the exact
            likelihood needs only one.
        max_evaluations : int
            Of the likelihood, in each search.
        restricted : bool, optional
            Integrate out the mean and the regression (REML). Estimating them lowers d, and by much
            if there is a trend or an AR term. It is the default if the data call for one of those,
            or for an MA term.
        """
        model = self._chosen()
        if restricted is None:
            restricted = (model.order, model.terms.trend) != (self.order, self.terms.trend)
        options: dict[str, Any] = {"starts": starts, "max_evaluations": max_evaluations}
        options["restricted"] = arguments.check_flag("restricted", restricted)
        profile = model._profile(model._method(method, d_range), d_range, **options)
        found = profile.find_modes(model.order, [])
        at_half = profile.method == "exact" and found[0].point[0] > search.NEAR_HALF
        if at_half and method == "auto" and d_range is None:
            return model.fit("conditional", **options)
        return _make_fit(model, profile, found)

    @classmethod
    def select_order(
        cls,
        y: Any,
        max_order: tuple[int, int] = (2, 2),
        criterion: str = "bic",
        *,
        exog: Any = None,
        trend: bool | str = "auto",
        period: Period = "auto",
        outliers: bool = True,
        method: str = "auto",
        d_range: tuple[float, float] | None = None,
        starts: int | None = None,
        max_evaluations: int = MAX_EVALUATIONS,
    ) -> OrderSelection["ARFIMAFit"]:
        """Fit every ARMA order up to a largest one, and keep the best.

        Parameters
        ----------
        y : list, array or Series
            The series.
        max_order : (int, int)
            The most AR and MA terms.
        criterion : {"bic", "aic"}
            The order with the lowest is kept.
        exog, trend, period, outliers
            As for `ARFIMA`.
        method, d_range, starts, max_evaluations
            As for `fit`.
        """
        arguments.check_choice("criterion", criterion, CRITERIA)
        max_order = arguments.check_order(max_order, check_gappy(y).size, "max_order")
        largest = cls(y, max_order, exog, trend=trend, period=period, outliers=outliers)._chosen()
        options = largest._method(method, d_range), d_range, starts, max_evaluations

        def make_fit(order: tuple[int, int], found: list[Minimum]) -> ARFIMAFit:
            model = largest._with_order(order)
            return _make_fit(model, model._profile(*options), found)

        profile, n_others = largest._profile(*options), 3 + largest._design.shape[1]
        steps = profile.find_modes, profile.loglike_of, make_fit
        return search.select_order(*steps, largest.order, criterion, n_others, largest.n_obs)

    def _method(self, method: str, d_range: Any) -> str:
        if arguments.check_choice("method", method, ("auto", *D_RANGES)) != "auto":
            return method
        if d_range is not None:
            stationary = arguments.check_range("d_range", d_range)[1] <= 0.5
        else:
            stationary = self._rough_d() < 0.5
        return "exact" if stationary else "conditional"

    def _rough_d(self) -> float:
        """By Whittle's likelihood, which has no bound at 0.5."""
        return float(Spectra(net_of(self._design, self.terms.values)[None]).d[0])

    def _profile(self, *options: Any, **named: Any) -> ProfileLikelihood:
        return ProfileLikelihood(self.terms.values, self._design, self.order, *options, **named)


@dataclass(frozen=True, repr=False, eq=False)
class ARFIMAFit(LikelihoodFit[ARFIMA]):
    """A fitted `ARFIMA`. ``params`` holds mu, d, sigma2, ar1, ..., ma1, ..., the regressors, and
    any ``trend`` per observation and ``season[0]``, ..., a cosine and a sine for each harmonic.

    Its forecasts take the parameters as known, and have a column ``se``.

    Attributes
    ----------
    method : {"exact", "conditional"}
        The likelihood that was maximised.
    """

    method: str

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Asymptotic intervals: ``lower`` and ``upper``. That of a variance stops at zero.

        Beside ARMA terms the likelihood of d is skewed, and its estimate too low. So its interval
        then holds the estimate, and every d that the restricted likelihood does not reject.
        """
        table = super().conf_int(level)
        if any(self.model.order) and np.isfinite(self.bse["d"]):
            (d, heights), estimate = self._along_d, self.params["d"]
            fine = np.linspace(d[0], d[-1], 2000)
            depth = np.interp(fine, d, np.sqrt(2 * (heights.max() - heights)))
            held = np.append(fine[depth <= arguments.normal_margin(level)], estimate)
            # At an end of the range of d, the likelihood cannot say how much further it reaches.
            lower = min(table.loc["d", "lower"], d[0]) if held[0] == d[0] else held.min()
            upper = max(table.loc["d", "upper"], d[-1]) if held[-2] == d[-1] else held.max()
            table.loc["d"] = lower, upper
        return table

    @cached_property
    def _along_d(self) -> tuple[np.ndarray, np.ndarray]:
        point = np.append(self.params["d"], arma_point(*search.arma_terms(self.params)))
        profile = self.model._profile(self.method, restricted=True)
        d, heights = profile.along_d(point, np.clip(self.bse["d"] * 0.7, 1e-3, 0.1))
        return d[np.isfinite(heights)], heights[np.isfinite(heights)]

    def _own_contents(self) -> tuple[dict[str, Any], dict[str, Any]]:
        return {"method": self.method}, {}

    def _mean(self, exog: pd.DataFrame) -> np.ndarray:
        # The layout in memory sets the last digit, and a loaded fit must give the same.
        columns = np.ascontiguousarray(exog.to_numpy())
        return self.params["mu"] + columns @ self.params[exog.columns].to_numpy()

    def _noise(self) -> tuple:
        """d, the AR and MA terms, and the series less its mean."""
        x = self.model.terms.values - self._mean(self.model._design)
        return self.params["d"], *search.arma_terms(self.params), x

    @cached_property
    def _innovations(self) -> tuple[np.ndarray, np.ndarray]:
        *terms, x = self._noise()
        errors, variances = run(arfima_search.innovations, *terms, padded(x), method=self.method)
        return errors[: x.size] + (self.y.to_numpy() - self.model.terms.values), variances[: x.size]

    @property
    def resid(self) -> pd.Series:
        """The errors of the one-step predictions."""
        return pd.Series(self._innovations[0], self.y.index, name="resid", copy=True)

    @property
    def standardised_resid(self) -> pd.Series:
        """The errors over their standard deviations: standard normal if the model holds."""
        return self.resid / np.sqrt(self.params["sigma2"] * self._innovations[1])

    def _own_forecast(self, future: pd.DataFrame, level: float, cumulative: bool) -> pd.DataFrame:
        settings = {"method": self.method, "steps": len(future), "cumulative": cumulative}
        noise, variance = run(arfima_search.predict, *self._noise(), **settings)
        regression = self._mean(self.model._with_terms(future, len(future)))
        mean = noise + (regression.cumsum() if cumulative else regression)
        return normal_forecast(mean, self.params["sigma2"] * variance, future.index, level)


def restore(saved: Contents) -> ARFIMAFit:
    """The fit that a file holds."""
    return ARFIMAFit(
        ARFIMA._restore(saved), **saved_fields(saved), method=saved.description["method"]
    )


def estimate_filter(y: Any, order: tuple[int, int]) -> tuple[float, np.ndarray, np.ndarray]:
    """The exact fit's d, AR and MA terms, with no errors or warnings: for bootstraps."""
    profile = ARFIMA(y, order)._profile()
    return profile.filter_at(profile.find_modes(order, [])[0].point)


def _make_fit(model: ARFIMA, profile: ProfileLikelihood, found: list[Minimum]) -> ARFIMAFit:
    best, (p, q) = found[0], model.order
    point = profile.complete(best.point)
    distance, bound = search.to_bounds(best.point, *profile.bounds(model.order))
    distance = np.pad(distance, (0, point.size - distance.size), constant_values=np.inf)
    known = [] if p + q or bound[0] else [model.n_obs * arfima_search.D_INFORMATION]
    centred = partial(profile.params, centred=True)
    cov = search.covariance(profile.loglike, centred, point, distance, known)
    modes = search.table_of_modes(
        found, profile.loglike_of, lambda point: profile.params(profile.complete(point))
    )
    notes = _d_notes(best.point[0], bound[0], profile.method)
    notes += search.arma_bound_notes(bound[1:], p)
    notes += search.convergence_notes(best, cov, bool(bound.any()))
    kind = " restricted" if profile.restricted else ""
    return ARFIMAFit(
        model,
        name=f"ARFIMA({p}, d, {q}) by {profile.method}{kind} maximum likelihood",
        params=profile.params(point),
        cov=cov,
        loglike=profile.loglike_of(best),
        converged=bool(best.converged),
        modes=modes,
        notes=(*notes, *_close_mode_notes(modes, np.sqrt(cov.loc["d", "d"]))),
        method=profile.method,
    )


def _d_notes(d: float, bound: bool, method: str) -> list[str]:
    if method == "exact" and d > search.NEAR_HALF:
        cause = (
            f"d = {d:.4f} lies at the bound of stationarity, 0.5, which the exact likelihood "
            "cannot pass."
        )
        return [search.boundary_note(cause, 'Use method="conditional", or difference the series.')]
    if bound:
        cause = f"d = {d:.4g} lies on a bound of its range, so it has no standard error."
        remedy = "Widen d_range, or check whether the series needs one difference more or less."
        return [search.boundary_note(cause, remedy)]
    return []


def _close_mode_notes(modes: pd.DataFrame, se: float) -> list[str]:
    best = modes.iloc[0]
    close = modes["loglike"] > best["loglike"] - _CLOSE_MODE
    near = modes[close & (abs(modes["d"] - best["d"]) > 2 * se)]
    return [
        f"Another mode, with d = {d:.3f}, is only {best['loglike'] - loglike:.2f} lower in "
        "log-likelihood. See the fit's modes."
        for loglike, d in near[["loglike", "d"]].to_numpy()[:1]
    ]
