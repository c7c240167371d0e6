"""Workbooks, and Parquet, Stata and netCDF files."""

import io
import re
from itertools import islice
from numbers import Integral, Real
from typing import Any
from zipfile import ZipFile

import numpy as np
import pandas as pd
import pyarrow as pa

from bayeslm.data.display import plural
from bayeslm.data.labels import make_periods
from bayeslm.data.series import from_model_calendar
from bayeslm.reading.cells import Row, cell_text, is_number, time_unit
from bayeslm.reading.codes import MISSING_WORDS
from bayeslm.reading.isolation import Sheet, calamine_sheets, probe_hdf5, run_isolated
from bayeslm.reading.layout import find_table
from bayeslm.reading.request import (
    Request,
    check_bytes,
    check_shape,
    import_extra,
    refuse_if_damaged,
)
from bayeslm.reading.table import Table, as_numbers, make_frame, match_names

NETCDF_MARK = rb"CDF[\x01\x02]|\x89HDF"
_MIN_NUMBERS = 10  # a sheet with fewer holds notes
_TOP_ROWS = 1000  # of a sheet, which show whether it has numbers
_DEFAULT_FILL = 9.9e36  # what the netCDF library leaves where nothing was written


def workbook_table(content: bytes, request: Request) -> Table:
    """The table of the sheet that holds the data. Formulas give their last saved values."""
    sheets = _sheets(content, request)
    tops = (_rows(sheet, request, _TOP_ROWS) for _, _, sheet in sheets)
    counts = np.array([sum(is_number(x) for _, cells in rows for x in cells) for rows in tops])
    if not counts.any():
        raise ValueError(
            f"{request.source} has no sheet with numbers. If it has formulas, open it in a "
            "spreadsheet program and save it, which stores their values."
        )
    titles, visible, cells = zip(*sheets, strict=True)
    if (counts * visible).any():
        counts *= visible
    likely = np.flatnonzero(counts >= (_MIN_NUMBERS if counts.max() >= _MIN_NUMBERS else 1))
    place = request.choose("sheet", titles, likely.tolist())
    return find_table(_rows(cells[place], request), "", request)


def _sheets(content: bytes, request: Request) -> list[Sheet]:
    parts = ZipFile(io.BytesIO(content)).infolist() if content.startswith(b"PK") else []
    sizes = {part.filename: part.file_size for part in parts}
    if "xl/workbook.xml" not in sizes:
        kind = ".xls, .xlsb or .ods"
        import_extra("python_calamine", "python-calamine", f"{request.source} is an {kind} file")
        with refuse_if_damaged(request.source, kind):
            return run_isolated(calamine_sheets, content, sum(sizes.values()) or len(content))
    import openpyxl

    with refuse_if_damaged(request.source, "xlsx"):
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs state them wrongly
    return [(x.title, x.sheet_state == "visible", x) for x in book.worksheets]


def _rows(sheet: Any, request: Request, most: int | None = None) -> list[Row]:
    """Of a list of rows, or of openpyxl's sheet, which reads them as they are needed."""
    rows, cells = [], 0
    with refuse_if_damaged(request.source, "xlsx"):
        for line, values in enumerate(islice(getattr(sheet, "values", sheet), most), 1):
            cells += len(values)
            check_shape(line, cells, request.source)
            rows.append((line, list(map(cell_text, values))))
    return rows


def parquet_table(content: bytes, request: Request) -> Table:
    from pyarrow import parquet

    with refuse_if_damaged(request.source, "Parquet"):
        file = parquet.ParquetFile(io.BytesIO(content))
        metadata = file.metadata
        size = sum(metadata.row_group(n).total_byte_size for n in range(metadata.num_row_groups))
        check_shape(metadata.num_rows, metadata.num_rows * metadata.num_columns, request.source)
        check_bytes(size, f"{request.source}, unpacked,")
        # A thread of Arrow's that still holds Python's bytes at exit aborts the process.
        stream = pa.BufferOutputStream()
        stream.write(content)
        return frame_table(pd.read_parquet(pa.BufferReader(stream.getvalue())), request)


def stata_table(content: bytes, request: Request) -> Table:
    with refuse_if_damaged(request.source, "Stata"):
        with pd.read_stata(io.BytesIO(content), iterator=True) as file:
            width = len(file.variable_labels())
            rows = file._nobs  # pandas has no public way to the count before it reads the rows
            check_shape(rows, rows * width, request.source)
            label_sets = file._lbllist  # nor to the labels that each column uses
            frame = file.read(convert_categoricals=False)
            labels = file.value_labels()
        # Stata's default type has seven digits, and would turn 50.09 into 50.09000015.
        single = frame.select_dtypes("float32").columns
        frame[single] = frame[single].to_numpy().astype(str).astype(float)
        numeric = frame.select_dtypes("number").columns
        for name, label_set in zip(frame.columns, label_sets, strict=True):
            if label_set in labels and name in numeric:
                frame[name] = _labelled(frame[name], labels[label_set], numeric.size == 1, request)
        return frame_table(frame, request)


