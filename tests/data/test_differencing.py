import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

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
