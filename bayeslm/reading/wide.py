"""From wide tables, which hold a series across their columns, to a row for each date."""

import shlex
from dataclasses import replace

import numpy as np
import pandas as pd

from bayeslm.data.display import join_names
from bayeslm.reading.across import parts_across, parts_of_year
from bayeslm.reading.cells import is_missing, is_number, subsample, time_unit
from bayeslm.reading.columns import share
from bayeslm.reading.headers import is_period, period_columns
from bayeslm.reading.request import Request, option
from bayeslm.reading.table import Table, is_unnamed, match_names

VALUE = "value"


def split_joint_keys(table: Table) -> Table:
    r"""Eurostat joins its keys in one column, named like ``unit,geo\TIME_PERIOD``."""
    first = table.cells.columns[0]
    keys, backslash, _ = first.partition("\\")
    if not backslash or not period_columns(list(table.cells)):
        return table
    names = keys.split(",")
    parts = table.cells[first].str.split(",", n=len(names) - 1, expand=True)
    parts = parts.reindex(columns=range(len(names))).fillna("").set_axis(names, axis="columns")
    return replace(table, cells=parts.astype(object).join(table.cells.iloc[:, 1:]))


def wide_to_long(table: Table, request: Request) -> Table:
    """One row a date, from a column for each date or part of one. Asking for a column keeps it."""
    cells, names = table.cells, list(table.cells)
    periods = {names[place]: date for place, date in period_columns(names).items()}
    if request.column and (asked := match_names(request.column, names)):
        if asked[0] in periods:
            _report_cross_section(table, asked[0], periods, request)
        elif not table.has_header and asked[0] in parts_across(table, Request(request.source))[1]:
            request.warn(
                f"Column {asked[0]!r} of {request.source} seems to hold one month or day of each "
                f"row. For the whole series, leave out {option('column')}."
            )
        return table
    if periods:
        return _stack_dates(table, periods, request)
    labels, parts, dates = parts_across(table, request)
    if not parts or (request.column and not match_names(request.column, [VALUE])):
        return table
    keys = [name for name in _text_columns(cells) if name not in parts + labels]
    long = _stack(table, keys, parts, dates, VALUE)
    return replace(long, cells=long.cells[long.cells["date"] != ""])


def _report_cross_section(
    table: Table, name: str, periods: dict[str, str], request: Request
) -> None:
    first = table.cells.iloc[:, 0]
    if (
        first.name not in periods
        and not time_unit(str(first.name))
        and share(is_period, first) < 0.6
    ):
        request.warn(
            f"Column {name!r} holds one date of each series in {request.source}, not a series "
            f"over time. For one of those, give its name in {first.name!r} to {option('column')}."
        )


def _text_columns(cells: pd.DataFrame) -> list[str]:
    """Those that may tell series apart: text, and codes that repeat."""
    return [
        name
        for name in cells
        if not any(map(is_number, subsample(cells[name].tolist())))
        or (cells[name].str.isdigit().all() and 2 * cells[name].nunique() <= len(cells))
    ]


def _stack_dates(table: Table, headings: dict[str, str], request: Request) -> Table:
    periods = list(headings)
    keys = [name for name in table.cells if name not in headings]
    down = table.cells[keys[0]] if keys else pd.Series()
    if len(down) <= 20 and (parts := parts_of_year(down.tolist(), time_unit(str(down.name)))):
        rows = table.cells[down.isin(list(parts))]
        dates = [f"{year}-{parts[cell]}" for cell in rows[keys[0]] for year in headings.values()]
        return _stack(replace(table, cells=rows), [], periods, dates, VALUE)
    filled = [any(map(is_number, row)) for row in table.cells[periods].to_numpy().tolist()]
    cells = table.cells[filled]
    if cells.empty:
        raise ValueError(f"{request.source} has dates, but no numbers in the chosen rows.")
    if keys and all(map(is_period, cells[keys[0]])) and len(cells) > 1:
        return table  # dates down the side too, as in vintages of one series
    name = VALUE
    if request.column and not match_names(request.column, [VALUE]):
        found = match_names(request.column, cells[keys].to_numpy().ravel().tolist())
        if not found:
            raise ValueError(
                f"{request.source} has a series in each row, and none is called "
                f"{request.column!r}. Choose one with {option('where')}; the columns are "
                f"{join_names(keys)}."
            )
        name, cells = found[0], cells[cells[keys].isin(found).any(axis="columns")]
    if len(cells) > 1:
        varying = [key for key in keys if cells[key].nunique() > 1]
        if not varying:
            raise ValueError(
                f"{request.source} has {len(cells):,} series, one in each row, and no column "
                "names them. Keep one row."
            )
        key = max(varying, key=lambda key: (cells[key].nunique(), not is_unnamed(key)))
        raise several_series_error(cells[key], request)
    return _stack(replace(table, cells=cells), [], periods, list(headings.values()), name)


def several_series_error(key: pd.Series, request: Request) -> ValueError:
    values = key.unique().tolist()
    if time_unit(str(key.name)):  # one of its values would pick a part of each date
        return ValueError(
            f"The column {key.name!r} of {request.source} completes the dates, but cannot be "
            "joined to them. Write each date whole, in one column, as in 1990-12-31."
        )
    example = next(value for value in values if not is_missing(value) or value == values[-1])
    where = request.where | {str(key.name): example}
    conditions = [f"{name}={value}" for name, value in where.items()]
    flags = " ".join(f"--where {shlex.quote(condition)}" for condition in conditions)
    counts = [x.lstrip("0") for x in values] == [str(n + 1) for n in range(len(values))]
    caveat = " If it numbers the parts of each date instead, write the dates whole." * counts
    return ValueError(
        f"{request.source} holds several series, told apart by the column {key.name!r}: "
        f"{join_names(values)}. Choose one with {flags} (where={where!r} in Python).{caveat}"
    )


def _stack(table: Table, keys: list[str], parts: list[str], dates: list[str], name: str) -> Table:
    kept = [key for key in keys if key.lower() not in ("date", name)]
    repeated = table.cells[kept].iloc[np.repeat(np.arange(len(table.cells)), len(parts))]
    added = {"date": dates, name: table.cells[parts].to_numpy().ravel()}
    cells = pd.DataFrame(added, index=repeated.index, dtype=object)
    for key in kept:
        cells[key] = pd.Series(repeated[key].to_numpy(), index=cells.index, dtype=object)
    return replace(table, cells=cells, has_header=True, was_wide=True)
