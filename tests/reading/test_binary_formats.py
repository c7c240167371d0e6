import datetime
import io
import pickle
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bayeslm import read_series
from bayeslm.reading import binary_formats, isolation
from tests.reading.support import (
    CLEAN,
    DAYS,
    MONTHS,
    ROWS,
    VALUES,
    assert_clean,
    labels,
    noise,
    workbook,
    zipped,
)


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


@pytest.mark.parametrize(
    "index",
    [CLEAN.index, pd.period_range("2001Q1", periods=3, freq="Q", name="q"), pd.RangeIndex(3)],
)
def test_parquet_keeps_its_index(index):
    y = CLEAN.set_axis(index)
    read = read_series(io.BytesIO(y.to_frame().to_parquet()))
    pd.testing.assert_series_equal(read, y, check_exact=True)


def test_parquet_keeps_its_periods_in_a_process_that_has_written_none(tmp_path):
    months = pd.period_range("2021-11", periods=3, freq="M")
    pd.DataFrame({"month": months, "y": VALUES}).to_parquet(file := tmp_path / "y.parquet")
    script = "import sys, bayeslm; print(*bayeslm.read_series(sys.argv[1], 'y').index)"
    printed = subprocess.check_output([sys.executable, "-c", script, file], encoding="utf-8")
    assert printed.split() == MONTHS


@pytest.mark.parametrize("version", [114, 118])
def test_stata_with_its_dates_and_single_precision(version):
    file = io.BytesIO()
    frame = CLEAN.astype("float32").rename("y").reset_index()
    frame.to_stata(file, convert_dates={"date": "td"}, write_index=False, version=version)
    y = read_series(io.BytesIO(file.getvalue()))
    assert y.to_dict() == CLEAN.to_dict()


def test_a_frame_with_no_columns_is_refused():
    with pytest.raises(ValueError, match="is empty"):
        parquet(pd.DataFrame())


def test_a_pickle_is_never_loaded():
    with pytest.raises(ValueError, match="pickle, which could run code"):
        read_series(io.BytesIO(pickle.dumps(CLEAN)))


def parquet(frame, **options):
    return read_series(io.BytesIO(frame.to_parquet()), **options)


@pytest.mark.parametrize("step", ["MS", "h"])
def test_parquet_keeps_its_time_zone_also_where_gaps_are_filled(step):
    index = pd.date_range("2020-10-01", periods=700, freq=step, tz="Europe/Berlin", name="time")
    y = pd.Series(noise(700), index.as_unit("us"), name="y")
    y.iloc[[5, 578]] = np.nan  # the second is the hour that the clocks repeat
    found = parquet(y.dropna().to_frame())
    pd.testing.assert_series_equal(found, y, check_freq=False, check_exact=True)


def test_typed_columns_serve_as_keys_parts_of_dates_and_months_across():
    ids = np.repeat([2**60, 2**60 + 1], 3)  # which floats would not tell apart
    frame = pd.DataFrame({"id": ids, "year": [2021, 2021, 2022] * 2, "month": [11.0, 12, 1] * 2})
    frame["y"] = pd.array([7, None, 9, *VALUES], "Float64")
    y = parquet(frame, where={"id": 2**60 + 1})
    assert (labels(y), y.tolist()) == (MONTHS, VALUES)
    across = pd.DataFrame(noise(8).reshape(2, 4), columns=["Q1", "Q2", "Q3", "Q4"])
    assert parquet(across.assign(year=[2020, 2021])).tolist() == noise(8).tolist()


@pytest.mark.parametrize(
    ("dates", "first"),
    [
        (CLEAN.index.date, "2001-01-30"),
        (pd.period_range("2001", periods=3, freq="Y"), "2001"),
        (pd.period_range("2001-01-03", periods=3, freq="W"), "2001-01-01"),
    ],
)
def test_other_types_of_dates(dates, first):
    assert labels(parquet(pd.DataFrame({"when": dates, "y": VALUES})))[0] == first


def test_stata_gives_the_numbers_under_its_labels():
    frame = pd.DataFrame({"geo": [1] * 4 + [2] * 4, "year": [*range(2000, 2004)] * 2})
    frame["y"] = [0, 2, 1, 8, 3, 0, 0, 1]
    names = {"geo": {1: "Chad", 2: "Peru"}, "y": {0: "None", 8: "Don't know"}}
    frame.to_stata(file := io.BytesIO(), write_index=False, value_labels=names)
    with pytest.raises(ValueError, match=r"'geo': Chad, Peru"):
        read_series(io.BytesIO(file.getvalue()))
    for geo, values in (("Chad", [0, 2, 1]), ("Peru", [3, 0, 0, 1])):
        assert read_series(io.BytesIO(file.getvalue()), where={"geo": geo}).tolist() == values


def netcdf(times, units, calendar="standard", engine="scipy", **variables):
    bounds = {"bounds": "edges"} if "edges" in variables else {}
    time = ("time", times, {"units": units, "calendar": calendar} | bounds)
    dataset = xr.Dataset(variables or {"heat": ("time", VALUES)}, {"time": time})
    with TemporaryDirectory() as folder:  # the oldest xarray cannot write netCDF-4 to memory
        dataset.to_netcdf(file := Path(folder, "y.nc"), engine=engine)
        return io.BytesIO(file.read_bytes())


