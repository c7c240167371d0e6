import io
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
import xarray as xr

from bayeslm import read_series
from bayeslm.reading import isolation
from tests.reading.support import DAYS, MONTHS, VALUES, labels


def netcdf(times, units, calendar="standard", engine="scipy", **variables):
    time = ("time", times, {"units": units, "calendar": calendar})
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
    y = read_series(netcdf(times, units, calendar))
    assert (y.name, y.tolist(), labels(y)) == ("heat", VALUES, list(map(str, dates)))


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_one_variable_at_one_point(engine):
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
    with pytest.raises(ValueError, match=r"(heat, rain|rain, heat).*--column"):
        read()
    with pytest.raises(ValueError, match=r"--where .*lat may be 40.0, 52.1"):
        read(column="heat")
    with pytest.raises(ValueError, match="no point where 'lat' is '50'"):
        read(column="heat", where={"lat": 50})


@pytest.mark.slow
@pytest.mark.parametrize("platform", [sys.platform, "another system"])
def test_damage_on_which_the_hdf5_library_loops_is_refused(platform, tmp_path, monkeypatch):
    (script := tmp_path / "parsers.py").write_text(
        f"import h5py, sys\nsys.platform = {platform!r}\n"
        + Path(isolation.__file__).read_text("utf-8").replace("_PATIENCE = 5", "_PATIENCE = 1")
    )
    monkeypatch.setattr(isolation, "__file__", str(script))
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
