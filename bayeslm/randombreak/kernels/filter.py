"""Move d and the ARMA terms, and switch them on and off."""

import jax.numpy as jnp
from jax import Array, lax

from bayeslm.core.fractional import spectrum
from bayeslm.core.indexing import row
from bayeslm.core.random import metropolis, uniforms
from bayeslm.core.trees import select, zeros_for
from bayeslm.mcmc.mixtures import PROPOSAL_DRAWS, propose
from bayeslm.mcmc.sweep import Acceptance, Tuning
from bayeslm.randombreak import events, regression
from bayeslm.randombreak.state import Filtered, State, Target


def update_filter(
    key: Array, state: State, target: Target, tuning: Tuning
) -> tuple[State, Acceptance]:
    """Metropolis-Hastings steps over point masses and densities (Gottardo and Raftery, 2008).

    Invariant: the filter given the events and the weights, with all the coefficients integrated
    out. It also makes the filtered columns and their products, which the next kernels read.
    """
    data, terms, prior = target.data, state.terms, target.memory.joint_prior()
    precision = events.prior_precision(target, terms, state.gap_columns)
    spectra = data.spectra
    if state.gap_columns is not None:
        changing = spectrum(jnp.vstack([data.y + state.imputed, state.gap_columns]))
        spectra = jnp.vstack([changing[:1], spectra[1:], changing[1:]])

    def evaluate(point: Array) -> tuple[Array, Array, Filtered, Array]:
        filtered = regression.apply_filter(target, point, spectra)
        gram = regression.gram(filtered, terms, state.weights)
        log_density = regression.log_evidence(gram, terms, precision)
        return point, log_density + prior.log_density(point).sum(), filtered, gram

    def step(number: Array, carry: tuple[tuple, Array]) -> tuple[tuple, Array]:
        # Step 0 only evaluates the start, so that `evaluate` is compiled once.
        (now, total), first, own = carry, number == 0, row(draws, number)
        new, log_ratio = propose(own[1:], row(moves, number), now[0], mixture, prior, data.n_obs)
        new = jnp.where(first, now[0], new)

        def attempt() -> tuple[tuple, Array]:
            there = evaluate(new)
            accept, probability = metropolis(own[0], there[1] - now[1] + log_ratio)
            return select(accept | first, there, now), total + jnp.where(first, 0.0, probability)

        possible = jnp.isfinite(prior.log_density(new).sum() + log_ratio) & (new != now[0]).any()
        return lax.cond(first | possible, attempt, lambda: carry)

    moves, mixture = jnp.pad(tuning.proposals.filter_moves, (1, 0)), tuning.proposals.mixture
    draws = uniforms(key, moves.size, 1 + PROPOSAL_DRAWS + state.filter.size)
    start = (state.filter, *zeros_for(evaluate, state.filter)[1:]), jnp.zeros(())
    (point, _, filtered, gram), total = lax.fori_loop(0, moves.size, step, start)
    rate = {target.memory.name: total / (moves.size - 1)}
    return state._replace(filter=point, filtered=filtered, gram=gram), rate
