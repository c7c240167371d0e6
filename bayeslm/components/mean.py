"""The mean of the series."""

from collections.abc import Sequence

import numpy as np
from jax import Array

from bayeslm.components.component import Component
from bayeslm.components.constraints import Integer
from bayeslm.components.parameters import Parameter, Params
from bayeslm.components.priors import Normal
from bayeslm.core.regimes import by_regime

MOST_HARMONICS = 6


class ConstantMean(Component):
    """A level mu that is constant within a regime."""

    name = "mu"

    def __init__(self, prior: Normal) -> None:
        self.parameters = [Parameter("mu", prior, may_break=True, units="level")]

    def path(self, params: Params, regime: Array) -> Array:
        """The mean of each observation, given its regime."""
        return by_regime(params.mu, regime)


class Seasons(Component):
    """For each period, a sum of sines and cosines at up to its first six harmonics."""

    name = "harmonics"

    def __init__(self, periods: Sequence[float]) -> None:
        self.periods = np.array(periods, float)
        self.most = np.minimum(self.periods // 2, MOST_HARMONICS).astype(int)
        self.parameters = [Parameter("harmonics", None, Integer(), len(periods), "period")]

    def layout(self) -> tuple[np.ndarray, np.ndarray]:
        """Each column's period, counted from 0, and its harmonic, counted from 1."""
        period = np.arange(self.most.size).repeat(2 * self.most)
        return period, (np.arange(period.size) - np.searchsorted(period, period)) // 2 + 1

    def columns(self, times: np.ndarray) -> np.ndarray:
        """A row for the cosine and for the sine of each harmonic."""
        period, harmonic = self.layout()
        turns = np.outer(harmonic, times) / self.periods[period, None] % 1
        return np.cos(2 * np.pi * (turns - np.arange(period.size)[:, None] % 2 / 4))


class Regression(Component):
    """Regressors, a column each, which enter with mean 0 and variance 1."""

    name = "beta"

    def __init__(self, values: np.ndarray) -> None:
        self.centre, self.scale = values.mean(axis=0), values.std(axis=0)
        self.parameters = [
            Parameter("beta", None, size=values.shape[1], dim="regressor", units="difference")
        ]

    def columns(self, values: np.ndarray) -> np.ndarray:
        """A row for each regressor."""
        return ((values - self.centre) / self.scale).T
