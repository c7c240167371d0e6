import csv
import datetime
import math
import re

import numpy as np
import pandas as pd
import pytest

import bayeslm as blm
from bayeslm import DataWarning, intraday_returns, realized_measures

NEW_YORK = "America/New_York"
MEASURES = ["rv", "rv_corrected", "bipower", "volatility", "n_returns"]


def walk(stamps, seed=0):
    steps = np.random.default_rng(seed).normal(0, 1e-3, len(stamps))
    return pd.Series(100 * np.exp(steps.cumsum()), index=stamps)


def by_minute(start, end, tz=None):
    return walk(pd.date_range(start, end, freq="min", tz=tz))


def plain_measures(rows, minutes, lags):
    """From (datetime, price) pairs whose days all trade in the first and the last interval."""
    days = {}
    for stamp, price in rows:
        second = 3600 * stamp.hour + 60 * stamp.minute + stamp.second
        if 34200 <= second <= 57600:
            days.setdefault(stamp.date(), {})[second] = price
    table = []
    for day in sorted(days):
        ticks = sorted(days[day].items())
        logs, seen = [], 0
        for point in [*range(34200, 57600, 60 * minutes), 57600]:
            while seen + 1 < len(ticks) and ticks[seen + 1][0] <= point:
                seen += 1
            logs.append(math.log(ticks[seen][1]))
        r = [logs[j] - logs[j - 1] for j in range(1, len(logs))]
        corrected = rv = sum(x * x for x in r)
        for w in range(1, lags + 1):
            for j in range(len(r) - w):
                corrected += 2 * (1 - w / (1 + lags)) * r[j] * r[j + w]
        bipower = math.pi / 2 * sum(abs(r[j]) * abs(r[j - 1]) for j in range(1, len(r)))
        table.append([rv, corrected, bipower, math.sqrt(252 * corrected), len(r)])
    return sorted(days), np.array(table)


def dropped(result):
    return {cause: count for cause, count in result.attrs["dropped"].items() if count}


def said(result, text):
    return any(text in note for note in result.attrs["notes"])


@pytest.fixture(scope="module")
def all_hours():
    return by_minute("2023-03-06", "2023-03-10 23:59")


@pytest.fixture
def week(all_hours):
    return all_hours.between_time("09:30", "16:00").copy()


@pytest.mark.parametrize("column", ["stock", "market"])
@pytest.mark.parametrize(("minutes", "lags"), [(1, 1), (5, 1), (7, 3), (30, 0)])
def test_real_prices_match_plain_loops(real_data, record, column, minutes, lags):
    path = real_data / "intraday_1min.csv"
    with open(path) as file:
        rows = [
            (datetime.datetime.fromisoformat(row["date"]), float(row[column]))
            for row in csv.DictReader(file)
        ]
    days, expected = plain_measures(rows, minutes, lags)
    prices = pd.read_csv(path, index_col="date", parse_dates=True)[column]
    result = realized_measures(prices, f"{minutes}min", lags=lags)
    assert list(result.index.date) == days
    error = np.abs(result[MEASURES].to_numpy() / expected - 1).max()
    record("relative_error", error)
    assert error < 1e-11


def test_shuffled_irregular_ticks_match_plain_loops():
    rng = np.random.default_rng(1)
    seconds = pd.to_timedelta(rng.integers(0, 3 * 86400, 9000), unit="s")
    prices = walk(pd.Timestamp("2023-03-06") + seconds)
    with pytest.warns(DataWarning, match="outside trading hours"):
        result = realized_measures(prices, lags=2)
    np.testing.assert_allclose(result[MEASURES], plain_measures(prices.items(), 5, 2)[1], 1e-10)
    assert dropped(result).keys() == {"outside_hours", "repeated_stamps"}
    assert said(result, "Sorted")


def test_a_day_worked_by_hand():
    stamps = pd.date_range("2023-03-06 10:00", periods=4, freq="h")
    prices = pd.Series(np.exp([0, 0.01, -0.01, 0.02]), stamps)
    day = realized_measures(prices, "1h", ("10:00", "13:00"), days_per_year=365).iloc[0]
    expected = [14e-4, 6e-4, math.pi / 2 * 8e-4, math.sqrt(365 * 6e-4), 3, 0, 1]
    np.testing.assert_allclose(day, expected)


def test_clean_prices_give_a_column_that_models_take(caplog):
    prices = by_minute("2023-03-06", "2023-04-05").between_time("09:30", "16:00")
    result = realized_measures(prices.tz_localize(NEW_YORK))
    assert result.attrs["notes"] == caplog.messages == []
    assert list(result.index) == list(pd.date_range("2023-03-06", "2023-04-04"))
    blm.ChangePointARFIMA(result["volatility"], n_breaks=1)


