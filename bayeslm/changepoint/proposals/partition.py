"""An approximate posterior of all the breaks, from a model of nearly independent regimes.

Moving one break at a time cannot cross between modes that differ in two, such as a pair of breaks
around one turbulent spell or around another. In a product partition model (Barry and Hartigan,
1992) a regime's weight depends on its own two ends alone. Forward recursions then sum over every
set of dates (Fearnhead, 2006), and so know all such modes. `make_partition` tabulates them.

With long memory or GARCH the regimes are not independent, and after an outlier those tables can
underrate a mode by many powers of ten. Draws show where the modes are, so `fit_partition` fits the
tables to draws, as an adaptive independence sampler does.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.nn import logsumexp

from bayeslm.changepoint.proposals.segments import (
    GARCHSegments,
    IndependentSegments,
    PilotEstimate,
    SegmentFit,
    VarianceLinks,
    pilot_memory,
)
from bayeslm.changepoint.state import Target
from bayeslm.components.component import Params
from bayeslm.components.priors import Uniform
from bayeslm.components.shocks import GARCHShocks
from bayeslm.core.arrays import select, zeros_for
from bayeslm.runtime.compiling import quick_jit

_MAX_CELLS = 400  # a longer series has several dates in each cell
_LINEAR_RANGE = 0.2  # the distance in d over which a linear fit holds
# The power of the evidence in each table. The flatter one reaches modes that the first underrates.
TEMPERING = np.array([1.0, 0.5])

# The rest are for fitting the tables to draws.
_NEIGHBOURS = 0.02  # of the draws: a cell with fewer is smoothed over so many breaks
_UNIFORM_SHARE = 0.01  # of each break's weight is spread over all cells
_FITTING_STEPS = 12  # of iterative proportional fitting
_PRIOR_DRAWS = 10.0  # that the former tables count for
_EXPLAINED = 0.3  # of the variance of a shared d, above which it moves with the dates
_WIDENING = 1.15  # of the draws' spread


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
    # Any other shocks are proposed for as if they were independent and normal.
    garch = type(target.shocks) is GARCHShocks
    regimes = GARCHSegments(target, pilot) if garch else IndependentSegments(target, pilot)
    dates = jnp.arange(-(-target.size // width) * width).reshape(-1, width)

    allowed = (dates >= prior.min_duration) & (dates <= n_obs - prior.min_duration)
    local = jnp.where(allowed, regimes.rank_within_cells(dates), -jnp.inf)
    best = dates[:, 0] + jnp.argmax(local, axis=1)
    local = jnp.where(allowed, local - local.max(axis=1, keepdims=True), -jnp.inf)
    log_within = TEMPERING[:, None, None] * local

    # In the tables of regimes, the best date of a cell stands for the whole cell.
    starts, ends = jnp.append(best, 0), jnp.append(best, n_obs)

    def fit_all(regimes: IndependentSegments | GARCHSegments) -> SegmentFit:
        return lax.map(lambda start: regimes.fit_from(start, ends), starts)

    if isinstance(regimes, IndependentSegments) and target.breaks_in("d"):
        fits = _best_over_d(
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
    log_weight = TEMPERING[:, None, None] * fits.log_evidence + log_prior
    possible = (longest >= prior.min_duration) & (length > 0)
    log_weight = jnp.where(possible, log_weight, -jnp.inf)

    def one_more(reach: Array, _: None) -> tuple[Array, Array]:
        return logsumexp(reach[:, :, None] + log_weight[:, :-1, :-1], axis=1), reach

    slots = target.model.parameters["breaks"].size
    log_reach = lax.scan(one_more, log_weight[:, -1, :-1], length=slots)[1].swapaxes(0, 1)
    return ProductPartition(
        log_within, log_weight, log_reach, fits, pilot.params, regimes.links(best)
    )


def _best_over_d(
    fit_around: Callable[[Array], SegmentFit], pilot: Array, prior: Uniform, from_draws: Array
) -> SegmentFit:
    """Fits around the pilot's d. A regime whose d is far from it takes a fit around another.

    A fit is linear in d, so it holds only nearby. The others cost as much again each, and are made
    only if the pilot comes ``from_draws``, and so not for a first partition.
    """
    count = jnp.where(from_draws, jnp.round(prior.width / (2 * _LINEAR_RANGE)), 0).astype(int)

    def refit(k: Array, carry: tuple[SegmentFit, Array]) -> tuple[SegmentFit, Array]:
        d = jnp.where(k == 0, pilot, prior.low + prior.width * (k - 0.5) / count)
        new = fit_around(d)
        # The evidence, less what it owes to a step further than can be trusted.
        excess = jnp.maximum(jnp.abs(new.d - d), _LINEAR_RANGE) ** 2 - _LINEAR_RANGE**2
        sure = new.log_evidence - excess / (2 * new.d_spread**2)
        kept = (k > 0) & ((jnp.abs(carry[0].d - pilot) < _LINEAR_RANGE / 2) | (carry[1] >= sure))
        return select(kept, carry, (new, sure))

    nothing = zeros_for(fit_around, pilot)
    return lax.fori_loop(0, count + 1, refit, (nothing, nothing.d))[0]


def fit_partition(former: ProductPartition, samples: Sequence[Params]) -> ProductPartition:
    """One table for each sample of unpadded draws. Where there are none, ``former`` stands."""
    allowed, slots = np.isfinite(former.log_within[0]), former.log_reach.shape[1]
    possible = np.isfinite(former.log_weight[0])
    regimes = [_RegimeCells(x.breaks, allowed) for x in samples]
    weights = [_proportional_fit(x.smoothed() * possible, x.n_breaks) for x in regimes]
    with np.errstate(divide="ignore"):
        tables: dict[str, Any] = {
            "log_within": np.log([_within_cells(x.breaks, allowed) for x in samples]),
            "log_weight": np.log(weights),
            "log_reach": np.log([_reach(x, slots) for x in weights]),
        }
    fits = former.fits._asdict()
    for name in ("d", "log_sigma2"):
        values = [x[name] for x in samples]
        if values[0].shape[1] > 1:
            before = fits[name], fits[f"{name}_spread"]
            fits[name], fits[f"{name}_spread"] = _moments(regimes, values, *before)
    if former.links is not None:  # the fitted weights already include what the links gave
        tables["links"] = former.links._replace(weight=former.links.weight**0)
    tables["d_effect"] = _effect_on_d(samples[-1], *allowed.shape)
    return former._replace(**tables, fits=type(former.fits)(**fits))


class _RegimeCells:
    """The cells in which the draws' regimes start and end. The last stands for the series' ends."""

    def __init__(self, breaks: np.ndarray, allowed: np.ndarray) -> None:
        (n_cells, width), self.n_breaks = allowed.shape, breaks.shape[1]
        cells = np.pad(breaks // width, ((0, 0), (1, 1)), constant_values=n_cells)
        self.starts, self.ends, self.usable = cells[:, :-1], cells[:, 1:], allowed.any(axis=1)
        # A nearest-neighbour kernel leaves a sure date alone, and spreads a vague one.
        counts = np.bincount(cells[:, 1:-1].ravel(), minlength=n_cells)
        distance = np.abs(np.arange(n_cells) - np.arange(n_cells)[:, None])
        order = np.argsort(distance, axis=1)
        enough = np.argmax(counts[order].cumsum(axis=1) >= _NEIGHBOURS * len(breaks), axis=1)
        radius = np.sort(distance, axis=1)[np.arange(n_cells), enough]
        self.near = np.exp(-((distance / (radius[:, None] + 0.1)) ** 2) / 2) * self.usable

    def smoothed(self, values: Any = 1.0, uniform_share: float = _UNIFORM_SHARE) -> np.ndarray:
        """The sums of ``values`` by the cells of a regime's start and end."""
        kernel, sums = np.eye(len(self.near) + 1), np.zeros((len(self.near) + 1,) * 2)
        kernel[:-1, :-1] = self.near / (self.near.sum(axis=1, keepdims=True) + 1e-300)
        kernel[:-1, :-1] += uniform_share * self.usable / self.usable.sum()
        np.add.at(sums, (self.starts, self.ends), values)
        return kernel.T @ sums @ kernel


