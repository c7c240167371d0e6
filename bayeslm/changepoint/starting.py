"""Where a chain starts, and the tables that guide its proposals."""

from typing import Any, NamedTuple

import jax
import numpy as np
import scipy
from scipy import ndimage, special

from bayeslm.changepoint.density import ChebyshevTable
from bayeslm.changepoint.kernels.memory import find_modes
from bayeslm.changepoint.paths import mean_path, time_average
from bayeslm.changepoint.prior import short_run_variance
from bayeslm.changepoint.proposals.partition import ProductPartition, make_partition
from bayeslm.changepoint.proposals.segments import PilotEstimate
from bayeslm.changepoint.standardised import Standardised
from bayeslm.components.component import Params, unflatten
from bayeslm.components.parameters import Draws
from bayeslm.core.linear import Gaussian
from bayeslm.mcmc.proposals import FittedNormal
from bayeslm.runtime.batches import rows_of

_MODE_SEARCHES = 8  # from different starts, for the modes of d and the ARMA terms
_MEDIAN_WIDTH, _SCALE_WIDTH = 7, 41  # the windows of Hampel's filter
_FARTHEST = 4.5 / 2**0.5  # in median changes: about three standard deviations
_LARGE_JUMP = 1.5  # in standard deviations of the errors


class Proposals(NamedTuple):
    """What guides a chain's proposals. What its sampler does not use is None."""

    partition: ProductPartition | None = None
    modes: Gaussian | None = None  # of d and the ARMA terms, and their ridges: a normal a row
    normal: FittedNormal | None = None  # of each d
    chebyshev: ChebyshevTable | None = None
    every: Any = 1  # one sweep in so many relocates the breaks


def random_start(problem: Standardised, rng: np.random.Generator) -> Params:
    """Dates uniform over the admissible sets, and parameters spread widely around the data."""
    model, parts, n_breaks = problem.model, problem.components, problem.model.n_breaks
    slack = model.n_obs - (n_breaks + 1) * model.min_duration
    offsets = np.sort(rng.choice(slack + n_breaks, n_breaks, replace=False)) - np.arange(n_breaks)
    breaks = offsets + model.min_duration * np.arange(1, n_breaks + 1)
    shared = _least_squares(problem)
    y = _less_terms(problem, shared)
    pieces = np.split(y, breaks) if model.n_values("mu") > 1 else [y]
    d_prior, roughness = parts.parameters["d"].prior, np.mean(np.diff(y) ** 2)
    values: dict[str, Any] = dict(shared)
    for one in parts.memory.parameters:
        if one.discrete:
            values[one.key] = np.int32(rng.integers(one.prior.low, one.prior.high + 1))
    values["mu"] = np.array([piece.mean() + piece.std() * rng.normal(0, 0.5) for piece in pieces])
    values["d"] = d_prior.low + d_prior.width * rng.uniform(0.1, 0.9, model.n_values("d"))
    values["log_sigma2"] = np.log(roughness) + rng.normal(0, 0.5, model.n_values("sigma2"))
    for one in parts.memory.shared + parts.shocks.shared:
        values[one.key] = one.start() + rng.normal(size=one.shape)
    stay = np.full(n_breaks, 1 - 1 / model.n_obs)
    return problem.pad(Params(**values, breaks=breaks.astype(np.int32), stay=stay))


def warm_start(problem: Standardised, earlier: Draws, chain: int) -> Params:
    """Where a chain of a fit to an earlier part of the series ended.

    A minimum duration that grew with the series pushes the dates apart.
    """
    model = problem.model
    ends = {name: x[chain : chain + 1, -1:] for name, x in earlier.items()}
    last = rows_of(problem.from_draws(ends), 0)
    least = model.min_duration * np.arange(1, model.n_breaks + 1)
    slack = model.n_obs - (model.n_breaks + 1) * model.min_duration
    offsets = np.maximum.accumulate(np.clip(last.breaks - least, 0, slack))
    return problem.pad(last.replace(breaks=(least + offsets).astype(np.int32)))