@pytest.mark.parametrize(
    ("times", "units", "calendar", "dates"),
    [
        ([0, 1, 4], "days since 2021-12-30", "standard", DAYS),
        ([0, 24, 96], "hours since 2021-12-30 00:00:00", "proleptic_gregorian", DAYS),
        ([738155, 738156, 738159], "days since 0001-01-01", "standard", DAYS),
        ([10.5, 11.5, 12.5], "months since 2021-01-01", "360", MONTHS),
        ([315, 345, 375], "days since 2021-01-01", "360_day", MONTHS),
        ([728, 729, 732], "days since 2020-01-01", "noleap", DAYS),
        ([54, 59, 90], "days since 2021-01-01", "360_day", [2021.15, 2021 + 59 / 360, 2021.25]),
    ],
)
def test_each_calendar(times, units, calendar, dates):
    y = read_series(netcdf(times, units, calendar), missing="drop")
    assert (y.name, y.tolist(), labels(y)) == ("heat", VALUES, list(map(str, dates)))


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_one_variable_at_one_point(engine, monkeypatch):
    grid = np.zeros((2, 4, 1))
    grid[1, :, 0] = [150, -200, 25, -5]
    packed = {"scale_factor": 0.01, "missing_value": -5.0}
    variables = {"heat": (("lat", "time", "lon"), grid, packed), "rain": ("time", [1, 2, 3, 4])}

    def read(**options):
        lat = ("lat", np.float32([40, 52.1]))
        file = netcdf([0, 1, 4, 5], "days since 2021-12-30", engine=engine, lat=lat, **variables)
        return read_series(file, **options)

    y = read(column="heat", where={"lat": "52.10"})
    assert (y.tolist(), labels(y)) == (VALUES, DAYS)
    monkeypatch.setattr(binary_formats, "run_isolated", lambda *_: None)  # it has just passed
    with pytest.raises(ValueError, match=r"(heat, rain|rain, heat).*--column"):
        read()
    with pytest.raises(ValueError, match=r"lat they are: 40.0, 52.1.*--where"):
        read(column="heat")
    with pytest.raises(ValueError, match="no point where 'lat' is '50'"):
        read(column="heat", where={"lat": 50})


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_an_incomplete_netcdf_file_is_refused(engine):
    content = netcdf([0, 1, 4], "days since 2021-12-30", engine=engine).read()
    with pytest.raises(ValueError, match="damaged or incomplete netCDF"):
        read_series(io.BytesIO(content[: len(content) // 2]))


def test_damage_on_which_the_hdf5_library_loops_is_refused(monkeypatch):
    monkeypatch.setattr(isolation, "_BASE_SECONDS", 2)
    content = bytearray(netcdf([0, 1, 4], "days since 2021-12-30", engine="h5netcdf").read())
    heap = content.index(b"GCOL")
    content[heap + 16 : heap + 32] = bytes(16)  # an object of no length
    with pytest.raises(ValueError, match="damaged"):
        read_series(io.BytesIO(content))


def test_a_dimension_past_the_limit_is_refused_unread():
    import h5netcdf

    file = io.BytesIO()
    with h5netcdf.File(file, "w") as dataset:
        dataset.dimensions = {"time": 10**10}
        dataset.create_variable("time", ("time",), float, chunks=(100,))
    with pytest.raises(ValueError, match="more rows than the limit"):
        read_series(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize(
    ("stored", "attributes"),
    [
        (np.float32([1.5, -2, 0.25, 7]), {"valid_range": [-2.0, 1.5]}),
        (np.float32([1.5, -2, 0.25, -3]), {"valid_min": -2.0}),
        (np.int16([6, -8, 1, 7]), {"scale_factor": 0.25, "valid_range": np.int16([-8, 6])}),
        (np.int16([-6, 8, -1, 9]), {"scale_factor": -0.25, "valid_max": np.int16(8)}),
        (np.int16([6, -8, 1, 7]), {"scale_factor": 0.25, "valid_range": np.float32([-2, 1.5])}),
        (
            np.uint8([214, 200, 209, 255]).view("i1"),
            {
                "scale_factor": 0.25,
                "add_offset": -52.0,
                "_Unsigned": "true",
                "valid_max": np.int8(-2),
            },
        ),
    ],
)
def test_values_outside_the_valid_range_are_missing(stored, attributes):
    file = netcdf([0, 1, 4, 5], "days since 2021-12-30", heat=("time", stored, attributes))
    assert read_series(file).tolist() == VALUES


@pytest.mark.parametrize(
    ("times", "calendar", "dates"),
    [
        ([30, 61, 92], "noleap", MONTHS),
        ([30, 61, 92], "standard", [f"{month}-01" for month in MONTHS]),
        ([14, 44, 75], "standard", [f"{month}-15" for month in MONTHS]),
    ],
)
def test_a_mean_that_is_stamped_at_its_end_is_dated_by_its_bounds(times, calendar, dates):
    edges = (("time", "side"), [[-0.02, 30], [30, 61], [61, 92]])
    file = netcdf(times, "days since 2021-11-01", calendar, heat=("time", VALUES), edges=edges)
    assert labels(read_series(file)) == dates
