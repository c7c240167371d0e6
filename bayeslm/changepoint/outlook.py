"""What each posterior draw implies for the values after the series. The last regime goes on."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import signal

from bayeslm.changepoint import density
from bayeslm.changepoint.short_run import arma_coefficients, garch_coefficients
from bayeslm.changepoint.standardised import Draws, Standardised, padded_size
from bayeslm.changepoint.state import Parameters, Target
from bayeslm.core.banded import by_regime, filter_weights, impulse_response
from bayeslm.core.fractional import convolve
from bayeslm.core.garch import next_factor
from bayeslm.runtime.batches import in_batches, rows_of
from bayeslm.runtime.compiling import quick_jit
from bayeslm.runtime.precision import float64


class Outlook(NamedTuple):
    """A row a draw, and in the first three a column a step ahead."""

    mean: np.ndarray
    response: np.ndarray  # what an error adds to the values from its own date on
    weights: np.ndarray  # the inverse: from surprises about ``mean`` back to errors
    sigma2: np.ndarray
    factor: np.ndarray  # the GARCH factor of the first step
    alpha: np.ndarray
    beta: np.ndarray
    share: np.ndarray  # of the posterior

    def simulate(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """One path a row, its errors, and their variances."""
        normal, factors = rng.standard_normal(self.mean.T.shape), [self.factor]
        for draws in normal[:-1]:
            factors.append(next_factor(factors[-1], factors[-1] * draws**2, self.alpha, self.beta))
        variances = (self.sigma2 * np.array(factors)).T
        errors = normal.T * np.sqrt(variances)
        spread = signal.fftconvolve(self.response, errors, axes=1)[:, : len(normal)]
        return self.mean + spread, errors, variances

    def one_step_ahead(self, later: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of each of the ``later`` values, given those before it alone."""
        means, variances, surprises = np.empty((3, len(self.mean), later.size))
        factor = self.factor
        for t, value in enumerate(later):
            carried = np.einsum("ij,ij->i", self.weights[:, t:0:-1], surprises[:, :t])
            means[:, t], variances[:, t] = self.mean[:, t] - carried, self.sigma2 * factor
            surprises[:, t] = value - self.mean[:, t]
            square = (value - means[:, t]) ** 2 / self.sigma2
            factor = next_factor(factor, square, self.alpha, self.beta)
        return means, variances


def thinned(problem: Standardised, draws: Draws, most: int) -> Parameters:
    """At most so many draws, evenly spaced through the chains, as the kernels take them."""
    params = problem.from_draws(draws)
    count = len(params.d)
    return problem.pad(rows_of(params, np.linspace(0, count - 1, min(most, count)).astype(int)))


def outlook_of(problem: Standardised, points: Parameters, steps: int) -> Outlook:
    """The outlook of padded draws, in the user's units."""
    with float64():
        ahead = partial(_ahead, jax.device_put(problem.target()), horizon=padded_size(steps))
        mean, response, weights, sigma2, factor, alpha, beta = in_batches(ahead, points)
    return Outlook(
        problem.centre + problem.scale * mean[:, :steps],
        response[:, :steps],
        weights[:, :steps],
        problem.scale**2 * sigma2,
        factor,
        alpha,
        beta,
        share=np.full(len(mean), 1 / len(mean)),
    )


@partial(quick_jit, static=("horizon",))
def _ahead(target: Target, points: Parameters, horizon: int) -> tuple[Array, ...]:
    def one(params: Parameters) -> tuple[Array, ...]:
        mu, d, sigma2 = (x[jnp.minimum(target.n_breaks, x.size - 1)] for x in params[:3])
        terms = d, *arma_coefficients(params.ar, params.ma)
        weights = filter_weights(*terms, target.y.size + horizon, params.truncation)
        response = impulse_response(*terms, horizon, params.truncation)
        level = by_regime(params.mu, density.regimes(target, params.breaks))
        past = jnp.pad(density.observed(target, target.y - level), (0, horizon))
        carried = lax.dynamic_slice_in_dim(convolve(weights, past), target.n_obs, horizon)

        factor, alpha, beta = jnp.ones(()), jnp.zeros(()), jnp.zeros(())
        if params.garch is not None:
            errors, last = density.state_at(target, params, {}).errors, target.n_obs - 1
            alpha, beta = garch_coefficients(params.garch)
            factor = density.garch_factors(target, params, errors)[last]
            factor = next_factor(factor, errors[last] ** 2 / sigma2, alpha, beta)
        mean = mu - convolve(response, carried)
        return mean, response, weights[:horizon], sigma2, factor, alpha, beta

    return lax.map(one, points)
