"""What every maximum-likelihood fit holds, and the result of a choice among orders."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayeslm.data.arguments import check_share, normal_margin
from bayeslm.data.display import Block, Printable, Table, formatted
from bayeslm.mle.model import LikelihoodModel
from bayeslm.results.fit import Fit
from bayeslm.results.residuals import unexplained
from bayeslm.results.storage import Contents

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SomeModel = TypeVar("SomeModel", bound=LikelihoodModel, covariant=True)

CRITERIA = ("aic", "bic")
_FORMAT, _FORMAT_WITH_TERMS = 5, 8  # of a saved fit


def criteria(loglike: Any, n_params: Any, n_obs: int) -> dict[str, Any]:
    """The AIC and the BIC."""
    return {"aic": 2 * n_params - 2 * loglike, "bic": np.log(n_obs) * n_params - 2 * loglike}


@dataclass(frozen=True, repr=False, eq=False)
class LikelihoodFit(Fit[SomeModel]):
    """A model fitted by maximum likelihood.

    Attributes
    ----------
    name : str
        The model and the method, in words.
    cov : DataFrame
        The estimates' covariance, from the observed information. A parameter on a bound, or one
        that the data do not determine, has an infinite variance, and a note says so.
    loglike : float
        The log-likelihood at the estimates.
    converged : bool
        Whether the search that gave the estimates ended at a maximum.
    modes : DataFrame
        ``loglike`` and the parameters of this fit, then of the lower maxima that the search met.
    """

    model: SomeModel
    name: str
    params: pd.Series
    cov: pd.DataFrame
    loglike: float
    converged: bool
    modes: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def n_params(self) -> int:
        """The number of free parameters, which the AIC and the BIC charge for."""
        return self.params.size + len(self.model.terms.coefficients)

    @property
    def chosen(self) -> str:
        """One line on what was chosen from the data, and on any gaps."""
        return self.model.terms.chosen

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

    def plot(self, level: float = 0.95, *, steps: int = 0, exog: Any = None) -> "Figure":
        """Draw the series with its fit, and a forecast of so many ``steps``.

        Below them are an ARFIMA's residuals, the probability of a level shift, or the path of the
        regimes. ``level`` is the coverage of the bands, and ``exog`` is as for ``forecast``.
        """
        level, ahead = check_share("level", level), steps != 0 or exog is not None
        return self._plot(level, self.forecast(steps, level, exog) if ahead else None)

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Asymptotic intervals: ``lower`` and ``upper``. That of a variance stops at zero."""
        margin = normal_margin(level) * self.bse
        variance = self.params.index.str.fullmatch(r"sigma2(\[\d+\])?")
        lower = (self.params - margin).clip(lower=np.where(variance, 0, -np.inf))
        return Table({"lower": lower, "upper": self.params + margin})

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """By parameter: ``estimate``, ``se``, ``lower``, ``upper``, and ``pvalue`` against zero.

        The p-value of a variance or a probability is no valid test, as zero is its bound.
        """
        table = pd.concat([self.params.rename("estimate"), self.bse, self.conf_int(level)], axis=1)
        return Table(table.assign(pvalue=2 * ndtr(-np.abs(self.params / self.bse))))

    def _forecast(self, future: pd.DataFrame, level: float, *, cumulative: bool) -> pd.DataFrame:
        table = self._own_forecast(future, level, cumulative)
        offset = self.model.terms.offset(len(future))[:, None]
        table[["mean", "lower", "upper"]] += offset.cumsum(axis=0) if cumulative else offset
        return table

    @abstractmethod
    def _own_forecast(self, future: pd.DataFrame, level: float, cumulative: bool) -> pd.DataFrame:
        """Without any trend and seasons that the model holds fixed."""

    def _plot(self, level: float, forecast: pd.DataFrame | None) -> "Figure":
        return self._plot_fitted(self.name, level, forecast)

    @abstractmethod
    def _own_contents(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The facts and the arrays of its file that only its kind of fit has."""

    def _contents(self) -> Contents:
        import xarray as xr

        (facts, own_arrays), (terms, values) = self._own_contents(), self.model._saved_terms()
        description = {
            "kind": type(self.model).__name__,
            "model": self.model.keywords,
            "title": self.name,
            "parameters": list(self.params.index),
            "modes": [(name, str(dtype)) for name, dtype in self.modes.dtypes.items()],
            "loglike": self.loglike,
            "converged": self.converged,
            "notes": self.notes,
        }
        arrays = {"params": self.params, "cov": self.cov, "modes": self.modes.astype(float)}
        arrays |= own_arrays | values
        variables = {
            name: ([f"{name}_{axis}" for axis in range(np.ndim(x))], np.asarray(x))
            for name, x in arrays.items()
        }
        groups = {"estimates": xr.Dataset(variables)}
        number = _FORMAT_WITH_TERMS if values else _FORMAT
        return Contents(number, self.y, self.exog, description | facts | terms, groups)

    def _blocks(self) -> list[Block]:
        heading = (
            f"{self.name}, {self.n_obs} observations\n"
            f"Log-likelihood {self.loglike:.3f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"
        )
        table = formatted(self.summary(), ".5g", pvalue=".3f")
        remarks = self.chosen, unexplained(self.check_residuals())
        return [heading, table, *filter(None, remarks), *self.notes]


def saved_fields(saved: Contents) -> dict[str, Any]:
    """Those of every `LikelihoodFit` but its model, from a file."""
    facts, arrays = saved.description, saved.arrays("estimates")
    names, types = facts["parameters"], dict(facts["modes"])
    modes = pd.DataFrame(arrays["modes"], columns=list(types))
    return {
        "name": facts["title"],
        "params": pd.Series(arrays["params"], names, name="params"),
        "cov": pd.DataFrame(arrays["cov"], names, names),
        "loglike": facts["loglike"],
        "converged": facts["converged"],
        "modes": modes.astype(types).rename_axis("mode"),
        "notes": tuple(facts["notes"]),
    }


SomeFit = TypeVar("SomeFit", bound=LikelihoodFit)


@dataclass(frozen=True, repr=False, eq=False)
class OrderSelection(Printable, Generic[SomeFit]):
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
    best: SomeFit
    table: pd.DataFrame
    criterion: str

    def summary(self) -> pd.DataFrame:
        """The table, best first."""
        return self.table.sort_values(self.criterion)

    @property
    def notes(self) -> tuple[str, ...]:
        """Those of the best fit."""
        return self.best.notes

    def forecast(
        self, steps: int = 12, level: float = 0.95, exog: Any = None, *, cumulative: bool = False
    ) -> pd.DataFrame:
        """The best fit's forecast."""
        return self.best.forecast(steps, level, exog, cumulative=cumulative)

    def plot(self, level: float = 0.95, *, steps: int = 0, exog: Any = None) -> "Figure":
        """The best fit's plot."""
        return self.best.plot(level, steps=steps, exog=exog)

    def _blocks(self) -> list[Block]:
        shown = formatted(self.summary().astype({"converged": str}), ".2f", d=".3f")
        heading = f"The {self.criterion.upper()} prefers the order {self.order}."
        return [heading, shown, *self.best._blocks()]
