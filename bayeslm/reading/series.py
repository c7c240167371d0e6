"""From a table with a row for each date to one series: its column and its rows."""

import re
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd

from bayeslm.data.display import join_names, plural
from bayeslm.errors import printable
from bayeslm.reading.cells import (
    FORMATTED_NUMBER,
    is_date,
    is_missing,
    is_number,
    is_value,
    month_number,
    normalise,
    simplify_name,
    time_unit,
)
from bayeslm.reading.date_columns import DateColumns, find_date_columns, join_date_parts
from bayeslm.reading.dates import parse_dates, rows_of_one_frequency
from bayeslm.reading.request import Request, SeveralSeriesError, option, quote
from bayeslm.reading.table import (
    Table,
    as_numbers,
    as_text,
    bad_cell_error,
    find_column,
    is_counter,
    is_unnamed,
    match_names,
    matches,
    same_sign,
    sample_of,
    share,
    varies,
)
from bayeslm.reading.values import parse_values
from bayeslm.reading.wide import several_series_error

_ANNUAL = re.compile(r"M13|Q05|annual.*|year|total|average|mean|jahr.*", re.IGNORECASE)
_YEAR_AND_PERIOD = r"(1[5-9]|20)\d\d(-?M)?(0[1-9]|1[0-3])"
_YEAR_IN_LABEL = re.compile(r"(?<![\d.,])((?:19|20)\d\d)(?![\d,])")
_COUNTER_NAMES = {"", "t", "n", "i", "no", "nr", "id", "obs", "row", "rownames", "index", "idx"}
_MAX_VALUES = {"year": 2500, "quarter": 4, "month": 12, "week": 53, "day": 366, "hour": 24}
# A number with a sign or a unit that the reader may not know, such as "<0.5" or "12 km/h".
_QUANTITY = re.compile(r"(?:[<>~]=?|[^\0-\x7f]|[A-Z]{3} |Rs\.?|kr\.?)? ?[-+]?\d[\d.,' ]*\D{0,12}")
_KEY_NAME = re.compile(
    r"(?:(?:country|entity|geo|location|refarea|region|state|province|county|city|station|stn|site"
    r"|gauge|sensor|series|variable|indicator|symbol|ticker|company|firm|product|item|store"
    r"|currency|scenario)(?:id|code|name|no|number)?)|(?P<weak>id|code|name|iso3?)"
)
_REMARK_NAME = re.compile(r"flag|status|qual|note|comment|remark|source|regime|phase|season|_cd$")
# Labels of the stretches of one series, as around an intervention.
_PHASE = re.compile(
    r"(before|during|after|pre|post)(\W.*|_.*)?|recession|expansion|contraction|recovery"
    r"|baseline|intervention|treatment|(un)?treated|old|new|yes|no|true|false|on|off",
    re.IGNORECASE,
)


def dated_values(table: Table, request: Request) -> pd.DataFrame:
    """By date, each ``value`` or NaN, its ``cell`` and its ``line``. Sets the request's column."""
    if table.was_wide:
        parts, column = {"date": table.cells.columns[0]}, table.cells.columns[1]
    else:
        chosen = request.column and find_column(table, request.column, "column", request)
        parts = find_date_columns(table, chosen, request)
        column = chosen or _value_column(table, list(parts.values()), request)
    request.column, dates = column, list(parts.values())
    others = [name for name in table.cells if name != column and name not in dates]
    if dates:
        positions = _dated_rows(table, parts, column, request)
        index = positions.index
        if len(positions) < len(table.cells):
            table = replace(table, cells=table.cells.iloc[positions])
        if not index.is_unique:
            _refuse_series_on_one_date(table.cells[others], index, request)
    elif request.frequency is not None:
        raise ValueError(f"{option('frequency')} was given, but {request.source} has no dates.")
    _refuse_series_in_turn(table.cells[others], request)
    values = parse_values(table, column, dates, request)
    rows = table.cells[column].to_frame("cell").assign(value=values, line=table.cells.index)
    if not dates:
        return _undated_rows(rows, table, others, request)
    rows = rows.set_axis(index)
    if (table.was_wide or len(dates) > 1) and index.is_unique and not index.is_monotonic_decreasing:
        return rows.sort_index()  # years may run backwards while their months run forwards
    return rows


