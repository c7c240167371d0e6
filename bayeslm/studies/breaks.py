"""How many breaks? Fit each number, compare them, and average over them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from bayeslm.changepoint.fit import ChangePointFit
from bayeslm.changepoint.model import ChangePointARFIMA
from bayeslm.changepoint.prior import Prior
from bayeslm.changepoint.sampler import Settings, sample_models
from bayeslm.changepoint.specification import Truncation, count_breaks
from bayeslm.data import arguments
from bayeslm.data.display import Block, formatted
from bayeslm.data.labels import label_text
from bayeslm.errors import BayeslmWarning, SpecificationWarning
from bayeslm.evidence.marginal import check_estimator
from bayeslm.evidence.ratios import check_enough_draws
from bayeslm.mcmc.devices import by_name, on_its_device, place
from bayeslm.mcmc.diagnostics import tails
from bayeslm.mcmc.settings import CHAIN_METHODS
from bayeslm.studies.comparison import Comparison

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def log_break_prior(
    break_prior: Any, models: Sequence[ChangePointARFIMA], most: int = 0
) -> np.ndarray:
    """For the models with 0, 1, ... breaks, up to a constant. The prior may go on to ``most``."""
    count = max(len(models), most + 1)
    if not isinstance(break_prior, str):
        chances = arguments.check_vector("break_prior", break_prior)
        if chances.size != count or chances.min() < 0 or not chances.any():
            raise ValueError(
                f"break_prior must give a probability for each of 0 to {count - 1} breaks: "
                f"{count} numbers, none negative and not all zero; got {break_prior!r}."
            )
        with np.errstate(divide="ignore"):
            return np.log(chances[: len(models)])
    arguments.check_choice(
        "break_prior, unless it is numbers,", break_prior, ("uniform", "nonejad")
    )
    return np.array([_log_mass(x) if break_prior == "nonejad" else 0.0 for x in models])


def _log_mass(model: ChangePointARFIMA) -> float:
    """What Chib's chain gives the admissible dates. The model's own prior is divided by it."""
    dates = model._components().parameters["breaks"].prior
    return dates.log_normaliser() - model.n_breaks * special.betaln(*dates.stay)


_DEFAULT_MAX_BREAKS = 4
_MODEL_KEYWORDS = (
    "n_breaks",
    "max_breaks",
    "breaking",
    "min_duration",
    "truncation",
    "order",
    "garch",
    "prior",
    "dist",
    "trend",
    "period",
    "exog",
    "missing",
)


class BreakComparison(Comparison):
    """Fits with 0, 1, 2, ... breaks. ``fits`` and ``table`` are indexed by that number."""

    _index_name = "n_breaks"

    @property
    def d(self) -> float:
        """The posterior mean of d, averaged over the number of breaks."""
        return float(self.memory().loc["average", "mean"])

    def memory(self, level: float = 0.95) -> pd.DataFrame:
        """The mean, sd and interval of d for each number of breaks, and in their ``"average"``.

        Where d itself breaks, it is first averaged over the dates.
        """
        quantiles = tails(level)

        def describe(d: np.ndarray, weights: np.ndarray) -> list[float]:
            mean = np.average(d, weights=weights)
            sd = np.sqrt(np.average((d - mean) ** 2, weights=weights))
            return [mean, sd, *np.quantile(d, quantiles, weights=weights, method="inverted_cdf")]

        draws = np.stack([fit.memory_draws() for fit in self.fits.values()])
        rows = [describe(d, np.ones(d.size)) for d in draws]
        rows.append(
            describe(draws.ravel(), self.table["probability"].to_numpy().repeat(draws.shape[1]))
        )
        index = pd.Index([*self.fits, "average"], name=self._index_name)
        return pd.DataFrame(rows, index=index, columns=["mean", "sd", "lower", "upper"])

    def break_probability(self) -> pd.Series:
        """The probability that a regime starts at each date, averaged over the number of breaks."""
        weights = self.table["probability"]
        return sum(weights[n] * fit.break_probability() for n, fit in self.fits.items())

    def plot(self, level: float = 0.95) -> "Figure":
        """Draw the best fit, the averaged break probability, and the evidence and d by breaks."""
        from bayeslm.plots.breaks import plot_break_comparison

        by_count = self.memory(level).drop("average").set_axis(self.table.index)
        by_count["probability"] = self.table["probability"]
        return plot_break_comparison(self.best._regimes(level), self.break_probability(), by_count)

    def _name(self, key: Any) -> str:
        return count_breaks(key)

    def _problems_of_best(self) -> list[BayeslmWarning]:
        return super()._problems_of_best() + at_the_limit(self.best, max(self.fits))

    def _findings(self) -> list[Block]:
        model = self.best.model
        span = " to ".join(map(label_text, model.y.index[[0, -1]]))
        blocks: list[Block] = [
            f"{model.y.name or 'Series'}: {model.n_obs} observations, {span}\n"
            f"Breaks in {' and '.join(model.breaking)}, regimes of {model.min_duration} or more"
            + f"; {model.family}"
            * (model.family != "ARFIMA"),
            *super()._findings(),
        ]
        if self.best.n_breaks:
            blocks += ["First date of each new regime, with a 95% interval:"]
            blocks += [self.best.break_dates().map(label_text)]
        return [*blocks, "Memory d, with a 95% interval:", formatted(self.memory(), ".3f")]


def at_the_limit(best: ChangePointFit, most: int) -> list[BayeslmWarning]:
    """A warning if the best model has the ``most`` breaks that were tried, and more would fit."""
    if not 0 < most == best.n_breaks < best.model.most_breaks:
        return []
    return [
        SpecificationWarning(
            f"The best model has {count_breaks(most)}. That is the most that were tried: raise "
            "max_breaks to see if more fit better, or use find_breaks."
        )
    ]


@on_its_device
def compare_breaks(
    y: Any,
    max_breaks: int | None = None,
    *,
    breaking: str | Iterable[str] = ("mu", "sigma2"),
    min_duration: int | None = None,
    truncation: Truncation = None,
    order: tuple[int, int] = (0, 0),
    garch: bool = False,
    prior: Prior | None = None,
    dist: str = "normal",
    trend: bool = False,
    period: float | Iterable[float] | str | None = None,
    exog: Any = None,
    missing: str = "raise",
    break_prior: str | Sequence[float] = "uniform",
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    seed: int | None = 0,
    sampler: str = "collapsed",
    progress: bool = True,
    method: str = "gelfand-dey",
    alpha: float | None = None,
    chain_method: str | None = None,
    device: Any = None,
) -> BreakComparison:
    """Fit a change-point ARFIMA with each number of breaks, and weigh them by Bayes factors.

    Parameters
    ----------
    y : list, array or pandas.Series
        The series.
    max_breaks : int, optional
        The most breaks to try. Default: 4, or as many as fit in a short series.
    breaking, min_duration, truncation, order, garch, prior, dist, trend, period, exog, missing
        As in `ChangePointARFIMA`.
    break_prior : {"uniform", "nonejad"} or sequence of float
        The probabilities of 0, 1, ... breaks beforehand. ``"nonejad"`` is what the prior of Nonejad
        (2013) implies. It changes ``probability``, ``best`` and the averages, and never ``log_ml``.
    draws, tune, chains, seed, sampler, progress, chain_method, device
        As in `ChangePointARFIMA.sample`.
    method, alpha
        As in `ChangePointFit.marginal_likelihood`.

    Examples
    --------
    >>> choice = bayeslm.compare_breaks(bayeslm.datasets.real_interest_rate())
    >>> choice.table
    >>> choice.best.break_dates()
    """
    run = Run(draws, tune, chains, seed, sampler, progress, method, alpha, chain_method, device)
    models = break_models(
        y,
        max_breaks,
        breaking=breaking,
        min_duration=min_duration,
        truncation=truncation,
        order=order,
        garch=garch,
        prior=prior,
        dist=dist,
        trend=trend,
        period=period,
        exog=exog,
        missing=missing,
    )
    log_prior = log_break_prior(break_prior, models)
    return BreakComparison(dict(enumerate(run.fit(models))), method, alpha, log_prior)._warned()


@dataclass
class Run:
    """The keywords of `compare_breaks` that say how to sample and to weigh the models."""

    draws: int = 1000
    tune: int = 1000
    chains: int = 4
    seed: int | None = 0
    sampler: str = "collapsed"
    progress: bool = True
    method: str = "gelfand-dey"
    alpha: float | None = None
    chain_method: str | None = None
    device: Any = None

    def __post_init__(self) -> None:
        seed, self.device = arguments.check_seed(self.seed), by_name(self.device)
        self.settings = Settings(self.draws, self.tune, self.chains, seed, self.sampler)
        if self.chain_method is not None:
            arguments.check_choice("chain_method", self.chain_method, CHAIN_METHODS)
        check_estimator(self.method, self.alpha)
        check_enough_draws(self.settings.chains, self.settings.draws)

    def fit(self, models: list[ChangePointARFIMA]) -> list[ChangePointFit]:
        """Sample them all, side by side."""
        placement = place(self.chain_method, self.device)  # here, where the devices are
        results = sample_models(models, self.settings, self.progress, placement=placement)
        return [
            ChangePointFit(one, self.settings, *result)
            for one, result in zip(models, results, strict=True)
        ]


def split_keywords(keywords: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Keywords of `compare_breaks`, as those of the model and those of the `Run`."""
    names = {field.name for field in fields(Run)}
    of_run = {name: value for name, value in keywords.items() if name in names}
    return reusable({name: x for name, x in keywords.items() if name not in names}), of_run


