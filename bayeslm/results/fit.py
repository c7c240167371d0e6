"""The base of every fit, whether Bayesian or by maximum likelihood.

A model's fit supplies its estimates (``params``, `Fit.conf_int`, `Fit.summary`), its residuals, its
notes, its plot, one forecast (``_forecast``) and the contents of its file (``_contents``). All else
that users call on it is written here, so it takes the same arguments on every fit.
"""

import os
from abc import abstractmethod
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar

import numpy as np
import pandas as pd

from bayeslm.data.arguments import check_share
from bayeslm.data.display import Printable
from bayeslm.results.forecasts import Forecasts
from bayeslm.results.residuals import check_residuals
from bayeslm.results.storage import Contents, save

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Model(Protocol):
    """What a fit needs of its model."""

    y: pd.Series

    @property
    def n_obs(self) -> int:
        """The number of observations."""

    @property
    def exog(self) -> pd.DataFrame:
        """The regressors, a column each. It has no columns if there are none."""

    @property
    def keywords(self) -> dict[str, Any]:
        """Those that make the model again, with the series, the regressors and any prior."""


SomeModel = TypeVar("SomeModel", bound=Model, covariant=True)


class Fit(Printable, Forecasts, Generic[SomeModel]):
    """A fitted model of one series.

    Attributes
    ----------
    model
        The model that was fitted.
    params : pandas.Series
        The estimate of each parameter: its posterior mean, or its maximum-likelihood value.
    notes : tuple of str
        The warnings that came with the fit, and any remarks. It is empty when all is well.
    """

    model: SomeModel
    params: pd.Series
    notes: tuple[str, ...]

    @property
    def y(self) -> pd.Series:
        """The series."""
        return self.model.y

    @property
    def exog(self) -> pd.DataFrame:
        """The regressors, a column each."""
        return self.model.exog

    @property
    def n_obs(self) -> int:
        """The number of observations."""
        return self.model.n_obs

    @abstractmethod
    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each parameter, with its estimate and an interval of this coverage."""

    @abstractmethod
    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """The ``lower`` and ``upper`` end of each parameter's interval."""

    @property
    @abstractmethod
    def resid(self) -> pd.Series:
        """The errors of the one-step predictions."""

    @property
    @abstractmethod
    def standardised_resid(self) -> pd.Series:
        """The errors over their standard deviations."""

    @property
    def fittedvalues(self) -> pd.Series:
        """The one-step predictions, at parameters from all the data."""
        return (self.y - self.resid).rename("fitted")

    @abstractmethod
    def plot(self, level: float = 0.95) -> "Figure":
        """Draw the series with what the model found, in bands of this coverage."""

    def plot_fitted(self, level: float = 0.95) -> "Figure":
        """Draw the series and its fitted values, above the residuals and their autocorrelations."""
        return self._plot_fitted(f"{self.model}", check_share("level", level))

    def check_residuals(self) -> pd.DataFrame:
        """Whether the residuals look like the model's shocks, in a sentence above a table.

        A row is a check: ``autocorrelation`` (Ljung and Box's, over up to 24 lags), ``clustering``
        of their sizes, ``skewness``, and ``kurtosis`` beyond any heavy tails of the model. It has
        the ``value`` found, a ``pvalue``, and whether it ``passed``, which it does from 0.0025.
        """
        return check_residuals(self._scores)

    def plot_residuals(self, level: float = 0.95) -> "Figure":
        """Draw the residuals by date, their autocorrelations, and their quantiles."""
        from bayeslm.plots.fitted import plot_residual_checks

        title, level = self.check_residuals().text, check_share("level", level)
        return plot_residual_checks(self.standardised_resid.dropna(), self._scores, title, level)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a netCDF file, which `load` opens in this and every later version.

        An existing file is replaced only once the new one is whole.
        """
        save(path, self._contents())

    @abstractmethod
    def _contents(self) -> Contents: ...

    @cached_property
    def _scores(self) -> np.ndarray:
        return self._normal_scores()

    def _normal_scores(self) -> np.ndarray:
        """The residuals, made standard normal if the model holds."""
        return self.standardised_resid.to_numpy()

    def _plot_fitted(
        self, title: str, level: float, forecast: pd.DataFrame | None = None
    ) -> "Figure":
        from bayeslm.plots.fitted import fit_axes, plot_fitted, plot_residuals

        figure, (main, *below) = fit_axes(title, below=2)
        plot_fitted(main, self.y, self.fittedvalues.reindex(self.y.index), forecast, level)
        plot_residuals(below, self.standardised_resid.dropna(), level)
        return figure


def contents_of(fits: Iterable[Fit]) -> list[Contents]:
    """For the file of a result that is made of several fits."""
    return [fit._contents() for fit in fits]
