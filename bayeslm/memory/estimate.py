"""Estimate d without a model of the short run."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeslm.core.rounding import whole_part
from bayeslm.core.spectral import periodogram
from bayeslm.data.arguments import check_choice, check_count, normal_margin
from bayeslm.data.display import Block, Printable, formatted
from bayeslm.data.series import check_noisy, standardise
from bayeslm.errors import BayeslmWarning, BoundaryWarning, ConvergenceWarning, noted, warn
from bayeslm.memory import estimators
from bayeslm.memory.estimators import Estimate
from bayeslm.runtime.batches import run, run_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

METHODS = tuple(estimators.ESTIMATORS)

# Where each estimator has its normal limit.
VALID_D = {
    "gph": (-0.5, 0.75),
    "local-whittle": (-0.5, 0.75),
    "tapered": (-0.5, 2.5),
    "elw": (-0.5, 0.75),  # as the level is the sample mean
    "two-step-elw": (-0.5, 1.75),
    "felw": (-0.5, 2.5),
    "hou-perron": (-0.5, 0.5),
}
_LEAST_SHARE = 0.4
_NO_POWER = 1e-26  # in a series of variance 1, this is rounding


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
        """An interval from the normal limit.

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
        z, width = standardise(self.y)[0], estimators.width_for(max(ms, default=1), self.n_obs)
        settings = {"method": self.method, "trend": self.trend, "width": width}
        found = [run(_estimate, z, m, **settings) for m in ms]
        for m, (estimate, share) in zip(ms, found, strict=True):
            _check_power(estimate, share, m)
        d, se = [float(x.d) for x, _ in found], [float(x.se) for x, _ in found]
        table = _table(d, se, pd.Index(ms, name="bandwidth"), level)
        return table.assign(converged=[bool(x.converged) for x, _ in found])

    def periodogram(self) -> pd.Series:
        """That of the detrended series, by frequency in radians."""
        z, _, scale = standardise(self.y)
        power = scale**2 * run(_periodogram, z, trend=self.trend)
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
        from bayeslm.plots.memory import plot_memory

        return plot_memory(self, kind, level)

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
    estimate, problem = estimate_quietly(y, method, bandwidth, trend)
    if problem:
        warn(problem)
    return estimate


