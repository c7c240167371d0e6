"""Random draws made from uniforms.

Every call of a JAX generator adds to the compile time, and ``jax.random.gamma``
adds three seconds or more. So a kernel asks once for all its uniforms and transforms them here.
"""

import jax
import jax.numpy as jnp
from jax import Array

from bayeslm.core.indexing import row
from bayeslm.core.running import running_sum

_GAMMA_TRIES = 12  # each fails under 5% of the time, so all of them with probability below 1e-15
_BACTRIAN_MODE, _BACTRIAN_SD = 0.95, 0.312


def make_key(state: Array) -> Array:
    """A key from two 32-bit words. Philox compiles and runs faster on a CPU than Threefry."""
    return jax.random.wrap_key_data(state, impl="philox4x32")


def uniforms(key: Array, *shape: int) -> Array:
    """Uniform draws strictly between 0 and 1."""
    return jax.random.uniform(key, shape, minval=2.0**-53)


def to_normal(uniform: Array) -> Array:
    """Standard normal draws."""
    return jnp.sqrt(2.0) * jax.lax.erf_inv(2 * uniform - 1)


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
    return jnp.where(side < 0.5, -_BACTRIAN_MODE, _BACTRIAN_MODE) + _BACTRIAN_SD * to_normal(
        uniform
    )


def normal_density(x: Array, sd: Array | float) -> Array:
    """Of a normal with mean zero."""
    return jnp.exp(-((x / sd) ** 2) / 2) / (sd * jnp.sqrt(2 * jnp.pi))


def bactrian_density(step: Array) -> Array:
    """The density of `to_bactrian`."""
    right, left = step - _BACTRIAN_MODE, step + _BACTRIAN_MODE
    return (normal_density(right, _BACTRIAN_SD) + normal_density(left, _BACTRIAN_SD)) / 2


def gamma(key: Array, shape: Array) -> Array:
    """Gamma draws of unit scale for a vector of shapes, by Marsaglia and Tsang's method."""
    draws = uniforms(key, 2 * _GAMMA_TRIES + 1, shape.size)
    normal, test, shrink = to_normal(draws[:_GAMMA_TRIES]), draws[_GAMMA_TRIES:-1], draws[-1]
    # The method needs a shape of 1 or more: draw with shape + 1, then scale by Beta(shape, 1).
    centre = shape + 1 - 1 / 3
    cube = jnp.maximum(1 + normal / jnp.sqrt(9 * centre), 1e-100) ** 3
    accepted = jnp.log(test) < normal**2 / 2 + centre * (1 - cube + jnp.log(cube))
    first = jnp.take_along_axis(cube, jnp.argmax(accepted, axis=0)[None], axis=0)[0]
    return centre * first * shrink ** (1 / shape)


def many_gammas(key: Array, shape: Array, count: int) -> Array:
    """`gamma` for shapes of 1 or more. It tries again only while some draw has failed."""
    centre = shape - 1 / 3

    def attempt(carry: tuple) -> tuple:
        first, second = jax.random.split(jax.random.fold_in(key, carry[1]))
        normal, test = normals(first, count), uniforms(second, count)
        cube = jnp.maximum(1 + normal / jnp.sqrt(9 * centre), 1e-100) ** 3
        accepted = test < jnp.exp(normal**2 / 2 + centre * (1 - cube + jnp.log(cube)))
        return jnp.where((carry[0] == 0) & accepted, centre * cube, carry[0]), carry[1] + 1

    return jax.lax.while_loop(lambda x: (x[0] == 0).any(), attempt, (jnp.zeros(count), 0))[0]


def metropolis(uniform: Array, log_ratio: Array) -> tuple[Array, Array]:
    """Whether to accept, and the probability of it. A proposal that overflowed is refused."""
    probability = jnp.where(jnp.isnan(log_ratio), 0.0, jnp.exp(jnp.minimum(log_ratio, 0.0)))
    return uniform < probability, probability
