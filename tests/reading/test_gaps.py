import re

import numpy as np
import pandas as pd
import pytest

from bayeslm import read_series
from tests.reading.support import MONTHLY_DATES, labels, read, read_rows, workbook

HOURS = pd.date_range("2021-03-01", periods=24 * 30, freq="h")
TRADING = HOURS[(HOURS.day_of_week < 5) & (HOURS.hour > 9) & (HOURS.hour < 17)]
CALENDARS = {
    "row numbers": pd.RangeIndex(1, 131),
    "years": pd.Index(range(622, 1272, 5)),
    "month numbers": pd.Index([100 * (1990 + k // 12) + k % 12 + 1 for k in range(130)]),
    "months": pd.period_range("1990-01", periods=130, freq="M"),
    "quarters": pd.period_range("1990Q1", periods=130, freq="Q"),
    "month starts": pd.date_range("1990", periods=130, freq="MS"),
    "month middles": pd.date_range("1990", periods=130, freq="MS") + pd.Timedelta(days=14),
    "quarter ends": pd.date_range("1990", periods=130, freq="QE"),
    "year ends": pd.date_range("1850", periods=130, freq="YE"),
    "weeks": pd.date_range("1990", periods=130, freq="W"),
    "days": pd.date_range("1990", periods=130),
    "business days": pd.bdate_range("1990", periods=130),
    "hours": HOURS[:130].tz_localize("UTC"),
    "trading hours": TRADING[:130],
    "seconds": pd.date_range("1990", periods=130, freq="10s"),
}
SKIPPED = [2, 3, *range(50, 100)]


@pytest.mark.parametrize("index", CALENDARS.values(), ids=CALENDARS)
def test_gaps_are_nan_on_the_full_calendar(index):
    values = np.arange(130) + 0.5
    values[[0, 10, 11]] = np.nan
    y = read_rows(index.delete(SKIPPED), np.delete(values, SKIPPED))
    values[SKIPPED] = np.nan
    assert y.index.tolist() == index[1:].tolist()
    np.testing.assert_array_equal(y, values[1:])
    before, after = labels(y.iloc[[48, 99]])
    assert re.match(
        f"Kept 54 gaps.* between {re.escape(before)} and {re.escape(after)}", y.attrs["notes"][-1]
    )


@pytest.mark.parametrize("index", CALENDARS.values(), ids=CALENDARS)
def test_drop_adds_no_date(index):
    assert "notes" not in read_rows(index).attrs
    y = read_rows(index.delete(SKIPPED), missing="drop")
    assert y.index.tolist() == index.delete(SKIPPED).tolist() and "notes" not in y.attrs


AS_NUMBERS = {
    "dates": lambda days: days,
    "digits": lambda days: days.strftime("%Y%m%d").astype(int),
    "serial days": lambda days: (days - pd.Timestamp("1899-12-30")).days,
    "Unix time": lambda days: pd.Index(days.as_unit("s").asi8),
}


@pytest.mark.parametrize("written", AS_NUMBERS.values(), ids=AS_NUMBERS)
@pytest.mark.parametrize("frequency", ["B", "D"])
@pytest.mark.parametrize("has_empty_rows", [True, False])
def test_weekends_and_single_holidays_are_no_gaps(written, frequency, has_empty_rows):
    weekdays = pd.bdate_range("2021-03-01", periods=60)
    holidays, closure = weekdays[[4, 12, 20]], weekdays[[34, 35]]
    y = pd.Series(np.arange(60) + 0.5, weekdays).drop(holidays.union(closure))
    rows = y.asfreq(frequency) if has_empty_rows else y
    found = read_rows(written(rows.index), rows)
    assert found.index.tolist() == written(weekdays.drop(holidays)).tolist()
    assert found.index[found.isna()].tolist() == written(closure).tolist()
    assert found.dropna().tolist() == y.tolist()


def test_a_holiday_or_an_early_close_in_trading_hours_is_no_gap():
    hours = TRADING[(TRADING.day != 15) & ((TRADING.day != 12) | (TRADING.hour < 13))]
    assert read_rows(hours).index.tolist() == hours.tolist()
    assert read_rows(hours, transform="diff").tolist() == [1] * (hours.size - 1)


@pytest.mark.parametrize("lost", [[10, 11], [12, 13], [11, 12, 13, 14, 15, 16]])
def test_a_late_start_or_an_outage_in_trading_hours_is_a_gap(lost):
    absent = (TRADING.day == 10) & TRADING.hour.isin(lost)
    assert read_rows(TRADING[~absent]).isna().tolist() == absent.tolist()


def test_a_quarterly_series_in_a_table_of_months_has_no_gaps():
    y = read_rows(MONTHLY_DATES, [n + 0.5 if n % 3 == 2 else "" for n in range(36)])
    assert y.index.tolist() == MONTHLY_DATES[2::3].tolist()


def test_a_difference_across_a_kept_gap_is_missing():
    y = read_rows([1990, 1991, 1993, 1994], [1, 3, 7, 8], transform="diff")
    assert y.fillna(-1).to_dict() == {1991: 2, 1992: -1, 1993: -1, 1994: 1}


def test_irregular_dates_get_no_calendar():
    days = pd.Timestamp("2000") + pd.to_timedelta(np.cumsum([7, 10, 24, 11, 17, 9, 25]), "D")
    y = read_rows(days)
    assert y.size == 7 and "no regular calendar" in y.attrs["notes"][0]


def test_no_difference_is_taken_across_a_long_hole_in_irregular_dates():
    steps = [7, 10, 24, 11, 17, 900, 9, 25, 13]
    days = pd.Timestamp("2000") + pd.to_timedelta(np.cumsum(steps), "D")
    assert read_rows(days, transform="diff").isna().tolist() == [x == 900 for x in steps[1:]]


def test_a_calendar_past_the_limit_is_refused():
    with pytest.raises(ValueError, match=r"With its gaps, .* limit of 5,000,000"):
        read_rows([*range(1, 20), 10**7 + 5])


@pytest.mark.parametrize("missing", ["drop", "keep"])
@pytest.mark.parametrize("index", CALENDARS.values(), ids=CALENDARS)
def test_no_difference_is_taken_across_a_hole(index, missing):
    values = np.arange(130) + 0.5
    values[[10, 11]] = np.nan
    rows = index.delete(range(50, 100)), np.delete(values, range(50, 100))
    y = read_rows(*rows, missing=missing, transform="diff")
    assert y.dropna().to_dict() == dict.fromkeys(index.delete([0, 10, 11, 12, *range(50, 101)]), 1)


@pytest.mark.parametrize("missing", ["drop", "keep"])
def test_a_difference_passes_a_weekend_or_one_holiday_but_not_a_day_of_a_full_week(missing):
    def changes(index):
        return read_rows(index, missing=missing, transform="diff").count()

    assert changes(CALENDARS["business days"].delete([4, 12, 20])) == 126
    assert changes(pd.bdate_range("2021-03-04", periods=4)) == 3
    assert changes(TRADING[TRADING.day != 12]) == (TRADING.day != 12).sum() - 1
    assert changes(CALENDARS["days"].delete(12)) == 127
    with_a_saturday = pd.bdate_range("2020-01-01", periods=99).union(pd.to_datetime(["2020-02-01"]))
    assert changes(with_a_saturday) == 99


@pytest.mark.parametrize(
    "text",
    [
        "y\n1\n4\nNA\n6\n5\n",
        "y\n1\n4\n\n6\n5\n",
        'y\n1\n4\n""\n6\n5\n',
        "y,z\n1,0\n4,0\n,\n6,0\n\n5,0\n",
        "[1, 4, null, 6, 5]",
    ],
)
def test_a_file_with_no_dates_keeps_its_holes(text):
    assert read(text).fillna(0).to_dict() == dict(enumerate([1, 4, 0, 6, 5]))
    assert read(text, transform="diff").fillna(0).to_dict() == {1: 3, 2: 0, 3: 0, 4: -1}
    assert read(text, missing="drop", transform="diff").to_dict() == {1: 3, 2: -1}
    assert read(text, missing="drop", start=1, end=2).to_dict() == {1: 4, 2: 6}


def test_an_empty_row_of_a_sheet_is_a_hole_and_double_spacing_is_none():
    y = read_series(workbook(Data=[["y"], [1], [4], [], [6]]))
    assert y.fillna(0).tolist() == [1, 4, 0, 6]
    assert read("y\n\n1\n\n4\n\n6\n").tolist() == [1, 4, 6]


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


def test_a_mistyped_date_that_makes_the_calendar_too_long_is_named():
    with pytest.raises(ValueError, match=r"the input run from 1990 to 20200000000\..*limit"):
        read_rows([*range(1990, 2020), 20200000000], name="year")
