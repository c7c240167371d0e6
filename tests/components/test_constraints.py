import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from bayeslm.components.parameters import Invertible, Positive, Real, Stationary, UnitInterval


@given(logits=st.lists(st.floats(-6, 6), min_size=6, max_size=6))
def test_any_logits_are_stationary_and_invertible_and_come_back(logits):
    ar, ma = (
        Stationary().constrain(np.array(logits[:3])),
        Invertible().constrain(np.array(logits[3:])),
    )
    for polynomial in (np.r_[1, -ar], np.r_[1, ma]):
        assert np.abs(signal.tf2zpk([1], polynomial)[1]).max(initial=0) < 1
    back = np.concatenate([Stationary().unconstrain(ar), Invertible().unconstrain(ma)])
    np.testing.assert_allclose(back, logits, atol=1e-6)


@pytest.mark.parametrize("constraint", [Real(), Positive(), UnitInterval()], ids=repr)
def test_unconstrain_is_the_inverse(constraint):
    x = np.linspace(-8, 8, 9)
    np.testing.assert_allclose(constraint.unconstrain(constraint.constrain(x)), x, atol=1e-9)
