"""Impute the missing values, in a way that lets a break be found at a long gap."""

import jax.numpy as jnp
from jax import Array, lax

from bayeslm.core.arma import lagged
from bayeslm.core.fractional import from_spectrum, spectrum
from bayeslm.core.indexing import row
from bayeslm.core.random import metropolis, normals, split, uniforms
from bayeslm.core.tridiagonal import factorise
from bayeslm.mcmc.sweep import Acceptance, Tuning
from bayeslm.randombreak.specification import OUTLIER
from bayeslm.randombreak.state import State, Target

_TOLERANCE = 0.01  # of the squared error of the solution, in about its own standard units
_MOST_ITERATIONS = 300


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
