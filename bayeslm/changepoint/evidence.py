"""The model's posterior as the marginal likelihood takes it, and its likelihood over all dates.

In `collapsed_posterior` the means and the stay probabilities are integrated out. Each regime's d
and log sigma2 are centred and scaled by a quick fit to its own stretch of the series, so that one
weighting density suits every mode, whichever stretch "regime 2" is there.

`summed_loglike` sums the dates out by Hamilton's filter (Nonejad, 2013, section 4.4), which gives
the probability of the present dates given the parameters. The joint density of the series and those
dates, over that probability, is the sum over all dates (Chib, 1995). Where the mean breaks, the
scores of a date hold only while the other dates stay: moved together, two could be credited with
the same gain. So there the probability is the product of each date's, given the rest.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.nn import logsumexp

from bayeslm.changepoint import density
from bayeslm.changepoint.collapsing import collapse, mean_gaussian, means_of
from bayeslm.changepoint.kernels.regimes import date_scores, forward_filter
from bayeslm.changepoint.proposals.segments import SegmentFit, between, error_sums, fit_segment
from bayeslm.changepoint.standardised import Standardised
from bayeslm.changepoint.state import Target
from bayeslm.components.component import Params, unflatten
from bayeslm.components.parameters import Draws, Parameter
from bayeslm.core.arrays import bounds, by_regime, sums_before
from bayeslm.evidence.ratios import Points, Posterior
from bayeslm.runtime.batches import in_batches, map_in_batches, rows_of
from bayeslm.runtime.compiling import quick_jit

_MOST_DRAWS = 2000  # at which the dates are summed out
_BATCH = 10  # of those draws: each is slow, and a point estimate must fill a batch


def collapsed_posterior(problem: Standardised, draws: Draws, loglike: np.ndarray) -> Posterior:
    """The draws, with likelihood times prior in the user's units. Use it in float64.

    Unless the shocks are conjugate, the means stay, in the standard units of `mean_gaussian`.
    """
    target, params = jax.device_put(problem.target()), problem.from_draws(draws)
    declared = problem.components.standardised(problem.centre, problem.scale).parameters
    of_mean = [declared.pop(one.name) for one in target.mean.parameters]
    with_priors = [one for one in declared.values() if one.prior is not None]
    constant = problem.log_jacobian - sum(one.log_normaliser() for one in with_priors)
    discrete = [one for one in with_priors if one.discrete]
    continuous = [one for one in with_priors if not one.discrete]
    collapsed = params
    if not target.shocks.conjugate:
        means = map_in_batches(_standard_means, target, problem.pad(params))
        collapsed = problem.trim(params.replace(**unflatten(target.mean.parameters, means)))
        continuous += of_mean

    def log_density(points: Points) -> np.ndarray:
        count = len(points.continuous)
        moved = rows_of(collapsed, np.zeros(count, int)).replace(
            **unflatten(continuous, points.continuous),
            **unflatten(discrete, np.hstack(points.discrete).astype(np.int32)),
        )
        values = in_batches(partial(_log_densities, target), problem.pad(moved))
        if not target.shocks.conjugate:
            normal = points.continuous[:, -sum(one.size for one in of_mean) :]
            values -= (normal**2 + np.log(2 * np.pi)).sum(axis=1) / 2
        # Far outside the posterior the likelihood may overflow.
        return np.where(np.isnan(values), -np.inf, values) + constant

    def location_scale(best: int, groups: tuple) -> tuple[np.ndarray, np.ndarray]:
        breaks, reference = groups[0].astype(np.int32), rows_of(params, best)
        location = {one.key: np.zeros((len(breaks), one.size)) for one in continuous}
        scale = {key: x + 1 for key, x in location.items()}
        if breaking := [key for key in ("d", "log_sigma2") if reference[key].size > 1]:
            wide = problem.pad(reference.replace(breaks=breaks)).breaks
            fits = in_batches(partial(_regime_fits, target, problem.pad(reference)), wide)
            for key in breaking:
                location[key] = getattr(fits, key)[:, : reference[key].size]
                scale[key] = getattr(fits, f"{key}_spread")[:, : reference[key].size]
        return np.hstack([*location.values()]), np.hstack([*scale.values()])

    def columns(one: Parameter) -> np.ndarray:
        return collapsed[one.key].reshape(loglike.size, one.size)

    points = Points(np.hstack([*map(columns, continuous)]), tuple(map(columns, discrete)))
    limits = tuple(int(one.prior.high) + 1 for one in discrete)
    return Posterior(points, log_density, loglike, limits, location_scale)


@quick_jit
def _regime_fits(target: Target, reference: Params, breaks: Array) -> SegmentFit:
    """A quick fit of each regime, under each row of ``breaks``."""
    errors = density.state_at(target, reference).errors
    d_by_date = by_regime(reference.d, density.regimes(target, reference.breaks))
    first, last = bounds(breaks, target.n_obs)
    first, last = jnp.minimum(first, last - 1).clip(0), last.clip(1)  # even if out of order
    d = between(sums_before(d_by_date[None]), first, last)[0] / (last - first)
    totals = between(error_sums(errors, reference.d.size > 1), first, last)
    return fit_segment(target.prior, totals, last - first, d, None)


@quick_jit
def _log_densities(target: Target, points: Params) -> Array:
    """The collapsed log density at each point. Its means are read as standard normal draws."""
    table = density.chebyshev_table(target, rows_of(points, 0).replace(d=points.d.mean(axis=0)))

    def at(point: Params) -> Array:
        filtered = density.filter_near(target, point, table)
        return collapse(target, filtered, point, means_of(target, point)).log_density

    return lax.map(at, points)


def _standard_means(target: Target, point: Params) -> Array:
    """The means of one draw, in the standard units of `mean_gaussian`."""
    means, _ = mean_gaussian(target, density.apply_filter(target, point), point)
    return means.standardise(means_of(target, point))


def summed_loglike(problem: Standardised, draws: Draws) -> np.ndarray:
    """The log-likelihood over all dates, at some draws. The problem must have no unused breaks."""
    points = problem.thinned(draws, _MOST_DRAWS)
    return map_in_batches(_summed, problem.target(), points, size=_BATCH) + problem.log_jacobian


def _summed(target: Target, params: Params) -> Array:
    state, breaks, stay = density.state_at(target, params), params.breaks, params.stay
    chain = (jnp.diff(breaks, prepend=0) - 1) @ jnp.log(stay) + jnp.log1p(-stay).sum()
    scores = date_scores(target, state)
    least = target.prior.breaks.min_duration
    if params.mu.size == 1:
        log_total = forward_filter(scores, least)[1]
    else:
        (starts, ends), dates = bounds(breaks, target.n_obs), density.times(target)
        allowed = (starts[:-1, None] + least <= dates) & (dates <= ends[1:, None] - least)
        log_total = logsumexp(scores, axis=1, where=allowed).sum()
    present = scores[jnp.arange(breaks.size), breaks].sum() - log_total
    return density.observed_loglike(target, params, state.errors) + chain - present
