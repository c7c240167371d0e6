"""Many fits, on this machine or through an executor."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayeslm.changepoint.model import ChangePointARFIMA
from bayeslm.data.display import Block, Printable, formatted, plural
from bayeslm.data.series import filled_rows
from bayeslm.errors import BayeslmWarning, ConvergenceWarning, SpecificationWarning, warn
from bayeslm.studies import random_breaks
from bayeslm.studies.breaks import (
    Run,
    break_models,
    check_model_keywords,
    rows_of_keywords,
    split_keywords,
)
from bayeslm.studies.executors import Folder, Results, Runner, reason
from bayeslm.studies.jobs import ChangePointJob, Job
from bayeslm.studies.random_breaks import RandomBreakJob, model_of_part, split_model

_LEVELS = ["series", "model", "n_breaks"]
_COLUMNS = ["log_ml", "se", "dic", "d", "r_hat", "warnings"]
_MOST_LISTED = 10

Models = dict[Hashable, dict[str, Any]]  # the keywords of each, by name


@dataclass(frozen=True, repr=False, eq=False)
class Study(Printable):
    """The result of `fit_many`.

    Attributes
    ----------
    fits : dict
        By (series, model, n_breaks).
    table : pandas.DataFrame
        A row for each: ``log_ml``, ``se``, ``dic``, the mean ``d``, the largest ``r_hat``, any
        ``warnings``, and the ``probability`` among the fits of its series.
    errors : dict
        Why a fit is missing, by the same keys. n_breaks is None if a series or model was refused.
    resumed : int
        How many fits came from the folder.
    """

    fits: dict[Any, Any]
    table: pd.DataFrame
    errors: dict[Any, str]
    resumed: int

    def summary(self) -> pd.DataFrame:
        """A row a series: its best fit."""
        return self.table.iloc[self._best_rows()].reset_index(_LEVELS[1:])

    def _best_rows(self) -> pd.Series:
        chances = pd.Series(self.table["probability"].to_numpy())
        return chances.groupby(self.table.index.codes[0], sort=False).idxmax()

    def _blocks(self) -> list[Block]:
        shown = formatted(
            self.summary().drop(columns="warnings").astype({"model": str}), ".3f", n_breaks=".0f"
        )
        return [f"{len(self.fits)} fits. The best of each series:", shown, *self._troubles()]

    def _name(self, key: Any) -> str:
        return f"{key[0]!r}, {key[1]!r}"

    def _troubles(self) -> list[str]:
        lines = [f"{self._name(key)}: {text}" for key, text in self.errors.items()]
        more = [f"All {len(lines)} are in `errors`."] * (len(lines) > _MOST_LISTED)
        text = "\n".join(["These could not be fitted:", *lines[:_MOST_LISTED], *more])
        return [text] if lines else []


class RandomBreakStudy(Study):
    """The result of `fit_many` with ``model=RandomBreakARFIMA``.

    ``fits``, ``table`` and ``errors`` are by series, or by (series, model) if ``models`` is given.
    A row has the ``verdict`` and its ``probability``, the number and the dates of the ``breaks``,
    the median ``d``, the fit's `RandomBreakFit.probabilities`, the ``method`` that ran, the
    sampler's ``r_hat``, and any ``warnings``.
    """

    def summary(self) -> pd.DataFrame:
        """The table, without the warnings."""
        return self.table.drop(columns="warnings")

    def break_dates(self, threshold: float = 0.5, level: float = 0.95) -> pd.DataFrame:
        """The `RandomBreakFit.break_dates` of all the fits, in one table."""
        tables = [fit.break_dates(threshold, level) for fit in self.fits.values()]
        if not tables:
            raise ValueError("No series could be fitted: see `errors`.")
        return pd.concat(tables, keys=self.table.index)

    def _blocks(self) -> list[Block]:
        shown = self.table[["verdict", "probability", "d", "long_memory", "breaks"]]
        return [plural(len(self.fits), "fit") + ":", formatted(shown, ".2f"), *self._troubles()]

    def _name(self, key: Any) -> str:
        return repr(key)


def fit_many(
    series: Any,
    models: Mapping[Hashable, Mapping[str, Any]] | None = None,
    *,
    executor: Any = None,
    folder: Folder | None = None,
    progress: bool = True,
    refit: bool = False,
    **keywords: Any,
) -> Study:
    """Fit each model to each series. The results do not depend on where they were computed.

    Parameters
    ----------
    series : pandas.DataFrame, dict of series by name, or one series
        Missing values at either end of a column are left out. A series that cannot be fitted is
        reported, and the others finish.
    models : dict, optional
        By name, the keywords of a `ChangePointARFIMA`, or ``max_breaks`` in place of ``n_breaks``
        for every number up to it. Default: one model, with the breaks of `compare_breaks`.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to run. By default here, on all cores. On a GPU, random-break series share a batch.
    folder : path, optional
        Each fit is saved here as it finishes. A second call takes what it finds, and does the rest.
    refit : bool
        Make again the folder's fits that are from another version. By default they give a warning.
    **keywords
        Those of `compare_breaks` but ``break_prior``, for every model. With
        ``model=RandomBreakARFIMA``, these and the keywords in ``models`` are those of
        `find_breaks`, and the result is a `RandomBreakStudy`.

    Examples
    --------
    >>> import distributed
    >>> frame = bayeslm.datasets.real_interest_rate().to_frame()
    >>> with distributed.Client() as client:
    ...     study = bayeslm.fit_many(frame, max_breaks=3, executor=client, folder="fits")
    >>> study.summary()
    """
    runner = Runner(executor, folder, keywords.get("seed", 0), refit)
    is_random, named = _named_models(models, keywords)
    shared = split_model(keywords)[1]
    if is_random:
        jobs, errors = _plan_random_breaks(_named_series(series), named, shared, models is not None)
    else:
        jobs, errors = _plan_change_points(_named_series(series), named, shared)
    results = runner.run(jobs, progress)
    fits = {key: one.fit for key, one in results.done.items()}
    table = _random_break_table(results, models is not None) if is_random else _table(results)
    kind = RandomBreakStudy if is_random else Study
    study = kind(fits, table, errors | results.errors, results.resumed)
    for trouble in study._troubles():
        warn(BayeslmWarning(trouble))
    if count := int((table["warnings"] != "").sum()):
        text = f"{count} of {len(table)} fits have warnings: see the table's last column."
        warn(ConvergenceWarning(text))
    if not is_random and (count := _check_best_fits(study)):
        text = f"The best model does not suit {count} of the series: see the table's last column."
        warn(SpecificationWarning(text))
    return study


def _check_best_fits(study: Study) -> int:
    """Add to the table what is wrong with each series' best model, and count those."""
    count, column = 0, study.table.columns.get_loc("warnings")
    fits = list(study.fits.values())
    for row in study._best_rows():
        problems = fits[row]._specification_problems
        texts = [study.table.iloc[row, column], *map(str, problems)]
        study.table.iloc[row, column], count = " ".join(texts).strip(), count + bool(problems)
    return count


