import numpy as np
import pytest

from bayeslm.core import linear
from bayeslm.runtime.batches import run
from tests import plain


@pytest.mark.parametrize(("shapes", "d"), [((1,), None), ((0, 1, 2), None), ((2,), 0.7)])
def test_running_sums_equal_a_regression_at_each_date(shapes, d):
    y, t = plain.noise(1, n_obs=40), np.arange(40)
    base = np.column_stack([plain.line(40), plain.noise(0, 1, n_obs=40)])
    gains = run(linear.rss_reductions, base.T, y, shapes=shapes, d=d)
    for k in t:
        forms = np.column_stack([t == k, t >= k, np.maximum(t - k + 1, 0)])[:, shapes]
        wider = np.column_stack([base, plain.difference(forms, d or 0)])
        fall = np.sum(plain.residuals(base, y) ** 2 - plain.residuals(wider, y) ** 2)
        assert gains[k] == pytest.approx(fall, abs=1e-6)


def test_small_systems_need_no_lapack():
    matrix, right = np.random.default_rng(0).normal(size=(2, 5, 5))
    matrix[0, 0] = 0
    solved, log_det = run(linear.solve_with_log_det, matrix, right)
    np.testing.assert_allclose(solved, np.linalg.solve(matrix, right))
    assert log_det == pytest.approx(np.linalg.slogdet(matrix)[1])
    singular = matrix[:, :3] @ matrix[:, :3].T
    root = run(linear.cholesky, singular)
    np.testing.assert_allclose(np.tril(root) @ root.T, singular, atol=1e-7)
