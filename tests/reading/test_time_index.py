import io

import numpy as np
import pandas as pd
import pytest

from bayeslm import read_series
from bayeslm.errors import DataWarning
from tests.reading.support import SPELLINGS, read_rows


@pytest.mark.parametrize("kind", SPELLINGS)
def test_a_hole_among_months_is_named(kind):
    with pytest.warns(DataWarning, match=r"no value for 1999-04, 2000-01 to 2000-03 \(4 dates"):
        read_rows(np.delete(np.array(SPELLINGS[kind]), [3, 12, 13, 14]))


def test_missing_values_are_counted_and_both_notes_kept(caplog):
    with pytest.warns(DataWarning, match="no value for 624 ") as caught:
        y = read_rows(range(622, 628), ["NA", 1, ".", 4, 2, 7], name="year", transform="diff")
    assert y.to_dict() == {625: 3, 626: -2, 627: 5}
    assert y.attrs["notes"] == [*caplog.messages, str(caught[0].message)]
    assert "Dropped 2 missing values" in caplog.text


def test_holidays_are_no_holes():
    days = pd.bdate_range("2001-08-01", periods=60).delete([29, 30, 31, 32])
    assert "notes" not in read_rows(days).attrs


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
        assert read_rows(years, values).index.tolist() == years


def test_series_that_share_no_date_are_not_joined_silently():
    text = "country,year,y\nChad,1990,1\nChad,1991,4\nPeru,1992,7\nPeru,1993,5\n"
    with pytest.warns(DataWarning, match="Chad, Peru are read as one series.*--where"):
        read_series(io.StringIO(text))
