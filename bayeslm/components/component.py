"""The base of every part of a model, and the values of its parameters in compiled code."""

from collections.abc import Sequence
from copy import copy
from types import SimpleNamespace
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayeslm.components.parameters import REGIME, Draws, Parameter

jax.tree_util.register_dataclass(Parameter)


@jax.tree_util.register_pytree_node_class
class Params(SimpleNamespace):
    """Arrays by name, as a JAX tree: one point of the parameter space, or a row for each."""

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def replace(self, **values: Any) -> "Params":
        """A copy with these values."""
        return Params(**vars(self) | values)

    def tree_flatten(self) -> tuple[list, tuple[str, ...]]:
        names = tuple(sorted(vars(self)))
        return [self[name] for name in names], names

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], values: Sequence) -> "Params":
        return cls(**dict(zip(names, values, strict=True)))


def flatten(block: Sequence[Parameter], params: Params) -> Array:
    """The values of a block of parameters as one vector."""
    return jnp.concatenate([jnp.ravel(params[one.key]) for one in block])


def unflatten(block: Sequence[Parameter], vector: Any) -> dict[str, Any]:
    """The inverse of `flatten`, for a vector or for each row of a matrix."""
    ends = np.cumsum([one.size for one in block])
    return {
        one.key: vector[..., end - one.size : end].reshape(vector.shape[:-1] + one.shape)
        for one, end in zip(block, ends, strict=True)
    }


def log_prior(block: Sequence[Parameter], params: Params, n_regimes: Any) -> Array:
    """The log prior density of a block of parameters, up to a constant."""
    total = jnp.zeros(())
    for one in block:
        terms = one.prior.log_density(params[one.key])
        total += terms.sum(where=one.in_use(n_regimes) if one.dim == REGIME else None)
    return total


def expand_prior(
    block: Sequence[Parameter], point: Array, n_regimes: Any
) -> tuple[Array, Array, Array]:
    """The log prior of a flattened block, with its score and its information matrix."""

    def at(x: Array) -> Array:
        return log_prior(block, Params(**unflatten(block, x)), n_regimes)

    values = unflatten(block, point)
    information = [jnp.ravel(one.prior.information(values[one.key])) for one in block]
    return *jax.value_and_grad(at)(point), jnp.diag(jnp.concatenate(information))


class Component:
    """A part of a model, which declares its parameters once, in ``parameters``.

    Every subclass is a JAX tree of its attributes, so those must be arrays, numbers or trees.
    Methods that take ``params`` read a sampler's state, and those that take ``values`` read
    what `values` makes of it.
    """

    name: ClassVar[str]  # under which a joint step of its parameters reports its acceptance rate
    parameters: list[Parameter]

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node_class(cls)

    def tree_flatten(self) -> tuple[tuple, tuple[str, ...]]:
        return tuple(vars(self).values()), tuple(vars(self))

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], attributes: Sequence) -> Self:
        component = object.__new__(cls)
        vars(component).update(zip(names, attributes, strict=True))
        return component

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
        """The parameters that users see."""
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
