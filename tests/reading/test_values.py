import numpy as np
import pandas as pd
import pytest

from tests.reading.support import YEARS, follow, noise, read, refusal, table


@pytest.mark.parametrize(
    ("cells", "decimal"),
    [
        ("1,234.5|-2,000|7", None),
        ("1.234,5|-2.000|7", None),
        ("1 234,5|-2\u00a0000|7", None),
        ("1'234.5|\u22122'000|\uff17", None),
        ("$1,234.50|($2,000.00)|$7", None),
        ("1234,5 €|2000- €|7 €", None),
        ("1234.5%|-2000%|7%", None),
        ("1234.5 kg|-2000 kg|7 kg", None),
        ("1.2345D+03|-2000(P)|7*", None),
        ("1.234,5|-2.000|7,000", ","),
    ],
)
def test_spellings_of_numbers(cells, decimal):
    rows = [f"{year};{cell}" for year, cell in zip(YEARS, cells.split("|"), strict=True)]
    assert read("\n".join(["year;y", *rows]), decimal=decimal).tolist() == [1234.5, -2000, 7]


def test_a_doubtful_comma_is_settled_by_the_keyword_or_by_another_column():
    text = "year;y;z\n1990;1,234;{}\n1991;987;5\n"
    assert read(text.format("4"), column="y", decimal=".").iloc[0] == 1234
    assert read(text.format("4"), column="y", decimal=",").iloc[0] == 1.234
    assert read(text.format("0.5"), column="y").iloc[0] == 1234
    assert read(text.format("0,5"), column="y").iloc[0] == 1.234


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("$100k|$1.1M|($2.5bn)", [100_000, 1_100_000, -2_500_000_000]),
        ("950|1.1K|2M", [950, 1100, 2_000_000]),
        ("1,5 Mio €|2 Mrd €|0", [1_500_000, 2_000_000_000, 0]),
        ("USD 5|USD 7.5|USD 6", [5, 7.5, 6]),
        ("280K|281.5K|279K", [280, 281.5, 279]),
        ("5m|7m|6m", [5, 7, 6]),
    ],
)
def test_thousands_and_millions(cells, values):
    assert read(table(YEARS, cells.split("|"), header="year;y", separator=";")).tolist() == values


@pytest.mark.parametrize("cells", ["$5|€6|$7", "5%|0.06|7%", "5|12M|7", "5 kg|600 g|7 kg"])
def test_numbers_in_different_units_are_refused(cells):
    refusal(table(YEARS, cells.split("|"), header="year,y"), "a unit that others lack")


DAYS = pd.date_range("2001-03-01", periods=40).date
FLOW = noise(40, 50, 9)
HOLES = [3, 4, 20]


def with_code(code, values=FLOW, holes=HOLES, header="date,y"):
    return table(DAYS, [code if n in holes else x for n, x in enumerate(values)], header=header)


@pytest.mark.parametrize(
    "code", ["-1", "-9", "-9.999", "-99.9", "-999", "-9999.0", "-32768", "1e20"]
)
def test_a_code_beyond_doubt_is_missing_and_can_be_kept(code):
    y = read(with_code(code))
    assert y.dropna().tolist() == np.delete(FLOW, HOLES).tolist()
    assert read(with_code(code), **follow(y.attrs["notes"][0])).iloc[3] == float(code)


def test_two_codes_in_one_column():
    text = with_code("-999", np.where(np.arange(40) % 13 == 9, -99.9, FLOW))
    assert read(text).min() > 0


@pytest.mark.parametrize(
    ("code", "values", "holes"),
    [
        ("-1", np.arange(40) * 7 % 9, HOLES),
        ("-99.9", noise(40, 0, 200), HOLES),
        ("0", noise(40, 1013, 5), HOLES),
        ("9999", FLOW, HOLES),
        ("999.9", FLOW, HOLES),
        ("99", np.arange(40) * 7 % 9, [30]),
        ("-99", noise(40, 0, 5), [30]),
        ("-1", FLOW, [30]),
    ],
)
def test_a_code_that_may_be_a_value_is_refused_until_it_is_settled(code, values, holes):
    text = with_code(code, values, holes)
    advice = follow(refusal(text, "may stand for a missing value"))
    assert read(text, **advice).dropna().tolist() == np.delete(values, holes).tolist()
    assert read(text, na_values="none").iloc[holes[0]] == float(code)


@pytest.mark.parametrize(
    ("code", "values"),
    [("-1", noise(40)), ("-1", np.arange(40) % 2), ("99.9", noise(40, 100)), ("0", FLOW - 25)],
)
def test_an_ordinary_value_is_no_code(code, values):
    y = read(with_code(code, values))
    assert y.count() == 40 and "notes" not in y.attrs


