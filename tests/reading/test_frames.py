import io
import pickle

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


@pytest.mark.parametrize("version", [114, 118])
def test_stata_with_its_dates_and_single_precision(version):
    file = io.BytesIO()
    frame = CLEAN.astype("float32").rename("y").reset_index()
    frame.to_stata(file, convert_dates={"date": "td"}, write_index=False, version=version)
    y = read_series(io.BytesIO(file.getvalue()))
    assert y.to_dict() == CLEAN.to_dict()


def test_a_pickle_is_never_loaded():
    with pytest.raises(ValueError, match="pickle, which could run code"):
        read_series(io.BytesIO(pickle.dumps(CLEAN)))
