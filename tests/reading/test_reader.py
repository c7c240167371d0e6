import io
import json

import numpy as np
import pandas as pd
import pytest

import bayeslm as blm
from bayeslm import read_series
from bayeslm.data.labels import label_text
from bayeslm.reading import reader, series


@pytest.fixture
def read(tmp_path):
    def read_text(text, column=None):
        (tmp_path / "y.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return blm.read_series(tmp_path / "y.csv", column)

    return read_text


@pytest.mark.parametrize(
    ("text", "first_label"),
    [
        ("1.5\n-2\n0.25\n", 0),
        ("y\n1.5\n-2\n0.25\n\n", 0),
        (
            "\ufeffdate,y\r\n2001-01-02,1.5\r\n2001-01-03,-2\r\n2001-01-04,0.25",
            pd.Timestamp("2001-01-02"),
        ),
        ("2001-01-02,1.5\n2001-01-03,-2\n2001-01-04,0.25", pd.Timestamp("2001-01-02")),
        ("y, when\n1.5, 2001-11\n-2, 2001-12\n0.25, 2002-01", pd.Period("2001-11")),
        ("q,y\n2001-Q4,1.5\n2002-Q1,-2\n2002-Q2,0.25", pd.Period("2001Q4")),
        ("Year,level\n622,1.5\n623,-2\n624,0.25", 622),
        ("date,10\n2001-01,1.5\n2001-02,-2\n2001-03,0.25", pd.Period("2001-01")),
        ("US,2001,1.5\nUS,2002,-2\nUS,2003,0.25", 0),
        ("10y\n1.5\n-2\n0.25", 0),
        ("1.5, US\n-2, US\n0.25, US", 0),
        (",0\n0,1.5\n1,-2\n2,0.25", 0),
        (",date,y\n0,2001-01,1.5\n1,2001-02,-2\n2,2001-03,0.25", pd.Period("2001-01")),
    ],
)
def test_plain_files(read, text, first_label):
    y = read(text)
    assert y.tolist() == [1.5, -2, 0.25]
    assert y.index[0] == first_label


def test_a_column_is_chosen_in_any_letter_case(read):
    y = read("year,a,Rate\n1990,1,4\n1991,7,6\n", "rate")
    assert (y.name, y.to_dict()) == ("Rate", {1990: 4, 1991: 6})


def test_values_are_exact(read):
    y = pd.Series(np.random.default_rng(0).normal(size=50), name="y")
    assert read(y.to_csv()).tolist() == y.tolist()


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        ("a,b\n1,4\n7,6\n", None, "several columns of numbers: a, b.*--column"),
        ("a,b\n1,4\n7,6\n", "c", "no column 'c'. Give --column .* one of: a, b"),
        ("y\n1\ninf\n", None, "Line 3 .*'inf'"),
        ("y\n1\ntwo\n", None, "Line 3 .*'two'"),
        ("y\n1\n1e999\n", None, "Line 3 .*not a finite"),
        ("y\nabout 1.5\n2\n3\n", None, "Line 2 .*'about 1.5'"),
        ("a;b\n1;4\n7;6\n", None, "several columns of numbers: a, b"),
        ("date,y\n01/02/2001,1\n01/03/2001,2\n", None, "Line 2 .*--date-order dmy.*date_order="),
        ("date,y\n2001-01-30,1\n2001-02-30,2\n2001-03-30,2\n", None, "Line 3 .*not a date"),
        ("date,y\n2O01-01-30,1\n2001-02-20,2\n2001-03-30,2\n", None, "Line 2 .*not a date"),
        ("date,y\n2001-01-30,1\n2001-02-20,2\n2001-O3-30,2\n", None, "Line 4 .*not a date"),
        ("date,y\n2001-01,1\n,2\n2001-03,2\n", None, "Line 3 .*no date"),
        ("date,y\n2001 Q1,1\n2001 Q2,2\n2001 JAN,2\n", None, "Line 4 .*among quarters"),
        ("year,y\n2001/02,1\n2002/03,4\n2003/04,2\n", None, "Line 2 .*split year"),
        ("date,y\nJan-05,1\nJan-06,2\nJan-07,4\n", None, "days with no year"),
        ('year,y\n1990,"1,234"\n1991,987\n', None, "Line 2 .*'1,234'.*--decimal.*decimal="),
        ("year;y\n1990;1.234\n1991;987\n", None, "Line 2 .*'1.234'.*--decimal"),
        ("year;y\n1990;1,5\n1991;2.5\n1992;3,5\n", None, "Line 3 .*decimal mark ','"),
        ("year,y\n1990,1,5\n1991,2,25\n", None, "Line 2 .* 3 fields"),
        ("year,y\n1990,900\n1991,1,025\n1992,950\n", None, "Line 3 .* 3 fields"),
        ("1,5\n7,25\n3,5\n", None, "decimal marks, use --decimal"),
        ("year,y\n1990,900 k\n1991,1.2 M\n1992,950\n", None, "Line 2 .*unit"),
        ("year a b\n1990 1 2\n1991 5\n1992 3 4\n", "a", "Line 3 .* 2 fields"),
        ('year,y,note\n1990,1,\n1991,4,"odd\n1992,2,\n', None, "Line 3 .*quote"),
        ("year,y\n1990,NA\n1991,NA\n", None, "'y' has only missing values"),
        ("year\n1990\n1991\n1993\n", None, "'year' holds dates or row numbers"),
        (",date,y\n0,2001-01,\n1,2001-02,\n", None, "no column of numbers"),
        ("id,year,name\n1,1990,a\n2,1992,b\n", None, "no column of numbers"),
        ("geo,year,y\nDE,1990,1\nFR,1990,7\n", None, "--where geo=DE .where={'geo': 'DE'}"),
        ("id,year,y\n7,1990,1\n7,1991,7\n9,1990,3\n9,1991,2\n", "y", "--where id=7"),
        ("geo,1990,1991,1992\nDE,1,5,2\nFR,4,7,1\n", None, "--where geo=DE"),
        ("0\n1.5\n2\n", None, "may be a value or the name"),
        ("", None, "empty"),
        ("4,1\n4,3\n4,2\n", None, "decimal marks, use --decimal"),
        ("year\ty\n1990\t1.234\n1991\t987\n", None, "Line 2 .*'1.234'.*--decimal"),
        (",a,b\n1,4,5\n2,7,3\n\nYearly\n,a,b\n1,3,3\n", "a", "Line 5 .*'Yearly'"),
        ("<!DOCTYPE html>\n<p>404\n", None, "web page"),
        ('{"y":\n[1,\n2', None, "incomplete JSON"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", None, r"\.xls"),
        (b"PK\x03\x04 cut short", None, "damaged"),
        (bytes(range(256)) * 4, None, "not text"),
    ],
)
def test_bad_files_are_refused_with_the_cause(read, text, column, message):
    with pytest.raises(ValueError, match=message) as refusal:
        read(text, column)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "options", "size", "first", "last", "mean"),
    [
        ("fred_DGS10", {}, 4629, ("2002-02-01", 5.02), ("2020-07-31", 0.55), 3.120521),
        ("fred_UNRATE_2025_format", {}, 101, ("2018-01-01", 4), ("2026-06-01", 4.2), 4.559406),
        (
            "ecb_eurofxref-hist",
            {"column": "usd"},
            600,
            ("2023-02-20", 1.0674),
            ("2025-06-27", 1.1704),
            1.084244,
        ),
        (
            "bundesbank_BBEX3_usd_eur_de",
            {},
            5964,
            ("1999-01-04", 1.1789),
            ("2022-04-14", 1.0878),
            1.197928,
        ),
        (
            "oecd_DP_LIVE_cpi_quarterly",
            {"where": {"LOCATION": "USA"}},
            274,
            ("1955Q1", 11.26501),
            ("2023Q2", 128.3451),
            54.266917,
        ),
        ("nasa_giss_nh", {}, 1724, ("1880-01", -0.36), ("2023-08", 1.57), 0.093509),
    ],
)
def test_exports_of_providers(real_data, name, options, size, first, last, mean):
    y = blm.read_series(real_data / "raw" / f"{name}.csv", **options)
    assert y.count() == size and y.isna().mean() < 0.02
    assert [(label_text(y.index[n]), y.iloc[n]) for n in (0, -1)] == [first, last]
    assert y.mean() == pytest.approx(mean, abs=5e-7)


