"""Results that print the same in a terminal and a notebook."""

from abc import ABC, abstractmethod
from html import escape
from typing import TypeAlias

import pandas as pd

Block: TypeAlias = str | pd.DataFrame


class Printable(ABC):
    """A result made of paragraphs and tables."""

    @abstractmethod
    def _blocks(self) -> list[Block]: ...

    def __repr__(self) -> str:
        return "\n\n".join(x if isinstance(x, str) else x.to_string() for x in self._blocks())

    def _repr_html_(self) -> str:
        return "".join(
            f"<p>{escape(x)}</p>".replace("\n", "<br>") if isinstance(x, str) else x.to_html()
            for x in self._blocks()
        )


def formatted(table: pd.DataFrame, default: str = ".4g", **specs: str) -> pd.DataFrame:
    """The table with its numbers as text, by the format of each column. A gap is left blank."""

    def text(value: object, spec: str) -> str:
        return value if isinstance(value, str) else "" if pd.isna(value) else format(value, spec)

    return table.apply(
        lambda column: column.map(lambda x: text(x, specs.get(column.name, default)))
    )
