"""Updates of the regimes: Chib's joint draw, local moves of a break, and the stay probabilities.

The joint draw is by Hamilton's filter and a backward pass, for a Markov chain that only moves on to
the next regime. A path of that chain is its breaks. Its log weight is the sum of
``emission[s(t), t]`` over time, plus ``entry[k, t]`` for each break k that falls at t. Every regime
lasts ``min_duration`` or more. This draw takes a model without unused breaks.
"""

import jax.numpy as jnp
from jax import Array, lax

from bayeslm.changepoint import density
from bayeslm.changepoint.state import State, Target
from bayeslm.core import arrays
from bayeslm.core.arrays import bounds, by_regime, from_own_row, put, regime_of, row, select
from bayeslm.core.filters import correlate
from bayeslm.core.random import gamma, metropolis, to_index, to_opposite_index, uniforms
from bayeslm.mcmc.chain import Acceptance, Tuning

_CANDIDATES = 32  # dates in the window of a local move
_HORIZON = 56  # errors scored, from the first candidate on

_Position = tuple[Array, Array, Array]  # the breaks, and the errors and log-likelihood under them


def draw_regimes(key: Array, state: State, target: Target, _: Tuning) -> tuple[State, Acceptance]:
    """Draw all the breaks at once (Chib, 1998; Nonejad, 2013, section 3, step 1).

    Invariant: the dates given all else, the stay probabilities too. The draw is exact unless the
    mean breaks or the shocks are dependent. Then an error or its variance depends on the earlier
    dates too, and the draw is a proposal that Metropolis-Hastings corrects.
    """
    params, min_duration = state.params, target.prior.breaks.min_duration
    draws = uniforms(key, params.breaks.size + 1)
    scores = date_scores(target, state)
    filtered, log_total = forward_filter(scores, min_duration)
    breaks = backward_draw(draws[1:], filtered, min_duration)
    moved = params.replace(breaks=breaks)
    proposed = density.state_at(target, moved, state.filtered)
    if params.mu.size == 1 and target.shocks.independent:
        return proposed, {}

    scores_back = date_scores(target, proposed)
    log_total_back = forward_filter(scores_back, min_duration)[1]
    each = jnp.arange(params.breaks.size)
    log_ratio = (
        _log_conditional(target, proposed)
        - _log_conditional(target, state)
        + (scores_back[each, params.breaks].sum() - log_total_back)
        - (scores[each, breaks].sum() - log_total)
    )
    accept, probability = metropolis(draws[0], log_ratio)
    return select(accept, proposed, state), {"regimes": probability}


def date_scores(target: Target, state: State) -> Array:
    """Each date's score for each break, with earlier jumps and variance factors left in place."""
    params, times = state.params, density.times(target)
    filtered, n_breaks = density.less_terms(target, state.filtered, params), params.breaks.size
    regime = jnp.arange(n_breaks + 1)[:, None]
    errors = from_own_row(filtered.y, regime, times) + jnp.zeros((n_breaks + 1, 1))
    starts, _ = bounds(params.breaks, target.n_obs)
    for k, jump in enumerate(density.jumps(params.mu)):
        errors -= jump * (regime >= k) * density.step_response(filtered, regime, times - starts[k])
    factors = density.variance_factors(target, params, state.errors)
    log_sigma = by_regime(params.log_sigma2, regime) / 2
    z = errors * jnp.exp(-log_sigma) / jnp.sqrt(factors)
    emission = target.shocks.log_density(z, target.shocks.values(params)) - log_sigma
    emission += jnp.log(jnp.append(params.stay, 1.0))[:, None]
    entry = jnp.zeros((n_breaks, times.size))
    if params.mu.size > 1:
        entry = _entry_weights(target, state, errors, factors)
    scores = break_scores(emission, entry)
    return jnp.where(times <= target.n_obs - target.prior.breaks.min_duration, scores, -jnp.inf)


def break_scores(emission: Array, entry: Array) -> Array:
    """Fold the emissions into the entry weights: a path then weighs ``sum_k scores[k, t_k]``.

    The weight omits the last regime's total emission, which is the same for every path.
    """
    return entry + arrays.sums_before(emission[:-1] - emission[1:])[:, :-1]


def forward_filter(scores: Array, min_duration: Array) -> tuple[Array, Array]:
    """The log weight of all paths up to break k at time t, and the log weight of all paths."""
    times = jnp.arange(scores.shape[1])

    def next_break(reachable: Array, score: Array) -> tuple[Array, Array]:
        filtered = score + reachable
        earlier = jnp.roll(arrays.running_logsumexp(filtered), min_duration)
        return jnp.where(times >= min_duration, earlier, -jnp.inf), filtered

    scores = jnp.where(times <= times.size - min_duration, scores, -jnp.inf)
    _, filtered = lax.scan(next_break, jnp.where(times >= min_duration, 0.0, -jnp.inf), scores)
    peak = filtered[-1].max()
    return filtered, peak + jnp.log(jnp.exp(filtered[-1] - peak).sum())


