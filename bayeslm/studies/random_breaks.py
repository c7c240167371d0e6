"""The random-break model in a study: one call of `find_breaks` for each series or window."""

import json
from collections.abc import Hashable, Iterator, Mapping, Sized
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from inspect import signature
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayeslm.data.arguments import check_choice
from bayeslm.data.display import Block, Table, formatted, plural
from bayeslm.data.labels import label_text
from bayeslm.data.regressors import check_regressors
from bayeslm.data.series import check_series, filled_rows
from bayeslm.mcmc.fit import describe
from bayeslm.mcmc.settings import Settings
from bayeslm.randombreak.extracts import forecast_later_values, study_row
from bayeslm.randombreak.kinds import KINDS
from bayeslm.randombreak.model import (
    RandomBreakARFIMA,
    described_before_format_9,
    fit_model,
    fitting_settings,
)
from bayeslm.randombreak.wording import name_of
from bayeslm.runtime.files import atomic_write
from bayeslm.studies.jobs import Finished, Job, Results, fitting_bar
from bayeslm.studies.random_break_priors import RandomBreakSensitivity, random_break_sensitivity
from bayeslm.studies.study import (
    Family,
    MakeJobs,
    Schedule,
    Study,
    Window,
    reusable,
    rows_of_keywords,
)

_OF_MODEL = tuple(signature(RandomBreakARFIMA).parameters)[1:]
_OF_FITTING = ("method", "draws", "tune", "chains", "seed", "chain_method", "device")
COLUMNS = [
    *("verdict", "probability", "headline", "n_breaks", "breaks", "d", "long_memory", "unit_root"),
    *map(name_of, KINDS),
    *("trend", "season", "heavy_tails", "clustering", "method", "r_hat"),
]


class RandomBreakStudy(Study):
    """The result of `fit_many` with ``model=RandomBreakARFIMA``.

    ``fits``, ``table`` and ``errors`` are by series, or by (series, model) if ``models`` is given.
    A row has the ``verdict``, its ``probability`` and its ``headline``, the number and the dates of
    the ``breaks``, the mean ``d``, the fit's `RandomBreakFit.probabilities`, the ``method`` that
    ran, the sampler's ``r_hat``, and any ``warnings``.
    """

    def summary(self) -> pd.DataFrame:
        """The table, without the warnings."""
        return self.table.drop(columns="warnings")

    def break_dates(self, level: float = 0.95, *, threshold: float = 0.5) -> pd.DataFrame:
        """The `RandomBreakFit.break_dates` of all the fits, in one table."""
        tables = [fit.break_dates(level, threshold=threshold) for fit in self.fits.values()]
        if not tables:
            raise ValueError("No series could be fitted: see `errors`.")
        return pd.concat(tables, keys=self.table.index)

    def _blocks(self) -> list[Block]:
        shown = self.table[["headline", "probability", "d", "breaks"]]
        return [plural(len(self.fits), "fit") + ":", formatted(shown, ".2f"), *self._failures()]

    def _name(self, key: Any) -> str:
        return repr(key)


