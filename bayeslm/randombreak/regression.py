"""Given the filter and the weights, the model is a linear regression of filtered columns.

The column of an event is a delayed copy of the filtered impulse, step or ramp, so it needs no FFT.
The fixed columns and the first events are one block. Further events come in small blocks, as far
as they are in use, so spare room costs next to nothing.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from bayeslm.core.arrays import put, row, running_decay, running_sum, window
from bayeslm.core.filters import difference_weights, from_spectrum, moving_average, spectrum
from bayeslm.core.host import from_partials
from bayeslm.randombreak.kinds import LEVEL, SLOPE
from bayeslm.randombreak.state import BLOCK, FIXED, SERIES, Filtered, Target, Terms


class Solution(NamedTuple):
    """The posterior of the coefficients, each over its prior sd."""

    log_evidence: Array  # with the coefficients integrated out, up to a function of the weights
    mean: Array
    covariance: Array
    root: Array  # row k is column k made orthonormal to the earlier ones, as coefficients


def apply_filter(target: Target, filter_: Array, spectra: Array) -> Filtered:
    """Filter an impulse, a step, a ramp, and the series and fixed columns with these spectra."""
    size = target.size
    x = moving_average(-from_partials(filter_[1:3]), difference_weights(filter_[0], size))
    x -= filter_[3] * window(jnp.pad(x, (size, 0)), size - target.memory.lag, size)
    weights = running_decay(-filter_[4], x)
    transfer, step = spectrum(weights), running_sum(weights)
    events = jnp.stack([weights, step, running_sum(step)])
    return Filtered(transfer, jnp.vstack([events, from_spectrum(transfer * spectra, target.size)]))


def delayed(filtered: Filtered, source: Array, date: Array) -> Array:
    """The filtered column of one term."""
    size = filtered.sources.shape[1]
    lag = jnp.arange(size, dtype=jnp.int32) - date
    values = row(filtered.sources, source).at[jnp.maximum(lag, 0)].get(mode="promise_in_bounds")
    return jnp.where(lag >= 0, values, 0.0)


def gram(filtered: Filtered, terms: Terms, weights: Array) -> Array:
    """The weighted products of the columns in use. Past them it holds anything finite."""
    blocks = _Blocks(filtered, terms)

    def fill_row(i: Array, table: Array) -> Array:
        weighted = blocks.later(i) * weights

        def fill(table: Array, columns: Array, start: Any) -> Array:
            products, corner = weighted @ columns.T, (blocks.start(i), start)
            table = lax.dynamic_update_slice(table, products, corner)
            return lax.dynamic_update_slice(table, products.T, corner[::-1])

        table = fill(table, blocks.first, jnp.int32(0))
        return lax.fori_loop(
            jnp.int32(0), i + 1, lambda j, x: fill(x, blocks.later(j), blocks.start(j)), table
        )

    table = jnp.pad(
        (blocks.first * weights) @ blocks.first.T, (0, terms.sd.size - len(blocks.first))
    )
    return lax.fori_loop(jnp.int32(0), blocks.count, fill_row, table)


def combine(filtered: Filtered, terms: Terms, coefficients: Array) -> Array:
    """The sum of the filtered columns, each times its coefficient."""
    blocks, used = _Blocks(filtered, terms), jnp.arange(terms.sd.size) < terms.count
    coefficients = jnp.where(used, coefficients, 0.0)

    def add(i: Array, total: Array) -> Array:
        return total + window(coefficients, blocks.start(i), BLOCK) @ blocks.later(i)

    return lax.fori_loop(0, blocks.count, add, coefficients[: len(blocks.first)] @ blocks.first)


def candidate_products(filtered: Filtered, rows: Array) -> Array:
    """Each row's products with the filtered column of every kind of event at every date."""
    backwards = from_spectrum(filtered.spectrum * spectrum(rows[:, ::-1]), rows.shape[1])
    steps = running_sum(backwards)
    return jnp.hstack([x[:, ::-1] for x in (backwards, steps, running_sum(steps))])


