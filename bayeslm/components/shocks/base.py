"""The one interface of all shocks.

An error is ``sigma * u``, and ``u = sqrt(h) * z``. The innovations z are independent, with mean 0
and variance 1. The variance factor h depends on the earlier u, and averages 1. Time is the last
axis of u.
"""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayeslm.components.component import Component
from bayeslm.components.constraints import Positive
from bayeslm.components.parameters import Parameter
from bayeslm.components.priors import LogInverseGamma
from bayeslm.components.values import Params, flatten, unflatten
from bayeslm.core.garch import simulated_factors


class Shocks(Component, ABC):
    """Shocks of variance sigma2.

    A new distribution gives `log_density` and `from_normal`, and adds any parameters of its own
    to ``parameters``. One with a varying h also gives `variance_factors` and `next_factor`. The
    derivatives then come from automatic differentiation.
    """

    name = "shocks"
    normal = False  # whether z is
    independent: ClassVar[bool] = True  # whether h is always 1

    def __init__(self, prior: LogInverseGamma) -> None:
        self.parameters = [Parameter("sigma2", prior, Positive(), may_break=True, units="variance")]

    @property
    def conjugate(self) -> bool:
        """Whether the means have a normal conditional, and the variances an inverse-gamma one."""
        return self.normal and self.independent

    @abstractmethod
    def log_density(self, z: Array, values: Params) -> Array:
        """Of each innovation, with its normalising constant."""

    @abstractmethod
    def from_normal(self, normal: np.ndarray, values: Params) -> np.ndarray:
        """Innovations made from standard normal draws, in NumPy. ``values`` broadcast to them."""

    def information(self, z: Array, values: Params) -> Array | float:
        """About what each innovation tells of its own centre. It only guides proposals."""
        return 1.0

    def variance_factors(self, u: Array, values: Params, first: Any = 1.0) -> Array:
        """Each h, from the ``first`` on, or one for all."""
        return jnp.ones(())

    def next_factor(self, factor: Any, square: Any, values: Params) -> Any:
        """The h that follows this h and this u squared, for JAX or NumPy arrays."""
        return factor

    def simulate(self, z: Array, values: Params) -> Array:
        """The u of one series of innovations."""
        if self.independent:
            return z
        return z * jnp.sqrt(simulated_factors(z, partial(self.next_factor, values=values)))

    def log_terms(self, u: Array, values: Params, first: Any = 1.0) -> Array:
        """The log density of each u, given the earlier ones."""
        factors = self.variance_factors(u, values, first)
        return self.log_density(u * jax.lax.rsqrt(factors), values) - jnp.log(factors) / 2

    def error_score(self, u: Array, values: Params, observed: Array) -> tuple[Array, Array]:
        """The derivative in each u of the ``observed`` terms' sum, and about its information."""
        score = jax.grad(lambda x: self.log_terms(x, values).sum(where=observed))(u)
        factors = self.variance_factors(u, values)
        return score, self.information(u * jax.lax.rsqrt(factors), values) / factors

    def parameter_score(
        self, u: Array, params: Params, membership: Array, n_regimes: Array
    ) -> tuple[Array, Array]:
        """The log-likelihood's score and information in its own parameters, the errors fixed.

        ``membership`` has a row for each sigma2, with 1 at that one's observations. Only the first
        ``n_regimes`` have any. The information here is the outer product of the scores.
        """

        def terms(point: Array) -> Array:
            moved = params.replace(**unflatten(self.parameters, point))
            log_ratio = (params.log_sigma2 - moved.log_sigma2) @ membership / 2
            each = self.log_terms(u * jnp.exp(log_ratio), self.values(moved)) + log_ratio
            return jnp.where(membership.any(axis=0), each, 0.0)

        scores = jax.jacfwd(terms)(flatten(self.parameters, params))
        return scores.sum(axis=0), scores.T @ scores
