import io

import numpy as np
import pandas as pd
import pytest

from bayeslm import read_series
from bayeslm.errors import DataWarning

MONTHS = pd.period_range("1999-01", periods=36, freq="M")
SPELLINGS = {
    "periods": MONTHS,
    "days": MONTHS.to_timestamp(),
    "ends": MONTHS.to_timestamp(how="end").floor("h"),
    "zoned": MONTHS.to_timestamp().tz_localize("UTC"),
    "yyyymm": MONTHS.strftime("%Y%m"),
    "yyyymmdd": MONTHS.strftime("%Y%m15"),
    "yyyy.mm": MONTHS.strftime("%Y.%m"),
    "fractions": np.round(1999 + np.arange(36) / 12, 3),
    "middles": np.round(1999 + (np.arange(36) + 0.5) / 12, 4),
}


def read(dates, values=None, name="date", **options):
    values = np.arange(len(dates)) + 0.5 if values is None else values
    rows = [f"{date},{value}" for date, value in zip(dates, values, strict=True)]
    return read_series(io.StringIO("\n".join([f"{name},y", *rows])), **options)


@pytest.mark.parametrize("kind", SPELLINGS)
@pytest.mark.parametrize(
    ("start", "end", "first", "last"),
    [("2000", 2000, 12, 23), ("2000-03", "2000-Q2", 14, 17), ("622", "1999-02-28", 0, 1)],
)
def test_start_and_end_are_inclusive_for_every_kind_of_date(kind, start, end, first, last):
    y = read(SPELLINGS[kind], start=start, end=end)
    assert y.tolist() == [position + 0.5 for position in range(first, last + 1)]
    assert "notes" not in y.attrs


def test_start_and_end_among_years_and_row_numbers():
    assert read(range(622, 630), name="year", start="623", end="625-03").index.tolist() == [
        623,
        624,
        625,
    ]
    assert read(range(1, 9), name="t", start="7").index.tolist() == [7, 8]
    with pytest.raises(ValueError, match="numbered 1 to 8"):
        read(range(1, 9), name="t", start="2000-03")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "2005"}, "runs from 1999-01 to 2001-12"),
        ({"end": "soon"}, "--end .* must be a date"),
        ({"start": "01/02/2000"}, "--start .* must be a date"),
        ({"transform": "exp"}, "--transform .* must be one of"),
        ({"where": {"date": "x"}}, "no row where 'date' is 'x'"),
        ({"where": "a=b"}, "must be a dict"),
        ({"sheet": "a"}, "not a workbook"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        read(MONTHS, **options)


@pytest.mark.parametrize("kind", SPELLINGS)
def test_a_hole_among_months_is_named(kind):
    with pytest.warns(DataWarning, match=r"no value for 1999-04, 2000-01 to 2000-03 \(4 dates"):
        read(np.delete(np.array(SPELLINGS[kind]), [3, 12, 13, 14]))


def test_missing_values_are_counted_and_both_notes_kept(caplog):
    with pytest.warns(DataWarning, match="no value for 624 ") as caught:
        y = read(range(622, 628), ["NA", 1, ".", 4, 2, 7], name="year", transform="diff")
    assert y.to_dict() == {625: 3, 626: -2, 627: 5}
    assert y.attrs["notes"] == [*caplog.messages, str(caught[0].message)]
    assert "Dropped 2 missing values" in caplog.text


def test_holidays_are_no_holes():
    days = pd.bdate_range("2001-08-01", periods=60).delete([29, 30, 31, 32])
    assert "notes" not in read(days).attrs


@pytest.mark.parametrize(
    ("years", "values", "message"),
    [
        ([1990, 1991, 1991, 1992], None, "Line 4 .* repeats the date 1991"),
        ([1990, 1992, 1991, 1993], None, "1991, on line 4, follows 1992"),
        ([1990, 1991, 1992, 1993], [1.5, -999, 2, 4], "1 value of -999"),
    ],
)
def test_doubtful_rows_are_kept_with_a_warning(years, values, message):
    with pytest.warns(DataWarning, match=message):
        assert read(years, values).index.tolist() == years


@pytest.mark.parametrize(
    ("transform", "expected"),
    [
        ("log", np.log([1, 4, 36])),
        ("sqrt", [1, 2, 6]),
        ("diff", [3, 32]),
        ("logdiff", np.log([4, 9])),
    ],
)
def test_transforms_follow_reversal_and_selection(transform, expected):
    y = read([1993, 1992, 1991, 1990], [36, 4, 1, -5], start=1991, transform=transform)
    assert y.tolist() == pytest.approx(expected)
    assert (y.name, y.index[-1]) == (f"{transform}(y)", 1993)


@pytest.mark.parametrize(("transform", "value"), [("log", 0), ("logdiff", -1), ("sqrt", -1)])
def test_a_value_outside_a_transforms_domain_is_named(transform, value):
    with pytest.raises(ValueError, match=f"--transform {transform} .* at 1999-02 is {value}"):
        read(MONTHS[:3], [2, value, 5], transform=transform)


def test_series_that_share_no_date_are_not_joined_silently():
    text = "country,year,y\nChad,1990,1\nChad,1991,4\nPeru,1992,7\nPeru,1993,5\n"
    with pytest.warns(DataWarning, match="Chad, Peru are read as one series.*--where"):
        read_series(io.StringIO(text))
