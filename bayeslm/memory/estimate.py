"""Estimate d without a model of the short run, by one estimator or by all."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayeslm.choosing.choice import (
    Choice,
    Period,
    adjustments,
    check_gappy,
    choose,
)
from bayeslm.core.host import shared_size
from bayeslm.core.spectral import periodogram
from bayeslm.data.arguments import check_choice, check_share, normal_margin
from bayeslm.data.display import Block, Printable, Table, formatted, join_names
from bayeslm.data.labels import label_text
from bayeslm.data.series import standardise
from bayeslm.errors import held_warnings
from bayeslm.memory import estimators
from bayeslm.memory.checks import (
    VALID_D,
    ZERO_POWER,
    bandwidth_limits,
    check_bandwidth,
    check_power,
    estimate_notes,
    narrowed,
    shared_width,
)
from bayeslm.memory.estimators import Estimate
from bayeslm.runtime.batches import map_in_threads, run

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DEFAULT = "two-step-elw"


@dataclass(frozen=True, repr=False, eq=False)
class MemoryEstimate(Printable):
    """An estimate of d.

    Attributes
    ----------
    d : float
    se : float
        Its standard error.
    method : str
    bandwidth : int
        The number of Fourier frequencies.
    trend : str
        What was removed first.
    y : Series
    notes : tuple of str
        The warnings that came with it.
    chosen : str
        One line on what was chosen from the data, and on any gaps.
    adjusted : Series
        What d is estimated on: the series without its season, with gaps and outliers filled.
    """

    d: float
    se: float
    method: str
    bandwidth: int
    trend: str
    y: pd.Series
    notes: tuple[str, ...]
    chosen: str
    _values: np.ndarray
    _small_sample: bool

    @property
    def adjusted(self) -> pd.Series:
        return pd.Series(self._values, self.y.index, name=self.y.name, copy=True)

    @property
    def n_obs(self) -> int:
        """The length of the series."""
        return self.y.size

    def conf_int(self, level: float = 0.95) -> tuple[float, float]:
        """The confidence interval for d at this ``level``, from its normal limit."""
        margin = normal_margin(level) * self.se
        return self.d - margin, self.d + margin

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """One row: ``d``, ``se``, ``lower``, ``upper``, ``bandwidth`` and ``n_obs``.

        ``level`` is the coverage of the interval.
        """
        table = interval_table([self.d], [self.se], pd.Index([self.method], name="method"), level)
        return table.assign(bandwidth=self.bandwidth, n_obs=self.n_obs)

    def by_bandwidth(
        self, bandwidths: Sequence[int] | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """The same estimator at other bandwidths.

        Parameters
        ----------
        bandwidths : sequence of int, optional
            Numbers of frequencies. By default, from ``T**0.4`` to ``T**0.85``.
        level : float
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            By bandwidth: ``d``, ``se``, ``lower``, ``upper`` and ``converged``.
        """
        if bandwidths is None:
            limits = bandwidth_limits(self.n_obs, self.method)
            low, high = np.clip(self.n_obs ** np.array([0.4, 0.85]), *limits)
            bandwidths = sorted({*np.geomspace(low, high, 40).round().astype(int), self.bandwidth})
        counts = [check_bandwidth(m, self.n_obs, self.method) for m in bandwidths]
        found = []
        for m in counts:
            one, share = _estimate_one(
                self._values, m, self.method, self.trend, self._small_sample, max(counts)
            )
            check_power(share, m)
            found.append(one)
        d, se = [float(x.d) for x in found], [float(x.se) for x in found]
        table = interval_table(d, se, pd.Index(counts, name="bandwidth"), level)
        return table.assign(converged=[bool(x.converged) for x in found])

    def periodogram(self) -> pd.Series:
        """The periodogram of the detrended series, by frequency in radians."""
        z, _, scale = standardise(self._values)
        power = scale**2 * run(estimators.detrended_periodogram, z, trend=self.trend)
        frequency = 2 * np.pi * np.arange(1, power.size + 1) / self.n_obs
        return pd.Series(power, pd.Index(frequency, name="frequency"), name="periodogram")

    def plot(self, kind: str = "both", level: float = 0.95) -> "Figure":
        """Draw the log periodogram with its fitted slope, and d by bandwidth.

        ``kind`` may be ``"periodogram"`` or ``"bandwidth"``, for one of the two. ``level`` is the
        coverage of the intervals.
        """
        from bayeslm.plots.axes import subplots

        check_choice("kind", kind, ("periodogram", "bandwidth", "both"))
        check_share("level", level)
        figure, axes = subplots("AB", (11, 4)) if kind == "both" else subplots("A", (6, 4))
        self._draw(axes, kind, level)
        return figure

    def _draw(self, axes: "list[Axes]", kind: str, level: float) -> None:
        from bayeslm.plots.memory import plot_bandwidths, plot_periodogram

        if kind != "bandwidth":
            plot_periodogram(axes[0], self.periodogram(), self.bandwidth, self.d)
        if kind != "periodogram":
            table = self.by_bandwidth(level=level).query("converged")
            plot_bandwidths(axes[-1], table, (self.bandwidth, self.d), self.method, level)

    def _blocks(self) -> list[Block]:
        removed = "linear trend" if self.trend == "linear" else "mean"
        heading = f"Memory of the series around its {removed}, with 95% intervals"
        table = formatted(self.summary(), ".4f", bandwidth="d", n_obs="d")
        return [heading, table, *filter(None, [self.chosen]), *self.notes]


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
    def chosen(self) -> str:
        """One line on what was chosen from the data, and on any gaps."""
        return self.estimates[_DEFAULT].chosen

    @property
    def table(self) -> pd.DataFrame:
        """The summary, with 95% intervals."""
        return self.summary()

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """By method: the row of `MemoryEstimate.summary` at this ``level``, and any ``note``."""
        rows = [x.summary(level).assign(note=" ".join(x.notes)) for x in self.estimates.values()]
        return pd.concat(rows)

    def plot(self) -> "Figure":
        """The plots of the two-step estimate, beside every estimator's confidence interval."""
        from bayeslm.plots.axes import subplots
        from bayeslm.plots.memory import plot_intervals

        figure, axes = subplots("ABC", (14, 4), width_ratios=[3, 3, 2])
        self.estimates[_DEFAULT]._draw(axes[:2], "both", 0.95)
        plot_intervals(axes[2], self.table, 0.95)
        return figure

    def _blocks(self) -> list[Block]:
        table = formatted(self.summary().drop(columns="note"), ".4f", bandwidth="d", n_obs="d")
        heading = self.estimates[_DEFAULT]._blocks()[0]
        return [heading, table, *filter(None, [self.chosen]), *self.notes]


