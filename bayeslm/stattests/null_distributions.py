"""Null distributions: asymptotic, tabulated, corrected for the length of the series, or simulated.

Each is that of a statistic which rejects when it is large: `upper_tail` puts one in that form.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Protocol

import numpy as np
from scipy import special

from bayeslm.data.arguments import integer_part

ALTERNATIVES = ("two-sided", "less", "greater")
# The significance levels of the tables.
_PER_MILLE = (999, 990, 950, 900, 800, 700, 600, 500, 400, 300, 200, 150, 100, 50, 25, 10, 5, 2)
LEVELS = np.array(_PER_MILLE) / 1000

_TABLES = resources.files("bayeslm.stattests") / "tables"
_FADING = 1 / 3  # the errors of the limits fall about as this power of the length
_CHANCE = 0.15  # an autocorrelation of the residuals that is expected by chance


def upper_tail(stat: np.ndarray | float, tail: str) -> np.ndarray:
    """The statistic, its negative or its absolute value: whichever rejects when it is large."""
    return {"two-sided": np.abs, "less": np.negative, "greater": np.positive}[tail](stat)


def _sides(tail: str) -> int:
    return 2 if tail == "two-sided" else 1


class NullDistribution(Protocol):
    """The distribution of a statistic under the null hypothesis."""

    @property
    def source(self) -> str:
        """Where the p-value comes from, in words."""

    def pvalue(self, stat: float) -> float:
        """The probability of a statistic at least this large."""

    def critical(self, level: float) -> float:
        """The value that the statistic must exceed."""


@dataclass(frozen=True)
class Normal:
    """A normal of mean zero and standard deviation ``spread``, or its absolute value."""

    tail: str
    spread: float = 1.0

    @property
    def source(self) -> str:
        if self.spread == 1:
            return "the normal limit"
        return f"a normal with this length's standard deviation, {self.spread:.2f}"

    def pvalue(self, stat: float) -> float:
        return float(special.ndtr(-stat / self.spread)) * _sides(self.tail)

    def critical(self, level: float) -> float:
        return -self.spread * float(special.ndtri(level / _sides(self.tail)))


@dataclass(frozen=True)
class ChiSquare:
    """The chi-square."""

    df: int
    source = "the chi-square limit"

    def pvalue(self, stat: float) -> float:
        return float(special.chdtrc(self.df, stat))

    def critical(self, level: float) -> float:
        return float(special.chdtri(self.df, level))


@dataclass(frozen=True)
class Student:
    """Student's t, or its absolute value."""

    tail: str
    df: float

    @property
    def source(self) -> str:
        return f"Student's t with {self.df:.1f} degrees of freedom, which allows for the error in d"

    def pvalue(self, stat: float) -> float:
        return float(special.stdtr(self.df, -stat)) * _sides(self.tail)

    def critical(self, level: float) -> float:
        return -float(special.stdtrit(self.df, level / _sides(self.tail)))


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """The statistics of simulated series. The observed one counts as one more."""

    draws: np.ndarray

    @property
    def source(self) -> str:
        return f"{self.draws.size} bootstrap series"

    def pvalue(self, stat: float) -> float:
        return float(1 + np.sum(self.draws >= stat)) / (self.draws.size + 1)

    def critical(self, level: float) -> float:
        rank = integer_part(level * (self.draws.size + 1))
        return float(np.sort(self.draws)[-rank]) if rank else np.inf


@dataclass(frozen=True, eq=False)
class Tabulated:
    """Rising critical values, at falling levels. Beyond them the tail is taken as exponential."""

    levels: np.ndarray
    values: np.ndarray
    source: str

    def _extended(self) -> tuple[np.ndarray, np.ndarray]:
        """Minus the logs of the levels, and the values, with one point far into the tail."""
        depth, far = -np.log(self.levels), 700.0
        slope = (self.values[-1] - self.values[-4]) / (depth[-1] - depth[-4])
        last = self.values[-1] + slope * (far - depth[-1])
        return np.append(depth, far), np.append(self.values, last)

    def pvalue(self, stat: float) -> float:
        depth, values = self._extended()
        return float(np.exp(-np.interp(stat, values, depth)))

    def critical(self, level: float) -> float:
        return float(np.interp(-np.log(level), *self._extended()))


def from_draws(draws: np.ndarray, source: str | None = None) -> Tabulated:
    """The distribution of simulated statistics, which are of the limit unless ``source`` says."""
    source = source or f"its limit, simulated {draws.size:,} times"
    return Tabulated(LEVELS, np.quantile(draws, 1 - LEVELS), source)


def from_table(name: str, at: float) -> Tabulated:
    """Interpolated between two rows of a table that benchmarks/critical_values.py made."""
    table = _read_table(name)
    values = np.array([np.interp(at, table[:, 0], column) for column in table.T[1:]])
    return Tabulated(LEVELS, values, "a table of its limit")


def corrected(
    name: str, limit: NullDistribution, n_obs: int, covariates: Sequence[float] = ()
) -> Tabulated:
    """The limit, corrected for the length of the series by the table of this name.

    Call minus the log of a statistic's p-value in the limit its depth. At several lengths,
    benchmarks/small_samples.py tabulates the quantiles of the depth under the null, over a range of
    d and AR terms. Where they depend on those, it also fits a factor that is log-linear in a few
    ``covariates``. The correction is interpolated between the lengths, and fades beyond the last.
    """
    table = _read_corrections()[name]
    lengths = np.array(table["n_obs"])
    # By length and level, the log of the factor by which the depth exceeds that of the limit.
    excess = np.array(table["log_depths"]) - np.log(-np.log(LEVELS))
    excess += (np.array(table["slopes"]) @ np.asarray(covariates, float))[:, None]
    here = np.array([np.interp(np.log(n_obs), np.log(lengths), column) for column in excess.T])
    here *= min(lengths[-1] / n_obs, 1) ** _FADING
    values = np.array([limit.critical(level) for level in LEVELS ** np.exp(here)])
    return Tabulated(LEVELS, values, f"{limit.source}, corrected by simulations for this length")


def for_tail(two_sided: Tabulated, tail: str) -> Tabulated:
    """The distribution for this tail, from that of a symmetric statistic's absolute value."""
    if tail == "two-sided":
        return two_sided
    half, values = two_sided.levels / 2, two_sided.values
    return Tabulated(np.r_[1 - half[::-1], half], np.r_[-values[::-1], values], two_sided.source)


def noise_covariates(d: float, residuals: np.ndarray, most: float = 0.5) -> list[float]:
    """The covariates of `corrected` for a test on a trend: a cubic in d, and an autocorrelation.

    The autocorrelation that differencing leaves in the residuals shows a bias of d. A little is
    expected by chance and is ignored, as is any beyond ``most``.
    """
    rho = np.clip(residuals[1:] @ residuals[:-1] / (residuals @ residuals), -0.5, most)
    d, positive = np.clip(d, -0.4, 1.4) - 0.5, max(rho - _CHANCE, 0)
    return [d, d**2, d**3, min(rho + _CHANCE, 0), positive, positive * d]


@cache
def _read_table(name: str) -> np.ndarray:
    rows = (_TABLES / f"{name}.csv").read_text("utf-8").splitlines()
    return np.loadtxt(rows, delimiter=",", skiprows=1)


@cache
def _read_corrections() -> dict[str, dict]:
    return json.loads((_TABLES / "small_samples.json").read_text("utf-8"))
