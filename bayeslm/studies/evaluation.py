"""Out-of-sample evaluation over an expanding window, as in Nonejad (2013, section 6.5)."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from bayeslm.changepoint.chain import SAMPLERS
from bayeslm.data import arguments
from bayeslm.data.display import Block, Printable, Table, formatted
from bayeslm.data.labels import first_position_from, label_text
from bayeslm.data.series import check_series
from bayeslm.errors import ConvergenceWarning, noted
from bayeslm.mcmc.devices import on_its_device, placed
from bayeslm.mcmc.diagnostics import MAX_R_HAT
from bayeslm.mcmc.settings import Settings, sampler_keywords
from bayeslm.studies.jobs import Folder, Runner
from bayeslm.studies.many import split_family
from bayeslm.studies.study import Schedule

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_HAR = "HAR"
_SPARE_ROWS = 10  # of the HAR regression, beyond its coefficients
_USUAL_RUN: dict[str, Any] = {"draws": 500, "tune": 1000, "chains": 2}
_USUAL_MODELS = {"breaks": {"max_breaks": 4}, "no breaks": {"n_breaks": 0}}


@dataclass(frozen=True, repr=False, eq=False)
class ForecastEvaluation(Printable):
    """Forecasts of several models, each made from earlier values alone.

    Attributes
    ----------
    actual : pandas.Series
        The values that were forecast.
    forecasts : pandas.DataFrame
        By date, for each model: ``mean``, ``lower``, ``upper``, and the value's ``log_density``.
    refits : pandas.DataFrame
        By model and first date forecast: ``n_obs``, the ``n_breaks`` in use, and the largest
        ``r_hat``, and the ``method``.
    """

    actual: pd.Series
    forecasts: pd.DataFrame
    refits: pd.DataFrame
    level: float
    notes: tuple[str, ...]
    steps: int = 1

    @property
    def table(self) -> pd.DataFrame:
        """`summary`, against the last model."""
        return self.summary()

    def summary(self, baseline: Hashable | None = None) -> pd.DataFrame:
        """A row a model, with its scores over all the dates.

        ``log_pl`` is the log predictive likelihood, and ``log_pbf`` the log predictive Bayes factor
        against ``baseline``, by default the last model. ``linex_over`` and ``linex_under`` are
        `linex` with a = 1 and a = -1. ``coverage`` is the share of the values inside the intervals.
        """
        errors = self._errors()
        lower, upper = (self._field(end).sub(self.actual, axis=0) for end in ("lower", "upper"))
        columns = {
            "log_pl": self._field("log_density").sum(),
            "log_pbf": self.cumulative_log_pbf(baseline).iloc[-1],
            "mae": errors.abs().mean(),
            "rmse": np.sqrt((errors**2).mean()),
            "linex_over": self.linex(1),
            "linex_under": self.linex(-1),
            "coverage": ((lower <= 0) & (upper >= 0)).mean(),
        }
        return Table(columns)

    def linex(self, a: float = 1.0, b: float = 1.0) -> pd.Series:
        """The mean of b (exp(a e) - a e - 1), where e is the forecast less the value.

        A positive ``a`` charges more for forecasts that are too high. It is in the inverse units of
        the series, and the loss is infinite where it overflows.
        """
        scaled = arguments.check_number("a", a) * self._errors()
        with np.errstate(over="ignore"):
            return arguments.check_number("b", b) * (np.expm1(scaled) - scaled).mean().rename(
                "linex"
            )

    def cumulative_log_pbf(self, baseline: Hashable | None = None) -> pd.DataFrame:
        """By date, each model's log predictive Bayes factor so far against ``baseline``."""
        scores = self._field("log_density")
        return scores.sub(scores[self._baseline(baseline)], axis=0).cumsum()

    def plot(self, baseline: Hashable | None = None) -> "Figure":
        """The series, the cumulative log predictive Bayes factors, and the breaks in use."""
        from bayeslm.plots.fitted import plot_evaluation

        lead = self.cumulative_log_pbf(baseline)
        return plot_evaluation(self.actual, lead, self.refits["n_breaks"], self._baseline(baseline))

    def _baseline(self, name: Hashable | None) -> Hashable:
        names = list(self.forecasts.columns.unique("model"))
        if name is not None and name not in names:
            raise ValueError(f"baseline must be one of the models, {names}; got {name!r}.")
        return names[-1] if name is None else name

    def _field(self, name: str) -> pd.DataFrame:
        return self.forecasts.xs(name, axis="columns", level="field")

    def _errors(self) -> pd.DataFrame:
        return self._field("mean").sub(self.actual, axis=0)

    def _blocks(self) -> list[Block]:
        span = " to ".join(map(label_text, self.actual.index[[0, -1]]))
        ahead = "one step" if self.steps == 1 else f"{self.steps} steps"
        heading = (
            f"{self.actual.size} forecasts {ahead} ahead, {span}\n"
            f"log_pbf is against {self._baseline(None)!r}; intervals hold {100 * self.level:g}%"
        )
        shown = formatted(self.table, log_pl=".2f", log_pbf=".2f", coverage=".3f")
        return [heading, shown, *(f"Warning: {note}" for note in self.notes)]


