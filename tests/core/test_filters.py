import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, signal, special

from bayeslm.core import arrays, filters
from bayeslm.core.host import from_partials
from bayeslm.runtime.batches import run
from tests import plain
from tests.support import dense_h


def ar_weights(d, truncation, length):
    return filters.ar_weights(d, length, truncation)


@given(d=st.integers(-99, 100).map(lambda x: x / 100), truncation=st.none() | st.integers(1, 60))
def test_ar_weights_invert_the_band_matrix(d, truncation):
    weights = run(ar_weights, d, truncation, length=50)
    np.testing.assert_allclose(weights, np.linalg.inv(dense_h(d, 50, truncation))[:, 0], atol=1e-11)


@pytest.mark.parametrize("d", [-0.99, 0.45, 1.0])
def test_a_truncated_inverse_stays_accurate_over_a_long_series(d):
    impulse = signal.unit_impulse(25_000)
    psi = special.binom(np.arange(31) + d - 1, np.arange(31))
    expected = signal.lfilter([1], psi, impulse)
    np.testing.assert_allclose(run(ar_weights, d, 30, length=impulse.size), expected, atol=1e-11)


@pytest.mark.parametrize("lags", [1, 63, 64, 65])
def test_short_and_long_truncations_invert_alike(lags):
    d, lag = np.array([[-0.4], [0.9]]), np.arange(lags + 1)
    impulse = signal.unit_impulse(700)
    expected = [signal.lfilter([1], psi, impulse) for psi in special.binom(lag + d - 1, lag)]
    np.testing.assert_allclose(run(ar_weights, d[:, 0], lags, length=700), expected, atol=1e-11)


def test_convolution_and_correlation_do_not_wrap_around():
    w, x = np.random.default_rng(0).normal(size=(2, 37))
    np.testing.assert_allclose(run(filters.convolve, w, x), np.convolve(w, x)[:37], atol=1e-12)
    expected = np.correlate(x, w, "full")[36:]
    np.testing.assert_allclose(run(filters.correlate, w, x), expected, atol=1e-12)


def test_log_difference_is_the_derivative_in_d():
    x, h = np.random.default_rng(0).normal(size=37), 1e-5
    slope = (dense_h(-h, 37) @ x - dense_h(h, 37) @ x) / (2 * h)
    np.testing.assert_allclose(run(filters.log_difference, x), slope, atol=1e-7)


@pytest.mark.parametrize("shape", [(9,), (1, 9), (3, 9)])
def test_running_totals(shape):
    x = np.random.default_rng(0).normal(size=shape)
    np.testing.assert_allclose(run(arrays.running_sum, x), x.cumsum(-1))
    np.testing.assert_allclose(run(arrays.running_product, x), x.cumprod(-1))
    x[..., :2] = -np.inf
    np.testing.assert_allclose(run(arrays.running_logsumexp, x), np.logaddexp.accumulate(x, -1))


def test_levinson_solves_each_order_and_partials_rebuild_the_last():
    gamma = plain.covariance(0.2, [0.5], [0.3], 5)[0]
    ar, variance = run(filters.levinson, gamma)
    for order in range(1, 5):
        solved = linalg.solve_toeplitz(gamma[:order], gamma[1 : order + 1])
        np.testing.assert_allclose(ar[order], np.pad(solved, (0, 4 - order)), atol=1e-12)
        assert variance[order] == pytest.approx(gamma[0] - solved @ gamma[1 : order + 1])
    np.testing.assert_allclose(run(from_partials, np.diag(ar[1:])), ar[-1])
