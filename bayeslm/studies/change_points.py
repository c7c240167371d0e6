"""The change-point model in a study: a job for each number of breaks, weighed by its evidence."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from bayeslm.changepoint.expanding import ExpandingModel
from bayeslm.changepoint.fit import ChangePointFit
from bayeslm.changepoint.model import ChangePointARFIMA, fit_models
from bayeslm.data.arguments import check_choice, check_count
from bayeslm.data.display import Table, shows_progress
from bayeslm.data.regressors import check_regressors
from bayeslm.data.series import filled_rows
from bayeslm.errors import ConvergenceWarning, SpecificationWarning, warn
from bayeslm.evidence.marginal import NoOverlapError
from bayeslm.evidence.ratios import check_enough_draws
from bayeslm.mcmc.fit import describe
from bayeslm.studies.breaks import choose_terms, split_keywords
from bayeslm.studies.change_point_priors import change_point_sensitivity
from bayeslm.studies.jobs import Job, Results
from bayeslm.studies.study import (
    Family,
    MakeJobs,
    Schedule,
    Study,
    Window,
    best_rows,
    reusable,
    rows_of_keywords,
)

_COUNTS = ("n_breaks", "max_breaks")
_OF_FORM = ("breaking", "min_duration", "truncation", "order", "garch", "prior", "dist")
_KEYWORDS = (*_COUNTS, *_OF_FORM, "trend", "period", "exog", "missing")
_COLUMNS = ["log_ml", "se", "dic", "d", "r_hat", "warnings"]


class ChangePoints(Family):
    """A model's keywords are those of `ChangePointARFIMA`, or have ``max_breaks`` for a count."""

    independent_windows = False  # each fit goes on from the last
    sensitivity = staticmethod(change_point_sensitivity)

    def plan(self, shared: Mapping[str, Any], own: Mapping[str, Any]) -> MakeJobs:
        of_model, settings, estimator = split_keywords({**shared, "progress": False})
        keywords = _check_keywords(of_model)
        if any(name in own for name in _COUNTS):  # which replaces the shared way of counting
            keywords = {name: x for name, x in keywords.items() if name not in _COUNTS}
        keywords = _check_keywords({**keywords, **own})

        def make_jobs(series: Hashable, name: Hashable, y: Any) -> dict[tuple, Job]:
            given = keywords
            if isinstance(y, pd.Series):
                y, given = y.iloc[filled_rows(y)], rows_of_keywords(keywords, y, filled_rows(y))
            if "n_breaks" in given:
                models = [ChangePointARFIMA(y, **given)]
            else:
                given = dict(given)
                most = given.pop("max_breaks", None)
                models = choose_terms(y, **given).models(most)
            return {
                (series, name, x.n_breaks): ChangePointJob(series, name, x, settings, **estimator)
                for x in models
            }

        return make_jobs

    def study(self, results: Results, refused: dict[tuple, str], named: bool) -> Study:
        fits = {key: one.fit for key, one in results.done.items()}
        errors = {(*key, None): why for key, why in refused.items()} | results.errors
        study = Study(fits, _table(results), errors, results.resumed)
        study._warn()
        _check_best_fits(list(fits.values()), study.table)
        return study

    def windows(
        self, name: str, keywords: Mapping[str, Any], schedule: Schedule
    ) -> Iterator[Window]:
        keywords, y, settings = _check_keywords(keywords), schedule.y, schedule.settings
        if "n_breaks" in keywords:
            least = most = check_count("n_breaks", keywords.pop("n_breaks"), 0)
        elif "max_breaks" in keywords:
            least, most = 0, check_count("max_breaks", keywords.pop("max_breaks"), 0)
            check_enough_draws(settings.chains, settings.draws)
            # The terms come from the first window, so that no forecast sees its own future.
            first = slice(schedule.origins[0])
            given = {"missing": "raise"} | rows_of_keywords(keywords, y, first)
            chosen = choose_terms(y.iloc[first], **given).keywords
            keywords |= {name: x for name, x in chosen.items() if name != "exog"}
        else:
            raise ValueError("Give either n_breaks, or max_breaks to choose it as data arrive.")

        def make_model(length: int, n_breaks: int) -> ChangePointARFIMA:
            """Every default, the prior too, comes from the window alone."""
            of_window = rows_of_keywords(keywords, y, slice(length))
            return ChangePointARFIMA(y.iloc[:length], n_breaks, **of_window)

        exog = check_regressors(keywords.get("exog"), y.index, True).to_numpy()
        keywords["period"] = make_model(schedule.origins[0], least).periods or None
        model = ExpandingModel(make_model, range(least, most + 1), schedule.origins[-1], settings)
        return _refit(model, exog, schedule)


