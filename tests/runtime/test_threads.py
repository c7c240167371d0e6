import threading
import time

import jax.numpy as jnp
import pytest

from bayeslm.runtime.batches import checkpoint, run_in_threads


def test_results_come_in_order_and_in_float64():
    results = run_in_threads([lambda k=k: (k, jnp.zeros(1).dtype) for k in range(5)])
    assert results == [(k, "float64") for k in range(5)]


def test_an_interrupt_ends_the_running_task():
    started, ended = threading.Event(), threading.Event()

    def task():
        started.set()
        try:
            for _ in range(60_000):
                checkpoint()
                time.sleep(0.001)
        except BaseException:
            ended.set()
            raise

    def interrupt():
        started.wait()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_in_threads([task], interrupt)
    assert ended.wait(30)


def test_an_error_in_a_task_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        run_in_threads([lambda: 1, lambda: 1 / 0])
