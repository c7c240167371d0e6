"""A fitted random-break model."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeslm.components.parameters import Draws
from bayeslm.core.host import host_convolve
from bayeslm.data import arguments
from bayeslm.data.calendar import regular_calendar
from bayeslm.data.display import Block, Summary, formatted, listed
from bayeslm.data.labels import label_text
from bayeslm.errors import BayeslmWarning, ConvergenceWarning
from bayeslm.mcmc.diagnostics import scalars, tails
from bayeslm.mcmc.fit import BayesianFit
from bayeslm.mcmc.settings import Settings
from bayeslm.randombreak import wording
from bayeslm.randombreak.draws import (
    LATENT_DIMS,
    draw_prior,
    errors_by_draw,
    event_paths,
    impulse_responses,
    mean_event_paths,
    take,
    thinned,
)
from bayeslm.randombreak.forecasts import (
    LEAST_DRAWS,
    MOST_DRAWS,
    WORK,
    Predictive,
    filtered_forecasts,
)
from bayeslm.randombreak.laplace.design import solve_gaps
from bayeslm.randombreak.problems import Agreement, find_problems
from bayeslm.randombreak.specification import EVENT_KINDS, KINDS, OUTLIER, Standardised
from bayeslm.randombreak.verdict import (
    Answers,
    Break,
    Verdict,
    break_table,
    likeliest_date,
    likely_breaks,
)
from bayeslm.results.storage import Contents

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayeslm.plots.decomposition import Decomposition
    from bayeslm.randombreak.model import RandomBreakARFIMA

_WORTH_CHECKING = 0.45  # the probability of a break
_FILTERS_AVERAGED = 16
_ONLY_ROUNDING = 1.15
_CACHED = ("_rows", "_agreement", "_likely_breaks", "_answers", "verdict")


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
    any break, and ``trend`` the slope before any. ``n_level``, ``n_slope``, ``n_variance`` and
    ``n_outlier`` count each draw's events.
    """

    _least_paths = 10 * LEAST_DRAWS

    def __init__(
        self,
        model: "RandomBreakARFIMA",
        settings: Settings,
        draws: Draws,
        stats: Draws,
        latent: Draws,
        doubts: tuple[str, ...] = (),
    ) -> None:
        super().__init__(model, settings, draws, stats)
        self._latent, self.doubts = latent, doubts

    @property
    def method(self) -> str:
        """The one that ran: ``"mcmc"``, or ``"laplace"``, whose draws are independent."""
        return self.settings.sampler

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
        memory, draws = self.model._parts().memory, self._thinned(LEAST_DRAWS)
        responses = impulse_responses(memory, draws, max(wording.LAGS) + 1)
        return wording.make_verdict(
            self._answers,
            self.break_dates(),
            self.outliers(),
            self.probabilities,
            None if self._noiseless else responses,
            self.notes,
        )

    @property
    def probabilities(self) -> pd.Series:
        """The posterior probability of each part of the model.

        ``level``, ``slope`` and ``variance`` mean at least one such break. ``season`` means
        harmonics or a positive seasonal autoregression, ``long_memory`` that d is above 0,
        ``unit_root`` that it is 1, and ``heavy_tails`` 50 degrees of freedom or fewer.
        """
        draws = self._rows
        seasonal = (
            (draws["harmonics"] > 0).any(axis=1) | (draws["seasonal_ar"] > 0)
            if self.model.periods
            else np.zeros(1)
        )
        present = {kind: draws[f"n_{kind}"] > 0 for kind in KINDS} | {
            "trend": draws["trend"] != 0,
            "season": seasonal,
            "long_memory": draws["d"] > 0,
            "unit_root": draws["d"] == 1,
            "heavy_tails": draws["nu"] <= 50,
            "clustering": draws["volatility_sd"] > 0,
        }
        return pd.Series({name: x.mean() for name, x in present.items()}, name="probability")

    @property
    def problems(self) -> list[BayeslmWarning]:
        """Those of the method, and then those of the series."""
        return [*self._problems_of_method(), *find_problems(self.model, self._informative)]

    @property
    def resid(self) -> pd.Series:
        """The posterior mean of each one-step error, without the outliers. NaN in a gap."""
        draws, times = self._thinned(LEAST_DRAWS), self.model._terms.times
        total: Any = sum(errors_by_draw(Standardised(self.model), draws, self._filled()))
        return pd.Series(total[times] / len(draws["d"]), self.y.index, name="resid").where(
            self.y.notna()
        )

    @property
    def standardised_resid(self) -> pd.Series:
        """The errors over the ``scale`` of their dates. Heavy tails leave their sd above 1."""
        return self.resid / self._latent["scale"][self.model._terms.times]

    def break_dates(self, level: float = 0.95, *, threshold: float = 0.5) -> pd.DataFrame:
        """A row for each break that has at least the ``threshold`` probability, in order of date.

        A break has a ``kind``, and the ``position`` and ``date`` of the first observation of its
        new regime. Its ``probability`` is that of such a break within 5% of the series' length
        from there. ``lower`` and ``upper`` bound the date, and ``size_lower`` and ``size_upper``
        the ``size``, with coverage ``level``, if the break exists. The size of a change of slope is
        per observation, and that of a change of variance is the new standard deviation over the
        old.
        """
        breaks, count = self._likely_breaks(_check_threshold(threshold)), len(self._rows["d"])
        table = break_table(breaks, count, self._position, tails(level))
        table.insert(2, "date", table["position"])
        return table.assign(**{x: self.y.index[table[x]] for x in ("date", "lower", "upper")})

    def outliers(self, threshold: float = 0.5) -> pd.DataFrame:
        """The ``position``, ``date``, ``probability`` and ``size`` of each likely outlier."""
        own = self._rows["kind"] == OUTLIER
        sizes = pd.Series(self._rows["size"][own]).groupby(self._position(self._rows["date"][own]))
        table = pd.DataFrame({"probability": sizes.size() / len(own), "size": sizes.median()})
        table = table[table["probability"] >= _check_threshold(threshold)].reset_index(
            names="position"
        )
        table.insert(1, "date", self.y.index[table["position"]])
        return table.rename_axis("outlier")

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

    def components(self) -> pd.DataFrame:
        """The posterior means of the parts of the series by date, and the ``scale`` of its shocks.

        ``trend``, ``season``, ``regression``, ``outliers`` and ``noise`` add up to the series, or
        to its estimate where it is missing. The trend holds the intercept and the breaks. The
        regression is that of the regressors' distances from their means.
        """
        problem, draws, times = Standardised(self.model), self._rows, self.model._terms.times
        trend, outliers = mean_event_paths(draws, problem.length)
        exog = self.model.exog.to_numpy()
        parts = {
            "trend": trend[times],
            "season": draws["season"].mean(axis=0) @ problem.parts.seasons.columns(times),
            "regression": (exog - exog.mean(axis=0)) @ self._pooled("beta").mean(axis=0),
            "outliers": outliers[times],
        }
        parts |= {
            "noise": self._filled()[times] - sum(parts.values()),
            "scale": self._latent["scale"][times],
        }
        return pd.DataFrame(parts, self.y.index)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The findings as sentences, above a table with a row for each parameter.

        The table has the mean, the sd, a central interval and, if the sampler ran, the bulk ESS and
        R-hat. The result is that table, and prints the sentences first.
        """
        table = super().summary(level).drop(columns="acceptance")
        names = {f"beta[{k}]": f"beta[{name}]" for k, name in enumerate(self.model.exog)}
        return Summary.of(table.rename(names), self.verdict.explanation)

    def diagnostics(self, bandwidth: int = 100) -> pd.DataFrame:
        """Those of `ChangePointFit.diagnostics`. Only the sampler's chains have any."""
        if self.method != "mcmc":
            raise ValueError(
                "This fit is by Laplace's approximation, so it has no chains to diagnose. For the "
                "sampler, call find_breaks with method='mcmc'."
            )
        return super().diagnostics(bandwidth)

    def forecast(
        self, steps: int = 12, level: float = 0.95, exog: Any = None, future_breaks: bool = True
    ) -> pd.DataFrame:
        """By future date: the ``mean``, and ``lower`` and ``upper`` of a central interval.

        Parameters
        ----------
        steps, level, exog
            As for every fit: how many dates, the coverage, and the regressors' future values.
        future_breaks : bool
            Allow for new breaks, at about the rate seen so far. They widen the intervals, and leave
            the mean as it is. Outliers and changing volatility are always allowed for.
        """
        future_breaks = arguments.check_flag("future_breaks", future_breaks)
        return self._forecast(self._future(steps, exog), level, future_breaks)

    def forecast_draws(
        self,
        steps: int = 12,
        draws: int = 4000,
        seed: int | None = 0,
        exog: Any = None,
        future_breaks: bool = True,
    ) -> pd.DataFrame:
        """Paths from the posterior predictive distribution: a row a date, a column a path."""
        arguments.check_forecast_size(steps, arguments.check_count("draws", draws, 1))
        rng = np.random.default_rng(arguments.check_seed(seed))
        future_breaks = arguments.check_flag("future_breaks", future_breaks)
        future = self._future(steps, exog)
        predictive = self._predictive(future.to_numpy())
        paths = predictive.simulate(
            rng.integers(len(predictive.mean), size=draws), future_breaks, rng
        )
        return pd.DataFrame(paths.T, future.index, pd.RangeIndex(draws, name="draw"))

    def plot(self, level: float = 0.95, *, components: bool = True) -> "Figure":
        """Draw the series with its trend, breaks and outliers, and the probability of a break.

        With ``components``, any season, regression or changing scale gets a panel between them.
        """
        from bayeslm.plots.decomposition import plot_decomposition

        components = arguments.check_flag("components", components)
        return plot_decomposition(self._decomposition(level), components)

    def plot_components(self, level: float = 0.95) -> "Figure":
        """Draw a panel for the trend, for the noise, and for each other part that can be seen."""
        from bayeslm.plots.decomposition import plot_components

        return plot_components(self._decomposition(level))

    def _decomposition(self, level: float) -> "Decomposition":
        from bayeslm.plots.decomposition import Decomposition

        times = self.model._terms.times
        draws = self._thinned(min(WORK // times[-1], MOST_DRAWS))
        trends = event_paths(draws, times[-1] + 1)[0]
        band = np.quantile(trends[:, times], tails(level), axis=0)
        parts = self.components().assign(lower=band[0], upper=band[1])
        by_kind = {kind: self.break_probability(kind) for kind in self.model.kinds}
        events = self.break_dates(), self.outliers(), pd.DataFrame(by_kind, self.y.index)
        return Decomposition(self.y, np.diff(times, prepend=0) > 1, parts, *events, level)

    @property
    def _format(self) -> int:
        return 3 if self.method == "mcmc" and not self.doubts else 7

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
        return cache(partial(likely_breaks, self._rows, self._latent["scale"].size))

    def _by_chain(self, threshold: float) -> dict[str, np.ndarray]:
        """Each chain's probability of each break, by the break's name."""
        run, shares = self.settings, {}
        for kind, rows, dates, _ in self._likely_breaks(threshold):
            date = label_text(self.y.index[self._position(likeliest_date(dates))])
            counts = np.bincount(rows // run.draws, minlength=run.chains)
            shares[f"{kind} at {date}"] = counts / run.draws
        return shares

    @cached_property
    def _answers(self) -> Answers:
        return Answers.of(self._rows, self._likely_breaks, self._noiseless, self.settings.chains)

    def _by_date(self, rows: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        from bayeslm.randombreak.replicates import pointwise_loglike, replicates  # needs JAX

        problem, draws = Standardised(self.model), take(self._rows_by_chain, rows)
        loglike = pointwise_loglike(problem, draws, self._filled())
        times = self.model._terms.times
        return loglike[:, times], replicates(problem, draws, rng)[:, times]

    def _from_prior(self, count: int, rng: np.random.Generator) -> tuple[Draws, np.ndarray]:
        from bayeslm.randombreak.replicates import replicates

        problem = Standardised(self.model)
        draws = draw_prior(problem, count, rng)
        series = replicates(problem, draws, rng)[:, self.model._terms.times]
        return {name: draws[name][None] for name in self._draws}, series

    def _predictive(self, exog: np.ndarray) -> Predictive:
        """For as many dates as ``exog`` has rows."""
        return Predictive(Standardised(self.model), self._rows, self._filled(), exog)

    def _forecast(
        self, future: pd.DataFrame, level: float, future_breaks: bool = True
    ) -> pd.DataFrame:
        return self._predictive(future.to_numpy()).table(future.index, level, future_breaks)

    def _contents(self) -> Contents:
        import xarray as xr

        contents = super()._contents()
        latent = xr.Dataset({name: (LATENT_DIMS[name], x) for name, x in self._latent.items()})
        how = {"method": self.method, "doubts": self.doubts} if self._format > 3 else {}
        groups = {**contents.groups, "latent": latent}
        return replace(contents, description=contents.description | how, groups=groups)

    def _blocks(self) -> list[Block]:
        breaks = self.break_dates()
        blocks: list[Block] = [f"{self.model}", *self.verdict._findings()]
        if len(breaks):
            for name in ("date", "lower", "upper"):
                breaks[name] = breaks[name].map(label_text)
            by_kind = breaks.set_index("kind").rename_axis(None)
            blocks.append(formatted(by_kind, ".3g", position="d", probability=".2f"))
        blocks.append(formatted(self.probabilities.to_frame().T, ".2f"))
        blocks.append(f"{self.provenance} Intervals hold 95%.")
        return blocks + [f"Warning: {note}" for note in self.notes]

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in super().__getstate__().items() if name not in _CACHED}


def forecast_later_values(
    fit: RandomBreakFit, y: pd.Series, exog: np.ndarray, steps: int, level: float
) -> pd.DataFrame:
    """Forecasts of the values of ``y`` past the fit's own, each from those ``steps`` before it.

    ``y`` begins with the fit's series, and ``exog`` has a row for each of its rows.
    """
    times, later = regular_calendar(y.index).times, slice(fit.n_obs, y.size)
    dates = times[later] - times[fit.n_obs - 1] - 1
    # A date that the index skips is never forecast, so any regressors will do there.
    predictive = fit._predictive(exog[later][np.searchsorted(dates, np.arange(dates[-1] + 1))])
    values = y.to_numpy()[later]
    return filtered_forecasts(predictive, dates, values, steps, level, fit.settings.seed)


def noise_with_draws(fit: RandomBreakFit, rows: np.ndarray) -> np.ndarray:
    """The noise by date, with one draw of these rows given the others. It is always the same.

    Their means would be smoother than the rest, and pass for memory.
    """
    parts = fit.components()
    noise, scale = parts["noise"].to_numpy(copy=True), parts["scale"].to_numpy()
    if rows.size:
        points = fit._thinned(_FILTERS_AVERAGED)["filter"]
        weights = fit.model._parts().memory.weights(points, noise.size).mean(axis=0)
        errors = host_convolve(weights, noise)
        sd = scale * np.delete(errors / scale, rows).std()
        # Least squares after fresh shocks are taken off the errors gives a conditional draw.
        shocks = sd * np.random.default_rng(0).standard_normal(noise.size)
        noise[rows] -= solve_gaps(rows, weights, (scale.mean() / scale) ** 2, errors - shocks)
    return noise


def _check_threshold(threshold: float) -> float:
    return 1.0 if threshold == 1 else arguments.check_share("threshold", threshold, 0.5)
