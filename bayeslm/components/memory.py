"""The filter between the shocks and the deviations of the series from its mean."""

from typing import Any

import numpy as np
from jax import Array

from bayeslm.components.component import Component
from bayeslm.components.constraints import Integer, Invertible, Stationary
from bayeslm.components.parameters import Parameter
from bayeslm.components.priors import LogitBeta, TruncatedPoisson, Uniform
from bayeslm.components.values import Params
from bayeslm.core.fractional import filter_weights, impulse_response


class ARFIMAFilter(Component):
    """Fractional differencing of order d, with ARMA terms.

    ``truncation`` is the lag at which the fractional moving average is cut, a range to sample that
    lag from, or None.
    """

    name = "dynamics"

    def __init__(
        self,
        d_prior: Uniform,
        order: tuple[int, int],
        arma_prior: LogitBeta,
        truncation: int | tuple[int, int] | None,
    ) -> None:
        self.parameters = [
            Parameter("d", d_prior, may_break=True),
            Parameter("ar", arma_prior, Stationary(), order[0], "ar_term"),
            Parameter("ma", arma_prior, Invertible(), order[1], "ma_term"),
        ]
        if isinstance(truncation, tuple):
            self.parameters += [Parameter("truncation", TruncatedPoisson(*truncation), Integer())]
        self.fixed_truncation = np.int64(truncation) if isinstance(truncation, int) else None

    @property
    def n_terms(self) -> int:
        """The number of AR and MA terms."""
        return sum(one.size for one in self.shared)

    def terms(self, params: Params) -> tuple[Array, Array, Any]:
        """The AR and the MA coefficients, and the truncation lag or None."""
        values = self.values(params)
        return values.ar, values.ma, getattr(values, "truncation", self.fixed_truncation)

    def weights(self, params: Params, d: Array, length: int) -> Array:
        """What turns deviations from the mean into errors, in a regime with this d."""
        return filter_weights(d, *self.terms(params), length)

    def impulse_response(self, params: Params, d: Array, length: int) -> Array:
        """The inverse of `weights`: what one error adds to the values from its own date on."""
        return impulse_response(d, *self.terms(params), length)
