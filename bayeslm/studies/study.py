"""Many fits, on this machine or through an executor."""

import os
from collections.abc import Callable, Generator, Hashable, Mapping
from concurrent.futures import Executor, Future
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from queue import SimpleQueue
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from bayeslm.changepoint.fit import ChangePointFit
from bayeslm.changepoint.model import ChangePointARFIMA
from bayeslm.data.display import Block, Printable, formatted
from bayeslm.errors import BayeslmWarning, ConvergenceWarning, warn
from bayeslm.runtime.files import check_writable
from bayeslm.studies.breaks import Run, break_models, check_model_keywords, split_keywords
from bayeslm.studies.jobs import Finished, Job

_LEVELS = ["series", "model", "n_breaks"]
_COLUMNS = ["log_ml", "se", "dic", "d", "r_hat", "warnings"]
_MOST_LISTED = 10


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

    fits: dict[tuple, ChangePointFit]
    table: pd.DataFrame
    errors: dict[tuple, str]
    resumed: int

    def summary(self) -> pd.DataFrame:
        """A row a series: its best fit."""
        chances = pd.Series(self.table["probability"].to_numpy())
        rows = chances.groupby(self.table.index.codes[0], sort=False).idxmax()
        return self.table.iloc[rows].reset_index(_LEVELS[1:])

    def _blocks(self) -> list[Block]:
        shown = formatted(
            self.summary().drop(columns="warnings").astype({"model": str}), ".3f", n_breaks=".0f"
        )
        return [f"{len(self.fits)} fits. The best of each series:", shown, *self._troubles()]

    def _troubles(self) -> list[str]:
        lines = [f"{key[0]!r}, {key[1]!r}: {text}" for key, text in self.errors.items()]
        more = f"\nAll {len(lines)} are in `errors`." * (len(lines) > _MOST_LISTED)
        return ["These could not be fitted:\n" + "\n".join(lines[:_MOST_LISTED]) + more] * bool(
            lines
        )


