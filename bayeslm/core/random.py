"""Random draws made from uniforms: each ``to_`` function turns uniform draws into others.

The generator is SplitMix64 (Steele, Lea and Flood, 2014), whose draw i is a hash of a key and i.
JAX's generators take far more operations, which are compiled again at every call, and
``jax.random.gamma`` alone compiles for three seconds. A key is one 64-bit word.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayeslm.core.arrays import row, running_sum

_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_MIXING = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))  # shifts and multipliers
_BACTRIAN_MODE, _BACTRIAN_SD = 0.95, 0.312


def make_key(state: Array) -> Array:
    """A key from two 32-bit words."""
    words = jnp.asarray(state, jnp.uint64)
    return words[0] << 32 | words[1]


def fold_in(key: Array, number: Array | int) -> Array:
    """Word ``number`` of the key's sequence, which serves as a new key."""
    word = key + (jnp.asarray(number).astype(jnp.uint64) + np.uint64(1)) * _STRIDE
    for shift, multiplier in _MIXING:
        word = (word ^ word >> np.uint64(shift)) * np.uint64(multiplier)
    return word ^ word >> np.uint64(31)


def split(key: Array, count: int = 2) -> Array:
    """So many new keys."""
    return fold_in(key, lax.iota(np.uint64, count))


def uniforms(key: Array, *shape: int) -> Array:
    """Uniform draws strictly between 0 and 1."""
    # The random bits become the fraction of a float in [1, 2). Converting integers to floats
    # would be slower, as few processors do that a vector at a time.
    bits = split(key, math.prod(shape)) >> np.uint64(12) | np.float64(1).view(np.uint64)
    return (lax.bitcast_convert_type(bits, float) - (1 - 2.0**-53)).reshape(shape)


def to_normal(uniform: Array) -> Array:
    """Standard normal draws."""
    return jnp.sqrt(2.0) * lax.erf_inv(2 * uniform - 1)


def normals(key: Array, count: int) -> Array:
    """So many standard normal draws."""
    return to_normal(uniforms(key, count))


def to_index(uniform: Array, weights: Array) -> Array:
    """An index drawn in proportion to ``weights``. One of weight zero is never drawn."""
    totals = running_sum(weights)
    return jnp.sum(totals < uniform * totals[-1], dtype=jnp.int32)


def to_index_among_many(uniform: Array, weights: Array) -> Array:
    """`to_index` by blocks, as one long running sum is slow."""
    width = 2 ** (weights.size.bit_length() // 2)
    blocks = jnp.pad(weights, (0, -weights.size % width)).reshape(-1, width)
    sums = blocks.sum(axis=1)
    totals = running_sum(sums)
    block = jnp.sum(totals < uniform * totals[-1], dtype=jnp.int32)
    rest = 1 - (row(totals, block) - uniform * totals[-1]) / row(sums, block)
    return width * block + to_index(jnp.clip(rest, 2.0**-53, 1), row(blocks, block))


def to_opposite_index(place: Array, turn: Array, weights: Array, current: Array) -> Array:
    """A move from ``current`` that is reversible for ``weights``, and tends to cross their median.

    The weights are laid round a circle. From a point in the current one's arc, it goes to a point
    in the opposite half.
    """
    totals = running_sum(weights)
    here = (row(totals, current) - place * row(weights, current)) / totals[-1]
    there = 1 - (1.25 + turn / 2 - here) % 1
    return jnp.sum(totals < there * totals[-1], dtype=jnp.int32)


def to_bactrian(uniform: Array, side: Array) -> Array:
    """Symmetric steps of unit variance that are seldom near zero.

    With these, the Bactrian steps of Yang and Rodríguez (2013), a random walk wastes no evaluation
    on staying almost put.
    """
    mode = jnp.where(side < 0.5, -_BACTRIAN_MODE, _BACTRIAN_MODE)
    return mode + _BACTRIAN_SD * to_normal(uniform)


def normal_density(x: Array, sd: Array | float) -> Array:
    """The density of a normal with mean zero."""
    return jnp.exp(-((x / sd) ** 2) / 2) / (sd * jnp.sqrt(2 * jnp.pi))


def bactrian_density(step: Array) -> Array:
    """The density of `to_bactrian`."""
    right, left = step - _BACTRIAN_MODE, step + _BACTRIAN_MODE
    return (normal_density(right, _BACTRIAN_SD) + normal_density(left, _BACTRIAN_SD)) / 2


def gamma(key: Array, shape: Array) -> Array:
    """Gamma draws of unit scale for a vector of shapes, however small."""
    first, second = split(key)
    return many_gammas(first, shape + 1, shape.size) * uniforms(second, shape.size) ** (1 / shape)


def many_gammas(key: Array, shape: Array, count: int) -> Array:
    """Gamma draws of unit scale for shapes of 1 or more, by Marsaglia and Tsang's method."""
    centre = shape - 1 / 3

    def attempt(carry: tuple) -> tuple:
        drawn, attempts = carry  # zero where none has been accepted yet
        first, test = uniforms(fold_in(key, attempts), 2, count)
        normal = to_normal(first)
        cube = jnp.maximum(1 + normal / jnp.sqrt(9 * centre), 1e-100) ** 3
        accepted = test < jnp.exp(normal**2 / 2 + centre * (1 - cube + jnp.log(cube)))
        return jnp.where((drawn == 0) & accepted, centre * cube, drawn), attempts + 1

    # A shape that is NaN would never be accepted. It starts at NaN, so the loop does not wait.
    return lax.while_loop(lambda x: (x[0] == 0).any(), attempt, (jnp.zeros(count) * centre, 0))[0]


def metropolis(uniform: Array, log_ratio: Array) -> tuple[Array, Array]:
    """Whether to accept, and the probability of it. A proposal that overflowed is refused."""
    probability = jnp.where(jnp.isnan(log_ratio), 0.0, jnp.exp(jnp.minimum(log_ratio, 0.0)))
    return uniform < probability, probability
