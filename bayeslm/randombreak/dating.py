"""Find the breaks that most draws agree on. Draws differ in how many they have."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeslm.components.parameters import Draws
from bayeslm.core.host import host_convolve
from bayeslm.randombreak.specification import EVENT_KINDS, KINDS

REACH = 0.05  # of the series
_SHARP = 0.15  # the share of a break's draws at one date, from which that date is reported
_MOST_MISSES = 3
_COLUMNS = (
    {"kind": str}
    | dict.fromkeys(["position", "lower", "upper"], int)
    | dict.fromkeys(["probability", "size", "size_lower", "size_upper"], float)
)


class Break(NamedTuple):
    """The draws that have one break, with the date and the size that each gives it."""

    kind: str
    rows: np.ndarray
    dates: np.ndarray
    sizes: np.ndarray


def likely_breaks(draws: Draws, length: int, threshold: float) -> list[Break]:
    """Those that at least this share of the draws have. The draws are in rows."""
    found = []
    for kind in KINDS:
        own = np.nonzero(draws["kind"] == EVENT_KINDS.index(kind))
        rows, dates, sizes = own[0], draws["date"][own], draws["size"][own]
        claims = claim_breaks(rows, dates, len(draws["kind"]), length, threshold)
        found += [Break(kind, rows[x], dates[x], sizes[x]) for x in claims]
    return found


def break_table(
    breaks: Sequence[Break], n_draws: int, position: Callable[[Any], Any], tails: Sequence[float]
) -> pd.DataFrame:
    """A row a break, in order. ``position`` takes dates of the calendar to rows of the series."""
    rows = []
    for kind, _, dates, sizes in breaks:
        date = likeliest_date(dates)
        lower, upper = np.quantile(dates, tails, method="inverted_cdf")
        size = np.quantile(np.exp(sizes / 2) if kind == "variance" else sizes, [0.5, *tails])
        positions = position([date, min(lower, date), max(upper, date)])
        rows.append((kind, *positions, dates.size / n_draws, *size))
    table = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
    return table.sort_values("position", kind="stable", ignore_index=True).rename_axis("break")


def claim_breaks(
    draw: np.ndarray, date: np.ndarray, n_draws: int, length: int, threshold: float
) -> Iterator[np.ndarray]:
    """For each break of one kind, which of the given ones it claims: at most one of each draw.

    The date with the most breaks around it claims the nearest of every draw that has one within
    reach. Those are set aside, and the next date claims from the rest.
    """
    reach, free, misses = max(round(REACH * length), 1), np.ones(date.size, bool), 0
    # With a cusp, so that two sharp breaks close together are not taken for one between them.
    kernel = np.exp(-2 * np.abs(np.arange(-reach, reach + 1)) / reach)
    while misses < _MOST_MISSES and free.sum() >= threshold * n_draws:
        counts = np.bincount(date[free], minlength=length + reach)
        distance = np.abs(date - host_convolve(kernel, counts)[reach:].round(6).argmax())
        near = np.flatnonzero(free & (distance <= reach))
        near = near[np.argsort(distance[near], kind="stable")]
        claimed = near[np.unique(draw[near], return_index=True)[1]]
        free[claimed] = False
        if claimed.size >= threshold * n_draws:
            yield claimed
        else:
            misses += 1


def likeliest_date(dates: np.ndarray) -> int:
    """The commonest, or the median if no date stands out from the noise of sampling."""
    counts = np.bincount(dates)
    sharp = counts.max() >= _SHARP * dates.size
    return int(counts.argmax() if sharp else np.quantile(dates, 0.5, method="inverted_cdf"))