def estimate_memory(
    y: Any,
    method: str | None = None,
    bandwidth: int | None = None,
    trend: str | None = None,
    *,
    period: Period = "auto",
    outliers: bool | None = None,
) -> MemoryEstimate:
    """Estimate d from the lowest frequencies of a series.

    What you leave out is chosen from the data. But a ``method`` together with a ``bandwidth`` is
    the published estimator: it has its asymptotic standard error, and nothing is chosen.

    Parameters
    ----------
    y : list, array or Series
        Up to a tenth of its values may be missing.
    method : {"two-step-elw", "gph", "local-whittle", "tapered", "elw", "felw", "hou-perron"}
        The default is the first, which serves stationary and non-stationary series alike.
        ``"hou-perron"`` is robust to level shifts.
    bandwidth : int, optional
        The number of Fourier frequencies. By default ``T**0.65``, or ``T**0.8`` for Hou-Perron,
        and fewer if short-run dynamics would bias d.
    trend : {"constant", "linear"}, optional
        What least squares removes first.
    period : "auto", float, sequence of float or None
        The lengths of the seasons to take out, as in `find_breaks`.
    outliers : bool, optional
        Look for single values that are off, and treat them as missing.

    Warns
    -----
    BoundaryWarning
        If the estimate is outside the range of d in which the method holds.
    """
    request = Request(method, bandwidth, trend, period, outliers)
    return request.estimate(request.choose(y), request.method)


