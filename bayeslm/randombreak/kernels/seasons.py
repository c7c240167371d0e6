"""Change the number of harmonics of a season, or leave it out."""

import jax.numpy as jnp
from jax import Array, lax

from bayeslm.core.random import metropolis, uniforms
from bayeslm.core.trees import select
from bayeslm.mcmc.sweep import Acceptance, Tuning
from bayeslm.randombreak import events, regression
from bayeslm.randombreak.state import State, Target


def update_harmonics(
    key: Array, state: State, target: Target, _: Tuning
) -> tuple[State, Acceptance]:
    """A Metropolis step for one period, as in the model composition of Madigan and York (1995).

    Invariant: the number of its harmonics, with all the coefficients integrated out.
    """
    which, kind, size, test = uniforms(key, 4)
    k = (which * state.harmonics.size).astype(jnp.int32)
    log_prior, old = jnp.asarray(target.mean.log_harmonics)[k], state.harmonics[k]
    anywhere = (size * log_prior.size).astype(old.dtype)
    new = jnp.where(kind < 0.5, anywhere, (old + jnp.where(size < 0.5, -1, 1)) % log_prior.size)
    moved = with_season_priors(target, state._replace(harmonics=state.harmonics.at[k].set(new)))
    precision = events.prior_precision(target, state.terms, state.gap_columns)
    before, after = lax.map(
        lambda sd: regression.log_evidence(state.gram, state.terms._replace(sd=sd), precision),
        jnp.stack([state.terms.sd, moved.terms.sd]),
    )
    accept, probability = metropolis(test, after - before + log_prior[new] - log_prior[old])
    return select(accept, moved, state), {"harmonics": probability}


def harmonics_in_use(target: Target, state: State) -> Array:
    """By period and fixed column."""
    return target.mean.season & (target.mean.harmonic <= state.harmonics[:, None])


def with_season_priors(target: Target, state: State) -> State:
    """The state with the prior sd of each fixed column made true to its seasons."""
    seasonal = state.season_sd @ harmonics_in_use(target, state)
    sd = jnp.where(target.mean.harmonic == 0, target.mean.sd, seasonal)
    return state._replace(terms=state.terms._replace(sd=state.terms.sd.at[target.fixed].set(sd)))
