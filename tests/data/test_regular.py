import numpy as np
import pandas as pd
import pytest

from bayeslm.data.calendar import regular_calendar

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
