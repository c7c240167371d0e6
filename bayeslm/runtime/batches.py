"""Apply a function of one series to many, in vectorised batches on every core.

A batched function must not call LAPACK: see `linear`.
"""

from collections.abc import Callable
from functools import cache
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from bayeslm.runtime.compiling import quick_jit
from bayeslm.runtime.precision import float64
from bayeslm.runtime.threads import checkpoint, map_in_threads

_FIXED_ROWS = 250
_MOST_ROWS = 16
_MOST_VALUES = 2**17  # in a batch, so that its work stays in the cache


@cache
def _compiled(function: Callable, settings: tuple, batched: bool) -> Callable:
    def one(row: Any, *shared: Any) -> Any:
        return function(row, *shared, **dict(settings))

    def many(rows: Any, *shared: Any) -> Any:
        return jax.vmap(lambda row: one(row, *shared))(rows)

    return quick_jit(many if batched else one, identity=(function, settings, batched))


def run(function: Callable, *arrays: Any, **settings: Any) -> Any:
    """``function(*arrays, **settings)``, compiled for each value of the settings, as NumPy."""
    with float64():
        return jax.device_get(_compiled(function, tuple(settings.items()), False)(*arrays))


def run_rows(
    function: Callable, rows: np.ndarray, *shared: Any, batch: int = _MOST_ROWS, **settings: Any
) -> Any:
    """`run` for each row. Rows that take unequal times want a small ``batch``."""

    def take(start: int, size: int) -> np.ndarray:
        return rows[np.minimum(np.arange(start, start + size), len(rows) - 1)]

    return _on_every_core(function, take, (len(rows), rows[0].size), shared, settings, batch)


def run_on_noise(
    function: Callable, shape: tuple[int, int], seed: int, *shared: Any, **settings: Any
) -> Any:
    """`run` for each row of a matrix of standard normals, which is never held whole."""

    def take(start: int, size: int) -> np.ndarray:
        return np.random.default_rng([seed, start]).standard_normal((size, shape[1]))

    return _on_every_core(function, take, shape, shared, settings)


def rows_of(tree: Any, rows: Any) -> Any:
    """The same rows of every array."""
    return jax.tree.map(itemgetter(rows), tree)


def evenly_spaced(tree: Any, count: int) -> Any:
    """So many rows of every array, from the first to the last. They repeat if there are fewer."""
    last = len(jax.tree.leaves(tree)[0]) - 1
    return rows_of(tree, np.linspace(0, last, count).astype(int))


def in_batches(function: Callable[[Any], Any], tree: Any, size: int = _FIXED_ROWS) -> Any:
    """A compiled function of stacked rows, applied in this thread to batches of one size."""
    count = len(jax.tree.leaves(tree)[0])
    results = []
    for start in range(0, count, size):
        checkpoint()
        rows = np.minimum(start + np.arange(size), count - 1)
        results.append(jax.device_get(function(rows_of(tree, rows))))
    return jax.tree.map(lambda *batches: np.concatenate(batches)[:count], *results)


def _on_every_core(
    function: Callable,
    take: Callable,
    shape: tuple[int, int],
    shared: tuple,
    settings: dict,
    most: int = _MOST_ROWS,
) -> Any:
    """Batches have one shape, so the number of rows costs no compilation."""
    count, size = shape[0], int(np.clip(_MOST_VALUES // shape[1], 1, most))
    compiled = _compiled(function, tuple(settings.items()), True)

    def batch(start: int) -> Any:
        return jax.device_get(compiled(take(start, size), *shared))

    parts = map_in_threads(batch, range(0, count, size))
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[:count], *parts)
