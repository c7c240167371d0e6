"""The record of what was dropped from the data, and why."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bayeslm.data.display import join_names
from bayeslm.errors import DataWarning, noted, notice


@dataclass
class CleaningLog:
    """What was dropped or looks wrong. Each note is emitted at once, and kept for the result."""

    notes: list[str] = field(default_factory=list)
    dropped: dict[str, int] = field(default_factory=dict)

    def note(self, text: str, warn: bool = False) -> None:
        self.notes.append(noted(DataWarning(text)) if warn else notice(text))

    def drop(self, cause: str, count: Any, what: str, warn: bool = False) -> None:
        self.dropped[cause] = int(count)
        if count:
            self.note(f"Dropped {count:,} {what}", warn)

    def attach(self, result: pd.DataFrame | pd.Series) -> Any:
        result.attrs = {"notes": self.notes, "dropped": self.dropped}
        return result


def list_days(days: pd.DatetimeIndex) -> str:
    return join_names(days.strftime("%Y-%m-%d"), 3)