def _value_column(table: Table, dates: list[str], request: Request) -> str:
    """The only column of numbers that vary, and that are no dates or row numbers."""
    cells = table.cells
    others = [name for name in cells if name not in dates]
    shares = {name: _share_of_quantities(cells[name]) for name in others}
    numeric = [name for name in others if shares[name] and share(is_date, cells[name]) < 0.6]
    labels = [name for name in numeric if _is_label(cells[name], table.has_header)]
    numeric = [name for name in numeric if name not in labels]
    counting = [name for name in numeric if is_counter(cells[name])]
    empty = [name for name in others if not share(bool, cells[name])]
    # Numbers that step by one are the data only where nothing else could be.
    has_rival = len(cells) >= 10 and (empty or (not dates and len(others) > 1))
    if len(counting) < len(numeric) or has_rival:
        labels += counting
        numeric = [name for name in numeric if name not in counting]
    if not numeric:
        kinds = dict.fromkeys(cells, "holds text") | dict.fromkeys(empty, "has only missing values")
        kinds |= dict.fromkeys(dates + labels, "holds dates or row numbers")
        raise ValueError(
            f"{request.source} has no column of numbers to read: "
            f"{join_names(f'{name!r} {kind}' for name, kind in kinds.items())}. Check the export, "
            f"or name a column with {option('column')}."
        )
    standard = [name for name in numeric if simplify_name(name) == "obsvalue"]  # as SDMX names it
    if standard or len(numeric) == 1:
        return (standard or numeric)[0]
    varying = [name for name in numeric if shares[name] > 0.1 and varies(cells[name])]
    split = not table.has_header and table.separator == "," and cells.shape[1] == 2
    if len(varying) == 1 and len(cells) > 2 and not split:
        request.notice(
            f"Read the column {varying[0]!r}, the only one of numbers that vary. For another, "
            f"use {option('column')}."
        )
        return varying[0]
    advice = f"If the commas are decimal marks, use {option('decimal', ',')}." if split else ""
    if not table.has_header and len(numeric) > 12 and len(dates) == 1:
        advice = "If twelve of them are months, add a header that names them Jan to Dec instead."
    refusal = request.has_several("columns of numbers", "column", numeric, advice)
    raise refusal if advice else SeveralSeriesError(str(refusal), numeric + empty)


def _share_of_quantities(cells: pd.Series) -> float:
    """The share of numbers, or of anything like them, so that no column wins by being plainer."""
    alike = share(
        lambda x: _QUANTITY.fullmatch(x) or FORMATTED_NUMBER.fullmatch(normalise(x)), cells
    )
    return alike if alike > 0.5 else share(is_number, cells)


def _is_label(cells: pd.Series, has_header: bool) -> bool:
    """Whether numbers are years, months or row numbers by their name and by their values."""
    name = simplify_name(str(cells.name))
    unit, nameless = time_unit(name), has_header and is_unnamed(str(cells.name))
    if not (unit or nameless):
        return name in _COUNTER_NAMES and is_counter(cells) and as_numbers(cells).min() <= 1
    numbers = pd.Series(as_numbers(cells)).dropna()
    whole, ordered = (numbers % 1 == 0).all(), same_sign(np.diff(numbers))
    if unit is None:
        return bool(numbers.size and whole and ordered)
    if unit not in _MAX_VALUES:
        return bool(ordered and numbers.min() >= 500) or is_counter(cells)
    stepping = (numbers.diff().abs() > 1).mean() < 0.3 and name != "mm"  # or millimetres
    within = numbers.min() >= 0 and numbers.max() <= _MAX_VALUES[unit]
    return bool(within and ((whole or ordered) if unit == "year" else (whole and stepping)))


def _dated_rows(table: Table, parts: DateColumns, column: str, request: Request) -> pd.Series:
    """By date, the positions of the rows to read. Rows of another frequency are left out."""
    names = tuple(parts.values())
    finest = table.cells[names[-1]]
    if pd.api.types.is_string_dtype(finest.dtype):
        short = finest[finest.str.len() < 5].unique()
        undated = finest.isin(list(filter(is_missing, short))).to_numpy()
    else:
        undated = finest.isna().to_numpy()
    orphans = as_text(table.cells[column][undated])
    if (orphans := orphans[~orphans.map(is_missing).astype(bool)]).size:
        cause = f"a value with no date in column {finest.name!r}"
        raise bad_cell_error(orphans, cause, request, "Fill it in or remove the line.")
    if undated.all():
        raise ValueError(f"{request.source} has no row with a date and a value of {column!r}.")
    if names not in table.parsed_dates:
        keep = ~undated
        is_typed = finest.dtype.kind == "M" or isinstance(finest.dtype, pd.PeriodDtype)
        if len(names) == 1 and is_typed and request.frequency is None:
            index = pd.Index(finest[keep])
        else:
            keep &= ~_annual_rows(as_text(finest), parts, request)
            labels = join_date_parts(table.cells, parts)
            labels = labels if keep.all() else labels[keep]
            keep[keep] = chosen = rows_of_one_frequency(labels, request)
            index = parse_dates(labels if chosen.all() else labels[chosen], request)
        table.parsed_dates[names] = pd.Series(np.flatnonzero(keep), index)
    return table.parsed_dates[names]


