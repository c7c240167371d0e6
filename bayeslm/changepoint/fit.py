"""A sampled change-point model."""

import os
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeslm.changepoint import checks, dates
from bayeslm.changepoint.forecasts import Forecasts
from bayeslm.changepoint.sampler import Settings
from bayeslm.changepoint.specification import PARAMETERS
from bayeslm.changepoint.standardised import Draws
from bayeslm.data import arguments
from bayeslm.data.display import Block, Printable, formatted
from bayeslm.data.labels import label_text
from bayeslm.errors import BayeslmWarning, warn
from bayeslm.evidence.deviance import DIC, deviance_information
from bayeslm.evidence.marginal import MarginalLikelihood, check_estimator, estimate
from bayeslm.evidence.ratios import Ratios, importance_ratios
from bayeslm.mcmc import diagnostics
from bayeslm.mcmc.geweke import geweke_table
from bayeslm.mcmc.inference_data import to_arviz, to_tree
from bayeslm.mcmc.storage import write_fit
from bayeslm.runtime.threads import run_in_threads

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayeslm.changepoint.model import ChangePointARFIMA

_MOVED_BY = {
    "relocate": ["breaks"],
    "regimes": ["breaks"],
    "dynamics": ["d", "ar", "ma"],
    "garch": ["sigma2", "omega", "alpha", "beta", "gamma"],
}


