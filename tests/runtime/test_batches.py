import threading
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from bayeslm.runtime.batches import checkpoint, run, run_in_threads, run_on_noise, run_rows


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


def test_rows_come_back_in_order_whatever_their_number():
    for count in (1, 16, 37):
        rows = np.arange(3.0 * count).reshape(count, 3)
        np.testing.assert_array_equal(run_rows(jnp.add, rows, 1.0), rows + 1)


def test_noise_is_fixed_by_the_seed_and_never_repeats():
    noise = run_on_noise(jnp.negative, (40, 3), 7)
    np.testing.assert_array_equal(run_on_noise(jnp.negative, (50, 3), 7)[:40], noise)
    assert np.unique([noise, run_on_noise(jnp.negative, (40, 3), 8)]).size == 240


def test_the_tests_refuse_lapack_in_a_batch():
    with pytest.raises(AssertionError):
        run_rows(jnp.linalg.inv, np.eye(2)[None])


def test_a_product_that_is_fused_with_a_sum_is_right_in_every_row():
    """Left to itself, jaxlib 0.10.2 gets the rows from 16,384 on wrong."""

    def squared_norms(rows, matrix):
        return jax.vmap(lambda row: jnp.sum((matrix @ row) ** 2))(rows)

    rng = np.random.default_rng(0)
    rows, matrix = rng.normal(size=(20_000, 3)), rng.normal(size=(3, 3))
    expected = ((rows @ matrix.T) ** 2).sum(axis=1)
    np.testing.assert_allclose(run(squared_norms, rows, matrix), expected)
