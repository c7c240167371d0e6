"""The fits of a study as jobs: run here or through an executor, and kept in a folder.

A worker that only approximates has no use for JAX, so what needs it is imported where it is used.
"""

import hashlib
import json
import math
import os
import re
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from multiprocessing import current_process
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, ClassVar, NamedTuple

import pandas as pd
from tqdm import tqdm

from bayeslm._version import __version__
from bayeslm.data.arguments import check_flag
from bayeslm.data.display import listed, shows_progress
from bayeslm.data.labels import encode_labels
from bayeslm.errors import BayeslmWarning, held_warnings, warn
from bayeslm.mcmc.settings import Settings
from bayeslm.results.storage import load_with_version
from bayeslm.runtime.files import atomic_write, check_writable, user_path
from bayeslm.runtime.machine import usable_cores, would_hang

_MOST_VALUES = 2**17  # the chains that run at one time, times their length
_MOST_SERIES = 64  # that run at one time
OVERHEAD, _WORTH_PROCESSES = 500, 50_000  # in values: of any fit, and of a few seconds' work
_IDLE_SECONDS = 60

Folder = str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class Finished:
    """A fit, its row of the study's table, and the version of the package that made it."""

    fit: Any
    row: dict[str, Any]
    version: str = __version__


@dataclass(frozen=True, eq=False)
class Job(ABC):
    """A model to fit, under the names of its series and of its kind."""

    series: Any
    name: Any
    model: Any
    settings: Settings
    leaves_cores_idle: ClassVar[bool] = False  # so that several should run at one time

    @abstractmethod
    def fit(self) -> tuple[Any, dict[str, Any]]:
        """The fit, and its row."""

    @abstractmethod
    def facts(self) -> Iterator[tuple[str, tuple]]:
        """A word for the name of its file, and all but the series that its fit depends on.

        Then come the same as earlier formats had them.
        """

    @property
    def needs_interpreter(self) -> bool:
        """Whether most of its time is Python's, so that threads would only wait for each other."""
        return False

    def checked_series(self) -> pd.Series:
        """That of its model."""
        return self.model.y

    def __call__(self) -> Finished:
        """Warnings go into the row: a worker has nobody to give them to."""
        if would_hang():
            raise ValueError(
                "This worker was forked from a process that had used JAX, where it would hang. "
                "Give the pool mp_context=multiprocessing.get_context('spawn')."
            )
        with held_warnings() as held:
            if self.settings.device is None:
                fit, row = self.fit()
            else:
                from bayeslm.mcmc.devices import computing_on

                with computing_on(self.settings.device):
                    fit, row = self.fit()
        return Finished(fit, row | {"warnings": " ".join(held)})

    def saved_in(self, folder: Path) -> Finished | None:
        """What an earlier run of this very job left, if that is whole."""
        with suppress(ValueError):  # a bad series, which the job itself will report
            for file in self._files(folder):
                with suppress(OSError, ValueError):
                    return self.read(file, json.loads(file.with_suffix(".json").read_text("utf-8")))
        return None

    def read(self, file: Path, row: dict[str, Any]) -> Finished:
        """The fit that belongs to this saved row."""
        fit, version = load_with_version(file)
        return Finished(fit, row, version)

    def save_in(self, folder: Path, finished: Finished) -> None:
        """Write the fit, and last its row, which marks it as done."""
        file = next(self._files(folder))
        with atomic_write(file.with_suffix(".json")) as row, atomic_write(file) as fit:
            row.write_text(json.dumps(finished.row), "utf-8")
            finished.fit.save(fit)
            # A kill between the two renamings must not leave an older row beside the new fit.
            file.with_suffix(".json").unlink(missing_ok=True)

    def _files(self, folder: Path) -> Iterator[Path]:
        """Named by the data, the model and the settings, so a changed job finds no stale one."""
        y = self.checked_series()
        labels, values = encode_labels(y.index)[0].tolist(), y.to_numpy()
        name = re.sub(r"[^A-Za-z0-9]+", "-", f"{self.series} {self.name}")[:80].strip("-")
        for word, facts in self.facts():
            digest = hashlib.sha256(json.dumps([facts, labels]).encode() + values.tobytes())
            yield folder / f"{name}-{word}-{digest.hexdigest()[:16]}.nc"