def compare_memory(
    y: Any,
    bandwidth: int | None = None,
    trend: str | None = None,
    *,
    period: Period = "auto",
    outliers: bool | None = None,
) -> MemoryComparison:
    """`estimate_memory` by every method. One that does not suit the series gets a note.

    Parameters
    ----------
    y, bandwidth, trend, period, outliers
        As in `estimate_memory`. What you leave out is chosen once, for all the methods.
    """
    request = Request(None, bandwidth, trend, period, outliers)
    with held_warnings():
        found = map_in_threads(partial(request.estimate, request.choose(y)), VALID_D)
    return MemoryComparison({estimate.method: estimate for estimate in found})


class Prepared(NamedTuple):
    """One series as an estimator gets it."""

    values: np.ndarray
    bandwidth: int
    trend: str
    chosen: str


class Request:
    """The checked arguments of `estimate_memory`."""

    def __init__(
        self, method: Any, bandwidth: Any, trend: Any, period: Period, outliers: bool | None
    ) -> None:
        published = method is not None and bandwidth is not None
        self.method = _DEFAULT if method is None else check_choice("method", method, VALID_D)
        self.bandwidth, self.small_sample = bandwidth, bandwidth is None
        if trend is not None:
            check_choice("trend", trend, ("constant", "linear"))
        self.keywords: dict[str, Any] = {
            "trend": "auto" if trend is None and not published else trend == "linear",
            **adjustments(period, outliers, published),
            "order": "auto" if bandwidth is None else (0, 0),
        }

    def choose(self, y: Any) -> Choice:
        return choose(check_gappy(y), **self.keywords)

    def prepare(self, choice: Choice, method: str) -> Prepared:
        m, chosen = check_bandwidth(self.bandwidth, choice.y.size, method), choice.text
        if any(choice.order):
            m = int(narrowed(m, choice.spectra, method)[0])
        if choice.shifts:
            dates = join_names(map(label_text, choice.shifts), 3)
            chosen += f" The level shifts at {dates}, which raises d: see find_breaks."
        return Prepared(choice.adjusted, m, "linear" if choice.trend else "constant", chosen)

    def estimate(self, choice: Choice, method: str) -> MemoryEstimate:
        values, m, trend, chosen = self.prepare(choice, method)
        found, share = _estimate_one(values, m, method, trend, self.small_sample)
        notes = checked_notes(found, share, m, method)
        facts = method, m, trend, choice.y, notes, chosen, values, self.small_sample
        return MemoryEstimate(float(found.d), float(found.se), *facts)


def packed_row(values: np.ndarray, m: int, size: int) -> np.ndarray:
    """The bandwidth and then the padded series, as a batch has one array."""
    row = np.zeros(size + 1)
    row[0], row[1 : values.size + 1] = m, standardise(values)[0]
    return row


def _estimate_one(
    values: np.ndarray, m: int, method: str, trend: str, small_sample: bool, widest: int = 0
) -> tuple[Estimate, float]:
    size = shared_size(values.size)
    width = shared_width(max(m, widest), size, method)
    settings = {"method": method, "trend": trend, "width": width}
    return run(estimate_row, packed_row(values, m, size), values.size, small_sample, **settings)


def estimate_row(
    row: Any, length: Any, small_sample: Any, *, method: str, trend: str, width: int
) -> tuple[Estimate, Any]:
    """The estimate, and the share of its frequencies with any power: 0 if it is not finite."""
    m, y = row[0].astype(int), row[1:]
    d, se, converged = estimators.estimate(y, m, length, method=method, trend=trend, width=width)
    se *= jnp.where(small_sample, estimators.small_sample_factor(m, width, method), 1)
    power = periodogram(estimators.detrended(y, trend, length), width, length)
    share = ((power > ZERO_POWER) & (m > np.arange(width))).sum() / m
    return Estimate(d, se, converged), jnp.where(jnp.isfinite(d + se), share, 0)


def checked_notes(estimate: Estimate, share: float, m: int, method: str) -> tuple[str, ...]:
    """Refuse an estimate from an empty periodogram, and warn of one that is doubtful."""
    check_power(share, m)
    return estimate_notes(estimate, VALID_D[method], f"The {method} estimator")


def interval_table(d: Any, se: Any, index: pd.Index, level: float) -> pd.DataFrame:
    table = Table({"d": d, "se": se}, index=index)
    margin = normal_margin(level) * table["se"]
    return table.assign(lower=table["d"] - margin, upper=table["d"] + margin)
