"""Proposals for a few numbers, each of which may sit on a point mass or move in a range.

Densities are with respect to a count at the point masses and to length elsewhere, so a jump between
models is a plain Metropolis-Hastings step (Gottardo and Raftery, 2008).
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.nn import logsumexp
from scipy import special

from bayeslm.components.parameters import SpikeAndSlab
from bayeslm.core.arrays import row
from bayeslm.core.random import normal_density, to_index, to_normal

INDEPENDENT, LOCAL, SINGLE = range(3)  # the kinds of move: see `propose`
PROPOSAL_DRAWS = 4  # uniforms, besides one for each number
_DEGREES = 6  # of Student's distribution: `draw_part` makes its chi-square from three uniforms
_TO_ATOM = 0.2  # the chance that a single move proposes each of the two point masses
_LOCAL_STEP = 1.3  # in the standard units of the mixture's part


class Mixture(NamedTuple):
    """Student distributions, a row each. One has no spread in the numbers that it holds fixed."""

    centre: Any
    free: Any
    colour: Any  # takes standard draws to steps
    whiten: Any
    weight: Any
    log_scale: Any  # the log of its weight over its normalising constant


def make_mixture(
    centre: np.ndarray, free: np.ndarray, information: np.ndarray, weight: np.ndarray
) -> Mixture:
    """The mixture with this information at each centre: the identity in the fixed numbers."""
    whiten, size = np.linalg.cholesky(information), free.sum(axis=1)
    log_scale = np.log(np.diagonal(whiten, axis1=1, axis2=2)).sum(axis=1)
    log_scale += special.gammaln((_DEGREES + size) / 2) - size * np.log(_DEGREES * np.pi) / 2
    colour = np.linalg.inv(whiten) * free[:, None, :]
    return Mixture(centre, free, colour, whiten, weight, log_scale + np.log(weight))


def propose(
    draws: Array, move: Array, x: Array, mixture: Mixture, prior: SpikeAndSlab, n_obs: Array
) -> tuple[Array, Array]:
    """A new point, and the log Hastings ratio.

    `INDEPENDENT` draws from the mixture. `LOCAL` takes a step shaped by one of its parts near
    ``x``. `SINGLE` needs no mixture: it moves one number, perhaps onto or off a point mass.
    """

    def from_mixture() -> tuple[Array, Array]:
        here, local = log_parts(mixture, x, prior), move == LOCAL
        k = to_index(draws[0], jnp.where(local, jnp.exp(here - here.max()), mixture.weight))
        step = _LOCAL_STEP * to_normal(draws[PROPOSAL_DRAWS:]) @ row(mixture.colour, k)
        new = jnp.where(local, x + step, draw_part(draws[1:], mixture, k))
        there = log_parts(mixture, new, prior)
        return new, logsumexp(here) - logsumexp(there) + jnp.where(local, row(there - here, k), 0.0)

    return lax.cond(move == SINGLE, lambda: _move_one(draws, x, prior, n_obs), from_mixture)


def draw_part(draws: Array, mixture: Mixture, k: Array) -> Array:
    """A draw from part k, made of three uniforms and one more for each number."""
    spread = -2 * jnp.log(draws[:3].prod()) / _DEGREES
    return row(mixture.centre, k) + to_normal(draws[3:]) @ row(mixture.colour, k) * spread**-0.5


def log_parts(mixture: Mixture, x: Array, prior: SpikeAndSlab) -> Array:
    """Each part's term of the mixture's density, as its log."""
    offset = x - mixture.centre
    fits = jnp.where(mixture.free, ~prior.on_atom(x), offset == 0).all(axis=1)
    # Written out, as XLA is slow to reduce over so short an axis.
    standard = sum(offset[:, k, None] * mixture.whiten[:, k] for k in range(x.size))
    squares = sum(column**2 for column in jnp.transpose(standard))
    power = (_DEGREES + mixture.free.sum(axis=1)) / 2
    return jnp.where(fits, mixture.log_scale - power * jnp.log1p(squares / _DEGREES), -jnp.inf)


def _move_one(draws: Array, x: Array, prior: SpikeAndSlab, n_obs: Array) -> tuple[Array, Array]:
    """Move one number, to a point mass or by a normal step of random scale."""
    k = to_index(draws[0], prior.slab_mass + (prior.masses > 0).all(axis=1))
    old, atoms = row(x, k), row(prior.atoms, k)
    sd = 0.5 * n_obs.astype(float) ** (-draws[1] / 2) * 2 ** draws[1]
    new = old + sd * to_normal(draws[3])
    new = jnp.where(
        draws[2] < _TO_ATOM, atoms[0], jnp.where(draws[2] > 1 - _TO_ATOM, atoms[1], new)
    )

    def density(end: Array) -> Array:
        hits = (atoms == end).sum()
        return jnp.where(hits, _TO_ATOM * hits, (1 - 2 * _TO_ATOM) * normal_density(new - old, sd))

    # Set by a mask, it can make LLVM abort when it compiles a batch of two chains.
    return x.at[k].set(new), jnp.log(density(old) / density(new))
