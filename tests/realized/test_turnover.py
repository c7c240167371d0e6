import numpy as np
import pandas as pd
import pytest

from bayeslm import DataWarning, turnover

DAYS = pd.date_range("2023-03-29", periods=5)
VOLUME = pd.Series([10, 20, 30, 40, 50], DAYS)
SHARES = pd.Series([100, np.nan, 200, 1], pd.to_datetime(["2022-12-31", *DAYS[1:3], "2023-06-30"]))
EXPECTED = [0.1, 0.2, 0.15, 0.2, 0.25]


def test_one_number_of_shares():
    result = turnover(VOLUME, 100)
    pd.testing.assert_series_equal(result, (VOLUME / 100).rename("turnover"))
    assert result.attrs["notes"] == []
    assert turnover([1, 2], 4).tolist() == [0.25, 0.5]


@pytest.mark.parametrize(
    "relabel",
    [
        lambda index: index,
        lambda index: index.as_unit("s"),
        lambda index: index.date,
        lambda index: index.strftime("%Y-%m-%d"),
        lambda index: index.to_period("D"),
        lambda index: index.tz_localize("Asia/Tokyo"),
    ],
)
def test_shares_hold_from_their_date_and_never_earlier(relabel):
    volume, shares = VOLUME.set_axis(relabel(DAYS)), SHARES.set_axis(relabel(SHARES.index))
    assert turnover(volume, SHARES).tolist() == EXPECTED
    assert turnover(VOLUME, shares).tolist() == EXPECTED
    assert turnover(volume, shares).index.equals(volume.index)


def test_a_quarterly_count_is_dated_by_its_last_day():
    assert turnover(VOLUME, SHARES.dropna().to_period("Q")).tolist() == EXPECTED


def test_two_zones_are_compared_as_instants():
    result = turnover(VOLUME.tz_localize("Asia/Tokyo"), SHARES.tz_localize("UTC"))
    assert result.tolist() == [0.1, 0.2, 0.3, 0.2, 0.25]


def test_years_as_labels():
    result = turnover(pd.Series(8, [2001, 2002, 2003]), pd.Series([2, 4], [2000, 2003]))
    assert result.tolist() == [4, 4, 2]


def test_drops_are_counted_and_zeros_kept():
    with pytest.warns(DataWarning, match="2 date.*before the first count"):
        result = turnover(pd.Series([1, 2, 0, np.nan, 50], DAYS), SHARES.iloc[1:])
    assert result.to_dict() == {DAYS[2]: 0, DAYS[4]: 0.25}
    assert result.attrs["dropped"] == {"missing_volume": 1, "before_shares": 2}
    assert "zero on 1 date" in result.attrs["notes"][-1]


@pytest.mark.parametrize(
    ("volume", "shares", "message"),
    [
        (-VOLUME, 100, "negative at 2023-03-29"),
        (VOLUME[::-1], 100, "volume: .*not sorted"),
        (VOLUME, 0, "one positive number"),
        (VOLUME, [1, 2, 3, 4, 5], "got list"),
        (VOLUME, "many", "one finite number"),
        (VOLUME, SHARES - 100, "not positive at 2022-12-31"),
        (VOLUME, SHARES.iloc[[0, 0]], "shares: .*unique"),
        (VOLUME, SHARES.iloc[-1:], "comes after"),
        (VOLUME, pd.Series([1], ["spring"]), "cannot be read as dates"),
        (VOLUME.to_numpy(), SHARES, "Only one"),
    ],
)
def test_bad_input(volume, shares, message):
    with pytest.raises(ValueError, match=message):
        turnover(volume, shares)
