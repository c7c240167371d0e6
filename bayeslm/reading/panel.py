"""Read every series of a file: its columns, the groups of its rows, or the points of its grid."""

import re
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeslm.data.calendar import regular_calendar
from bayeslm.data.display import plural
from bayeslm.reading.binary_formats import NETCDF_MARK, netcdf_variables
from bayeslm.reading.dates import within_start_and_end
from bayeslm.reading.reader import read_column, read_table
from bayeslm.reading.request import Request, SeveralSeriesError, Source, load, option, source_name
from bayeslm.reading.table import Table, as_text

_MOST_NOTES = 10


def read_panel(path: Source, **keywords: Any) -> tuple[Any, dict[str, str]]:
    """A DataFrame or a DataArray, and why any series could not be read. Those are left empty.

    The keywords are those of `read_series`.
    """
    request = Request(source_name(path), **keywords)
    content = load(path, request)
    errors: dict[str, str] = {}
    if re.match(NETCDF_MARK, content):
        data = _cube(content, request)
    else:
        data, errors = _frame(read_table(content, request), request)
    notes = list({str(x): x for x in request.notes}.values())
    if len(notes) > _MOST_NOTES:
        rest = plural(len(notes) - _MOST_NOTES, "more note")
        notes[_MOST_NOTES:] = [f"For {rest}, run bayeslm show on single series."]
    request.notes = notes
    request.emit_notes()
    return data, errors


def _frame(table: Table, request: Request) -> tuple[pd.DataFrame, dict[str, str]]:
    found = {", ".join(key) or str(getattr(x, "name", "y")): x for key, x in _each(table, request)}
    series = {name: x for name, x in found.items() if isinstance(x, pd.Series)}
    errors = {name: str(x) for name, x in found.items() if name not in series}
    if not series:
        raise ValueError(next(iter(errors.values())))
    if len({str(x.index.dtype) for x in series.values()}) > 1:
        raise ValueError(
            f"The series of {request.source} have different kinds of dates. Choose some with "
            f"{option('where')} or {option('frequency')}."
        )
    return pd.concat(series, axis="columns", sort=True).reindex(columns=list(found)), errors


def _each(table: Table, request: Request) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Where one series would be a matter of choice, take each of the choices."""
    try:
        yield (), read_column(table, copy(request))
    except SeveralSeriesError as several:
        for name, part, own in _choices(several, table, request):
            yield from (((name, *rest), x) for rest, x in _each(part, own))
    except ValueError as error:
        yield (), error


def _choices(
    several: SeveralSeriesError, table: Table, request: Request
) -> Iterator[tuple[str, Table, Request]]:
    for name in several.columns:
        own = copy(request)
        own.column = name
        yield name, table, own
    if several.key is not None:
        # A key may stand in the first of its rows alone, as a merged cell does.
        keys = as_text(table.cells[several.key]).where(lambda text: text != "").ffill().fillna("")
        if keys.nunique() < 2:
            raise ValueError(str(several))
        for name, cells in table.cells.groupby(keys.to_numpy(), sort=False):
            yield name, replace(table, cells=cells), request


def _cube(content: bytes, request: Request) -> Any:
    request.check_choices()
    dates, (cube,) = netcdf_variables(content, request, single=False)
    cube = cube.drop_vars([name for name, x in cube.coords.items() if cube.dims[0] in x.dims])
    cube = cube.rename({cube.dims[0]: "time"}).assign_coords(time=dates.rename("time"))
    cube = cube.sortby("time")
    cube = cube[within_start_and_end(cube.get_index("time"), request)]
    if request.transform in ("log", "logdiff", "sqrt"):
        if (least := float(cube.min())) < 0 or (least == 0 and request.transform != "sqrt"):
            raise ValueError(
                f"{request.source} has the value {least:g}, to which the {request.transform} does "
                f"not apply. Leave out {option('transform')}."
            )
        cube = np.sqrt(cube) if request.transform == "sqrt" else np.log(cube)
    if request.transform in ("diff", "logdiff"):
        skips = np.diff(regular_calendar(cube.get_index("time")).times) > 1
        cube = cube.diff("time")
        cube[skips] = np.nan
    return cube if cube.ndim > 1 else cube.to_pandas().to_frame(cube.name)
