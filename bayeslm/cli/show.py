"""``bayeslm show``. It imports no model, so that it starts at once."""

import argparse
import logging
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from bayeslm.cli.flags import read_input
from bayeslm.cli.output import print_result, to_json
from bayeslm.errors import held_warnings

if TYPE_CHECKING:
    import pandas as pd

DESCRIPTION = "Show what is read from a file, and what is missing, without analysing it."
EXAMPLES = ["show download.csv", "show cpi.xlsx --where LOCATION=USA --start 2000"]

_ENDS = 3  # values shown at each end


def add_flags(_: Callable) -> None:
    """It takes the flags for reading alone."""


def run(args: argparse.Namespace) -> None:
    logger = logging.getLogger("bayeslm")
    logger.disabled = True  # the notes are part of the result
    try:
        with held_warnings() as warnings:
            y = read_input(args)
    finally:
        logger.disabled = False
    findings = _findings(y, warnings)
    print_result(to_json(findings) if args.json else _as_text(findings))


def _findings(y: "pd.Series", warnings: list[str]) -> dict[str, Any]:
    from bayeslm.data.calendar import frequency_name
    from bayeslm.data.labels import plain_label

    def rows(part: "pd.Series") -> list[dict[str, Any]]:
        return [{"date": plain_label(date), "value": value} for date, value in part.items()]

    return {
        "series": y.name,
        "date_column": y.index.name,
        "start": plain_label(y.index[0]),
        "end": plain_label(y.index[-1]),
        "frequency": None if y.index.name is None else frequency_name(y.index),
        "n_obs": y.size,
        "n_missing": int(y.isna().sum()),
        "minimum": y.min(),
        "maximum": y.max(),
        "first": rows(y.head(_ENDS)),
        "last": rows(y.tail(_ENDS)),
        "notices": [note for note in y.attrs.get("notes", []) if note not in warnings],
        "warnings": warnings,
    }


def _as_text(found: dict[str, Any]) -> str:
    def values(rows: list[dict[str, Any]]) -> str:
        return ", ".join(f"{row['value']:.10g} ({row['date']})" for row in rows)

    dated, missing = found["date_column"] is not None, found["n_missing"]
    facts = {
        "Column": found["series"],
        "Span": f"{'' if dated else 'positions '}{found['start']} to {found['end']}",
        "Frequency": found["frequency"] or "unknown, as no dates were found",
        "Values": f"{found['n_obs'] - missing:,}, from {found['minimum']:.10g} to "
        f"{found['maximum']:.10g}" + (f", and {missing:,} missing" if missing else ""),
        "First": values(found["first"]),
        "Last": values(found["last"]),
    }
    lines = [f"{name:<11}{text}" for name, text in facts.items()]
    notes = [*found["notices"], *(f"Warning: {text}" for text in found["warnings"])]
    return "\n".join([*lines, "", *(notes or ["No value is missing."])])
