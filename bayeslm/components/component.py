"""The base of every part of a model."""

from copy import copy
from typing import Any, ClassVar, Self

import jax
import numpy as np

from bayeslm.components.parameters import Draws, Parameter
from bayeslm.components.values import Params


class Component:
    """A part of a model, which declares its parameters once, in ``parameters``.

    Every subclass is a JAX tree of its attributes, so those must be arrays, numbers or trees.
    Methods that take ``params`` read a sampler's state, and those that take ``values`` read
    what `values` makes of it.
    """

    name: ClassVar[str]  # under which a joint step of its parameters reports its acceptance rate
    parameters: list[Parameter]

    def __init_subclass__(cls) -> None:
        def flatten(component: Component) -> tuple[tuple, tuple]:
            return tuple(vars(component).values()), tuple(vars(component))

        def unflatten(names: tuple, attributes: Any) -> Component:
            component = object.__new__(cls)
            vars(component).update(zip(names, attributes, strict=True))
            return component

        jax.tree_util.register_pytree_node(cls, flatten, unflatten)

    @property
    def prior(self) -> Params:
        """The prior of each of its parameters, by name."""
        return Params(**{one.name: one.prior for one in self.parameters})

    @property
    def derived(self) -> list[Parameter]:
        """The functions of its parameters that are reported beside them: see `derive`."""
        return []

    @property
    def reported(self) -> list[Parameter]:
        """What users see of it."""
        return [one for one in self.parameters + self.derived if one.reported and one.size]

    @property
    def shared(self) -> list[Parameter]:
        """Its continuous parameters that never break."""
        return [one for one in self.parameters if not (one.may_break or one.discrete)]

    def with_parameters(self, parameters: list[Parameter]) -> Self:
        """A copy with other declarations."""
        component = copy(self)
        component.parameters = parameters
        return component

    def values(self, params: Params) -> Params:
        """Its parameters by their names, on their own scales."""
        return Params(**{x.name: x.constraint.constrain(params[x.key]) for x in self.parameters})

    def derive(self, values: Params) -> dict[str, np.ndarray]:
        """These values, and those of `derived`."""
        return vars(values)

    def recover(self, draws: Draws) -> Draws:
        """The reported draws, and from them those of the parameters that are not reported."""
        return draws

    def point_estimate(self, draws: Draws) -> Draws:
        """One value of each reported parameter that stands for its draws, which are in rows."""
        return {one.name: one.constraint.centre(draws[one.name]) for one in self.reported}
