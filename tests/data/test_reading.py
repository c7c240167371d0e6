import numpy as np
import pandas as pd
import pytest

import bayeslm as blm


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
            "\ufeffdate,y\r\n2001-01-02,1.5\r\n2001-01-03,-2\r\n2001-01-05,0.25",
            pd.Timestamp("2001-01-02"),
        ),
        ("2001-01-02,1.5\n2001-01-03,-2\n2001-01-05,0.25", pd.Timestamp("2001-01-02")),
        ("y, when\n1.5, 2001-11\n-2, 2001-12\n0.25, 2002-01", pd.Period("2001-11")),
        ("q,y\n2001-Q4,1.5\n2002-Q1,-2\n2002-Q2,0.25", pd.Period("2001Q4")),
        ("Year,level\n622,1.5\n623,-2\n625,0.25", 622),
        ("date,10\n2001-01,1.5\n2001-02,-2\n2001-03,0.25", pd.Period("2001-01")),
        ("US,2001,1.5\nUS,2002,-2\nUS,2003,0.25", 0),
        ("10y\n1.5\n-2\n0.25", 0),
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
        ("a,b\n1,4\n7,6\n", "c", "no column 'c'. Its columns: a, b"),
        ("year,y\n1990,1\n1991,\n", None, "Line 3 .* missing value"),
        ("y\n1\n\n2\n", None, "Line 3 .* missing value"),
        ("y\n1\ninf\n", None, "Line 3 .*'inf'"),
        ("y\n1\ntwo\n", None, "Line 3 .*'two'"),
        ("a;b\n1;4\n7;6\n", None, "no column of numbers"),
        ("Title\nyear,y\n1990,1\n", None, "Line 2 .* 2 fields"),
        ("date,y\n01/02/2001,1\n01/03/2001,2\n", None, "Line 2 .* not an ISO date"),
        ("NaN\n1\n2\n", None, "Line 1 .* missing value"),
        ("2001-01,\n2001-02,2\n", None, "Line 1 .* missing value"),
        ("0\n1.5\n2\n", None, "may be a value or the name"),
        ("", None, "empty"),
        ("y\n1\n2\n".encode("utf-16"), None, "UTF-8"),
    ],
)
def test_bad_files_are_refused_with_the_cause(read, text, column, message):
    with pytest.raises(ValueError, match=message):
        read(text, column)


def test_the_bundled_real_interest_rate():
    y = blm.datasets.real_interest_rate()
    assert y.index.equals(pd.period_range("1953-01", "1990-12", freq="M"))
    assert (y.mean(), y.std()) == pytest.approx((1.292828, 3.070123), abs=1e-6)
