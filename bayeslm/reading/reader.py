"""Read a series from a file as people save it."""

import re
from collections.abc import Callable, Iterable, Mapping

import pandas as pd

from bayeslm.data.arguments import check_choice
from bayeslm.data.series import MAX_LENGTH
from bayeslm.reading.binary_formats import netcdf_table, parquet_table, stata_table, workbook_table
from bayeslm.reading.cells import normalise
from bayeslm.reading.dates import DATE_ORDERS, FREQUENCIES, truncate
from bayeslm.reading.gaps import TRANSFORMS, apply_transform, drop_missing, keep_missing
from bayeslm.reading.r_files import r_table
from bayeslm.reading.request import ZIP_MARK, Request, Source, load, option, source_name, unpack
from bayeslm.reading.series import dated_values
from bayeslm.reading.table import Table, filter_rows
from bayeslm.reading.text import text_table
from bayeslm.reading.wide import split_joint_keys, wide_to_long

_READERS: dict[bytes, Callable[[bytes, Request], Table]] = {
    ZIP_MARK + rb"|\xd0\xcf\x11\xe0": workbook_table,
    rb"PAR1[^\0]*\0": parquet_table,
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01[\0\x01]": stata_table,
    rb"RD[XAB][23]\r?\n|X\n\0\0\0[\x02\x03]|A\n[23]\n[12]\d{5}\n(131840|197888)\n": r_table,
    rb"CDF[\x01\x02]|\x89HDF": netcdf_table,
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
    missing: str = "drop",
) -> pd.Series:
    """Read one series from text, a workbook, JSON, or a Parquet, Stata, R or netCDF file.

    The encoding, the separator, the header and the format of dates and numbers are detected from
    the file. If one is ambiguous, the ``ValueError`` names the keyword that settles it. The texts
    of any notices and warnings are in ``attrs["notes"]``.

    Parameters
    ----------
    path : str, path or open file
        The file. It may be compressed, or in a zip archive. ``"-"`` is standard input.
    column : str, optional
        The name of the column of values, in any letter case. Needed if several hold numbers.
    where : dict, optional
        In a table of several series, keep the rows with these values: ``{"LOCATION": "USA"}``.
        In a netCDF file, a point on the dimensions other than time.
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
    table : str or int, optional
        Which of several tables in a text or JSON file, or of the objects in an R file: a name, or
        a number from 1.
    member : str or int, optional
        Which of several files in a zip archive: a name, or a number from 1.
    frequency : {"year", "quarter", "month", "day"}, optional
        Which rows to keep, if the dates mix several. By default, the commonest.
    na_values : str, number or list of them, optional
        Further codes for a missing value, such as ``-1``. With ``"none"`` among them, no other
        number is taken for one.
    zero_values : str or list of str, optional
        Codes that stand for zero, such as ``"-"``.
    missing : {"drop", "keep"}
        Leave out the rows with no value, or give NaN for every date of the calendar that has none,
        from the first value to the last.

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
    ImportError
        If the format needs a library that is not installed. The message says how to install it.

    Warns
    -----
    DataWarning
        For dates that repeat or are out of order, a long hole or a skipped month, quarter or
        year, a code whose meaning is in doubt, and a doubtful choice of column or rows.
    """
    for keyword, value, choices in (
        ("transform", transform, TRANSFORMS),
        ("date_order", date_order, DATE_ORDERS),
        ("decimal", decimal, (".", ",")),
        ("frequency", frequency, FREQUENCIES),
    ):
        if value is not None:
            check_choice(option(keyword), value, choices)
    check_choice(option("missing"), missing, ("drop", "keep"))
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
        table=table,
        member=member,
        frequency=frequency,
        na_values=None if na_values is None else _codes(na_values),
        zero_values=[] if zero_values is None else _codes(zero_values),
    )
    found = read_table(unpack(load(path, request.source), request), request)
    request.check_choices()
    found = wide_to_long(filter_rows(split_joint_keys(found), request), request)
    rows = dated_values(found, request)
    series = _take(rows, start, end, missing, request)
    if transform is not None:
        series = apply_transform(series, transform)
    if notes := request.emit_notes():
        series.attrs["notes"] = notes
    return series


def _optional_str(value: object) -> str | None:
    return None if value is None else str(value)


def _codes(codes: object) -> list[str]:
    many = isinstance(codes, Iterable) and not isinstance(codes, str)
    return [normalise(str(code).strip()) for code in (codes if many else [codes])]  # type: ignore[attr-defined]


def _take(
    rows: pd.DataFrame, start: object, end: object, missing: str, request: Request
) -> pd.Series:
    """The values from start to end, with or without those that are missing."""
    # Without dates, start and end count the values that are returned.
    renumber = rows.index.name is None and missing == "drop"
    rows = rows if renumber else truncate(rows, start, end, request)
    if rows["value"].isna().all():
        raise ValueError(
            f"Column {request.column!r} of {request.source} has only missing values in the rows "
            f"asked for. Choose another with {option('column')}."
        )
    series = (drop_missing if missing == "drop" else keep_missing)(rows, request)
    if renumber:
        series = truncate(series.reset_index(drop=True), start, end, request)
    if series.size > MAX_LENGTH:
        raise ValueError(
            f"{request.source} has {series.size:,} values, more than the limit of {MAX_LENGTH:,}. "
            f"Take a part with {option('start')} and {option('end')}."
        )
    return series.rename(request.column)


def read_table(content: bytes | str, request: Request) -> Table:
    if isinstance(content, bytes):
        for mark, reader in _READERS.items():
            if re.match(mark, content):
                return reader(content, request)
        for mark, what in _REFUSED.items():
            if re.match(mark, content):
                raise ValueError(f"{request.source} is {what}. Save the data as CSV or xlsx.")
    return text_table(content, request)
