"""Run jitted work on every core. JAX releases the interpreter lock, so threads are enough."""

import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from functools import partial
from typing import Any, TypeVar

import jax

from bayeslm.runtime.precision import float64
from bayeslm.runtime.resources import usable_cores

Result = TypeVar("Result")

_worker = threading.local()


class Workers(ThreadPoolExecutor):
    """Threads that compute in float64, on the caller's device. By default there is one a core.

    Leaving its block waits for none, and ends the tasks at their next `checkpoint`.
    """

    def __init__(self, count: int | None = None) -> None:
        super().__init__(count or usable_cores(), thread_name_prefix="bayeslm")
        self._stop, self._device = threading.Event(), jax.config.jax_default_device  # type: ignore[attr-defined]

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
    """The results of the tasks, which so many `Workers` run.

    The caller's thread only waits, so Ctrl-C reaches it at once, even during a compilation. That,
    or an error in a task, ends the other tasks.
    """
    with Workers(1 if len(tasks) == 1 else workers) as pool:
        return wait_for([pool.submit(task) for task in tasks], while_waiting)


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


def map_in_threads(function: Callable[[Any], Result], items: Iterable) -> list[Result]:
    """``function`` of each item, by `run_in_threads`."""
    return run_in_threads([partial(function, item) for item in items])


def checkpoint() -> None:
    """End the current task if nobody waits for its result any more."""
    if hasattr(_worker, "stop") and _worker.stop.is_set():
        raise CancelledError
