"""What the kernels work on: the fixed target and the moving state, as JAX trees.

All values are in the units of the standardised series. A parameter that breaks has one value a
regime and a shared one has a single value, so the shapes alone say which model this is.
"""

from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from bayeslm.core.fractional import ar_weights, from_spectrum, spectrum
from bayeslm.core.running import running_sum

Tree = TypeVar("Tree")
Acceptance = dict[str, Array]
Values: TypeAlias = Any  # NumPy arrays on the host, JAX arrays under jit


class PriorArrays(NamedTuple):
    """The prior's pairs of numbers, and tables made from them."""

    mu: Values
    sigma2: Values
    d: Values
    stay: Values
    min_duration: Values
    log_duration: Values  # by length: log weight of a regime that ends in a break
    log_gamma: Values  # by length: log Gamma(shape of sigma2's prior + length / 2)
    truncation: Values  # the range of M, or None if it is not sampled


class SegmentFit(NamedTuple):
    """Where a regime's parameters would lie, and the evidence for it up to a constant."""

    d: Array
    d_spread: Array
    log_sigma2: Array
    log_sigma2_spread: Array
    log_evidence: Array


class Atlas(NamedTuple):
    """An approximate posterior of all the breaks, over cells of neighbouring dates.

    The tables of regimes have a row for the cell where a regime starts and a column for the cell
    where the next one does. Their last row and column stand for the ends of the series.
    """

    log_within: Array  # (temperature, cell, date in the cell), up to a constant a cell
    log_weight: Array  # (temperature, start, end)
    log_reach: Array  # (temperature, break, cell): the weight of all paths up to that break
    fits: SegmentFit  # (start, end)


class Target(NamedTuple):
    """The series and the prior."""

    y: Array
    y_spectrum: Array
    prior: PriorArrays
    pilot_d: Array  # a rough estimate of d, for proposals only
    pilot_sums: Array  # running sums of its errors: see segments.error_sums
    atlas: Atlas | None = None


class Parameters(NamedTuple):
    """One point of the parameter space."""

    mu: Values
    d: Values
    sigma2: Values
    breaks: Values
    stay: Values
    truncation: Values  # None if nothing is cut


class Filtered(NamedTuple):
    """The filter H(d, M)^-1, one row for each d, kept between changes of d and M."""

    spectrum: Array
    y: Array  # applied to the series
    step: Array  # applied to a series of ones


class State(NamedTuple):
    """One chain's position."""

    params: Parameters
    filtered: Filtered
    log_step: dict[str, Array]  # of each random walk

    def with_params(self, **values: Array) -> "State":
        """The state with new values of parameters that the filter does not depend on."""
        return self._replace(params=self.params._replace(**values))


def apply_filter(target: Target, d: Array, truncation: Array | None) -> Filtered:
    """Filter the series, and a unit step, with each of ``d``."""
    weights = ar_weights(d, target.y.size, truncation)
    transform = spectrum(weights)
    filtered_y = from_spectrum(transform * target.y_spectrum, target.y.size)
    return Filtered(transform, filtered_y, running_sum(weights))


def choose(accept: Array, proposed: Tree, current: Tree) -> Tree:
    """One of two trees of the same shape."""
    return jax.tree.map(lambda new, old: jnp.where(accept, new, old), proposed, current)
