import numpy as np
import pytest

from bayeslm.errors import DataWarning
from tests.reading.support import SPELLINGS, follow, noise, read, read_rows, refusal, table


@pytest.mark.parametrize("kind", SPELLINGS)
def test_a_hole_among_months_is_kept(kind):
    skipped = [3, 12, 13, 14]
    y = read_rows(np.delete(np.array(SPELLINGS[kind]), skipped))
    assert y.size == 36 and np.flatnonzero(y.isna()).tolist() == skipped


def test_missing_values_are_counted_and_the_notes_kept(caplog):
    values = ["NA", 1, ".", 4, 2, 7]
    y = read_rows(range(622, 628), values, name="year", transform="diff", missing="drop")
    assert y.to_dict() == {626: -2, 627: 5}
    assert y.attrs["notes"] == caplog.messages
    assert "Dropped 2 missing values" in caplog.text and "Left out 1 difference" in caplog.text


@pytest.mark.parametrize(
    ("years", "message"),
    [
        ([1990, 1991, 1991, 1992], "Line 4 .* repeats the date 1991"),
        ([1990, 1991, 1929, 1993], "Line 4 .* 1929 follows 1991"),
    ],
)
def test_doubtful_dates_are_refused_until_the_rows_are_asked_for_as_they_stand(years, message):
    text = table(years, [4, 1, 7, 2], header="year,y")
    refusal(text, message + ".*--missing drop")
    with pytest.warns(DataWarning, match=message):
        assert read(text, missing="drop").index.tolist() == years


def test_shuffled_rows_are_sorted_and_a_duplicate_is_read_once():
    y = read_rows([1990, 1992, 1991, 1992, 1993], [4, 7, 1, 7, 2])
    assert list(y.items()) == [(1990, 4), (1991, 1), (1992, 7), (1993, 2)]
    assert len(y.attrs["notes"]) == 2


def two_in_turn(name, keys):
    values = noise(20)
    return table(np.repeat(keys, 10), range(1990, 2010), values, header=f"{name},year,y"), values


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("country", ("Chad", "Peru")),
        ("Station ID", (101, 207)),
        ("STN", (260, 344)),
        ("name", ("Chad", "Peru")),
        ("lake", ("Chad", "Titicaca")),
    ],
)
def test_series_that_share_no_date_are_not_joined_unasked(name, keys):
    text, values = two_in_turn(name, keys)
    advice = follow(refusal(text, f"several series.*{keys[0]}, {keys[1]}", column="y"))
    assert read(text, column="y", **advice).tolist() == values[:10].tolist()
    assert read(text, column="y", where={name: "*"}).tolist() == values.tolist()


@pytest.mark.parametrize(
    ("name", "keys"), [("group", ("before", "after")), ("state", ("Recession", "Expansion"))]
)
def test_the_stretches_of_one_series_are_joined(name, keys):
    text, values = two_in_turn(name, keys)
    assert read(text).tolist() == values.tolist()


def test_series_that_take_turns_are_not_joined_either():
    refusal(table(["a", "b"] * 10, range(1990, 2010), noise(20), header="site,year,y"), "several")


@pytest.mark.parametrize("name", ["status", "Flag"])
def test_a_remark_that_changes_does_not_part_a_series(name):
    text, values = two_in_turn(name, ("final", "provisional"))
    assert read(text).tolist() == values.tolist()


def test_text_on_one_row_alone_does_not_part_a_series():
    text = table(["gauge"] * 19 + ["by eye"], range(1990, 2010), noise(20), header="how,year,y")
    assert read(text).tolist() == noise(20).tolist()


def test_names_in_merged_cells_are_not_joined():
    keys = ["Chad", *[""] * 9, "Titicaca", *[""] * 9]
    refusal(table(keys, range(1990, 2010), noise(20), header="lake,year,y"), "Chad, Titicaca")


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


@pytest.mark.parametrize("years", [[1998, 1999, 2003], [1999, 1998, 2000]])
def test_labels_whose_years_skip_or_are_out_of_order_are_refused(years):
    text = table([f"spring of {year}" for year in years], [7, 2, 4], header="a,y")
    assert read(text, **follow(refusal(text, "years skip"))).tolist() == [7, 2, 4]


def test_a_no_break_space_does_not_make_another_name():
    sites = ["La\u00a0Paz", "La Paz", "La Paz", "La Paz"]
    text = table(sites, range(1990, 1994), [7, 2, 4, 3], header="site,year,y")
    assert read(text).tolist() == [7, 2, 4, 3]