def _named_series(series: Any) -> dict[Hashable, Any]:
    if isinstance(series, pd.DataFrame) and series.columns.has_duplicates:
        raise ValueError("The DataFrame has two columns of the same name. Rename one.")
    if not isinstance(series, pd.DataFrame | Mapping):
        name = getattr(series, "name", None)
        series = {"y" if name is None else name: series}
    if not (named := dict(series.items())):
        raise ValueError(
            "There is no series to fit. Give a DataFrame, or a dict of series by name."
        )
    return named


def _named_models(models: Any, shared: dict[str, Any]) -> tuple[bool, Models]:
    """Whether they are random-break models, and their own keywords."""
    models = {"model": {}} if models is None else models
    if not (
        isinstance(models, Mapping)
        and models
        and all(isinstance(x, Mapping) for x in models.values())
    ):
        raise ValueError(
            f"models must be a dict of keywords by name, such as {{'one': {{'n_breaks': 1}}}}; "
            f"got {models!r}. For the model of find_breaks, pass model=bayeslm.RandomBreakARFIMA."
        )
    kinds = {split_model(shared | dict(own))[0] for own in models.values()}
    if len(kinds) > 1:
        raise ValueError(
            "A study has change-point models or random-break models, as they have no measure of "
            "evidence in common. Run one study for each."
        )
    return kinds.pop(), {name: split_model(own)[1] for name, own in models.items()}


