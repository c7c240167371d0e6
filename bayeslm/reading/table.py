"""Named columns of text, and choosing among them and their rows."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from bayeslm.data.display import join_names
from bayeslm.reading.cells import simplify_name
from bayeslm.reading.request import Request, option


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