def test_no_return_spans_a_night(week):
    gapped = week * 3.0**week.index.day
    late = ~((week.index.hour == 9) & (week.index.minute < 32))  # nothing at the open itself
    pd.testing.assert_frame_equal(realized_measures(gapped[late]), realized_measures(week[late]))


def test_prices_outside_hours_are_counted_and_change_nothing(all_hours, week, caplog):
    result = realized_measures(all_hours.between_time("09:00", "16:30"))
    pd.testing.assert_frame_equal(result, realized_measures(week))
    assert dropped(result) == {"outside_hours": 300}
    assert caplog.messages == result.attrs["notes"] != []


@pytest.mark.parametrize("unit", ["s", "us", "ns"])
def test_zones_agree_across_the_start_of_summer_time(unit):
    naive = by_minute("2023-03-09", "2023-03-15").between_time("09:30", "16:00")
    expected = realized_measures(naive)
    naive.index = naive.index.as_unit(unit)
    zoned = naive.tz_localize(NEW_YORK)
    for prices, tz in [
        (naive, NEW_YORK),
        (zoned, None),
        (zoned.tz_convert("Asia/Tokyo"), NEW_YORK),
    ]:
        pd.testing.assert_frame_equal(realized_measures(prices, tz=tz), expected)


def test_a_wrong_zone_is_flagged(week):
    zoned = week.tz_localize(NEW_YORK)
    with pytest.warns(DataWarning) as caught:
        realized_measures(zoned.tz_convert("UTC"))
    assert re.search(r"76.7%.* 14:3\d to 20:5\d, in UTC", str(caught[0].message))
    with pytest.raises(ValueError, match=r"No price lies within.*tz="):
        realized_measures(zoned, tz="Asia/Tokyo")
    with pytest.warns(DataWarning, match="On 5 of 5 day.*tz="):
        realized_measures(zoned, tz="America/Chicago")


@pytest.mark.parametrize(("start", "end"), [("09:30", "13:00"), ("12:30", "16:00")])
def test_a_short_day_is_not_padded(all_hours, week, start, end):
    part = week.loc["2023-03-10"].between_time(start, end)
    result = realized_measures(pd.concat([week.loc[:"2023-03-09"], part]))
    alone = realized_measures(part, hours=(start, end))
    np.testing.assert_allclose(result[MEASURES].iloc[-1:], alone[MEASURES])
    np.testing.assert_allclose(result["coverage"], [1, 1, 1, 1, 42 / 78])
    assert said(result, "90% of the session: 2023-03-10")
    calendar = {"2023-03-10": (start, end), datetime.date(2023, 11, 24): ("09:30", "13:00")}
    declared = realized_measures(all_hours.between_time("09:00", "17:00"), special_hours=calendar)
    pd.testing.assert_frame_equal(declared, result)


def test_a_lone_first_tick_makes_no_return_of_zero(week):
    bars = week[week.index.minute % 5 == 4]
    returns = intraday_returns(bars)
    assert returns.index[0] == pd.Timestamp("2023-03-06 09:40")
    np.testing.assert_allclose(
        returns["log_return"], np.log(bars).groupby(bars.index.day).diff().dropna(), atol=1e-14
    )


def test_a_step_that_does_not_divide_the_session_still_reaches_the_close(week):
    day = week.loc["2023-03-06"]
    returns = intraday_returns(day, "1h")
    assert list(returns.index[-2:].strftime("%H:%M")) == ["15:30", "16:00"]
    assert returns["log_return"].sum() == pytest.approx(math.log(day.iloc[-1] / day.iloc[0]))
    assert said(returns, "only 1800 seconds")


@pytest.mark.parametrize(("rule", "winner"), [("first", 0), ("median", 1), ("last", 2)])
def test_which_repeated_price_wins(week, rule, winner):
    versions = [week**2, week**1.5, week]
    prices = pd.concat(versions)
    for rows in (prices, prices.sort_index(kind="stable")[::-1]):
        result = realized_measures(rows, repeated=rule)
        pd.testing.assert_frame_equal(result, realized_measures(versions[winner]))
        assert dropped(result) == {"repeated_stamps": 2 * week.size}


@pytest.mark.parametrize(("day", "length"), [("2023-03-12", 23), ("2023-11-05", 25)])
@pytest.mark.parametrize("seconds", [0, 20])
def test_round_the_clock_days_lose_no_return(day, length, seconds):
    middle, one = pd.Timestamp(day), pd.Timedelta(days=1)
    prices = by_minute(middle - one, middle + 2 * one, NEW_YORK)
    if seconds:
        prices = prices.shift(seconds, freq="s").iloc[:-1]
    result = realized_measures(prices, hours=None)
    assert result["n_returns"].tolist() == [288, 12 * length, 288]
    assert (result["coverage"] == 1).all()
    assert dropped(result) == {}
    total = intraday_returns(prices, hours=None)["log_return"].sum()
    assert total == pytest.approx(math.log(prices.iloc[-1] / prices.iloc[0]))
    naive = realized_measures(prices.tz_localize(None), hours=("00:00", "24:00"), tz=NEW_YORK)
    pd.testing.assert_frame_equal(naive, result)