def _annual_rows(finest: pd.Series, parts: DateColumns, request: Request) -> np.ndarray:
    """The rows that give a year's average or total as its thirteenth month."""
    annual = np.zeros(len(finest), bool)
    if len(parts) == 2 and "year" in parts:
        annual = finest.isin(list(filter(_ANNUAL.fullmatch, finest.unique()))).to_numpy()
    elif share(_YEAR_AND_PERIOD, finest) == 1 and share(r".*12", finest) > 0:
        annual = matches(".*13", finest)
    if annual.all():
        raise ValueError(f"{request.source} has only annual averages. Date each by its year alone.")
    if annual.any():
        request.notice(
            f"Left out {plural(int(annual.sum()), 'annual average')}, with "
            f"{quote(finest[annual].iloc[0])} or the like for a date."
        )
    return annual


def _undated_rows(
    rows: pd.DataFrame, table: Table, others: list[str], request: Request
) -> pd.DataFrame:
    """The rows by position. An empty one between values is a missing value."""
    first, last = rows.index[0], rows.index[-1]
    rows = rows.reindex(rows.index.union([n for n in table.empty_lines if first < n < last]))
    for name in others:
        cells = table.cells[name]
        if share(_YEAR_IN_LABEL.search, cells) < 1 or not varies(cells):
            continue
        years = [int(match[1]) for match in map(_YEAR_IN_LABEL.search, as_text(cells)) if match]
        steps = set(np.diff(years)) - {0}
        if len(steps) > 1 and request.missing == "keep" and not share(is_number, cells):
            cause = "not a date, in a column whose years skip or are out of order"
            advice = f"Write dates, or for the rows as they stand use {option('missing', 'drop')}."
            raise bad_cell_error(cells, cause, request, advice)
        backwards = bool(steps) and max(steps) < 0
        order = "were reversed, as its years fall" if backwards else "keep the order of the file"
        request.notice(
            f"Column {name!r}, with {quote(sample_of(cells)[0])}, is not read as dates. The "
            f"values {order}. To try it, use {option('date_column')}."
        )
        return rows.iloc[:: -1 if backwards else 1].reset_index(drop=True)
    return rows.reset_index(drop=True)


def _refuse_series_on_one_date(keys: pd.DataFrame, dates: pd.Index, request: Request) -> None:
    """Name the column that best tells apart the rows of a date, if one does."""
    repeats, left = dates.duplicated().sum(), {}
    for name, cells in keys.items():
        remaining = pd.DataFrame({"date": dates, "key": cells.array}).duplicated().sum()
        # Numbers name the series only if they are whole and few, and leave no date repeated.
        few = 2 * repeats >= len(cells) - 2 and 2 * cells.nunique() <= len(cells)
        coded = few and not remaining and share(str.isdigit, cells) == 1
        if remaining < repeats and (coded or share(is_number, cells) < 0.5):
            left[name] = (remaining, cells.nunique())
    if left:
        raise several_series_error(keys[min(left, key=left.__getitem__)], request)


def _refuse_series_in_turn(cells: pd.DataFrame, request: Request) -> None:
    """Series that share no date repeat none, so only a column of their names gives them away."""
    named = [*request.where, *request.regressors]
    for name in cells:
        if time_unit(name) or any(match_names(asked, [name]) for asked in named):
            continue
        key_name = _KEY_NAME.fullmatch(simplify_name(name))
        is_text = not share(lambda cell: is_value(cell) or month_number(cell), cells[name])
        if not key_name and (not is_text or _REMARK_NAME.search(name.lower())):
            continue
        # A key may stand in the first of its rows alone, as a merged cell does.
        keys = as_text(cells[name]).where(lambda text: text != "").ffill()
        codes, distinct = pd.factorize(keys)
        names = set(map(normalise, distinct)) if 2 * distinct.size <= len(cells) else set()
        if len(names) < 2 or all(map(_PHASE.fullmatch, names)):
            continue
        in_blocks = codes[0] == 0 and (np.diff(codes) >= 0).all()
        if key_name:
            several = in_blocks or (is_text and not key_name["weak"])
        else:  # text on one row alone is a remark
            several = in_blocks and np.bincount(codes).min() > 1
        if several:
            flag = printable(shlex.quote(f"{name}=*"))
            caveat = f"If they are one series, give '*' for the value, as in --where {flag}."
            raise several_series_error(keys.dropna(), request, caveat)