class RandomBreaks(Family):
    """A model's keywords are those of `find_breaks`."""

    independent_windows = True

    def plan(self, shared: Mapping[str, Any], own: Mapping[str, Any]) -> MakeJobs:
        keywords, settings = split_fitting({**shared, **own})

        def make_jobs(series: Hashable, name: Hashable, y: Any) -> dict[tuple, Job]:
            return {(series, name): make_job(RandomBreakJob, series, name, y, keywords, settings)}

        return make_jobs

    def study(self, results: Results, refused: dict[tuple, str], named: bool) -> Study:
        done, errors = results.done, refused | results.errors
        if named:
            index = pd.MultiIndex.from_tuples(list(done), names=["series", "model"])
        else:
            done = {series: one for (series, _), one in done.items()}
            errors = {series: why for (series, _), why in errors.items()}
            index = pd.Index(list(done), name="series", tupleize_cols=False)
        table = Table([one.row for one in done.values()], index, [*COLUMNS, "warnings"])
        table = table.astype({"probability": float, "d": float}).holding("probability")
        fits = {key: one.fit for key, one in done.items()}
        study = RandomBreakStudy(fits, table, errors, results.resumed)
        study._warn()
        return study

    def windows(
        self, name: str, keywords: Mapping[str, Any], schedule: Schedule
    ) -> Iterator[Window]:
        keywords, y, given = dict(keywords), schedule.y, schedule.settings
        # Its chains start at the modes, and so need less tuning than the change-point model's.
        sampled = replace(given, tune=given.tune // 10, sampler="mcmc")
        fitting: dict[str, Any] = {"method": keywords.pop("method", "auto"), "seed": given.seed}
        if schedule.sampling_asked or fitting["method"] == "mcmc":
            fitting |= {x: getattr(sampled, x) for x in _OF_FITTING if x != "method"}
        settings, keywords = fitting_settings(**fitting), _check_keywords(keywords)
        exog = check_regressors(keywords.get("exog"), y.index, True).to_numpy()
        _ = _model_of_rows(y, slice(schedule.origins[0]), keywords).built  # may refuse them
        jobs = {
            origin: RandomBreakJob(
                y.name,
                name,
                _model_of_rows(y, slice(origin), keywords),
                settings.for_window(origin),
                sampled.for_window(origin),
            )
            for origin in schedule.origins
        }
        return _fit_windows(name, jobs, exog, schedule)

    def sensitivity(
        self, y: Any, max_breaks: int | None, priors: Any, min_durations: Any, keywords: dict
    ) -> RandomBreakSensitivity:
        if max_breaks is not None or min_durations is not None:
            raise ValueError(
                "The random-break model has no max_breaks or min_durations. Leave them out."
            )
        of_model, settings = split_fitting(keywords)
        return random_break_sensitivity(RandomBreakARFIMA(y, **of_model), priors, settings)


@dataclass(frozen=True, eq=False)
class Recipe:
    """A model that is yet to be made, as that takes a tenth as long as its fit."""

    y: Any
    keywords: dict[str, Any]

    @property
    def n_obs(self) -> int:
        return len(self.y) if isinstance(self.y, Sized) else 0

    @cached_property
    def built(self) -> RandomBreakARFIMA:
        """One model serves to look for a job's file, to fit, and to name the file."""
        return RandomBreakARFIMA(self.y, **self.keywords)


@dataclass(frozen=True, eq=False)
class RandomBreakJob(Job):
    """One call of `find_breaks`."""

    model: Recipe
    sampled: Settings  # of a run whose fit serves as well, if a folder has it
    leaves_cores_idle: ClassVar[bool] = True

    @property
    def needs_interpreter(self) -> bool:
        return self.settings.sampler != "mcmc"

    def checked_series(self) -> pd.Series:
        return check_series(self.model.y, varying=False, missing=True)

    def fit(self) -> tuple[Any, dict[str, Any]]:
        fit = fit_model(self.model.built, self.settings)
        fit.warn()
        return fit, study_row(fit)

    def saved_in(self, folder: Path) -> Finished | None:
        found = super().saved_in(folder)
        if found is None and self.settings.sampler == "auto":
            return replace(self, settings=self.sampled).saved_in(folder)
        if found is None or "found" in found.row:
            return found
        return replace(found, row=found.row | study_row(found.fit))

    def facts(self) -> Iterator[tuple[str, tuple]]:
        model, settings = self.model.built, self.settings
        word = "random" if settings.sampler == "mcmc" else settings.sampler
        rest = settings.adaptive, model.exog.to_dict("list")
        yield word, (describe(model, settings), *rest)
        with suppress(ValueError):
            yield word, (described_before_format_9(model, settings), *rest)


@dataclass(frozen=True, eq=False)
class SummaryJob(RandomBreakJob):
    """One that gives and saves its row alone."""

    def fit(self) -> tuple[Any, dict[str, Any]]:
        return None, super().fit()[1]

    def read(self, file: Path, row: dict[str, Any]) -> Finished:
        return Finished(None, row, row["version"]) if "version" in row else super().read(file, row)

    def save_in(self, folder: Path, finished: Finished) -> None:
        with atomic_write(next(self._files(folder)).with_suffix(".json")) as file:
            file.write_text(json.dumps(finished.row | {"version": finished.version}), "utf-8")


def make_job(
    kind: type[RandomBreakJob], series: Any, name: Any, y: Any, keywords: dict, settings: Settings
) -> RandomBreakJob:
    """For a series without the missing values at its ends."""
    settings, model = replace(settings, progress=False), _model_of_rows(y, filled_rows(y), keywords)
    return kind(series, name, model, settings, replace(settings, sampler="mcmc"))


def split_fitting(keywords: Mapping[str, Any]) -> tuple[dict[str, Any], Settings]:
    """Those of `find_breaks`, as the model's keywords and the settings."""
    rest = dict(keywords)
    fitting = {name: rest.pop(name) for name in (*_OF_FITTING, "progress") if name in rest}
    return _check_keywords(rest), fitting_settings(**fitting)


def _check_keywords(keywords: Mapping[str, Any]) -> dict[str, Any]:
    for name in keywords:
        check_choice("Each keyword of a random-break model", name, _OF_MODEL)
    return reusable(keywords)


def _model_of_rows(y: Any, rows: slice, keywords: Mapping[str, Any]) -> Recipe:
    """That of some rows of a series, with the same rows of any regressors."""
    part = y.iloc[rows] if isinstance(y, pd.Series) else y
    return Recipe(part, rows_of_keywords(keywords, y, rows))


def _fit_windows(
    name: str, jobs: Mapping[int, Job], exog: np.ndarray, schedule: Schedule
) -> Iterator[Window]:
    y, steps, level = schedule.y, schedule.steps, schedule.level
    with fitting_bar(len(jobs), schedule.settings.progress) as bar:
        done, errors, _ = schedule.runner.run(jobs, bar)
    if errors:
        origin, why = next(iter(errors.items()))
        raise ValueError(
            f"Model {name!r} could not be fitted to the values before "
            f"{label_text(y.index[origin])}. {why}"
        )
    for origin, finished in done.items():
        fit, row, end = finished.fit, finished.row, schedule.end(origin)
        table = forecast_later_values(fit, y.iloc[:end], exog[:end], steps, level)
        yield Window(table, row["n_breaks"], row["r_hat"], fit.method)
