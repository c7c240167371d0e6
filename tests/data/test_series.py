import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import bayeslm as blm
from bayeslm.data.regressors import check_regressors
from bayeslm.data.series import as_frame, check_series
from tests.data.support import DAYS, VALUES

Y = pd.Series(VALUES, DAYS.rename("time"), name="heat")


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
        (pd.Series(with_value(-np.inf), DAYS), r"infinite value at position 7 \(2020-01-08\)"),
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
        (pd.Series(VALUES, DAYS[[0, *range(11)]]), "2020-01-01 is repeated at position 1"),
        (pd.Series(VALUES, DAYS.where(DAYS[3] != DAYS)), "date at position 3 is missing"),
        (pd.Series(VALUES, pd.MultiIndex.from_product([[1, 2], range(6)])), "one level of dates"),
    ],
)
def test_bad_series_are_refused_with_the_cause(y, message):
    with pytest.raises(ValueError, match=message):
        check_series(y)


def test_a_data_array_keeps_its_dates_and_name():
    for array in (Y.to_xarray(), Y.to_xarray().expand_dims(lat=[50])):
        pd.testing.assert_series_equal(check_series(array), Y, check_freq=False)
    assert check_series(xr.DataArray(VALUES)).index.equals(pd.RangeIndex(12))


def test_the_calendar_of_a_climate_model():
    times = xr.date_range("2000", periods=12, freq="MS", calendar="360_day", use_cftime=True)
    index = check_series(xr.DataArray(VALUES, {"time": times})).index
    assert index.equals(pd.period_range("2000-01", periods=12, freq="M"))


@pytest.mark.parametrize("make", [pl.Series, pa.array, lambda x: pa.chunked_array([x[:5], x[5:]])])
def test_a_polars_or_arrow_column_with_nulls(make):
    column = make([1, None, *range(10)])
    np.testing.assert_array_equal(check_series(column, missing=True), [1, np.nan, *range(10)])
    with pytest.raises(ValueError, match=r"missing value .* position 1"):
        check_series(column)


def test_names_come_along():
    assert check_series(pl.Series("heat", VALUES)).name == "heat"
    for exog in (pl.DataFrame({"heat": VALUES}), pa.table({"heat": VALUES}), Y.to_xarray()):
        assert check_regressors(exog, Y.index, True)["heat"].tolist() == VALUES.tolist()


def test_regressors_must_have_the_dates_of_a_data_array():
    with pytest.raises(ValueError, match="not aligned"):
        blm.ARFIMA(Y.to_xarray(), exog=Y.shift(1, freq="D"))


def test_many_series_run_down_their_time():
    array = xr.DataArray([VALUES, -VALUES], {"site": ["a", "b"], "time": DAYS})
    assert as_frame(array)["b"].tolist() == (-VALUES).tolist()


def test_volume_and_shares_may_be_data_arrays():
    volume, shares = Y + 1, Y[:1] + 50
    assert blm.turnover(volume.to_xarray(), shares.to_xarray()).tolist() == (volume / 50).tolist()
