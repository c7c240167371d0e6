"""Move d and the ARMA terms, and switch them on and off, alone or together with the breaks.

Changes of slope and a higher d can explain the same bends, so neither moves far without the other.
The joint move proposes both near those of an earlier draw, from a kernel density estimate, as in
the adaptive sampler of Giordani and Kohn (2010).
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.nn import logsumexp, sigmoid
from jax.scipy.special import logit

from bayeslm.core.arrays import row, select, zeros_for
from bayeslm.core.filters import spectrum
from bayeslm.core.random import metropolis, to_index, uniforms
from bayeslm.mcmc import mixtures
from bayeslm.mcmc.chain import Acceptance, Tuning
from bayeslm.mcmc.mixtures import PROPOSAL_DRAWS, propose
from bayeslm.randombreak import regression
from bayeslm.randombreak.kernels import shaped
from bayeslm.randombreak.kinds import LEVEL, OUTLIER, SLOPE
from bayeslm.randombreak.state import Filtered, State, Target, Terms, prior_precision

MOST_BREAKS = 12  # the trend among them: with more, such a proposal is never accepted
_NEIGHBOURS = 0.12  # the share of the draws whose breaks set the width of a date's kernel
_NARROWEST = 0.2
JOINT = 3  # a move, after those of `mixtures`


class EarlierBreaks(NamedTuple):
    """A row for each part of the filter's mixture: its breaks, by kind and then by date."""

    count: Any  # -1 for a part that is no draw, or has too many
    kind: Any
    date: Any
    width: Any  # of the logistic distribution of a proposed date
    scale: Any  # of the inverse-gamma distribution of a proposed variance


def earlier_breaks(target: Target, terms: Terms, blank: int) -> EarlierBreaks:
    """From the terms of the draws that are the mixture's parts, after so many ``blank`` ones."""
    order, count = _in_order(target, terms, np)
    kind, date, size = (
        np.take_along_axis(x, order, 1) for x in (terms.source, terms.date, terms.coefficient)
    )
    used, width = np.arange(order.shape[1]) < count[:, None], np.ones(kind.shape)
    for own in (used & (kind == LEVEL), used & (kind == SLOPE) & (date > 0)):
        distances = np.sort(np.abs(date[own] - date[own][:, None]), axis=1)
        nearest = distances[:, : int(_NEIGHBOURS * len(kind)) + 1].max(axis=1, initial=0)
        width[own] = np.clip(nearest / 2, _NARROWEST, max(target.size / 20, _NARROWEST))
    width[date == 0] = 1e-3  # the trend stays a trend
    scale = (np.asarray(target.mean.scale)[np.minimum(kind, SLOPE)] ** 2 + size**2) / 2
    spare = (blank, 0), (0, MOST_BREAKS - order.shape[1])
    tables = (np.pad(x, spare, constant_values=1) for x in (kind, date, width, scale))
    count = np.where(count <= order.shape[1], count, np.int32(-1))
    return EarlierBreaks(np.pad(count, (blank, 0), constant_values=-1), *tables)


def propose_jointly(
    draws: Array,
    target: Target,
    point: Array,
    terms: Terms,
    mixture: mixtures.Mixture,
    earlier: EarlierBreaks,
) -> tuple[Array, Terms, Array]:
    """A filter, terms with the same outliers, and the log ratio of proposals and breaks' priors."""
    prior, place = target.memory.prior, jnp.arange(MOST_BREAKS)
    k = to_index(draws[0], mixture.weight * (earlier.count >= 0))
    new_point = mixtures.draw_part(draws[1 + 2 * MOST_BREAKS :], mixture, k)
    count, kind, centre, width, scale = (row(x, k) for x in earlier)
    by_date, by_variance = draws[1 : 1 + 2 * MOST_BREAKS].reshape(2, -1)
    date = centre + jnp.round(width * logit(by_date)).astype(jnp.int32)
    sd = jnp.sqrt(-scale / jnp.log(by_variance))

    def log_ratio(point: Array, count: Array, kind: Array, date: Array, sd: Array) -> Array:
        """The prior of these breaks over the density of proposing them with this filter."""

        def times_next(k: Array, density: Array) -> Array:
            kinds, dates, widths, scales = (row(x.T, k) for x in earlier[1:])
            distance, variance = jnp.abs(row(date, k) - dates), row(sd, k) ** 2
            of_date = sigmoid((0.5 - distance) / widths) - sigmoid((-0.5 - distance) / widths)
            of_variance = scales / variance**2 * jnp.exp(-scales / variance)
            return density * (kinds == row(kind, k)) * of_date * of_variance

        as_many = jnp.where(count == earlier.count, 1.0, 0.0)
        density = jnp.log(lax.fori_loop(0, jnp.minimum(count, MOST_BREAKS), times_next, as_many))
        density = logsumexp(density + mixtures.log_parts(mixture, point, prior))
        return _log_prior(target, place < count, kind, date, sd) - density

    order, old_count = _in_order(target, terms, jnp)
    old = (jnp.pad(x[order], (0, MOST_BREAKS - order.size), constant_values=1) for x in terms[:3])
    ratio = log_ratio(new_point, count, kind, date, sd) - log_ratio(point, old_count, *old)

    slot, kept = jnp.arange(terms.sd.size), terms.count - old_count
    rest = jnp.argsort(_is_break(target, terms, jnp), stable=True)
    added = jnp.clip(slot - kept, 0, MOST_BREAKS - 1)
    pairs = zip(terms, (kind, date.clip(0, target.size - 1), sd, 0 * sd), strict=False)
    new = Terms._make(
        [*(jnp.where(slot < kept, x[rest], more[added]) for x, more in pairs), kept + count]
    )
    return new_point, new, jnp.where((count >= 0) & (new.count < slot.size), ratio, -jnp.inf)


