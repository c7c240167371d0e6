"""Every estimator of d on one series."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayeslm.core.threads import run_in_threads
from bayeslm.data.display import Block, Printable, formatted
from bayeslm.inference.memory import METHODS, MemoryEstimate, estimate_quietly

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class MemoryComparison(Printable):
    """``estimates`` holds a `MemoryEstimate` for each method."""

    estimates: dict[str, MemoryEstimate]

    @property
    def notes(self) -> tuple[str, ...]:
        """Why some estimators do not suit this series."""
        return tuple(note for estimate in self.estimates.values() for note in estimate.notes)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """By method: ``d``, ``se``, ``lower``, ``upper``, ``bandwidth``, ``n_obs``, ``note``."""
        rows = [x.summary(level).assign(note=" ".join(x.notes)) for x in self.estimates.values()]
        return pd.concat(rows)

    def plot(self) -> "Figure":
        """The two-step estimator's plots, beside the intervals of all."""
        from bayeslm.report.memory_plots import plot_memory_table

        return plot_memory_table(list(self.estimates.values()), self.estimates["two-step-elw"])

    def _blocks(self) -> list[Block]:
        table = formatted(self.summary().drop(columns="note"), ".4f", bandwidth="d", n_obs="d")
        return [self.estimates["two-step-elw"]._blocks()[0], table, *self.notes]


def compare_memory(
    y: Any, bandwidth: int | None = None, trend: str = "constant"
) -> MemoryComparison:
    """`estimate_memory` by every method. One that does not suit the series gets a note."""
    found = run_in_threads(
        [partial(estimate_quietly, y, name, bandwidth, trend) for name in METHODS]
    )
    return MemoryComparison({estimate.method: estimate for estimate, _ in found})