@pytest.mark.parametrize(
    ("note", "code"),
    [
        ("# -1 marks a missing day", "-1"),
        ("# No data: -888", "-888"),
        ("# 9999 = missing", "9999"),
        ("# Bkw  no value, backwater", "Bkw"),
        ("# T = trace; M = missing", "M"),
        ("# Missing days are marked M.", "M"),
        ("# Flow", "no data"),
    ],
)
def test_a_declared_code_is_missing(note, code):
    y = read(with_code(code, header=f"{note}\ndate,y"))
    assert y.dropna().tolist() == np.delete(FLOW, HOLES).tolist() and code in y.attrs["notes"][0]


def test_a_code_declared_for_another_column_is_a_value():
    assert read(with_code("-1", noise(40), header="# A missing count is -1\ndate,y")).count() == 40


def test_a_declared_code_shows_the_decimal_mark():
    text = table(DAYS, [f"{x:.3f}" for x in FLOW], header="# missing: -999.000\nd;y", separator=";")
    assert read(text).tolist() == FLOW.tolist()


@pytest.mark.parametrize("holes", [[0], HOLES, [38, 39]])
def test_a_letter_code_is_refused_until_it_is_named(holes):
    text = with_code("Ice", holes=holes)
    y = read(text, **follow(refusal(text, f"Line {holes[0] + 2} .*'Ice'.*--zero-values")))
    assert y.dropna().tolist() == np.delete(FLOW, holes).tolist()


@pytest.mark.parametrize(
    "note", ["T = trace, M = missing", "M missing T trace", "T trace M missing"]
)
def test_a_trace_is_not_missing_for_standing_in_the_notes(note):
    refusal(with_code("T", header=f"# {note}\ndate,y"), "'T'")


@pytest.mark.parametrize(("code", "note"), [("nil", "Rain"), ("NIL", "Rain"), ("Z", "Z = zero")])
def test_a_word_for_zero_is_zero(code, note):
    assert read(with_code(code, header=f"# {note}\ndate,y")).iloc[HOLES].tolist() == [0, 0, 0]


def test_none_may_be_zero_among_counts():
    counts = np.arange(40) % 4 + 1
    text = with_code("None", counts)
    assert read(text, **follow(refusal(text, "may mean zero"))).iloc[HOLES].tolist() == [0, 0, 0]
    assert read(with_code("None", noise(40))).count() == 37


def test_a_code_can_stand_for_zero():
    assert read(with_code("T"), zero_values="T").iloc[HOLES].tolist() == [0, 0, 0]


def test_a_stray_word_is_refused_until_it_is_named():
    with pytest.raises(ValueError, match=r"Line 5 .*'about ten'.*--na-values"):
        read(with_code("about ten", holes=[3]))
    assert read(with_code("about ten", holes=[3]), na_values=["about ten"]).count() == 39


CHANGES = np.resize([0.1, -0.1, 0.3, 0.2, -0.2], 40)


def test_a_dash_is_zero_where_zero_is_never_written_and_dots_are_missing():
    text = with_code("-", [*CHANGES[:-1], "..."])
    y = read(text)
    assert (y.count(), y.iloc[HOLES].tolist()) == (39, [0, 0, 0])
    assert read(text, **follow(y.attrs["notes"][0])).count() == 36


def test_a_dash_that_may_be_zero_is_refused_until_it_is_settled():
    text = with_code("\u2013", CHANGES)
    assert read(text, **follow(refusal(text, "may mean zero"))).iloc[HOLES].tolist() == [0, 0, 0]
    assert read(text, na_values="-").count() == 37


@pytest.mark.parametrize(
    ("values", "legend", "size"),
    [(FLOW + 100, "", 37), (FLOW, "- = nil\n", 40), (CHANGES, "- not available\n", 37)],
)
def test_a_dash_that_is_not_in_doubt(values, legend, size):
    assert read(with_code("-", values) + "\n" + legend).count() == size


def test_flags_beside_values_and_for_missing_ones():
    cells = [": @C", "1.5 i", "-2 bdu", ": m", "0.25 p@N"]
    text = table(DAYS[:5], cells, header="date\ty", separator="\t")
    assert read(text).fillna(0).tolist() == [1.5, -2, 0, 0.25]


def test_a_multiple_is_announced_and_a_rare_letter_that_may_be_a_flag_is_refused():
    y = read(table(YEARS, ["$1.5 m", "$2 m", "$900"], header="year,y"))
    assert y.tolist() == [1.5e6, 2e6, 900] and "Multiplied out m in 2 values." in y.attrs["notes"]
    refusal(table(YEARS, ["$80.35", "$80.76 b", "$81"], header="year,y"), "Line 3.*may be a flag")
