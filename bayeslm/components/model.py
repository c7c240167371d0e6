"""A model as mean + memory filter + shocks, and the way between its state and its draws."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayeslm.components.component import Component
from bayeslm.components.mean import LinearMean
from bayeslm.components.memory import ARFIMAFilter
from bayeslm.components.parameters import REGIME, Draws, Parameter
from bayeslm.components.shocks.base import Shocks
from bayeslm.components.values import Params


class Components(NamedTuple):
    """The parts of a model. ``breaks`` declares its dates, in the model's own way."""

    mean: LinearMean
    memory: ARFIMAFilter
    shocks: Shocks
    breaks: Component

    @property
    def parameters(self) -> dict[str, Parameter]:
        """What is sampled, by name."""
        return self._in_order([one for part in self for one in part.parameters])

    @property
    def reported(self) -> dict[str, Parameter]:
        """What users see, by name."""
        return self._in_order([one for part in self for one in part.reported])

    def with_regimes(self, breaking: Collection[str], n_regimes: int) -> "Components":
        """The model in which each of the named parameters has a value for each regime."""
        names = breaking if n_regimes > 1 else ()
        return self._map(lambda x: replace(x, size=n_regimes, dim=REGIME) if x.name in names else x)

    def standardised(self, centre: float, scale: float) -> "Components":
        """The same model for ``(y - centre) / scale``."""
        return self._map(
            lambda x: replace(x, prior=x.prior.rescaled(*x.affine(centre, scale))) if x.units else x
        )

    def to_draws(self, params: Params, centre: float, scale: float) -> Draws:
        """The states of chains of the `standardised` model, in the units of the series."""
        values = {k: x for part in self for k, x in part.derive(part.values(params)).items()}
        draws = {}
        for name, one in self.reported.items():
            offset, factor = one.affine(centre, scale)
            x = values[name].astype(np.int64) if one.discrete else offset + factor * values[name]
            draws[name] = x if one.dim else x.reshape(x.shape[:2])
        return draws

    def from_draws(self, draws: Draws, centre: float, scale: float) -> Params:
        """The inverse of `to_draws`, with one row a draw and the chains end to end."""
        count = int(np.prod(next(iter(draws.values())).shape[:2]))
        for part in self:
            draws = part.recover(draws)
        params = {}
        for name, one in self.parameters.items():
            x = np.reshape(draws[name] if one.size else (), (count, *one.shape))
            offset, factor = one.affine(centre, scale)
            params[one.key] = (
                x.astype(np.int32)
                if one.discrete
                else one.constraint.unconstrain((x - offset) / factor)
            )
        return Params(**params)

    def point_estimate(self, draws: Draws) -> Draws:
        """One value of each reported parameter that stands for its draws, which are in rows."""
        return {name: x for part in self for name, x in part.point_estimate(draws).items()}

    def _map(self, change: Callable[[Parameter], Parameter]) -> "Components":
        parts: list = [part.with_parameters(list(map(change, part.parameters))) for part in self]
        return Components(*parts)

    def _in_order(self, parameters: list[Parameter]) -> dict[str, Parameter]:
        """Those that may break, the other continuous ones, the dates, and other whole numbers."""
        dates = {one.name for one in self.breaks.parameters}

        def rank(one: Parameter) -> int:
            return 0 if one.may_break else 2 if one.name in dates else 3 if one.discrete else 1

        return {one.name: one for one in sorted(parameters, key=rank)}
