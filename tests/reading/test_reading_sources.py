import datetime
import gzip
import io
import subprocess
import sys

import openpyxl
import pandas as pd
import pytest

from bayeslm import read_series, reading
from bayeslm.reading import sources

TEXT = "date,Höhe\r\n2001-01-30,1.234\r\n2001-01-31,-2\r\n2001-02-01,0.1\r\n"
CLEAN = read_series(io.StringIO(TEXT))
ROWS = [["date", "Höhe"], *([day.date(), value] for day, value in CLEAN.items())]


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return io.BytesIO(file.getvalue())


def assert_clean(y):
    pd.testing.assert_series_equal(y, CLEAN, check_exact=True)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(encoding):
    assert_clean(read_series(io.BytesIO(TEXT.encode(encoding))))


@pytest.mark.parametrize("options", [{}, {"encoding": "cp1251"}, {"column": "уровень воды в реке"}])
def test_another_code_page_is_found_or_given(options):
    name = "Уровень воды в реке"
    y = read_series(io.BytesIO(TEXT.replace("Höhe", name).encode("cp1251")), **options)
    assert y.name == name
    assert ("notes" in y.attrs) == ("encoding" not in options)


@pytest.mark.parametrize("encoding", ["utf-8", "no-such-page", "hex"])
def test_a_wrong_encoding_is_refused(encoding):
    with pytest.raises(ValueError, match="--encoding"):
        read_series(io.BytesIO(TEXT.encode("cp1252")), encoding=encoding)


def test_gzip_on_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(TEXT.encode()))))
    assert_clean(read_series("-"))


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


@pytest.mark.parametrize(
    "index",
    [CLEAN.index, pd.period_range("2001Q1", periods=3, freq="Q", name="q"), pd.RangeIndex(3)],
)
def test_parquet_keeps_its_index(index):
    y = CLEAN.set_axis(index)
    read = read_series(io.BytesIO(y.to_frame().to_parquet()))
    pd.testing.assert_series_equal(read, y, check_exact=True)


def test_a_huge_file_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(sources.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 250 MB"):
        read_series(tmp_path / "huge.csv")


def test_a_series_that_is_too_long_is_refused(monkeypatch):
    with pytest.raises(ValueError, match="limit of 5,000,000"):
        read_series(io.BytesIO(b"1\n" * 6_000_000))
    monkeypatch.setattr(reading, "MAX_LENGTH", 2)
    with pytest.raises(ValueError, match="3 values, more than the limit of 2"):
        read_series(io.StringIO(TEXT))


def test_the_limit_applies_to_what_an_archive_unpacks_to(monkeypatch):
    monkeypatch.setattr(sources, "MAX_BYTES", 10_000)
    for file in (io.BytesIO(gzip.compress(b"1\n" * 6000)), workbook(Data=ROWS)):
        with pytest.raises(ValueError, match="unpacked, is larger"):
            read_series(file)


def test_reading_does_not_import_jax():
    script = "import sys, bayeslm.reading; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
