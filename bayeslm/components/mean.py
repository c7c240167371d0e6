"""The mean of the series."""

from jax import Array

from bayeslm.components.component import Component
from bayeslm.components.parameters import Parameter, Params
from bayeslm.components.priors import Normal
from bayeslm.core.regimes import by_regime


class ConstantMean(Component):
    """A level mu that is constant within a regime."""

    name = "mu"

    def __init__(self, prior: Normal) -> None:
        self.parameters = [Parameter("mu", prior, may_break=True, units="level")]

    def path(self, params: Params, regime: Array) -> Array:
        """The mean of each observation, given its regime."""
        return by_regime(params.mu, regime)
