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
