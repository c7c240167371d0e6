"""Fit the series of a panel a block at a time: here, in a process on each core, or on a cluster."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeslm.data.series import filled_rows
from bayeslm.errors import held_warnings
from bayeslm.mcmc.settings import Settings
from bayeslm.randombreak import tables
from bayeslm.runtime.machine import usable_cores
from bayeslm.studies.jobs import (
    OVERHEAD,
    Processes,
    Results,
    Runner,
    as_finished,
    fitting_bar,
    make_folder,
    reason,
)
from bayeslm.studies.panels import Block, Panel, as_table
from bayeslm.studies.random_breaks import (
    COLUMNS,
    RandomBreakJob,
    make_job,
)

_TASK = 40_000  # values, with each fit's overhead: a second or two of a worker's time
BLOCK = 500  # series whose jobs are held at one time
DETAILS = ["first", "periods", "transform", "outliers", "chances"]


class Part(NamedTuple):
    """What some series gave, by their numbers."""

    table: pd.DataFrame  # with the `DETAILS`
    breaks: pd.DataFrame  # with positions in the panel, and the likeliest of a series with none
    fits: dict[int, Any]
    errors: dict[int, str]
    resumed: int
    warnings: list[str]


@dataclass(frozen=True)
class Work:
    """How the series of a panel are fitted."""

    kind: type[RandomBreakJob]
    keywords: dict[str, Any]
    settings: Settings
    runner: Runner
    in_processes: bool = False  # whether the panel is worth them
    on_worker: bool = False

    def __reduce__(self) -> tuple:
        """The copy that a worker gets has one core, and no executor to hand its jobs on to."""
        runner = Runner(None, self.runner.folder, self.settings.seed)
        return Work, (self.kind, self.keywords, self.settings, runner, False, True)

    @property
    def is_serial(self) -> bool:
        """Whether the jobs of a block run one after another, and not at the runner's choice."""
        return self.on_worker or (self.runner.executor is None and self.settings.sampler != "mcmc")

    def __call__(self, block: Block, bar: Any = None) -> Part:
        bar = fitting_bar(0, False) if bar is None else bar
        firsts: dict[int, int] = {}

        def jobs() -> Iterator[tuple[int, RandomBreakJob]]:
            columns = zip(block.numbers.tolist(), block.keys, block.frame.items(), strict=True)
            for number, key, (_, y) in columns:
                firsts[number] = filled_rows(y).start or 0
                job = make_job(self.kind, key, "model", y.rename(key), self.keywords, self.settings)
                yield number, job

        batches = ([x] for x in jobs()) if self.is_serial else [jobs()]
        with held_warnings() as held:
            runs = [self.runner.run(dict(batch), bar) for batch in batches]
        done = {k: x for run in runs for k, x in run.done.items()}
        errors = {k: why for run in runs for k, why in run.errors.items()}
        return _as_part(Results(done, errors, sum(x.resumed for x in runs)), firsts, held)


def _as_part(results: Results, firsts: dict[int, int], warnings: list[str]) -> Part:
    """``firsts`` has the position in the panel at which each series begins."""
    done, errors, resumed = results
    rows = [
        x.row | {"first": firsts[k], "chances": np.float32(x.row["chances"])}
        for k, x in done.items()
    ]
    table = pd.DataFrame(rows, pd.Index(done, int), [*COLUMNS, "warnings", *DETAILS])
    table = table.astype({"probability": float, "d": float})
    found = [(k, *x) for k, one in done.items() for x in one.row["found"]]
    types = {"number": int} | tables.COLUMNS | {"listed": bool}
    breaks = pd.DataFrame(found, columns=[*types]).astype(types).set_index("number")
    breaks[["position", "lower", "upper"]] += table["first"][breaks.index].to_numpy(int)[:, None]
    fits = {k: x.fit for k, x in done.items() if x.fit is not None}
    return Part(table, breaks, fits, errors, resumed, warnings)


