"""Prior distributions, each with a density on the scale on which its parameter is sampled.

They are JAX trees of their numbers, so other numbers need no new compilation. Their methods are:

- ``log_density``, of each element and up to a constant;
- ``log_normaliser``, the log of the integral of that density, which only the evidence needs;
- ``sample``, for draws from the prior;
- ``information``, a positive guide to the curvature, if Langevin steps move the parameter;
- ``rescaled``, if the parameter has the units of the series.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array
from jax.nn import log_sigmoid
from jax.scipy.special import gammaln
from scipy import special


class Normal(NamedTuple):
    """A normal distribution. For a positive parameter it is that of the log."""

    mean: Any
    variance: Any

    def log_density(self, x: Array) -> Array:
        return -((x - self.mean) ** 2) / (2 * self.variance)

    def log_normaliser(self) -> float:
        return np.log(2 * np.pi * self.variance) / 2

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return rng.normal(self.mean, np.sqrt(self.variance), shape)

    def information(self, x: Array) -> Array:
        return jnp.full_like(x, 1 / self.variance)

    def rescaled(self, offset: float, factor: float) -> "Normal":
        """The prior of ``(x - offset) / factor``."""
        return Normal((self.mean - offset) / factor, self.variance / factor**2)


class Flat(NamedTuple):
    """A density of 1 everywhere, as a missing value has before the model gives it one."""

    def log_density(self, x: Array) -> Array:
        return jnp.zeros_like(x)

    def log_normaliser(self) -> float:
        return 0.0

    def information(self, x: Array) -> Array:
        return jnp.zeros_like(x)

    def rescaled(self, _offset: float, _factor: float) -> "Flat":
        return self


class Uniform(NamedTuple):
    """A uniform distribution."""

    low: Any
    high: Any

    @property
    def width(self) -> Any:
        return self.high - self.low

    def log_density(self, x: Array) -> Array:
        return jnp.where((self.low < x) & (x < self.high), 0.0, -jnp.inf)

    def log_normaliser(self) -> float:
        return np.log(self.width)

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return rng.uniform(self.low, self.high, shape)


class LogInverseGamma(NamedTuple):
    """The distribution of the log of an inverse-gamma variable."""

    shape: Any
    scale: Any

    def log_density(self, x: Array) -> Array:
        return -self.shape * x - self.scale * jnp.exp(-x)

    def log_normaliser(self) -> float:
        return special.gammaln(self.shape) - self.shape * np.log(self.scale)

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        log_gamma = scipy.stats.loggamma.rvs(self.shape, size=shape, random_state=rng)
        return np.log(self.scale) - log_gamma

    def information(self, x: Array) -> Array:
        """Halfway between the observed information, which can vanish, and the expected."""
        return (self.scale * jnp.exp(-x) + self.shape) / 2

    def rescaled(self, _offset: float, factor: float) -> "LogInverseGamma":
        """The prior for the variable over ``factor``. A variance has no offset."""
        return self._replace(scale=self.scale / factor)


class LogitBeta(NamedTuple):
    """The distribution of the logit of a beta variable."""

    a: Any
    b: Any

    def log_density(self, x: Array) -> Array:
        return self.a * log_sigmoid(x) + self.b * log_sigmoid(-x)

    def log_normaliser(self) -> float:
        return special.betaln(self.a, self.b)

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return np.log(rng.gamma(self.a, size=shape) / rng.gamma(self.b, size=shape))

    def information(self, x: Array) -> Array:
        return jnp.full_like(x, self.a * self.b / (self.a + self.b + 1))


class TruncatedPoisson(NamedTuple):
    """A Poisson distribution cut to a range, with its rate at the middle of the range."""

    low: Any
    high: Any

    def log_density(self, x: Array) -> Array:
        weight = x * jnp.log((self.low + self.high) / 2) - gammaln(x + 1.0)
        return jnp.where((self.low <= x) & (x <= self.high), weight, -jnp.inf)

    def log_normaliser(self) -> float:
        support = np.arange(self.low, self.high + 1)
        return special.logsumexp(support * np.log(support.mean()) - special.gammaln(support + 1))

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        support = np.arange(self.low, self.high + 1)
        chances = special.softmax(scipy.stats.poisson.logpmf(support, support.mean()))
        return rng.choice(support, shape, p=chances)
