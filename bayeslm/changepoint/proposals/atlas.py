"""An approximate posterior of all the breaks, from a model of nearly independent regimes.

Moving one break at a time cannot cross between modes that differ in two, such as a pair of breaks
around one turbulent spell or around another. When a regime's weight depends on its own two ends
alone, dynamic programming sums over every set of dates, so the atlas knows all such modes.
"""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.nn import logsumexp

from bayeslm.changepoint.proposals.garch_regimes import GarchRegimes
from bayeslm.changepoint.proposals.plain_regimes import PlainRegimes
from bayeslm.changepoint.proposals.segments import pilot_memory
from bayeslm.changepoint.state import Atlas, Guess, Target
from bayeslm.core.compiling import quick_jit

_MAX_CELLS = 400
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
    regimes = fitter(target, guess._replace(d=pilot_memory(target, guess)), breaking)
    dates = jnp.arange(-(-target.y.size // width) * width).reshape(-1, width)

    allowed = (dates >= prior.min_duration) & (dates <= n_obs - prior.min_duration)
    local = jnp.where(allowed, regimes.rank_within_cells(dates), -jnp.inf)
    best = dates[:, 0] + jnp.argmax(local, axis=1)
    local = jnp.where(allowed, local - local.max(axis=1, keepdims=True), -jnp.inf)
    log_within = POWERS[:, None, None] * local

    # Between cells, each is stood for by its best date.
    starts, ends = jnp.append(best, 0), jnp.append(best, n_obs)
    fits = lax.map(lambda start: regimes.fit_from(start, ends), starts)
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
