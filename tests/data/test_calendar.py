import datetime

import numpy as np
import pandas as pd
import pytest

from bayeslm.data.calendar import frequency_name, future_labels, regular_calendar
from bayeslm.data.labels import label_text

HOURS = pd.date_range("2021-03-01", periods=24 * 70, freq="h", tz="America/New_York")
INDEXES = {
    "positions": (pd.RangeIndex(200), None),
    "years": (pd.Index(range(622, 1622, 5)), None),
    "year periods": (pd.period_range("1800", periods=200, freq="Y"), (1,)),
    "decimal years": (pd.Index((1990 + np.arange(200) / 12).round(3)), (12,)),
    "month numbers": (pd.Index([100 * (1990 + k // 12) + k % 12 + 1 for k in range(200)]), (12,)),
    "month ends": (pd.date_range("1990", periods=200, freq="BME"), (12,)),
    "quarters": (pd.period_range("1990Q1", periods=200, freq="Q"), (4,)),
    "half months": (pd.date_range("1990", periods=200, freq="SMS-16"), (24,)),
    "four weeks": (pd.date_range("1990", periods=200, freq="4W"), (365.25 / 28,)),
    "weeks": (pd.date_range("1990", periods=200, freq="W"), (365.25 / 7,)),
    "days": (pd.date_range("1990", periods=200), (7, 365.25)),
    "days as text": (pd.date_range("1990", periods=200).strftime("%Y-%m-%d"), (7, 365.25)),
    "business days": (pd.bdate_range("1990", periods=200), (5, 365.25 * 5 / 7)),
    "hours over a change of the clock": (HOURS, (24, 168)),
    "trading hours": (
        HOURS[(HOURS.day_of_week < 5) & (HOURS.hour > 9) & (HOURS.hour < 17)],
        (7, 35),
    ),
    "durations": (pd.timedelta_range(0, periods=200, freq="5min"), None),
}


@pytest.mark.parametrize(("index", "periods"), INDEXES.values(), ids=INDEXES)
def test_skipped_dates_are_gaps_and_nothing_else_is(index, periods):
    for kept in (np.arange(index.size), np.delete(np.arange(index.size), [3, 50, *range(70, 120)])):
        calendar = regular_calendar(index[kept])
        assert calendar.regular and calendar.times.tolist() == kept.tolist()
        assert calendar.periods == (periods and pytest.approx(periods))


def test_names_are_consecutive():
    assert regular_calendar(pd.Index(list("qwertyuiop"))).times.tolist() == list(range(10))


@pytest.mark.parametrize(
    ("index", "name"),
    [
        (pd.Index(range(622, 662)), "yearly"),
        (pd.Index(range(622, 822, 5)), "every 5 years"),
        (pd.period_range("2000", periods=40, freq="Q"), "quarterly"),
        (pd.date_range("2000", periods=40, freq="ME"), "monthly"),
        (pd.Index([2000 + k / 12 for k in range(40)]), "monthly"),
        (pd.date_range("2000", periods=40, freq="W"), "weekly"),
        (pd.bdate_range("2000", periods=40), "daily, 5 days a week"),
        (pd.date_range("2000", periods=40, freq="h"), "every hour"),
        (pd.timedelta_range(0, periods=40, freq="5min"), "every 5 minutes"),
        (pd.Index(range(0, 80, 2)), "steps of 2"),
        (pd.Index([k**1.5 for k in range(40)]), "irregular"),
    ],
)
def test_the_name_holds_with_a_gap(index, name):
    assert frequency_name(index) == frequency_name(index.delete([5, 6, 7])) == name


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
