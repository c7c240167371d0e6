"""Simulated files that tempt a reader to guess, to close a gap, or to lose a type."""

import pandas as pd
import pytest

from bayeslm import read_series
from tests.reading.support import labels


@pytest.fixture
def read(real_data):
    return lambda name, **options: read_series(real_data / "faults" / name, **options)


def test_a_file_with_no_dates_keeps_its_length(read):
    y = read("undated_gaps.csv")
    assert (y.size, y.isna().sum()) == (240, 10)


def test_no_change_is_invented_across_a_hole(read):
    assert read("daily_hole.csv", transform="diff").abs().max() < 1.3


@pytest.mark.parametrize(
    ("name", "message", "options", "first"),
    [
        ("dollar_prices.csv", "price, volume.*--column", {"column": "price"}, 100),
        ("revenue_in_k.csv", "revenue, stores.*--column", {"column": "revenue"}, 100_000),
        ("two_countries.csv", "US, JP.*--where", {"where": {"country": "US"}}, 100),
        ("count_of_99.csv", "99 may stand for.*--na-values none", {"na_values": "none"}, 7),
        ("rain_trace.csv", "'T'.*--na-values T.*--zero-values T", {"zero_values": "T"}, 0),
    ],
)
def test_a_doubt_is_refused_and_its_answer_loses_no_value(read, name, message, options, first):
    with pytest.raises(ValueError, match=message):
        read(name)
    y = read(name, **options)
    assert y.iloc[0] == first and not y.hasnans


@pytest.mark.parametrize("name", ["berlin_midnights.parquet", "berlin_midnights.rds"])
def test_local_midnights_begin_their_months(read, name):
    assert labels(read(name)) == labels(pd.Series(0, pd.date_range("2020", periods=60, freq="MS")))


def test_types_and_conventions_are_kept(read):
    assert read("integer64.rds").iloc[0] == 4220011694
    labelled, bounded = read("labelled_zero.dta"), read("valid_range.nc")
    assert (labelled.count(), (labelled == 0).sum()) == (60, 9)
    assert bounded.isna().sum() == 2 and bounded.max() < 255
    assert labels(read("month_end_stamps.nc"))[:2] == ["1850-01", "1850-02"]
