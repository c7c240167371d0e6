import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from bayeslm.data.labels import first_position_from
from bayeslm.data.series import check_series

VALUES = np.arange(12.0) % 5
DAYS = pd.date_range("2001-01-01", periods=12)


def with_value(value):
    return [*VALUES[:7], value, *VALUES[8:]]


@pytest.mark.parametrize(
    "convert",
    [list, tuple, np.array, jnp.array, pd.Series, lambda x: pd.Series(x, dtype="Int64")],
)
def test_every_kind_of_series_gives_the_same_floats(convert):
    pd.testing.assert_series_equal(check_series(convert(VALUES)), pd.Series(VALUES))


def test_the_result_is_a_copy():
    values = VALUES.copy()
    series = check_series(values)
    values[0] = 99
    assert series[0] == 0


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (with_value(np.nan), r"NaN\) at position 7"),
        (with_value(None), r"NaN\) at position 7"),
        (pd.Series(with_value(pd.NA), dtype="Float64"), r"NaN\) at position 7"),
        (np.ma.masked_equal(with_value(-999), -999), r"NaN\) at position 7"),
        (pd.Series(with_value(-np.inf), DAYS), r"infinite value at position 7 \(2001-01-08\)"),
        (with_value("n/a"), "position 7 holds text: 'n/a'"),
        (VALUES.astype(str), "position 0 holds text"),
        ("data.csv", "not text.*read_series"),
        (VALUES + 1j, "real numbers"),
        (pd.Series(DAYS), "real numbers"),
        (np.ones(12), "constant"),
        (np.zeros(12), "constant"),
        (VALUES[:5], "too short: it has 5"),
        ([], "too short: it has 0"),
        (VALUES * 1e200, "Rescale"),
        (VALUES.reshape(6, 2), r"one-dimensional.*\(6, 2\)"),
        (pd.DataFrame({"a": VALUES}), "one-dimensional"),
        ({"a": 1}, "not dict"),
        (pd.Series(VALUES, DAYS[::-1]), "not sorted.*position 1.*sort_index"),
        (pd.Series(VALUES, DAYS[::-1].astype(str)), "not sorted"),
        (pd.Series(VALUES, DAYS[[0, *range(11)]]), "2001-01-01 is repeated at position 1"),
        (pd.Series(VALUES, DAYS.where(DAYS[3] != DAYS)), "date at position 3 is missing"),
        (pd.Series(VALUES, pd.MultiIndex.from_product([[1, 2], range(6)])), "one level of dates"),
    ],
)
def test_bad_series_are_refused_with_the_cause(y, message):
    with pytest.raises(ValueError, match=message):
        check_series(y)


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("2000", periods=40, freq="W"),
        pd.date_range("2000", periods=40, tz="Asia/Tokyo"),
        pd.Index(pd.date_range("2000", periods=40).date),
        pd.timedelta_range(0, periods=40, freq="h"),
        pd.Index(10**18 + np.arange(40)),
        pd.Index([f"week {k}" for k in range(40)]),
    ],
)
def test_a_series_own_label_is_where_it_starts_from(index):
    assert first_position_from(index[21], index, "start") == 21
    with pytest.raises(ValueError, match="start must be"):
        first_position_from(pd.NaT, index, "start")
