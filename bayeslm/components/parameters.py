"""The declaration of a parameter: its name, its size, where it may lie, and its prior.

A constraint, `Real` or one of its subclasses, maps where a parameter may lie to the scale on which
it is sampled. Its ``constrain`` takes JAX or NumPy arrays, and keeps them so. Its other methods
take NumPy arrays.

The default `find_breaks` reads this module and never loads JAX, so it must not import it. That is
why `SpikeAndSlab` is here, and not with the other priors.
"""

from dataclasses import MISSING, dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from scipy import special

from bayeslm.core.host import from_partials, to_partials

_LARGEST_LOGIT = 35.0  # beyond it a share rounds to 1

Draws: TypeAlias = dict[str, np.ndarray]  # by parameter, under the names that users see
REGIME = "regime"  # the dimension of a parameter that breaks


@dataclass(frozen=True)
class Real:
    """Sampled as it is. Any bounds are those of its prior."""

    prefix = ""  # before the parameter's name in a sampler's state

    def constrain(self, x: Any) -> Any:
        """The parameter that a sampled value stands for."""
        return x

    def unconstrain(self, value: np.ndarray) -> np.ndarray:
        """The inverse of `constrain`."""
        return value

    def centre(self, draws: np.ndarray) -> np.ndarray:
        """A point estimate that meets the constraint, from draws in rows."""
        return draws.mean(axis=0)


class Positive(Real):
    """Sampled as its log."""

    prefix = "log_"

    def constrain(self, x: Any) -> Any:
        return _namespace(x).exp(x)

    def unconstrain(self, value: np.ndarray) -> np.ndarray:
        return np.log(value)


class UnitInterval(Real):
    """Between 0 and 1, and sampled as its logit."""

    prefix = "logit_"

    def constrain(self, x: Any) -> Any:
        return 1 / (1 + _namespace(x).exp(-x))

    def unconstrain(self, value: np.ndarray) -> np.ndarray:
        return special.logit(np.clip(value, 0, 1)).clip(-_LARGEST_LOGIT, _LARGEST_LOGIT)


class Stationary(UnitInterval):
    """AR coefficients, sampled as the logits of their partial autocorrelations on (-1, 1)."""

    sign = 1

    def constrain(self, x: Any) -> Any:
        return self.sign * from_partials(_namespace(x).tanh(x / 2))

    def unconstrain(self, value: np.ndarray) -> np.ndarray:
        return super().unconstrain((1 + to_partials(self.sign * value)) / 2)

    def centre(self, draws: np.ndarray) -> np.ndarray:
        # A mean of stationary polynomials need not be stationary.
        return self.sign * from_partials(to_partials(self.sign * draws).mean(axis=0))


class Invertible(Stationary):
    """MA coefficients: those of a stationary autoregression, with the other sign."""

    sign = -1


class Integer(Real):
    """A whole number. Its point estimate is the commonest draw."""

    def centre(self, draws: np.ndarray) -> np.ndarray:
        values, counts = np.unique(draws, axis=0, return_counts=True)
        return values[counts.argmax()]


def _namespace(x: Any) -> Any:
    return x.__array_namespace__() if hasattr(x, "__array_namespace__") else np


def _static(default: Any = MISSING) -> Any:
    """A field that compiled code takes as a constant."""
    return field(default=default, metadata={"static": True})


@dataclass(frozen=True)
class Parameter:
    """All that samplers, summaries, ArviZ, saved files and the evidence know of a parameter.

    Attributes
    ----------
    prior
        One of `priors`, for each element on the scale on which it is sampled. None for a function
        of other parameters.
    size, dim
        The length of a vector, and the name of its dimension. One of length 0 is not reported.
    may_break
        Whether a model may give it a value for each regime.
    units
        ``"level"`` if it moves with the series, ``"difference"`` if with its changes, and
        ``"variance"`` if with their square.
    initial
        A usual value, around which chains start. By default that of 0 on the sampled scale.
    reported
        False if users see only functions of it.
    """

    name: str = _static()
    prior: Any = None
    constraint: Real = _static(Real())  # noqa: RUF009
    size: int = _static(1)
    dim: str | None = _static(None)
    may_break: bool = _static(False)
    units: Literal["level", "difference", "variance"] | None = _static(None)
    initial: float | None = _static(None)
    reported: bool = _static(True)

    @property
    def key(self) -> str:
        """Its name in a sampler's state, such as ``log_sigma2``."""
        return self.constraint.prefix + self.name

    @property
    def shape(self) -> tuple[int, ...]:
        """Its shape in a sampler's state. One that may break is always a vector."""
        return (self.size,) if self.dim or self.may_break else ()

    @property
    def discrete(self) -> bool:
        """Whether it is a whole number."""
        return isinstance(self.constraint, Integer)

    def start(self) -> np.ndarray:
        """``initial`` on the sampled scale."""
        if self.initial is None:
            return np.zeros(self.shape)
        return self.constraint.unconstrain(np.full(self.shape, self.initial))

    def affine(self, centre: float, scale: float) -> tuple[float, float]:
        """Its offset and factor, when the series is multiplied by ``scale`` and then shifted."""
        power = {None: 0, "level": 1, "difference": 1, "variance": 2}[self.units]
        return centre if self.units == "level" else 0, scale**power

    def log_normaliser(self) -> float:
        """The log of the integral of the prior density. Whole numbers have one prior together."""
        if self.size == 0:
            return 0.0
        return self.prior.log_normaliser() * (1 if self.discrete else self.size)

    def in_use(self, n_regimes: Any) -> Any:
        """Which elements count, where there is room for more regimes than the model has."""
        return (n_regimes if self.dim == REGIME else self.size) > np.arange(self.size)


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
        """Draws from the prior of a single number."""
        which = np.searchsorted(self.masses.cumsum(), rng.random(shape), "right")
        slab = rng.uniform(self.low, self.high, shape)
        return np.where(which < self.atoms.size, self.atoms.take(which, mode="clip"), slab)

    def on_atom(self, x: Any) -> Any:
        """Whether each element is exactly on one of its atoms."""
        return (x[..., None] == self.atoms).any(axis=-1)

    def log_density(self, x: Any) -> Any:
        xp = x.__array_namespace__()
        mass = ((x[..., None] == self.atoms) * self.masses).sum(-1)
        slab = ((self.low < x) & (x < self.high)) * self.slab_mass / (self.high - self.low)
        return xp.log(xp.where(self.on_atom(x), mass, slab))
