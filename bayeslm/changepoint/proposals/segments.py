"""Quick approximate fits of one regime to a stretch of errors, from running sums.

They only shape proposals. The exact density always has the last word.
"""

import jax
import jax.numpy as jnp
from jax import Array

from bayeslm.changepoint.density import observed
from bayeslm.changepoint.short_run import arma_coefficients
from bayeslm.changepoint.state import Guess, PriorArrays, SegmentFit, Target
from bayeslm.core.banded import filter_weights
from bayeslm.core.fractional import convolve, log_difference
from bayeslm.core.running import running_sum, sums_before

_PILOT_STEPS = 10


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
    prior: PriorArrays,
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
        variance = (squares + 2 * prior.sigma2[1]) / (length + 2 * prior.sigma2[0])
        curvature = totals[2] + variance * 12 / (prior.d[1] - prior.d[0]) ** 2
        change = jnp.clip(d - totals[1] / curvature, *prior.d) - d
        squares += change * (2 * totals[1] + change * totals[2])
        d, d_spread = d + change, jnp.sqrt(variance / curvature)
        log_evidence = jnp.log(d_spread)
    if shared_sigma2 is not None:
        log_evidence -= squares / (2 * shared_sigma2)
    squares = jnp.maximum(squares, 0.0)
    shape, log_scale = prior.sigma2[0] + length / 2, jnp.log(prior.sigma2[1] + squares / 2)
    if shared_sigma2 is None:
        log_evidence += prior.log_gamma.at[length].get(mode="clip") - shape * log_scale
    return SegmentFit(d, d_spread, log_scale - jnp.log(shape), shape**-0.5, log_evidence)


def guessed_weights(guess: Guess, d: Array) -> Array:
    """The filter of a guess, at this d."""
    ar, ma = arma_coefficients(guess.ar, guess.ma)
    return filter_weights(d, ar, ma, guess.level.size, guess.truncation)


def pilot_memory(target: Target, guess: Guess) -> Array:
    """The guess's d, or if it has none an estimate by Gauss-Newton steps."""
    known = ~jnp.isnan(guess.d)

    def refine(_: int, d: Array) -> Array:
        weights = guessed_weights(guess, d)
        errors, step = convolve(weights, target.y - guess.level), running_sum(weights)
        errors, step = observed(target, errors), observed(target, step)
        errors -= step * (step @ errors) / (step @ step)
        slope = observed(target, log_difference(errors))
        totals = [errors @ errors, errors @ slope, slope @ slope]
        return fit_segment(target.prior, totals, target.n_obs, d, None).d

    start = jnp.where(known, guess.d, target.prior.d.mean())
    return jax.lax.fori_loop(0, jnp.where(known, 0, _PILOT_STEPS), refine, start)
