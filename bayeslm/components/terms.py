"""The parts of a mean that are linear in their coefficients: a trend, seasons and regressors."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayeslm.components.parameters import Parameter

if TYPE_CHECKING:
    from bayeslm.components.priors import Normal

MOST_HARMONICS = 6


class Term(NamedTuple):
    """A part of the mean that is linear in its coefficients, with a row of ``columns`` for each."""

    name: str
    dim: str | None
    columns: np.ndarray
    scale: Any  # of each column: the prior is that of a coefficient times this

    @classmethod
    def trend(cls, times: np.ndarray, sample: np.ndarray) -> "Term":
        """A line through zero at the middle of the ``sample`` times."""
        return cls("trend", None, (times - sample.mean())[None], np.float64(np.ptp(sample)))

    def parameter(self, effect: "Normal") -> Parameter:
        """Its coefficients, given the prior of an ``effect`` on the series."""
        prior = effect.rescaled(0, self.scale)
        return Parameter(self.name, prior, size=len(self.columns), dim=self.dim, units="difference")


class Seasons:
    """For each period, a sum of sines and cosines at up to its first six harmonics."""

    def __init__(self, periods: Sequence[float]) -> None:
        self.periods = np.array(periods, float)
        self.most = np.minimum(self.periods // 2, MOST_HARMONICS).astype(int)

    def layout(self) -> tuple[np.ndarray, np.ndarray]:
        """Each column's period, counted from 0, and its harmonic, counted from 1."""
        period = np.arange(self.most.size).repeat(2 * self.most)
        return period, (np.arange(period.size) - np.searchsorted(period, period)) // 2 + 1

    def columns(self, times: np.ndarray) -> np.ndarray:
        """A row for the cosine and for the sine of each harmonic."""
        period, harmonic = self.layout()
        turns = np.outer(harmonic, times) / self.periods[period, None] % 1
        return np.cos(2 * np.pi * (turns - np.arange(period.size)[:, None] % 2 / 4))

    def term(self, times: np.ndarray) -> Term:
        """All the harmonics, but for a sine that is zero at every date."""
        period, harmonic = self.layout()
        vanishes = (np.arange(period.size) % 2 == 1) & (2 * harmonic == self.periods[period])
        return Term("season", "harmonic", self.columns(times)[~vanishes], np.float64(1))


class Regression:
    """Regressors, a column each, which enter with mean 0 and variance 1."""

    def __init__(self, values: np.ndarray) -> None:
        self.centre, self.scale = values.mean(axis=0), values.std(axis=0)

    def columns(self, values: np.ndarray) -> np.ndarray:
        """A row for each regressor."""
        return ((values - self.centre) / self.scale).T

    def term(self, values: np.ndarray) -> Term:
        """With coefficients in the regressors' own units."""
        return Term("regression", "regressor", (values - self.centre).T, self.scale)
