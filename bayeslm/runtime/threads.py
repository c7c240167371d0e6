"""Run jitted work on every core. JAX releases the interpreter lock, so threads are enough."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from contextvars import copy_context
from typing import TypeVar

import jax

from bayeslm.runtime.precision import float64
from bayeslm.runtime.resources import usable_cores

Result = TypeVar("Result")

_worker = threading.local()


def run_in_threads(
    tasks: Sequence[Callable[[], Result]],
    while_waiting: Callable[[], object] = lambda: None,
    workers: int | None = None,
) -> list[Result]:
    """The results of the tasks, each run in float64, by default on as many threads as cores.

    The caller's thread only waits, so Ctrl-C reaches it at once, even during a compilation. That,
    or an error in a task, ends the other tasks at their next `checkpoint`.
    """
    stop, device = threading.Event(), jax.config.jax_default_device  # type: ignore[attr-defined]

    def run(task: Callable[[], Result]) -> Result:
        _worker.stop = stop
        with float64(), jax.default_device(device):
            return task()

    pool = ThreadPoolExecutor(workers or usable_cores(), thread_name_prefix="bayeslm")
    try:
        futures = [pool.submit(copy_context().run, run, task) for task in tasks]
        pending = set(futures)
        while pending:
            done, pending = wait(pending, timeout=0.1, return_when=FIRST_EXCEPTION)
            for future in done:
                future.result()
            while_waiting()
        return [future.result() for future in futures]
    finally:
        stop.set()
        pool.shutdown(wait=False, cancel_futures=True)


def checkpoint() -> None:
    """End the current task if nobody waits for its result any more."""
    if hasattr(_worker, "stop") and _worker.stop.is_set():
        raise CancelledError
