"""Read a series from a file as people save it."""

import re
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from typing import Any

import pandas as pd

from bayeslm.reading.binary_formats import (
    NETCDF_MARK,
    netcdf_table,
    parquet_table,
    stata_table,
    workbook_table,
)
from bayeslm.reading.date_columns import whole_date_parts
from bayeslm.reading.gaps import take_series
from bayeslm.reading.headers import period_columns
from bayeslm.reading.r_files import r_table
from bayeslm.reading.request import ZIP_MARK, Request, Source, load, source_name
from bayeslm.reading.series import dated_values
from bayeslm.reading.table import Table, filter_rows, match_names
from bayeslm.reading.text import text_table
from bayeslm.reading.wide import split_joint_keys, wide_to_long

# The first bytes tell the format, since names mislead and streams have none.
_READERS: dict[bytes, Callable[[bytes, Request], Table]] = {
    ZIP_MARK + rb"|\xd0\xcf\x11\xe0": workbook_table,
    rb"PAR1[^\0]*\0": parquet_table,
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01[\0\x01]": stata_table,
    rb"RD[XAB][23]\r?\n|X\n\0\0\0[\x02\x03]|A\n[23]\n[12]\d{5}\n(131840|197888)\n": r_table,
    NETCDF_MARK: netcdf_table,
}
_REFUSED = {
    rb"%PDF-": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff": "an image",
    rb"ARROW1": "a Feather file",
    rb"CDF\x05": "a netCDF file of the variant CDF-5",
    rb"\$FL[23]@": "an SPSS file",
    rb"\x80[\x02-\x05][\x95c}\]]": "a Python pickle, which could run code if it were read",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|(?s:.{257})ustar[ \0]": "an archive other than zip",
}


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
    table: str | int | None = None,
    member: str | int | None = None,
    frequency: str | None = None,
    na_values: object = None,
    zero_values: object = None,
    missing: str = "keep",
) -> pd.Series:
    """Read one series from text, a workbook, JSON, or a Parquet, Stata, R or netCDF file.

    The encoding, the separator, the header and the format of dates and numbers are detected from
    the file. If the file leaves a doubt, the ``ValueError`` names the keyword that settles it. The
    texts of any notices and warnings are in ``attrs["notes"]``.

    Parameters
    ----------
    path : str, path or open file
        The file. It may be compressed, or in a zip archive. ``"-"`` is standard input.
    column : str, optional
        The name of the column of values, in any letter case. Needed if several hold numbers.
    where : dict, optional
        In a table of several series, keep the rows with these values: ``{"LOCATION": "USA"}``.
        The value ``"*"`` takes them all as one series. In a netCDF file, a point on the
        dimensions other than time.
    start, end : str, number or date, optional
        The first and last date to keep, such as ``"622"`` or ``"2000-03"``. Both are inclusive.
    transform : {"log", "diff", "logdiff", "sqrt"}, optional
        Applied last, to the values that are kept. A difference has the later of its two dates,
        and is never taken across a missing value or a skipped date.
    date_column : str, optional
        The name of the column of dates, if the wrong one is detected.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order in dates such as 01/02/2024. It also turns numbers such as 20240201 into dates.
    decimal : {".", ","}, optional
        The decimal mark. The other one then separates thousands.
    encoding : str, optional
        The encoding of a text file that is neither Unicode nor Western, such as ``"cp1250"``.
    sheet : str or int, optional
        The sheet of a workbook: a name, or a number from 1.
    table : str or int, optional
        Which of several tables in a text or JSON file, or of the objects in an R file: a name, or
        a number from 1.
    member : str or int, optional
        Which of several files in a zip archive: a name, or a number from 1.
    frequency : {"year", "quarter", "month", "day"}, optional
        Which rows to keep, if the dates mix several. By default, the finest.
    na_values : str, number or list of them, optional
        Further codes for a missing value, such as ``-1``. With ``"none"`` among them, no other
        number is taken for one.
    zero_values : str or list of str, optional
        Codes that stand for zero, such as ``"-"``.
    missing : {"keep", "drop"}
        Give NaN for every date of the calendar that has no value, from the first value to the
        last, or leave those out. A weekend or a single holiday of a trading calendar is no gap.

    Returns
    -------
    pandas.Series
        Floats, indexed by timestamps, by monthly or quarterly periods, by numbers such as
        years, by timedeltas for times of day alone, or else by position. A time zone is kept, and
        offsets in text become UTC. A file that runs from newest to oldest is reversed.

    Raises
    ------
    ValueError
        If the content is ambiguous, malformed or too large.
    OSError
        If the file cannot be opened.
    ImportError
        If the format needs a library that is not installed. The message says how to install it.

    Warns
    -----
    DataWarning
        With ``missing="drop"``, for dates that repeat or are out of order.
    """
    return read_columns(**locals())[0]


def read_columns(path: Source, regressors: Sequence[str] = (), **keywords: Any) -> list[pd.Series]:
    """The series that `read_series` gives, and then the regressors, which are not transformed."""
    request = Request(source_name(path), regressors, **keywords)
    content = load(path, request)
    table = read_table(content, request)
    found = [read_column(table, copy(request))]
    for name in regressors:
        other = copy(request)
        other.column, other.transform = name, None
        names = list(table.cells)
        here = match_names(name, names) or period_columns(names)
        # An R file or a text may have it in another of its tables.
        found.append(read_column(table if here else read_table(content, other), other))
    if notes := request.emit_notes():
        found[0].attrs["notes"] = notes
    return found


def read_table(content: bytes, request: Request) -> Table:
    """The table that has the column asked for, with the rows asked for."""
    for mark, what in _REFUSED.items():
        if re.match(mark, content):
            raise ValueError(f"{request.source} is {what}. Save the data as CSV or xlsx.")
    read = next((x for mark, x in _READERS.items() if re.match(mark, content)), text_table)
    table = read(content, request)
    request.check_choices()
    if table.cells.empty:
        raise ValueError(f"{request.source} is empty.")
    return filter_rows(split_joint_keys(whole_date_parts(table)), request)


def read_column(table: Table, request: Request) -> pd.Series:
    """The series that the request names, or the only one."""
    return take_series(dated_values(wide_to_long(table, request), request), request)
