"""Read a series from a file as people save it."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayeslm.data.arguments import check_choice
from bayeslm.data.display import plural
from bayeslm.data.series import MAX_LENGTH
from bayeslm.reading.cells import is_missing, subsample
from bayeslm.reading.date_columns import find_date_columns, join_date_parts
from bayeslm.reading.date_range import truncate
from bayeslm.reading.dates import DATE_ORDERS, parse_dates
from bayeslm.reading.delimited import split_rows
from bayeslm.reading.encoding import decode
from bayeslm.reading.excel import workbook_rows
from bayeslm.reading.parquet import parquet_table
from bayeslm.reading.request import Request, option, quote
from bayeslm.reading.sources import Source, load, source_name
from bayeslm.reading.table import Table, filter_rows, find_column
from bayeslm.reading.table_detection import find_table
from bayeslm.reading.time_index import oldest_first, report_gaps
from bayeslm.reading.transforms import TRANSFORMS, apply_transform
from bayeslm.reading.value_column import find_key_column, find_value_column, report_joined_series
from bayeslm.reading.values import parse_values
from bayeslm.reading.wide import several_series_error, split_joint_keys, wide_to_long


def read_series(
    path: Source,
    column: str | None = None,
    *,
    where: Mapping[str, object] | None = None,
    start: object = None,
    end: object = None,
    transform: str | None = None,
    date_column: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    missing: str = "drop",
) -> pd.Series:
    """Read one series from CSV, TSV, plain columns of numbers, xlsx or Parquet.

    The encoding, the separator, the header and the format of dates and numbers are detected from
    the file. If one is ambiguous, the ``ValueError`` names the keyword that settles it. The texts
    of any notices and warnings are in ``attrs["notes"]``.

    Parameters
    ----------
    path : str, path or open file
        The file. It may be gzipped. ``"-"`` is standard input.
    column : str, optional
        The name of the column of values, in any letter case. Needed if several hold numbers.
    where : dict, optional
        In a table of several series, keep the rows with these values: ``{"LOCATION": "USA"}``.
    start, end : str, number or date, optional
        The first and last date to keep, such as ``"622"`` or ``"2000-03"``. Both are inclusive.
    transform : {"log", "diff", "logdiff", "sqrt"}, optional
        Applied last, to the values that are kept. A difference has the later of its two dates.
    date_column : str, optional
        The name of the column of dates, if the wrong one is detected.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order in dates such as 01/02/2024. It also turns numbers such as 20240201 into dates.
    decimal : {".", ","}, optional
        The decimal mark. The other one then separates thousands.
    encoding : str, optional
        The encoding of a text file, such as ``"cp1250"``.
    sheet : str or int, optional
        The sheet of a workbook: a name, or a number from 1.
    missing : {"drop", "keep"}
        Leave out the rows with no value, or keep those between the first and last value as NaN.

    Returns
    -------
    pandas.Series
        Floats, indexed by timestamps, by monthly or quarterly periods, by numbers such as
        years, by timedeltas for times of day alone, or else by position. Times with offsets are
        converted to UTC. A file that runs from newest to oldest is reversed.

    Raises
    ------
    ValueError
        If the content is ambiguous, malformed or too large.
    OSError
        If the file cannot be opened.

    Warns
    -----
    DataWarning
        For dates that repeat or are out of order, skipped months, quarters or years, a number
        that may stand for a missing value, and a doubtful choice of column or rows.
    """
    for keyword, value, choices in (
        ("transform", transform, TRANSFORMS),
        ("date_order", date_order, DATE_ORDERS),
        ("decimal", decimal, (".", ",")),
        ("missing", missing, ("drop", "keep")),
    ):
        if value is not None:
            check_choice(option(keyword), value, choices)
    if where is not None and not isinstance(where, Mapping):
        raise ValueError(f"where must be a dict, such as {{'LOCATION': 'USA'}}; got {where!r}.")
    request = Request(
        source_name(path),
        column=_optional_str(column),
        where={str(name): str(value) for name, value in (where or {}).items()},
        date_column=_optional_str(date_column),
        date_order=date_order,
        decimal=decimal,
        encoding=_optional_str(encoding),
        sheet=sheet,
    )
    table = split_joint_keys(_read_table(load(path, request.source), request))
    series = _to_series(wide_to_long(filter_rows(table, request), request), request)
    clean = _drop_missing if missing == "drop" else _trim_missing
    if series.index.name is None:
        renumbered = clean(series, request).reset_index(drop=True)
        series = truncate(renumbered, start, end, request)
    else:
        series = clean(truncate(series, start, end, request), request)
    if series.size > MAX_LENGTH:
        raise ValueError(
            f"{request.source} has {series.size:,} values, more than the limit of {MAX_LENGTH:,}. "
            f"Take a part with {option('start')} and {option('end')}."
        )
    if missing == "drop":
        report_gaps(series.index, request)
    if transform is not None:
        series = apply_transform(series, transform)
    if notes := request.emit_notes():
        series.attrs["notes"] = notes
    return series


def _optional_str(value: object) -> str | None:
    return None if value is None else str(value)


def _read_table(content: bytes | str, request: Request) -> Table:
    """The content tells the format, since names mislead and streams have none."""
    if isinstance(content, bytes) and content.startswith(b"PK\x03\x04"):
        return find_table(workbook_rows(content, request), "", request)
    if request.sheet is not None:
        raise ValueError(f"{option('sheet')} was given, but {request.source} is not a workbook.")
    if isinstance(content, bytes) and content.startswith(b"PAR1") and b"\0" in content:
        return parquet_table(content, request)
    return find_table(*split_rows(decode(content, request), request), request)


def _to_series(table: Table, request: Request) -> pd.Series:
    """The values with their dates, and NaN for those that are missing."""
    if table.was_wide:
        dates, chosen = list(table.cells)[:1], table.cells.columns[1]
    else:
        asked = request.column
        chosen = None if asked is None else find_column(table, asked, "column", request)
        dates = find_date_columns(table, chosen, request)
        chosen = chosen or find_value_column(table, dates, request)
    others = [name for name in table.cells if name != chosen and name not in dates]
    report_joined_series(table.cells, others, request)
    if not dates:
        _report_unread_labels(table, chosen, request)
        return pd.Series(parse_values(table, chosen, dates, request), name=chosen)
    table, labels = _dated_rows(table, dates, chosen, request)
    if (key := find_key_column(table.cells, labels, others)) is not None:
        raise several_series_error(table.cells[key], request)
    index = parse_dates(labels, request)
    series = pd.Series(parse_values(table, chosen, dates, request), index=index, name=chosen)
    if (table.was_wide or len(dates) > 1) and index.is_unique and not index.is_monotonic_decreasing:
        return series.sort_index()  # years may run backwards while their months run forwards
    return oldest_first(series, labels.index, request)


def _dated_rows(
    table: Table, dates: list[str], chosen: str, request: Request
) -> tuple[Table, pd.Series]:
    """Without rows that have neither date nor value, or that hold a year's average."""
    cells = table.cells
    labels = join_date_parts(cells, dates)
    keep = np.ones(len(cells), bool)
    for position, cell in enumerate(cells[dates[-1]].tolist()):
        if len(cell) < 5 and is_missing(cell):
            keep[position] = not is_missing(cells[chosen].iloc[position])
    if len(dates) == 2 and (averages := cells[dates[1]].isin(["M13", "Q05"]).to_numpy()).any():
        request.notice(f"Left out {plural(int(averages.sum()), 'annual average')} (M13 or Q05).")
        keep &= ~averages
    if not keep.any():
        raise ValueError(f"{request.source} has no row with a date and a value of {chosen!r}.")
    return replace(table, cells=cells[keep]), labels[keep]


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


def _trim_missing(series: pd.Series, request: Request) -> pd.Series:
    seen = np.flatnonzero(series.notna())
    return series.iloc[seen[0] : seen[-1] + 1] if seen.size else _drop_missing(series, request)


def _drop_missing(series: pd.Series, request: Request) -> pd.Series:
    missing = int(series.isna().sum())
    if missing == series.size:
        raise ValueError(
            f"Column {series.name!r} of {request.source} has only missing values in the rows "
            f"asked for. Choose another with {option('column')}."
        )
    if not missing:
        return series
    request.notice(
        f"Dropped {plural(missing, 'missing value')} of {series.name!r}, which leaves "
        f"{series.size - missing:,}."
    )
    return series.dropna()
