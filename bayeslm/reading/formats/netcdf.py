"""One variable of a netCDF file, along its time."""

import io
import re
from typing import Any

import numpy as np
import pandas as pd

from bayeslm.data.display import join_names
from bayeslm.data.labels import make_periods
from bayeslm.data.series import from_model_calendar
from bayeslm.reading.cells import time_unit
from bayeslm.reading.formats.frames import frame_table
from bayeslm.reading.formats.isolation import run_isolated
from bayeslm.reading.request import Request, option
from bayeslm.reading.sources import check_bytes, check_shape, import_extra, refuse_if_damaged
from bayeslm.reading.table import Table, match_names

_DEFAULT_FILL = 9.9e36  # what the netCDF library leaves where nothing was written
_USUAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")


def netcdf_table(content: bytes, request: Request) -> Table:
    """``column`` names the variable, and ``where`` a point on its other dimensions."""
    with refuse_if_damaged(request.source, "netCDF"):
        dataset = _open(content, request)
    with dataset:
        time = _time_variable(dataset, request)
        variable = _select(_variable(dataset, time, request), time.dims[0], request)
        dates = _dates(time, request).rename(time.name)
        with refuse_if_damaged(request.source, "netCDF"):
            values = variable.to_numpy().astype(float)
    values[np.abs(values) >= _DEFAULT_FILL] = np.nan
    request.where = {}  # it has been applied
    return frame_table(pd.DataFrame({variable.name: values}, dates), request)


def _open(content: bytes, request: Request) -> Any:
    """Lazily, as a compressed grid may be far larger than its file."""
    import xarray as xr

    engine = "scipy" if content.startswith(b"CDF") else "h5netcdf"
    if engine == "h5netcdf":
        run_isolated("probe_hdf5", content, request.source)
    options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
    dataset = xr.open_dataset(
        io.BytesIO(content), engine=engine, create_default_indexes=False, **options
    )
    check_shape(max(dataset.sizes.values(), default=0), 0, request.source)
    for variable in dataset.variables.values():  # a chunk is unpacked whole
        chunk = np.prod(variable.encoding.get("chunksizes") or 0, dtype=float)
        check_bytes(int(chunk * variable.dtype.itemsize), f"{request.source}, unpacked,")
    return dataset


def _time_variable(dataset: Any, request: Request) -> Any:
    vectors = {str(name): dataset[name] for name, x in dataset.variables.items() if x.ndim == 1}
    if request.date_column is not None:
        found = match_names(request.date_column, list(vectors))
    else:
        found = [name for name, x in vectors.items() if " since " in str(x.attrs.get("units"))]
        found += [name for name in vectors if time_unit(name)]
        found.sort(key=lambda name: (vectors[name].size < 2, name not in dataset.dims))
    if not found:
        raise ValueError(
            f"{request.source} has no variable of times. Name one with {option('date_column')}; "
            f"those with one dimension are: {join_names(vectors) or 'none'}."
        )
    return vectors[found[0]]


def _variable(dataset: Any, time: Any, request: Request) -> Any:
    bounds = [str(x.attrs.get("bounds")) for x in dataset.variables.values()]
    names = [
        str(name)
        for name, x in dataset.data_vars.items()
        if time.dims[0] in x.dims and x.dtype.kind in "iuf" and name not in (time.name, *bounds)
    ]
    found = names if request.column is None else match_names(request.column, names)
    if len(found) != 1:
        raise ValueError(
            f"{request.source} has these variables along {time.name!r}: "
            f"{join_names(names, 50) or 'none'}. Choose one with {option('column')}."
        )
    return dataset[found[0]]


def _select(variable: Any, time: str, request: Request) -> Any:
    """The series at one point. A dimension is named by itself, or by a coordinate along it."""
    for asked, wanted in request.where.items():
        keys = [x for x in (*variable.dims, *variable.coords) if variable[x].ndim == 1]
        keys = [str(key) for key in keys if time not in variable[key].dims]
        if not (found := match_names(asked, keys)):
            raise ValueError(
                f"{variable.name!r} of {request.source} has no dimension {asked!r}. Give "
                f"{option('where')} one of: {join_names(dict.fromkeys(keys)) or 'none'}."
            )
        labels = _labels(variable[found[0]], request)
        if (place := _find(wanted, labels)) is None:
            raise ValueError(
                f"{request.source} has no point where {found[0]!r} is {wanted!r}. Give "
                f"{option('where')} one of: {join_names(labels)}."
            )
        variable = variable.isel({variable[found[0]].dims[0]: place})
    if free := [name for name in variable.dims if name != time and variable.sizes[name] != 1]:
        labels = _labels(variable[free[0]], request)
        raise ValueError(
            f"{request.source} holds several series of {variable.name!r}, one for each "
            f"{' and '.join(free)}. Choose one with {option('where')}; {free[0]} may be "
            f"{join_names(labels)}."
        )
    return variable.isel({name: 0 for name in variable.dims if name != time})


def _labels(coordinate: Any, request: Request) -> list[str]:
    with refuse_if_damaged(request.source, "netCDF"):
        return [label.strip() for label in coordinate.to_numpy().astype(str).tolist()]


def _find(wanted: str, labels: list[str]) -> int | None:
    numbers = pd.to_numeric(pd.Series([wanted, *labels]), errors="coerce").to_numpy()
    same = (numbers[1:] == numbers[0]) | [x.casefold() == wanted.casefold() for x in labels]
    return int(np.argmax(same)) if same.any() else None


def _dates(time: Any, request: Request) -> pd.Index:
    from xarray.coders import CFDatetimeCoder

    units, calendar = (str(time.attrs.get(key, "")).lower() for key in ("units", "calendar"))
    counted = re.match(r"(month|year)s? since (\d+)(?:-(\d+))?", units)  # of no fixed length
    usual = calendar in ("", *_USUAL_CALENDARS)
    with refuse_if_damaged(request.source, "netCDF"):
        numbers = time.to_numpy()
        if counted and counted[1] == "year":
            return pd.Index(int(counted[2]) + (int(counted[3] or 1) - 1) / 12 + numbers)
        if counted:
            months = int(counted[3] or 1) + np.floor(numbers).astype(np.int64)
            return make_periods(np.full(months.size, int(counted[2])), months, "M")
        if " since " not in units:
            return pd.Index(numbers)
        # Before the reform of 1582, the standard calendar is the Julian one.
        if calendar == "proleptic_gregorian" or (
            usual and re.search(r"since (1[6-9]|2\d)\d\d", units)
        ):
            coder = CFDatetimeCoder(use_cftime=False, time_unit="us")
            return pd.DatetimeIndex(coder.decode(time.variable).to_numpy()).round("ms")
    what = f"{request.source} counts {units} in the {calendar or 'standard'} calendar"
    cftime = import_extra("cftime", "cftime", what)
    with refuse_if_damaged(request.source, "netCDF"):
        dates = from_model_calendar(cftime.num2date(numbers, units, calendar or "standard"))
    if dates.dtype.kind == "f":
        request.notice(f"The {calendar} calendar has days that ours lacks, so times are in years.")
    return dates
