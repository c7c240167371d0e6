"""The values of a model's parameters, as compiled code sees them."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayeslm.components.parameters import REGIME, Parameter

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
