"""The posterior predictive distribution of the values after the series. The last regime goes on."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import special

from bayeslm.changepoint import density
from bayeslm.changepoint.standardised import Standardised
from bayeslm.changepoint.state import Target
from bayeslm.components.shocks.base import Shocks
from bayeslm.components.values import Params
from bayeslm.core.fractional import convolve
from bayeslm.core.host import host_convolve
from bayeslm.runtime.batches import in_batches, rows_of
from bayeslm.runtime.compiling import quick_jit
from bayeslm.runtime.precision import float64
from bayeslm.runtime.shapes import padded_size

_SHOCKS_A_DRAW = 20


@dataclass(frozen=True)
class Predictive:
    """Arrays have a row a posterior draw, and the first two a column a step ahead."""

    mean: np.ndarray
    response: np.ndarray  # what an error adds to the values from its own date on
    sigma2: np.ndarray
    factor: np.ndarray  # the variance factor of the first step
    values: Params  # of the shocks' parameters
    shocks: Shocks

    def take(self, rows: np.ndarray) -> "Predictive":
        """That of some of the draws."""
        *arrays, shocks = vars(self).values()
        return Predictive(*rows_of(arrays, rows), shocks=shocks)  # type: ignore[misc]

    def simulate(self, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """From standard normals, one path a row, its errors, and their variances."""
        z, factors = self.shocks.from_normal(normal.T, self.values), [self.factor]
        for draws in z[:-1]:
            factors.append(
                self.shocks.next_factor(factors[-1], factors[-1] * draws**2, self.values)
            )
        variances = (self.sigma2 * np.array(factors)).T
        errors = z.T * np.sqrt(variances)
        return self.mean + host_convolve(self.response, errors), errors, variances

    def log_shock_density(self, z: np.ndarray) -> np.ndarray:
        """Of standardised errors, a row a draw."""
        with float64():
            return np.asarray(self.shocks.log_density(jnp.asarray(z.T), self.values)).T

    def shock_quantiles(self, centres: np.ndarray, sd: np.ndarray, shares: Any) -> np.ndarray:
        """For each column, those of the mixture of the draws' shocks at these places and sizes."""
        count = len(centres)
        evenly = (np.arange(_SHOCKS_A_DRAW * count) + 0.5) / (_SHOCKS_A_DRAW * count)
        normal = special.ndtri(np.random.default_rng(0).permutation(evenly)).reshape(-1, count)
        z = self.shocks.from_normal(normal, self.values)
        pairs = zip(centres.T, sd.T, strict=True)
        return np.transpose([np.quantile(centre + size * z, shares) for centre, size in pairs])

    def given_earlier(self, later: np.ndarray, steps: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of ``later[steps - 1:]``, from the values ``steps`` before each."""
        means, variances, errors = np.zeros((3, len(self.mean), later.size - steps + 1))
        factor = self.factor

        def mean(at: int, known: int) -> np.ndarray:
            effects = self.response[:, at : at - known : -1]
            return self.mean[:, at] + np.einsum("ij,ij->i", effects, errors[:, :known])

        for t in range(means.shape[1]):
            means[:, t], expected = mean(t + steps - 1, t), factor
            for effect in self.response.T[steps - 1 :: -1]:
                variances[:, t] += effect**2 * self.sigma2 * expected
                expected = self.shocks.next_factor(expected, expected, self.values)
            errors[:, t] = later[t] - mean(t, t)
            factor = self.shocks.next_factor(factor, errors[:, t] ** 2 / self.sigma2, self.values)
        return means, variances


def predictive(problem: Standardised, points: Params, exog: np.ndarray) -> Predictive:
    """That of padded draws, in the user's units, for as many steps as ``exog`` has rows."""
    steps = len(exog)
    with float64():
        ahead = partial(_ahead, jax.device_put(problem.target()), horizon=padded_size(steps))
        *by_step, sigma2, factor = in_batches(ahead, points)
    mean, response = (x[:, :steps] for x in by_step)
    for term in problem.model._terms.after(exog):
        mean = mean + points[term.name].reshape(len(mean), -1) @ term.columns
    mean, sigma2 = problem.centre + problem.scale * mean, problem.scale**2 * sigma2
    shocks = problem.padded.shocks
    return Predictive(mean, response, sigma2, factor, shocks.values(points), shocks)


@partial(quick_jit, static=("horizon",))
def _ahead(target: Target, points: Params, horizon: int) -> tuple[Array, ...]:
    def one(params: Params) -> tuple[Array, ...]:
        by_regime = params.mu, params.d, jnp.exp(params.log_sigma2)
        mu, d, sigma2 = (x[jnp.minimum(target.n_breaks, x.size - 1)] for x in by_regime)
        weights = target.memory.weights(params, d, target.size + horizon)
        response = target.memory.impulse_response(params, d, horizon)
        past = jnp.pad(density.deviations(target, params), (0, horizon))
        carried = lax.dynamic_slice_in_dim(convolve(weights, past), target.n_obs, horizon)

        factor: Any = jnp.ones(())
        if not target.shocks.independent:
            errors, last = density.state_at(target, params).errors, target.n_obs - 1
            factor = density.variance_factors(target, params, errors)[last]
            square = errors[last] ** 2 / sigma2
            factor = target.shocks.next_factor(factor, square, target.shocks.values(params))
        return mu - convolve(response, carried), response, sigma2, factor

    return lax.map(one, points)
