import datetime
import sys

import pytest

from bayeslm import read_series
from tests.reading.support import ROWS, assert_clean, workbook, zipped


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


def ods(rows):
    """An OpenDocument spreadsheet, from the XML of its rows."""
    space = "urn:oasis:names:tc:opendocument:xmlns"
    names = " ".join(f'xmlns:{x}="{space}:{x}:1.0"' for x in ("office", "table", "text"))
    content = (
        f"<office:document-content {names}><office:body><office:spreadsheet>"
        f'<table:table table:name="Data">{rows}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>"
    )
    files = {"mimetype": "application/vnd.oasis.opendocument.spreadsheet", "content.xml": content}
    return zipped(files | {"META-INF/manifest.xml": "<manifest/>"})


def ods_cell(value, attributes=""):
    kind = {str: "string", float: "float"}.get(type(value), "date")
    name = {"float": "value"}.get(kind, f"{kind}-value")
    return f'<table:table-cell office:value-type="{kind}" office:{name}="{value}" {attributes}/>'


def test_an_ods_workbook():
    rows = (f"<table:table-row>{''.join(map(ods_cell, row))}</table:table-row>" for row in ROWS)
    assert_clean(read_series(ods("".join(rows)), sheet="data"))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits the parser's memory")
def test_a_cell_that_repeats_past_the_limit_is_refused():
    cell = ods_cell(1.5, 'table:number-columns-repeated="90"')
    bomb = ods(f'<table:table-row table:number-rows-repeated="1000000">{cell}</table:table-row>')
    with pytest.raises(ValueError, match="limit"):
        read_series(bomb)


def test_a_library_that_is_not_installed_is_named_with_its_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(ImportError, match="pip install python-calamine"):
        read_series(ods(""))