@on_its_device
def evaluate_forecasts(
    y: Any,
    start: Any,
    models: Mapping[str, Mapping[str, Any]] | None = None,
    *,
    har: Sequence[int] | None = (1, 5, 22),
    steps: int = 1,
    refit_every: int = 22,
    level: float = 0.95,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    seed: int | None = 0,
    sampler: str = "collapsed",
    progress: bool | None = None,
    chain_method: str | None = None,
    device: Any = None,
    executor: Any = None,
    folder: Folder | None = None,
    refit: bool = False,
) -> ForecastEvaluation:
    """Forecast each value from ``start`` on, from the values before it.

    Parameters
    ----------
    y : list, array or pandas.Series
        The series. A missing value is not forecast, and ``steps`` counts the others.
    start : label
        The first date to forecast, or for a series without labels its position.
    models : dict, optional
        By name, the keywords of a `ChangePointARFIMA`. With ``max_breaks`` in place of
        ``n_breaks``, each refit chooses the number again, and the first window settles the terms
        that `compare_breaks` would choose. With ``"model": RandomBreakARFIMA``, the
        others are that model's, and ``method``. Default:
        ``{"breaks": {"max_breaks": 4}, "no breaks": {"n_breaks": 0}}``.
    har : sequence of int, or None
        The lags averaged by the baseline, a HAR regression. ``None`` leaves it out.
    steps : int
        How many values ahead. The fits are the same for any number, so the first date forecast is
        ``steps - 1`` after ``start``.
    refit_every : int
        The number of values between refits. In between, forecasts use every new value, with the
        parameters and dates of the last refit. 1 is the paper's scheme.
    level : float
        The share that the intervals should hold.
    draws, tune, chains, seed, sampler, progress, chain_method, device
        As in `ChangePointARFIMA.sample`, but by default 2 chains of 500 draws. A refit goes on from
        the last, with a fifth of ``tune``. A random-break model is fitted afresh as by
        `find_breaks`, so these make it sample, with a tenth of ``tune``.
    executor, folder, refit
        As in `fit_many`, for the fits of random-break models.

    Examples
    --------
    >>> y = bayeslm.datasets.nile_flow()
    >>> evaluation = bayeslm.evaluate_forecasts(y, 1941, har=(1, 3), refit_every=15)
    >>> evaluation.table
    """
    y, level = check_series(y, missing=True).dropna(), arguments.check_share("level", level)
    first = first_position_from(start, y.index, "start")
    if (steps := arguments.check_count("steps", steps, 1)) > y.size - first:
        raise ValueError(
            f"steps={steps} reaches past the end of the series. Start earlier, or take fewer steps."
        )
    origins = range(first, y.size - steps + 1, arguments.check_count("refit_every", refit_every, 1))
    runner = Runner(executor, folder, seed, refit)
    given = sampler_keywords(draws, tune, chains, chain_method, device)
    sampler = arguments.check_choice("sampler", sampler, SAMPLERS)
    settings = Settings(**_USUAL_RUN | given, seed=seed, sampler=sampler, progress=progress)
    placed(settings)  # refuses a bad device before any fit
    models = _USUAL_MODELS if models is None else models
    lags = None if har is None else _check_har(har, y, first, steps)
    _check_models(models, lags, executor is not None or folder is not None)

    schedule, ready = Schedule(y, origins, steps, level, settings, bool(given), runner), {}
    for name, keywords in models.items():
        try:
            family, own = split_family(keywords)
            ready[name] = family.windows(name, own, schedule)
        except ValueError as error:
            raise ValueError(
                f"Model {name!r} cannot be fitted to the first window, the {first} values before "
                f"{label_text(y.index[first])}. {error}"
            ) from None
    windows = {name: list(each) for name, each in ready.items()}
    parts = {name: [one.forecasts for one in each] for name, each in windows.items()}
    if lags is not None:
        parts[_HAR] = [
            har_forecasts(y.to_numpy()[: schedule.end(origin)], origin, lags, level, steps)
            for origin in origins
        ]

    actual = y.iloc[first + steps - 1 :]
    tables = {name: pd.concat(rows).set_axis(actual.index) for name, rows in parts.items()}
    record = pd.DataFrame(
        [
            (name, y.index[origin], origin, *each[k][1:])
            for k, origin in enumerate(origins)
            for name, each in windows.items()
        ],
        columns=["model", "date", "n_obs", "n_breaks", "r_hat", "method"],
    ).set_index(["model", "date"])
    forecasts = pd.concat(tables, axis="columns", names=["model", "field"])
    return ForecastEvaluation(actual, forecasts, record, level, _notes(record), steps)


