"""Quick approximate fits of one regime to a stretch of errors, from running sums.

They only shape proposals. The exact density always has the last word.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bayeslm.changepoint.state import PriorArrays, SegmentFit, Target
from bayeslm.core.compiling import quick_jit
from bayeslm.core.fractional import convolve, difference_weights, log_difference, spectrum
from bayeslm.core.running import running_sum, sums_before

_PILOT_STEPS = 10


class Proposal(NamedTuple):
    """New breaks, and what the Metropolis-Hastings step needs to know of them."""

    breaks: Array
    fits: SegmentFit  # a row for the current regimes, and one for the proposed
    log_ratio: Array  # log probability of proposing the current breaks, less that of these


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
    explained: Array | float = 0.0,
) -> SegmentFit:
    """Fit stretches whose errors, made with memory ``d``, have the sums ``totals``.

    With three sums, d takes one Gauss-Newton step. ``explained`` is the part of the sum of
    squares that a new mean takes away. The variance is integrated out unless it is shared.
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
        log_evidence -= (squares - explained) / (2 * shared_sigma2)
    squares = jnp.maximum(squares - explained, 0.0)
    shape, log_scale = prior.sigma2[0] + length / 2, jnp.log(prior.sigma2[1] + squares / 2)
    if shared_sigma2 is None:
        log_evidence += prior.log_gamma.at[length].get(mode="clip") - shape * log_scale
    return SegmentFit(d, d_spread, log_scale - jnp.log(shape), shape**-0.5, log_evidence)


@quick_jit
def make_target(y: Array, prior: PriorArrays, level: Array) -> Target:
    """Prepare a series for the kernels, with a pilot fit around a guess of its ``level``."""

    def refine(_: int, pilot: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        d = pilot[0]
        weights = difference_weights(d, y.size)
        errors, step = convolve(weights, y - level), running_sum(weights)
        sums = error_sums(errors - step * (step @ errors) / (step @ step), with_memory=True)
        return fit_segment(prior, list(sums[:, -1]), jnp.asarray(y.size), d, None).d, d, sums

    start = prior.d.mean(), prior.d.mean(), jnp.zeros((3, y.size + 1))
    _, d, sums = jax.lax.fori_loop(0, _PILOT_STEPS, refine, start)
    return Target(y, spectrum(y), prior, d, sums)