def _labelled(numbers: pd.Series, labels: dict, is_only: bool, request: Request) -> pd.Series:
    """The numbers under Stata's labels. A column that names rows, by country say, is its labels."""
    name = str(numbers.name)
    is_asked = any(match_names(asked, [name]) for asked in (request.column, *request.regressors))
    is_key = any(match_names(asked, [name]) for asked in request.where)
    all_labelled = numbers.dropna().isin(list(labels)).all()
    if is_key or (all_labelled and not is_asked and not is_only):
        return numbers.map(lambda number: labels.get(number, cell_text(number)))
    codes = [x for x, label in labels.items() if re.search(MISSING_WORDS, label, re.IGNORECASE)]
    return numbers.mask(numbers.isin(codes))


def frame_table(frame: pd.DataFrame, request: Request) -> Table:
    """The columns, with the index as the first unless it only counts the rows."""
    check_shape(len(frame), frame.size, request.source)
    columns = list(frame.items())
    if frame.index.names != [None] or not frame.index.equals(pd.RangeIndex(len(frame))):
        levels = map(frame.index.get_level_values, range(frame.index.nlevels))
        columns = [(level.name or "", level) for level in levels] + columns
    names, cells = [str(name) for name, _ in columns], [_typed(x.array) for _, x in columns]
    return Table(make_frame(names, cells, range(1, len(frame) + 1)))


def _typed(values: Any) -> Any:
    """Numbers and dates keep their type and their time zone. All else becomes a list of text."""
    if isinstance(values.dtype, pd.PeriodDtype):
        if values.freqstr.startswith("Y"):
            return np.where(values.isna(), np.nan, values.year)
        return values if values.freqstr[0] in "MQ" else values.start_time
    if pd.api.types.infer_dtype(values) == "date":
        values = np.array(values, "M8[us]")
    if values.dtype.kind == "M":
        stamps = pd.DatetimeIndex(values)
        return stamps if stamps.unit == "ns" else stamps.as_unit("us")
    if values.dtype.kind in "iu" and not values.isna().any():
        return values.to_numpy(np.dtype(values.dtype.kind + "8"))
    if values.dtype.kind in "iuf":
        return values.to_numpy(float, na_value=np.nan)
    return [cell_text(value) for value in values.tolist()]


def netcdf_table(content: bytes, request: Request) -> Table:
    """``column`` names the variable, and ``where`` a point on its other dimensions."""
    dates, variables = netcdf_variables(content, request, single=True)
    request.where = {}  # it has been applied
    return frame_table(pd.DataFrame({x.name: x.to_numpy() for x in variables}, dates), request)


def netcdf_variables(content: bytes, request: Request, single: bool) -> tuple[pd.Index, list[Any]]:
    """The dates, and a DataArray for the column and each regressor, whose first axis is time."""
    with refuse_if_damaged(request.source, "netCDF"):
        dataset = _open(content, request)
    with dataset:
        time, variables = _time_variable(dataset, request), []
        for asked in (request.column, *request.regressors):
            part = _select(_variable(dataset, time, asked, request), time.dims[0], single, request)
            check_shape(0, part.size, request.source)
            with refuse_if_damaged(request.source, "netCDF"):
                variables.append(part.copy(data=_valid_values(part, request)).load())
        dates = _dates(time, dataset.get(str(time.attrs.get("bounds"))), request)
    return dates.rename(time.name), variables


def _valid_values(variable: Any, request: Request) -> np.ndarray:
    """The values, with NaN outside the valid range that the CF conventions let a file give."""
    values = variable.to_numpy().astype(float)
    attributes, packing = variable.attrs, variable.encoding
    values[np.abs(values) >= _DEFAULT_FILL] = np.nan
    low, high = attributes.get("valid_min"), attributes.get("valid_max")
    if np.size(attributes.get("valid_range")) == 2:
        low, high = attributes["valid_range"]
    stored = np.dtype(packing.get("dtype", float))
    scale, offset = packing.get("scale_factor", 1), packing.get("add_offset", 0)
    invalid = np.zeros(values.shape, bool)
    for side, limit in ((-1, low), (1, high)):
        if not isinstance(limit, Real):
            continue
        bound = float(limit)
        if bound < 0 and packing.get("_Unsigned") == "true":
            bound += 256.0**stored.itemsize
        # A limit applies before unpacking, unless it is a float and the values are packed as whole.
        if stored.kind == "f" or isinstance(limit, Integral):
            bound, side = bound * scale + offset, side * np.sign(scale)
        rounding = 1e-7 * abs(bound) if stored.kind == "f" else abs(scale) / 2
        invalid |= side * (values - bound) > rounding
    if invalid.any():
        count = plural(int(invalid.sum()), "value")
        request.notice(f"Took {count} outside the valid range of {variable.name!r} for missing.")
    return np.where(invalid, np.nan, values)


