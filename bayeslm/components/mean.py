"""The mean of the series."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayeslm.components.component import Component
from bayeslm.components.parameters import Parameter
from bayeslm.components.priors import Flat, Normal
from bayeslm.components.terms import Term
from bayeslm.components.values import Params, flatten
from bayeslm.core.regimes import by_regime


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