def _proportional_fit(counts: np.ndarray, n_breaks: int) -> np.ndarray:
    """Weights under which the regimes are about as frequent as in ``counts``.

    By iterative proportional fitting (Deming and Stephan, 1940), in half steps.
    """
    weights = counts / (counts.sum(axis=0) + 1e-300)
    for _ in range(_FITTING_STEPS):
        forward, backward = _reach(weights, n_breaks), _reach(weights.T, n_breaks)[::-1]
        around = np.zeros_like(weights)
        around[:-1, :-1] = forward[:-1].T @ backward[1:]
        around[-1, :-1], around[:-1, -1] = backward[0], forward[-1]
        expected = weights * around
        ratio = counts / counts.sum() / (expected / expected.sum() + 1e-300)
        weights = weights * np.sqrt(ratio.clip(0.5, 2))
    return weights


def _reach(weights: np.ndarray, count: int) -> np.ndarray:
    """For each break and cell, the weight of all paths up to it."""
    reach = [weights[-1, :-1]]
    while len(reach) < count:
        reach.append(reach[-1] @ weights[:-1, :-1])
    return np.array(reach)


def _within_cells(breaks: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Weights for the dates of each cell: how often each was drawn, and a little more."""
    counts = np.bincount(breaks.ravel(), minlength=allowed.size).reshape(allowed.shape)
    spare = _PRIOR_DRAWS + _NEIGHBOURS * counts.sum(axis=1, keepdims=True)
    return allowed * (counts + spare / allowed.shape[1])


def _moments(
    regimes: list[_RegimeCells], values: list[np.ndarray], centre: np.ndarray, spread: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The centre and spread of a parameter in each regime, shrunk to the former ones."""
    count, total, squares = (
        sum(one.smoothed(x**power, 0.0) for one, x in zip(regimes, values, strict=True))
        for power in range(3)
    )
    # Smoothing thins a vague regime's draws over many cells, and yet they inform each.
    share = count / (count + 1 / _PRIOR_DRAWS)
    mean = total / (count + 1e-300)
    variance = np.maximum(squares / (count + 1e-300) - mean**2, 0)
    variance = _WIDENING**2 * variance + spread**2 / (1 + count)
    return centre + share * (mean - centre), np.sqrt(spread**2 + share * (variance - spread**2))


def _effect_on_d(draws: Params, n_cells: int, width: int) -> np.ndarray | None:
    """The ridge regression of a shared d on the cells of the breaks, if they bear on it."""
    if draws.d.shape[1] > 1:
        return None
    design = np.zeros((len(draws.d), n_cells + 1))
    np.put_along_axis(design, draws.breaks // width, 1.0, axis=1)
    design, d = design - design.mean(axis=0), draws.d[:, 0] - draws.d.mean()
    effect = np.linalg.solve(design.T @ design + _PRIOR_DRAWS * np.eye(n_cells + 1), design.T @ d)
    return effect if np.var(design @ effect) > _EXPLAINED * d.var() else None
