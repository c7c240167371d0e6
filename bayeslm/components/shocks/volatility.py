"""Student-t shocks whose log variance may follow an AR(1) process (Taylor, 1982)."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from bayeslm.components.component import Component
from bayeslm.components.parameters import Parameter
from bayeslm.components.priors import Categorical, Normal, SpikeAndSlab, Uniform


class StochasticVolatility(Component):
    """An error is ``exp(h / 2) * z``, and z is Student-t with ``nu`` degrees of freedom.

    The log variance h is ``log(sigma**2)`` plus a latent AR(1) process, which is absent if its sd
    is 0. So, unlike `Shocks`, these are not a function of the earlier errors.
    """

    name = "volatility"

    def __init__(
        self, log_variance: Normal, nu: Categorical, sd: SpikeAndSlab, root: Uniform
    ) -> None:
        self.parameters = [
            Parameter("sigma", log_variance, units="difference"),
            Parameter("nu", nu),
            Parameter("volatility_sd", sd),
            Parameter("volatility_root", root),
        ]
        self.log_constants = -special.betaln(0.5, nu.values / 2) - np.log(nu.values) / 2

    def nu(self, tails: Array) -> Array:
        """The degrees of freedom with this number."""
        return jnp.asarray(self.prior.nu.values)[tails]

    def log_density(self, squares: Array, h: Array, tails: Array) -> Array:
        """Of each error, given its square and its log variance."""
        nu, constant = self.nu(tails), jnp.asarray(self.log_constants)[tails]
        return constant - (h + (nu + 1) * jnp.log(1 + squares * jnp.exp(-h) / nu)) / 2

    def derivatives(self, squares: Array, h: Array, tails: Array) -> tuple[Array, Array]:
        """The score of each error in its h, and the observed information."""
        nu, ratio = self.nu(tails), squares * jnp.exp(-h)
        share = ratio / (nu + ratio)
        return ((nu + 1) * share - 1) / 2, (nu + 1) * share * (1 - share) / 2

    def information(self, tails: Array) -> Array:
        """The expected information of an error in its h."""
        return self.nu(tails) / (2 * self.nu(tails) + 6)
