"""Named columns: choosing among them and their rows, and tests of what a whole column holds."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayeslm.data.display import join_names
from bayeslm.reading.cells import is_missing, simplify_name, subsample
from bayeslm.reading.request import Request, option

CellTest = Callable[[str], object] | re.Pattern[str] | str
_YEAR_FROM_500 = re.compile(r"[5-9]\d\d|1\d{3}|2[01]\d\d")


@dataclass(frozen=True)
class Table:
    """``cells`` is indexed by line number, and ``comments`` are the titles and footnotes.

    It ``is_complete`` if it has all the columns of the file, so that their places are known.
    """

    cells: pd.DataFrame
    separator: str = ""
    has_header: bool = True
    comments: list[str] = field(default_factory=list)
    is_complete: bool = False
    was_wide: bool = False


def make_frame(names: list[str], columns: list[list[str]], lines: Sequence[int]) -> pd.DataFrame:
    """A column with no name, or with a shared one, is known by its place."""
    uses = Counter(names)
    unique = [
        name if name and uses[name] == 1 else f"{name} column {place}".lstrip()
        for place, name in enumerate(names, 1)
    ]
    return pd.DataFrame(dict(zip(unique, columns, strict=True)), index=lines, dtype=object)


def is_unnamed(name: str) -> bool:
    return name.startswith(("column ", "Unnamed: ")) and name.split()[-1].isdigit()


def match_names(asked: str, names: list[str]) -> list[str]:
    """The names that equal one asked for: exactly, else in any case, else but for punctuation."""
    for simplify in (str, str.casefold, simplify_name):
        wanted = simplify(asked.strip())
        found = [name for name in names if simplify(name) == wanted]
        if found and (wanted or simplify is str):
            return found
    return []


def find_column(table: Table, asked: str, keyword: str, request: Request) -> str:
    if found := match_names(asked, list(table.cells)):
        return found[0]
    place = re.fullmatch(r"column (\d{1,6})", asked.strip(), re.IGNORECASE)
    if place and table.is_complete and 0 < int(place[1]) <= table.cells.shape[1]:
        return table.cells.columns[int(place[1]) - 1]
    raise ValueError(
        f"{request.source} has no column {asked!r}. Its columns: {join_names(table.cells, 50)}. "
        f"Give one of them to {option(keyword)}."
    )


def filter_rows(table: Table, request: Request) -> Table:
    """The rows that meet every condition of ``where``."""
    cells = table.cells
    for asked, value in request.where.items():
        column = cells[find_column(table, asked, "where", request)]
        present = column.unique().tolist()
        # Punctuation tells numbers apart.
        found = [
            cell
            for cell in match_names(value, present)
            if cell.casefold() == value.strip().casefold() or not any(map(str.isdigit, cell))
        ]
        if not found:
            raise ValueError(
                f"{request.source} has no row where {column.name!r} is {value!r}. Give "
                f"{option('where')} one of: {join_names(present)}."
            )
        cells = cells[column.isin(found)]
    return replace(table, cells=cells)


def share(test: CellTest, cells: pd.Series) -> float:
    """The share of cells that pass a test or match a pattern, of those that are not missing."""
    passes = test if callable(test) else re.compile(test).fullmatch
    present = [cell for cell in subsample(cells.tolist()) if not is_missing(cell)]
    present = present or subsample([cell for cell in cells.unique() if not is_missing(cell)])
    return sum(bool(passes(cell)) for cell in present) / max(len(present), 1)


def as_numbers(cells: pd.Series) -> np.ndarray:
    return pd.to_numeric(cells, errors="coerce").to_numpy(float)


def same_sign(steps: np.ndarray) -> bool:
    return bool((steps > 0).all() or (steps < 0).all())


def is_counter(cells: pd.Series) -> bool:
    """Numbers that step by one, as row numbers do."""
    with np.errstate(invalid="ignore", over="ignore"):
        return len(cells) > 1 and all(
            (np.abs(np.diff(as_numbers(part))) == 1).all() for part in (cells.iloc[:20], cells)
        )


def looks_like_years(cells: pd.Series) -> bool:
    """Whole numbers that run through the years in one direction, seldom skipping one."""
    if not all(map(_YEAR_FROM_500.fullmatch, subsample(cells.tolist()))):
        return False
    steps = np.diff(as_numbers(cells))
    steps = steps[steps != 0]
    return bool(steps.size and same_sign(steps) and (np.abs(steps) == 1).mean() >= 0.75)
