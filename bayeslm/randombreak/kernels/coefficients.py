"""Draw the coefficients of the regression, and the variances of their priors."""

import jax.numpy as jnp
from jax import Array

from bayeslm.core.random import to_normal, uniforms
from bayeslm.mcmc.sweep import Acceptance, Tuning
from bayeslm.randombreak import events, regression
from bayeslm.randombreak.kernels.seasons import harmonics_in_use, with_season_priors
from bayeslm.randombreak.specification import SLOPE
from bayeslm.randombreak.state import State, Target


def draw_coefficients(
    key: Array, state: State, target: Target, _: Tuning
) -> tuple[State, Acceptance]:
    """Draw them all from their Gaussian conditional (Lindley and Smith, 1972).

    Invariant: the coefficients given all else. Those of a gap's columns move its imputed values.
    """
    terms = state.terms
    precision = events.prior_precision(target, terms, state.gap_columns)
    solution = regression.solve(state.gram, terms, precision)
    drawn = terms.sd * (solution.mean + to_normal(uniforms(key, terms.sd.size)) @ solution.root)
    errors = target.inside(regression.combine(state.filtered, terms, (-drawn).at[0].set(1.0)))
    state = state._replace(terms=terms._replace(coefficient=drawn), errors=errors)
    if state.gap_columns is None:
        return state, {}
    moved = drawn[target.fixed.stop : target.first_event] @ state.gap_columns
    return state._replace(imputed=state.imputed - moved), {}


def draw_prior_variances(
    key: Array, state: State, target: Target, _: Tuning
) -> tuple[State, Acceptance]:
    """A Cauchy size is normal with an inverse-gamma variance (Andrews and Mallows, 1974).

    Invariant: the variance of each event's size and of each season's coefficients, given those.
    """
    terms, prior = state.terms, target.mean
    draws = uniforms(key, 2, terms.sd.size)
    scale = jnp.asarray(prior.scale)[jnp.minimum(terms.source, SLOPE)]
    sd = jnp.sqrt((scale**2 + terms.coefficient**2) / (-2 * jnp.log(draws[0])))
    sd = jnp.where(jnp.arange(sd.size) < target.first_event, terms.sd, sd)

    used, squares = harmonics_in_use(target, state), to_normal(draws[1]) ** 2
    chi_square = used @ squares[target.fixed] + squares[squares.size - len(used) :]
    total = prior.season_scale**2 + used @ terms.coefficient[target.fixed] ** 2
    state = state._replace(terms=terms._replace(sd=sd), season_sd=jnp.sqrt(total / chi_square))
    return with_season_priors(target, state), {}
