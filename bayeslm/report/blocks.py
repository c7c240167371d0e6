"""What a section of the report is made of."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from bayeslm.data.display import formatted
from bayeslm.report.analyses import Outcomes

TITLES = {
    "find_breaks": "The random-break model",
    "trend": "Trend",
    "trend_break": "Break in the trend",
    "unit_root": "Unit root",
    "memory": "The estimators of d",
    "check": "The predictive check",
    "breaks": "The change-point model",
    "garch": "The comparison with GARCH",
    "SSF_k": "The level-shift model",
}


class Note(str):
    """A paragraph that stands out."""


class Code(str):
    """Text to be typed."""


class Items(tuple[str, ...]):
    """A list with bullets."""


class Plot(NamedTuple):
    """A figure that is drawn only if the page is."""

    draw: Callable[[], Any]
    description: str


@dataclass
class Section:
    """A heading, what stands under it, and its findings by name."""

    key: str
    title: str
    blocks: list[Any] = field(default_factory=list)
    findings: dict[str, Any] = field(default_factory=dict)

    def add_status(self, outcomes: Outcomes, name: str, title: str | None = None) -> bool:
        """Record how a method ended, say why if it has no result, and return whether it has one."""
        outcome, methods = outcomes[name], self.findings.setdefault("methods", {})
        methods[name] = {"status": outcome.status, "reason": outcome.reason}
        if outcome.status != "done":
            what = "does not apply" if outcome.status == "skipped" else "failed"
            self.blocks.append(Note(f"{title or TITLES[name]} {what}. {outcome.reason}"))
        return outcome.status == "done"

    def add_plot(self, draw: Callable[[], Any], description: str) -> None:
        self.blocks.append(Plot(draw, description))

    def add_table(self, name: str, table: pd.DataFrame, default: str = ".3f", **specs: str) -> None:
        """Show a table, and keep its rows."""
        self.findings[name] = table.reset_index().to_dict("records")
        self.blocks.append(formatted(table.map(_yes_or_no), default, **specs))

    def add_notes(self, texts: Sequence[str]) -> None:
        """Show warnings, and keep them."""
        known = self.findings.setdefault("notes", [])
        fresh = [text for text in dict.fromkeys(texts) if text not in known]
        known += fresh
        self.blocks += map(Note, fresh)


def _yes_or_no(value: Any) -> Any:
    return ("yes" if value else "no") if isinstance(value, bool) else value
