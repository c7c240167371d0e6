"""Quick approximate fits of one regime to a stretch of errors, from running sums.

They only shape proposals. The exact density always has the last word.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from bayeslm.changepoint.density import observed
from bayeslm.changepoint.state import Target
from bayeslm.components.values import Params
from bayeslm.core.fractional import convolve, log_difference
from bayeslm.core.running import running_sum, sums_before

_PILOT_STEPS = 10


class PilotEstimate(NamedTuple):
    """A rough fit of the whole series, around which the proposals are tabulated."""

    level: Any  # the mean, by date
    variance: Any  # sigma2, by date
    d: Any  # NaN for one that is yet to be estimated
    params: Params  # of which only those that never break are read


class SegmentFit(NamedTuple):
    """Where a regime's parameters would lie, and the evidence for it up to a constant."""

    d: Array
    d_spread: Array
    log_sigma2: Array
    log_sigma2_spread: Array
    log_evidence: Array


def error_sums(errors: Array, with_memory: bool) -> Array:
    """Running sums of e * e, and for a free d also of e * e' and e' * e', where e' = de/dd."""
    if not with_memory:
        return sums_before(errors[None] ** 2)
    slope = log_difference(errors)
    return sums_before(jnp.stack([errors**2, errors * slope, slope**2]))


def between(sums: Array, starts: Array, ends: Array) -> list[Array]:
    """Each of the sums over the stretches from ``starts`` up to ``ends``."""
    return [row.at[ends].get(mode="clip") - row.at[starts].get(mode="clip") for row in sums]


def fit_segment(
    prior: Params,
    totals: list[Array],
    length: Array,
    d: Array,
    shared_sigma2: Array | None,
) -> SegmentFit:
    """Fit stretches whose errors, made with memory ``d``, have the sums ``totals``.

    With three sums, d takes one Gauss-Newton step. The variance is integrated out unless it is
    shared.
    """
    squares, d = totals[0], jnp.broadcast_to(d, length.shape)
    d_spread = log_evidence = jnp.zeros_like(squares)
    if len(totals) == 3:
        variance = (squares + 2 * prior.sigma2.scale) / (length + 2 * prior.sigma2.shape)
        curvature = totals[2] + variance * 12 / prior.d.width**2
        change = jnp.clip(d - totals[1] / curvature, *prior.d) - d
        squares += change * (2 * totals[1] + change * totals[2])
        d, d_spread = d + change, jnp.sqrt(variance / curvature)
        log_evidence = jnp.log(d_spread)
    if shared_sigma2 is not None:
        log_evidence -= squares / (2 * shared_sigma2)
    squares = jnp.maximum(squares, 0.0)
    shape, log_scale = prior.sigma2.shape + length / 2, jnp.log(prior.sigma2.scale + squares / 2)
    if shared_sigma2 is None:
        log_evidence += gammaln(shape) - shape * log_scale
    return SegmentFit(d, d_spread, log_scale - jnp.log(shape), shape**-0.5, log_evidence)


def pilot_memory(target: Target, pilot: PilotEstimate) -> Array:
    """The pilot's d, or if it has none an estimate by Gauss-Newton steps."""
    known = ~jnp.isnan(pilot.d)

    def refine(_: int, d: Array) -> Array:
        weights = target.memory.weights(pilot.params, d, target.size)
        errors, step = convolve(weights, target.data.y - pilot.level), running_sum(weights)
        errors, step = observed(target, errors), observed(target, step)
        errors -= step * (step @ errors) / (step @ step)
        slope = observed(target, log_difference(errors))
        totals = [errors @ errors, errors @ slope, slope @ slope]
        return fit_segment(target.prior, totals, target.n_obs, d, None).d

    start = jnp.where(known, pilot.d, sum(target.prior.d) / 2)
    return jax.lax.fori_loop(0, jnp.where(known, 0, _PILOT_STEPS), refine, start)
