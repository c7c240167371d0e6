import datetime

import pytest

from bayeslm import read_series
from tests.reading.support import ROWS, assert_clean, workbook


def test_a_workbook_with_notes_titles_and_a_margin():
    rows = [["Levels"], [], *([None, *row] for row in ROWS), [], ["Source: us"]]
    assert_clean(read_series(workbook(Notes=[["Read me"]], Data=rows)))


def test_stored_numbers_ignore_the_decimal_mark():
    rows = [*ROWS[:-1], [datetime.date(2001, 2, 1), "0,1"]]
    assert_clean(read_series(workbook(Data=rows), decimal=","))


def test_sheets_are_chosen_by_name_or_number():
    sheets = {"Other": [["y"], [5], [7]], "Levels": ROWS}
    assert_clean(read_series(workbook(**sheets), sheet="levels"))
    assert_clean(read_series(workbook(**sheets), sheet="2"))
    for sheet in (None, "absent"):
        with pytest.raises(ValueError, match="--sheet") as refusal:
            read_series(workbook(**sheets), sheet=sheet)
        assert "Other, Levels" in str(refusal.value)
