import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, special

from bayeslm.core import arrays, filters
from bayeslm.runtime.compiling import float64
from tests.support import dense_h


@given(d=st.integers(-99, 100).map(lambda x: x / 100), truncation=st.none() | st.integers(1, 60))
def test_ar_weights_invert_the_band_matrix(d, truncation):
    with float64():
        weights = np.asarray(filters.ar_weights(d, 50, truncation))
    np.testing.assert_allclose(weights, np.linalg.inv(dense_h(d, 50, truncation))[:, 0], atol=1e-11)


@pytest.mark.parametrize("d", [-0.99, 0.45, 1.0])
@pytest.mark.usefixtures("x64")
def test_a_truncated_inverse_stays_accurate_over_a_long_series(d):
    impulse = signal.unit_impulse(25_000)
    psi = special.binom(np.arange(31) + d - 1, np.arange(31))
    expected = signal.lfilter([1], psi, impulse)
    np.testing.assert_allclose(filters.ar_weights(d, impulse.size, 30), expected, atol=1e-11)


@pytest.mark.parametrize("lags", [1, 63, 64, 65])
@pytest.mark.usefixtures("x64")
def test_short_and_long_truncations_invert_alike(lags):
    d, lag = np.array([[-0.4], [0.9]]), np.arange(lags + 1)
    impulse = signal.unit_impulse(700)
    expected = [signal.lfilter([1], psi, impulse) for psi in special.binom(lag + d - 1, lag)]
    np.testing.assert_allclose(filters.ar_weights(d[:, 0], 700, lags), expected, atol=1e-11)


@pytest.mark.usefixtures("x64")
def test_convolution_and_correlation_do_not_wrap_around():
    w, x = np.random.default_rng(0).normal(size=(2, 37))
    np.testing.assert_allclose(filters.convolve(w, x), np.convolve(w, x)[:37], atol=1e-12)
    expected = np.correlate(x, w, "full")[36:]
    np.testing.assert_allclose(filters.correlate(w, x), expected, atol=1e-12)


@pytest.mark.usefixtures("x64")
def test_log_difference_is_the_derivative_in_d():
    x, h = np.random.default_rng(0).normal(size=37), 1e-5
    slope = (dense_h(-h, 37) @ x - dense_h(h, 37) @ x) / (2 * h)
    np.testing.assert_allclose(filters.log_difference(x), slope, atol=1e-7)


@pytest.mark.parametrize("shape", [(9,), (1, 9), (3, 9)])
@pytest.mark.usefixtures("x64")
def test_running_totals(shape):
    x = np.random.default_rng(0).normal(size=shape)
    np.testing.assert_allclose(arrays.running_sum(x), x.cumsum(-1))
    np.testing.assert_allclose(arrays.running_product(x), x.cumprod(-1))
    x[..., :2] = -np.inf
    np.testing.assert_allclose(arrays.running_logsumexp(x), np.logaddexp.accumulate(x, -1))
