"""The prior of a number that may be exactly absent, such as a d of 0."""

from typing import Any, NamedTuple

import numpy as np


class SpikeAndSlab(NamedTuple):
    """Point masses at the ``atoms``, along the last axis, and else a uniform distribution.

    Its density is the mass at an atom. Its methods take JAX or NumPy arrays.
    """

    low: Any
    high: Any
    atoms: Any
    masses: Any

    @property
    def slab_mass(self) -> Any:
        return 1 - self.masses.sum(axis=-1)

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """For a single number."""
        which = np.searchsorted(self.masses.cumsum(), rng.random(shape), "right")
        slab = rng.uniform(self.low, self.high, shape)
        return np.where(which < self.atoms.size, self.atoms.take(which, mode="clip"), slab)

    def on_atom(self, x: Any) -> Any:
        """Whether each element is exactly on one."""
        return (x[..., None] == self.atoms).any(axis=-1)

    def log_density(self, x: Any) -> Any:
        xp = x.__array_namespace__()
        mass = ((x[..., None] == self.atoms) * self.masses).sum(-1)
        slab = ((self.low < x) & (x < self.high)) * self.slab_mass / (self.high - self.low)
        return xp.log(xp.where(self.on_atom(x), mass, slab))
