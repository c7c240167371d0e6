"""The model's densities, from a filtered series.

The errors are linear in the means: a jump at time b takes ``jump * step[t - b]`` off the error at
t. So the means have a Gaussian conditional and integrate out, with no further FFT.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import gammaln

from bayeslm.changepoint.state import Filtered, Parameters, PriorArrays, Target, apply_filter
from bayeslm.core.banded import by_regime, from_own_row, normal_log_density, regime_of


def bounds(breaks: Array, n_obs: int) -> tuple[Array, Array]:
    """Where each regime starts, and where the next one does. Breaks run along the last axis."""
    zero = jnp.zeros((*breaks.shape[:-1], 1), breaks.dtype)
    return jnp.concatenate([zero, breaks], -1), jnp.concatenate([breaks, zero + n_obs], -1)


def lengths(breaks: Array, n_obs: int, n_values: int) -> Array:
    """How many observations inform each value of a parameter."""
    starts, ends = bounds(breaks, n_obs)
    return ends - starts if n_values > 1 else jnp.full(1, n_obs)


def regimes(filtered: Filtered, breaks: Array) -> Array:
    """The regime of every observation."""
    return regime_of(jnp.arange(filtered.y.shape[1], dtype=jnp.int32), breaks)


def regime_sums(x: Array, regime: Array, n_values: int) -> Array:
    """The sum of ``x`` over the observations that inform each value of a parameter."""
    if n_values == 1:
        return x.sum(keepdims=True)
    return jnp.where(regime == jnp.arange(n_values)[:, None], x, 0.0).sum(axis=1)


def jumps(mu: Array) -> Array:
    """The first mean, then the change at each break."""
    return jnp.diff(mu, prepend=0.0)


def step_response(filtered: Filtered, regime: Array, lag: Array) -> Array:
    """The effect of a unit jump in the mean on an error in ``regime``, ``lag`` steps later."""
    return jnp.where(lag >= 0, from_own_row(filtered.step, regime, lag), 0.0)


def step_responses(filtered: Filtered, breaks: Array, n_means: int, regime: Array) -> list[Array]:
    """The effect on every error of a unit jump at the start, and at each break in the mean."""
    n_obs = regime.size
    padded = jnp.pad(filtered.step, ((0, 0), (n_obs, 0)))
    starts = [n_obs - breaks[k] for k in range(n_means - 1)]
    delayed = [lax.dynamic_slice_in_dim(padded, start, n_obs, axis=1) for start in starts]
    return [from_own_row(rows, regime) for rows in [filtered.step, *delayed]]


def errors(filtered: Filtered, mu: Array, breaks: Array) -> Array:
    """The one-step prediction errors."""
    regime = regimes(filtered, breaks)
    remainder = from_own_row(filtered.y, regime)
    responses = step_responses(filtered, breaks, mu.size, regime)
    for jump, response in zip(jumps(mu), responses, strict=True):
        remainder -= jump * response
    return remainder


def pointwise_loglike(filtered: Filtered, params: Parameters) -> Array:
    """The log density of each observation, given the earlier ones."""
    residual = errors(filtered, params.mu, params.breaks)
    return normal_log_density(residual, params.sigma2, regimes(filtered, params.breaks))


def log_duration_prior(prior: PriorArrays, starts: Array, ends: Array) -> Array:
    """The unnormalised log prior weight of regimes, with the stay probability integrated out."""
    n_obs = prior.log_duration.size - 1
    length = ends - starts
    weight = jnp.where(ends == n_obs, 0.0, prior.log_duration.at[length].get(mode="clip"))
    return jnp.where(length >= prior.min_duration, weight, -jnp.inf)


def log_memory_prior(prior: PriorArrays, d: Array) -> Array:
    """The unnormalised log prior density of each d."""
    return jnp.where((prior.d[0] < d) & (d < prior.d[1]), 0.0, -jnp.inf)


def log_truncation_prior(prior: PriorArrays, truncation: Array) -> Array:
    """The unnormalised log prior weight of a sampled M: a Poisson cut to its range."""
    assert prior.truncation is not None
    low, high = prior.truncation
    weight = truncation * jnp.log((low + high) / 2) - gammaln(truncation + 1.0)
    return jnp.where((low <= truncation) & (truncation <= high), weight, -jnp.inf)


class MeanPosterior(NamedTuple):
    """The Gaussian conditional of the means, and the density of all else without them."""

    root: Array  # lower Cholesky factor of the precision
    whitened: Array  # root.T @ mean
    log_density: Array

    def at(self, normal: Array | float) -> Array:
        """The means for these standard normal draws; 0 gives their expectation."""
        return solve_triangular(self.root, self.whitened + normal, lower=True, trans="T")


def integrate_means(target: Target, filtered: Filtered, params: Parameters) -> MeanPosterior:
    """Integrate the means and the stay probabilities out of likelihood times prior.

    ``log_density`` is a density in the breaks, d and log sigma2. It lacks the prior of M and the
    normalising constants of the priors of the breaks, d and sigma2.
    """
    prior, n_obs, n_means = target.prior, target.y.size, params.mu.size
    regime = regimes(filtered, params.breaks)
    columns = step_responses(filtered, params.breaks, n_means, regime)
    # Measured from the prior mean, the means have a prior centred on zero.
    columns.append(from_own_row(filtered.y, regime) - prior.mu[0] * columns[0])
    design, weights = jnp.stack(columns), by_regime(1 / params.sigma2, regime)
    gram = lax.map(lambda row: design @ (row * weights), design)  # faster than one matrix product

    to_jumps = np.eye(n_means) - np.eye(n_means, k=-1)
    precision = to_jumps.T @ gram[:-1, :-1] @ to_jumps + jnp.eye(n_means) / prior.mu[1]
    root = jnp.linalg.cholesky(precision, symmetrize_input=False)
    whitened = solve_triangular(root, to_jumps.T @ gram[:-1, -1], lower=True)

    counts = lengths(params.breaks, n_obs, params.sigma2.size)
    log_density = (
        0.5 * (whitened @ whitened - gram[-1, -1] - n_obs * np.log(2 * np.pi))
        - jnp.log(jnp.diag(root) * jnp.sqrt(prior.mu[1])).sum()
        - ((prior.sigma2[0] + counts / 2) * jnp.log(params.sigma2)).sum()
        - (prior.sigma2[1] / params.sigma2).sum()
        + log_memory_prior(prior, params.d).sum()
        + log_duration_prior(prior, *bounds(params.breaks, n_obs)).sum()
    )
    return MeanPosterior(root, whitened + prior.mu[0] * root.sum(axis=0), log_density)


def collapsed_log_density(target: Target, params: Parameters) -> Array:
    """The log posterior of the breaks, M, d and log sigma2, up to `Standardised.log_constant`."""
    filtered = apply_filter(target, jnp.clip(params.d, *target.prior.d), params.truncation)
    log_density = integrate_means(target, filtered, params).log_density
    if target.prior.truncation is not None:
        log_density += log_truncation_prior(target.prior, params.truncation)
    return log_density