def check_model_keywords(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Keywords of a model, in which ``max_breaks`` may take the place of ``n_breaks``."""
    for name in keywords:
        arguments.check_choice("Each keyword of a model", name, _MODEL_KEYWORDS)
    if "n_breaks" in keywords and "max_breaks" in keywords:
        raise ValueError("Give either n_breaks, or max_breaks to try each number; not both.")
    return reusable(keywords)


def reusable(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """With each iterator made a tuple, for keywords that are read many times."""
    return {name: tuple(x) if isinstance(x, Iterator) else x for name, x in keywords.items()}


def rows_of_keywords(keywords: Mapping[str, Any], y: Any, rows: slice) -> dict[str, Any]:
    """Those for some rows of the series, with the same rows of any regressors."""
    exog = keywords.get("exog")
    if exog is None or len(exog) != len(y):
        return dict(keywords)
    return {
        **keywords,
        "exog": exog.iloc[rows] if hasattr(exog, "iloc") else np.asarray(exog)[rows],
    }


def break_models(y: Any, max_breaks: int | None, **keywords: Any) -> list[ChangePointARFIMA]:
    """The model with each number of breaks, from none."""
    base = ChangePointARFIMA(y, 0, **keywords)
    if max_breaks is None:
        max_breaks = min(_DEFAULT_MAX_BREAKS, max(base.most_breaks, 1))
    # From the most down, so that too many is refused for the number that was asked for.
    numbers = range(arguments.check_count("max_breaks", max_breaks, 0), -1, -1)
    keywords |= {"breaking": base.breaking, "period": base.periods or None}
    keywords["exog"] = base.exog if base.exog.size else None
    return [ChangePointARFIMA(base.y, n, **keywords) for n in numbers][::-1]
