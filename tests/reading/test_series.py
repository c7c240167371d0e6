import numpy as np
import pandas as pd
import pytest

from bayeslm.errors import DataWarning
from tests.reading.support import SPELLINGS, follow, noise, read, read_rows, refusal, table


@pytest.mark.parametrize("kind", SPELLINGS)
def test_a_hole_among_months_is_named(kind):
    with pytest.warns(DataWarning, match=r"no value for 1999-04, 2000-01 to 2000-03 \(4 dates"):
        read_rows(np.delete(np.array(SPELLINGS[kind]), [3, 12, 13, 14]))


def test_missing_values_are_counted_and_both_notes_kept(caplog):
    with pytest.warns(DataWarning, match="no value for 624 ") as caught:
        y = read_rows(range(622, 628), ["NA", 1, ".", 4, 2, 7], name="year", transform="diff")
    assert y.to_dict() == {626: -2, 627: 5}
    assert y.attrs["notes"] == [caplog.messages[0], str(caught[0].message), caplog.messages[1]]
    assert "Dropped 2 missing values" in caplog.text


def test_holidays_are_no_holes():
    days = pd.bdate_range("2001-08-01", periods=60).delete([29, 30, 31, 32])
    assert "notes" not in read_rows(days).attrs


@pytest.mark.parametrize(
    ("years", "message"),
    [
        ([1990, 1991, 1991, 1992], "Line 4 .* repeats the date 1991"),
        ([1990, 1992, 1991, 1993], "1991, on line 4, follows 1992"),
    ],
)
def test_doubtful_rows_are_kept_with_a_warning(years, message):
    with pytest.warns(DataWarning, match=message):
        assert read_rows(years).index.tolist() == years


def two_in_turn(name, keys=("Chad", "Peru"), jump=0):
    values = noise(20) + np.repeat([0, jump], 10)
    return table(np.repeat(keys, 10), range(1990, 2010), values, header=f"{name},year,y"), values


@pytest.mark.parametrize(
    ("name", "keys", "jump"),
    [
        ("country", ("Chad", "Peru"), 0),
        ("Station ID", (101, 207), 0),
        ("name", ("Chad", "Peru"), 0),
        ("lake", ("Chad", "Titicaca"), 50),
    ],
)
def test_series_that_share_no_date_are_not_joined_unasked(name, keys, jump):
    text, values = two_in_turn(name, keys, jump)
    advice = follow(refusal(text, f"several series.*{keys[0]}, {keys[1]}", column="y"))
    assert read(text, column="y", **advice).tolist() == values[:10].tolist()
    assert read(text, column="y", where={name: "*"}).tolist() == values.tolist()


@pytest.mark.parametrize(
    ("name", "keys"), [("group", ("before", "after")), ("state", ("Recession", "Expansion"))]
)
def test_the_stretches_of_one_series_are_joined(name, keys):
    text, values = two_in_turn(name, keys, 50)
    assert read(text).tolist() == values.tolist()


def test_series_that_take_turns_are_not_joined_either():
    refusal(table(["a", "b"] * 10, range(1990, 2010), noise(20), header="site,year,y"), "several")


@pytest.mark.parametrize(("name", "jump"), [("status", 50), ("Flag", 50), ("method", 0)])
def test_a_remark_that_changes_does_not_part_a_series(name, jump):
    text, values = two_in_turn(name, ("final", "provisional"), jump)
    assert read(text).tolist() == values.tolist()


@pytest.mark.parametrize(
    "cell", ["${}", "${}k", "{}k", "{}%", "USD {}", "{} kg", "{}kg", "<{}", "{} km/h", '"1,{}.5"']
)
def test_no_column_is_chosen_for_having_the_plainer_numbers(cell):
    prices = [cell.format(100 + n * 7 % 11) for n in range(20)]
    text = table(range(1990, 2010), prices, noise(20), header="year,price,volume")
    refusal(text, "several columns of numbers: price, volume")


def test_labels_whose_years_fall_show_that_a_file_runs_backwards():
    text = table([f"spring of {year}" for year in range(2000, 1997, -1)], [7, 2, 4], header="a,y")
    assert read(text).tolist() == [4, 2, 7]
