"""Move each break among the dates near it."""

import jax.numpy as jnp
from jax import Array, lax

from bayeslm.changepoint import density
from bayeslm.changepoint.state import State, Target
from bayeslm.core.indexing import put, row
from bayeslm.core.random import metropolis, to_opposite_index, uniforms
from bayeslm.core.regimes import bounds, from_own_row, regime_of
from bayeslm.core.trees import select
from bayeslm.mcmc.sweep import Acceptance, Tuning

_CANDIDATES = 32
_HORIZON = 56  # errors scored, from the first candidate on

Position = tuple[Array, Array, Array]  # the breaks, and the errors and log-likelihood under them


def shift_breaks(key: Array, state: State, target: Target, _: Tuning) -> tuple[State, Acceptance]:
    """Move each break within a window placed at random around it (Hastings, 1970).

    Invariant: each date given all else. Candidates are scored on the errors nearby. A jump in the
    mean, or a variance factor, also reaches the distant errors, slightly, and Metropolis-Hastings
    corrects for those.
    """
    params, draws = state.params, uniforms(key, state.params.breaks.size, 4)
    log_regime = target.prior.breaks.log_regime

    def shift(k: Array, carry: tuple[Position, Array]) -> tuple[Position, Array]:
        ((breaks, errors, loglike), total), (place, spot, turn, test) = carry, row(draws, k)
        here = state.with_params(breaks=breaks)._replace(errors=errors)
        current = (place * _CANDIDATES).astype(jnp.int32)
        dates = row(breaks, k) - current + jnp.arange(_CANDIDATES, dtype=jnp.int32)
        nearby = _nearby_loglike(target, here, k, dates)
        starts, ends = bounds(breaks, target.n_obs)
        score = nearby + log_regime(row(starts, k), dates) + log_regime(dates, row(ends, k + 1))
        chosen = to_opposite_index(spot, turn, jnp.exp(score - score.max()), current)

        def move() -> tuple[Position, Array]:
            moved = params.replace(breaks=put(breaks, k, dates[0] + chosen))
            new_errors = _shifted_errors(target, here, k, moved.breaks)
            if params.mu.size == 1 and target.shocks.independent:
                return (moved.breaks, new_errors, loglike), total + 1
            new = moved.breaks, new_errors, density.loglike(target, moved, new_errors)
            distant = new[2] - loglike - (row(nearby, chosen) - row(nearby, current))
            accept, probability = metropolis(test, distant)
            return select(accept, new, carry[0]), total + probability

        return lax.cond(chosen == current, lambda: (carry[0], total + 1), move)

    start = params.breaks, state.errors, density.loglike(target, params, state.errors)
    (breaks, errors, _), total = lax.fori_loop(0, target.n_breaks, shift, (start, jnp.zeros(())))
    state = state.with_params(breaks=breaks)._replace(errors=errors)
    return state, {"shift": total / target.n_breaks}


def _shifted_errors(target: Target, state: State, k: Array, breaks: Array) -> Array:
    """The errors once break k has moved."""
    params, filtered = state.params, state.filtered
    if params.d.size > 1:
        return density.errors(target, filtered, params.replace(breaks=breaks))
    if params.mu.size == 1:
        return state.errors
    regime = density.regimes(target, breaks)
    old, new = (density.delayed_step(filtered, regime, row(x, k)) for x in (params.breaks, breaks))
    return state.errors + density.observed(
        target, (row(params.mu, k + 1) - row(params.mu, k)) * (old - new)
    )


def _nearby_loglike(target: Target, state: State, k: Array, dates: Array) -> Array:
    """The log-likelihood of the errors within the horizon, with break k at each of ``dates``."""
    params, filtered = state.params, state.filtered
    times = dates[0] + jnp.arange(_HORIZON, dtype=jnp.int32)
    inside = (times >= 0) & (times < target.n_obs)
    now = regime_of(times, params.breaks)
    # Row 0: the time falls before the break. Row 1: at or after it.
    regime = jnp.stack([jnp.minimum(now, k), jnp.maximum(now, k + 1)])
    jumps = density.jumps(params.mu)
    # The errors without this break's jump in the mean.
    if params.d.size > 1:
        starts, _ = bounds(params.breaks, target.n_obs)
        others = jnp.where(jnp.arange(jumps.size) == k + 1, 0.0, jumps)[:, None, None]
        lags = times - starts[: jumps.size, None, None]
        errors = from_own_row(density.less_terms(target, filtered, params).y, regime, times[None])
        errors -= (others * density.step_response(filtered, regime, lags)).sum(axis=0)
    else:
        errors = from_own_row(state.errors[None], now, times[None])
        if jumps.size > 1:
            errors += row(jumps, k + 1) * density.step_response(
                filtered, now, times - row(params.breaks, k)
            )

    lag = times - dates[:, None]

    def by_side(rows: Array) -> Array:
        return jnp.where(lag < 0, rows[0], rows[-1])

    errors = by_side(errors)
    if jumps.size > 1:
        errors -= row(jumps, k + 1) * density.step_response(filtered, regime[1], lag)
    log_sigma = params.log_sigma2 / 2
    inverse_sigma, log_sigma = (
        by_side(x.at[regime].get(mode="clip")) for x in (jnp.exp(-log_sigma), log_sigma)
    )
    # No candidate changes the first variance factor. Before the series, a u of 1 keeps it at 1.
    first = density.variance_factors(target, params, state.errors)[jnp.maximum(dates[0], 0)]
    u = jnp.where(inside, errors * inverse_sigma, 1.0)
    terms = target.shocks.log_terms(u, target.shocks.values(params), first) - log_sigma
    return jnp.where(inside, terms, 0.0).sum(axis=1)
