"""Take the means and the stay probabilities out of the posterior.

Without GARCH the means have a Gaussian conditional, and integrate out. With it the errors drive
their own variances, so the Gaussian is only near the conditional. The means are then measured in
its standard units, in which they depend little on the other parameters.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayeslm.changepoint import density
from bayeslm.changepoint.interpolation import filter_near
from bayeslm.changepoint.state import Filtered, Parameters, Target, map_regimes
from bayeslm.core.banded import from_own_row
from bayeslm.core.linear import Gaussian, gaussian

_GARCH_ROUNDS = 2  # of weighted least squares: by the regimes' variances, then by the GARCH ones


class Collapsed(NamedTuple):
    """The Gaussian of the means, and the density of all else without them.

    ``log_density`` is a density in the breaks, d and log sigma2. It lacks
    `density.log_shared_prior`, and the priors' normalising constants.
    """

    means: Gaussian
    log_density: Array


@jax.jit  # traced once, for its shapes and for its values
def collapse(
    target: Target, filtered: Filtered, params: Parameters, normal: Array | float = 0.0
) -> Collapsed:
    """Collapse the posterior at these parameters, of whose means only the number is read.

    With GARCH, the density is at the means ``means.at(normal)``, over the standard normal density
    of ``normal``. Its average over such draws is the integral.
    """
    means, log_integral = mean_gaussian(target, filtered, params)
    if params.garch is not None:
        log_integral = _standardised_density(target, filtered, params, means, normal)
    return Collapsed(means, log_integral + density.log_regime_prior(target, params))


def collapsed_log_density(target: Target, params: Parameters) -> Array:
    """The collapsed log posterior, up to `Standardised.log_constant`.

    With GARCH, ``params.mu`` holds the means in standard units.
    """
    collapsed = collapse(target, filter_near(target, params, target.nearby), params, params.mu)
    return collapsed.log_density + density.log_shared_prior(target.prior, params)


def mean_gaussian(target: Target, filtered: Filtered, params: Parameters) -> tuple[Gaussian, Array]:
    """The Gaussian of the means and, without GARCH, the log of their average likelihood."""
    design, series, precisions = _regression(target, filtered, params)
    if params.garch is None:
        means, log_integral = _regress(target, design, series, precisions)
        return means, log_integral - density.log_variances(target, params) / 2

    def refit(working: tuple[Array, Array], _: None) -> tuple[tuple, Gaussian]:
        means = _regress(target, design, *working)[0]
        fitted = density.jumps(means.at(0.0)) @ design
        errors = density.observed(target, series - fitted)
        slopes, weights = density.error_slopes(target, params, errors)
        # Regressing this series is a scoring step: it allows for what errors do to later variances.
        return (fitted - density.observed(target, slopes / weights), weights), means

    _, rounds = lax.scan(refit, (series, precisions), length=_GARCH_ROUNDS)
    return Gaussian(*(part[-1] for part in rounds)), jnp.asarray(jnp.nan)


def jump_design(target: Target, filtered: Filtered, params: Parameters) -> Array:
    """A row for the first mean and for each jump: its effect on every error."""
    regime = density.regimes(target, params.breaks)
    starts = density.bounds(params.breaks, target.n_obs)[0][: params.mu.size]
    return map_regimes(target, lambda start: density.delayed_step(filtered, regime, start), starts)


def mean_precision(target: Target, design: Array, weights: Array) -> Array:
    """The precision of the means, when the errors have these ``weights``."""
    # A product for each row in use is faster than one matrix product.
    return _from_gram(target, map_regimes(target, lambda row: design @ (row * weights), design))


def regime_moments(target: Target, filtered: Filtered, params: Parameters) -> Array:
    """Each regime's weighted products of the design and the series, which read its d alone."""
    design, series, precisions = _regression(target, filtered, params)
    rows = jnp.vstack([design, series - target.prior.mu[0] * design[0]])
    weights = density.membership(target, params.breaks, params.d.size) * precisions
    return map_regimes(target, lambda own: (rows * own) @ rows.T, weights)


def from_moments(target: Target, moments: Array) -> tuple[Gaussian, Array]:
    """The Gaussian of the means and their log integral, from the sum of the `regime_moments`."""
    precision = _from_gram(target, moments[:-1, :-1])
    return _integrate(target, precision, moments[-1, :-1], moments[-1, -1])


def by_mean(by_jump: Array) -> Array:
    """Derivatives in the jumps, as derivatives in the means."""
    return -jnp.diff(by_jump, append=0.0)


def log_mean_prior(target: Target, mu: Array) -> Array:
    """The log prior density of the means in use, without its powers of 2 pi and of the variance."""
    centre, variance = target.prior.mu
    return -jnp.where(density.in_use(target, mu.size), (mu - centre) ** 2, 0).sum() / (2 * variance)


def _regression(
    target: Target, filtered: Filtered, params: Parameters
) -> tuple[Array, Array, Array]:
    series = from_own_row(filtered.y, density.regimes(target, params.breaks))
    return jump_design(target, filtered, params), series, density.regime_precisions(target, params)


def _regress(
    target: Target, design: Array, series: Array, weights: Array
) -> tuple[Gaussian, Array]:
    series = series - target.prior.mu[0] * design[0]  # so that the means' prior is centred on zero
    weighted = series * weights
    precision = mean_precision(target, design, weights)
    return _integrate(target, precision, design @ weighted, series @ weighted)


def _from_gram(target: Target, gram: Array) -> Array:
    to_jumps = np.eye(len(gram)) - np.eye(len(gram), k=-1)
    return to_jumps.T @ gram @ to_jumps + np.eye(len(gram)) / target.prior.mu[1]


def _integrate(
    target: Target, precision: Array, by_jump: Array, squares: Array
) -> tuple[Gaussian, Array]:
    (centre, variance), means = target.prior.mu, gaussian(precision, by_mean(by_jump))
    log_integral = (means.whitened @ means.whitened - squares) / 2
    log_integral -= means.log_det_root + len(precision) * jnp.log(variance) / 2
    return means._replace(whitened=means.whitened + centre * means.root.sum(axis=0)), log_integral


def _standardised_density(
    target: Target, filtered: Filtered, params: Parameters, means: Gaussian, normal: Array | float
) -> Array:
    normal = jnp.where(density.in_use(target, params.mu.size), normal, 0.0)
    mu = means.at(normal)
    errors = density.errors(target, filtered, mu, params.breaks)
    log_joint = density.loglike(target, params, errors) + log_mean_prior(target, mu)
    log_scale = means.log_det_root + mu.size * jnp.log(target.prior.mu[1]) / 2
    return log_joint - log_scale + normal @ normal / 2
