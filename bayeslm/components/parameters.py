"""The declaration of a parameter."""

from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np

from bayeslm.components.constraints import Integer, Real

Draws: TypeAlias = dict[str, np.ndarray]  # by name, as users see them
REGIME = "regime"


def _static(default: Any) -> Any:
    return field(default=default, metadata={"static": True})


@dataclass(frozen=True)
class Parameter:
    """All that samplers, summaries, ArviZ, saved files and the evidence know of a parameter.

    Attributes
    ----------
    prior : Distribution
        Of each element, on the scale of ``constraint``. None for a function of other parameters.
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

    name: str = field(metadata={"static": True})
    prior: Any = None
    constraint: Real = field(default=Real(), metadata={"static": True})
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
        """In a sampler's state. One that may break is a vector even where it does not."""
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
        """What the log prior density lacks. Whole numbers have one prior together."""
        return self.size and self.prior.log_normaliser() * (1 if self.discrete else self.size)

    def in_use(self, n_regimes: Any) -> Any:
        """Which elements count, where there is room for more regimes than the model has."""
        return (n_regimes if self.dim == REGIME else self.size) > np.arange(self.size)
