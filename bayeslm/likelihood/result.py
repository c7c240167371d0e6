"""What every maximum-likelihood fit holds, and the choice among orders."""

from abc import abstractmethod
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
    """A model at its maximum likelihood.

    Attributes
    ----------
    y : Series
    params : Series
    cov : DataFrame
        From the observed information. A parameter on a bound, or one that the data do not
        determine, has an infinite variance, and a note says so.
    loglike : float
    converged : bool
    modes : DataFrame
        The local maxima that the search met, best first.
    notes : tuple of str
        The warnings that came with the fit.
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
        """Akaike's criterion; lower is better."""
        return float(criteria(self.loglike, self.n_params, self.n_obs)["aic"])

    @property
    def bic(self) -> float:
        """Schwarz's criterion; lower is better."""
        return float(criteria(self.loglike, self.n_params, self.n_obs)["bic"])

    @property
    @abstractmethod
    def resid(self) -> pd.Series:
        """The errors of the one-step predictions."""

    @property
    def fittedvalues(self) -> pd.Series:
        """The one-step predictions."""
        return (self.y - self.resid).rename("fitted")

    @abstractmethod
    def forecast(self, steps: int, level: float = 0.95) -> pd.DataFrame:
        """By future date: ``mean``, ``lower``, ``upper`` and ``se``."""

    @abstractmethod
    def plot(self) -> "Figure":
        """The series and the fit."""

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Intervals from the normal limit: ``lower`` and ``upper``."""
        margin = normal_margin(level) * self.bse
        return pd.DataFrame({"lower": self.params - margin, "upper": self.params + margin})

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """By parameter: ``estimate``, ``se``, ``lower``, ``upper``, and ``pvalue`` against zero."""
        table = pd.concat([self.params.rename("estimate"), self.bse, self.conf_int(level)], axis=1)
        return table.assign(pvalue=2 * ndtr(-np.abs(self.params / self.bse)))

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
    """ARMA orders compared.

    Attributes
    ----------
    order : (int, int)
        The one with the lowest criterion.
    best
        Its fit.
    table : DataFrame
        By ``p`` and ``q``: ``loglike``, ``aic``, ``bic``, ``d`` and ``converged``.
    """

    order: tuple[int, int]
    best: Fit
    table: pd.DataFrame
    criterion: str

    def summary(self) -> pd.DataFrame:
        """The table, best first."""
        return self.table.sort_values(self.criterion)

    def plot(self) -> "Figure":
        """The best fit."""
        return self.best.plot()

    def _blocks(self) -> list[Block]:
        shown = formatted(self.summary().astype({"converged": str}), ".2f", d=".3f")
        heading = f"The {self.criterion.upper()} prefers the order {self.order}."
        return [heading, shown, *self.best._blocks()]