def fit_many(
    series: Any,
    models: Mapping[Hashable, Mapping[str, Any]] | None = None,
    *,
    executor: Any = None,
    folder: str | os.PathLike[str] | None = None,
    progress: bool = True,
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
        Where to run. By default here, one fit after another with its chains side by side.
    folder : path, optional
        Each fit is saved here as it finishes. A second call takes what it finds, and does the rest.
    **keywords
        Those of `compare_breaks`, for every model.

    Examples
    --------
    >>> import distributed
    >>> frame = bayeslm.datasets.real_interest_rate().to_frame()
    >>> with distributed.Client() as client:
    ...     study = bayeslm.fit_many(frame, max_breaks=3, executor=client, folder="fits")
    >>> study.summary()
    """
    of_model, of_run = split_keywords(keywords)
    if executor is not None:
        executor = (
            executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
        )
        if not isinstance(executor, Executor):
            raise ValueError(
                "executor must be a concurrent.futures.Executor or a Dask Client; got "
                f"{executor!r}."
            )
    if folder is not None and keywords.get("seed", 0) is None:
        raise ValueError(
            "A study with seed=None could not be resumed from its folder. Give a seed."
        )
    jobs, errors = _plan(
        _named_series(series), _named_models(models, of_model), Run(**of_run, progress=False)
    )
    place = None if folder is None else _make_folder(folder)

    done = {key: saved for key, job in jobs.items() if place and (saved := job.saved_in(place))}
    resumed, waiting = len(done), {key: job for key, job in jobs.items() if key not in done}
    bar = tqdm(total=len(jobs), initial=resumed, desc="Fitting", unit="fit", disable=not progress)
    with bar, closing(_outcomes(waiting, executor)) as outcomes:
        for key, outcome in outcomes:
            try:
                done[key] = outcome()
            except Exception as error:  # whatever befell one fit, even the death of its worker
                errors[key] = _reason(error)
            if place and key in done:
                _keep(jobs[key], place, done[key])
            bar.update()
    return _study({key: done[key] for key in jobs if key in done}, errors, resumed)


def _reason(error: Exception) -> str:
    return str(error) if isinstance(error, ValueError) else repr(error)


def _keep(job: Job, folder: Path, finished: Finished) -> None:
    try:
        job.save_in(folder, finished)
    except OSError as error:
        warn(
            BayeslmWarning(
                f"A fit of {job.series!r} is in the result, but could not be saved: {error}"
            )
        )


def _named_series(series: Any) -> dict[Hashable, Any]:
    if isinstance(series, pd.DataFrame) and series.columns.has_duplicates:
        raise ValueError("The DataFrame has two columns of the same name. Rename one.")
    if not isinstance(series, pd.DataFrame | Mapping):
        name = getattr(series, "name", None)
        series = {"y" if name is None else name: series}
    named = {name: _without_empty_ends(y) for name, y in series.items()}
    if not named:
        raise ValueError(
            "There is no series to fit. Give a DataFrame, or a dict of series by name."
        )
    return named


def _without_empty_ends(y: Any) -> Any:
    if not isinstance(y, pd.Series) or not (filled := np.flatnonzero(y.notna())).size:
        return y
    return y.iloc[filled[0] : filled[-1] + 1]


def _named_models(models: Any, shared: dict[str, Any]) -> dict[Hashable, dict[str, Any]]:
    models = {"model": {}} if models is None else models
    if not (
        isinstance(models, Mapping)
        and models
        and all(isinstance(x, Mapping) for x in models.values())
    ):
        raise ValueError(
            f"models must be a dict of keywords by name, such as {{'one': {{'n_breaks': 1}}}}; "
            f"got {models!r}."
        )
    counts, shared = {"n_breaks", "max_breaks"}, check_model_keywords(shared)
    return {
        # A model's own way of counting breaks replaces the shared one.
        name: check_model_keywords(
            {k: x for k, x in shared.items() if not (k in counts and counts & set(own))} | dict(own)
        )
        for name, own in models.items()
    }


def _plan(series: dict, models: dict, run: Run) -> tuple[dict[tuple, Job], dict[tuple, str]]:
    jobs: dict[tuple, Job] = {}
    errors: dict[tuple, str] = {}
    for name, y in series.items():
        for kind, keywords in models.items():
            try:
                fixed = "n_breaks" in keywords
                each = (
                    [ChangePointARFIMA(y, **keywords)]
                    if fixed
                    else break_models(y, **{"max_breaks": None} | keywords)
                )
                jobs |= {(name, kind, one.n_breaks): Job(name, kind, one, run) for one in each}
            except Exception as error:
                errors[name, kind, None] = _reason(error)
    return jobs, errors


def _make_folder(folder: str | os.PathLike[str]) -> Path:
    place = Path(folder).expanduser()
    if place.exists() and not place.is_dir():
        raise NotADirectoryError(f"Cannot keep the fits in {folder}: it is a file. Give a folder.")
    place.mkdir(parents=True, exist_ok=True)
    check_writable(place / "fit.nc")
    return place


def _outcomes(
    jobs: dict[tuple, Job], executor: Executor | None
) -> Generator[tuple[tuple, Callable[[], Finished]], None, None]:
    """Each job as it finishes, with a function that gives its result or raises its error."""
    if executor is None:
        yield from jobs.items()
        return
    futures: dict[Future, tuple] = {}
    finished: SimpleQueue[Future] = SimpleQueue()

    def take() -> tuple[tuple, Callable[[], Finished]]:
        future = finished.get()
        return futures.pop(future), future.result

    try:
        for key, job in jobs.items():
            future = _submitted(executor, job)
            futures[future] = key
            future.add_done_callback(finished.put)
            while not finished.empty():  # an executor may work as it is handed its jobs
                yield take()
        while futures:
            yield take()
    finally:
        for future in list(futures):
            future.cancel()


def _submitted(executor: Executor, job: Job) -> Future:
    try:
        return executor.submit(job)
    except Exception as error:  # the pool broke, but what it finished still counts
        refused: Future = Future()
        refused.set_exception(error)
        return refused


def _study(done: dict[tuple, Finished], errors: dict[tuple, str], resumed: int) -> Study:
    index = pd.MultiIndex.from_tuples(list(done), names=_LEVELS)
    table = pd.DataFrame([one.row for one in done.values()], index, _COLUMNS)
    # By code, as names of several types have no order.
    log_ml, series = table["log_ml"].astype(float), index.codes[0]
    weights = np.exp(log_ml - log_ml.groupby(series).transform("max")).fillna(0.0)
    table.insert(3, "probability", weights / weights.groupby(series).transform("sum").clip(lower=1))
    study = Study({key: one.fit for key, one in done.items()}, table, errors, resumed)
    for trouble in study._troubles():
        warn(BayeslmWarning(trouble))
    if count := int((table["warnings"] != "").sum()):
        warn(
            ConvergenceWarning(
                f"{count} of {len(table)} fits have warnings: see the table's last column."
            )
        )
    return study
