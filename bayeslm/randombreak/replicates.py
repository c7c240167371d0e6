"""For some draws: the density of each value, and series that the model could have made.

Draws are in rows, and dates count the full calendar.
"""

from functools import partial

import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array, lax
from jax.nn import softmax

from bayeslm.components.parameters import Draws
from bayeslm.core.host import host_convolve
from bayeslm.randombreak.draws import (
    errors_by_draw,
    impulse_responses,
    log_variance_steps,
    mean_paths,
)
from bayeslm.randombreak.standardised import Standardised
from bayeslm.randombreak.state import Capacity, Target, make_target
from bayeslm.runtime.batches import in_batches
from bayeslm.runtime.compiling import float64, quick_jit

# For the volatility, in its standard deviations. The spacing is about its smallest innovation.
_GRID = np.linspace(-5, 5, 81)


def pointwise_loglike(problem: Standardised, draws: Draws, filled: np.ndarray) -> np.ndarray:
    """Of each value given the earlier ones, with the volatility's path integrated out."""
    target, spare = make_target(problem, Capacity()), ((0, 0), (0, problem.size - problem.length))
    levels = log_variance_steps(draws, problem.length)
    errors = errors_by_draw(problem, draws, filled)
    squares = np.pad(errors**2 * np.exp(-levels), spare)
    tails = np.searchsorted(target.shocks.degrees, draws["nu"])
    rows = squares, tails, draws["volatility_sd"], draws["volatility_root"]
    with float64():
        terms = in_batches(partial(_filtered, target, np.pad(problem.observed, spare[1])), rows)
    return terms[:, : problem.length] - levels / 2


def replicates(problem: Standardised, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """A series with each draw's events, and with shocks and a volatility of its own."""
    root, sd, length = draws["volatility_root"], draws["volatility_sd"], problem.length
    news = rng.standard_normal((root.size, length))
    news[:, 1:] *= np.sqrt(1 - root**2)[:, None]
    path = [scipy.signal.lfilter([1], [1, -x], own) for x, own in zip(root, news, strict=True)]
    h = log_variance_steps(draws, length) + sd[:, None] * path
    errors = np.exp(h / 2) * rng.standard_t(draws["nu"][:, None], h.shape)
    responses = impulse_responses(problem.parts.memory, draws, length)
    noise = host_convolve(responses, errors)
    return mean_paths(problem, draws, problem.timeline) + noise


@quick_jit
def _filtered(target: Target, observed: Array, rows: tuple) -> Array:
    """The filter of a hidden Markov chain on a grid (Kitagawa, 1987)."""

    def one(row: tuple) -> Array:
        squares, tails, sd, root = row

        def with_volatility() -> Array:
            moves = softmax(-((_GRID - root * _GRID[:, None]) ** 2) / (2 - 2 * root**2), axis=1)
            terms = target.log_density(squares[:, None], sd * _GRID, tails) * observed[:, None]
            largest = terms.max(axis=1)

            def step(chances: Array, likelihood: Array) -> tuple[Array, Array]:
                joint = chances * likelihood + 1e-300
                return joint @ moves / joint.sum(), joint.sum()

            start = softmax(-(_GRID**2) / 2)
            return largest + jnp.log(lax.scan(step, start, jnp.exp(terms - largest[:, None]))[1])

        return lax.cond(sd > 0, with_volatility, lambda: target.log_density(squares, 0 * sd, tails))

    return lax.map(one, rows)