def _plan(series: dict, models: Models, make: Callable, key: Callable) -> tuple[dict, dict]:
    """The jobs that ``make`` gives for each pair, and the reasons of its refusals by ``key``."""
    jobs: dict[Hashable, Job] = {}
    errors = {}
    for name, y in series.items():
        for kind, keywords in models.items():
            try:
                jobs |= make(name, kind, y, keywords)
            except Exception as error:
                errors[key(name, kind)] = reason(error)
    return jobs, errors


def _plan_change_points(series: dict, models: Models, keywords: dict) -> tuple[dict, dict]:
    of_model, of_run = split_keywords(keywords)
    counts, shared = {"n_breaks", "max_breaks"}, check_model_keywords(of_model)
    models = {
        # A model's own way of counting breaks replaces the shared one.
        name: check_model_keywords(
            {k: x for k, x in shared.items() if not (k in counts and counts & set(own))} | own
        )
        for name, own in models.items()
    }
    run = Run(**of_run, progress=False)

    def make(name: Hashable, kind: Hashable, y: Any, own: dict) -> dict[tuple, Job]:
        if isinstance(y, pd.Series):
            y, own = y.iloc[filled_rows(y)], rows_of_keywords(own, y, filled_rows(y))
        if "n_breaks" in own:
            each = [ChangePointARFIMA(y, **own)]
        else:
            each = break_models(y, **{"max_breaks": None} | own)
        return {(name, kind, x.n_breaks): ChangePointJob(name, kind, x, run) for x in each}

    return _plan(series, models, make, lambda name, kind: (name, kind, None))


def _plan_random_breaks(
    series: dict, models: Models, keywords: dict, named: bool
) -> tuple[dict, dict]:
    split = {name: random_breaks.split_options(keywords | own) for name, own in models.items()}

    def key(name: Hashable, kind: Hashable) -> Hashable:
        return (name, kind) if named else name

    def make(name: Hashable, kind: Hashable, y: Any, own: dict) -> dict[Hashable, Job]:
        model, run = model_of_part(y, filled_rows(y), own), split[kind][0]
        return {
            key(name, kind): RandomBreakJob(name, kind, model, run, replace(run, method="mcmc"))
        }

    return _plan(series, {name: own for name, (_, own) in split.items()}, make, key)


def _table(results: Results) -> pd.DataFrame:
    index = pd.MultiIndex.from_tuples(list(results.done), names=_LEVELS)
    table = pd.DataFrame([one.row for one in results.done.values()], index, _COLUMNS)
    # By code, as names of several types have no order.
    log_ml, series = table["log_ml"].astype(float), index.codes[0]
    weights = np.exp(log_ml - log_ml.groupby(series).transform("max")).fillna(0.0)
    table.insert(3, "probability", weights / weights.groupby(series).transform("sum").clip(lower=1))
    return table


def _random_break_table(results: Results, named: bool) -> pd.DataFrame:
    keys = list(results.done)
    index = pd.Index(keys, name="series", tupleize_cols=False)
    if named:
        index = pd.MultiIndex.from_tuples(keys, names=_LEVELS[:2])
    rows = [one.row for one in results.done.values()]
    table = pd.DataFrame(rows, index, [*random_breaks.COLUMNS, "warnings"])
    return table.astype({"probability": float, "d": float})
