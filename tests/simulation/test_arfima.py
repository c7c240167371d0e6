import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayeslm as blm
from tests import plain
from tests.support import PEERS


@given(st.floats(-3.5, 3.5))
def test_fracdiff_equals_the_plain_filter_and_inverts(d):
    y = plain.noise(0.4)
    np.testing.assert_allclose(blm.fracdiff(y, d), plain.difference(y, d), rtol=1e-8, atol=1e-10)
    # Storing the first result rounds it, and sums magnify that.
    rounding = 1e-13 * y.size ** abs(d)
    np.testing.assert_allclose(blm.fracdiff(blm.fracdiff(y, d), -d), y, atol=rounding)


def test_fracdiff_takes_short_and_constant_series_and_keeps_labels(monthly):
    assert blm.fracdiff([1, 1, 1], 1).tolist() == [1, 0, 0]
    np.testing.assert_allclose(blm.fracdiff([1, 0, 0], -1e6), [1, 1e6, 5e11 + 5e5])
    pd.testing.assert_series_equal(blm.fracdiff(monthly, 0), monthly)


@pytest.mark.parametrize("name", PEERS["series"])
def test_fracdiff_matches_the_peer(name, peer_series):
    peer = PEERS["series"][name]["fracdiff, d=0.4"]
    found = blm.fracdiff(peer_series[name], 0.4).iloc[np.array(peer["t_from_1"]) - 1]
    np.testing.assert_allclose(found, peer["values"], atol=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: blm.fracdiff([1, np.nan], 0.4), "missing value"),
        (lambda: blm.fracdiff([1, 2], np.inf), "d must be one finite number"),
        (lambda: blm.fracdiff(np.ones(200), -1e9), "overflowed"),
        (lambda: blm.simulate_arfima(9, ar=[1.0]), "not stationary"),
        (lambda: blm.simulate_arfima(9, sigma2=0), "must be positive"),
        (lambda: blm.simulate_arfima(9, start="burn"), "start must be one of"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


# A difference uses up one draw, so these lengths share a compilation.
@pytest.mark.parametrize(("d", "n_obs"), [(0.4, 7), (1.2, 7), (-0.7, 6)])
def test_a_stationary_draw_has_the_stationary_covariance(d, n_obs):
    y = blm.simulate_arfima(n_obs, d=d, ar=[0.7], ma=[0.3], mu=5, sigma2=4, n_series=8000) - 5
    if d > 0.5:
        y, d = np.diff(y, axis=0, prepend=0), d - 1
    white = np.linalg.solve(np.linalg.cholesky(4 * plain.covariance(d, [0.7], [0.3], n_obs)), y)
    assert np.abs(white @ white.T / 8000 - np.eye(n_obs)).max() < 4 * np.sqrt(2 / 8000)


def test_a_draw_from_zero_is_the_filtered_shocks():
    y = blm.simulate_arfima(200, d=1.3, ar=[0.5], ma=[-0.2], mu=1, sigma2=9, start="zero", seed=4)
    np.testing.assert_allclose(y, 1 + 3 * plain.noise(1.3, 4, [0.5], [-0.2]))


def agrees(by_series, expected):
    return abs(np.mean(by_series) - expected) < 4 * stats.sem(by_series)


def test_level_shifts_accumulate_and_stationary_ones_do_not():
    level = blm.simulate_contamination(300, n_series=4000)
    assert agrees((np.diff(level, axis=0, prepend=0) != 0).sum(0), 6)
    assert agrees(level[-1] ** 2, 6)
    level = blm.simulate_contamination(300, "stationary-shifts", n_series=4000)
    assert agrees(level[-1] ** 2, 1)
    assert agrees(level[0] * level[-1], 0.997**299)


def test_the_markov_processes():
    level = blm.simulate_contamination(300, "markov-switching", n_series=4000)
    assert agrees(level[0] ** 2, 2)
    assert agrees(level[0] * level[-1], 0.998**299)
    squares = np.exp(
        blm.simulate_contamination(300, "markov-garch", probability=0.01, n_series=4000)
    )
    assert agrees(squares.mean(0), 2 / (1 - 0.4 - 0.3))


def test_the_trends():
    assert blm.simulate_contamination(1024, "monotonic-trend")[[0, -1]] == pytest.approx([3, 1.5])
    assert blm.simulate_contamination(8, "non-monotonic-trend") == pytest.approx([1, 0, -1, 0] * 2)
    with pytest.raises(ValueError, match="not random"):
        blm.simulate_contamination(8, "monotonic-trend", probability=0.1)
