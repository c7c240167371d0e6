"""Results as they are shown: in a terminal, in a notebook, and as JSON."""

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayeslm.data import paper
from bayeslm.data.labels import plain_label
from bayeslm.errors import printable

Block: TypeAlias = str | pd.DataFrame


class Printable(ABC):
    """A result made of paragraphs and tables."""

    @abstractmethod
    def _blocks(self) -> list[Block]: ...

    def __repr__(self) -> str:
        return "\n\n".join(x if isinstance(x, str) else x.to_string() for x in self._blocks())

    def _repr_html_(self) -> str:
        return "".join(_as_html(x) if isinstance(x, str) else x.to_html() for x in self._blocks())


class Table(pd.DataFrame):
    """A DataFrame that can go into a paper. ``to_csv`` keeps names and digits for programs."""

    @property
    def _constructor(self) -> type["Table"]:
        return Table

    def holding(self, quantity: str) -> "Table":
        """Say that every column has this quantity, by which `for_paper` then rounds."""
        self.attrs["quantity"] = quantity
        return self

    def for_paper(self) -> pd.DataFrame:
        """As text, with headings in words, rounded numbers, and no empty column."""
        return paper.for_paper(self)

    def to_latex(self, buf: Any = None, **options: Any) -> Any:
        """As pandas does, but of `for_paper`, and with symbols for the parameters."""
        return paper.to_latex(self, buf, options)


class Summary(Table):
    """A table that is shown below some sentences. What is made from it has none."""

    _metadata = ["text"]  # noqa: RUF012

    @classmethod
    def of(cls, table: pd.DataFrame, text: str) -> "Summary":
        """The table with this text."""
        summary = cls(table)
        summary.text = text
        return summary

    def __repr__(self) -> str:
        return f"{self.text}\n\n{self._shown().to_string()}"

    def _repr_html_(self) -> str:
        return _as_html(self.text) + self._shown().to_html()

    def _shown(self) -> pd.DataFrame:
        return formatted(self.dropna(axis="columns", how="all"))


def _as_html(text: str) -> str:
    return f"<p>{escape(text)}</p>".replace("\n", "<br>")


def formatted(table: pd.DataFrame, default: str = ".4g", **specs: str) -> pd.DataFrame:
    """The table with its numbers as text, by the format of each column. A gap is left blank."""

    def text(value: object, spec: str) -> str:
        if isinstance(value, bool | np.bool_):
            return str(value)
        return value if isinstance(value, str) else "" if pd.isna(value) else format(value, spec)

    return table.apply(
        lambda column: column.map(lambda x: text(x, specs.get(column.name, default)))
    )


def join_names(names: Iterable[object], most: int = 12) -> str:
    """Names on one line of bounded length."""
    texts = [printable(" ".join(str(name).split())[:60]) for name in names]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def listed(items: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    if len(items) < 2:
        return "".join(items)
    return f"{', '.join(items[:-1])} and {items[-1]}"


def percent(share: float, most: float = 0.99) -> str:
    """A probability that never reads as certain, which draws cannot show."""
    if share > most:
        return f"over {most:.0%}"
    return "under 1%" if share < 0.01 else f"{round(float(share), 2):.0%}"  # as a table rounds


def three_digits(x: float) -> str:
    """Such as "0.212" or "1,119"."""
    return f"{x:,.0f}" if 100 <= abs(x) < 1e9 else f"{x:.3g}"


def plural(count: int, noun: str) -> str:
    """Such as "1 break" or "1,200 values"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def shows_progress(progress: bool | None) -> bool:
    """By default a bar is shown in a terminal or a notebook, and kept out of logs."""
    if progress is None:
        return sys.stderr.isatty() or "ipykernel" in sys.modules
    return progress


def to_json_values(value: Any) -> Any:
    """Dicts, lists and labels as JSON can hold them. NaN and infinity become None."""
    if isinstance(value, dict):
        return {str(name): to_json_values(x) for name, x in value.items()}
    if isinstance(value, list | tuple):
        return [to_json_values(x) for x in value]
    if value is None or value is pd.NaT:
        return None
    if isinstance(value, bool | np.bool_):
        return bool(value)
    plain = plain_label(value)
    return None if isinstance(plain, float) and not math.isfinite(plain) else plain