@dataclass(frozen=True, eq=False)
class ChangePointJob(Job):
    """Sample a change-point model, and estimate its marginal likelihood by this ``method``."""

    model: ChangePointARFIMA
    method: str = "gelfand-dey"
    alpha: float | None = None

    def fit(self) -> tuple[ChangePointFit, dict[str, Any]]:
        (fit,) = fit_models([self.model], self.settings)
        warn(*fit.sampling_problems)
        try:
            estimate = fit.marginal_likelihood(self.method, self.alpha)
            log_ml, se = estimate.log_ml, estimate.se
        except NoOverlapError as error:
            log_ml, se = np.nan, np.nan
            warn(ConvergenceWarning(str(error)))
        return fit, {
            "log_ml": log_ml,
            "se": se,
            "dic": float(fit.dic()),
            "d": float(fit.memory_draws().mean()),
            "r_hat": float(fit.summary()["r_hat"].max()),
        }

    def facts(self) -> Iterator[tuple[str, tuple]]:
        facts = describe(self.model, self.settings), self.method, self.alpha
        exog = self.model.exog.to_dict("list")
        yield str(self.model.n_breaks), (*facts, exog) if exog else facts


def _check_keywords(keywords: Mapping[str, Any]) -> dict[str, Any]:
    for name in keywords:
        check_choice("Each keyword of a model", name, _KEYWORDS)
    if all(name in keywords for name in _COUNTS):
        raise ValueError("Give either n_breaks, or max_breaks to try each number; not both.")
    return reusable(keywords)


def _table(results: Results) -> pd.DataFrame:
    index = pd.MultiIndex.from_tuples(list(results.done), names=["series", "model", "n_breaks"])
    table = Table([one.row for one in results.done.values()], index, _COLUMNS)
    # By code, as names of several types have no order.
    log_ml, series = table["log_ml"].astype(float), index.codes[0]
    weights = np.exp(log_ml - log_ml.groupby(series).transform("max")).fillna(0.0)
    table.insert(3, "probability", weights / weights.groupby(series).transform("sum").clip(lower=1))
    return table


def _check_best_fits(fits: list[ChangePointFit], table: pd.DataFrame) -> None:
    """Add to the table what is wrong with each series' best model. The others may fit badly."""
    count, column = 0, table.columns.get_loc("warnings")
    for row in best_rows(table):
        if problems := fits[row].specification_problems:
            texts = [table.iloc[row, column], *map(str, problems)]
            table.iloc[row, column] = " ".join(texts).strip()
            count += 1
    if count:
        text = f"The best model does not suit {count} of the series: see the table's last column."
        warn(SpecificationWarning(text))


def _refit(model: ExpandingModel, exog: np.ndarray, schedule: Schedule) -> Iterator[Window]:
    hidden = not shows_progress(schedule.settings.progress)
    for origin in tqdm(schedule.origins, desc="Refitting", unit="window", disable=hidden):
        fit, later = model.refit(origin), slice(origin, schedule.end(origin))
        values = schedule.y.to_numpy()[later]
        table = model.forecast(fit, values, exog[later], schedule.steps, schedule.level)
        yield Window(table, fit.n_breaks, fit.summary()["r_hat"].max(), "mcmc")
