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
