"""The filter between the shocks and the deviations of the series from its mean."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayeslm.components.component import Component
from bayeslm.components.constraints import Integer, Invertible, Stationary
from bayeslm.components.parameters import Parameter, Params
from bayeslm.components.priors import LogitBeta, SpikeAndSlab, TruncatedPoisson, Uniform
from bayeslm.core.arma import from_partials, moving_average
from bayeslm.core.fractional import difference_weights, filter_weights, impulse_response
from bayeslm.core.indexing import window
from bayeslm.core.running import running_decay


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


class SeasonalARFIMAFilter(Component):
    """``(1 - L)**d (1 - ar1 L - ar2 L**2) (1 - seasonal_ar L**lag) / (1 + ma L)``.

    Any term may be absent. A point is the vector of d, the two partial autocorrelations, the
    seasonal one and ma. A ``lag`` of 0 means no seasonal term.
    """

    name = "filter"

    def __init__(self, d_prior: SpikeAndSlab, arma_prior: SpikeAndSlab, lag: int) -> None:
        absent = arma_prior._replace(masses=np.eye(arma_prior.masses.size)[0])
        self.parameters = [
            Parameter("d", d_prior),
            Parameter("ar", arma_prior, size=2, dim="ar_term"),
            Parameter("seasonal_ar", arma_prior if lag else absent, reported=lag > 0),
            Parameter("ma", arma_prior),
        ]
        self.lag = np.int32(lag)

    def joint_prior(self, xp: Any = jnp) -> SpikeAndSlab:
        """That of a point, with a row for each of its numbers."""
        rows = [one.prior for one in self.parameters for _ in range(one.size)]
        return SpikeAndSlab._make(map(xp.stack, zip(*rows, strict=True)))

    def coefficients(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The parameters of some points, by name."""
        d, _, _, seasonal_ar, ma = np.moveaxis(points, -1, 0)
        return {"d": d, "ar": from_partials(points[..., 1:3]), "seasonal_ar": seasonal_ar, "ma": ma}

    def weights(self, point: Array, length: int) -> Array:
        """What turns deviations from the mean into errors."""
        x = moving_average(-from_partials(point[1:3]), difference_weights(point[0], length))
        x -= point[3] * window(jnp.pad(x, (length, 0)), length - self.lag, length)
        return running_decay(-point[4], x)
