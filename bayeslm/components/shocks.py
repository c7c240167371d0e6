"""The distributions of the shocks: normal, Student-t and GARCH, with one interface.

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
from jax.scipy.special import gammaln
from scipy import special

from bayeslm.components.component import Component, Params, flatten, unflatten
from bayeslm.components.parameters import Draws, Parameter, Positive, UnitInterval
from bayeslm.components.priors import LogInverseGamma, LogitBeta, Normal
from bayeslm.core import filters
from bayeslm.core.arrays import map_rows, running_decay
from bayeslm.core.filters import lagged, simulated_factors
from bayeslm.errors import UnknownDistributionError


class Shocks(Component, ABC):
    """Shocks of variance sigma2.

    A new distribution gives `log_density` and `from_normal`, and adds any parameters of its own
    to ``parameters``. One with a varying h also gives `variance_factors` and `next_factor`. The
    derivatives then come from automatic differentiation.
    """

    name = "shocks"
    normal = False  # whether z is normal
    independent: ClassVar[bool] = True  # whether h is always 1

    def __init__(self, prior: LogInverseGamma) -> None:
        self.parameters = [Parameter("sigma2", prior, Positive(), may_break=True, units="variance")]

    @property
    def conjugate(self) -> bool:
        """Whether the means have a normal conditional, and the variances an inverse-gamma one."""
        return self.normal and self.independent

    @abstractmethod
    def log_density(self, z: Array, values: Params) -> Array:
        """The log density of each innovation, with its normalising constant."""

    @abstractmethod
    def from_normal(self, normal: np.ndarray, values: Params) -> np.ndarray:
        """Innovations made from standard normal draws, in NumPy. ``values`` broadcast to them."""

    def information(self, z: Array, values: Params) -> Array | float:
        """Roughly, the information of each innovation on its centre. It only guides proposals."""
        return 1.0

    def variance_factors(self, u: Array, values: Params, first: Any = 1.0) -> Array:
        """The h of each date, starting at ``first``. Independent shocks give a single 1."""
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
        """The derivative of the ``observed`` terms' sum in each u, and its rough information."""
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


class GaussianShocks(Shocks):
    """N(0, sigma2)."""

    normal = True

    def log_density(self, z: Array, values: Params) -> Array:
        return -(z**2 + np.log(2 * np.pi)) / 2

    def from_normal(self, normal: np.ndarray, values: Params) -> np.ndarray:
        return normal


class _AboveTwo(Positive):
    """A number above 2, sampled as the log of its excess."""

    def constrain(self, x: Any) -> Any:
        return 2 + super().constrain(x)

    def unconstrain(self, value: np.ndarray) -> np.ndarray:
        return np.log(value - 2)


class StudentShocks(Shocks):
    """With ``nu`` degrees of freedom, and scaled so that sigma2 is the variance."""

    def __init__(self, prior: LogInverseGamma) -> None:
        super().__init__(prior)
        self.parameters += [Parameter("nu", Normal(2.0, 2.0), _AboveTwo(), initial=8.0)]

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


