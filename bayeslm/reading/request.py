"""What the caller asked for, and what the reader has to tell the caller."""

from dataclasses import dataclass, field

from bayeslm.errors import DataWarning, noted, notice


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
    notes: list[str | DataWarning] = field(default_factory=list)

    def notice(self, text: str) -> None:
        self.notes.append(text)

    def warn(self, text: str) -> None:
        self.notes.append(DataWarning(text))

    def emit_notes(self) -> list[str]:
        """Notes wait for the end, so that a refusal is the only thing said."""
        return [notice(note) if isinstance(note, str) else noted(note) for note in self.notes]


def option(keyword: str, *values: str) -> str:
    """An option as it is written on the command line and in Python."""
    flag = "--" + keyword.replace("_", "-")
    if not values:
        return f"{flag} ({keyword}= in Python)"
    flags = " or ".join(f"{flag} {value if value.isalnum() else repr(value)}" for value in values)
    return f"{flags} ({keyword}={' or '.join(map(repr, values))} in Python)"


def quote(cell: str) -> str:
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")
