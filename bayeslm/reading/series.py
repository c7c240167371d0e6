"""From a table with a row for each date to one series: its column, its rows and its dates."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayeslm.data.display import join_names, plural
from bayeslm.reading.cells import (
    PLAIN_NUMBER,
    is_date,
    is_missing,
    is_number,
    simplify_name,
    subsample,
    time_unit,
)
from bayeslm.reading.date_columns import DateColumns, find_date_columns, join_date_parts
from bayeslm.reading.dates import oldest_first, parse_dates, rows_of_one_frequency
from bayeslm.reading.request import Request, option, quote
from bayeslm.reading.table import (
    Table,
    as_numbers,
    find_column,
    is_counter,
    is_unnamed,
    same_sign,
    share,
)
from bayeslm.reading.values import parse_values
from bayeslm.reading.wide import several_series_error

_ANNUAL = re.compile(r"M13|Q05|annual.*|year|total|average|mean|jahr.*", re.IGNORECASE)
_YEAR_AND_PERIOD = r"(1[5-9]|20)\d\d(-?M)?(0[1-9]|1[0-3])"
_COUNTER_NAMES = {"", "t", "n", "i", "no", "nr", "id", "obs", "row", "rownames", "index", "idx"}
_KEY_NAME = re.compile(r"country|entity|geo|location|refarea|series(id)?|station|symbol|ticker")
_MAX_VALUES = {"year": 2500, "quarter": 4, "month": 12, "week": 53, "day": 366, "hour": 24}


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


def find_value_column(table: Table, dates: list[str], request: Request) -> str:
    """The only column of numbers that is not a label."""
    cells = table.cells
    others = [name for name in cells if name not in dates]
    shares = {name: share(is_number, cells[name]) for name in others}
    numeric = [name for name in others if shares[name] and share(is_date, cells[name]) < 0.6]
    labels = [name for name in numeric if _is_label(cells[name], table.has_header)]
    numeric = [name for name in numeric if name not in labels]
    counting = [name for name in numeric if is_counter(cells[name])]
    empty = [name for name in others if all(map(is_missing, cells[name].unique()))]
    if len(counting) < len(numeric) or (
        len(cells) >= 10 and (empty or (not dates and len(others) > 1))
    ):
        labels += counting
        numeric = [name for name in numeric if name not in counting]
    if not numeric:
        raise _no_numbers_error(table, dates + labels, empty, request)
    if len(numeric) == 1:
        return numeric[0]
    standard = [name for name in numeric if simplify_name(name) == "obsvalue"]  # as SDMX names it
    varying = [name for name in numeric if shares[name] > 0.1 and cells[name].nunique() > 1]
    if standard:
        return standard[0]
    split = not table.has_header and table.separator == "," and cells.shape[1] == 2
    if len(varying) == 1 and len(cells) > 2 and not split:
        request.notice(
            f"Read the column {varying[0]!r}, the only one of numbers that vary. For another, "
            f"use {option('column')}."
        )
        return varying[0]
    plain = [name for name in numeric if any(map(PLAIN_NUMBER.fullmatch, cells[name]))]
    if len(plain) == 1 and table.separator == "," and share(PLAIN_NUMBER, cells[plain[0]]) == 1:
        request.warn(
            f"Read the column {plain[0]!r}, the only one of plain numbers. For "
            f"{join_names(name for name in numeric if name not in plain)}, use {option('column')}."
        )
        return plain[0]
    advice = f"Choose one with {option('column')}."
    if split:
        advice += f" If the commas are decimal marks, use {option('decimal', ',')}."
    if not table.has_header and len(numeric) > 12 and len(dates) == 1:
        advice += " If twelve of them are months, add a header that names them Jan to Dec instead."
    raise ValueError(
        f"{request.source} has several columns of numbers: {join_names(numeric, 50)}. {advice}"
    )


def _is_label(cells: pd.Series, has_header: bool) -> bool:
    """Whether numbers are years, months or row numbers by their name and by their values."""
    name = str(cells.name)
    unit, nameless = time_unit(name), has_header and is_unnamed(name)
    if not (unit or nameless or simplify_name(name) in _COUNTER_NAMES):
        return False
    numbers = as_numbers(cells)
    numbers = numbers[np.isfinite(numbers)]
    if numbers.size == 0:
        return False
    whole, steps = (numbers % 1 == 0).all(), np.diff(numbers)
    ordered = same_sign(steps)
    if unit in _MAX_VALUES:
        stepping = (np.abs(steps) <= 1).sum() >= 0.7 * steps.size and simplify_name(name) != "mm"
        within = numbers.min() >= 0 and numbers.max() <= _MAX_VALUES[unit]
        return bool(within and ((whole or ordered) if unit == "year" else (whole and stepping)))
    if unit == "date":
        return bool(ordered and numbers.min() >= 500) or is_counter(cells)
    return bool(whole and ordered and nameless) or (is_counter(cells) and numbers.min() <= 1)


def _no_numbers_error(
    table: Table, labels: list[str], empty: list[str], request: Request
) -> ValueError:
    text = [name for name in table.cells if name not in labels + empty]
    facts = [f"{name!r} has only missing values" for name in empty[:3]]
    facts += [f"{name!r} holds dates or row numbers" for name in labels[:3]]
    facts += [
        f"{name!r} holds text such as {table.cells[name].iloc[0][:30]!r}" for name in text[:3]
    ]
    return ValueError(
        f"{request.source} has no column of numbers to read: {'; '.join(facts)}. Check the "
        f"export, or name a column with {option('column')}."
    )


def find_key_column(cells: pd.DataFrame, dates: pd.Series, others: list[str]) -> str | None:
    """The column that best tells apart the rows of a date, if the table holds several series."""
    repeats = int(dates.duplicated().sum())
    if not repeats:
        return None
    left = {}
    for name in others:
        pairs = pd.DataFrame({"date": dates.to_numpy(), "key": cells[name].to_numpy()})
        remaining = int(pairs.duplicated().sum())
        coded = not remaining and share(str.isdigit, cells[name]) == 1
        coded = coded and 2 * repeats >= len(cells) - 2 and 2 * cells[name].nunique() <= len(cells)
        if remaining < repeats and (coded or share(is_number, cells[name]) < 0.5):
            left[name] = (remaining, cells[name].nunique())
    return min(left, key=left.__getitem__, default=None)


def report_joined_series(cells: pd.DataFrame, others: list[str], request: Request) -> None:
    """Series that share no date repeat none, so only a column's name gives them away."""
    for name in others:
        if _KEY_NAME.fullmatch(simplify_name(name)):
            keys = [key for key in cells[name].unique() if key]
            changes = int((cells[name].to_numpy()[1:] != cells[name].to_numpy()[:-1]).sum())
            if 1 < len(keys) == changes + 1 and (cells[name].value_counts() > 1).all():
                request.warn(
                    f"The rows of {name!r} {join_names(keys)} are read as one series. To take one "
                    f"of them, use {option('where')}."
                )
                return
