"""Independent normal shocks."""

import numpy as np
from jax import Array

from bayeslm.components.shocks.base import Shocks
from bayeslm.components.values import Params


class GaussianShocks(Shocks):
    """N(0, sigma2)."""

    normal = True

    def log_density(self, z: Array, values: Params) -> Array:
        return -(z**2 + np.log(2 * np.pi)) / 2

    def from_normal(self, normal: np.ndarray, values: Params) -> np.ndarray:
        return normal
