"""Named columns: choosing among them and their rows, and tests of what a whole column holds."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from bayeslm.reading.cells import cell_text, is_missing, simplify_name, subsample
from bayeslm.reading.request import Request, option, quote

TEXT = pd.StringDtype("pyarrow")  # which Arrow can search and convert without Python's strings
CellTest = Callable[[str], object] | re.Pattern[str] | str
_Part = TypeVar("_Part")


@dataclass(frozen=True)
class Table:
    """A file's columns, and what stands around them.

    ``cells`` is indexed by line number. A column holds text, unless the file's format has types for
    numbers and dates. ``places`` are the columns' positions in the file, ``comments`` its titles
    and footnotes, and ``empty_lines`` the rows in which every cell is empty.
    """

    cells: pd.DataFrame
    separator: str = ""
    has_header: bool = True
    comments: list[str] = field(default_factory=list)
    places: Sequence[int] = ()
    empty_lines: Sequence[int] = ()
    was_wide: bool = False
    # By the names of their columns, so that dates are parsed once for several columns of values.
    parsed_dates: dict[tuple[str, ...], pd.Series] = field(default_factory=dict, init=False)


def make_frame(names: list[str], columns: Sequence[Any], lines: ArrayLike) -> pd.DataFrame:
    """From lists of text or typed arrays. A column without its own name is known by its place."""
    uses, frame = Counter(names), {}
    for place, (name, cells) in enumerate(zip(names, columns, strict=True), 1):
        unique = name if name and uses[name] == 1 else f"{name} column {place}".lstrip()
        frame[unique] = pd.Series(cells, dtype=object if isinstance(cells, list) else None)
    return pd.DataFrame(frame).set_axis(lines)


def is_unnamed(name: str) -> bool:
    return name.startswith(("column ", "Unnamed: ")) and name.split()[-1].isdigit()


def match_names(asked: str | None, names: list[str]) -> list[str]:
    """The names that equal one asked for: exactly, else in any case, else but for punctuation."""
    if asked is None:
        return []
    for simplify in (str, str.casefold, simplify_name):
        wanted = simplify(asked.strip())
        found = [name for name in names if simplify(name) == wanted]
        if found and (wanted or simplify is str):
            return found
    return []


def choose_table(tables: Mapping[str, _Part], request: Request) -> _Part:
    """One of the named objects of a file. That of a single series may be named as its column."""
    names = list(tables)
    likely = match_names(request.column, names) or names
    return tables[names[request.choose("table", names, list(map(names.index, likely)))]]


def find_column(table: Table, asked: str, keyword: str, request: Request) -> str:
    """The column of that name, or at the place that a name such as "column 3" gives."""
    by_place = {f"column {n + 1}": name for n, name in zip(table.places, table.cells, strict=False)}
    if found := match_names(asked, list(table.cells)):
        return found[0]
    if found := match_names(asked, list(by_place)):
        return by_place[found[0]]
    garbled = "" if asked.isascii() else f", unless its name is garbled: see {option('encoding')}"
    raise request.lacks(f"column {asked!r}{garbled}", keyword, table.cells)


def filter_rows(table: Table, request: Request) -> Table:
    """The rows that meet every condition of ``where``."""
    cells = table.cells
    for asked, value in request.where.items():
        column = cells[find_column(table, asked, "where", request)]
        present = {cell_text(cell): cell for cell in column.unique().tolist()}
        # Punctuation tells numbers apart.
        found = [
            present[text]
            for text in match_names(value, list(present))
            if text.casefold() == value.strip().casefold() or not any(map(str.isdigit, text))
        ]
        if found:
            cells = cells[column.isin(found)]
        elif value != "*":
            raise request.lacks(f"row where {column.name!r} is {value!r}", "where", present)
    return replace(table, cells=cells)


def bad_cell_error(bad: pd.Series, cause: str, request: Request, advice: str = "") -> ValueError:
    """The refusal of the first of these cells."""
    return ValueError(
        f"Line {bad.index[0]} of {request.source} has {quote(cell_text(bad.iloc[0]))} in column "
        f"{bad.name!r}: {cause}. {advice or 'Correct it, or empty the cell.'}"
    )


def as_text(cells: pd.Series) -> pd.Series:
    if pd.api.types.is_string_dtype(cells.dtype):
        return cells
    return pd.Series(list(map(cell_text, cells.tolist())), cells.index, object, cells.name)


def as_numbers(cells: pd.Series) -> np.ndarray:
    return pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)


def sample_of(cells: pd.Series) -> list[str]:
    """Some cells from first to last, as text."""
    return as_text(cells.iloc[subsample(range(len(cells)))]).tolist()


def share(test: CellTest, cells: pd.Series) -> float:
    """The share of a sample that passes a test or matches a pattern, without missing cells."""
    passes = test if callable(test) else re.compile(test).fullmatch
    present = [cell for cell in sample_of(cells) if not is_missing(cell)]
    present = present or [x for x in sample_of(cells.drop_duplicates()) if not is_missing(x)]
    return sum(bool(passes(cell)) for cell in present) / max(len(present), 1)


def as_arrow(cells: pd.Series) -> pa.Array:
    return pa.array(cells, pa.large_string())


def matches(pattern: str, cells: pd.Series) -> np.ndarray:
    """Which cells of text match a pattern in full. Arrow does this many times faster than `re`."""
    return np.array(pc.match_substring_regex(as_arrow(cells), f"^(?:{pattern})$"), bool)


def all_match(pattern: str, cells: pd.Series) -> bool:
    """Whether every cell matches a pattern in full. Most columns that do not fail at the first."""
    return all(matches(pattern, as_text(part)).all() for part in (cells.iloc[:1], cells))


def varies(cells: pd.Series) -> bool:
    return len(set(sample_of(cells))) > 1 or cells.nunique(dropna=False) > 1


def same_sign(steps: np.ndarray) -> bool:
    return bool((steps > 0).all() or (steps < 0).all())


def is_counter(cells: pd.Series) -> bool:
    """Whether numbers step by one, as row numbers do."""
    with np.errstate(invalid="ignore", over="ignore"):
        return len(cells) > 1 and all(
            (np.abs(np.diff(as_numbers(part))) == 1).all() for part in (cells.iloc[:20], cells)
        )


def looks_like_years(cells: pd.Series) -> bool:
    """Whether whole numbers run through the years in one direction, seldom skipping one."""
    if not all(re.fullmatch(r"[5-9]\d\d|1\d{3}|2[01]\d\d", cell) for cell in sample_of(cells)):
        return False
    steps = np.diff(as_numbers(cells))
    steps = steps[steps != 0]
    return bool(steps.size and same_sign(steps) and (np.abs(steps) == 1).mean() >= 0.75)
