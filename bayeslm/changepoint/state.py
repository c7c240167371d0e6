"""What the kernels work on: the fixed target and the moving state, as JAX trees.

All values are in the units of the standardised series. A parameter that breaks has one value a
regime and a shared one has a single value, so the shapes alone say which model this is.

So that one compilation serves many models, arrays have room to spare: the series is followed by
zeros, and the breaks by unused ones at ``n_obs``, which make empty regimes.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayeslm.changepoint.short_run import arma_coefficients
from bayeslm.core.banded import filter_weights
from bayeslm.core.fractional import from_spectrum, spectrum
from bayeslm.core.indexing import put, row
from bayeslm.core.linear import Gaussian
from bayeslm.core.running import running_sum

Tree = TypeVar("Tree")
Acceptance = dict[str, Array]
Values: TypeAlias = Any  # NumPy arrays on the host, JAX arrays under jit
MOVES = 2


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
    arma: Values  # a Beta's pair for each AR term, then for each MA term
    garch: Values  # a Beta's pair for each of the two logits, or None


class SegmentFit(NamedTuple):
    """Where a regime's parameters would lie, and the evidence for it up to a constant."""

    d: Array
    d_spread: Array
    log_sigma2: Array
    log_sigma2_spread: Array
    log_evidence: Array


class Guess(NamedTuple):
    """A rough fit, around which the proposals are tabulated."""

    level: Values  # the mean, by date
    variance: Values  # sigma2, by date
    d: Values  # NaN for one that is yet to be estimated
    ar: Values
    ma: Values
    garch: Values
    truncation: Values = None


class Entries(NamedTuple):
    """With GARCH, a break's weight depends on the variances to both sides, through their ratio."""

    log_sigma2: Array  # a grid
    weight: Array  # (cell, variance before, variance after): a factor on the atlas's weight


class Atlas(NamedTuple):
    """An approximate posterior of all the breaks, over cells of neighbouring dates.

    The tables of regimes have a row for the cell where a regime starts and a column for the cell
    where the next one does. Their last row and column stand for the ends of the series.
    """

    log_within: Array  # (temperature, cell, date in the cell), up to a constant a cell
    log_weight: Array  # (temperature, start, end)
    log_reach: Array  # (temperature, break, cell): the weight of all paths up to that break
    fits: SegmentFit  # (start, end)
    pilot_garch: Values  # the logits of the guess
    entries: Entries | None


class NearbyFilters(NamedTuple):
    """The filtered series and step, end to end, at some d around a centre: see `interpolation`."""

    centre: Array
    values: Array


class Settled(NamedTuple):
    """Where each d lay at the end of tuning, and the share of its proposals to draw from there."""

    centre: Values
    spread: Values
    share: Values


class Target(NamedTuple):
    """The series and the prior, and the tables that guide proposals."""

    y: Values
    y_spectrum: Values
    n_obs: Values
    n_breaks: Values
    prior: PriorArrays
    atlas: Atlas | None = None
    modes: Gaussian | None = None  # of d and the ARMA terms, and their ridges: a normal a row
    nearby: NearbyFilters | None = None
    settled: Settled | None = None


class Parameters(NamedTuple):
    """One point of the parameter space. `short_run` explains the last three."""

    mu: Values
    d: Values
    sigma2: Values
    breaks: Values
    stay: Values
    truncation: Values  # None if nothing is cut
    ar: Values
    ma: Values
    garch: Values  # None without GARCH


class Filtered(NamedTuple):
    """What the filter gives, one row for each d, kept between changes of the filter."""

    y: Array  # applied to the series
    padded_step: Array  # applied to as many zeros, and then ones: a slice of it is any delay

    @property
    def step(self) -> Array:
        """The filter applied to a series of ones."""
        return self.padded_step[:, self.y.shape[1] :]


class State(NamedTuple):
    """One chain's position. A kernel keeps ``filtered`` and ``errors`` true to ``params``."""

    params: Parameters
    filtered: Filtered
    errors: Array  # the one-step prediction errors, zero past the end of the series
    log_step: dict[str, Array]  # of each random walk
    moves: Values = MOVES  # relocations to propose in this sweep, at most MOVES

    def with_params(self, **values: Array) -> "State":
        """The state with new values of parameters that the errors do not depend on."""
        return self._replace(params=self.params._replace(**values))


def apply_filter(target: Target, params: Parameters) -> Filtered:
    """Filter the series, and a unit step, with each d. One outside its prior is put on the edge."""
    size, (ar, ma) = target.y.size, arma_coefficients(params.ar, params.ma)

    def one_row(d: Array) -> Filtered:
        weights = filter_weights(d, ar, ma, size, params.truncation)
        filtered_y = from_spectrum(spectrum(weights) * target.y_spectrum, size)
        return Filtered(filtered_y, jnp.pad(running_sum(weights), (size, 0)))

    return map_regimes(target, one_row, jnp.clip(params.d, *target.prior.d))


def map_regimes(target: Target, function: Callable[[Array], Tree], rows: Array) -> Tree:
    """Stack ``function`` of the row of each regime in use. The other rows get zeros."""
    if len(rows) == 1:
        return jax.tree.map(lambda x: x[None], function(rows[0]))
    rows, function = jnp.asarray(rows), jax.jit(function)  # traced once, for shapes and the loop

    def fill(k: Array, stacked: Tree) -> Tree:
        return jax.tree.map(lambda old, new: put(old, k, new), stacked, function(row(rows, k)))

    return lax.fori_loop(0, target.n_breaks + 1, fill, blank(function, rows[0], rows=len(rows)))


def blank(function: Callable[..., Tree], *arguments: Any, rows: int | None = None) -> Tree:
    """Zeros in the shape of what a function returns, or of so many rows of that."""
    stack = () if rows is None else (rows,)
    shapes = jax.eval_shape(function, *arguments)
    return jax.tree.map(lambda one: jnp.zeros(stack + one.shape, one.dtype), shapes)


def choose(accept: Array, proposed: Tree, current: Tree) -> Tree:
    """One of two trees of the same shape."""
    return jax.tree.map(
        lambda new, old: old if new is old else jnp.where(accept, new, old), proposed, current
    )
