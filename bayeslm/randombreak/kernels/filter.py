"""Move d and the ARMA terms, and switch them on and off."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from bayeslm.core.fractional import spectrum
from bayeslm.core.indexing import row
from bayeslm.core.random import metropolis, uniforms
from bayeslm.core.trees import select, zeros_for
from bayeslm.mcmc.mixtures import PROPOSAL_DRAWS, propose
from bayeslm.mcmc.sweep import Acceptance, Tuning
from bayeslm.randombreak import events, regression
from bayeslm.randombreak.joint_moves import MOST_BREAKS, propose_jointly
from bayeslm.randombreak.state import Filtered, State, Target, Terms

JOINT = 3  # a move, after those of `mixtures`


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
    precision = events.prior_precision(target, state.terms, state.gap_columns)
    spectra = data.spectra
    if state.gap_columns is not None:
        changing = spectrum(jnp.vstack([data.y + state.imputed, state.gap_columns]))
        spectra = jnp.vstack([changing[:1], spectra[1:], changing[1:]])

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
