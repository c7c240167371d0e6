"""How many breaks? Fit each number, compare them, and average over them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from bayeslm.changepoint.chain import SAMPLERS
from bayeslm.changepoint.fit import ChangePointFit, plotted_regimes
from bayeslm.changepoint.model import ChangePointARFIMA, fit_models
from bayeslm.changepoint.prior import Prior
from bayeslm.changepoint.specification import Truncation, count_breaks
from bayeslm.choosing.choice import check_gappy, regressors_on, settle, stated
from bayeslm.data import arguments
from bayeslm.data.display import Block, Table, formatted
from bayeslm.data.labels import label_text
from bayeslm.data.series import check_series
from bayeslm.errors import BayeslmWarning, SpecificationWarning
from bayeslm.evidence.marginal import check_estimator
from bayeslm.evidence.ratios import check_enough_draws
from bayeslm.mcmc.devices import on_its_device
from bayeslm.mcmc.diagnostics import tails
from bayeslm.mcmc.settings import Settings
from bayeslm.studies.comparison import Comparison
from bayeslm.studies.study import reusable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_USUAL_BREAKS, _MOST_CHOSEN_BREAKS = 4, 15
_CHOSEN = ("order", "garch", "dist", "trend", "period")
_OF_RUN = ("draws", "tune", "chains", "seed", "sampler", "progress", "chain_method", "device")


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
        return Table(rows, index=index, columns=["mean", "sd", "lower", "upper"])

    def break_probability(self) -> pd.Series:
        """The probability that a regime starts at each date, averaged over the number of breaks."""
        weights = self.table["probability"]
        return sum(weights[n] * fit.break_probability() for n, fit in self.fits.items())

    def plot(self, level: float = 0.95) -> "Figure":
        """Draw the best fit, the averaged break probability, and the evidence and d by breaks."""
        from bayeslm.plots.breaks import plot_break_comparison

        by_count = self.memory(level).drop("average").set_axis(self.table.index)
        by_count["probability"] = self.table["probability"]
        return plot_break_comparison(
            plotted_regimes(self.best, level), self.break_probability(), by_count
        )

    def _name(self, key: Any) -> str:
        return count_breaks(key)

    def _problems_of_best(self) -> list[BayeslmWarning]:
        return super()._problems_of_best() + at_the_limit(self.best, max(self.fits))

    def _findings(self) -> list[Block]:
        model = self.best.model
        span = " to ".join(map(label_text, model.y.index[[0, -1]]))
        heading = (
            f"{model.y.name or 'Series'}: {model.n_obs} observations, {span}\n"
            f"Breaks in {' and '.join(model.breaking)}, regimes of {model.min_duration} or more"
        )
        if model.family != "ARFIMA":
            heading += f"; {model.family}"
        blocks = [heading, *super()._findings()]
        if self.best.n_breaks:
            blocks += ["First date of each new regime, with a 95% interval:"]
            blocks += [self.best.break_dates().map(label_text)]
        over = " averaged over the dates," if "d" in model.breaking else ""
        blocks += [f"Memory d,{over} with a 95% interval:", formatted(self.memory(), ".3f")]
        return blocks + self._memory_by_regime()


def at_the_limit(best: ChangePointFit, most: int) -> list[BayeslmWarning]:
    """A warning if the best model has the ``most`` breaks that were tried, and more would fit."""
    if not 0 < most == best.n_breaks < best.model.most_breaks:
        return []
    return [
        SpecificationWarning(
            f"The best model has {count_breaks(most)}. That is the most that were tried.",
            "Raise max_breaks to see if more fit better, or use find_breaks.",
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
    order: tuple[int, int] | str = "auto",
    garch: bool | str = "auto",
    prior: Prior | None = None,
    dist: str = "auto",
    trend: bool | str = "auto",
    period: float | Iterable[float] | str | None = "auto",
    exog: Any = None,
    missing: str = "auto",
    break_prior: str | Sequence[float] = "uniform",
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    seed: int | None = 0,
    sampler: str = "collapsed",
    progress: bool | None = None,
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
        The most breaks to try. By default 4, or one more than `find_breaks` finds, up to 15, and
        no more than fit in the series.
    breaking, min_duration, truncation, exog
        As in `ChangePointARFIMA`.
    order, garch, dist, trend, period
        The same, or ``"auto"`` to choose from the data. The result's ``chosen`` says what was.
    prior : Prior, optional
        The same. If any term is ``"auto"``, the default range of d widens to hold its estimate.
    missing : {"auto", "raise", "keep"}
        ``"auto"`` keeps gaps, also dates that the index skips, at up to a tenth of the dates.
    break_prior : {"uniform", "nonejad"} or sequence of float
        The probabilities of 0, 1, ... breaks beforehand. ``"nonejad"`` is what the prior of Nonejad
        (2013) implies. It changes ``probability``, ``best`` and the averages, and never ``log_ml``.
    draws, tune, chains, seed, sampler, progress, chain_method, device
        As in `ChangePointARFIMA.sample`.
    method, alpha
        As in `ChangePointFit.marginal_likelihood`.

    Examples
    --------
    >>> choice = bayeslm.compare_breaks(bayeslm.datasets.nile_flow())
    >>> choice.table
    >>> choice.best.break_dates()
    """
    settings = Settings(draws, tune, chains, seed, sampler, progress, chain_method, device)
    check_run(settings, method, alpha)
    terms = choose_terms(
        y,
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
    if max_breaks is None and np.ndim(break_prior) == 1:
        max_breaks = len(break_prior) - 1
    models = terms.models(max_breaks)
    log_prior = log_break_prior(break_prior, models)
    fits = dict(enumerate(fit_models(models, settings)))
    return BreakComparison(fits, method, alpha, log_prior, terms.chosen)._warned()


def check_run(settings: Settings, method: str = "gelfand-dey", alpha: float | None = None) -> None:
    """Refuse, before it starts, a run whose models could not be sampled or weighed."""
    arguments.check_choice("sampler", settings.sampler, SAMPLERS)
    check_estimator(method, alpha)
    check_enough_draws(settings.chains, settings.draws)


def split_keywords(keywords: Mapping[str, Any]) -> tuple[dict[str, Any], Settings, dict[str, Any]]:
    """Keywords of `compare_breaks` as those of the model, the run, and the evidence's estimator."""
    rest = reusable(keywords)
    settings = Settings(**{name: rest.pop(name) for name in _OF_RUN if name in rest})
    estimator = {"method": rest.pop("method", "gelfand-dey"), "alpha": rest.pop("alpha", None)}
    check_run(settings, **estimator)
    return rest, settings, estimator


class ChosenTerms(NamedTuple):
    """A series and the keywords of its change-point models, with no ``"auto"`` left in them."""

    y: pd.Series
    keywords: dict[str, Any]
    chosen: str
    found: int  # how many breaks the quick posterior has

    def models(self, max_breaks: int | None = None, **changes: Any) -> list[ChangePointARFIMA]:
        """The model with each number of breaks, from none."""
        keywords = self.keywords | changes
        base = ChangePointARFIMA(self.y, 0, **keywords)
        if max_breaks is None:
            wanted = np.clip(self.found + 1, _USUAL_BREAKS, _MOST_CHOSEN_BREAKS)
            max_breaks = min(int(wanted), max(base.most_breaks, 1))
        # From the most down, so that too many is refused for the number that was asked for.
        numbers = range(arguments.check_count("max_breaks", max_breaks, 0), -1, -1)
        keywords["breaking"] = base.breaking
        return [ChangePointARFIMA(self.y, n, **keywords) for n in numbers][::-1]


def choose_terms(given: Any, /, **keywords: Any) -> ChosenTerms:
    """For the keywords of `compare_breaks` that concern the model, and with the same defaults."""
    keywords = reusable(keywords)
    missing = keywords.get("missing", "auto")
    if arguments.check_choice("missing", missing, ("auto", "raise", "keep")) == "auto":
        y = check_gappy(given, remedy="pass missing='keep'")
        missing = "keep" if y.hasnans else "raise"
    else:
        y = check_series(given, missing=missing == "keep")
    exog = regressors_on(y, keywords.get("exog"), given)
    choice = stated(y, **{name: keywords.get(name, "auto") for name in _CHOSEN})
    choice = replace(choice, fills_gaps=False)
    prior = keywords.get("prior") or Prior()
    if choice.unsaid:
        choice = settle(choice, exog, seeks_breaks=True)
        if isinstance(prior, Prior) and prior.d is None and keywords.get("truncation") is None:
            prior = replace(prior, d=_range_around(choice.spectra.d[0]))
    keywords |= {name: getattr(choice, name) for name in ("order", "garch", "dist", "trend")}
    keywords |= {"period": choice.periods or None, "exog": exog if exog.size else None}
    keywords |= {"missing": missing, "prior": prior}
    return ChosenTerms(y, keywords, choice.text, len(set(choice.breaks)))


def _range_around(d: float) -> tuple[float, float]:
    """The usual range of d, or a wider one if this estimate is near one of its ends."""
    return -1.0 if d < -0.35 else -0.5, 1.0 if d < 0.7 else 1.5 if d < 1.2 else 2.0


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
    return np.array([x.log_date_mass() if break_prior == "nonejad" else 0.0 for x in models])