Work = Callable[[], Finished]


class Results(NamedTuple):
    """By the keys of the jobs."""

    done: dict[Any, Finished]  # in their order
    errors: dict[Any, str]
    resumed: int


class Runner:
    """The checked ``executor`` and ``folder`` of a study with this ``seed``.

    With ``refit``, fits that another version made are not taken from the folder.
    """

    def __init__(
        self, executor: Any, folder: Folder | None, seed: int | None, refit: bool = False
    ) -> None:
        self.client = executor if hasattr(executor, "get_executor") else None
        if self.client is not None:
            executor = executor.get_executor(pure=False)
        if not isinstance(executor, Executor | None):
            raise ValueError(
                "executor must be a concurrent.futures.Executor or a Dask Client; got "
                f"{executor!r}."
            )
        if folder is not None and seed is None:
            raise ValueError(
                "A study with seed=None could not be resumed from its folder. Give a seed."
            )
        if check_flag("refit", refit) and folder is None:
            raise ValueError(
                "refit concerns the fits in a folder. Give folder too, or leave it out."
            )
        self.executor, self.folder, self.refit = executor, folder, refit

    def run(self, jobs: Mapping[Any, Job], bar: tqdm) -> Results:
        """Do the jobs that the folder lacks. One that fails stops no other."""
        place, errors = None if self.folder is None else make_folder(self.folder), {}
        done = self._resume(jobs, place) if place else {}
        resumed, waiting = len(done), {key: job for key, job in jobs.items() if key not in done}
        bar.update(resumed)
        with closing(_outcomes(waiting, self.executor)) as outcomes:
            for key, outcome in outcomes:
                try:
                    done[key] = outcome()
                except Exception as error:  # whatever befell one fit, even the death of its worker
                    errors[key] = reason(error)
                if place and key in done:
                    _keep(jobs[key], place, done[key])
                bar.update()
        return Results({key: done[key] for key in jobs if key in done}, errors, resumed)

    def _resume(self, jobs: Mapping[Any, Job], place: Path) -> dict[Any, Finished]:
        done = {key: saved for key, job in jobs.items() if (saved := job.saved_in(place))}
        others = {key: x.version for key, x in done.items() if x.version != __version__}
        if others and not self.refit:
            warn(
                BayeslmWarning(
                    f"Some of the fits in {self.folder} are from bayeslm "
                    f"{listed(sorted({*others.values()}))}, and this is {__version__}. They are "
                    "kept.",
                    "To make them again, give another folder, or pass refit=True to fit_many.",
                )
            )
        return {key: x for key, x in done.items() if not (self.refit and key in others)}


def fitting_bar(total: int, progress: bool | None) -> tqdm:
    """The progress bar of so many jobs."""
    return tqdm(total=total, desc="Fitting", unit="fit", disable=not shows_progress(progress))


def reason(error: Exception) -> str:
    """Why a fit is missing."""
    return str(error) if isinstance(error, ValueError) else repr(error)


def _keep(job: Job, folder: Path, finished: Finished) -> None:
    try:
        job.save_in(folder, finished)
    except OSError as error:
        lead = f"A fit of {job.series!r} is in the result, but could not be saved"
        warn(BayeslmWarning(f"{lead}: {error}"))


def make_folder(folder: Folder) -> Path:
    """That of a study, or an ``OSError`` that says why it cannot be written."""
    place = user_path(folder)
    if place.exists() and not place.is_dir():
        raise NotADirectoryError(f"Cannot keep the fits in {folder}: it is a file. Give a folder.")
    place.mkdir(parents=True, exist_ok=True)
    check_writable(place / "fit.nc")
    return place


def _outcomes(
    jobs: dict[Hashable, Job], executor: Executor | None
) -> Generator[tuple[Hashable, Work], None, None]:
    """Each job as it finishes, with a function that gives its result or raises its error."""
    if executor is None and all(job.needs_interpreter for job in jobs.values()):
        if not worth_processes(len(jobs), sum(job.model.n_obs for job in jobs.values())):
            yield from jobs.items()
            return
        executor = Processes()
    if executor is not None:
        yield from as_finished(jobs.items(), executor)
        return
    work, at_once = _side_by_side(jobs)
    if at_once == 1:
        yield from work.items()
        return
    from bayeslm.runtime.batches import Workers

    with Workers(at_once) as pool:
        yield from as_finished(work.items(), pool)


