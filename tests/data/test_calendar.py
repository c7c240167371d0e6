import datetime

import pandas as pd
import pytest

from bayeslm.data.calendar import future_labels
from bayeslm.data.labels import label_text, position_of


def dates(*texts):
    return pd.DatetimeIndex(texts)


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (pd.RangeIndex(5), ["5", "6"]),
        (pd.Index([1900, 1910, 1930, 1940]), ["1950", "1960"]),
        (pd.period_range("1990Q2", periods=3, freq="Q"), ["1991Q1", "1991Q2"]),
        (dates("2020-01-31", "2020-02-29", "2020-03-31"), ["2020-04-30", "2020-05-31"]),
        (dates("2020-01-31", "2020-03-31", "2020-04-30"), ["2020-05-31", "2020-06-30"]),
        (dates("2020-01-15", "2020-02-15", "2020-03-15"), ["2020-04-15", "2020-05-15"]),
        (dates("2020-01-29", "2020-02-28", "2020-03-31"), ["2020-04-30", "2020-05-29"]),
        (dates("2022-11-01", "2022-12-01", "2023-01-03"), ["2023-02-01", "2023-03-01"]),
        (
            dates("2022-10-30", "2022-11-30", "2022-12-30", "2023-01-30"),
            ["2023-02-28", "2023-03-30"],
        ),
        (pd.bdate_range(end="2024-12-27", periods=9).to_period("D"), ["2024-12-30", "2024-12-31"]),
        (pd.Index([201812, 201901, 201902, 201912]), ["202001", "202002"]),
        (
            pd.Index([f"2020-01-0{day}T00:00+09:00" for day in (1, 2, 3)]),
            ["2020-01-04", "2020-01-05"],
        ),
        (
            pd.date_range(end="2023-09-02", periods=5, tz="America/Santiago"),
            ["2023-09-03 01:00:00-03:00", "2023-09-04"],
        ),
        (
            dates("2024-12-23", "2024-12-24", "2024-12-26", "2024-12-27"),
            ["2024-12-30", "2024-12-31"],
        ),
        (dates("2024-01-06", "2024-01-13", "2024-01-27"), ["2024-02-03", "2024-02-10"]),
        (pd.Index([datetime.date(year, 1, 1) for year in (1, 2, 3)]), ["0004-01-01", "0005-01-01"]),
        (pd.Index(["2020-01-01", "2020-01-02", "2020-01-03"]), ["2020-01-04", "2020-01-05"]),
        (pd.Index(["a", "b", "c"]), ["1", "2"]),
    ],
)
def test_the_next_labels(index, expected):
    assert list(map(label_text, future_labels(index, 2))) == expected


def test_a_date_is_found_however_it_is_spelled():
    index = pd.date_range("2020-01-01", periods=24, freq="MS")
    for labels in (index, index.tz_localize("Asia/Tokyo"), index.to_period(), pd.Index(index.date)):
        for label in (
            "2020-03",
            "2020-03-01",
            datetime.date(2020, 3, 1),
            index[2],
            pd.Period("2020-03"),
            labels[2],
        ):
            assert position_of(label, labels, "it") == 2
        for label in ("2020", "1999-01", 2, "soon"):
            with pytest.raises(ValueError, match="one label of the series"):
                position_of(label, labels, "it")
