"""The likelihood with the dates summed out by the Hamilton filter (Nonejad, 2013, section 4.4).

The filter gives the probability of the present dates, given the parameters. The joint density of
the series and those dates, over that probability, is the sum over all dates (Chib, 1995).

The scores of a date in the mean hold only while the other dates stay. Moved together, two can be
credited with the same gain. So there the probability is the product of each date's, given the rest.
"""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.nn import logsumexp

from bayeslm.changepoint import density
from bayeslm.changepoint.kernels.chib import date_scores
from bayeslm.changepoint.standardised import Standardised
from bayeslm.changepoint.state import Target
from bayeslm.components.parameters import Draws
from bayeslm.components.values import Params
from bayeslm.core import hamilton
from bayeslm.core.regimes import bounds
from bayeslm.runtime.batches import in_batches
from bayeslm.runtime.compiling import quick_jit
from bayeslm.runtime.precision import float64

_MOST_DRAWS, _BATCH = 2000, 10


def summed_loglike(problem: Standardised, draws: Draws) -> np.ndarray:
    """For some of the draws, which are by chain. The problem must have no spare breaks."""
    with float64():
        target, points = problem.target(), problem.thinned(draws, _MOST_DRAWS)
        return in_batches(partial(_summed, target), points, _BATCH) + problem.log_jacobian


@quick_jit
def _summed(target: Target, points: Params) -> Array:
    def one(params: Params) -> Array:
        state, breaks, stay = density.state_at(target, params), params.breaks, params.stay
        chain = (jnp.diff(breaks, prepend=0) - 1) @ jnp.log(stay) + jnp.log1p(-stay).sum()
        scores = date_scores(target, state)
        least = target.prior.breaks.min_duration
        if params.mu.size == 1:
            log_total = hamilton.forward_filter(scores, least)[1]
        else:
            (starts, ends), times = bounds(breaks, target.n_obs), density.times(target)
            allowed = (starts[:-1, None] + least <= times) & (times <= ends[1:, None] - least)
            log_total = logsumexp(scores, axis=1, where=allowed).sum()
        present = scores[jnp.arange(breaks.size), breaks].sum() - log_total
        return density.observed_loglike(target, params, state.errors) + chain - present

    return lax.map(one, points)
