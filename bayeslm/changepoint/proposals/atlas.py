"""An approximate posterior of all the breaks, from a model of nearly independent regimes.

Moving one break at a time cannot cross between modes that differ in two, such as a pair of breaks
around one turbulent spell or around another. When a regime's weight depends on its own two ends
alone, dynamic programming sums over every set of dates, so the atlas knows all such modes.
"""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.nn import logsumexp

from bayeslm.changepoint.proposals.garch_regimes import GarchRegimes
from bayeslm.changepoint.proposals.plain_regimes import PlainRegimes
from bayeslm.changepoint.proposals.segments import pilot_memory
from bayeslm.changepoint.state import Atlas, Guess, SegmentFit, Target, blank, choose
from bayeslm.runtime.compiling import quick_jit

_MAX_CELLS = 400
_TRUSTED = 0.2  # the distance in d over which a linear fit holds
POWERS = np.array([1.0, 0.5])  # a flatter copy reaches the modes that the approximation slights


def make_atlas(target: Target, guess: Guess, slots: int, breaking: tuple[str, ...]) -> Atlas:
    """Tabulate the approximate posterior of any number of breaks up to ``slots``.

    A regime takes its past from the guess, and so need not know the earlier breaks.
    """
    return _tabulate(target, guess, slots, breaking, -(-target.y.size // _MAX_CELLS))


@partial(quick_jit, static=("slots", "breaking", "width"))
def _tabulate(
    target: Target, guess: Guess, slots: int, breaking: tuple[str, ...], width: int
) -> Atlas:
    prior, n_obs = target.prior, target.n_obs
    fitter = PlainRegimes if guess.garch is None else GarchRegimes
    pilot = guess._replace(d=pilot_memory(target, guess))
    regimes = fitter(target, pilot, breaking)
    dates = jnp.arange(-(-target.y.size // width) * width).reshape(-1, width)

    allowed = (dates >= prior.min_duration) & (dates <= n_obs - prior.min_duration)
    local = jnp.where(allowed, regimes.rank_within_cells(dates), -jnp.inf)
    best = dates[:, 0] + jnp.argmax(local, axis=1)
    local = jnp.where(allowed, local - local.max(axis=1, keepdims=True), -jnp.inf)
    log_within = POWERS[:, None, None] * local

    # Between cells, each is stood for by its best date.
    starts, ends = jnp.append(best, 0), jnp.append(best, n_obs)

    def fit_all(regimes: PlainRegimes | GarchRegimes) -> SegmentFit:
        return lax.map(lambda start: regimes.fit_from(start, ends), starts)

    if isinstance(regimes, PlainRegimes) and "d" in breaking:
        fits = _best_over_memories(
            lambda d: fit_all(
                PlainRegimes(target, pilot._replace(d=d), breaking, regimes.variance)
            ),
            pilot.d,
            prior.d,
            ~jnp.isnan(guess.d),
        )
    else:
        fits = fit_all(regimes)
    length = ends - starts[:, None]
    longest = jnp.append(dates[:, -1], n_obs) - jnp.append(dates[:, 0], 0)[:, None]
    log_prior = prior.log_duration[jnp.maximum(length, prior.min_duration)].at[:, -1].set(0.0)
    log_prior += jnp.pad(logsumexp(log_within, axis=2), ((0, 0), (0, 1)))[:, None, :]
    log_weight = POWERS[:, None, None] * fits.log_evidence + log_prior
    possible = (longest >= prior.min_duration) & (length > 0)
    log_weight = jnp.where(possible, log_weight, -jnp.inf)

    def one_more(reach: Array, _: None) -> tuple[Array, Array]:
        return logsumexp(reach[:, :, None] + log_weight[:, :-1, :-1], axis=1), reach

    log_reach = lax.scan(one_more, log_weight[:, -1, :-1], length=slots)[1].swapaxes(0, 1)
    entries = regimes.entries(best) if isinstance(regimes, GarchRegimes) else None
    return Atlas(log_within, log_weight, log_reach, fits, guess.garch, entries)


def _best_over_memories(
    fit_around: Callable[[Array], SegmentFit], pilot: Array, bounds: Array, widely: Array
) -> SegmentFit:
    """Fits around the pilot's d. A regime whose d is far from it takes a fit around another.

    A fit is linear in d, so it holds only nearby. The others cost as much again each, and are made
    only ``widely``: when the guess comes from draws, and so not for a first atlas.
    """
    count = jnp.where(widely, jnp.round(jnp.ptp(bounds) / (2 * _TRUSTED)), 0).astype(int)

    def refit(k: Array, carry: tuple[SegmentFit, Array]) -> tuple[SegmentFit, Array]:
        d = jnp.where(k == 0, pilot, bounds[0] + jnp.ptp(bounds) * (k - 0.5) / count)
        new = fit_around(d)
        # The evidence, less what it owes to a step further than can be trusted.
        excess = jnp.maximum(jnp.abs(new.d - d), _TRUSTED) ** 2 - _TRUSTED**2
        sure = new.log_evidence - excess / (2 * new.d_spread**2)
        kept = (k > 0) & ((jnp.abs(carry[0].d - pilot) < _TRUSTED / 2) | (carry[1] >= sure))
        return choose(kept, carry, (new, sure))

    nothing = blank(fit_around, pilot)
    return lax.fori_loop(0, count + 1, refit, (nothing, nothing.d))[0]
