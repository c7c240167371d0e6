"""Every estimator of d on one series."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayeslm.data.display import Block, Printable, formatted
from bayeslm.errors import held_warnings
from bayeslm.memory.estimate import METHODS, MemoryEstimate, estimate_memory
from bayeslm.runtime.threads import run_in_threads

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class MemoryComparison(Printable):
    """The estimates of d by every method.

    Attributes
    ----------
    estimates : dict of MemoryEstimate
        By method.
    """

    estimates: dict[str, MemoryEstimate]

    @property
    def notes(self) -> tuple[str, ...]:
        """Why some estimators do not suit this series."""
        return tuple(note for estimate in self.estimates.values() for note in estimate.notes)

    @property
    def table(self) -> pd.DataFrame:
        """The summary, with 95% intervals."""
        return self.summary()

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """By method: ``d``, ``se``, ``lower``, ``upper``, ``bandwidth``, ``n_obs``, ``note``.

        Parameters
        ----------
        level : float
            The coverage of the intervals.
        """
        rows = [x.summary(level).assign(note=" ".join(x.notes)) for x in self.estimates.values()]
        return pd.concat(rows)

    def plot(self) -> "Figure":
        """The plots of the two-step estimate, beside every estimator's confidence interval."""
        from bayeslm.plots.axes import subplots
        from bayeslm.plots.memory import plot_intervals

        figure, axes = subplots("ABC", (14, 4), width_ratios=[3, 3, 2])
        self.estimates["two-step-elw"]._draw(axes[:2], "both", 0.95)
        plot_intervals(axes[2], self.table, 0.95)
        return figure

    def _blocks(self) -> list[Block]:
        table = formatted(self.summary().drop(columns="note"), ".4f", bandwidth="d", n_obs="d")
        return [self.estimates["two-step-elw"]._blocks()[0], table, *self.notes]


def compare_memory(
    y: Any, bandwidth: int | None = None, trend: str = "constant"
) -> MemoryComparison:
    """`estimate_memory` by every method. One that does not suit the series gets a note.

    Parameters
    ----------
    y : list, array or Series
    bandwidth : int, optional
        The number of Fourier frequencies. By default ``T**0.65``, or ``T**0.8`` for Hou-Perron.
    trend : {"constant", "linear"}
        What least squares removes first.

    Returns
    -------
    MemoryComparison
    """
    with held_warnings():
        found = run_in_threads([partial(estimate_memory, y, x, bandwidth, trend) for x in METHODS])
    return MemoryComparison({estimate.method: estimate for estimate in found})
