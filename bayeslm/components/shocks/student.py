"""Independent Student-t shocks."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln
from scipy import special

from bayeslm.components.constraints import Positive
from bayeslm.components.parameters import Parameter
from bayeslm.components.priors import LogInverseGamma, Normal
from bayeslm.components.shocks.base import Shocks
from bayeslm.components.values import Params


class AboveTwo(Positive):
    """Sampled as the log of its excess."""

    def constrain(self, x: Any) -> Any:
        return 2 + super().constrain(x)

    def unconstrain(self, value: np.ndarray) -> np.ndarray:
        return np.log(value - 2)


class StudentShocks(Shocks):
    """With ``nu`` degrees of freedom, and scaled so that sigma2 is the variance."""

    def __init__(self, prior: LogInverseGamma) -> None:
        super().__init__(prior)
        self.parameters += [Parameter("nu", Normal(2.0, 2.0), AboveTwo(), initial=8.0)]

    def log_density(self, z: Array, values: Params) -> Array:
        nu = values.nu
        constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - jnp.log(np.pi * (nu - 2)) / 2
        return constant - (nu + 1) / 2 * jnp.log1p(z**2 / (nu - 2))

    def from_normal(self, normal: np.ndarray, values: Params) -> np.ndarray:
        # Through the lower tail, where small probabilities keep their digits.
        size = -special.stdtrit(values.nu, special.ndtr(-np.abs(normal)))
        return np.sign(normal) * size * np.sqrt(1 - 2 / values.nu)

    def information(self, z: Array, values: Params) -> Array:
        """The weight of reweighted least squares, scaled to average Fisher's information."""
        return (values.nu + 1) ** 2 / (values.nu + 3) / (values.nu - 2 + z**2)