def only_errors(errors: dict[int, str]) -> Part:
    """That of series of which none could be fitted."""
    return _as_part(Results({}, errors, 0), {}, [])


def _joined(parts: list[Part]) -> Part:
    def stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
        return pd.concat([x for x in tables if len(x)] or tables[:1]).sort_index(kind="stable")

    return Part(
        stacked([x.table for x in parts]),
        stacked([x.breaks for x in parts]),
        {k: fit for x in parts for k, fit in x.fits.items()},
        {k: why for x in parts for k, why in x.errors.items()},
        sum(x.resumed for x in parts),
        list(dict.fromkeys(text for x in parts for text in x.warnings)),
    )


def fit_panel(panel: Panel, work: Work, bar: Any) -> Part:
    """Every series, on the cluster if the cube is in chunks and there is one."""
    if panel.is_chunked and (client := _cluster(work.runner)):
        return _joined(_on_cluster(client, panel, work, bar))
    return fit_here(panel, work, bar)


def fit_here(panel: Panel, work: Work, bar: Any) -> Part:
    """Every series. This process reads them, and may hand them to others."""
    if work.runner.folder is not None:
        make_folder(work.runner.folder)
    if not (work.in_processes and work.is_serial):
        return _joined([work(block, bar) for block in panel.blocks(BLOCK)])
    cores = usable_cores()
    blocks = panel.blocks(_task_size(panel, cores))
    parts, lost = _in_processes(blocks, work, bar, 2 * cores)
    # A series that kills its worker must not take along those that ran beside it.
    singles = (one for block, _ in lost for one in block.split(1))
    more, lost = _in_processes(singles, work, bar, 1)
    errors = {int(block.numbers[0]): why for block, why in lost}
    bar.update(len(errors))
    return _joined([*parts, *more, only_errors(errors)])


def _task_size(panel: Panel, workers: int) -> int:
    """Enough series to be worth sending, and so few that no worker waits long for the last."""
    return max(min(_TASK // (panel.dates.size + OVERHEAD), panel.size // (8 * workers)), 1)


def _in_processes(
    blocks: Iterator[Block], work: Work, bar: Any, at_once: int
) -> tuple[list[Part], list[tuple[Block, str]]]:
    """What the blocks gave, and those that gave nothing, each with the reason."""
    parts, lost = [], []
    tasks = ((block, partial(work, block)) for block in blocks)
    with closing(as_finished(tasks, Processes(), at_once)) as outcomes:
        for block, outcome in outcomes:
            try:
                parts.append(outcome())
            except Exception as error:
                lost.append((block, reason(error)))
            else:
                bar.update(block.numbers.size)
    return parts, lost


def _cluster(runner: Runner) -> Any:
    """The Dask client that was given or, if no executor was, the user's current one."""
    if runner.executor is not None:
        return runner.client
    from dask.base import get_scheduler

    client = getattr(get_scheduler(), "__self__", None)
    return client if hasattr(client, "get_executor") else None


def _on_cluster(client: Any, panel: Panel, work: Work, bar: Any) -> list[Part]:
    """The workers read the chunks, and only summaries come back."""
    from dask import delayed
    from distributed import as_completed

    shared, tasks, parts = delayed((panel.dates, work), traverse=False), [], []
    size = _task_size(panel, sum(client.nthreads().values()) or 1)
    for numbers, chunk in panel.chunks():
        for k in range(0, numbers.size, size):
            own = numbers[k : k + size]
            tasks.append(delayed(_fit_task)(chunk, k, own, panel.keys[own].to_flat_index(), shared))
    futures = client.compute(tasks)
    try:
        for _, part in as_completed(futures, with_results=True):
            parts.append(part)
            bar.update(len(part.table) + len(part.errors))
    finally:
        client.cancel(futures)
    return parts


def _fit_task(chunk: Any, first: int, numbers: np.ndarray, keys: pd.Index, shared: tuple) -> Part:
    dates, work = shared
    return work(Block(numbers, keys, as_table(chunk, dates).iloc[:, first : first + numbers.size]))
