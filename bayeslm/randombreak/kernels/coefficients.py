"""Draw the regression: the harmonics of each season, the coefficients, and the missing values."""

import jax.numpy as jnp
from jax import Array, lax

from bayeslm.core.arrays import row, select
from bayeslm.core.filters import from_spectrum, lagged, spectrum
from bayeslm.core.linear import factorise
from bayeslm.core.random import metropolis, normals, split, to_normal, uniforms
from bayeslm.mcmc.chain import Acceptance, Tuning
from bayeslm.randombreak import regression
from bayeslm.randombreak.kinds import OUTLIER, SLOPE
from bayeslm.randombreak.state import State, Target, prior_precision

_TOLERANCE = 0.01  # of the squared error of the solution, in about its own standard units
_MOST_ITERATIONS = 300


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
    precision = prior_precision(target, state.terms, state.gap_columns)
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


def draw_coefficients(
    key: Array, state: State, target: Target, _: Tuning
) -> tuple[State, Acceptance]:
    """Draw them all from their Gaussian conditional (Lindley and Smith, 1972).

    Invariant: the coefficients given all else. Those of a gap's columns move its imputed values.
    """
    terms = state.terms
    precision = prior_precision(target, terms, state.gap_columns)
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


def free_a_gap(key: Array, state: State, target: Target, _: Tuning) -> tuple[State, Acceptance]:
    """Pick a gap, in proportion to its length, whose level and slope join the regression.

    This changes no variable. With flat priors on those two columns, the next kernels integrate
    out the directions in which imputed values would hold a break in place (Liu and Sabatti, 2000).
    """
    gaps, times = target.data.gaps, target.times
    assert gaps is not None
    date = row(gaps.dates, (uniforms(key, 1)[0] * gaps.count).astype(jnp.int32))
    before = jnp.max(times, where=~gaps.missing & (times < date), initial=-1)
    after = jnp.min(times, where=~gaps.missing & (times > date), initial=target.size)
    inside = (before < times) & (times < after)
    ramp = (2 * times - before - after).astype(float) / (after - before)
    return state._replace(gap_columns=jnp.stack([inside, inside * ramp]).astype(float)), {}


def impute(key: Array, state: State, target: Target, _: Tuning) -> tuple[State, Acceptance]:
    """Perturb and solve by conjugate gradients, with a test that makes stopping early exact.

    Invariant: the missing values given all else. This is the reversible jump perturbation
    optimisation of Gilavert, Moussaoui and Idier (2015).
    """
    assert target.data.gaps is not None
    missing, weights, transfer = target.data.gaps.missing, state.weights, state.filtered.spectrum

    def filtered(x: Array) -> Array:
        return from_spectrum(transfer * spectrum(x), target.size)

    def pulled_back(x: Array) -> Array:
        return jnp.where(missing, from_spectrum(transfer.conj() * spectrum(x), target.size), 0.0)

    # The filter's first lag alone gives a precision near the true one.
    lag = jnp.clip(state.filtered.sources[OUTLIER, 1], -1, 1)
    diagonal = jnp.where(missing, weights + lag**2 * jnp.append(weights[1:], 0.0), 1.0)
    near = factorise(diagonal, jnp.where(missing & lagged(missing, 1), lag * weights, 0.0))

    def iterate(carry: tuple) -> tuple:
        solution, response, residual, direction, size, count = carry
        moved = filtered(direction)
        step = size / (weights @ moved**2)
        residual -= step * pulled_back(weights * moved)
        guess = near.solve(residual)
        new = residual @ guess
        ahead = guess + new / size * direction
        return solution + step * direction, response + step * moved, residual, ahead, new, count + 1

    def unfinished(carry: tuple) -> Array:
        return (carry[4] > _TOLERANCE) & (carry[5] < _MOST_ITERATIONS)

    (noise, test), own = split(key), filtered(state.imputed)
    right = pulled_back(
        weights * (2 * own - state.errors) + jnp.sqrt(weights) * normals(noise, target.size)
    )
    first, zero = near.solve(right), jnp.zeros(target.size)
    start = zero, zero, right, first, right @ first, 0
    solution, response, residual, *_rest = lax.while_loop(unfinished, iterate, start)
    accept, probability = metropolis(uniforms(test), residual @ (solution - 2 * state.imputed))
    return state._replace(
        imputed=jnp.where(accept, solution - state.imputed, state.imputed),
        errors=state.errors + accept * target.inside(response - 2 * own),
    ), {"missing": probability}
