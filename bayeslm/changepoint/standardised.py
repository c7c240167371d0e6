"""The model in standard units and fixed shapes, for the kernels, and the way there and back."""

from collections.abc import Hashable, Mapping
from typing import Any

import jax
import numpy as np
from jax import Array

from bayeslm.changepoint import density
from bayeslm.changepoint.specification import Specification
from bayeslm.changepoint.state import Data, Target
from bayeslm.components.component import Params
from bayeslm.components.parameters import Draws
from bayeslm.core.host import fft_length, padded_size
from bayeslm.runtime.batches import evenly_spaced, rows_of
from bayeslm.runtime.compiling import float64, quick_jit

_LEAST_SLOTS = 7
_LONG = 20_000  # observations, past which spare regimes cost more than compiling does


class Standardised:
    """A model whose series has mean 0 and variance 1, with the prior carried along.

    Its arrays have room for ``size`` observations, and with ``spare`` for more breaks too. ``y``
    has straight lines across its gaps.
    """

    def __init__(self, model: Specification, size: int | None = None, spare: bool = True) -> None:
        self.model = model
        self.size = padded_size(max(size or 0, model.n_obs))
        self.slots = _padded_slots(model.n_breaks, model.n_obs) if spare else model.n_breaks
        self.seen = model.y.notna().to_numpy()
        y = model.y.to_numpy()[self.seen]
        self.centre = y.mean()
        # The sign makes -y the same problem as y, draw for draw.
        self.scale = np.copysign(y.std(), y[np.argmax(np.abs(y - self.centre))] - self.centre)
        filled = np.interp(np.arange(model.n_obs), np.flatnonzero(self.seen), y)
        self.y = (filled - self.centre) / self.scale
        self.log_jacobian = -y.size * np.log(abs(self.scale))
        self.components = model._components()
        self.padded = model._components(self.slots, self.size).standardised(self.centre, self.scale)

    @property
    def shape(self) -> Hashable:
        """What compiled code depends on."""
        return self.size, jax.tree.structure(self.padded)

    def target(self, y: np.ndarray | None = None) -> Target:
        """What the kernels take: the padded series, or a ``y`` in its place, and the model."""
        y = np.pad(self.y * self.seen if y is None else y, (0, self.size - self.y.size))
        columns, length = self.padded.mean.all_columns(self.size), fft_length(self.size)
        spectra = np.fft.rfft(columns, length) if columns.size else None
        data = Data(y, np.fft.rfft(y, length), np.int32(self.model.n_obs), spectra)
        # A Python float is weakly typed: beside half of an int32, JAX would make it a float32.
        exact = jax.tree.map(lambda x: np.float64(x) if type(x) is float else x, self.padded)
        return Target(data, exact)

    def pad(self, params: Params) -> Params:
        """Parameters, or stacked ones, with the unused breaks and regimes that the kernels take."""
        unused, wide = {"breaks": self.model.n_obs, "stay": 0.5}, {}
        for one in self.padded.parameters.values():
            x = params[one.key]
            if one.dim and one.size > x.shape[-1]:
                spare = np.full_like(x[..., -1:], unused.get(one.name, x[..., -1:]))
                wide[one.key] = np.concatenate([x, spare.repeat(one.size - x.shape[-1], -1)], -1)
        return params.replace(**wide)

    def trim(self, params: Params) -> Params:
        """The inverse of `pad`."""
        vectors = [one for one in self.components.parameters.values() if one.dim]
        return params.replace(**{one.key: params[one.key][..., : one.size] for one in vectors})

    def to_draws(self, params: Params) -> Draws:
        """What users see of positions by chain and draw."""
        return self.components.to_draws(self.trim(params), self.centre, self.scale)

    def from_draws(self, draws: Draws) -> Params:
        """The inverse of `to_draws`, with one row a draw and the chains end to end. Not padded."""
        return self.components.from_draws(draws, self.centre, self.scale)

    def loglike(self, point: Mapping[str, Any]) -> float:
        """The log-likelihood at one value of each parameter, all in the user's units."""
        params = self.pad(rows_of(self.from_draws(as_one_draw(point)), 0))
        with float64():
            return float(_loglike(self.target(), params)) + self.log_jacobian

    def thinned(self, draws: Draws, most: int) -> Params:
        """At most so many draws, evenly spaced through the chains, as the kernels take them."""
        params = self.from_draws(draws)
        return self.pad(evenly_spaced(params, min(most, len(params.d))))


def as_one_draw(point: Mapping[str, Any]) -> Draws:
    """One value of each parameter, as the only draw of one chain."""
    return {name: np.asarray(x)[None, None] for name, x in point.items()}


def _padded_slots(n_breaks: int, n_obs: int) -> int:
    """The number of breaks to make room for. Nearby numbers share one, and so a compilation."""
    if n_breaks == 0 or n_obs > _LONG:
        return n_breaks
    return max(2 ** n_breaks.bit_length() - 1, _LEAST_SLOTS)


@quick_jit
def _loglike(target: Target, params: Params) -> Array:
    return density.observed_loglike(target, params, density.direct_errors(target, params))