def make_proposals(
    problem: Standardised, collapsed: bool, recent: Params | None = None
) -> Proposals:
    """The tables that a sampler needs, made around ``recent`` draws if there are any."""
    target, partition, modes = problem.target(), None, None
    if collapsed and problem.model.n_breaks:
        y = _for_tables(problem, recent)
        pilot = _first_pilot(problem, y) if recent is None else _pilot_from(problem, recent)
        partition = make_partition(problem.target(y), pilot)
    if n_terms := target.memory.n_terms:
        if recent is None:
            around = random_start(problem, np.random.default_rng(0))
        else:
            around = problem.pad(rows_of(recent, -1))
        spread_out = scipy.stats.qmc.Halton(1 + n_terms, scramble=False).random(_MODE_SEARCHES + 1)
        modes = find_modes(target, around, 1.5 * special.logit(spread_out[1:]).clip(-2, 2))
    return Proposals(*jax.device_put((partition, modes)))


def _least_squares(problem: Standardised) -> Draws:
    """The mean's shared parameters, were there no breaks and no memory."""
    mean, shared = problem.components.mean, {}
    if mean.terms:
        scale = np.linalg.norm(mean.columns, axis=1)
        design = np.vstack([mean.columns / scale[:, None], np.ones(problem.y.size)])
        shared = unflatten(mean.terms, np.linalg.lstsq(design.T, problem.y)[0][:-1] / scale)
    return shared | ({} if mean.gaps is None else {"imputed": problem.y[mean.gaps]})


def _less_terms(problem: Standardised, shared: Draws) -> np.ndarray:
    """The series less its shared terms, with straight lines across its gaps."""
    mean, y = problem.components.mean, problem.y
    if mean.terms:
        y = y - np.hstack([shared[one.key] for one in mean.terms]) @ mean.columns
    return np.interp(np.arange(y.size), np.flatnonzero(problem.seen), y[problem.seen])


def _for_tables(problem: Standardised, recent: Params | None) -> np.ndarray:
    """The series that the partition reads, which knows of nothing but regimes of normal shocks."""
    shared = _least_squares(problem)
    if recent is not None:
        shared = {name: recent[name].mean(axis=0) for name in shared}
    y = _less_terms(problem, shared)
    if problem.padded.shocks.normal:
        return y
    # Hampel's filter, which pulls in the outliers and keeps the steps.
    middle = ndimage.median_filter(y, _MEDIAN_WIDTH, mode="mirror")
    moves = ndimage.median_filter(np.abs(np.diff(y, append=y[-2])), _SCALE_WIDTH)
    limit = _FARTHEST * np.maximum(moves, np.sqrt(short_run_variance(y)) / 10)  # even if it is flat
    return middle + np.clip(y - middle, -limit, limit)


def _first_pilot(problem: Standardised, y: np.ndarray) -> PilotEstimate:
    """The pilot estimate before there are any draws: no breaks, and d yet to be estimated."""
    # A wrong truncation misleads more than none, so a sampled one starts past the series' end.
    params = {
        one.key: np.full(one.shape, problem.size, np.int32) if one.discrete else one.start()
        for one in problem.padded.parameters.values()
    }
    variance = np.full(problem.size, 2 * short_run_variance(y))
    return PilotEstimate(np.zeros(problem.size), variance, np.float64(np.nan), Params(**params))


def _pilot_from(problem: Standardised, recent: Params) -> PilotEstimate:
    """The pilot estimate that averages the ``recent`` draws of a chain."""

    def path(values: np.ndarray) -> np.ndarray:
        return mean_path(values, recent.breaks[:, : values.shape[1] - 1], problem.size)

    level, memory, shocks = path(recent.mu), problem.padded.memory, problem.padded.shocks
    if not shocks.independent and recent.mu.shape[1] > 1:
        # With such shocks a small jump that only suits the chain's present dates hides other dates.
        jumps = np.diff(recent.mu)
        sd = np.broadcast_to(np.exp(recent.log_sigma2 / 2), recent.mu.shape)
        large = np.abs(jumps) > _LARGE_JUMP * np.maximum(sd[:, 1:], sd[:, :-1])
        steps = path(np.cumsum(np.pad(jumps * large, ((0, 0), (1, 0))), axis=1))
        level = steps + (level - steps)[: problem.model.n_obs].mean()
    # An average of d and the ARMA terms could fall between two modes.
    by_draw = time_average(recent.d, recent.breaks, problem.model.n_obs)
    d = by_draw[-1] if memory.n_terms else by_draw.mean()
    params = rows_of(recent, -1).replace(**{x.key: recent[x.key].mean(0) for x in shocks.shared})
    return PilotEstimate(level, np.exp(path(recent.log_sigma2)), d, problem.pad(params))
