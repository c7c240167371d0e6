import numpy as np
import pandas as pd
import pytest

from bayeslm import DataWarning
from tests.reading.support import read, read_rows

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
SKIPPED = [3, *range(50, 100)]


@pytest.mark.parametrize("index", CALENDARS.values(), ids=CALENDARS)
def test_keep_gives_nan_on_the_full_calendar(index):
    values = np.arange(130) + 0.5
    values[[0, 10]] = np.nan
    y = read_rows(index.delete(SKIPPED), np.delete(values, SKIPPED), missing="keep")
    values[SKIPPED] = np.nan
    assert y.index.tolist() == index[1:].tolist()
    np.testing.assert_array_equal(y, values[1:])
    assert "Added 51 dates" in y.attrs["notes"][-1]


@pytest.mark.parametrize("index", CALENDARS.values(), ids=CALENDARS)
def test_a_long_hole_warns_at_any_frequency(index):
    assert "notes" not in read_rows(index).attrs
    with pytest.warns(DataWarning, match="has no value .* treated as neighbours"):
        read_rows(index.delete(SKIPPED))


def test_a_long_hole_without_dates():
    with pytest.warns(DataWarning, match="between positions 29 and 50"):
        read("y\n" + "1.5\n" * 30 + "NA\n" * 20 + "2.5\n" * 30)


def test_a_holiday_in_trading_hours_is_no_hole():
    assert "notes" not in read_rows(TRADING[~TRADING.day.isin([12, 15])]).attrs


def test_a_difference_across_a_kept_gap_is_missing():
    y = read_rows([1990, 1991, 1993, 1994], [1, 3, 7, 8], missing="keep", transform="diff")
    assert y.fillna(-1).to_dict() == {1991: 2, 1992: -1, 1993: -1, 1994: 1}


def test_irregular_dates_get_no_calendar():
    days = pd.Timestamp("2000") + pd.to_timedelta(np.cumsum([7, 10, 24, 11, 17, 9, 25]), "D")
    y = read_rows(days, missing="keep")
    assert y.size == 7 and "no regular calendar" in y.attrs["notes"][0]


def test_a_calendar_past_the_limit_is_refused():
    with pytest.raises(ValueError, match=r"With its gaps, .* limit of 5,000,000"):
        read_rows([*range(1, 20), 10**7 + 5], missing="keep")
