"""Named columns of text, and choosing among them and their rows."""

from collections import Counter
from dataclasses import dataclass, field, replace

import pandas as pd

from bayeslm.reading.cells import folded
from bayeslm.reading.request import Request, listing, option


@dataclass(frozen=True)
class Table:
    """``cells`` is indexed by line number, and ``remarks`` are the titles and footnotes."""

    cells: pd.DataFrame
    separator: str = ""
    has_header: bool = True
    remarks: list[str] = field(default_factory=list)
    unrolled: bool = False


def frame_of(names: list[str], columns: list[list[str]], lines: list[int]) -> pd.DataFrame:
    """A column with no name, or with a shared one, is known by its place."""
    uses = Counter(names)
    unique = [
        name if name and uses[name] == 1 else f"{name} column {place}".lstrip()
        for place, name in enumerate(names, 1)
    ]
    return pd.DataFrame(dict(zip(unique, columns, strict=True)), index=lines, dtype=object)


def is_unnamed(name: str) -> bool:
    return name.startswith(("column ", "Unnamed: ")) and name.split()[-1].isdigit()


def matching(asked: str, names: list[str]) -> list[str]:
    """The names that equal one asked for: exactly, else in any case, else but for punctuation."""
    for simplify in (str, str.casefold, folded):
        wanted = simplify(asked.strip())
        if (found := [name for name in names if simplify(name) == wanted]) and (
            wanted or simplify is str
        ):
            return found
    return []


def find_column(table: Table, asked: str, keyword: str, request: Request) -> str:
    if found := matching(asked, list(table.cells)):
        return found[0]
    raise ValueError(
        f"{request.source} has no column {asked!r}. Its columns: {listing(table.cells, 50)}. "
        f"Give one of them to {option(keyword)}."
    )


def keep_rows(table: Table, request: Request) -> Table:
    """The rows that meet every condition of ``where``."""
    cells = table.cells
    for asked, value in request.where.items():
        column = cells[find_column(table, asked, "where", request)]
        present = column.unique().tolist()
        # Punctuation tells numbers apart.
        found = [
            cell
            for cell in matching(value, present)
            if cell.casefold() == value.strip().casefold() or not any(map(str.isdigit, cell))
        ]
        if not found:
            raise ValueError(
                f"{request.source} has no row where {column.name!r} is {value!r}. Give "
                f"{option('where')} one of: {listing(present)}."
            )
        cells = cells[column.isin(found)]
    return replace(table, cells=cells)
