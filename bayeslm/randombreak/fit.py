"""A fitted random-break model."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeslm.components.parameters import Draws
from bayeslm.data import arguments
from bayeslm.data.display import Block, Summary, Table, formatted, listed
from bayeslm.data.labels import first_position_from, label_text, with_quarters
from bayeslm.errors import BayeslmWarning, ConvergenceWarning
from bayeslm.mcmc.diagnostics import scalars, summarise, tails
from bayeslm.mcmc.fit import BayesianFit
from bayeslm.mcmc.settings import Settings
from bayeslm.randombreak import tables, wording
from bayeslm.randombreak.breaks import Break, likeliest_date, likely_breaks
from bayeslm.randombreak.draws import (
    LATENT_DIMS,
    draw_prior,
    errors_by_draw,
    impulse_responses,
    take,
    thinned,
)
from bayeslm.randombreak.forecasts import LEAST_DRAWS, WORK, Predictive
from bayeslm.randombreak.kinds import EVENT_KINDS, KINDS, OUTLIER
from bayeslm.randombreak.parts import FittedParts
from bayeslm.randombreak.problems import Agreement, find_problems
from bayeslm.randombreak.standardised import Standardised
from bayeslm.randombreak.updating import join, resumed_start
from bayeslm.randombreak.verdict import Answers, Verdict
from bayeslm.results.residuals import normal_scores, unexplained
from bayeslm.results.storage import Contents

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayeslm.plots.decomposition import Decomposition
    from bayeslm.randombreak.model import RandomBreakARFIMA

_WORTH_CHECKING = 0.45  # the probability of a break
_CHECKED_DRAWS = 32
_ONLY_ROUNDING = 1.15
_ASKED = ("draws", "tune", "chains", "seed", "sampler", "adaptive")
_CACHED = ("_rows", "_agreement", "_likely_breaks", "_answers", "_parts", "_problem", "verdict")


class RandomBreakFit(BayesianFit["RandomBreakARFIMA"]):
    """Posterior draws of a `RandomBreakARFIMA`, from `find_breaks`, ``sample`` or `load`.

    Attributes
    ----------
    model : RandomBreakARFIMA
        The model, with its series ``model.y``, its ``periods`` and its full ``prior``.
    doubts : tuple of str
        Why the approximation could not be trusted, if it could not. With ``method="auto"`` those
        are the reasons for which the sampler ran.

    Notes
    -----
    In ``idata``, a term that a draw leaves out is 0. ``sigma`` is the scale of the shocks before
    any break, and ``trend`` the slope before any. ``n_level``, ``n_outlier`` and the like count
    each draw's events, without the known ones. Under a ``transform``, the parameters are those of
    the transformed series.
    """

    _format = 9
    _least_paths = 10 * LEAST_DRAWS

    def __init__(
        self,
        model: "RandomBreakARFIMA",
        settings: Settings,
        draws: Draws,
        stats: Draws,
        latent: Draws,
        doubts: tuple[str, ...] = (),
        asked: Settings | None = None,
    ) -> None:
        super().__init__(model, settings, draws, stats)
        self._latent, self.doubts = latent, doubts
        self._asked = asked or settings  # before the method was chosen

    @property
    def method(self) -> str:
        """The one that ran: ``"mcmc"``, or ``"laplace"``, whose draws are independent."""
        return self.settings.sampler

    @property
    def transform(self) -> str | None:
        """The one applied to the series: ``"log"``, ``"scores"``, ``"modes"`` or None."""
        return self.model.transform

    @property
    def provenance(self) -> str:
        """A sentence on which method ran, why, and for how long."""
        run = self.settings
        if self.method == "laplace":
            return "Method: Laplace's approximation, without sampling."
        method = "MCMC"
        if self.doubts:
            method += f", as the approximation could not be trusted: {listed(self.doubts)}"
        size = f"{run.chains} x {run.draws} draws after {run.tune} of tuning"
        return f"Method: {method}. Seed {run.seed}: {size}."

    @property
    def convergence(self) -> pd.DataFrame:
        """The ``ess`` and ``r_hat`` of d, of the numbers of breaks and of the regression.

        Those decide when the sampler stops. The approximation has no chains, and so no rows.
        """
        if self.method == "laplace":
            return pd.DataFrame(columns=["ess", "r_hat"], dtype=float)
        return self._agreement.table.copy()

    @cached_property
    def verdict(self) -> Verdict:
        """Long memory, breaks, both or neither, with the findings in plain words."""
        return wording.make_verdict(self._findings(), self.notes)

    @property
    def probabilities(self) -> pd.Series:
        """The posterior probability of each part of the model.

        ``level``, ``slope`` and ``variance`` mean at least one such break, as do ``season_break``
        and ``coefficient`` where they apply. ``season`` means harmonics or a positive seasonal
        autoregression, ``long_memory`` that d is above 0, ``unit_root`` that it is 1, and
        ``heavy_tails`` 50 degrees of freedom or fewer. A series with no noise says nothing of d.
        """
        draws = self._rows
        seasonal = (
            (draws["harmonics"] > 0).any(axis=1) | (draws["seasonal_ar"] > 0)
            if self.model.periods
            else np.zeros(1, bool)
        )
        absent = {x: draws[f"n_{x}"] == 0 for x in KINDS if f"n_{x}" in draws}
        for one in self._likely_breaks(1.0):
            if one.family.known:
                absent[one.kind] = absent.get(one.kind, 1) * (1 - one.probability)
        present = {wording.name_of(kind): 1 - np.mean(x) for kind, x in absent.items()} | {
            "trend": draws["trend"] != 0,
            "season": seasonal | (draws.get("n_season", 0) > 0),
            "long_memory": draws["d"] > 0,
            "unit_root": draws["d"] == 1,
            "heavy_tails": draws["nu"] <= 50,
            "clustering": draws["volatility_sd"] > 0,
        }
        if self._noiseless:
            present |= {"long_memory": np.nan, "unit_root": np.nan}
        return pd.Series({name: np.mean(x) for name, x in present.items()}, name="probability")

    @property
    def problems(self) -> list[BayeslmWarning]:
        """Those of the method, and then those of the series."""
        return [*self._problems_of_method(), *find_problems(self.model, self._informative)]

    @property
    def resid(self) -> pd.Series:
        """The posterior mean of each one-step error, without the outliers. NaN in a gap."""
        errors, transform = self._errors(), self.model._treatment.transform
        if not transform.is_linear:
            errors = self.y - transform.moved(self.y.to_numpy(), -errors.to_numpy())
        return errors.rename("resid")

    @property
    def standardised_resid(self) -> pd.Series:
        """The model's errors over their scales. Heavy tails leave their sd above 1."""
        return self._errors() / self._latent["scale"][self.model._terms.times]

    def break_dates(self, level: float = 0.95, *, threshold: float = 0.5) -> pd.DataFrame:
        """A row for each break that has at least the ``threshold`` probability, in order of date.

        A break has a ``kind``, and the ``position`` and ``date`` of the first observation of its
        new regime. Its ``probability`` is that of such a break within 5% of the series' length
        from there. ``lower`` and ``upper`` bound the date, and ``size_lower`` and ``size_upper``
        the ``size``, with coverage ``level``, if the break exists.

        A size is in the series' units. That of a slope is per observation, that of a coefficient
        per unit of the regressor in ``term``, and that of a season half the range of its change.
        That of a variance is the new standard deviation over the old. ``percent`` sets a size
        against the level just before, if the series is never negative. ``duration`` is the number
        of observations that a shift takes.

        A known break is always listed, with its ``log_bayes_factor`` against no such break near
        its date. Its ``probability`` follows from that and from even odds.
        """
        table = self._break_table(level, threshold).drop(columns="change")
        table = tables.with_dates(table, self.y.index)
        return Table(table if self.model._stated else table.drop(columns="log_bayes_factor"))

    def outliers(self, threshold: float = 0.5) -> pd.DataFrame:
        """The ``position``, ``date``, ``probability`` and ``size`` of each likely outlier."""
        own = self._rows["kind"] == OUTLIER
        sizes = pd.Series(self._rows["size"][own]).groupby(self._position(self._rows["date"][own]))
        table = pd.DataFrame({"probability": sizes.size() / len(own), "size": sizes.median()})
        table = table[table["probability"] >= _check_threshold(threshold)]
        rows = self.model._treatment.absurd
        if rows or not self._parts.transform.is_linear:
            table = table.reindex(table.index.union(rows), fill_value=1.0)
            table["size"] = self._parts.sizes_of_outliers(
                table.index.to_numpy(int), table["size"].to_numpy()
            )
        table = table.reset_index(names="position")
        table.insert(1, "date", self.y.index[table["position"]])
        return Table(table.rename_axis("outlier"))

    def break_probability(self, kind: str | None = None) -> pd.Series:
        """The probability that a new regime starts at each date: of this ``kind``, or of any."""
        kinds = KINDS if kind is None else [arguments.check_choice("kind", kind, KINDS)]
        row, slot = np.nonzero(np.isin(self._rows["kind"], [EVENT_KINDS.index(x) for x in kinds]))
        pairs = np.unique(row * self.n_obs + self._position(self._rows["date"][row, slot]))
        counts = np.bincount(pairs % self.n_obs, minlength=self.n_obs)
        return pd.Series(counts / len(self._rows["d"]), self.y.index, name="break_probability")

    def memory_draws(self) -> np.ndarray:
        """Every draw of d."""
        return self._pooled("d")[:, 0]

    def components(self, level: float | None = None) -> pd.DataFrame:
        """The posterior means of the parts of the series by date, and the ``scale`` of its shocks.

        ``trend``, ``season``, ``regression``, ``outliers`` and ``noise`` add up to the series, or
        to its estimate where it is missing. The trend holds the intercept, the shifts and the
        slopes. The regression is that of the regressors' distances from their means.

        With a ``level``, each part also gets an interval, as in ``trend_lower``.
        """
        return self._parts.table(None if level is None else np.array(tails(level)))

    def local_level(self, level: float = 0.95) -> pd.DataFrame:
        """By date: the ``mean`` of the trend plus the slow swings of the noise, and an interval.

        Persistent noise can stay far from the trend, but this follows the series, breaks and all.
        """
        return self._parts.local_level(np.array(tails(level)))

    def slope(self, at: Any = None, level: float = 0.95) -> pd.Series:
        """The trend's ``mean`` slope at a date, and the ``lower`` and ``upper`` of its interval.

        The date is by default the last. The slope is a year's if the series has dates or years,
        and else an observation's.
        """
        row = -1 if at is None else first_position_from(at, self.y.index, "at")
        mean, _, lower, upper = summarise(tables.slopes(self._parts, self._parts.times[row]), level)
        return pd.Series({"mean": mean, "lower": lower, "upper": upper}, name="slope")

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The findings as sentences, above a table with a row for each parameter.

        The table has the mean, the sd, a central interval and, if the sampler ran, the bulk ESS and
        R-hat. A coefficient that breaks has a further row for each regime. The result is that
        table, and prints the sentences first.
        """
        table = super().summary(level).drop(columns="acceptance")
        table = table.rename({f"beta[{k}]": f"beta[{name}]" for k, name in enumerate(self.exog)})
        regimes = self._coefficients(level)
        for x in regimes[regimes["name"].duplicated(keep=False)].itertuples():
            row = f"beta[{x.name}] from {label_text(self._labels[x.first])}"
            table.loc[row, ["mean", "sd", "lower", "upper"]] = x.mean, x.sd, x.lower, x.upper
        return Summary.of(table, self.verdict.explanation)

    def diagnostics(self, bandwidth: int = 100) -> pd.DataFrame:
        """Those of `ChangePointFit.diagnostics`. Only the sampler's chains have any."""
        if self.method != "mcmc":
            raise ValueError(
                "This fit is by Laplace's approximation, so it has no chains to diagnose. For the "
                "sampler, call find_breaks with method='mcmc'."
            )
        return super().diagnostics(bandwidth)

    def forecast(
        self,
        steps: int = 12,
        level: float = 0.95,
        exog: Any = None,
        future_breaks: bool = True,
        *,
        cumulative: bool = False,
    ) -> pd.DataFrame:
        """By future date: the ``mean``, and ``lower`` and ``upper`` of a central interval.

        Parameters
        ----------
        steps, level, exog
            As for every fit: how many dates, the coverage, and the regressors' future values.
        future_breaks : bool
            Allow for new breaks, at about the rate seen so far. They widen the intervals, and leave
            the mean as it is. Outliers and changing volatility are always allowed for.
        cumulative : bool
            Forecast the sum of the values up to each date, such as a month's variance.
        """
        future_breaks = arguments.check_flag("future_breaks", future_breaks)
        cumulative = arguments.check_flag("cumulative", cumulative)
        return self._forecast(self._future(steps, exog), level, future_breaks, cumulative)

    def forecast_draws(
        self,
        steps: int = 12,
        draws: int = 4000,
        seed: int | None = 0,
        exog: Any = None,
        future_breaks: bool = True,
        *,
        cumulative: bool = False,
    ) -> pd.DataFrame:
        """Paths from the posterior predictive distribution: a row a date, a column a path."""
        arguments.check_forecast_size(steps, arguments.check_count("draws", draws, 1))
        rng = np.random.default_rng(arguments.check_seed(seed))
        future_breaks = arguments.check_flag("future_breaks", future_breaks)
        future = self._future(steps, exog)
        predictive = self._predictive(future.to_numpy())
        paths = predictive.paths(rng.integers(len(predictive.mean), size=draws), future_breaks, rng)
        if arguments.check_flag("cumulative", cumulative):
            paths = paths.cumsum(axis=1)
        return pd.DataFrame(paths.T, future.index, pd.RangeIndex(draws, name="draw"))

    def update(self, values: Any, exog: Any = None) -> "RandomBreakFit":
        """The fit of the longer series, by the same model and method. This one is unchanged.

        The search starts from this fit's breaks, unless the series has grown by 2% or the new
        values are a surprise.

        Parameters
        ----------
        values : float, list, array or pandas.Series
            Plain values follow the last date. A Series has its own labels, and at a date that the
            series has already, it revises the value.
        exog : array, Series or DataFrame, optional
            The regressors, with a row for each of those values.
        """
        y, regressors, revised = join(self.model, values, exog)
        fit = self._refitted(y, regressors, resume=not revised)
        fit.warn()
        return fit

    def plot(self, level: float = 0.95, *, components: bool = True) -> "Figure":
        """Draw the series with its local level, breaks and outliers, and the chance of a break.

        With ``components``, any season, regression or changing scale gets a panel between them.
        """
        from bayeslm.plots.decomposition import plot_decomposition

        components = arguments.check_flag("components", components)
        return plot_decomposition(self._decomposition(level), components)

    def plot_components(self, level: float = 0.95) -> "Figure":
        """Draw a panel each for the local level, the rest of the noise, and any other part."""
        from bayeslm.plots.decomposition import plot_components

        return plot_components(self._decomposition(level))

    def _decomposition(self, level: float) -> "Decomposition":
        from bayeslm.plots.decomposition import Decomposition

        parts, local, times = self.components(), self.local_level(level), self._parts.times
        parts["noise"] += parts["trend"] - local["mean"]
        if self.probabilities["season"] < 0.5 and np.ptp(parts["season"]) < parts["noise"].std():
            # The mean of the few draws that have one would show a season that the text denies.
            parts = parts.assign(noise=parts["noise"] + parts["season"], season=0.0)
        parts = parts.assign(trend=local["mean"], lower=local["lower"], upper=local["upper"])
        by_kind = {kind: self.break_probability(kind) for kind in self.model.kinds}
        breaks = self.break_dates()
        breaks["date"] = self._labels[breaks["position"]]
        return Decomposition(
            self.y,
            np.diff(times, prepend=0) > 1,
            parts.rename(columns={"trend": "level"}),
            breaks,
            self.outliers(),
            pd.DataFrame(by_kind, self.y.index),
            level,
            self.model._treatment.absurd,
        )

    @cached_property
    def _problem(self) -> Standardised:
        return Standardised(self.model)

    @cached_property
    def _parts(self) -> FittedParts:
        return FittedParts(self._problem, self._rows, self._filled(), self._latent["scale"])

    @property
    def _labels(self) -> pd.Index:
        """The dates as they are printed."""
        return with_quarters(self.y.index)

    def _errors(self, most: int = LEAST_DRAWS) -> pd.Series:
        """The mean one-step errors, in the model's units."""
        draws, terms = self._thinned(min(most, WORK // self._problem.length)), self.model._terms
        errors = errors_by_draw(self._problem, draws, self._filled()).mean(axis=0)
        return pd.Series(errors[terms.times], self.y.index, name="resid").where(terms.y.notna())

    def _normal_scores(self) -> np.ndarray:
        errors, sd = self._errors(_CHECKED_DRAWS).to_numpy(), self._parts.scale[self._parts.times]
        z = self._parts.transform.residuals(self.y.to_numpy(), errors, sd)
        return normal_scores(z, np.median(self._rows["nu"]))

    def _outlier_positions(self) -> np.ndarray:
        dates = self._rows["date"][self._rows["kind"] == OUTLIER]
        likely = np.flatnonzero(2 * np.bincount(self._position(dates)) >= len(self._rows["d"]))
        return np.union1d(likely, self.model._treatment.absurd).astype(int)

    def _refitted(self, y: pd.Series, exog: Any, resume: bool) -> "RandomBreakFit":
        """With the same choices. To ``resume`` is to start from this fit, where that is safe."""
        model, start = self.model._for_series(y, exog), None
        if resume and self.method == "laplace" and not self.doubts:
            start = resumed_start(self.model, model, self._rows, self._likely_breaks(0.5))
        if start and model._chooses and self.transform == "log" and y.min() > 0:
            model = model._in_logs()
        start = start if model.transform == self.transform else None
        return model._fit(self._asked, start)

    def _break_table(self, level: float = 0.95, threshold: float = 0.5) -> pd.DataFrame:
        breaks = self._likely_breaks(_check_threshold(threshold))
        return tables.break_table(breaks, self._parts, np.array(tails(level)))

    def _coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each regressor and regime: its ``name``, ``first`` row, and summary."""
        regimes = tables.coefficients(self._parts, self._break_table()) if self.exog.size else ()
        rows = [(name, first, *summarise(draws, level)) for name, first, draws in regimes]
        return pd.DataFrame(rows, columns=["name", "first", "mean", "sd", "lower", "upper"])

    def _findings(self) -> wording.Findings:
        memory, draws = self._problem.parts.memory, self._thinned(LEAST_DRAWS)
        responses = impulse_responses(memory, draws, max(wording.LAGS) + 1)[:, wording.LAGS]
        chances, breaks = self.probabilities, self._break_table()
        likeliest, ends = self._answers.likeliest, np.array(tails(0.95))
        return wording.Findings(
            self._answers,
            self._labels,
            breaks,
            tables.break_table(likeliest, self._parts, ends) if likeliest else None,
            self._outlier_positions(),
            chances,
            self._coefficients() if self.exog.size else None,
            self.slope() if wording.has_trend(breaks, chances) else None,
            tables.dates_a_year(self._parts),
            self._parts.transform,
            None if self._noiseless else np.median(responses, axis=0),
            [self._last_forecast(x) for x in self._answers.readings],
            "" if self._noiseless else unexplained(self.check_residuals()),
        )

    def _last_forecast(self, rows: np.ndarray) -> np.ndarray:
        """The mean and the interval some steps ahead, by these draws, with the regressors held."""
        exog = self.exog.to_numpy()[-1:].repeat(wording.STEPS, axis=0)
        draws = thinned(take(self._rows, rows), LEAST_DRAWS)
        predictive = Predictive(self._problem, draws, self._filled(), exog)
        table = predictive.table(pd.RangeIndex(wording.STEPS), 0.95, True, False, 4000)
        return table.to_numpy()[-1]

    @property
    def _rows_by_chain(self) -> Draws:
        """Each draw's parameters and latent variables, with the chains end to end."""
        by_draw = {name: x for name, x in self._latent.items() if "draw" in LATENT_DIMS[name]}
        count = self.settings.chains * self.settings.draws
        return {name: x.reshape(count, *x.shape[2:]) for name, x in (self._draws | by_draw).items()}

    @cached_property
    def _rows(self) -> Draws:
        rows = self._rows_by_chain
        if self.method == "mcmc":
            return rows
        # The seed shuffled them. In an order of their own, a thinned set is the same for any seed.
        return take(rows, rows["intercept"].argsort())

    @cached_property
    def _convergence(self) -> pd.DataFrame:
        if self.method == "mcmc":
            return super()._convergence
        return pd.DataFrame(np.nan, list(scalars(self._draws)), ["ess", "r_hat"])

    @cached_property
    def _agreement(self) -> Agreement:
        """That of the sampler's chains."""
        return Agreement.of(self._informative, self._by_chain(_WORTH_CHECKING))

    def _problems_of_method(self) -> list[BayeslmWarning]:
        if self.method == "mcmc":
            return self._agreement.problems()
        if not self.doubts:
            return []
        return [
            ConvergenceWarning(
                f"The approximation may be wrong, as {listed(self.doubts)}.",
                "Sample, with method='mcmc'.",
            )
        ]

    @property
    def _noiseless(self) -> bool:
        """Whether the shocks are no more than rounding, so that they say nothing of d."""
        prior: Any = self.model.prior
        return bool(np.median(self._latent["scale"]) < _ONLY_ROUNDING * prior.rounding)

    @property
    def _informative(self) -> Draws:
        return {name: x for name, x in self._draws.items() if name != "d" or not self._noiseless}

    def _thinned(self, most: int) -> Draws:
        return thinned(self._rows, most)

    def _position(self, dates: Any) -> np.ndarray:
        """The first row of the series at or after these dates of the calendar."""
        return np.searchsorted(self.model._terms.times, dates)

    def _filled(self) -> np.ndarray:
        values = self.model._terms.on_calendar()
        values[np.isnan(values)] = self._latent["imputed"]
        return values

    @cached_property
    def _likely_breaks(self) -> Callable[[float], list[Break]]:
        """The breaks with at least a given probability."""
        return cache(partial(likely_breaks, self._problem, self._rows, self._latent))

    def _by_chain(self, threshold: float) -> dict[str, np.ndarray]:
        """Each chain's probability of each break, by the break's name."""
        run, shares = self.settings, {}
        for one in self._likely_breaks(threshold):
            date = label_text(self.y.index[self._position(likeliest_date(one.dates))])
            counts = np.bincount(one.rows // run.draws, minlength=run.chains)
            shares[f"{one.kind} at {date}"] = counts / run.draws
        return shares

    @cached_property
    def _answers(self) -> Answers:
        return Answers.of(self._rows, self._likely_breaks, self._noiseless, self.settings.chains)

    def _by_date(self, rows: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        from bayeslm.randombreak.replicates import pointwise_loglike, replicates  # needs JAX

        problem, draws = self._problem, take(self._rows_by_chain, rows)
        times, loglike = self._parts.times, pointwise_loglike(problem, draws, self._filled())
        series = self._parts.transform.simulate(replicates(problem, draws, rng)[:, times], rng)
        return loglike[:, times] + self.model._log_jacobians, series

    def _from_prior(self, count: int, rng: np.random.Generator) -> tuple[Draws, np.ndarray]:
        from bayeslm.randombreak.replicates import replicates

        draws = draw_prior(self._problem, count, rng)
        series = replicates(self._problem, draws, rng)[:, self._parts.times]
        parameters = {name: draws[name][None] for name in self._draws}
        return parameters, self._parts.transform.simulate(series, rng)

    def _predictive(self, exog: np.ndarray) -> Predictive:
        """For as many dates as ``exog`` has rows."""
        return Predictive(self._problem, self._rows, self._filled(), exog)

    def _forecast(
        self,
        future: pd.DataFrame,
        level: float,
        future_breaks: bool = True,
        cumulative: bool = False,
    ) -> pd.DataFrame:
        predictive = self._predictive(future.to_numpy())
        return predictive.table(future.index, level, future_breaks, cumulative)

    def _contents(self) -> Contents:
        import xarray as xr

        contents = super()._contents()
        latent = xr.Dataset({name: (LATENT_DIMS[name], x) for name, x in self._latent.items()})
        how: dict[str, Any] = {
            "method": self.method,
            "doubts": self.doubts,
            "stated": self.model._stated_choices(),
        }
        how["asked"] = {x: getattr(self._asked, x) for x in _ASKED}
        groups = {**contents.groups, "latent": latent}
        return replace(contents, description=contents.description | how, groups=groups)

    def _blocks(self) -> list[Block]:
        breaks = self.break_dates()
        blocks: list[Block] = [f"{self.model}", *self.verdict._findings()]
        if len(breaks):
            for name in ("date", "lower", "upper"):
                breaks[name] = self._labels[self.y.index.get_indexer(breaks[name])].map(label_text)
            usual = {"term": "", "duration": 1}
            blank = [name for name, value in usual.items() if (breaks[name] == value).all()]
            if self.transform != "log":
                blank.append("percent")
            shown = breaks.drop(columns=blank).dropna(axis="columns", how="all")
            by_kind = shown.set_index("kind").rename_axis(None)
            blocks.append(formatted(by_kind, ".3g", position="d", probability=".2f"))
        blocks.append(formatted(self.probabilities.to_frame().T, ".2f"))
        blocks.append(f"{self.provenance} Intervals hold 95%.")
        return blocks + [f"Warning: {note}" for note in self.notes]

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in super().__getstate__().items() if name not in _CACHED}


def _check_threshold(threshold: float) -> float:
    return 1.0 if threshold == 1 else arguments.check_share("threshold", threshold, 0.5)
