"""Where a chain starts, and the tables that guide its proposals."""

import jax
import numpy as np
from scipy import special, stats

from bayeslm.changepoint.dates import mean_path, time_average
from bayeslm.changepoint.kernels.dynamics import find_modes
from bayeslm.changepoint.prior import short_run_variance
from bayeslm.changepoint.proposals.atlas import make_atlas
from bayeslm.changepoint.short_run import garch_logits
from bayeslm.changepoint.standardised import Draws, Standardised
from bayeslm.changepoint.state import Guess, Parameters, Target
from bayeslm.runtime.batches import rows_of

_USUAL_GARCH = garch_logits(np.array(0.1), np.array(0.8))
_MODE_SEARCHES = 8
_LARGE_JUMP = 1.5  # standard deviations of the errors


def random_start(problem: Standardised, rng: np.random.Generator) -> Parameters:
    """Dates uniform over the admissible sets, and parameters spread widely around the data."""
    model, prior, n_breaks = problem.model, problem.prior, problem.model.n_breaks
    slack = model.n_obs - (n_breaks + 1) * model.min_duration
    offsets = np.sort(rng.choice(slack + n_breaks, n_breaks, replace=False)) - np.arange(n_breaks)
    breaks = offsets + model.min_duration * np.arange(1, n_breaks + 1)
    pieces = np.split(problem.y, breaks) if model.n_values("mu") > 1 else [problem.y]
    lags = model.truncation
    if isinstance(lags, tuple):
        lags = int(rng.integers(*lags, endpoint=True))
    params = Parameters(
        mu=np.array([piece.mean() + piece.std() * rng.normal(0, 0.5) for piece in pieces]),
        d=prior.d[0] + np.ptp(prior.d) * rng.uniform(0.1, 0.9, model.n_values("d")),
        sigma2=np.mean(np.diff(problem.y) ** 2) * rng.lognormal(0, 0.5, model.n_values("sigma2")),
        breaks=breaks,
        stay=np.full(n_breaks, 1 - 1 / model.n_obs),
        truncation=None if lags is None else np.int64(lags),
        ar=rng.normal(size=model.order[0]),
        ma=rng.normal(size=model.order[1]),
        garch=_USUAL_GARCH + rng.normal(size=2) if model.garch else None,
    )
    return problem.pad(params)


def warm_start(problem: Standardised, earlier: Draws, chain: int) -> Parameters:
    """Where a chain of a fit to an earlier part of the series ended.

    A minimum duration that grew with the series pushes the dates apart.
    """
    model = problem.model
    last = problem.from_draws({name: x[chain : chain + 1, -1:] for name, x in earlier.items()})
    last = rows_of(last, 0)
    least = model.min_duration * np.arange(1, model.n_breaks + 1)
    slack = model.n_obs - (model.n_breaks + 1) * model.min_duration
    offsets = np.maximum.accumulate(np.clip(last.breaks - least, 0, slack))
    return problem.pad(last._replace(breaks=least + offsets))


def prepare(problem: Standardised, sampler: str, recent: Parameters | None = None) -> Target:
    """The target, with the tables that this sampler needs, made around ``recent`` draws if any."""
    model, target = problem.model, problem.target()
    atlas = modes = None
    if sampler == "collapsed" and model.n_breaks:
        guess = _first_guess(problem) if recent is None else _guess_from(problem, recent)
        atlas = make_atlas(target, guess, problem.slots, model.breaking)
    if any(model.order):
        if recent is None:
            around = random_start(problem, np.random.default_rng(0))
        else:
            around = problem.pad(rows_of(recent, -1))
        spread_out = stats.qmc.Halton(1 + sum(model.order), scramble=False).random(
            _MODE_SEARCHES + 1
        )
        modes = find_modes(target, around, 1.5 * special.logit(spread_out[1:]).clip(-2, 2))
    return jax.device_put(target._replace(atlas=atlas, modes=modes))


def _first_guess(problem: Standardised) -> Guess:
    # A wrong M misleads more than none, so a sampled one starts past the end of the series.
    lags = problem.size if isinstance(problem.model.truncation, tuple) else problem.model.truncation
    return Guess(
        level=np.zeros(problem.size),
        variance=np.full(problem.size, 2 * short_run_variance(problem.y)),
        d=np.float64(np.nan),
        ar=np.zeros(problem.model.order[0]),
        ma=np.zeros(problem.model.order[1]),
        garch=_USUAL_GARCH if problem.model.garch else None,
        truncation=None if lags is None else np.int64(lags),
    )


def _guess_from(problem: Standardised, recent: Parameters) -> Guess:
    def path(values: np.ndarray) -> np.ndarray:
        return mean_path(values, recent.breaks[:, : values.shape[1] - 1], problem.size)

    level = path(recent.mu)
    if problem.model.garch and recent.mu.shape[1] > 1:
        # With GARCH a small jump that only suits the chain's present dates hides other dates.
        jumps, sd = np.diff(recent.mu), np.sqrt(np.broadcast_to(recent.sigma2, recent.mu.shape))
        large = np.abs(jumps) > _LARGE_JUMP * np.maximum(sd[:, 1:], sd[:, :-1])
        steps = path(np.cumsum(np.pad(jumps * large, ((0, 0), (1, 0))), axis=1))
        level = steps + (level - steps)[: problem.model.n_obs].mean()
    # An average of d and the ARMA terms could fall between two modes.
    d = time_average(recent.d, recent.breaks, problem.model.n_obs)
    return Guess(
        level=level,
        variance=np.exp(path(np.log(recent.sigma2))),
        d=d[-1] if any(problem.model.order) else d.mean(),
        ar=recent.ar[-1],
        ma=recent.ma[-1],
        garch=None if recent.garch is None else recent.garch.mean(axis=0),
        truncation=None if recent.truncation is None else np.int64(recent.truncation[-1]),
    )
