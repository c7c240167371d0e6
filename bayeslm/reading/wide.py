"""From wide tables, which hold a series across their columns, to a row for each date."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayeslm.data.display import join_names
from bayeslm.reading.cells import is_missing, is_number, month_number, subsample, time_unit
from bayeslm.reading.columns import looks_like_years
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
    """One row a date, from a column for each month, quarter or date. Asking for one keeps it."""
    names = list(table.cells)
    if request.column and match_names(request.column, names):
        return table
    if places := period_columns(names):
        return _stack_dates(table, [names[place] for place in places], request)
    years = [name for name in names if time_unit(name) == "year"]
    years += [name for name in names[:2] if looks_like_years(table.cells[name])]
    if years and (parts := _parts_of_year(table, years[0])):
        if request.column and not match_names(request.column, [VALUE]):
            return table
        cells = table.cells
        keys = [name for name in _text_columns(cells) if name not in parts and name != years[0]]
        dates = [[f"{year}-{part}" for part in parts.values()] for year in cells[years[0]]]
        return _stack(table, keys, list(parts), np.ravel(dates).tolist(), VALUE)
    return table


def _parts_of_year(table: Table, year: str) -> dict[str, str]:
    """The columns of the twelve months or the four quarters, each with its ISO suffix."""
    names = [name for name in table.cells if name != year]
    if not table.has_header:
        monthly = len(names) == 12 and table.cells.columns[0] == year
        return {name: f"{n:02}" for n, name in enumerate(names, 1)} if monthly else {}
    if [name.upper() for name in (part[0] for part in names[:12])] == list("JFMAMJJASOND"):
        return {name: f"{n:02}" for n, name in enumerate(names[:12], 1)}
    months, quarters = {}, {}
    for name in names:
        if numbered := re.fullmatch(r"m?(0?[1-9]|1[0-2])月?", name, re.IGNORECASE):
            months[name] = f"{int(numbered[1]):02}"
        elif month := month_number(name):
            months[name] = f"{month:02}"
        elif quarter := re.fullmatch(r"(?:q|t|qtr|quarter) ?0?([1-4])", name, re.IGNORECASE):
            quarters[name] = f"Q{quarter[1]}"
    for parts, count in ((months, 12), (quarters, 4)):
        if len(parts) == len(set(parts.values())) == count:
            return parts
    return {}


def _text_columns(cells: pd.DataFrame) -> list[str]:
    """Those that may tell series apart: text, and codes that repeat."""
    return [
        name
        for name in cells
        if not any(map(is_number, subsample(cells[name].tolist())))
        or (cells[name].str.isdigit().all() and 2 * cells[name].nunique() <= len(cells))
    ]


def _stack_dates(table: Table, periods: list[str], request: Request) -> Table:
    keys = [name for name in table.cells if name not in periods]
    months = [month_number(cell) for cell in table.cells[keys[0]]] if keys else []
    if len(set(months) - {None}) == 12 == len(months) - months.count(None):
        dates = [f"{year}-{month:02}" for month in months if month for year in periods]
        monthly = replace(table, cells=table.cells[[month is not None for month in months]])
        return _stack(monthly, [], periods, dates, VALUE)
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
    return _stack(replace(table, cells=cells), [], periods, periods, name)


def several_series_error(key: pd.Series, request: Request) -> ValueError:
    values = key.unique().tolist()
    example = next(value for value in values if not is_missing(value) or value == values[-1])
    condition = f"{key.name}={example}"
    flag = condition if re.fullmatch(r"[\w.=-]+", condition) else repr(condition)
    return ValueError(
        f"{request.source} holds several series, told apart by the column {key.name!r}: "
        f"{join_names(values)}. Choose one with --where {flag} "
        f"(where={{{key.name!r}: {example!r}}} in Python)."
    )


def _stack(table: Table, keys: list[str], parts: list[str], dates: list[str], name: str) -> Table:
    kept = [key for key in keys if key.lower() not in ("date", name)]
    repeated = table.cells[kept].iloc[np.repeat(np.arange(len(table.cells)), len(parts))]
    added = {"date": dates, name: table.cells[parts].to_numpy().ravel()}
    cells = pd.DataFrame(added, index=repeated.index, dtype=object)
    for key in kept:
        cells[key] = pd.Series(repeated[key].to_numpy(), index=cells.index, dtype=object)
    return replace(table, cells=cells, has_header=True, was_wide=True)
