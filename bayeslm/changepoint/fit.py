"""A sampled change-point model."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayeslm.changepoint import checks, paths
from bayeslm.changepoint.checks import from_prior, pointwise_loglike, replicates
from bayeslm.changepoint.evidence import collapsed_posterior, summed_loglike
from bayeslm.changepoint.forecasts import ChangePointForecasts
from bayeslm.changepoint.problems import sampling_problems, specification_problems
from bayeslm.changepoint.specification import BREAKABLE, count_breaks
from bayeslm.changepoint.standardised import Standardised, as_one_draw
from bayeslm.components.component import Params
from bayeslm.components.parameters import Draws
from bayeslm.data import arguments
from bayeslm.data.display import Block, Table, formatted
from bayeslm.data.labels import label_text
from bayeslm.errors import BayeslmWarning
from bayeslm.evidence.marginal import (
    DIC,
    MarginalLikelihood,
    check_estimator,
    deviance_information,
    estimate,
)
from bayeslm.evidence.ratios import Ratios, importance_ratios
from bayeslm.mcmc.diagnostics import tails
from bayeslm.mcmc.fit import BayesianFit
from bayeslm.mcmc.settings import Settings
from bayeslm.results.levels import Smoother
from bayeslm.results.residuals import unexplained
from bayeslm.runtime.batches import evenly_spaced, map_in_threads, rows_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayeslm.changepoint.model import ChangePointARFIMA
    from bayeslm.plots.breaks import Regimes

_SCORES = np.linspace(-7, 7, 1401)  # between which a residual's is interpolated
_NEAREST_SHARE = 0.05  # of the draws, from which DIC takes its point estimate
_MOST_DATES_NAMED = 8
_PLOTTED_DRAWS, _SMOOTHED_DRAWS = 1000, 200
_WANDERING = 0.45  # a d from which the series need not stay near its regime's mean


class ChangePointFit(ChangePointForecasts, BayesianFit["ChangePointARFIMA"]):
    """Posterior draws of a `ChangePointARFIMA`, from its ``sample`` or from `load`.

    Attributes
    ----------
    model : ChangePointARFIMA
        The model, with its series ``model.y`` and its full prior ``model.prior``.

    Notes
    -----
    In ``idata``, ``mu``, ``d`` and ``sigma2`` have a ``regime`` dimension if they break. ``breaks``
    (as positions), ``stay``, ``truncation``, ``ar`` and ``ma`` are there if the model samples them,
    and with GARCH so are ``omega``, ``alpha``, ``beta`` and the regimes' scales ``gamma``. So are
    ``nu``, the ``trend``, the coefficients of the ``season`` and the ``regression``, and the
    ``imputed`` values.
    """

    def __init__(
        self, model: "ChangePointARFIMA", settings: Settings, draws: Draws, stats: Draws
    ) -> None:
        super().__init__(model, settings, draws, stats)
        self._ratios: dict[bool, list[Ratios]] = {}  # by whether the weighting is elliptical

    @property
    def n_breaks(self) -> int:
        """The number of breaks."""
        return self.model.n_breaks

    @property
    def problems(self) -> list[BayeslmWarning]:
        """Those of the sampling, and then those of the specification."""
        return self.sampling_problems + self.specification_problems

    @property
    def sampling_problems(self) -> list[BayeslmWarning]:
        """The warnings on the chains and on the bounds of d. They matter for any model compared."""
        given = self.settings.sampler, self._draws["d"], self._convergence
        return list(sampling_problems(self.model, *given))

    @cached_property
    def specification_problems(self) -> list[BayeslmWarning]:
        """The warnings on what the model leaves out. They matter only for the model chosen."""
        return list(specification_problems(self.model, self._point(), self._pooled("breaks")))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row a parameter: mean, sd, central interval, bulk ESS, R-hat and acceptance rate.

        The rate is that of the Metropolis step which moves the parameter, and 1 for an exact
        draw. For the breaks it is that of relocation, which may propose any dates.
        """
        table = super().summary(level)
        names = {f"regression[{k}]": f"regression[{x}]" for k, x in enumerate(self.model.exog)}
        return table[~table.index.str.startswith("imputed")].rename(names)

    def check_autocorrelations(
        self, lags: int | None = None, level: float = 0.95, seed: int | None = 0
    ) -> checks.AutocorrelationCheck:
        """Check the autocorrelations of the series, of its residuals and of their squares.

        Each of 500 draws makes one replicate of the series. ``lags`` is by default 50, or a quarter
        of a short series.
        """
        return checks.check_autocorrelations(self.model, self._draws, lags, level, seed)

    def volatility(self) -> pd.Series:
        """The posterior mean of each error's standard deviation, given the values before it."""
        return self._errors["volatility"].copy()

    @property
    def resid(self) -> pd.Series:
        """The posterior mean of each one-step error. NaN in a gap."""
        return self._errors["resid"].copy()

    @property
    def standardised_resid(self) -> pd.Series:
        """The errors over `volatility`."""
        return (self.resid / self.volatility()).rename("resid")

    def break_dates(self, level: float = 0.95) -> pd.DataFrame:
        """A row a break: its likeliest ``position`` and ``date``, and the dates of an interval.

        A break is dated by the first observation of its new regime. The interval is central,
        widened if need be to hold the likeliest date.
        """
        position, index = self._likeliest_breaks(), self.y.index
        lower, upper = np.quantile(
            self._pooled("breaks"), tails(level), axis=0, method="inverted_cdf"
        )
        columns = {
            "position": position,
            "date": index[position],
            "lower": index[np.minimum(lower, position)],
            "upper": index[np.maximum(upper, position)],
        }
        return Table(columns, index=pd.RangeIndex(self.n_breaks, name="change"))

    def break_probability(self) -> pd.Series:
        """The probability that a new regime starts at each date. It sums to ``n_breaks``."""
        pmf = paths.break_pmf(self._pooled("breaks"), self.n_obs)
        return pd.Series(pmf.sum(axis=0), index=self.y.index, name="break_probability")

    def path(self, name: str = "mu", level: float = 0.95) -> pd.DataFrame:
        """The ``mean``, ``lower`` and ``upper`` of ``"mu"``, ``"d"`` or ``"sigma2"`` by date."""
        values = self._pooled(arguments.check_choice("name", name, BREAKABLE))
        rows = paths.path_summary(values, self._pooled("breaks"), self.n_obs, level)
        return pd.DataFrame(rows, index=self.y.index, columns=["mean", "lower", "upper"])

    def memory_draws(self) -> np.ndarray:
        """Every draw of d. Where d breaks, it is averaged over the dates."""
        return paths.time_average(self._pooled("d"), self._pooled("breaks"), self.n_obs)

    def memory_by_regime(self, level: float = 0.95) -> pd.DataFrame:
        """By the first date of each regime: ``d``, and its ``change`` from the regime before.

        Each is a posterior mean, with the two ends of an interval of this coverage.
        """
        d = np.broadcast_to(self._pooled("d"), (len(self._pooled("d")), self.n_breaks + 1))
        lower, upper = np.quantile(d, tails(level), axis=0)
        table = Table({"d": d.mean(axis=0), "lower": lower, "upper": upper})
        changes = np.diff(d, prepend=np.nan)
        table["change"] = changes.mean(axis=0)
        table["change_lower"], table["change_upper"] = np.quantile(changes, tails(level), axis=0)
        return table.set_axis(self.y.index[[0, *self.break_dates()["position"]]].rename("from"))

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
        return estimate(
            self._ratios[_is_elliptical(method)], method, alpha, count_breaks(self.n_breaks)
        )

    def dic(self, dates: str = "given") -> DIC:
        """The deviance information criterion. Smaller is better.

        It is a float, with the attributes ``mean_deviance`` and ``p_d``.

        Parameters
        ----------
        dates : {"given", "summed"}
            Whether the deviance is given each draw's dates, or sums over all dates as in Nonejad
            (2013). The sum is an approximation with GARCH, or with several breaks in the mean.
        """
        summed = arguments.check_choice("dates", dates, ("given", "summed")) == "summed"
        point, subject = self._point(), count_breaks(self.n_breaks)
        if not (summed and self.n_breaks):
            at_point = Standardised(self.model).loglike(point)
            return deviance_information(self._stats["loglike"], at_point, subject)
        problem, one = Standardised(self.model, spare=False), as_one_draw(point)
        at_point = float(summed_loglike(problem, one)[0])
        return deviance_information(summed_loglike(problem, self._draws), at_point, subject)

    def plot(self, level: float = 0.95) -> "Figure":
        """Draw the series with its regime means and bands, and the probability of a break.

        If d is above 0.45 the series wanders from those means, so its local level is drawn instead.
        """
        from bayeslm.plots.breaks import plot_fit

        return plot_fit(plotted_regimes(self, level), self.break_probability())

    @cached_property
    def _errors(self) -> pd.DataFrame:
        return checks.mean_errors(self.model, self._draws)

    def _normal_scores(self) -> np.ndarray:
        z = self.standardised_resid.to_numpy()
        shocks = self.model._components().shocks
        if shocks.normal:
            return z
        values = Params(**{x.name: np.median(self._pooled(x.name)) for x in shocks.parameters})
        return np.interp(z, shocks.from_normal(_SCORES, values), _SCORES)

    def _point(self) -> Draws:
        # An average of dates may fall where no break ever does, and regimes mean other things
        # under other dates. So the point estimate comes from the draws nearest the likeliest dates.
        breaks = self._likeliest_breaks()
        distance = np.abs(self._pooled("breaks") - breaks).sum(axis=1)
        near = distance <= np.quantile(distance, _NEAREST_SHARE)
        draws = {name: self._pooled(name)[near] for name in self._draws}
        return self.model._components().point_estimate(draws) | {"breaks": breaks}

    def _by_date(self, rows: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        problem = Standardised(self.model)
        points = problem.pad(rows_of(problem.from_draws(self._draws), rows))
        return pointwise_loglike(problem, points), replicates(problem, points, rng)

    def _from_prior(self, count: int, rng: np.random.Generator) -> tuple[Draws, np.ndarray]:
        return from_prior(Standardised(self.model), count, rng)

    @property
    def _format(self) -> int:
        model = self.model
        has_more = model._terms.names or model.prior.terms or model.missing == "keep"
        return 4 if has_more or model.dist != "normal" else 2

    def _moved_by(self, step: str) -> list[str]:
        parts = self.model._components()
        moved = {part.name: [x.name for x in part.reported if not x.discrete] for part in parts}
        return ["breaks"] if step in ("relocate", "regimes") else moved.get(step, [])

    def _weighted_fits(self) -> list[tuple[float, "ChangePointFit"]]:
        return [(1.0, self)]

    def _likeliest_breaks(self) -> np.ndarray:
        return paths.likeliest_breaks(self._pooled("breaks"), self.n_obs)

    def _blocks(self) -> list[Block]:
        run = self.settings
        blocks: list[Block] = [
            f"{self.model}\n{run.sampler.capitalize()} sampler, seed {run.seed}: {run.chains} "
            f"x {run.draws} draws after {run.tune} of tuning. Intervals hold 95%.",
            formatted(self.summary(), ".5g", sd=".3g", ess=".0f", r_hat=".3f", acceptance=".2f"),
        ]
        if self.n_breaks:
            blocks.append(self.break_dates().map(label_text))
        if failure := unexplained(self.check_residuals()):
            blocks.append(failure)
        return blocks + [f"Warning: {note}" for note in self.notes]


def plotted_regimes(fit: ChangePointFit, level: float) -> "Regimes":
    """What a plot shows of a fit."""
    from bayeslm.plots.breaks import MEMORY, SHOCK_SD, Regimes

    breaks, title, panels = fit.break_dates(level), count_breaks(fit.n_breaks), {}
    if 0 < fit.n_breaks <= _MOST_DATES_NAMED:
        title += ": " + ", ".join(map(label_text, breaks["date"]))
    if not fit.model._components().shocks.independent:
        panels[SHOCK_SD] = fit.volatility()
    elif fit.model.n_values("sigma2") > 1:
        panels[SHOCK_SD] = np.sqrt(fit.path("sigma2", level))
    if fit.model.n_values("d") > 1:
        panels[MEMORY] = fit.path("d", level)
    title = title[0].upper() + title[1:]
    mean, is_local = fit.path("mu", level), bool(fit.memory_draws().mean() > _WANDERING)
    if is_local:
        mean = _local_level(fit, level)
    elif fit.model.trend:  # a season or a regression would hide the series
        draws = [fit._pooled(name) for name in ("mu", "breaks", "trend")]
        mu, dates, slopes = evenly_spaced(draws, _PLOTTED_DRAWS)
        line = fit.model._terms.within()[0].columns
        mean[:] = paths.mean_summary(mu, dates, slopes, line, level)
    return Regimes(fit.y, mean, panels, breaks["position"], title, level, is_local)


def _local_level(fit: ChangePointFit, level: float) -> pd.DataFrame:
    draws = [*map(fit._pooled, ("mu", "breaks", "trend")), fit.memory_draws()[:, None]]
    mu, dates, slopes, d = evenly_spaced(draws, _SMOOTHED_DRAWS)
    means = paths.at_dates(mu, dates, np.arange(fit.n_obs))
    if fit.model.trend:
        means = means + slopes @ fit.model._terms.within()[0].columns
    y, smoother = fit.y.reset_index(drop=True), Smoother(lambda z: (1 - z) ** d, fit.n_obs)
    levels = means + smoother.swings(y.interpolate(limit_direction="both").to_numpy() - means)
    band = smoother.band(
        levels, levels.mean(axis=0), fit.volatility().to_numpy(), np.array(tails(level))
    )
    return pd.DataFrame(band, fit.y.index)


def estimate_ahead(fits: list[ChangePointFit], method: str, size: int | None = None) -> None:
    """Do the costly part of the fits' marginal likelihoods side by side, and keep it."""
    elliptical = _is_elliptical(method)
    waiting = [fit for fit in fits if elliptical not in fit._ratios]

    def ratios_of(fit: ChangePointFit) -> list[Ratios]:
        problem = Standardised(fit.model, size)
        posterior = collapsed_posterior(problem, fit._draws, fit._stats["loglike"])
        return importance_ratios(posterior, fit.settings.seed, elliptical)

    for fit, ratios in zip(waiting, map_in_threads(ratios_of, waiting), strict=True):
        fit._ratios[elliptical] = ratios


def _is_elliptical(method: str) -> bool:
    return method == "sims-waggoner-zha"
