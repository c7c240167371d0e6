"""The filtered series for any d near a given one, without an FFT.

The filter is an entire function of d, which varies no faster than T**d does. So within
``_REACH / log T`` of the centre, a polynomial through 12 exact values errs by about 1e-13 of the
result: near the FFT's own rounding, for one small matrix product.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayeslm.changepoint.state import Filtered, NearbyFilters, Parameters, Target, apply_filter

_LEAST_SIZE = 1000  # in a shorter series d strays too far, and the FFT is cheap
_REACH = 0.75
_NODES = np.cos(np.pi * (np.arange(12) + 0.5) / 12)
_OTHERS = ~np.eye(_NODES.size, dtype=bool)
_DENOMINATORS = np.prod(_NODES[:, None] - _NODES, axis=1, where=_OTHERS)


def tabulate_nearby(target: Target, params: Parameters) -> NearbyFilters | None:
    """The exact filters around the chain's d, if d is all that its filter depends on."""
    alone = (
        params.d.size == 1 and params.truncation is None and params.ar.size + params.ma.size == 0
    )
    if not alone or target.y.size < _LEAST_SIZE:
        return None
    unbounded = target._replace(prior=target.prior._replace(d=jnp.array([-jnp.inf, jnp.inf])))

    def at(node: Array) -> Array:
        filtered = apply_filter(unbounded, params._replace(d=params.d + _reach(target) * node))
        return jnp.append(filtered.y, filtered.step)

    return NearbyFilters(params.d[0], lax.map(at, _NODES))


def filter_near(target: Target, params: Parameters, nearby: NearbyFilters | None) -> Filtered:
    """`apply_filter`, by interpolation where that reaches."""
    if nearby is None:
        return apply_filter(target, params)
    x = (params.d[0] - nearby.centre) / _reach(target)

    def interpolate() -> Filtered:
        weights = jnp.where(_OTHERS, x - _NODES, 1.0).prod(axis=1) / _DENOMINATORS
        y, step = jnp.split(weights @ nearby.values, 2)
        return Filtered(y[None], jnp.pad(step, (step.size, 0))[None])

    return lax.cond(jnp.abs(x) <= 1, interpolate, lambda: apply_filter(target, params))


def _reach(target: Target) -> float:
    return _REACH / np.log(target.y.size)