@pytest.mark.parametrize("day", ["2023-03-12", "2023-11-05"])
def test_stamps_that_summer_time_leaves_unclear_are_dropped(day):
    with pytest.warns(DataWarning, match="summer time"):
        result = realized_measures(by_minute(day, f"{day} 23:59"), hours=None, tz=NEW_YORK)
    assert dropped(result) == {"bad_stamps": 60}


def test_an_evening_open_belongs_to_the_next_day_and_skips_the_weekend():
    friday = by_minute("2023-03-02 17:00", "2023-03-03 17:00")
    monday = 2 * by_minute("2023-03-05 17:01", "2023-03-06 17:00")
    returns = intraday_returns(pd.concat([friday, monday]), hours=("17:00", "17:00"))
    sizes = returns.groupby("date").size()
    assert sizes.to_dict() == {pd.Timestamp("2023-03-03"): 288, pd.Timestamp("2023-03-06"): 288}
    assert returns["log_return"].abs().max() < 0.02
    assert dropped(returns) == {}


def test_bad_rows_are_counted_and_the_previous_tick_stands_in(week):
    spoilt = week.astype("Float64")
    spoilt.iloc[[5, 10, 15]] = [0, -1, None]
    spoilt.index = week.index.where(np.arange(week.size) != 20)
    with pytest.warns(DataWarning) as caught:
        result = realized_measures(spoilt)
    assert "the first is at 2023-03-06 09:35" in str(caught[1].message)
    assert dropped(result) == {"bad_stamps": 1, "missing_prices": 1, "non_positive_prices": 2}
    pd.testing.assert_frame_equal(result, realized_measures(week.drop(week.index[[5, 10, 15, 20]])))


def test_days_that_cannot_be_measured_are_counted(week):
    expected = realized_measures(week).iloc[-1:]
    week.loc["2023-03-06"] = np.nan
    week.loc["2023-03-07 09:40":"2023-03-07 15:59"] = np.nan
    week.loc["2023-03-08"] = 100.0
    prices = week[week.index.day != 9].copy()
    prices[pd.Timestamp("2023-03-11 08:00")] = 100.0
    with pytest.warns(DataWarning) as caught:
        result = realized_measures(prices)
    assert len(caught) == 3
    pd.testing.assert_frame_equal(result, expected, check_freq=False)
    days = {"empty_days": 2, "thin_days": 1, "flat_days": 1, "absent_weekdays": 1}
    assert dropped(result).items() >= days.items()
    with pytest.warns(DataWarning):
        assert realized_measures(prices, min_returns=3)["n_stale"].tolist() == [75, 0]


def test_a_grid_finer_than_the_data_is_flagged(week):
    with pytest.warns(DataWarning, match="biases bipower"):
        result = realized_measures(week, "30s")
    assert (result["n_stale"] == 390).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *[({"every": bad}, "every must be") for bad in (5, "5", "-5min", "soon", "nat", None)],
        ({"every": "7h"}, "fewer than two"),
        ({"every": "1us"}, "Lengthen every"),
        *[({"hours": bad}, "hours must be") for bad in ("09:30", (9, 16), ("09:30", "25:00"))],
        *[({"tz": bad}, "tz must") for bad in ("New York", "", 5)],
        ({"lags": -1}, "lags must"),
        ({"lags": 78}, "Lower lags"),
        ({"days_per_year": 0}, "days_per_year"),
        ({"repeated": "mean"}, "repeated must"),
        ({"min_returns": 1}, "min_returns must"),
        ({"min_returns": 79}, "best has ticks in 78"),
        ({"special_hours": ["2023-03-07"]}, "must map days"),
        ({"special_hours": {"soon": None}}, "must be days"),
        ({"special_hours": {"2023-03-07": "13:00"}}, "open and the close"),
        ({"special_hours": {"2023-03-07": ("15:00", "13:00")}}, "opens before"),
    ],
)
def test_bad_arguments(week, options, message):
    with pytest.raises(ValueError, match=message):
        realized_measures(week, **options)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p: p.to_frame(), "not DataFrame"),
        (lambda p: p.reset_index(drop=True), "to_datetime"),
        (lambda p: p.iloc[:0], "too short"),
        (lambda p: p.astype(str), "real numbers"),
        (lambda p: p * np.inf, "infinite"),
        (lambda p: p.diff(), "not returns"),
        (lambda p: p * 0, "Only 0 of"),
        (lambda p: p.at_time("16:00"), "not daily"),
        (lambda p: p.set_axis(pd.DatetimeIndex([None] * p.size)), "valid timestamp"),
    ],
)
def test_bad_prices(week, spoil, message):
    with pytest.raises(ValueError, match=message):
        realized_measures(spoil(week))
