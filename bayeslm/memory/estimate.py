"""Estimate d without a model of the short run, by one estimator or by all."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayeslm.data.arguments import check_choice, check_share, normal_margin
from bayeslm.data.display import Block, Printable, formatted, join_names
from bayeslm.data.series import as_frame, check_noisy, is_table, standardise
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
from bayeslm.runtime.batches import run, run_in_threads, run_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


METHODS = tuple(estimators.ESTIMATORS)

_PANELS = {"periodogram": "A", "bandwidth": "A", "both": "AB"}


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
        """A confidence interval for d, from its asymptotic normal distribution.

        Parameters
        ----------
        level : float
            The coverage of the interval.
        """
        margin = normal_margin(level) * self.se
        return self.d - margin, self.d + margin

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """One row: ``d``, ``se``, ``lower``, ``upper``, ``bandwidth`` and ``n_obs``.

        Parameters
        ----------
        level : float
            The coverage of the interval.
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
            low, high = np.clip(
                self.n_obs ** np.array([0.4, 0.85]), *bandwidth_limits(self.n_obs, self.method)
            )
            bandwidths = sorted({*np.geomspace(low, high, 40).round().astype(int), self.bandwidth})
        ms = [check_bandwidth(m, self.n_obs, self.method) for m in bandwidths]
        z, width = standardise(self.y)[0], estimators.padded_width(max(ms, default=1), self.n_obs)
        settings = {"method": self.method, "trend": self.trend, "width": width}
        found = [run(_estimate, z, m, **settings) for m in ms]
        for m, (_, share) in zip(ms, found, strict=True):
            check_power(share, m)
        d, se = [float(x.d) for x, _ in found], [float(x.se) for x, _ in found]
        table = _table(d, se, pd.Index(ms, name="bandwidth"), level)
        return table.assign(converged=[bool(x.converged) for x, _ in found])

    def periodogram(self) -> pd.Series:
        """The periodogram of the detrended series, by frequency in radians."""
        z, _, scale = standardise(self.y)
        power = scale**2 * run(estimators.detrended_periodogram, z, trend=self.trend)
        frequency = 2 * np.pi * np.arange(1, power.size + 1) / self.n_obs
        return pd.Series(power, pd.Index(frequency, name="frequency"), name="periodogram")

    def plot(self, kind: str = "both", level: float = 0.95) -> "Figure":
        """Draw the log periodogram with its fitted slope, and d by bandwidth.

        Parameters
        ----------
        kind : {"both", "periodogram", "bandwidth"}
            Which of the two to draw.
        level : float
            The coverage of the intervals.
        """
        from bayeslm.plots.axes import subplots

        mosaic = _PANELS[check_choice("kind", kind, _PANELS)]
        check_share("level", level)
        figure, axes = subplots(mosaic, (1 + 5 * len(mosaic), 4))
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

    Returns
    -------
    MemoryEstimate

    Warns
    -----
    BoundaryWarning
        If the estimate is outside the range of d in which the method holds.
    """
    y = check_noisy(y)
    m, settings = _check_settings(y.size, method, bandwidth, trend)
    estimate, share = run(_estimate, standardise(y)[0], m, **settings)
    check_power(share, m)
    notes = estimate_notes(estimate, VALID_D[method], f"The {method} estimator")
    return MemoryEstimate(float(estimate.d), float(estimate.se), method, m, trend, y, notes)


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
    method : str
        The estimator, as in `estimate_memory`.
    bandwidth : int, optional
        The number of Fourier frequencies. By default ``T**0.65``, or ``T**0.8`` for Hou-Perron.
    trend : {"constant", "linear"}
        What least squares removes first.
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
    frame = as_frame(series) if is_table(series) or np.ndim(series) == 2 else pd.DataFrame()
    if frame.shape[1] == 0:
        raise ValueError(
            "series must be a DataFrame or a 2-D array with a column for each series; got shape "
            f"{np.shape(series)}. For one series, use estimate_memory."
        )
    m, settings = _check_settings(len(frame), method, bandwidth, trend)
    rows: dict[int, np.ndarray] = {}
    errors: dict[int, str] = {}
    for k, (_, column) in enumerate(frame.items()):
        with _recording(errors, k):
            rows[k] = standardise(check_noisy(column))[0]
    d, se = np.full((2, frame.shape[1]), np.nan)
    notes, subject = {}, f"The {method} estimator"
    if rows:
        found, shares = run_rows(_estimate, np.array(list(rows.values())), m, **settings)
        for k, one, share in zip(rows, map(Estimate, *found), shares, strict=True):
            with _recording(errors, k), held_warnings():
                check_power(share, m)
                d[k], se[k] = one.d, one.se
                notes[k] = "".join(estimate_notes(one, VALID_D[method], subject))
    _report_failures(errors, frame.columns)
    if doubtful := sum(map(bool, notes.values())):
        warn(BayeslmWarning(f"{doubtful} of {len(notes)} estimates are doubtful: see their note."))
    texts = [text for _, text in sorted((notes | errors).items())]
    return _table(d, se, frame.columns, level).assign(note=texts)


@contextmanager
def _recording(errors: dict[int, str], position: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        errors[position] = str(error)


def _report_failures(errors: dict[int, str], names: pd.Index) -> None:
    if len(errors) == names.size:
        raise ValueError(f"No series has an estimate. Column {names.tolist()[0]!r}: {errors[0]}")
    if errors:
        failed = join_names(names[sorted(errors)])
        text = f"{len(errors)} of {names.size} series have no estimate: {failed}. See their note."
        warn(DataWarning(text))


def _check_settings(n_obs: int, method: str, bandwidth: Any, trend: str) -> tuple[int, dict]:
    check_choice("method", method, METHODS)
    check_choice("trend", trend, ("constant", "linear"))
    m = check_bandwidth(bandwidth, n_obs, method)
    return m, {"method": method, "trend": trend, "width": estimators.padded_width(m, n_obs)}


def _estimate(y: Any, m: Any, **settings: Any) -> tuple[Estimate, Any]:
    """The estimate, and the share of its frequencies with any power: 0 if it is not finite."""
    estimate = estimators.estimate(y, m, **settings)
    power = estimators.detrended_periodogram(y, trend=settings["trend"])
    share = ((power > ZERO_POWER) & (m > np.arange(power.size))).sum() / m
    return estimate, share * jnp.isfinite(estimate.d + estimate.se)


def _table(d: Any, se: Any, index: pd.Index, level: float) -> pd.DataFrame:
    table = pd.DataFrame({"d": d, "se": se}, index=index)
    margin = normal_margin(level) * table["se"]
    return table.assign(lower=table["d"] - margin, upper=table["d"] + margin)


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
