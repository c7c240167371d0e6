"""One model of either kind, fitted again as its window grows."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
from scipy import special
from tqdm import tqdm

from bayeslm.changepoint.fit import ChangePointFit, estimate_ahead
from bayeslm.changepoint.forecasts import predictive
from bayeslm.changepoint.model import ChangePointARFIMA
from bayeslm.changepoint.sampler import Settings, sample_models
from bayeslm.changepoint.standardised import Standardised
from bayeslm.data.arguments import check_count
from bayeslm.data.calendar import regular_calendar
from bayeslm.data.forecast_tables import mixture_forecast
from bayeslm.data.labels import label_text
from bayeslm.data.regressors import check_regressors
from bayeslm.errors import held_warnings
from bayeslm.evidence.marginal import NoOverlapError
from bayeslm.evidence.ratios import check_enough_draws
from bayeslm.mcmc.devices import Placement
from bayeslm.mcmc.diagnostics import tails
from bayeslm.randombreak.forecasts import filtered_forecasts
from bayeslm.randombreak.model import Options
from bayeslm.studies.breaks import check_model_keywords, rows_of_keywords
from bayeslm.studies.executors import Runner
from bayeslm.studies.random_breaks import RandomBreakJob, check_keywords, model_of_part

_WARM_TUNE_SHARE = 0.2
_FORECAST_DRAWS = 1000


class Window(NamedTuple):
    """The forecasts from one fit, and what is recorded of that fit."""

    forecasts: pd.DataFrame
    n_breaks: int
    r_hat: float
    method: str = "mcmc"


def window_seed(seed: int, size: int) -> int:
    """The seed of the fit to a window of this size."""
    return int(np.random.SeedSequence([seed, size]).generate_state(1)[0])


class ExpandingModel:
    """Fits windows that all start at the first observation, each from where the last one ended.

    They end before each of the ``origins``, and all share the compiled code of the longest. Every
    default, the prior too, comes from the window alone.
    """

    def __init__(
        self,
        keywords: Mapping[str, Any],
        y: pd.Series,
        origins: range,
        settings: Settings,
        placement: Placement | None = None,
    ) -> None:
        self.keywords, self.y, self.origins = check_model_keywords(keywords), y, origins
        self.size, self.settings, self.placement = origins[-1], settings, placement
        if "n_breaks" not in keywords and "max_breaks" not in keywords:
            raise ValueError("Give either n_breaks, or max_breaks to choose it as data arrive.")
        if "n_breaks" in keywords:
            self.least = self.most = self.keywords.pop("n_breaks")
        else:
            self.least, self.most = 0, check_count("max_breaks", self.keywords.pop("max_breaks"), 0)
            check_enough_draws(settings.chains, settings.draws)
        self.exog = check_regressors(self.keywords.get("exog"), y.index, True).to_numpy()
        self.keywords["period"] = self._model(y.iloc[: origins[0]], self.least).periods or None
        self.latest: dict[int, ChangePointFit] = {}  # by the number of breaks
        self.chosen: int | None = None

    def windows(self, steps: int, level: float, progress: bool) -> Iterator[Window]:
        """The forecasts from each window."""
        for origin in tqdm(self.origins, desc="Refitting", unit="window", disable=not progress):
            fit = self.refit(self.y.iloc[:origin])
            later = self.y.to_numpy()[origin : origin + self.origins.step + steps - 1]
            table = self.forecast(fit, later, steps, level)
            yield Window(table, fit.n_breaks, fit.summary()["r_hat"].max())

    def refit(self, window: pd.Series) -> ChangePointFit:
        """The best fit to this window, of the numbers of breaks next to the best so far."""
        allowed = set(range(self.least, min(self.most, self._model(window, 0).most_breaks) + 1))
        allowed = allowed or {self.least}
        log_ml: dict[int, float] = {}
        while wanted := sorted(self._neighbours(allowed) - set(log_ml)):
            fits = self._sample(window, wanted)
            if len(allowed) > 1:
                estimate_ahead(fits, "bridge", self.size)
            log_ml |= {fit.n_breaks: _log_ml(fit) if len(allowed) > 1 else 0.0 for fit in fits}
            self.chosen = max(log_ml, key=log_ml.__getitem__)
        assert self.chosen is not None
        return self.latest[self.chosen]

    def forecast(
        self, fit: ChangePointFit, later: np.ndarray, steps: int, level: float
    ) -> pd.DataFrame:
        """Forecasts of the values after a fit's window, with its draws held fixed."""
        problem = Standardised(fit.model, self.size)
        exog = self.exog[fit.n_obs : fit.n_obs + later.size]
        ahead = predictive(problem, problem.thinned(fit._draws, _FORECAST_DRAWS), exog)
        (means, variances), values = ahead.given_earlier(later, steps), later[steps - 1 :]
        shares, sd = np.full(len(means), 1 / len(means)), np.sqrt(variances)
        table = mixture_forecast(shares, means.T, variances.T, pd.RangeIndex(values.size), level)
        by_draw = scipy.stats.norm.logpdf(values, means, sd)
        if not ahead.shocks.normal:  # further than one step, the error is given a shock's shape
            by_draw = ahead.log_shock_density((values - means) / sd) - np.log(sd)
            table["lower"], table["upper"] = ahead.shock_quantiles(means, sd, tails(level))
        log_density = special.logsumexp(by_draw, axis=0, b=shares[:, None])
        return table.drop(columns="se").assign(log_density=log_density)

    def _neighbours(self, allowed: set[int]) -> set[int]:
        if self.chosen not in allowed:
            return allowed
        return allowed & {self.chosen - 1, self.chosen, self.chosen + 1}

    def _model(self, window: pd.Series, n_breaks: int) -> ChangePointARFIMA:
        keywords = rows_of_keywords(self.keywords, self.y, slice(window.size))
        return ChangePointARFIMA(window, n_breaks, **keywords)

    def _sample(self, window: pd.Series, numbers: list[int]) -> list[ChangePointFit]:
        cold = replace(self.settings, seed=window_seed(self.settings.seed, window.size))
        warm = replace(cold, tune=int(_WARM_TUNE_SHARE * cold.tune))
        known = [n for n in numbers if n in self.latest]
        for settings, group in ((warm, known), (cold, [n for n in numbers if n not in known])):
            models = [self._model(window, n) for n in group]
            starts = [self.latest[n]._draws for n in group] if settings is warm else None
            results = sample_models(models, settings, False, starts, self.size, self.placement)
            for model, result in zip(models, results, strict=True):
                self.latest[model.n_breaks] = ChangePointFit(model, settings, *result)
        return [self.latest[n] for n in numbers]


