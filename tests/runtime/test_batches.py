import jax
import jax.numpy as jnp
import numpy as np
import pytest

from bayeslm.core import linear
from bayeslm.runtime.batches import run, run_on_noise, run_rows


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


def test_small_systems_need_no_lapack():
    matrix, right = np.random.default_rng(0).normal(size=(2, 5, 5))
    matrix[0, 0] = 0
    solved, log_det = run(linear.solve_with_log_det, matrix, right)
    np.testing.assert_allclose(solved, np.linalg.solve(matrix, right))
    assert log_det == pytest.approx(np.linalg.slogdet(matrix)[1])
    singular = matrix[:, :3] @ matrix[:, :3].T
    root = run(linear.cholesky, singular)
    np.testing.assert_allclose(np.tril(root) @ root.T, singular, atol=1e-7)


def test_a_product_that_is_fused_with_a_sum_is_right_in_every_row():
    """Left to itself, jaxlib 0.10.2 gets the rows from 16,384 on wrong."""

    def squared_norms(rows, matrix):
        return jax.vmap(lambda row: jnp.sum((matrix @ row) ** 2))(rows)

    rng = np.random.default_rng(0)
    rows, matrix = rng.normal(size=(20_000, 3)), rng.normal(size=(3, 3))
    expected = ((rows @ matrix.T) ** 2).sum(axis=1)
    np.testing.assert_allclose(run(squared_norms, rows, matrix), expected)
