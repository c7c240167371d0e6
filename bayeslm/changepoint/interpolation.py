"""The filtered series for any d near a given one, without an FFT.

The filter is an entire function of d, which varies no faster than T**d does. So within
``reach / log T`` of the centre, a polynomial through a few exact values errs by about 1e-13 of the
result: near the FFT's own rounding, for one small matrix product.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayeslm.changepoint.density import apply_filter, filter_with
from bayeslm.changepoint.state import Filtered, Target
from bayeslm.components.values import Params

_SHORT = 1000  # in a shorter series d strays further


class ChebyshevTable(NamedTuple):
    """The filtered series and step, end to end, at Chebyshev's nodes around one d."""

    centre: Array
    values: Array


def chebyshev_table(target: Target, params: Params) -> ChebyshevTable | None:
    """The exact filters around the chain's d, if d is all that its filter depends on."""
    ar, ma, truncation = target.memory.terms(params)
    plain = params.d.size + ar.size + ma.size == 1 and truncation is None
    if not plain or target.mean.shared:
        return None

    nodes, reach = _nodes_and_reach(target.size)

    def at(node: Array) -> Array:
        filtered = filter_with(target, params, params.d + reach * node)
        return jnp.append(filtered.y, filtered.step)

    return ChebyshevTable(params.d[0], lax.map(at, nodes))


def filter_near(target: Target, params: Params, table: ChebyshevTable | None) -> Filtered:
    """`apply_filter`, by interpolation where that reaches."""
    if table is None:
        return apply_filter(target, params)
    nodes, reach = _nodes_and_reach(target.size)
    x, others = (params.d[0] - table.centre) / reach, ~np.eye(nodes.size, dtype=bool)

    def interpolate() -> Filtered:
        weights = jnp.where(others, x - nodes, 1.0).prod(axis=1)
        weights /= np.prod(nodes[:, None] - nodes, axis=1, where=others)
        y, step = jnp.split(weights @ table.values, 2)
        return Filtered(y[None], jnp.pad(step, (step.size, 0))[None])

    return lax.cond(jnp.abs(x) <= 1, interpolate, lambda: apply_filter(target, params))


def _nodes_and_reach(size: int) -> tuple[np.ndarray, float]:
    count, reach = (18, 2.4) if size < _SHORT else (12, 0.75)
    return np.cos(np.pi * (np.arange(count) + 0.5) / count), reach / np.log(size)