def backward_draw(uniform: Array, filtered: Array, min_duration: Array) -> Array:
    """Draw the breaks, last first, in proportion to the weights of their paths."""
    times = jnp.arange(filtered.shape[1])

    def previous_break(following: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        log_weight = jnp.where(times <= following - min_duration, row[1], -jnp.inf)
        position = to_index(row[0], jnp.exp(log_weight - log_weight.max()))
        return position, position

    return lax.scan(previous_break, jnp.int32(times.size), (uniform, filtered), reverse=True)[1]


def _entry_weights(target: Target, state: State, errors: Array, factors: Array) -> Array:
    """What the later errors gain when a break's jump in the mean moves to each date."""
    params, filtered, times = state.params, state.filtered, density.times(target)
    entered = jnp.arange(1, errors.shape[0])[:, None]
    regime = jnp.maximum(entered, density.regimes(target, params.breaks))
    precision = density.observed(target, by_regime(jnp.exp(-params.log_sigma2), regime) / factors)
    with_jump = from_own_row(errors, regime, times)
    jump = jnp.diff(params.mu)[:, None]
    lag = times - params.breaks[:, None]
    without = with_jump + jump * density.step_response(filtered, regime, lag)
    step = filtered.step[-params.breaks.size :]
    return (
        jump * correlate(step, precision * without)
        - jump**2 * correlate(step**2, precision) / 2
        - arrays.sums_from(precision * (without**2 - with_jump**2)) / 2
    )


def _log_conditional(target: Target, state: State) -> Array:
    """The log density of the dates given all else, up to a constant."""
    staying = jnp.diff(state.params.breaks, prepend=0) * jnp.log(state.params.stay)
    return density.loglike(target, state.params, state.errors) + staying.sum()


def shift_breaks(key: Array, state: State, target: Target, _: Tuning) -> tuple[State, Acceptance]:
    """Move each break within a window placed at random around it (Hastings, 1970).

    Invariant: each date given all else. Candidates are scored on the errors nearby. A jump in the
    mean, or a variance factor, also reaches the distant errors, slightly, and Metropolis-Hastings
    corrects for those.
    """
    params, draws = state.params, uniforms(key, state.params.breaks.size, 4)
    log_regime = target.prior.breaks.log_regime

    def shift(k: Array, carry: tuple[_Position, Array]) -> tuple[_Position, Array]:
        position, total = carry
        breaks, errors, loglike = position
        place, spot, turn, test = row(draws, k)
        here = state.with_params(breaks=breaks)._replace(errors=errors)
        current = (place * _CANDIDATES).astype(jnp.int32)
        dates = row(breaks, k) - current + jnp.arange(_CANDIDATES, dtype=jnp.int32)
        nearby = _nearby_loglike(target, here, k, dates)
        starts, ends = bounds(breaks, target.n_obs)
        score = nearby + log_regime(row(starts, k), dates) + log_regime(dates, row(ends, k + 1))
        chosen = to_opposite_index(spot, turn, jnp.exp(score - score.max()), current)

        def move() -> tuple[_Position, Array]:
            moved = params.replace(breaks=put(breaks, k, dates[0] + chosen))
            new_errors = _shifted_errors(target, here, k, moved.breaks)
            if params.mu.size == 1 and target.shocks.independent:
                return (moved.breaks, new_errors, loglike), total + 1
            new = moved.breaks, new_errors, density.loglike(target, moved, new_errors)
            distant = new[2] - loglike - (row(nearby, chosen) - row(nearby, current))
            accept, probability = metropolis(test, distant)
            return select(accept, new, position), total + probability

        return lax.cond(chosen == current, lambda: (position, total + 1), move)

    start = params.breaks, state.errors, density.loglike(target, params, state.errors)
    (breaks, errors, _), total = lax.fori_loop(0, target.n_breaks, shift, (start, jnp.zeros(())))
    state = state.with_params(breaks=breaks)._replace(errors=errors)
    return state, {"shift": total / target.n_breaks}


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


def _shifted_errors(target: Target, state: State, k: Array, breaks: Array) -> Array:
    """The errors once break k has moved."""
    params, filtered = state.params, state.filtered
    if params.d.size > 1:
        return density.errors(target, filtered, params.replace(breaks=breaks))
    if params.mu.size == 1:
        return state.errors
    regime = density.regimes(target, breaks)
    old, new = (density.delayed_step(filtered, regime, row(x, k)) for x in (params.breaks, breaks))
    jump = row(params.mu, k + 1) - row(params.mu, k)
    return state.errors + density.observed(target, jump * (old - new))


def draw_stay(key: Array, state: State, target: Target, _: Tuning) -> tuple[State, Acceptance]:
    """Draw from Beta(a + length - 1, b + 1) for every regime but the last (Chib, 1998).

    Invariant: the stay probabilities given the dates.
    """
    a, b = target.prior.breaks.stay
    length = jnp.diff(state.params.breaks, prepend=0).clip(1)  # an unused regime has none
    shapes = jnp.concatenate([a + length - 1, jnp.full(length.size, b + 1)])
    stays, leaves = gamma(key, shapes).reshape(2, -1)
    return state.with_params(stay=stays / (stays + leaves)), {}
