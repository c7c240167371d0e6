"""Integrate the means and the stay probabilities out of the posterior.

With conjugate shocks the means have a Gaussian conditional, and integrate out. With others the
Gaussian is only near the conditional. The means are then measured in its standard units, in which
they depend little on the other parameters.

Here "the means" are one vector of all the mean's parameters: each regime's mu, and then any trend,
seasons, regression and missing values. They are found by a regression on the `jump_design`, whose
coefficients are the first mu, its jump at each break, and then those others.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayeslm.changepoint import density
from bayeslm.changepoint.state import Filtered, Target
from bayeslm.components.component import Params, flatten, log_prior, unflatten
from bayeslm.core.arrays import bounds, from_own_row, map_rows
from bayeslm.core.linear import Gaussian, gaussian

_LOG_2PI = np.log(2 * np.pi)
# The rounds of weighted least squares, for shocks that are not conjugate. The first weighs by the
# regimes' variances, and the later ones by the shocks' information.
_ROUNDS, _ROUNDS_WITH_OUTLIERS = 2, 4


class Collapsed(NamedTuple):
    """The Gaussian of the means, and the log density of all else, up to the priors' normalisers."""

    means: Gaussian
    log_density: Array


def means_of(target: Target, params: Params) -> Array:
    """The vector of the means."""
    return flatten(target.mean.parameters, params)


def with_means(target: Target, params: Params, means: Array) -> Params:
    """The inverse of `means_of`."""
    return params.replace(**unflatten(target.mean.parameters, means))


def means_in_use(target: Target) -> Array:
    """Which of the means belong to the model, and not to a spare regime."""
    return jnp.concatenate([one.in_use(target.n_regimes) for one in target.mean.parameters])


def count_shared(target: Target) -> int:
    """How many of the means are not a regime's mu."""
    return sum(one.size for one in target.mean.shared)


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
    collapsed = [one.name for one in target.mean.parameters]
    return Collapsed(means, log_integral + density.log_prior(target, params, collapsed))


def mean_gaussian(target: Target, filtered: Filtered, params: Params) -> tuple[Gaussian, Array]:
    """The Gaussian of the means and, with conjugate shocks, the log of their average likelihood."""
    design, series, precisions = _regression(target, filtered, params)
    if target.shocks.conjugate:
        means, log_integral = _regress(target, design, series, precisions)
        log_scale = density.log_variances(target, params) + target.n_obs * _LOG_2PI
        return means, log_integral - log_scale / 2

    def refit(working: tuple[Array, Array], _: None) -> tuple[tuple, Gaussian]:
        means = _regress(target, design, *working)[0]
        fitted = to_jumps(target, means.at(0.0)) @ design
        errors = density.observed(target, series - fitted)
        score, weights = density.error_score(target, params, errors)
        # Regressing this series is a scoring step: it allows for what errors do to later variances.
        return (fitted - density.observed(target, score / weights), weights), means

    count = _ROUNDS if target.shocks.normal else _ROUNDS_WITH_OUTLIERS
    _, rounds = lax.scan(refit, (series, precisions), length=count)
    return Gaussian(*(part[-1] for part in rounds)), jnp.asarray(jnp.nan)


def jump_design(target: Target, filtered: Filtered, params: Params) -> Array:
    """A row for the first mean, each jump and each shared column: its effect on every error."""
    regime = density.regimes(target, params.breaks)
    starts = bounds(params.breaks, target.n_obs)[0][: params.mu.size]
    steps = map_rows(partial(density.delayed_step, filtered, regime), starts, target.n_regimes)
    if filtered.columns is None:
        return steps
    return jnp.vstack([steps, jax.vmap(from_own_row, (1, None))(filtered.columns, regime)])


