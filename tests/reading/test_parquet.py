import io

import pandas as pd
import pytest

from bayeslm import read_series
from tests.reading.support import CLEAN


@pytest.mark.parametrize(
    "index",
    [CLEAN.index, pd.period_range("2001Q1", periods=3, freq="Q", name="q"), pd.RangeIndex(3)],
)
def test_parquet_keeps_its_index(index):
    y = CLEAN.set_axis(index)
    read = read_series(io.BytesIO(y.to_frame().to_parquet()))
    pd.testing.assert_series_equal(read, y, check_exact=True)