class ChangePointFit(Printable, Forecasts):
    """Posterior draws of a `ChangePointARFIMA`, from its ``sample`` or from `load`.

    Attributes
    ----------
    model : ChangePointARFIMA
        The model, with its series ``model.y`` and its full prior ``model.prior``.
    settings
        The ``draws``, ``tune``, ``chains``, ``seed`` and ``sampler`` that were used.
    """

    def __init__(
        self, model: "ChangePointARFIMA", settings: Settings, draws: Draws, stats: Draws
    ) -> None:
        self.model = model
        self.settings = settings
        self._draws = draws
        self._stats = stats
        self._ratios: dict[bool, list[Ratios]] = {}  # by whether the weighting is elliptical

    @property
    def y(self) -> pd.Series:
        """The series."""
        return self.model.y

    @property
    def n_obs(self) -> int:
        """The number of observations."""
        return self.model.n_obs

    @property
    def n_breaks(self) -> int:
        """The number of breaks."""
        return self.model.n_breaks

    @cached_property
    def idata(self) -> Any:
        """The draws for ArviZ: ``posterior``, ``sample_stats`` and ``observed_data``.

        ``mu``, ``d`` and ``sigma2`` have a ``regime`` dimension if they break. ``breaks`` (as
        positions), ``stay``, ``truncation``, ``ar`` and ``ma`` are there if the model samples them,
        and with GARCH so are ``omega``, ``alpha``, ``beta`` and the regimes' scales ``gamma``.
        """
        return to_arviz(to_tree(self.model.y.to_numpy(), self._draws, self._stats))

    @property
    def acceptance(self) -> pd.Series:
        """The acceptance rate of each Metropolis step, after tuning."""
        rates = {
            name.removeprefix("acceptance_"): values.mean()
            for name, values in self._stats.items()
            if name.startswith("acceptance_")
        }
        return pd.Series(rates, name="acceptance")

    @property
    def problems(self) -> list[BayeslmWarning]:
        """The warnings that this fit deserves. It is empty when all is well."""
        return diagnostics.find_problems(
            self.model, self.settings.sampler, self._draws["d"], self._convergence
        )

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row a parameter: mean, sd, central interval, bulk ESS, R-hat and acceptance rate.

        The rate is that of the Metropolis step which moves the parameter, and 1 for an exact
        draw. For the breaks it is that of relocation, which may propose any dates.
        """
        tails = dates.tails(arguments.check_share("level", level))
        rates = {
            name: rate
            for step, rate in self.acceptance.items()
            for name in _MOVED_BY.get(step, [step])
        }
        rows = {
            name: (x.mean(), x.std(), *np.quantile(x, tails, method="inverted_cdf").astype(float))
            for name, x in diagnostics.scalars(self._draws).items()
        }
        table = pd.DataFrame.from_dict(
            rows, orient="index", columns=["mean", "sd", "lower", "upper"]
        )
        acceptance = [rates.get(name.partition("[")[0], 1.0) for name in rows]
        return table.join(self._convergence).assign(acceptance=acceptance)

    def diagnostics(self, bandwidth: int = 100) -> pd.DataFrame:
        """A row a parameter: ``ess``, ``r_hat``, ``inefficiency``, ``geweke_z``, ``geweke_pvalue``.

        The inefficiency factor is the number of draws that are worth one independent draw, by a
        Parzen window of this ``bandwidth``. Geweke's z sets the first tenth of a chain against its
        last half. It is that of the worst chain, and the p-value allows for the number of chains.
        """
        return self._convergence.join(geweke_table(diagnostics.scalars(self._draws), bandwidth))

    def check_autocorrelations(
        self, lags: int | None = None, level: float = 0.9, seed: int | None = 0
    ) -> checks.AutocorrelationCheck:
        """Check the autocorrelations of the series, of its residuals and of their squares.

        Each of 500 draws makes one replicate of the series. ``lags`` is by default 50, or a quarter
        of a short series.
        """
        return checks.check_autocorrelations(self.model, self._draws, lags, level, seed)

    def volatility(self) -> pd.Series:
        """The posterior mean of each error's standard deviation, given the values before it."""
        return checks.volatility(self.model, self._draws)

    def break_dates(self, level: float = 0.95) -> pd.DataFrame:
        """A row a break: its likeliest ``position`` and ``date``, and the dates of an interval.

        A break is dated by the first observation of its new regime. The interval is central,
        widened if need be to hold the likeliest date.
        """
        tails = dates.tails(arguments.check_share("level", level))
        position, index = self._likeliest_breaks(), self.model.y.index
        lower, upper = np.quantile(self._pooled("breaks"), tails, axis=0, method="inverted_cdf")
        columns = {
            "position": position,
            "date": index[position],
            "lower": index[np.minimum(lower, position)],
            "upper": index[np.maximum(upper, position)],
        }
        return pd.DataFrame(columns, index=pd.RangeIndex(self.n_breaks, name="change"))

    def break_probability(self) -> pd.Series:
        """The probability that a new regime starts at each date. It sums to ``n_breaks``."""
        pmf = dates.break_pmf(self._pooled("breaks"), self.model.n_obs)
        return pd.Series(pmf.sum(axis=0), index=self.model.y.index, name="break_probability")

    def path(self, name: str = "mu", level: float = 0.95) -> pd.DataFrame:
        """The ``mean``, ``lower`` and ``upper`` of ``"mu"``, ``"d"`` or ``"sigma2"`` by date."""
        values = self._pooled(arguments.check_choice("name", name, PARAMETERS))
        level = arguments.check_share("level", level)
        rows = dates.path_summary(values, self._pooled("breaks"), self.model.n_obs, level)
        return pd.DataFrame(rows, index=self.model.y.index, columns=["mean", "lower", "upper"])

    def memory_draws(self) -> np.ndarray:
        """Every draw of d. Where d breaks, it is averaged over the dates."""
        return dates.time_average(self._pooled("d"), self._pooled("breaks"), self.model.n_obs)

    def marginal_likelihood(
        self, method: str = "gelfand-dey", alpha: float | None = None
    ) -> MarginalLikelihood:
        """The log marginal likelihood ``log_ml``, with its Monte Carlo standard error ``se``.

        Parameters
        ----------
        method : {"gelfand-dey", "bridge", "sims-waggoner-zha"}
            The estimator.
        alpha : float, optional
            For Gelfand-Dey, the share of the normal weighting density that is kept. Default: 0.99.
        """
        check_estimator(method, alpha)
        estimate_ahead([self], method)
        return estimate(self._ratios[_is_elliptical(method)], method, alpha, self.n_breaks)

    def dic(self) -> DIC:
        """The deviance information criterion, given the dates. Smaller is better.

        It is a float, with the attributes ``mean_deviance`` and ``p_d``.
        """
        pooled = {name: self._pooled(name) for name in (*self._draws, "breaks")}
        return deviance_information(
            self.model, pooled, self._stats["loglike"], self._likeliest_breaks()
        )

    def plot(self, level: float = 0.95) -> "Figure":
        """Draw the series with its regime means and bands, and the probability of a break."""
        from bayeslm.plots.breaks import plot_fit

        return plot_fit(self, level)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a netCDF file, which `load` opens in this and every later version."""
        write_fit(path, self.model, self.settings, self._draws, self._stats)

    def warn(self) -> None:
        """Give each of ``problems`` as a Python warning."""
        for problem in self.problems:
            warn(problem)

    @cached_property
    def _convergence(self) -> pd.DataFrame:
        return diagnostics.convergence_table(self._draws)

    def _weighted_fits(self) -> list[tuple[float, "ChangePointFit"]]:
        return [(1.0, self)]

    def _pooled(self, name: str) -> np.ndarray:
        size = self.settings.chains * self.settings.draws
        return self._draws.get(name, np.empty(0, np.int64)).reshape(size, -1).copy()

    def _likeliest_breaks(self) -> np.ndarray:
        return dates.likeliest_breaks(self._pooled("breaks"), self.model.n_obs)

    def _blocks(self) -> list[Block]:
        run = self.settings
        blocks: list[Block] = [
            f"{self.model}\n{run.sampler.capitalize()} sampler, seed {run.seed}: {run.chains} "
            f"x {run.draws} draws after {run.tune} of tuning. Intervals hold 95%.",
            formatted(self.summary(), ".5g", sd=".3g", ess=".0f", r_hat=".3f", acceptance=".2f"),
        ]
        if self.n_breaks:
            blocks.append(self.break_dates().map(label_text))
        return blocks + [f"Warning: {problem}" for problem in self.problems]

    def __getstate__(self) -> dict[str, Any]:
        # ArviZ data differ between its versions, and are rebuilt on demand.
        return {name: value for name, value in vars(self).items() if name != "idata"}


def estimate_ahead(fits: list[ChangePointFit], method: str, size: int | None = None) -> None:
    """Do the costly part of the fits' marginal likelihoods side by side, and keep it."""
    elliptical = _is_elliptical(method)
    waiting = [fit for fit in fits if elliptical not in fit._ratios]
    tasks = [
        partial(
            importance_ratios,
            fit.model,
            fit._draws,
            fit._stats["loglike"],
            fit.settings.seed,
            elliptical,
            size,
        )
        for fit in waiting
    ]
    for fit, ratios in zip(waiting, run_in_threads(tasks), strict=True):
        fit._ratios[elliptical] = ratios


def _is_elliptical(method: str) -> bool:
    return method == "sims-waggoner-zha"
