"""Run work on every core, and a function of one series on many series, in batches.

JAX releases Python's lock while it computes, so threads are enough to use the cores. Batches all
have one size, with the last one filled by repeats, so that any number of rows compiles once.

A function that is vectorised over a batch must not call LAPACK: see `core.linear`.
"""

import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from functools import cache, partial
from operator import itemgetter
from typing import Any, TypeVar

import jax
import numpy as np

from bayeslm.runtime.compiling import default_device, float64, quick_jit
from bayeslm.runtime.machine import usable_cores

Result = TypeVar("Result")

_worker = threading.local()

_SERIAL_ROWS = 250  # in a batch whose rows are computed one after another
_MOST_ROWS = 16  # in a vectorised batch
_MOST_VALUES = 2**17  # in a vectorised batch, so that it stays in the processor's cache


class Workers(ThreadPoolExecutor):
    """Threads that compute in float64, on the caller's device. By default there is one a core.

    Leaving its block waits for none, and ends the tasks at their next `checkpoint`.
    """

    def __init__(self, count: int | None = None) -> None:
        super().__init__(count or usable_cores(), thread_name_prefix="bayeslm")
        self._stop, self._device = threading.Event(), default_device()

    def submit(self, task: Callable[[], Result], /) -> Future[Result]:  # type: ignore[override]
        def run() -> Result:
            _worker.stop = self._stop
            with float64(), jax.default_device(self._device):
                return task()

        return super().submit(copy_context().run, run)

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self.shutdown(wait=False, cancel_futures=True)


def run_in_threads(
    tasks: Sequence[Callable[[], Result]],
    while_waiting: Callable[[], object] = lambda: None,
    workers: int | None = None,
) -> list[Result]:
    """The results of the tasks, in order. ``workers`` is the number of threads.

    The caller's thread only waits, so Ctrl-C reaches it at once, even during a compilation. That,
    or an error in a task, ends the other tasks.
    """
    with Workers(1 if len(tasks) == 1 else workers) as pool:
        return wait_for([pool.submit(task) for task in tasks], while_waiting)


def map_in_threads(function: Callable[[Any], Result], items: Iterable) -> list[Result]:
    """``function`` of each item, by `run_in_threads`."""
    return run_in_threads([partial(function, item) for item in items])


def wait_for(
    futures: Sequence[Future[Result]], while_waiting: Callable[[], object] = lambda: None
) -> list[Result]:
    """Their results, or the first error. The waits are short, so that Ctrl-C can end them."""
    pending = set(futures)
    while pending:
        done, pending = wait(pending, timeout=0.1, return_when=FIRST_EXCEPTION)
        for future in done:
            future.result()
        while_waiting()
        checkpoint()  # the caller may itself be a task
    return [future.result() for future in futures]


def checkpoint() -> None:
    """End the current task if nobody waits for its result any more."""
    if hasattr(_worker, "stop") and _worker.stop.is_set():
        raise CancelledError


def run(function: Callable, *arrays: Any, **settings: Any) -> Any:
    """``function(*arrays, **settings)``, compiled for each value of the settings, as NumPy."""
    with float64():
        return jax.device_get(_compiled(function, tuple(settings.items()), False)(*arrays))


def run_rows(
    function: Callable, rows: np.ndarray, *shared: Any, batch: int = _MOST_ROWS, **settings: Any
) -> Any:
    """`run` for each row. Rows that take unequal times want a small ``batch``."""

    def take(start: int, size: int) -> np.ndarray:
        return rows[np.minimum(np.arange(start, start + size), len(rows) - 1)]

    return _on_every_core(function, take, (len(rows), rows[0].size), shared, settings, batch)


def run_on_noise(
    function: Callable, shape: tuple[int, int], seed: int, *shared: Any, **settings: Any
) -> Any:
    """`run` for each row of a matrix of standard normals, which is never held whole."""

    def take(start: int, size: int) -> np.ndarray:
        return np.random.default_rng([seed, start]).standard_normal((size, shape[1]))

    return _on_every_core(function, take, shape, shared, settings)


@cache
def _compiled(function: Callable, settings: tuple, batched: bool) -> Callable:
    def one(row: Any, *shared: Any) -> Any:
        return function(row, *shared, **dict(settings))

    def many(rows: Any, *shared: Any) -> Any:
        return jax.vmap(lambda row: one(row, *shared))(rows)

    one.__name__ = many.__name__ = getattr(function, "__name__", "function")
    return quick_jit(many if batched else one, identity=(function, settings, batched))


def _on_every_core(
    function: Callable,
    take: Callable,
    shape: tuple[int, int],
    shared: tuple,
    settings: dict,
    most: int = _MOST_ROWS,
) -> Any:
    """Apply ``function`` to the rows of a matrix of this shape, which ``take`` gives by batches."""
    count, size = shape[0], int(np.clip(_MOST_VALUES // shape[1], 1, most))
    compiled = _compiled(function, tuple(settings.items()), True)

    def batch(start: int) -> Any:
        return jax.device_get(compiled(take(start, size), *shared))

    parts = map_in_threads(batch, range(0, count, size))
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[:count], *parts)


def in_batches(function: Callable[[Any], Any], tree: Any, size: int = _SERIAL_ROWS) -> Any:
    """A compiled function of stacked rows, applied in this thread to batches of one size."""
    count = len(jax.tree.leaves(tree)[0])
    results = []
    for start in range(0, count, size):
        checkpoint()
        rows = np.minimum(start + np.arange(size), count - 1)
        results.append(jax.device_get(function(rows_of(tree, rows))))
    return jax.tree.map(lambda *batches: np.concatenate(batches)[:count], *results)


def map_in_batches(function: Callable, shared: Any, *rows: Any, size: int = _SERIAL_ROWS) -> Any:
    """``function(shared, *row)`` for each row in turn, compiled, in this thread and as NumPy."""
    with float64():
        return in_batches(partial(_map_rows, function, jax.device_put(shared)), rows, size)


@partial(quick_jit, static=("function",))
def _map_rows(function: Callable, shared: Any, rows: tuple) -> Any:
    return jax.lax.map(lambda row: function(shared, *row), rows)


def rows_of(tree: Any, rows: Any) -> Any:
    """The same rows of every array."""
    return jax.tree.map(itemgetter(rows), tree)


def evenly_spaced(tree: Any, count: int) -> Any:
    """So many rows of every array, from the first to the last. They repeat if there are fewer."""
    last = len(jax.tree.leaves(tree)[0]) - 1
    return rows_of(tree, np.linspace(0, last, count).astype(int))
