"""One row of an array, by a traced index that is known to be in range.

``x[k]`` and ``x.at[k].set`` allow for negative and stray indices, with up to five more operations.
In a loop of small steps those cost more than the work.
"""

from typing import Any

from jax import Array, lax


def row(x: Any, k: Any) -> Array:
    """``x[k]``."""
    return lax.dynamic_index_in_dim(x, k, keepdims=False, allow_negative_indices=False)


def put(x: Any, k: Any, value: Any) -> Array:
    """``x``, with ``value`` for row k."""
    return lax.dynamic_update_index_in_dim(x, value, k, 0, allow_negative_indices=False)


def window(x: Any, start: Any, length: int) -> Array:
    """``x[start : start + length]``."""
    return lax.dynamic_slice_in_dim(x, start, length, allow_negative_indices=False)