def worth_processes(count: int, values: int) -> bool:
    """Whether to start them for so many approximations, of so many values in all."""
    enough = count * OVERHEAD + values >= _WORTH_PROCESSES
    return enough and min(count, usable_cores()) > 1 and not current_process().daemon


class Processes(Executor):
    """One a core. They stay for a later study, and if one dies the next job starts new ones.

    Unlike those of multiprocessing, loky's do not run the user's script again.
    """

    # Dask's threads must share them, and loky's own reusable pool is one for each thread.
    _pool: ClassVar[Any] = None
    _lock = threading.Lock()

    def submit(self, work: Callable, /, *arguments: Any, **keywords: Any) -> Future:
        import loky

        with self._lock:
            if self._pool is not None:
                with suppress(BrokenExecutor):
                    return self._pool.submit(work, *arguments, **keywords)
            env = dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"], "1")
            env["LOKY_MAX_MEMORY_LEAK_SIZE"] = "3e9"  # bytes: loading the sampler is no leak
            pool = loky.ProcessPoolExecutor(usable_cores(), timeout=_IDLE_SECONDS, env=env)
            Processes._pool = pool
            return pool.submit(work, *arguments, **keywords)

    def stop(self) -> None:
        """End them at once. Python would wait for their jobs, and hang if interrupted again."""
        pool, Processes._pool = self._pool, None
        if pool is not None:
            pool.shutdown(kill_workers=True)


def as_finished(
    jobs: Iterable[tuple[Any, Callable]], executor: Executor, most: float = math.inf
) -> Generator[tuple[Any, Callable], None, None]:
    """The `_outcomes` of these keys and jobs, of which the executor has at ``most`` so many."""
    futures: dict[Future, Any] = {}
    finished: SimpleQueue[Future] = SimpleQueue()

    def take() -> tuple[Any, Callable]:
        while True:
            with suppress(Empty):  # on Windows, Ctrl-C does not end a wait that has no limit
                future = finished.get(timeout=0.1)
                return futures.pop(future), future.result

    try:
        for key, job in jobs:
            future = _submitted(executor, job)
            futures[future] = key
            future.add_done_callback(finished.put)
            # An executor may work as it is handed its jobs.
            while len(futures) >= most or not finished.empty():
                yield take()
        while futures:
            yield take()
    finally:
        if futures and isinstance(executor, Processes):
            executor.stop()
        for future in list(futures):
            future.cancel()


def _submitted(executor: Executor, job: Work) -> Future:
    try:
        return executor.submit(job)
    except Exception as error:  # the pool broke, but what it finished still counts
        refused: Future = Future()
        refused.set_exception(error)
        return refused


def _side_by_side(jobs: Mapping[Any, Job]) -> tuple[Mapping[Any, Work], int]:
    """With no executor: what to call for each job, and how many to call at one time."""
    from bayeslm.mcmc.batched import SharedBatch
    from bayeslm.mcmc.devices import placed

    if len(jobs) < 2 or not all(job.leaves_cores_idle for job in jobs.values()):
        return jobs, 1
    try:
        settings = placed(next(iter(jobs.values())).settings)
    except ValueError:  # which each job then reports
        return jobs, 1
    longest = max(job.model.n_obs for job in jobs.values())
    most = min(max(_MOST_VALUES // (longest * settings.chains), 1), _MOST_SERIES, len(jobs))
    if settings.chain_method == "parallel":
        return jobs, min(most, usable_cores())
    if settings.chain_method == "sequential" or len(settings.device) > 1:
        return jobs, 1
    batch = SharedBatch(most * settings.chains)
    return {key: partial(_in_batch, batch, job) for key, job in jobs.items()}, most


def _in_batch(batch: Any, job: Job) -> Finished:
    with batch.joined():
        return job()
