"""Read a series from a plain CSV file."""

import csv
import os

import numpy as np
import pandas as pd

_TIME_NAMES = {"date", "time", "datetime", "timestamp", "year", "quarter", "month", "day", "period"}
_DATE = r"\d+([-/]\d|-?Q\d)"
_MISSING = {"", ".", "na", "n/a", "nan", "null"}


def read_series(path: str | os.PathLike[str], column: str | None = None) -> pd.Series:
    """Read one column of numbers from a UTF-8, comma-separated file.

    The header row is optional. A column of dates labels the series: ISO days or times, months
    (``1990-12``), quarters (``1990-Q4``), or whole numbers such as years.

    Parameters
    ----------
    path : str or path
        The file.
    column : str, optional
        The name of the column, in any letter case. Needed if there are several of numbers.
    """
    table = _read_table(path)
    chosen = None if column is None else _find_column(table, column, path)
    dates = _date_column(table, chosen)
    if chosen is None:
        chosen = _only_numeric_column(table.drop(columns=[] if dates is None else dates), path)
    values = pd.to_numeric(table[chosen], errors="coerce")
    if not np.isfinite(values).all():
        line = values.index[~np.isfinite(values)][0]
        cell = table[chosen][line]
        what = "a missing value" if cell.lower() in _MISSING else f"{cell!r}, not a finite number"
        raise ValueError(
            f"Line {line} of {path} has {what} in column {chosen!r} (position "
            f"{table.index.get_loc(line)}). Correct it or remove the line."
        )
    index = None if dates is None else _parse_dates(table[dates], path)
    # Python's own conversion is exact to the last digit, unlike to_numeric.
    return pd.Series([float(cell) for cell in table[chosen]], index=index, name=chosen)


def _read_table(path: str | os.PathLike[str]) -> pd.DataFrame:
    """The cells as text, indexed by line number."""
    try:
        with open(os.path.expanduser(path), encoding="utf-8-sig", newline="") as file:
            reader = csv.reader(file)
            lines = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except FileNotFoundError:
        raise FileNotFoundError(f"There is no file {path}. Check the path.") from None
    except (UnicodeDecodeError, csv.Error) as error:
        raise ValueError(f"{path} is not a plain CSV file. Save it as CSV in UTF-8.") from error
    rows = {line: row for line, row in lines if row}
    if len(rows) < 2:
        raise ValueError(f"{path} is empty or has only one line. It needs one line a value.")
    first = next(iter(rows.values()))
    for line, row in rows.items():
        if len(row) != len(first):
            raise ValueError(
                f"Line {line} of {path} has {len(row)} fields, but the first has {len(first)}. "
                "Use commas between columns and points in decimals, with no title lines."
            )
    if len(first) == 1:  # then an empty line between values is a missing one
        filled = range(min(rows), max(rows) + 1)
        rows = {line: row or [""] for line, row in lines if line in filled}
    table = pd.DataFrame.from_dict(rows, orient="index")
    names = [f"column {number}" for number in range(1, len(first) + 1)]
    if _has_header(table, path):
        names = [cell or name for cell, name in zip(first, names, strict=True)]
        table = table.iloc[1:]
    if len(set(names)) < len(names):
        raise ValueError(f"{path} has two columns of the same name. Rename one.")
    return table.set_axis(names, axis="columns")


def _has_header(table: pd.DataFrame, path: object) -> bool:
    """Whether the first line has a word above numbers or dates. A name may be a number too."""
    first = table.iloc[0]
    if first.tolist() == ["0"] and not table[0].str.fullmatch(r"-?\d+").all():
        raise ValueError(
            f"The first line of {path} is 0, which may be a value or the name that pandas gives "
            "an unnamed column. Put a word there or above it, or write the value as 0.0."
        )
    values = _is_number(first) | first.str.match(_DATE)
    words = ~(values | first.str.lower().isin(_MISSING))
    above_values = table.iloc[1:].apply(lambda cells: cells.str.match(r"[-+.]?\d").any())
    unnamed_index = first.size > 1 and first.iloc[0] == ""  # as pandas writes one
    return bool((words & above_values).any() or words.all() or unnamed_index)


def _is_number(cells: pd.Series) -> pd.Series:
    return pd.to_numeric(cells, errors="coerce").notna()


def _find_column(table: pd.DataFrame, column: str, path: object) -> str:
    matches = [name for name in table if name.lower() == str(column).lower()]
    if not matches:
        raise ValueError(f"{path} has no column {column!r}. Its columns: {', '.join(table)}.")
    return column if column in matches else matches[0]


def _date_column(table: pd.DataFrame, chosen: str | None) -> str | None:
    """A column that spells dates, else one named for time, else a first one that counts up."""
    if table.shape[1] == 1:
        return None
    others = [name for name in table if name != chosen]
    spelled = [name for name in others if table[name].str.match(_DATE).all()]
    named = [name for name in others if name.lower() in _TIME_NAMES]
    counting = [name for name in others[:1] if _counts_up(table[name])]
    return next(iter(spelled + named + counting), None)


def _counts_up(cells: pd.Series) -> bool:
    return bool((pd.to_numeric(cells, errors="coerce").diff().iloc[1:].abs() == 1).all())


def _only_numeric_column(table: pd.DataFrame, path: object) -> str:
    numeric = [name for name in table if _is_number(table[name]).any()]
    if len(numeric) > 1:
        numeric = [name for name in numeric if not _counts_up(table[name])] or numeric
    if not numeric:
        raise ValueError(
            f"{path} has text, but no column of numbers. Use commas between columns and points "
            "in decimals."
        )
    if len(numeric) > 1:
        raise ValueError(
            f"{path} has several columns of numbers: {', '.join(numeric)}. "
            "Choose one with --column, or with column= in Python."
        )
    return numeric[0]


def _parse_dates(cells: pd.Series, path: object) -> pd.Index:
    if _is_number(cells).all():
        return pd.Index(pd.to_numeric(cells))
    if cells.str.fullmatch(r"\d{4}-(0[1-9]|1[0-2])").all():
        return pd.PeriodIndex(cells, freq="M")
    if cells.str.fullmatch(r"\d{4}-?Q[1-4]").all():
        return pd.PeriodIndex(cells, freq="Q")
    # Offsets change with summer time, and an index has one zone.
    zoned = bool(cells.str.contains(r":\d\d(?:\.\d+)?(?:Z|[+-]\d\d)").any())
    dates = pd.to_datetime(cells, format="ISO8601", errors="coerce", utc=zoned)
    if dates.hasnans:
        line = cells.index[dates.isna()][0]
        raise ValueError(
            f"Line {line} of {path} has the date {cells[line]!r}, which is not an ISO date. "
            "Write dates as 1990-12-31, 1990-12, 1990-Q4 or 1990."
        )
    return pd.DatetimeIndex(dates)
