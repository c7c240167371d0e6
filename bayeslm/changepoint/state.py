"""What the kernels work on: the fixed target and the moving state, as JAX trees.

All values are in the units of the standardised series. A parameter that breaks has one value a
regime and a shared one has a single value, so the shapes alone say which model this is.

So that one compilation serves many models, arrays have room to spare: the series is followed by
zeros, and the breaks by unused ones at ``n_obs``, which make empty regimes.
"""

from typing import Any, NamedTuple

from jax import Array

from bayeslm.components.component import Params
from bayeslm.components.model import ARFIMAFilter, Components, LinearMean
from bayeslm.components.shocks import Shocks


class Data(NamedTuple):
    """The padded series with zeros in its gaps, its FFT, and its own length."""

    y: Any
    spectrum: Any
    n_obs: Any
    spectra: Any = None  # of the mean's `LinearMean.all_columns`, if it has any


class Target(NamedTuple):
    """The posterior: the series, and the model with its prior."""

    data: Data
    model: Components

    @property
    def prior(self) -> Params:
        """The prior of each parameter, by name."""
        return Params(**{name: one.prior for name, one in self.model.parameters.items()})

    @property
    def mean(self) -> LinearMean:
        return self.model.mean

    @property
    def memory(self) -> ARFIMAFilter:
        return self.model.memory

    @property
    def shocks(self) -> Shocks:
        return self.model.shocks

    @property
    def size(self) -> int:
        """The padded length."""
        return self.data.y.size

    @property
    def n_obs(self) -> Any:
        return self.data.n_obs

    @property
    def n_breaks(self) -> Any:
        return self.prior.breaks.n_breaks

    @property
    def n_regimes(self) -> Any:
        return self.n_breaks + 1

    def breaks_in(self, name: str) -> bool:
        """Whether this parameter has a value for each regime."""
        return self.model.parameters[name].size > 1


class Filtered(NamedTuple):
    """What the filter gives, one row for each d, kept between changes of the filter."""

    y: Array  # applied to the series
    padded_step: Array  # applied to as many zeros, and then ones: a slice of it is any delay
    columns: Any = None  # applied to each of the mean's columns, if it has any

    @property
    def step(self) -> Array:
        """The filter applied to a series of ones."""
        return self.padded_step[:, self.y.shape[1] :]


class State(NamedTuple):
    """One chain's position. A kernel keeps ``filtered`` and ``errors`` true to ``params``."""

    params: Params
    filtered: Filtered
    errors: Array  # the one-step prediction errors, zero past the end of the series

    def with_params(self, **values: Array) -> "State":
        """The state with new values of parameters that the errors do not depend on."""
        return self._replace(params=self.params.replace(**values))
