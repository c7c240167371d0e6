"""Estimate d without a model of the short run, by one estimator or by all."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayeslm.data.arguments import check_choice, check_share, normal_margin
from bayeslm.data.display import Block, Printable, formatted, join_names
from bayeslm.data.series import check_noisy, panel_columns, standardise
from bayeslm.errors import BayeslmWarning, DataWarning, held_warnings, warn
from bayeslm.memory import estimators
from bayeslm.memory.estimators import (
    VALID_D,
    ZERO_POWER,
    Estimate,
    bandwidth_limits,
    check_bandwidth,
    check_power,
    estimate_notes,
)
from bayeslm.runtime.batches import map_in_threads, run, run_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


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
    """

    d: float
    se: float
    method: str
    bandwidth: int
    trend: str
    y: pd.Series
    notes: tuple[str, ...]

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
        table = _table([self.d], [self.se], pd.Index([self.method], name="method"), level)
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
        width = estimators.padded_width(max(counts, default=1), self.n_obs)
        z, found = standardise(self.y)[0], []
        for m in counts:
            one, share = run(_estimate, z, m, method=self.method, trend=self.trend, width=width)
            check_power(share, m)
            found.append(one)
        d, se = [float(x.d) for x in found], [float(x.se) for x in found]
        table = _table(d, se, pd.Index(counts, name="bandwidth"), level)
        return table.assign(converged=[bool(x.converged) for x in found])

    def periodogram(self) -> pd.Series:
        """The periodogram of the detrended series, by frequency in radians."""
        z, _, scale = standardise(self.y)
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
        return [heading, formatted(self.summary(), ".4f", bandwidth="d", n_obs="d"), *self.notes]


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
        """By method: the row of `MemoryEstimate.summary` at this ``level``, and any ``note``."""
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


def estimate_memory(
    y: Any, method: str = "two-step-elw", bandwidth: int | None = None, trend: str = "constant"
) -> MemoryEstimate:
    """Estimate d from the lowest frequencies of a series.

    Parameters
    ----------
    y : list, array or Series
    method : {"two-step-elw", "gph", "local-whittle", "tapered", "elw", "felw", "hou-perron"}
        The default serves stationary and non-stationary series alike. ``"hou-perron"`` is robust
        to level shifts.
    bandwidth : int, optional
        The number of Fourier frequencies. By default ``T**0.65``, or ``T**0.8`` for Hou-Perron.
    trend : {"constant", "linear"}
        What least squares removes first.

    Warns
    -----
    BoundaryWarning
        If the estimate is outside the range of d in which the method holds.
    """
    y = check_noisy(y)
    m, settings = _check_settings(y.size, method, bandwidth, trend)
    estimate, share = run(_estimate, standardise(y)[0], m, **settings)
    notes = _checked_notes(estimate, share, m, method)
    return MemoryEstimate(float(estimate.d), float(estimate.se), method, m, trend, y, notes)


def compare_memory(
    y: Any, bandwidth: int | None = None, trend: str = "constant"
) -> MemoryComparison:
    """`estimate_memory` by every method, for the same ``y``, ``bandwidth`` and ``trend``.

    A method that does not suit the series gets a note.
    """
    with held_warnings():
        found = map_in_threads(lambda x: estimate_memory(y, x, bandwidth, trend), VALID_D)
    return MemoryComparison({estimate.method: estimate for estimate in found})


def estimate_memory_many(
    series: Any,
    method: str = "two-step-elw",
    bandwidth: int | None = None,
    trend: str = "constant",
    *,
    level: float = 0.95,
) -> pd.DataFrame:
    """`estimate_memory` for each column of a DataFrame or a 2-D array, in vectorised batches.

    Parameters
    ----------
    series : DataFrame or 2-D array
        A column for each series.
    method, bandwidth, trend
        As in `estimate_memory`.
    level : float
        The coverage of the intervals.

    Returns
    -------
    DataFrame
        A row a series: ``d``, ``se``, ``lower``, ``upper``, and any ``note``. A series that has no
        estimate, such as a constant one, has NaN and the reason as its note.

    Raises
    ------
    ValueError
        If no series has an estimate.

    Warns
    -----
    DataWarning
        If some have none.
    """
    frame = panel_columns(series)
    if frame.shape[1] == 0:
        raise ValueError(
            "series must be a DataFrame or a 2-D array with a column for each series; got shape "
            f"{np.shape(series)}. For one series, use estimate_memory."
        )
    m, settings = _check_settings(len(frame), method, bandwidth, trend)
    rows: dict[int, np.ndarray] = {}  # these three are by the position of the column
    errors: dict[int, str] = {}
    notes: dict[int, str] = {}
    for k, (_, column) in enumerate(frame.items()):
        try:
            rows[k] = standardise(check_noisy(column))[0]
        except ValueError as error:
            errors[k] = str(error)

    d, se = np.full((2, frame.shape[1]), np.nan)
    if rows:
        found, shares = run_rows(_estimate, np.array(list(rows.values())), m, **settings)
        for k, one, share in zip(rows, map(Estimate, *found), shares, strict=True):
            try:
                with held_warnings():  # one warning below stands for them all
                    notes[k] = " ".join(_checked_notes(one, share, m, method))
                d[k], se[k] = one.d, one.se
            except ValueError as error:
                errors[k] = str(error)

    names = frame.columns
    if not notes:
        raise ValueError(f"No series has an estimate. Column {names.tolist()[0]!r}: {errors[0]}")
    if errors:
        failed = join_names(names[sorted(errors)])
        cause = f"{len(errors)} of {names.size} series have no estimate: {failed}."
        warn(DataWarning(cause, "See their note."))
    if doubtful := sum(map(bool, notes.values())):
        warn(BayeslmWarning(f"{doubtful} of {len(notes)} estimates are doubtful: see their note."))
    texts = [text for _, text in sorted((notes | errors).items())]
    return _table(d, se, names, level).assign(note=texts)


def _check_settings(n_obs: int, method: str, bandwidth: Any, trend: str) -> tuple[int, dict]:
    """The number of frequencies, and the settings that `_estimate` is compiled for."""
    check_choice("method", method, VALID_D)
    check_choice("trend", trend, ("constant", "linear"))
    m = check_bandwidth(bandwidth, n_obs, method)
    return m, {"method": method, "trend": trend, "width": estimators.padded_width(m, n_obs)}


def _estimate(y: Any, m: Any, **settings: Any) -> tuple[Estimate, Any]:
    """The estimate, and the share of its frequencies with any power: 0 if it is not finite."""
    estimate = estimators.estimate(y, m, **settings)
    power = estimators.detrended_periodogram(y, trend=settings["trend"])
    share = ((power > ZERO_POWER) & (m > np.arange(power.size))).sum() / m
    return estimate, jnp.where(jnp.isfinite(estimate.d + estimate.se), share, 0)


def _checked_notes(estimate: Estimate, share: float, m: int, method: str) -> tuple[str, ...]:
    """Refuse an estimate from an empty periodogram, and warn of one that is doubtful."""
    check_power(share, m)
    return estimate_notes(estimate, VALID_D[method], f"The {method} estimator")


def _table(d: Any, se: Any, index: pd.Index, level: float) -> pd.DataFrame:
    table = pd.DataFrame({"d": d, "se": se}, index=index)
    margin = normal_margin(level) * table["se"]
    return table.assign(lower=table["d"] - margin, upper=table["d"] + margin)