def estimate_quietly(
    y: Any, method: str, bandwidth: int | None, trend: str
) -> tuple[MemoryEstimate, BayeslmWarning | None]:
    """The estimate, and the warning that it calls for."""
    y = check_noisy(y)
    m, settings = _settings(y.size, method, bandwidth, trend)
    found, share = run(_estimate, standardise(y)[0], m, **settings)
    _check_power(found, share, m)
    problem = _problem(found, VALID_D[method], f"The {method} estimator")
    notes = (str(problem),) if problem else ()
    return MemoryEstimate(float(found.d), float(found.se), method, m, trend, y, notes), problem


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
        A row a series: ``d``, ``se``, ``lower``, ``upper``, and any ``note``.
    """
    if np.ndim(series) != 2 or np.shape(series)[1] == 0:
        raise ValueError(
            "series must be a DataFrame or a 2-D array with a column for each series; got shape "
            f"{np.shape(series)}. For one series, use estimate_memory."
        )
    frame = series if isinstance(series, pd.DataFrame) else pd.DataFrame(np.asanyarray(series))
    m, settings = _settings(len(frame), method, bandwidth, trend)
    rows, notes = [], []
    for name, column in frame.items():
        with _naming(name):
            rows.append(standardise(check_noisy(column))[0])
    found, shares = run_rows(_estimate, np.array(rows), m, **settings)
    for name, one, share in zip(frame.columns, map(Estimate, *found), shares, strict=True):
        with _naming(name):
            _check_power(one, share, m)
        notes.append(str(_problem(one, VALID_D[method], f"The {method} estimator") or ""))
    if doubtful := sum(map(bool, notes)):
        warn(BayeslmWarning(f"{doubtful} of {len(notes)} estimates are doubtful: see their note."))
    return _table(found.d, found.se, frame.columns, level).assign(note=notes)


@contextmanager
def _naming(column: object) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"Column {column!r}: {error}") from error


def _settings(n_obs: int, method: str, bandwidth: Any, trend: str) -> tuple[int, dict]:
    check_choice("method", method, METHODS)
    check_choice("trend", trend, ("constant", "linear"))
    m = check_bandwidth(bandwidth, n_obs, method)
    return m, {"method": method, "trend": trend, "width": estimators.width_for(m, n_obs)}


def _periodogram(y: Any, *, trend: str) -> Any:
    return periodogram(estimators.detrended(y, trend), y.size // 2)


def _estimate(y: Any, m: Any, **settings: Any) -> tuple[Estimate, Any]:
    """The estimate, and the share of its frequencies at which the series has any power."""
    power = _periodogram(y, trend=settings["trend"])
    share = ((power > _NO_POWER) & (m > np.arange(power.size))).sum() / m
    return estimators.estimate(y, m, **settings), share


def _check_power(found: Estimate, share: float, m: int) -> None:
    _check_share(share * bool(np.isfinite(found.d) and np.isfinite(found.se)), m)


def _check_share(share: float, m: int) -> None:
    if share < _LEAST_SHARE:
        raise ValueError(
            f"The periodogram is zero at most of the first {m} frequencies, as that of an exact "
            "cycle is, so d cannot be estimated. Check that you passed observed data."
        )


def check_has_power(z: np.ndarray) -> None:
    """Refuse a standardised series that has next to nothing at the low frequencies."""
    power = run(_periodogram, z, trend="constant")[: z.size // 4]
    _check_share(np.mean(power > _NO_POWER), power.size)


def bandwidth_limits(n_obs: int, method: str) -> tuple[int, int]:
    """The tapered estimator, which also starts the two-step one, keeps every third frequency."""
    fewest = 2 * estimators.TAPER_ORDER if method in ("tapered", "two-step-elw") else 4
    return fewest, (n_obs - estimators.HELD_BACK * (method == "felw")) // 2


def check_bandwidth(bandwidth: Any, n_obs: int, method: str, power: float | None = None) -> int:
    """A number of frequencies that the series has. The default is ``n_obs**power``."""
    fewest, most = bandwidth_limits(n_obs, method)
    if fewest > most:
        raise ValueError(
            f"The series is too short: {method} needs {2 * fewest} values, and it has {n_obs}."
        )
    if bandwidth is None:
        power = power or (0.8 if method == "hou-perron" else 0.65)
        return min(max(whole_part(n_obs**power), fewest), most)
    if isinstance(bandwidth, float) and 0 < bandwidth < 1:
        raise ValueError(
            f"bandwidth counts frequencies; it is not an exponent. For T**{bandwidth:g}, pass "
            f"{whole_part(n_obs**bandwidth)}."
        )
    if not fewest <= check_count("bandwidth", bandwidth, fewest) <= most:
        raise ValueError(
            f"bandwidth={bandwidth} is too large: for {method}, {n_obs} observations have {most} "
            f"Fourier frequencies. Use {fewest} to {most}."
        )
    return int(bandwidth)


def cautions(found: Estimate, valid: tuple[float, float], subject: str) -> tuple[str, ...]:
    """Warn of an estimate that did not settle or is out of range, and return the text."""
    problem = _problem(found, valid, subject)
    return (noted(problem),) if problem else ()


def not_converged(subject: str) -> ConvergenceWarning:
    """The warning for a search for d that did not settle."""
    return ConvergenceWarning(f"{subject} did not converge on d. Try another bandwidth.")


def out_of_range(d: float, valid: tuple[float, float], subject: str) -> str:
    """A sentence if d is outside the range in which a method holds, or else nothing."""
    if valid[0] < d < valid[1]:
        return ""
    return f"{subject} needs d between {valid[0]:g} and {valid[1]:g}, but the estimate is {d:.3f}."


def _problem(found: Estimate, valid: tuple[float, float], subject: str) -> BayeslmWarning | None:
    if not found.converged:
        return not_converged(subject)
    if not (text := out_of_range(float(found.d), valid, subject)):
        return None
    remedy = "Difference the series" if found.d > 0 else "The series may be overdifferenced: sum it"
    other = ', or use "two-step-elw"' if valid[1] <= found.d < 1.5 and valid[1] < 1.5 else ""
    return BoundaryWarning(f"{text} {remedy}{other}.")


def _table(d: Any, se: Any, index: pd.Index, level: float) -> pd.DataFrame:
    table = pd.DataFrame({"d": d, "se": se}, index=index)
    margin = normal_margin(level) * table["se"]
    return table.assign(lower=table["d"] - margin, upper=table["d"] + margin)
