"""An approximate posterior of all the breaks, from a model of nearly independent regimes.

Moving one break at a time cannot cross between modes that differ in two, such as a pair of breaks
around one turbulent spell or around another. In a product partition model (Barry and Hartigan,
1992) a regime's weight depends on its own two ends alone. Forward recursions then sum over every
set of dates (Fearnhead, 2006), and so know all such modes.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.nn import logsumexp

from bayeslm.changepoint.proposals.garch_segments import GARCHSegments, VarianceLinks
from bayeslm.changepoint.proposals.independent_segments import IndependentSegments
from bayeslm.changepoint.proposals.segments import PilotEstimate, SegmentFit, pilot_memory
from bayeslm.changepoint.state import Target
from bayeslm.components.priors import Uniform
from bayeslm.components.shocks.garch import GARCHShocks
from bayeslm.components.values import Params
from bayeslm.core.trees import select, zeros_for
from bayeslm.runtime.compiling import quick_jit

_MAX_CELLS = 400
_TRUSTED = 0.2  # the distance in d over which a linear fit holds
POWERS = np.array([1.0, 0.5])  # a flatter copy reaches the modes that the approximation slights
# Any shocks can be proposed for as if they were independent and normal. These have better fits.
_SEGMENTS: dict[type, type] = {GARCHShocks: GARCHSegments}


class ProductPartition(NamedTuple):
    """Tables over cells of neighbouring dates.

    The tables of regimes have a row for the cell where a regime starts and a column for the cell
    where the next one does. Their last row and column stand for the ends of the series.
    """

    log_within: Array  # (temperature, cell, date in the cell), up to a constant a cell
    log_weight: Array  # (temperature, start, end)
    log_reach: Array  # (temperature, break, cell): the weight of all paths up to that break
    fits: SegmentFit  # (start, end)
    pilot: Params
    links: VarianceLinks | None
    d_effect: Array | None = None  # (cell,): what a break there adds to a shared d

    def moves_d(self, params: Params) -> bool:
        """Whether new dates come with a new d."""
        return params.d.size > 1 or self.d_effect is not None

    def cells(self, dates: Array, n_obs: Array) -> Array:
        """The column for a regime that ends at each date."""
        _, n_cells, width = self.log_within.shape
        return jnp.where(dates < n_obs, dates // width, n_cells)

    def segment_fits(self, breaks: Array, n_obs: Array) -> SegmentFit:
        """The fit of each regime, for each row of ``breaks``."""
        cells = self.cells(breaks, n_obs)
        edge = jnp.full((len(breaks), 1), self.log_within.shape[1])
        regimes = jnp.hstack([edge, cells]), jnp.hstack([cells, edge])
        return jax.tree.map(lambda table: table[regimes], self.fits)


def table_bytes(n_obs: int) -> int:
    """About the size of a partition: seven tables of regimes."""
    return 7 * 8 * min(n_obs, _MAX_CELLS) ** 2


def make_partition(target: Target, pilot: PilotEstimate) -> ProductPartition:
    """Tabulate the approximate posterior of any number of breaks that the target has room for.

    A regime takes its past from the pilot, and so need not know the earlier breaks.
    """
    return _tabulate(target, pilot, -(-target.size // _MAX_CELLS))


@partial(quick_jit, static=("width",))
def _tabulate(target: Target, pilot: PilotEstimate, width: int) -> ProductPartition:
    prior, n_obs, from_draws = target.prior.breaks, target.n_obs, ~jnp.isnan(pilot.d)
    pilot = pilot._replace(d=pilot_memory(target, pilot))
    regimes = _SEGMENTS.get(type(target.shocks), IndependentSegments)(target, pilot)
    dates = jnp.arange(-(-target.size // width) * width).reshape(-1, width)

    allowed = (dates >= prior.min_duration) & (dates <= n_obs - prior.min_duration)
    local = jnp.where(allowed, regimes.rank_within_cells(dates), -jnp.inf)
    best = dates[:, 0] + jnp.argmax(local, axis=1)
    local = jnp.where(allowed, local - local.max(axis=1, keepdims=True), -jnp.inf)
    log_within = POWERS[:, None, None] * local

    # Between cells, each is stood for by its best date.
    starts, ends = jnp.append(best, 0), jnp.append(best, n_obs)

    def fit_all(regimes: IndependentSegments | GARCHSegments) -> SegmentFit:
        return lax.map(lambda start: regimes.fit_from(start, ends), starts)

    if isinstance(regimes, IndependentSegments) and target.breaks_in("d"):
        fits = _best_over_memories(
            lambda d: fit_all(IndependentSegments(target, pilot._replace(d=d), regimes.variance)),
            pilot.d,
            target.prior.d,
            from_draws,
        )
    else:
        fits = fit_all(regimes)
    length = ends - starts[:, None]
    longest = jnp.append(dates[:, -1], n_obs) - jnp.append(dates[:, 0], 0)[:, None]
    log_prior = prior.log_weight[jnp.maximum(length, prior.min_duration)].at[:, -1].set(0.0)
    log_prior += jnp.pad(logsumexp(log_within, axis=2), ((0, 0), (0, 1)))[:, None, :]
    log_weight = POWERS[:, None, None] * fits.log_evidence + log_prior
    possible = (longest >= prior.min_duration) & (length > 0)
    log_weight = jnp.where(possible, log_weight, -jnp.inf)

    def one_more(reach: Array, _: None) -> tuple[Array, Array]:
        return logsumexp(reach[:, :, None] + log_weight[:, :-1, :-1], axis=1), reach

    slots = target.model.parameters["breaks"].size
    log_reach = lax.scan(one_more, log_weight[:, -1, :-1], length=slots)[1].swapaxes(0, 1)
    return ProductPartition(
        log_within, log_weight, log_reach, fits, pilot.params, regimes.links(best)
    )


def _best_over_memories(
    fit_around: Callable[[Array], SegmentFit], pilot: Array, prior: Uniform, widely: Array
) -> SegmentFit:
    """Fits around the pilot's d. A regime whose d is far from it takes a fit around another.

    A fit is linear in d, so it holds only nearby. The others cost as much again each, and are made
    only ``widely``: when the pilot comes from draws, and so not for a first partition.
    """
    count = jnp.where(widely, jnp.round(prior.width / (2 * _TRUSTED)), 0).astype(int)

    def refit(k: Array, carry: tuple[SegmentFit, Array]) -> tuple[SegmentFit, Array]:
        d = jnp.where(k == 0, pilot, prior.low + prior.width * (k - 0.5) / count)
        new = fit_around(d)
        # The evidence, less what it owes to a step further than can be trusted.
        excess = jnp.maximum(jnp.abs(new.d - d), _TRUSTED) ** 2 - _TRUSTED**2
        sure = new.log_evidence - excess / (2 * new.d_spread**2)
        kept = (k > 0) & ((jnp.abs(carry[0].d - pilot) < _TRUSTED / 2) | (carry[1] >= sure))
        return select(kept, carry, (new, sure))

    nothing = zeros_for(fit_around, pilot)
    return lax.fori_loop(0, count + 1, refit, (nothing, nothing.d))[0]
