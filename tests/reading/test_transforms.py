import numpy as np
import pytest

from tests.reading.support import MONTHLY_DATES, read_rows


@pytest.mark.parametrize(
    ("transform", "expected"),
    [
        ("log", np.log([1, 4, 36])),
        ("sqrt", [1, 2, 6]),
        ("diff", [3, 32]),
        ("logdiff", np.log([4, 9])),
    ],
)
def test_transforms_follow_reversal_and_selection(transform, expected):
    y = read_rows([1993, 1992, 1991, 1990], [36, 4, 1, -5], start=1991, transform=transform)
    assert y.tolist() == pytest.approx(expected)
    assert (y.name, y.index[-1]) == (f"{transform}(y)", 1993)


@pytest.mark.parametrize(("transform", "value"), [("log", 0), ("logdiff", -1), ("sqrt", -1)])
def test_a_value_outside_a_transforms_domain_is_named(transform, value):
    with pytest.raises(ValueError, match=f"--transform {transform} .* at 1999-02 is {value}"):
        read_rows(MONTHLY_DATES[:3], [2, value, 5], transform=transform)