def term_products(filtered: Filtered, terms: Terms, weights: Array) -> Array:
    """The `candidate_products` of each weighted column in use."""
    return _by_term(filtered, terms, lambda x: candidate_products(filtered, x * weights))


def products_with(filtered: Filtered, terms: Terms, rows: Array) -> Array:
    """Those of each column in use with each of these rows."""
    return _by_term(filtered, terms, lambda x: x @ rows.T)


def _by_term(filtered: Filtered, terms: Terms, function: Callable[[Array], Array]) -> Array:
    """A row for each term, from a function of some of their columns."""
    blocks = _Blocks(filtered, terms)

    def fill(i: Array, table: Array) -> Array:
        return lax.dynamic_update_slice_in_dim(table, function(blocks.later(i)), blocks.start(i), 0)

    first = function(blocks.first)
    return lax.fori_loop(
        0, blocks.count, fill, jnp.pad(first, ((0, terms.sd.size - len(first)), (0, 0)))
    )


def candidate_norms(filtered: Filtered, weights: Array) -> Array:
    """The weighted sum of squares of each of those columns."""
    spectra = spectrum(jnp.vstack([filtered.sources[: SLOPE + 1] ** 2, weights]))
    return from_spectrum(spectra[:-1].conj() * spectra[-1], weights.size)


def log_evidence(products: Array, terms: Terms, precision: Array) -> Array:
    """That of `solve` alone. ``precision`` is 1 for a normal prior, and 0 for a flat one."""

    def eliminate(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        table, log_det = carry
        line = row(table, k)
        pivot = row(line, k)
        return table - jnp.outer(line, line / pivot), log_det + jnp.log(pivot)

    start = _normal_equations(products, terms, precision), jnp.zeros(())
    table, log_det = lax.fori_loop(1, terms.count, eliminate, start)
    return -(table[0, 0] + log_det) / 2


def solve(products: Array, terms: Terms, precision: Array) -> Solution:
    """By the sweep operator (Goodnight, 1979), on each column in use but the series."""
    slot = jnp.arange(terms.source.size)

    def sweep(k: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        table, root, log_det = carry
        line, own = row(table, k), slot == k
        pivot = row(line, k)
        line = jnp.where(own, -1.0, line) * lax.rsqrt(pivot)
        table = jnp.where(own | own[:, None], 0.0, table) - jnp.outer(line, line)
        return (
            table,
            put(root, k, jnp.where((slot > 0) & (slot <= k), -line, 0.0)),
            log_det + jnp.log(pivot),
        )

    table = _normal_equations(products, terms, precision)
    table, root, log_det = lax.fori_loop(1, terms.count, sweep, (table, 0 * table, jnp.zeros(())))
    table, squares = table.at[:, 0].set(0.0), table[0, 0]
    return Solution(-(squares + log_det) / 2, table[0], -table, root)


def _normal_equations(products: Array, terms: Terms, precision: Array) -> Array:
    sd = jnp.where(jnp.arange(terms.sd.size) < terms.count, terms.sd, 0.0)
    return sd * products * sd[:, None] + jnp.diag(precision)


class _Blocks:
    """The filtered columns of some terms: the ``first`` block, and ``count`` later ones."""

    def __init__(self, filtered: Filtered, terms: Terms) -> None:
        sources, self.size = filtered.sources, filtered.sources.shape[1]
        fixed = jnp.vstack([sources[SERIES], sources[LEVEL], sources[FIXED:]])
        # The kinds of event end to end, each after as many zeros: a window of this is any delay.
        self.padded = jnp.pad(sources[: SLOPE + 1], ((0, 0), (self.size, 0))).ravel()
        self.starts = ((2 * terms.source + 1) * self.size - terms.date)[len(fixed) :].reshape(
            -1, BLOCK
        )
        self.first = jnp.vstack([fixed, self.later(-1)])
        self.count = (terms.count - len(self.first) + BLOCK - 1) // BLOCK

    def later(self, i: Any) -> Array:
        return jnp.stack([window(self.padded, x, self.size) for x in row(self.starts, i + 1)])

    def start(self, i: Array) -> Array:
        """Where a later block begins among the terms."""
        return len(self.first) + BLOCK * i
