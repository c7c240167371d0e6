"""A date in an argument lands on its period, whatever the labels and their anchor."""

import datetime

import numpy as np
import pandas as pd
import pytest

import bayeslm as blm
from bayeslm.data.labels import first_position_from, position_of

QUARTERS = pd.period_range("1980Q1", periods=60, freq="Q")
STARTS, TARGET = QUARTERS.to_timestamp(), 30  # 1987Q3
ANCHORS = ["QS", "QS-FEB", "QS-OCT", "QS-DEC", "QE", "QE-JAN", "QE-NOV", "BQS", "BQE-MAR", "3MS"]
INDEXES = {anchor: pd.date_range("1980", periods=60, freq=anchor) for anchor in ANCHORS} | {
    "periods": QUARTERS,
    "months": QUARTERS.asfreq("M"),
    "zoned": pd.date_range("1980", periods=60, freq="QS", tz="Asia/Tokyo"),
    "days": pd.Index(STARTS.date),
    "text": STARTS.astype(str),
    "digits": STARTS.strftime("%Y%m").astype(int),
    "decimal years": pd.Index(1980 + np.arange(60) / 4),
}


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_a_quarter_is_found_among_any_labels(index):
    for date in ("1987Q3", "1987-Q3", "3Q1987", QUARTERS[TARGET], index[TARGET]):
        assert position_of(date, index, "it") == first_position_from(date, index, "it") == TARGET
    assert first_position_from(1987, index, "it") == TARGET - 2


@pytest.mark.parametrize("anchor", ["YS", "YS-JUL", "YE", "YE-MAR", "Y-JUN"])
def test_a_year_is_found_whatever_its_anchor(anchor):
    make = pd.period_range if anchor == "Y-JUN" else pd.date_range
    index = make("1980", periods=20, freq=anchor)
    assert position_of("1987", index, "it") == position_of(1987, index, "it") == 7


def test_among_fiscal_quarters_text_is_their_own_name_and_a_period_is_its_span():
    index = pd.period_range("1980Q1", periods=60, freq="Q-MAR")
    assert str(index[position_of("1987-Q3", index, "it")]) == "1987Q3"
    for date in (QUARTERS[TARGET], datetime.date(1987, 8, 15)):
        assert index[position_of(date, index, "it")].start_time == STARTS[TARGET]


def test_a_rounded_decimal_year_is_its_month():
    index = pd.Index(1980 + np.arange(60) / 12)
    assert first_position_from(1981.667, index, "it") == position_of("1981-09", index, "it") == 20


@pytest.mark.parametrize("date", ["01/07/1987", "July", 1987.5, 30, True, [1987]])
def test_what_names_no_one_date_is_refused(date):
    for find in (position_of, first_position_from):
        with pytest.raises(ValueError, match="it must be"):
            find(date, STARTS, "it")


@pytest.mark.parametrize("day", ["2023-03", "2023Q1", "03/06/2023"])
def test_special_hours_take_one_day_beyond_doubt(day):
    stamps = pd.date_range("2023-03-06 09:30", "2023-03-06 16:00", freq="min")
    prices = pd.Series(100 + np.sin(np.arange(stamps.size)), stamps)
    with pytest.raises(ValueError, match="must be days"):
        blm.intraday_returns(prices, special_hours={day: ("09:30", "13:00")})