def test_a_file_is_parsed_once_for_any_number_of_regressors(monkeypatch):
    calls = []

    def count(module, name):
        function = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *x: calls.append(name) or function(*x))

    count(reader, "text_table")
    count(series, "parse_dates")
    text = io.StringIO("year,y,a,b\n1990,1,5,3\n1991,4,2,8\n1992,9,7,6\n")
    found = reader.read_columns(text, ["b", "A"], column="y", transform="sqrt")
    assert {y.name: y.tolist() for y in found} == {
        "sqrt(y)": [1, 2, 3],
        "b": [3, 8, 6],
        "a": [5, 2, 7],
    }
    assert calls == ["text_table", "parse_dates"]


def first_day(label):
    text = str(label)
    return pd.Timestamp(f"{text[:4]}-{text[4:] or 1}" if text.isdigit() else text)


def test_each_gives_its_expected_values(real_data):
    folder = real_data / "awkward"
    cases = json.loads((folder / "expected.json").read_text("utf-8"))
    assert cases
    for name, expected in cases.items():
        options = {}
        if "two_blocks" in name:  # nothing in it says which of its two series is meant
            with pytest.raises(ValueError, match=r"two tables.*--table"):
                read_series(folder / name, expected["column"])
            options = {"table": 1}
        y = read_series(folder / name, expected.get("column"), **options)
        assert (y.count(), y.mean()) == pytest.approx(
            (expected["values"], expected["mean"]), abs=5e-7
        ), name
        for n, (date, value) in ((0, expected["first"]), (-1, expected["last"])):
            assert (first_day(y.index[n]), y.iloc[n]) == (pd.Timestamp(date), value), name
        assert expected.get("warning", "").partition(";")[0] in str(y.attrs.get("notes")), name
