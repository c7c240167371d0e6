"""Proposals for single numbers: a random walk, and after tuning mostly draws from a fitted normal.

The walk has Bactrian steps (Yang and Rodríguez, 2013). The normal is mirrored slightly about its
centre (Thawornwattana, Dalquen and Yang, 2018).
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayeslm.core.random import bactrian_density, normal_density, to_bactrian, to_normal

_SHARE = 0.95
_REACH = 4.0  # standard deviations, past which a chain is in another mode and only walks
_MIRROR = -0.2  # the correlation of a proposal with the current value: it makes up for rejections
_LEAST_MOVES = 20


class FittedNormal(NamedTuple):
    """Where each number lay at the end of tuning, and the share of proposals to draw from there."""

    centre: Any
    spread: Any
    share: Any


def fit_normal(walk: np.ndarray) -> FittedNormal:
    """Fit a normal to each column of a walk's draws. It is used if they span only a step or two."""
    steps = np.abs(np.diff(walk, axis=0))
    moves, spread = np.count_nonzero(steps, axis=0), walk.std(axis=0)
    usable = (moves >= _LEAST_MOVES) & (spread * moves < steps.sum(axis=0))
    return FittedNormal(walk.mean(axis=0), np.where(usable, spread, 1.0), _SHARE * usable)


def propose(
    draws: Array, x: Array, step: Array, normal: FittedNormal | None
) -> tuple[Array, Array]:
    """New values from three rows of uniforms, and the log Hastings ratio of each."""
    size, side, kind = draws
    walked = x + step * to_bactrian(size, side)
    if normal is None:
        return walked, jnp.zeros(x.shape)
    centre, spread, share = normal

    def fitted(start: Array) -> tuple[Array, Array]:
        near = jnp.abs(start - centre) < _REACH * spread
        return share * near, centre + _MIRROR * (start - centre)

    def density(start: Array, end: Array) -> Array:
        weight, mean = fitted(start)
        walking = bactrian_density((end - start) / step) / step
        return weight * normal_density(end - mean, spread) + (1 - weight) * walking

    weight, mean = fitted(x)
    new = jnp.where(kind < weight, mean + spread * to_normal(size), walked)
    return new, jnp.log(density(new, x) / density(x, new))