def _check_har(har: Any, y: pd.Series, first: int, steps: int) -> tuple[int, ...]:
    if not isinstance(har, Sequence | np.ndarray) or not len(har):
        raise ValueError(f"har must be lags such as (1, 5, 22), or None; got {har!r}.")
    lags = tuple(sorted({arguments.check_count("Each lag in har", lag, 1) for lag in har}))
    if first < (least := max(lags) + len(lags) + steps + _SPARE_ROWS):
        raise ValueError(
            f"The first window is too short for the HAR regression: it has {first} values, and "
            f"lags {lags} need {least}. Start later, or give shorter lags or har=None."
        )
    check_series(y.iloc[:first])
    return lags


def _check_models(models: Any, lags: tuple[int, ...] | None, shared_out: bool) -> None:
    if not isinstance(models, Mapping) or not all(isinstance(x, Mapping) for x in models.values()):
        raise ValueError(
            f"models must be a dict of keywords by name, such as {_USUAL_MODELS}; got {models!r}."
        )
    if lags is None and not models:
        raise ValueError("There is nothing to evaluate. Give a model, or leave har as it is.")
    if lags is not None and _HAR in models:
        raise ValueError(
            f"{_HAR!r} is the name of the baseline. Rename the model, or give har=None."
        )
    if shared_out and not any(split_family(x)[0].independent_windows for x in models.values()):
        raise ValueError(
            "executor and folder serve random-break models, and there is none. A change-point "
            "model's refits go on from one another, here. Leave them out."
        )


def _notes(refits: pd.DataFrame) -> tuple[str, ...]:
    unsettled = (refits["method"] == "mcmc") & ~(refits["r_hat"] <= MAX_R_HAT)
    apart = unsettled.groupby("model", sort=False).agg(["sum", "size"])
    return tuple(
        noted(
            ConvergenceWarning(
                f"For {name!r}, R-hat is over {MAX_R_HAT} in {count} of {total} refits: see "
                "`refits`.",
                "Raise draws and tune.",
            )
        )
        for name, count, total in apart[apart["sum"] > 0].itertuples()
    )


def har_forecasts(
    y: np.ndarray, known: int, lags: tuple[int, ...], level: float, steps: int
) -> pd.DataFrame:
    """Forecasts of ``y[known + steps - 1:]``, from a regression on ``y[:known]``.

    Each value is regressed on the means of so many ``lags``, which end ``steps`` before it. Under a
    flat prior the predictive distribution is Student's t, which has the estimates' uncertainty.
    """
    centre, scale, first = y[:known].mean(), y[:known].std(), max(lags)
    x = (y - centre) / scale
    past = np.lib.stride_tricks.sliding_window_view(x[:-steps], first)
    design = np.column_stack([np.ones(len(past)), *(past[:, -lag:].mean(axis=1) for lag in lags)])
    targets = x[first + steps - 1 : known]
    fitted, ahead = design[: targets.size], design[known - first :]
    inverse, df = np.linalg.pinv(fitted), len(fitted) - design.shape[1]
    slopes = inverse @ targets
    variance = np.sum((targets - fitted @ slopes) ** 2) / df
    leverage = np.einsum("ij,jk,ik->i", ahead, inverse @ inverse.T, ahead)
    mean = centre + scale * ahead @ slopes
    predictive = stats.t(df, mean, scale * np.sqrt(variance * (1 + leverage)))
    lower, upper = predictive.interval(level)
    log_density = predictive.logpdf(y[known + steps - 1 :])
    return pd.DataFrame({"mean": mean, "lower": lower, "upper": upper, "log_density": log_density})
