"""The mean of the series."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayeslm.components.component import Component
from bayeslm.components.constraints import Integer
from bayeslm.components.parameters import Parameter, Params, flatten
from bayeslm.components.priors import Flat, Normal
from bayeslm.core.regimes import by_regime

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

    def parameter(self, effect: Normal) -> Parameter:
        """Its coefficients, given the prior of an ``effect`` on the series."""
        prior = effect.rescaled(0, self.scale)
        return Parameter(self.name, prior, size=len(self.columns), dim=self.dim, units="difference")


class LinearMean(Component):
    """A level mu that is constant within a regime, plus terms that the regimes share.

    The errors are linear in all of its parameters. So are they in the missing values, at the dates
    ``gaps``, which therefore come last among them, as ``imputed``.
    """

    name = "mu"

    def __init__(
        self, prior: Normal, terms: Sequence[Term], effect: Normal, gaps: np.ndarray, size: int
    ) -> None:
        self.parameters = [Parameter("mu", prior, may_break=True, units="level")]
        self.parameters += [term.parameter(effect) for term in terms]
        self.columns: Any = None
        self.gaps: Any = None
        if terms:
            columns = np.vstack([term.columns for term in terms])
            self.columns = np.pad(columns, ((0, 0), (0, size - columns.shape[1])))
        if gaps.size:
            self.gaps = gaps.astype(np.int32)
            self.parameters.append(
                Parameter("imputed", Flat(), size=gaps.size, dim="gap", units="level")
            )

    @property
    def terms(self) -> list[Parameter]:
        """The coefficients of ``columns``."""
        return [one for one in self.shared if one.name != "imputed"]

    def all_columns(self, size: int) -> np.ndarray:
        """What each number of `shared` takes off a series that has zeros in its gaps."""
        rows = [np.empty((0, size)) if self.columns is None else self.columns]
        if self.gaps is not None:
            rows.append(-1.0 * (self.gaps[:, None] == np.arange(size)))
        return np.vstack(rows)

    def of_terms(self, params: Params) -> Array | float:
        """The sum of the shared terms at each date."""
        return flatten(self.terms, params) @ self.columns if self.terms else 0.0

    def path(self, params: Params, regime: Array) -> Array:
        """The mean of each observation, given its regime."""
        return by_regime(params.mu, regime) + self.of_terms(params)

    def filled(self, params: Params, y: Array) -> Array:
        """The series, with the imputed values in its gaps."""
        return y if self.gaps is None else jnp.asarray(y).at[self.gaps].set(params.imputed)

    def normal_prior(self) -> tuple[Array, Array, Array]:
        """Of the flattened parameters: the centres, the precisions, and the log of the normaliser.

        The normaliser lacks the root of 2 pi that integrating a number out gives back.
        """
        rows = []
        for one in self.parameters:
            flat = isinstance(one.prior, Flat)
            centre, variance = (0.0, 1 / (2 * np.pi)) if flat else one.prior
            values = centre, (not flat) / variance, jnp.log(variance) / 2
            rows.append(jnp.stack([jnp.broadcast_to(x, one.size) for x in values]))
        centres, precisions, log_scales = jnp.hstack(rows)
        return centres, precisions, log_scales.sum()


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

    def term(self, times: np.ndarray) -> Term:
        """All the harmonics, but for a sine that is zero at every date."""
        period, harmonic = self.layout()
        vanishes = (np.arange(period.size) % 2 == 1) & (2 * harmonic == self.periods[period])
        return Term("season", "harmonic", self.columns(times)[~vanishes], np.float64(1))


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

    def term(self, values: np.ndarray) -> Term:
        """With coefficients in the regressors' own units."""
        return Term("regression", "regressor", (values - self.centre).T, self.scale)