class GARCHShocks(Shocks):
    """The ``innovations`` are any independent shocks. sigma2 is the unconditional variance.

    The persistence alpha + beta is sampled, with alpha's share of it, so that the variance is
    always stationary. Users see the omega, alpha, beta and gamma of Nonejad (2013).
    """

    name = "garch"
    independent = False

    def __init__(self, innovations: Shocks, persistence: LogitBeta) -> None:
        self.innovations = innovations
        self.parameters = [
            *innovations.parameters,
            Parameter("persistence", persistence, UnitInterval(), initial=0.9, reported=False),
            Parameter("share", LogitBeta(1.0, 1.0), UnitInterval(), initial=1 / 9, reported=False),
        ]

    @property
    def normal(self) -> bool:  # type: ignore[override]
        return self.innovations.normal

    def log_density(self, z: Array, values: Params) -> Array:
        return self.innovations.log_density(z, values)

    def from_normal(self, normal: np.ndarray, values: Params) -> np.ndarray:
        return self.innovations.from_normal(normal, values)

    @property
    def derived(self) -> list[Parameter]:
        sigma2 = self.parameters[0]
        return [
            Parameter("omega", units="variance"),
            Parameter("alpha"),
            Parameter("beta"),
            Parameter("gamma", size=sigma2.size if sigma2.dim else 0, dim=sigma2.dim),
        ]

    def coefficients(self, values: Params) -> tuple[Any, Any]:
        """Alpha and beta."""
        return values.persistence * values.share, values.persistence * (1 - values.share)

    def derive(self, values: Params) -> Draws:
        (alpha, beta), first = self.coefficients(values), values.sigma2[..., :1]
        omega, gamma = first[..., 0] * (1 - alpha - beta), np.sqrt(values.sigma2 / first)
        return vars(values) | {"omega": omega, "alpha": alpha, "beta": beta, "gamma": gamma}

    def recover(self, draws: Draws) -> Draws:
        persistence = draws["alpha"] + draws["beta"]
        share = draws["alpha"] / np.where(persistence > 0, persistence, 1)
        return draws | {"persistence": persistence, "share": share}

    def point_estimate(self, draws: Draws) -> Draws:
        # Near a unit root in the variance, omega has a mean that stands for it and sigma2 has not.
        point = super().point_estimate(draws)
        first = point["omega"] / (1 - point["alpha"] - point["beta"])
        return point | {"sigma2": point.get("gamma", 1.0) ** 2 * first}

    def variance_factors(self, u: Array, values: Params, first: Any = 1.0) -> Array:
        return filters.variance_factors(u**2, *self.coefficients(values), first)

    def next_factor(self, factor: Any, square: Any, values: Params) -> Any:
        return filters.next_factor(factor, square, *self.coefficients(values))

    # The two scores are written out, which is several times faster than differentiating the loop.

    def error_score(self, u: Array, values: Params, observed: Array) -> tuple[Array, Array]:
        (alpha, beta), factors = self.coefficients(values), self.variance_factors(u, values)
        pull, z = self._pull(u, factors, values), u * jax.lax.rsqrt(factors)
        by_factor = jnp.where(observed, (u * pull - 1) / (2 * factors), 0.0)
        by_square = alpha * running_decay(beta, lagged(by_factor[::-1], 1))[::-1]
        return 2 * u * by_square - pull, self.innovations.information(z, values) / factors

    def parameter_score(
        self, u: Array, params: Params, membership: Array, n_regimes: Array
    ) -> tuple[Array, Array]:
        values, observed = self.values(params), membership.any(axis=0)
        (alpha, beta), factors = self.coefficients(values), self.variance_factors(u, values)

        def coefficients(logits: Array) -> tuple[Array, Array]:
            return self.coefficients(self.values(params.replace(**unflatten(self.shared, logits))))

        def slope(news: Array) -> Array:
            """A derivative of each log variance. Those of the factors follow their recursion."""
            return jnp.where(observed, running_decay(beta, lagged(news, 1)) / factors, 0.0)

        chain = jnp.stack(jax.jacfwd(coefficients)(flatten(self.shared, params)))
        by_regime = map_rows(lambda own: own - alpha * slope(own * u**2), membership, n_regimes)
        jacobian = jnp.vstack([by_regime, slope(chain.T @ jnp.stack([u**2 - 1, factors - 1]))])
        by_log_variance = (u * self._pull(u, factors, values) - 1) / 2
        if self.normal:
            return jacobian @ by_log_variance, jacobian @ jacobian.T / 2

        def log_densities(point: Array) -> Array:
            moved = self.values(params.replace(**unflatten(self.shared, point)))
            return jnp.where(observed, self.log_density(u * jax.lax.rsqrt(factors), moved), 0.0)

        own = jax.jacfwd(log_densities)(flatten(self.shared, params)).T
        scores = jacobian * by_log_variance + jnp.pad(own, ((len(by_regime), 0), (0, 0)))
        return scores.sum(axis=1), scores @ scores.T

    def _pull(self, u: Array, factors: Array, values: Params) -> Array:
        """Minus the derivative of each u's log density, with its factor held."""
        if self.normal:
            return u / factors
        return -jax.grad(lambda x: self.log_density(x * jax.lax.rsqrt(factors), values).sum())(u)


# By the name that ``dist`` and saved files give them.
DISTRIBUTIONS: dict[str, type[Shocks]] = {"normal": GaussianShocks, "t": StudentShocks}


def distribution(name: str) -> type[Shocks]:
    """The class that is registered under this name."""
    if not isinstance(name, str) or name not in DISTRIBUTIONS:
        raise UnknownDistributionError(
            f"dist must be one of {', '.join(map(repr, DISTRIBUTIONS))}; got {name!r}. For a "
            "distribution of your own, first run the code that adds it to "
            "bayeslm.components.shocks.DISTRIBUTIONS."
        )
    return DISTRIBUTIONS[name]
