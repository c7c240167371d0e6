"""For some draws: the density of each value, and series that the model could have made."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayeslm.changepoint import density
from bayeslm.changepoint.standardised import Standardised
from bayeslm.changepoint.state import Target
from bayeslm.components.parameters import Draws
from bayeslm.components.values import Params
from bayeslm.runtime.batches import in_batches, rows_of
from bayeslm.runtime.compiling import quick_jit
from bayeslm.runtime.precision import float64
from bayeslm.simulation.changepoint import series_from_shocks


def pointwise_loglike(problem: Standardised, points: Params) -> np.ndarray:
    """A row for each padded draw, in the user's units."""
    return _by_draw(_pointwise, problem, points) - np.log(abs(problem.scale))


def replicates(problem: Standardised, points: Params, rng: np.random.Generator) -> np.ndarray:
    """A series from each padded draw, in the user's units."""
    shocks, normal = problem.padded.shocks, rng.standard_normal((problem.size, len(points.d)))
    z = shocks.from_normal(normal, shocks.values(points)).T
    return problem.centre + problem.scale * _by_draw(_replicates, problem, (points, z))


def from_prior(
    problem: Standardised, count: int, rng: np.random.Generator
) -> tuple[Draws, np.ndarray]:
    """Draws from the prior as one chain, and a series from each."""
    declared = problem.components.standardised(problem.centre, problem.scale).parameters
    dates, values = declared["breaks"].prior, {}
    for name, one in declared.items():
        shape = count, *one.shape
        values[one.key] = (
            np.zeros(shape) if name in ("stay", "imputed") else one.prior.sample(rng, shape)
        )
    lengths = np.diff(values["breaks"], prepend=0)
    values["stay"] = rng.beta(dates.stay[0] + lengths - 1, dates.stay[1] + 1)
    draws = problem.to_draws(rows_of(Params(**values), np.newaxis))
    draws.pop("imputed", None)
    return draws, replicates(problem, problem.pad(Params(**values)), rng)


def replicate(target: Target, params: Params, z: Array) -> Array:
    """The series that has these innovations."""
    u = target.shocks.simulate(z, target.shocks.values(params))
    regimes = params.mu, params.d, jnp.exp(params.log_sigma2), params.breaks
    y = series_from_shocks(u, *regimes, target.memory.terms(params))
    return y + target.mean.of_terms(params)


def _by_draw(function: Callable, problem: Standardised, rows: object) -> np.ndarray:
    with float64():
        values = in_batches(partial(function, jax.device_put(problem.target())), rows)
    return values[:, : problem.model.n_obs]


@quick_jit
def _pointwise(target: Target, points: Params) -> Array:
    def one(params: Params) -> Array:
        return density.pointwise_loglike(target, params, density.direct_errors(target, params))

    return lax.map(one, points)


@quick_jit
def _replicates(target: Target, rows: tuple[Params, Array]) -> Array:
    return lax.map(lambda row: replicate(target, *row), rows)