def _open(content: bytes, request: Request) -> Any:
    """Lazily, as a compressed grid may be far larger than its file."""
    import xarray as xr

    engine = "scipy" if content.startswith(b"CDF") else "h5netcdf"
    if engine == "h5netcdf":
        run_isolated(probe_hdf5, content, len(content))
    undecoded: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
    dataset = xr.open_dataset(
        io.BytesIO(content), engine=engine, create_default_indexes=False, **undecoded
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
        raise request.lacks("variable of times", "date_column", vectors)
    return vectors[found[0]]


def _variable(dataset: Any, time: Any, asked: str | None, request: Request) -> Any:
    bounds = [str(x.attrs.get("bounds")) for x in dataset.variables.values()]
    names = [
        str(name)
        for name, x in dataset.data_vars.items()
        if time.dims[0] in x.dims and x.dtype.kind in "iuf" and name not in (time.name, *bounds)
    ]
    found = names if asked is None else match_names(asked, names)
    if not found:
        raise request.lacks(f"such variable along {time.name!r}", "column", names)
    if len(found) > 1:
        raise request.has_several("variables", "column", found)
    return dataset[found[0]]


def _select(variable: Any, time: str, single: bool, request: Request) -> Any:
    """The part asked for. A dimension is named by itself, or by a coordinate along it."""
    keys = [str(x) for x in (*variable.dims, *variable.coords) if variable[x].ndim == 1]
    with refuse_if_damaged(request.source, "netCDF"):
        axes = {key: variable[key].dims[0] for key in keys if time not in variable[key].dims}
        labels = {key: np.char.strip(variable[key].to_numpy().astype(str)).tolist() for key in axes}
    point = {name: 0 for name, size in variable.sizes.items() if size == 1 and name != time}
    for asked, wanted in request.where.items():
        if not (found := match_names(asked, list(axes))):
            raise request.lacks(f"dimension {asked!r} for {variable.name!r}", "where", axes)
        texts = pd.Series([wanted, *labels[found[0]]]).str.casefold()
        numbers = as_numbers(texts)
        same = (numbers == numbers[0]) | (texts == texts[0]).to_numpy()
        if not same[1:].any():
            what = f"point where {found[0]!r} is {wanted!r}"
            raise request.lacks(what, "where", labels[found[0]])
        point[axes[found[0]]] = int(np.argmax(same[1:]))
    if single and (free := [x for x in variable.dims if x != time and x not in point]):
        what = f"series of {variable.name!r}, by {' and '.join(free)}. Along {free[0]} they are"
        raise request.has_several(what, "where", labels[free[0]])
    return variable.isel(point).transpose(time, ...)


def _dates(time: Any, bounds: Any, request: Request) -> pd.Index:
    """The times, from their units and calendar. ``bounds`` are their intervals, if given."""
    from xarray.coders import CFDatetimeCoder

    units = str(time.attrs.get("units", "")).lower()
    calendar = str(time.attrs.get("calendar") or "standard").lower()
    counted = re.match(r"(month|year)s? since (\d+)(?:-(\d+))?", units)  # of no fixed length
    with refuse_if_damaged(request.source, "netCDF"):
        numbers = time.to_numpy()
        if bounds is not None and bounds.shape == (numbers.size, 2):
            starts, ends = np.sort(bounds.to_numpy()).T
            # Some models stamp January's mean on 1 February, and start minutes before 1 January.
            if (numbers >= ends).all():
                by_days = units.startswith("day") and (ends - starts >= 28).all()
                numbers = starts.round() if by_days else starts
        if counted and counted[1] == "year":
            return pd.Index(int(counted[2]) + (int(counted[3] or 1) - 1) / 12 + numbers)
        if counted:
            months = int(counted[3] or 1) + np.floor(numbers).astype(np.int64)
            return make_periods(np.full(months.size, int(counted[2])), months, "M")
        if " since " not in units:
            return pd.Index(numbers)
        # Before the reform of 1582, the standard calendar is the Julian one.
        modern = re.search(r"since (1[6-9]|2\d)\d\d", units)
        if calendar == "proleptic_gregorian" or (modern and calendar in ("standard", "gregorian")):
            coder = CFDatetimeCoder(use_cftime=False, time_unit="us")
            stamps = coder.decode(time.variable.copy(data=numbers)).to_numpy()
            return pd.DatetimeIndex(stamps).round("ms")
    what = f"{request.source} counts {units} in the {calendar} calendar"
    cftime = import_extra("cftime", "cftime", what)
    with refuse_if_damaged(request.source, "netCDF"):
        dates = from_model_calendar(cftime.num2date(numbers, units, calendar))
    if dates.dtype.kind == "f":
        request.notice(f"The {calendar} calendar has days that ours lacks, so times are in years.")
    return dates