def _log_ml(fit: ChangePointFit) -> float:
    with held_warnings():  # the evaluation reports on its refits
        try:
            return fit.marginal_likelihood("bridge").log_ml
        except NoOverlapError:
            return -np.inf


class RandomBreakWindows:
    """The windows that end before each of the ``origins``. No fit depends on another."""

    def __init__(
        self,
        name: str,
        keywords: Mapping[str, Any],
        y: pd.Series,
        origins: range,
        run: Options,
        sampled: Options,
    ) -> None:
        keywords = check_keywords(keywords)
        self.name, self.y, self.origins = name, y, origins
        self.exog = check_regressors(keywords.get("exog"), y.index, True).to_numpy()
        self.jobs = {
            origin: RandomBreakJob(
                y.name,
                name,
                model_of_part(y, slice(origin), keywords),
                *(replace(x, seed=window_seed(x.settings.seed, origin)) for x in (run, sampled)),
            )
            for origin in origins
        }

    def windows(self, steps: int, level: float, runner: Runner, progress: bool) -> Iterator[Window]:
        """The forecasts from each window."""
        done, errors, _ = runner.run(self.jobs, progress)
        for origin, why in errors.items():
            raise ValueError(
                f"Model {self.name!r} could not be fitted to the values before "
                f"{label_text(self.y.index[origin])}. {why}"
            )
        for origin, finished in done.items():
            rows = slice(origin, min(origin + self.origins.step + steps - 1, self.y.size))
            times = regular_calendar(self.y.index[: rows.stop]).times
            dates = times[rows] - times[origin - 1] - 1
            # A date that the index skips is never forecast, so any regressors will do there.
            exog = self.exog[rows][np.searchsorted(dates, np.arange(dates[-1] + 1))]
            fit, later = finished.fit, self.y.to_numpy()[rows]
            table = filtered_forecasts(
                fit._predictive(exog), dates, later, steps, level, fit.settings.seed
            )
            yield Window(table, finished.row["n_breaks"], finished.row["r_hat"], fit.method)
