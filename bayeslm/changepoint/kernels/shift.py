"""Move each break among the dates near it."""

import jax.numpy as jnp
from jax import Array, lax

from bayeslm.changepoint import density
from bayeslm.changepoint.state import Acceptance, Filtered, Parameters, State, Target
from bayeslm.core.banded import from_own_row, normal_log_density, regime_of
from bayeslm.core.random import metropolis, to_index, uniforms

_CANDIDATES = 24
_HORIZON = 48  # errors scored, from the first candidate on


def shift_breaks(key: Array, state: State, target: Target) -> tuple[State, Acceptance]:
    """Draw each break from a window placed at random around it.

    Candidates are scored on the errors nearby. A jump in the mean also reaches the distant
    errors, slightly, and Metropolis-Hastings corrects for those.
    """
    params, filtered, n_obs = state.params, state.filtered, target.y.size

    def shift(carry: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[tuple, Array]:
        (breaks, loglike), (k, (place, pick, test)) = carry, row
        current = (place * _CANDIDATES).astype(jnp.int32)
        dates = breaks[k] - current + jnp.arange(_CANDIDATES, dtype=jnp.int32)
        nearby = _nearby_loglike(filtered, params._replace(breaks=breaks), k, dates)
        starts, ends = density.bounds(breaks, n_obs)
        score = (
            nearby
            + density.log_duration_prior(target.prior, starts[k], dates)
            + density.log_duration_prior(target.prior, dates, ends[k + 1])
        )
        chosen = to_index(pick, jnp.exp(score - score.max()))
        proposed = breaks.at[k].set(dates[chosen])
        if params.mu.size == 1:
            return (proposed, loglike), jnp.ones(())
        new_loglike = density.pointwise_loglike(filtered, params._replace(breaks=proposed)).sum()
        distant = new_loglike - loglike - (nearby[chosen] - nearby[current])
        accept, probability = metropolis(test, distant)
        carry = jnp.where(accept, proposed, breaks), jnp.where(accept, new_loglike, loglike)
        return carry, probability

    start = params.breaks, density.pointwise_loglike(filtered, params).sum()
    rows = jnp.arange(params.breaks.size), uniforms(key, params.breaks.size, 3)
    (breaks, _), probability = lax.scan(shift, start, rows)
    return state.with_params(breaks=breaks), {"shift": probability.mean()}


def _nearby_loglike(filtered: Filtered, params: Parameters, k: Array, dates: Array) -> Array:
    """The log-likelihood of the errors within the horizon, with break k at each of ``dates``."""
    times = dates[0] + jnp.arange(_HORIZON, dtype=jnp.int32)
    now = regime_of(times, params.breaks)
    # Row 0: the time falls before the break. Row 1: at or after it.
    regime = jnp.stack([jnp.minimum(now, k), jnp.maximum(now, k + 1)])
    jumps = density.jumps(params.mu)
    starts, _ = density.bounds(params.breaks, filtered.y.shape[1])
    others = jnp.where(jnp.arange(jumps.size) == k + 1, 0.0, jumps)[:, None, None]
    lags = times - starts[: jumps.size, None, None]
    errors = from_own_row(filtered.y, regime, times[None])
    errors -= (others * density.step_response(filtered, regime, lags)).sum(axis=0)

    lag = times - dates[:, None]
    errors = jnp.where(lag < 0, errors[0], errors[-1])
    if jumps.size > 1:
        errors -= jumps[k + 1] * density.step_response(filtered, regime[1], lag)
    terms = normal_log_density(errors, params.sigma2, jnp.where(lag < 0, regime[0], regime[1]))
    return jnp.where((times >= 0) & (times < filtered.y.shape[1]), terms, 0.0).sum(axis=1)
