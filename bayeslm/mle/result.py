"""What every maximum-likelihood fit holds, and the result of a choice among orders."""

import os
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayeslm.data.arguments import check_count, normal_margin
from bayeslm.data.calendar import future_labels
from bayeslm.data.display import Block, Printable, formatted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CRITERIA = ("aic", "bic")


def criteria(loglike: Any, n_params: Any, n_obs: int) -> dict[str, Any]:
    """The AIC and the BIC."""
    return {"aic": 2 * n_params - 2 * loglike, "bic": np.log(n_obs) * n_params - 2 * loglike}


@dataclass(frozen=True, repr=False, eq=False)
class LikelihoodFit(Printable):
    """A model fitted by maximum likelihood.

    Attributes
    ----------
    name : str
        The model and the method, in words.
    y : Series
        The series.
    params : Series
        The estimates.
    cov : DataFrame
        The estimates' covariance, from the observed information. A parameter on a bound, or one
        that the data do not determine, has an infinite variance, and a note says so.
    loglike : float
        The log-likelihood at the estimates.
    converged : bool
        Whether the search that gave the estimates ended at a maximum.
    modes : DataFrame
        ``loglike`` and the parameters of this fit, then of the lower maxima that the search met.
    notes : tuple of str
        The warnings that came with the fit, and remarks that call for none.
    """

    name: str
    y: pd.Series
    params: pd.Series
    cov: pd.DataFrame
    loglike: float
    converged: bool
    modes: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def n_obs(self) -> int:
        """The number of observed values."""
        return int(self.y.count())

    @property
    def n_params(self) -> int:
        """The number of free parameters, which the AIC and the BIC charge for."""
        return self.params.size

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return pd.Series(np.sqrt(np.diag(self.cov)), self.params.index, name="se")

    @property
    def aic(self) -> float:
        """Akaike's information criterion; lower is better."""
        return float(criteria(self.loglike, self.n_params, self.n_obs)["aic"])

    @property
    def bic(self) -> float:
        """Schwarz's (Bayesian) information criterion; lower is better."""
        return float(criteria(self.loglike, self.n_params, self.n_obs)["bic"])

    @property
    @abstractmethod
    def resid(self) -> pd.Series:
        """The errors of the one-step predictions."""

    @property
    def standardised_resid(self) -> pd.Series:
        """The errors over their standard deviations, taken as equal unless the model says more."""
        return self.resid / np.sqrt(np.mean(self.resid**2))

    @property
    def fittedvalues(self) -> pd.Series:
        """The one-step predictions."""
        return (self.y - self.resid).rename("fitted")

    @abstractmethod
    def forecast(self, steps: int = 12, level: float = 0.95) -> pd.DataFrame:
        """By future date: ``mean``, ``lower``, ``upper`` and ``se``."""

    @abstractmethod
    def plot(self, steps: int = 0, level: float = 0.95) -> "Figure":
        """The series, the fit and any forecast."""

    def plot_forecast(
        self,
        steps: int = 12,
        levels: Sequence[float] = (0.5, 0.75, 0.9),
        history: int | None = None,
        **options: Any,
    ) -> "Figure":
        """A fan chart of the forecast, after the end of the series.

        Parameters
        ----------
        steps : int
            How many dates ahead.
        levels : sequence of float
            The coverage of each band.
        history : int, optional
            How many past dates to show. By default five times ``steps``, and at least 50.
        **options
            For ``forecast``: ``exog``, if the model has regressors.
        """
        from bayeslm.plots.fitted import plot_forecast

        def forecasts(shares: list[float]) -> list[pd.DataFrame]:
            return [self.forecast(steps, share, **options) for share in shares]

        return plot_forecast(self.y, forecasts, steps, levels, history)

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Asymptotic confidence intervals: ``lower`` and ``upper``. A variance's stops at zero.

        Parameters
        ----------
        level : float
            The coverage of the intervals.
        """
        margin = normal_margin(level) * self.bse
        variance = self.params.index.str.fullmatch(r"sigma2(\[\d+\])?")
        lower = (self.params - margin).clip(lower=np.where(variance, 0, -np.inf))
        return pd.DataFrame({"lower": lower, "upper": self.params + margin})

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """By parameter: ``estimate``, ``se``, ``lower``, ``upper``, and ``pvalue`` against zero.

        The p-value of a variance or a probability is no valid test, as zero is its bound.

        Parameters
        ----------
        level : float
            The coverage of the intervals.
        """
        table = pd.concat([self.params.rename("estimate"), self.bse, self.conf_int(level)], axis=1)
        return table.assign(pvalue=2 * ndtr(-np.abs(self.params / self.bse)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a netCDF file, which `load` opens in this and every later version.

        Parameters
        ----------
        path : str or path
            The file. An existing one is replaced only once the new one is whole.
        """
        from bayeslm.mle.storage import write_estimates

        write_estimates(path, self, *self._to_save())

    def _to_save(self) -> tuple[dict, dict, dict]:
        """Its model's keywords, and the facts and the arrays that only its kind has."""
        raise ValueError("Only the fits of bayeslm's own models can be saved. Pickle this one.")

    def _future(self, steps: int) -> pd.Index:
        return future_labels(self.y.index, check_count("steps", steps, 1))

    def _blocks(self) -> list[Block]:
        heading = (
            f"{self.name}, {self.n_obs} observations\n"
            f"Log-likelihood {self.loglike:.3f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"
        )
        return [heading, formatted(self.summary(), ".5g", pvalue=".3f"), *self.notes]


Fit = TypeVar("Fit", bound=LikelihoodFit)


@dataclass(frozen=True, repr=False, eq=False)
class OrderSelection(Printable, Generic[Fit]):
    """A comparison of ARMA orders by an information criterion.

    Attributes
    ----------
    order : (int, int)
        The one with the lowest criterion.
    best : ARFIMAFit or LevelShiftFit
        Its fit.
    table : DataFrame
        By ``p`` and ``q``: ``loglike``, ``aic``, ``bic``, ``d`` and ``converged``.
    criterion : {"bic", "aic"}
        The criterion that chose it.
    """

    order: tuple[int, int]
    best: Fit
    table: pd.DataFrame
    criterion: str

    def summary(self) -> pd.DataFrame:
        """The table, best first."""
        return self.table.sort_values(self.criterion)

    def forecast(self, steps: int = 12, level: float = 0.95, **options: Any) -> pd.DataFrame:
        """The best fit's forecast.

        Parameters
        ----------
        steps : int
            How many dates ahead.
        level : float
            The coverage of the intervals.
        **options
            ``exog``, if the model has regressors.
        """
        return self.best.forecast(steps, level, **options)

    def plot(self, steps: int = 0, level: float = 0.95, **options: Any) -> "Figure":
        """The best fit's plot.

        Parameters
        ----------
        steps : int
            How many dates to forecast.
        level : float
            The coverage of the bands.
        **options
            ``exog``, if the model has regressors and ``steps`` is not 0.
        """
        return self.best.plot(steps, level, **options)

    def _blocks(self) -> list[Block]:
        shown = formatted(self.summary().astype({"converged": str}), ".2f", d=".3f")
        heading = f"The {self.criterion.upper()} prefers the order {self.order}."
        return [heading, shown, *self.best._blocks()]
