"""Take the means and the stay probabilities out of the posterior.

With conjugate shocks the means have a Gaussian conditional, and integrate out. With others the
Gaussian is only near the conditional. The means are then measured in its standard units, in which
they depend little on the other parameters.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayeslm.changepoint import density
from bayeslm.changepoint.state import Filtered, Target
from bayeslm.components import parameters
from bayeslm.components.parameters import Params
from bayeslm.core.linear import Gaussian, gaussian
from bayeslm.core.regimes import bounds, from_own_row
from bayeslm.core.trees import map_rows

_LOG_2PI = np.log(2 * np.pi)
_ROUNDS = 2  # of weighted least squares: by the regimes' variances, then by the shocks' information


class Collapsed(NamedTuple):
    """The Gaussian of the means, and the log density of all else, up to the priors' normalisers."""

    means: Gaussian
    log_density: Array


@jax.jit  # traced once, for its shapes and for its values
def collapse(
    target: Target, filtered: Filtered, params: Params, normal: Array | float = 0.0
) -> Collapsed:
    """Collapse the posterior at these parameters, of whose means only the number is read.

    Unless the shocks are conjugate, the density is at the means ``means.at(normal)``, over the
    standard normal density of ``normal``. Its average over such draws is the integral.
    """
    means, log_integral = mean_gaussian(target, filtered, params)
    if not target.shocks.conjugate:
        log_integral = _standardised_density(target, filtered, params, means, normal)
    return Collapsed(means, log_integral + density.log_prior(target, params, ["mu"]))


def mean_gaussian(target: Target, filtered: Filtered, params: Params) -> tuple[Gaussian, Array]:
    """The Gaussian of the means and, with conjugate shocks, the log of their average likelihood."""
    design, series, precisions = _regression(target, filtered, params)
    if target.shocks.conjugate:
        means, log_integral = _regress(target, design, series, precisions)
        log_scale = density.log_variances(target, params) + target.n_obs * _LOG_2PI
        return means, log_integral - log_scale / 2

    def refit(working: tuple[Array, Array], _: None) -> tuple[tuple, Gaussian]:
        means = _regress(target, design, *working)[0]
        fitted = density.jumps(means.at(0.0)) @ design
        errors = density.observed(target, series - fitted)
        score, weights = density.error_score(target, params, errors)
        # Regressing this series is a scoring step: it allows for what errors do to later variances.
        return (fitted - density.observed(target, score / weights), weights), means

    _, rounds = lax.scan(refit, (series, precisions), length=_ROUNDS)
    return Gaussian(*(part[-1] for part in rounds)), jnp.asarray(jnp.nan)


def jump_design(target: Target, filtered: Filtered, params: Params) -> Array:
    """A row for the first mean and for each jump: its effect on every error."""
    regime = density.regimes(target, params.breaks)
    starts = bounds(params.breaks, target.n_obs)[0][: params.mu.size]
    return map_rows(partial(density.delayed_step, filtered, regime), starts, target.n_regimes)


def mean_information(target: Target, design: Array, weights: Array) -> Array:
    """The likelihood's information in the means, when the errors have these ``weights``."""
    # A product for each row in use is faster than one matrix product.
    return _from_gram(map_rows(lambda row: design @ (row * weights), design, target.n_regimes))


def regime_moments(target: Target, filtered: Filtered, params: Params) -> Array:
    """Each regime's weighted products of the design and the series, which read its d alone."""
    design, series, precisions = _regression(target, filtered, params)
    rows = jnp.vstack([design, series - target.prior.mu.mean * design[0]])
    weights = density.membership(target, params.breaks, params.d.size) * precisions
    return map_rows(lambda own: (rows * own) @ rows.T, weights, target.n_regimes)


def from_moments(target: Target, moments: Array) -> tuple[Gaussian, Array]:
    """The Gaussian of the means and their log integral, from the sum of the `regime_moments`."""
    return _integrate(target, _from_gram(moments[:-1, :-1]), moments[-1, :-1], moments[-1, -1])


def by_mean(by_jump: Array) -> Array:
    """Derivatives in the jumps, as derivatives in the means."""
    return -jnp.diff(by_jump, append=0.0)


def _regression(target: Target, filtered: Filtered, params: Params) -> tuple[Array, Array, Array]:
    series = from_own_row(filtered.y, density.regimes(target, params.breaks))
    return jump_design(target, filtered, params), series, density.precisions(target, params)


def _regress(
    target: Target, design: Array, series: Array, weights: Array
) -> tuple[Gaussian, Array]:
    series -= target.prior.mu.mean * design[0]  # so that the means' prior is centred on zero
    weighted = series * weights
    information = mean_information(target, design, weights)
    return _integrate(target, information, design @ weighted, series @ weighted)


def _from_gram(gram: Array) -> Array:
    to_jumps = np.eye(len(gram)) - np.eye(len(gram), k=-1)
    return jnp.matmul(to_jumps.T, gram) @ to_jumps


def _integrate(
    target: Target, information: Array, by_jump: Array, squares: Array
) -> tuple[Gaussian, Array]:
    (centre, variance), size = target.prior.mu, len(information)
    means = gaussian(information + np.eye(size) / variance, by_mean(by_jump))
    log_integral = (means.whitened @ means.whitened - squares) / 2
    log_integral -= means.log_det_root + size * jnp.log(variance) / 2
    return means._replace(whitened=means.whitened + centre * means.root.sum(axis=0)), log_integral


def _standardised_density(
    target: Target, filtered: Filtered, params: Params, means: Gaussian, normal: Array | float
) -> Array:
    normal = jnp.where(density.in_use(target, params.mu.size), normal, 0.0)
    mu = means.at(normal)
    errors = density.errors(target, filtered, mu, params.breaks)
    log_joint = density.loglike(target, params, errors)
    log_joint += parameters.log_prior(target.model.mean.parameters, Params(mu=mu), target.n_regimes)
    log_scale = means.log_det_root + mu.size * jnp.log(target.prior.mu.variance) / 2
    return log_joint - log_scale + normal @ normal / 2