def _is_break(target: Target, terms: Terms, xp: Any) -> Any:
    slot = xp.arange(terms.sd.shape[-1])
    return (
        (target.first_event <= slot) & (slot < terms.count[..., None]) & (terms.source != OUTLIER)
    )


def _in_order(target: Target, terms: Terms, xp: Any) -> tuple[Any, Any]:
    """The places of the first breaks, and the number of all."""
    is_break = _is_break(target, terms, xp)
    key = xp.where(is_break, terms.source * target.size + terms.date, (SLOPE + 1) * target.size)
    return xp.argsort(key, stable=True)[..., :MOST_BREAKS], is_break.sum(axis=-1, dtype=np.int32)


def _log_prior(target: Target, used: Array, kind: Array, date: Array, sd: Array) -> Array:
    """Of breaks that must be in order, and of their variances."""
    prior, kind = target.mean.dates, jnp.minimum(kind, SLOPE)
    is_trend, kinds = used & (kind == SLOPE) & (date == 0), jnp.array([LEVEL, SLOPE])
    each = jnp.asarray(prior.log_date)[kind, date.clip(0, target.size - 1)]
    each = jnp.where(is_trend, target.mean.trend_log_odds, each)
    least = jnp.where(is_trend[:-1], 1, jnp.asarray(prior.distance)[kind[1:]])
    apart = jnp.pad((jnp.diff(date) >= least) | (jnp.diff(kind) > 0), (1, 0), constant_values=True)
    scale = jnp.asarray(target.mean.scale)[kind]
    each += jnp.log(scale / (jnp.sqrt(2 * jnp.pi) * sd**3)) - (scale / sd) ** 2 / 2
    each = jnp.where(apart & (date >= 0) & (date < target.size), each, -jnp.inf)
    counts = (used & ~is_trend & (kind == kinds[:, None])).sum(axis=1)
    return each.sum(where=used) + jnp.asarray(prior.log_count)[kinds, counts].sum()


class _Point(NamedTuple):
    filter: Array
    terms: Terms
    log_density: Array
    filtered: Filtered
    gram: Array


def update_filter(
    key: Array, state: State, target: Target, tuning: Tuning
) -> tuple[State, Acceptance]:
    """Metropolis-Hastings steps over point masses and densities (Gottardo and Raftery, 2008).

    Invariant: the filter and the breaks given the weights, with all the coefficients integrated
    out. It also makes the filtered columns and their products, which the next kernels read.
    """
    data, proposals, prior = target.data, tuning.proposals, target.memory.prior
    precision = prior_precision(target, state.terms, state.gap_columns)
    series = data.y + state.imputed
    if state.shaped is not None:
        series -= shaped.path(target, state.shaped)
    changing = spectrum(
        jnp.vstack([series] if state.gap_columns is None else [series, state.gap_columns])
    )
    spectra = jnp.vstack([changing[:1], data.spectra[1:], changing[1:]])

    def evaluate(point: Array, terms: Terms) -> _Point:
        filtered = regression.apply_filter(target, point, spectra)
        gram = regression.gram(filtered, terms, state.weights)
        log_density = regression.log_evidence(gram, terms, precision)
        return _Point(point, terms, log_density + prior.log_density(point).sum(), filtered, gram)

    def step(number: Array, carry: tuple[_Point, Array]) -> tuple[_Point, Array]:
        # Step 0 only evaluates the start, so that `evaluate` is compiled once.
        (now, total), first, own, move = carry, number == 0, row(draws, number), row(moves, number)

        def alone() -> tuple[Array, Terms, Array]:
            point, log_ratio = propose(
                own[1 : 1 + n_own], move, now.filter, proposals.mixture, prior, data.n_obs
            )
            return point, now.terms, log_ratio

        def jointly() -> tuple[Array, Terms, Array]:
            return propose_jointly(own[1:], target, *now[:2], proposals.mixture, proposals.earlier)

        branches = [lambda: (now.filter, now.terms, jnp.zeros(())), alone, jointly]
        point, terms, log_ratio = lax.switch(jnp.where(first, 0, 1 + (move == JOINT)), branches)

        def attempt() -> tuple[_Point, Array]:
            there = evaluate(point, terms)
            accept, probability = metropolis(
                own[0], there.log_density - now.log_density + log_ratio
            )
            return select(accept | first, there, now), total + jnp.where(first, 0.0, probability)

        moved = (point != now.filter).any() | (move == JOINT)
        possible = jnp.isfinite(prior.log_density(point).sum() + log_ratio) & moved
        return lax.cond(first | possible, attempt, lambda: carry)

    moves, n_own = jnp.pad(proposals.filter_moves, (1, 0)), PROPOSAL_DRAWS + state.filter.size
    draws, count = uniforms(key, moves.size, 1 + n_own + 2 * MOST_BREAKS), proposals.n_filter_moves
    blank = zeros_for(evaluate, state.filter, state.terms)
    start = blank._replace(filter=state.filter, terms=state.terms), jnp.zeros(())
    end, total = lax.fori_loop(0, count + 1, step, start)
    state = state._replace(filter=end.filter, terms=end.terms, filtered=end.filtered, gram=end.gram)
    return state, {"filter": total / count}
