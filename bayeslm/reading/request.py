"""What the caller asked for, and what the reader has to tell the caller."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from bayeslm.data.display import join_names
from bayeslm.errors import DataWarning, noted, notice

_PARTS = {"sheet": "a workbook", "table": "a file of several tables", "member": "a zip archive"}


@dataclass
class Request:
    """The options that settle a file's ambiguities. ``source`` names the file in messages."""

    source: str
    column: str | None = None
    where: dict[str, str] = field(default_factory=dict)
    date_column: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    table: str | int | None = None
    member: str | int | None = None
    frequency: str | None = None
    na_values: list[str] | None = None
    zero_values: list[str] = field(default_factory=list)
    chosen_by: set[str] = field(default_factory=set)
    notes: list[str | DataWarning] = field(default_factory=list)

    def notice(self, text: str) -> None:
        self.notes.append(text)

    def warn(self, text: str) -> None:
        self.notes.append(DataWarning(text))

    def choose(self, keyword: str, names: Sequence[str]) -> int | None:
        """The place of the sheet, table or member that was asked for, by name or number."""
        if (given := getattr(self, keyword)) is None:
            return None
        self.chosen_by.add(keyword)
        asked = str(given).strip().casefold()
        places = [n for n, name in enumerate(names) if name.strip().casefold() == asked]
        places += [n for n in range(len(names)) if str(n + 1) == asked]
        if not places:
            raise ValueError(
                f"{self.source} has no {keyword} {given!r}. Give {option(keyword)} a number from "
                f"1, or one of: {join_names(names)}."
            )
        return places[0]

    def check_choices(self) -> None:
        """Refuse a choice among parts that the file does not have."""
        for keyword, kind in _PARTS.items():
            if getattr(self, keyword) is not None and keyword not in self.chosen_by:
                raise ValueError(f"{option(keyword)} was given, but {self.source} is not {kind}.")

    def emit_notes(self) -> list[str]:
        """Notes wait for the end, so that a refusal is the only thing said."""
        return [notice(note) if isinstance(note, str) else noted(note) for note in self.notes]


def option(keyword: str, *values: str) -> str:
    """An option as it is written on the command line and in Python."""
    flag = "--" + keyword.replace("_", "-")
    if not values:
        return f"{flag} ({keyword}= in Python)"
    flags = " or ".join(flag + _as_argument(value) for value in values)
    return f"{flags} ({keyword}={' or '.join(map(repr, values))} in Python)"


def _as_argument(value: str) -> str:
    """After a space, a value that begins with a dash would be taken for a flag."""
    return ("=" if value.startswith("-") else " ") + (value if value.isalnum() else repr(value))


def quote(cell: str) -> str:
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")
