import numpy as np
import pandas as pd
import pytest

from tests.reading.support import follow, noise, read, read_doubtful, table

DAYS = pd.date_range("2001-03-01", periods=40).date
FLOW = noise(40, 50, 9)
HOLES = [3, 4, 20]


def with_code(code, values=FLOW, holes=HOLES, header="date,y"):
    return table(DAYS, [code if n in holes else x for n, x in enumerate(values)], header=header)


@pytest.mark.parametrize(
    "code", ["-1", "-9", "-9.999", "-99.9", "-999", "-9999.0", "-32768", "9999", "999.9", "1e20"]
)
def test_a_code_beyond_doubt_is_dropped_and_can_be_kept(code):
    y = read_doubtful(with_code(code), "may stand for a missing value")
    assert y.tolist() == np.delete(FLOW, HOLES).tolist()
    assert read(with_code(code), **follow(y.attrs["notes"][0])).iloc[3] == float(code)


def test_two_codes_in_one_column():
    text = with_code("-999", np.where(np.arange(40) % 13 == 9, -99.9, FLOW))
    assert read_doubtful(text, "-99.9 may stand").min() > 0


@pytest.mark.parametrize(
    ("code", "values"),
    [("-1", np.arange(40) * 7 % 9), ("-99.9", noise(40, 0, 200)), ("0", noise(40, 1013, 5))],
)
def test_a_doubtful_code_is_kept_and_the_advice_drops_it(code, values):
    y = read_doubtful(with_code(code, values), "may stand for a missing value. It was kept")
    mended = read(with_code(code, values), **follow(y.attrs["notes"][0]))
    assert (y.size, mended.tolist()) == (40, np.delete(values, HOLES).tolist())


@pytest.mark.parametrize(
    ("code", "values"),
    [("-1", noise(40)), ("-1", np.arange(40) % 2), ("99.9", noise(40, 100)), ("0", FLOW - 25)],
)
def test_an_ordinary_value_is_no_code(code, values):
    y = read(with_code(code, values))
    assert y.size == 40 and "notes" not in y.attrs


@pytest.mark.parametrize(
    ("note", "code"),
    [
        ("# -1 marks a missing day", "-1"),
        ("# No data: -888", "-888"),
        ("# 9999 = missing", "9999"),
        ("# Bkw  no value, backwater", "Bkw"),
    ],
)
def test_a_declared_code_needs_no_warning(note, code):
    y = read(with_code(code, header=f"{note}\ndate,y"))
    assert y.tolist() == np.delete(FLOW, HOLES).tolist() and code in y.attrs["notes"][0]


def test_a_code_declared_for_another_column_is_a_value():
    assert read(with_code("-1", noise(40), header="# A missing count is -1\ndate,y")).size == 40


def test_a_declared_code_shows_the_decimal_mark():
    text = table(DAYS, [f"{x:.3f}" for x in FLOW], header="# missing: -999.000\nd;y", separator=";")
    assert read(text).tolist() == FLOW.tolist()


@pytest.mark.parametrize("holes", [[0], HOLES, [38, 39]])
def test_letter_codes_are_dropped_and_named(holes):
    y = read_doubtful(with_code("Ice", holes=holes), f"'Ice' .{len(holes)}.")
    assert y.tolist() == np.delete(FLOW, holes).tolist()


def test_a_code_can_stand_for_zero():
    assert read(with_code("T"), zero_values="T").iloc[HOLES].tolist() == [0, 0, 0]


def test_a_stray_word_is_refused_until_it_is_named():
    with pytest.raises(ValueError, match=r"Line 5 .*'about ten'.*--na-values"):
        read(with_code("about ten", holes=[3]))
    assert read(with_code("about ten", holes=[3]), na_values=["about ten"]).size == 39


CHANGES = np.resize([0.1, -0.1, 0.3, 0.2, -0.2], 40)


def test_a_dash_is_zero_where_zero_is_never_written_and_dots_are_missing():
    text = with_code("-", [*CHANGES[:-1], "..."])
    y = read_doubtful(text, "read as 0")
    assert (y.size, y.iloc[HOLES].tolist()) == (39, [0, 0, 0])
    assert read(text, **follow(y.attrs["notes"][0])).size == 36


def test_a_dash_that_may_be_zero_is_said_to():
    y = read_doubtful(with_code("\u2013", CHANGES), "may mean zero")
    mended = read(with_code("\u2013", CHANGES), **follow(y.attrs["notes"][0]))
    assert (y.size, mended.iloc[HOLES].tolist()) == (37, [0, 0, 0])


@pytest.mark.parametrize(
    ("values", "legend", "size"),
    [(FLOW + 100, "", 37), (FLOW, "- = nil\n", 40), (CHANGES, "- not available\n", 37)],
)
def test_a_dash_that_is_not_in_doubt(values, legend, size):
    assert read(with_code("-", values) + "\n" + legend).size == size


def test_flags_beside_values_and_for_missing_ones():
    cells = [": @C", "1.5 i", "-2 bdu", ": m", "0.25 p@N"]
    text = table(DAYS[:5], cells, header="date\ty", separator="\t")
    assert read(text).tolist() == [1.5, -2, 0.25]
