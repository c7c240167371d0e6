"""Where a parameter may lie, and the map from there to the scale on which it is sampled.

``constrain`` takes JAX or NumPy arrays, and keeps them so. The other methods take NumPy arrays.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayeslm.core.host import from_partials, to_partials

_LARGEST_LOGIT = 35.0  # beyond it a share rounds to 1


@dataclass(frozen=True)
class Real:
    """Sampled as it is. Any bounds are those of its prior."""

    prefix = ""  # of its name in a sampler's state

    def constrain(self, x: Any) -> Any:
        """The parameter that a sampled value stands for."""
        return x

    def unconstrain(self, value: np.ndarray) -> np.ndarray:
        """The inverse of `constrain`."""
        return value

    def centre(self, draws: np.ndarray) -> np.ndarray:
        """A point estimate that meets the constraint, from draws in rows."""
        return draws.mean(axis=0)


class Positive(Real):
    """Sampled as its log."""

    prefix = "log_"

    def constrain(self, x: Any) -> Any:
        return _namespace(x).exp(x)

    def unconstrain(self, value: np.ndarray) -> np.ndarray:
        return np.log(value)


class UnitInterval(Real):
    """Between 0 and 1, and sampled as its logit."""

    prefix = "logit_"

    def constrain(self, x: Any) -> Any:
        return 1 / (1 + _namespace(x).exp(-x))

    def unconstrain(self, value: np.ndarray) -> np.ndarray:
        return special.logit(np.clip(value, 0, 1)).clip(-_LARGEST_LOGIT, _LARGEST_LOGIT)


class Stationary(UnitInterval):
    """AR coefficients, sampled as the logits of their partial autocorrelations on (-1, 1)."""

    sign = 1

    def constrain(self, x: Any) -> Any:
        return self.sign * from_partials(_namespace(x).tanh(x / 2))

    def unconstrain(self, value: np.ndarray) -> np.ndarray:
        return super().unconstrain((1 + to_partials(self.sign * value)) / 2)

    def centre(self, draws: np.ndarray) -> np.ndarray:
        # A mean of stationary polynomials need not be stationary.
        return self.sign * from_partials(to_partials(self.sign * draws).mean(axis=0))


class Invertible(Stationary):
    """MA coefficients: those of a stationary autoregression, with the other sign."""

    sign = -1


class Integer(Real):
    """A whole number. Its point estimate is the commonest draw."""

    def centre(self, draws: np.ndarray) -> np.ndarray:
        values, counts = np.unique(draws, axis=0, return_counts=True)
        return values[counts.argmax()]


def _namespace(x: Any) -> Any:
    return x.__array_namespace__() if hasattr(x, "__array_namespace__") else np
