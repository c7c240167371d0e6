"""From a table with a row for each date to its dates and values."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayeslm.data.display import plural
from bayeslm.reading.cells import is_missing, subsample
from bayeslm.reading.columns import share
from bayeslm.reading.date_columns import find_date_columns
from bayeslm.reading.date_parts import DateColumns, join_date_parts
from bayeslm.reading.dates import parse_dates
from bayeslm.reading.frequencies import rows_of_one_frequency
from bayeslm.reading.request import Request, option, quote
from bayeslm.reading.table import Table, find_column
from bayeslm.reading.time_index import oldest_first
from bayeslm.reading.value_column import find_key_column, find_value_column, report_joined_series
from bayeslm.reading.values import parse_values
from bayeslm.reading.wide import several_series_error

_ANNUAL = re.compile(r"M13|Q05|annual.*|year|total|average|mean|jahr.*", re.IGNORECASE)
_YEAR_AND_PERIOD = r"(1[5-9]|20)\d\d(-?M)?(0[1-9]|1[0-3])"


def dated_values(table: Table, request: Request) -> pd.DataFrame:
    """By date, each ``value`` or NaN, and its ``cell``. Sets the request's column to that read."""
    parts, chosen = _choose_columns(table, request)
    request.column, dates = chosen, list(parts.values())
    others = [name for name in table.cells if name != chosen and name not in dates]
    report_joined_series(table.cells, others, request)
    if not dates:
        _report_unread_labels(table, chosen, request)
        return _values(table, chosen, dates, request)
    table, labels = _dated_rows(table, parts, chosen, request)
    if (key := find_key_column(table.cells, labels, others)) is not None:
        raise several_series_error(table.cells[key], request)
    index = parse_dates(labels, request)
    rows = _values(table, chosen, dates, request).set_axis(index)
    if (table.was_wide or len(dates) > 1) and index.is_unique and not index.is_monotonic_decreasing:
        return rows.sort_index()  # years may run backwards while their months run forwards
    return oldest_first(rows, labels.index, request)


def _choose_columns(table: Table, request: Request) -> tuple[DateColumns, str]:
    if table.cells.empty:
        raise ValueError(f"{request.source} is empty.")
    if table.was_wide:
        return {"date": table.cells.columns[0]}, table.cells.columns[1]
    asked = request.column
    chosen = None if asked is None else find_column(table, asked, "column", request)
    parts = find_date_columns(table, chosen, request)
    if not parts and request.frequency is not None:
        raise ValueError(f"{option('frequency')} was given, but {request.source} has no dates.")
    return parts, chosen or find_value_column(table, list(parts.values()), request)


def _values(table: Table, chosen: str, dates: list[str], request: Request) -> pd.DataFrame:
    cells = pd.Series(table.cells[chosen].to_numpy(), dtype=object)
    return pd.DataFrame({"value": parse_values(table, chosen, dates, request), "cell": cells})


def _dated_rows(
    table: Table, parts: DateColumns, chosen: str, request: Request
) -> tuple[Table, pd.Series]:
    """Without rows that have neither date nor value, or that are of another frequency."""
    cells = table.cells
    labels, finest = join_date_parts(cells, parts), cells[list(parts.values())[-1]]
    keep = np.ones(len(cells), bool)
    for position, (cell, value) in enumerate(
        zip(finest.tolist(), cells[chosen].tolist(), strict=True)
    ):
        if len(cell) < 5 and is_missing(cell):
            keep[position] = not is_missing(value)
    if (averages := _annual_rows(finest, parts)).any():
        request.notice(
            f"Left out {plural(int(averages.sum()), 'annual average')}, with "
            f"{quote(finest[averages].iloc[0])} or the like for a date."
        )
        keep &= ~averages
    if not keep.any():
        raise ValueError(f"{request.source} has no row with a date and a value of {chosen!r}.")
    keep[keep] = rows_of_one_frequency(labels[keep], request)
    return replace(table, cells=cells[keep]), labels[keep]


def _annual_rows(finest: pd.Series, parts: DateColumns) -> np.ndarray:
    """A year's average or total may be listed as its thirteenth month."""
    if len(parts) == 2 and "year" in parts:
        return finest.isin(list(filter(_ANNUAL.fullmatch, finest.unique()))).to_numpy()
    if share(_YEAR_AND_PERIOD, finest) == 1 and share(r".*12", finest) > 0:
        return np.array([cell.endswith("13") for cell in finest.tolist()])
    return np.zeros(len(finest), bool)


def _report_unread_labels(table: Table, chosen: str, request: Request) -> None:
    """Dates in an unknown format might run backwards."""
    for name, cells in table.cells.items():
        sample = subsample(cells.tolist())
        with_years = all(re.search(r"(?<![\d.,])(19|20)\d\d(?![\d,])", cell) for cell in sample)
        if name != chosen and with_years and len(set(sample)) > 1:
            request.notice(
                f"Column {name!r}, with {quote(sample[0])}, is not read as dates, so the values "
                f"keep the order of the file. To try it, use {option('date_column')}."
            )
            return
