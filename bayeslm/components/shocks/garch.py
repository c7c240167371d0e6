"""Shocks whose variance follows GARCH(1, 1) (Bollerslev, 1986)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayeslm.components.constraints import UnitInterval
from bayeslm.components.parameters import Draws, Parameter
from bayeslm.components.priors import LogitBeta
from bayeslm.components.shocks.base import Shocks
from bayeslm.components.values import Params, flatten, unflatten
from bayeslm.core import garch
from bayeslm.core.arma import lagged
from bayeslm.core.running import running_decay
from bayeslm.core.trees import map_rows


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
        return garch.variance_factors(u**2, *self.coefficients(values), first)

    def next_factor(self, factor: Any, square: Any, values: Params) -> Any:
        return garch.next_factor(factor, square, *self.coefficients(values))

    # The next two are written out: that is several times faster than differentiating the loop.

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
            """Of each log variance. Derivatives of the factors follow the factors' recursion."""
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
