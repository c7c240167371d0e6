"""Take one break out and put it back anywhere in the series."""

import jax.numpy as jnp
from jax import Array

from bayeslm.changepoint import density
from bayeslm.changepoint.proposals.segments import (
    Proposal,
    between,
    error_sums,
    fit_segment,
)
from bayeslm.changepoint.state import Filtered, Parameters, SegmentFit, State, Target, apply_filter
from bayeslm.core.banded import by_regime, from_own_row, regime_of
from bayeslm.core.fractional import from_spectrum, spectrum
from bayeslm.core.random import to_index
from bayeslm.core.running import running_sum, sums_before

_BLIND_SHARE = 0.05  # of proposals ignore the scores, so that leaving a poor date is reversible


def propose_relocation(draws: Array, state: State, target: Target) -> Proposal:
    """Remove a random break, score every date given the rest, and propose one.

    The scores depend only on what the move leaves alone, so they serve its reverse too.
    """
    params, n_obs = state.params, target.y.size
    k = (draws[0] * params.breaks.size).astype(jnp.int32)
    rest, filtered = _without_break(target, state, k)
    errors = density.errors(filtered, rest.mu, rest.breaks)
    sums = error_sums(errors, with_memory=params.d.size > 1)
    shared = params.sigma2[0] if params.sigma2.size == 1 else None

    times = jnp.arange(n_obs, dtype=jnp.int32)
    regime = regime_of(times, rest.breaks)
    starts, ends = density.bounds(rest.breaks, n_obs)
    start, end = by_regime(starts, regime), by_regime(ends, regime)

    def fit(first: Array, last: Array, owner: Array, explained: Array | float) -> SegmentFit:
        totals, d = between(sums, first, last), by_regime(rest.d, owner)
        if shared is None:
            # ``explained`` is approximate, and a variance guessed far too small is never accepted.
            explained = jnp.minimum(explained, totals[0] / 2)
        return fit_segment(target.prior, totals, last - first, d, shared, explained)

    def weight(first: Array, last: Array, owner: Array, explained: Array | float) -> Array:
        log_prior = density.log_duration_prior(target.prior, first, last)
        return log_prior + fit(first, last, owner, explained).log_evidence

    before, after, penalty = jnp.zeros((3, n_obs))
    if params.mu.size > 1:
        before, after, penalty = _new_jump(target, filtered, rest, errors, start, end)
    score = (
        weight(start, times, regime, before)
        + weight(times, end, regime, after)
        - by_regime(weight(starts, ends, jnp.arange(starts.size), 0.0), regime)
        - penalty
    )
    informed, allowed = jnp.exp(score - score.max()), score > -jnp.inf
    proposal = (1 - _BLIND_SHARE) * informed / informed.sum()
    proposal += _BLIND_SHARE * allowed / allowed.sum()
    old, new = params.breaks[k], to_index(draws[1], proposal)
    breaks = jnp.sort(params.breaks.at[k].set(new))

    date = jnp.stack([old, new])[:, None]
    first, last = density.bounds(jnp.stack([params.breaks, breaks]), n_obs)
    explained = (last == date) * before[date] + (first == date) * after[date]
    fits = fit(first, last, regime_of(first, rest.breaks), explained)
    return Proposal(breaks, fits, jnp.log(proposal[old] / proposal[new]))


def _without_break(target: Target, state: State, k: Array) -> tuple[Parameters, Filtered]:
    """A fit without break k. It takes no parameter that breaks from the chain: those may change."""
    params, filtered = state.params, state.filtered
    before = jnp.arange(params.breaks.size - 1) < k
    breaks = jnp.where(before, params.breaks[:-1], params.breaks[1:])
    starts, ends = density.bounds(breaks, target.y.size)
    totals = between(target.pilot_sums, starts, ends)
    pilot = fit_segment(target.prior, totals, ends - starts, target.pilot_d, None)
    rest = params._replace(
        breaks=breaks,
        mu=jnp.zeros(starts.size if params.mu.size > 1 else 1),
        d=pilot.d if params.d.size > 1 else params.d,
        sigma2=jnp.exp(pilot.log_sigma2) if params.sigma2.size > 1 else params.sigma2,
    )
    if params.d.size > 1:
        filtered = apply_filter(target, rest.d, rest.truncation)
    return rest._replace(mu=density.integrate_means(target, filtered, rest).at(0.0)), filtered


def _new_jump(
    target: Target, filtered: Filtered, rest: Parameters, errors: Array, start: Array, end: Array
) -> tuple[Array, Array, Array]:
    """For a jump in the mean at each date: the squares it explains on each side, and its cost."""
    times = jnp.arange(errors.size, dtype=jnp.int32)
    regime = regime_of(times, rest.breaks)
    precision = by_regime(1 / rest.sigma2, regime)
    # The step response is the running sum of the filter, whose spectrum is at hand.
    impulse = from_spectrum(filtered.spectrum.conj() * spectrum(precision * errors), errors.size)
    impulse_totals = sums_before(impulse)
    slope = from_own_row(impulse_totals[:, -1:] - impulse_totals[:, :-1], regime)

    # Refitting the other means leaves the information of about this many observations. That is
    # exact at d = 0 and d = 1, and saves one FFT for each mean.
    share_after = (end - times) / (end - start)
    effective = ((times - start) * share_after).astype(jnp.int32)
    energy = from_own_row(running_sum(filtered.step**2), regime, effective)
    information = precision * energy + 1 / (2 * target.prior.mu[1])
    explained = slope**2 / (information * precision)
    before = explained * share_after * by_regime(jnp.clip(1 - 2 * rest.d, 0, 1), regime)
    return before, explained - before, jnp.log(information) / 2