def mean_information(target: Target, design: Array, weights: Array) -> Array:
    """The likelihood's information in the means, when the errors have these ``weights``."""
    if target.mean.shared:
        return _from_gram(target, (design * weights) @ design.T)
    # For a few rows, a product for each one in use is faster than one matrix product.
    gram = map_rows(lambda row: design @ (row * weights), design, target.n_regimes)
    return _from_gram(target, gram)


def regime_moments(target: Target, filtered: Filtered, params: Params) -> Array:
    """Each regime's weighted products of the design and the series, which read its d alone."""
    design, series, precisions = _regression(target, filtered, params)
    rows = jnp.vstack([design, _centred(target, design, series)])
    weights = density.membership(target, params.breaks, params.d.size) * precisions
    return map_rows(lambda own: (rows * own) @ rows.T, weights, target.n_regimes)


def from_moments(target: Target, moments: Array) -> tuple[Gaussian, Array]:
    """The Gaussian of the means and their log integral, from the sum of the `regime_moments`."""
    information = _from_gram(target, moments[:-1, :-1])
    return _integrate(target, information, moments[-1, :-1], moments[-1, -1])


def to_jumps(target: Target, means: Array) -> Array:
    """The means, as coefficients of the `jump_design`."""
    count = means.size - count_shared(target)
    return jnp.append(density.jumps(means[:count]), means[count:])


def by_mean(target: Target, by_jump: Array) -> Array:
    """Derivatives in the coefficients of the `jump_design`, as derivatives in the means."""
    count = by_jump.size - count_shared(target)
    return by_jump - jnp.pad(by_jump[1:count], (0, by_jump.size - count + 1))


def _regression(target: Target, filtered: Filtered, params: Params) -> tuple[Array, Array, Array]:
    """The design, the filtered series that is regressed on it, and the precision of each error."""
    series = from_own_row(filtered.y, density.regimes(target, params.breaks))
    return jump_design(target, filtered, params), series, density.precisions(target, params)


def _regress(
    target: Target, design: Array, series: Array, weights: Array
) -> tuple[Gaussian, Array]:
    series = _centred(target, design, series)
    weighted = series * weights
    information = mean_information(target, design, weights)
    return _integrate(target, information, design @ weighted, series @ weighted)


def _centred(target: Target, design: Array, series: Array) -> Array:
    """The series less the effect of the prior's centre."""
    series -= target.prior.mu.mean * design[0]
    if count := count_shared(target):
        series -= target.mean.normal_prior()[0][-count:] @ design[-count:]
    return series


def _from_gram(target: Target, gram: Array) -> Array:
    """The information in the means, from that in the coefficients of the `jump_design`."""
    by_rows = jax.vmap(partial(by_mean, target))
    return by_rows(by_rows(gram).T)


def _integrate(
    target: Target, information: Array, by_jump: Array, squares: Array
) -> tuple[Gaussian, Array]:
    """The Gaussian of the means and their log integral, from the regression's sums."""
    centres, precisions, log_scale = target.mean.normal_prior()
    coupled = None if count_shared(target) else jnp.minimum(target.n_regimes, by_jump.size)
    means = gaussian(information + jnp.diag(precisions), by_mean(target, by_jump), coupled)
    log_integral = (means.whitened @ means.whitened - squares) / 2 - means.log_det_root - log_scale
    shift = (centres[:, None] * means.root).sum(axis=0)
    return means._replace(whitened=means.whitened + shift), log_integral


def _standardised_density(
    target: Target, filtered: Filtered, params: Params, means: Gaussian, normal: Array | float
) -> Array:
    """The joint density at the means ``means.at(normal)``, over the Gaussian's own there."""
    normal = jnp.where(means_in_use(target), normal, 0.0)
    params = with_means(target, params, means.at(normal))
    log_joint = density.loglike(target, params, density.errors(target, filtered, params))
    log_joint += log_prior(target.mean.parameters, params, target.n_regimes)
    return log_joint - means.log_det_root - target.mean.normal_prior()[2] + normal @ normal / 2
