import datetime
import io

import numpy as np
import pandas as pd
import pytest

import bayeslm as blm
from bayeslm.data.calendar import future_labels
from bayeslm.data.labels import (
    decode_labels,
    encode_labels,
    first_position_from,
    label_text,
    position_of,
)
from bayeslm.data.regressors import check_regressors
from bayeslm.data.series import check_series
from tests.data.support import DAYS, VALUES

EARLY = pd.DatetimeIndex(np.arange("1659-01", "1660-01", dtype="M8[M]").astype("M8[s]"))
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


def checked(index):
    return check_series(pd.Series(VALUES, index)).index


@pytest.mark.parametrize(
    ("native", "dtype"),
    [
        (DAYS, "timestamp[us][pyarrow]"),
        (DAYS.tz_localize("Asia/Tokyo"), "timestamp[us, tz=Asia/Tokyo][pyarrow]"),
        (DAYS - DAYS[0], "duration[us][pyarrow]"),
        (DAYS.to_period(), object),
        (DAYS.tz_localize("Asia/Tokyo"), object),
    ],
)
def test_times_serve_however_pandas_holds_them(native, dtype):
    held = native.astype(dtype)
    index = checked(held)
    assert label_text(index[0]) == label_text(native[0])
    assert list(future_labels(index, 2)) == list(future_labels(native, 2))
    assert list(decode_labels(*encode_labels(index))) == list(native)
    assert first_position_from(native[3], index, "start") == 3
    assert check_regressors(pd.Series(VALUES, held), index, True).index.equals(index)


def test_dates_as_arrow_text_have_a_future():
    index = checked(DAYS.astype(str).astype("large_string[pyarrow]"))
    assert future_labels(index, 1)[0] == pd.Timestamp("2020-01-13")


def test_prices_may_be_stamped_by_arrow():
    stamps = pd.date_range("2023-03-06 09:30", "2023-03-06 16:00", freq="min")
    prices = pd.Series(100 + np.sin(np.arange(stamps.size)), stamps)
    held = prices.set_axis(stamps.astype("timestamp[us][pyarrow]"))
    pd.testing.assert_frame_equal(blm.realized_measures(held), blm.realized_measures(prices))


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (EARLY, "1660-01-01"),
        (EARLY + np.timedelta64(14, "D"), "1660-01-15"),
        (EARLY.astype(str), "1660-01-01"),
        (pd.Index([datetime.datetime(1659, k, 1) for k in range(1, 13)], object), "1660-01-01"),
        (pd.period_range("1659-01-01", periods=12, freq="D"), "1659-01-13"),
        (pd.Index([165812, *range(165901, 165911), 165912]), "166001"),
    ],
)
def test_dates_before_1677_have_a_future(index, expected):
    assert label_text(future_labels(checked(index), 1)[0]) == expected


@pytest.mark.parametrize("index", [EARLY, pd.Index(EARLY.date)])
def test_dates_before_1677_are_found(index):
    for label in (index[3], "1659-04", "1659-04-01"):
        assert position_of(label, index, "it") == first_position_from(label, index, "it") == 3
    assert first_position_from("1659-03-02", index, "it") == 3
    with pytest.raises(ValueError, match="matches 12"):
        position_of("1659", index, "it")


@pytest.mark.parametrize("form", ["{0}-{1}-{2}", "{2}.{1}.{0}", "{0}{1}{2}"])
def test_dates_before_1677_are_read(form):
    def read(*days):
        rows = [f"{form.format(*day.split('-'))},{k * k}.5" for k, day in enumerate(days)]
        return blm.read_series(io.StringIO("\n".join(["date,y", *rows])), date_order=order).index

    order = "dmy" if "." in form else "ymd"
    for days in (
        ["1600-02-28", "1600-02-29", "1600-03-01"],
        ["1677-09-20", "1677-09-21", "1677-09-22"],
    ):
        assert list(map(label_text, read(*days))) == days


def test_an_early_day_that_never_was_is_refused():
    with pytest.raises(ValueError, match=r"Line 3 .*not a date"):
        blm.read_series(io.StringIO("date,y\n1500-02-28,1.5\n1500-02-29,4\n1500-03-01,2"))


def test_a_period_of_an_early_year_is_found():
    years = pd.period_range("0622-01-01", periods=12, freq="Y")
    assert position_of(years[3], years, "it") == 3


@pytest.mark.parametrize("index", [DAYS, DAYS.to_period()])
def test_a_missing_date_is_nowhere(index):
    for find in (position_of, first_position_from):
        for label in ("", "NaT", pd.NaT):
            with pytest.raises(ValueError, match="it must be"):
                find(label, index, "it")


def test_a_list_of_numpy_booleans_is_read_as_their_array_is():
    assert check_series(list(VALUES > 1)).equals(check_series(VALUES > 1))


def test_steps_of_24_hours_stay_so_when_the_clocks_change():
    index = pd.date_range("2020-02-25", periods=14, freq="24h", tz="America/New_York")
    assert list(future_labels(index[:12], 2)) == list(index[12:])


def test_a_frequency_from_another_zone_is_not_trusted():
    utc = pd.date_range("2020-01-01", periods=13, freq="MS", tz="UTC")
    index = utc.tz_convert("America/Lima")
    assert future_labels(index[:12], 1)[0] == index[12]
    values, facts = encode_labels(index)
    assert list(decode_labels(values, facts | {"freq": "MS"})) == list(index)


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


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("2000", periods=40, freq="W"),
        pd.date_range("2000", periods=40, tz="Asia/Tokyo"),
        pd.Index(pd.date_range("2000", periods=40).date),
        pd.timedelta_range(0, periods=40, freq="h"),
        pd.Index(10**18 + np.arange(40)),
        pd.Index([f"week {k}" for k in range(40)]),
    ],
)
def test_a_series_own_label_is_where_it_starts_from(index):
    assert first_position_from(index[21], index, "start") == 21
    with pytest.raises(ValueError, match="start must be"):
        first_position_from(pd.NaT, index, "start")
