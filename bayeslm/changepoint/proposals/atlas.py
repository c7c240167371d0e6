"""An approximate posterior of all the breaks, from a model of nearly independent regimes.

Moving one break at a time cannot cross between modes that differ in two, such as a pair of breaks
around one turbulent spell or around another. When a regime's weight depends on its own two ends
alone, dynamic programming sums over every set of dates, so the atlas knows all such modes.
"""

from functools import partial
from itertools import combinations_with_replacement

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.nn import logsumexp
from scipy import special

from bayeslm.changepoint.proposals.segments import fit_segment
from bayeslm.changepoint.state import Atlas, SegmentFit, Target
from bayeslm.core.compiling import quick_jit
from bayeslm.core.fractional import convolve, difference_weights, log_difference
from bayeslm.core.running import running_sum, sums_before

_MAX_CELLS = 400
_POWERS = np.array([1.0, 0.5])  # a flatter copy reaches the modes that the approximation slights
_NEARBY = 50  # observations on each side that rank the dates of one cell


def make_atlas(
    target: Target, level: np.ndarray, n_breaks: int, breaking: tuple[str, ...]
) -> Atlas:
    """Tabulate the approximate posterior of ``n_breaks`` breaks.

    ``level`` is a guess of the mean at each date. A regime measures its past from it, and so need
    not know the earlier breaks.
    """
    log_within, log_weight, fits = _tabulate(target, level, breaking)
    table = np.asarray(log_weight)
    reach = [table[:, -1, :-1]]
    for _ in range(n_breaks - 1):
        reach.append(special.logsumexp(reach[-1][:, :, None] + table[:, :-1, :-1], axis=1))
    return Atlas(log_within, log_weight, jnp.asarray(np.stack(reach, axis=1)), fits)


@partial(quick_jit, static=("breaking",))
def _tabulate(
    target: Target, level: Array, breaking: tuple[str, ...]
) -> tuple[Array, Array, SegmentFit]:
    prior, n_obs, regimes = target.prior, target.y.size, _Regimes(target, level, breaking)
    width = -(-n_obs // _MAX_CELLS)
    dates = jnp.arange(-(-n_obs // width) * width).reshape(-1, width)

    allowed = (dates >= prior.min_duration) & (dates <= n_obs - prior.min_duration)
    local = jnp.where(allowed, regimes.rank_within_cells(dates), -jnp.inf)
    best = dates[:, 0] + jnp.argmax(local, axis=1)
    local = jnp.where(allowed, local - local.max(axis=1, keepdims=True), -jnp.inf)
    log_within = _POWERS[:, None, None] * local

    # Between cells, each is stood for by its best date.
    starts, ends = jnp.append(best, 0), jnp.append(best, n_obs)
    fits = lax.map(lambda start: regimes.fit_from(start, ends), starts)
    length = ends - starts[:, None]
    longest = jnp.append(dates[:, -1], n_obs) - jnp.append(dates[:, 0], 0)[:, None]
    log_prior = prior.log_duration[jnp.maximum(length, prior.min_duration)].at[:, -1].set(0.0)
    log_prior += jnp.pad(logsumexp(log_within, axis=2), ((0, 0), (0, 1)))[:, None, :]
    log_weight = _POWERS[:, None, None] * fits.log_evidence + log_prior
    possible = (longest >= prior.min_duration) & (length > 0)
    return log_within, jnp.where(possible, log_weight, -jnp.inf), fits


class _Regimes:
    """Fits of single regimes, each with its own mean, d and variance as far as those break."""

    def __init__(self, target: Target, level: Array, breaking: tuple[str, ...]) -> None:
        self.target, self.level, self.breaking = target, level, breaking
        self.weights = difference_weights(target.pilot_d, level.size)
        self.step_rows = self._rows(running_sum(self.weights))
        shape, scale = target.prior.sigma2
        self.variance = (jnp.sum(self._errors(level) ** 2) + 2 * scale) / (level.size + 2 * shape)

    def fit_from(self, start: Array, ends: Array) -> SegmentFit:
        """The regimes from ``start`` up to each of ``ends``."""
        times = jnp.arange(self.level.size)
        past = jnp.where(times < start, self.level, self.level[jnp.maximum(start - 1, 0)])
        return self._fit(self._rows(self._errors(past)), start, ends, self.level.size)

    def rank_within_cells(self, dates: Array) -> Array:
        """The log evidence for each date as the one break of a window around its cell."""
        n_obs, width = self.level.size, dates.shape[1]
        reach = max(_NEARBY, 4 * width)
        first, last = jnp.maximum(dates[:, 0] - reach, 0), jnp.minimum(dates[:, -1] + reach, n_obs)
        rows = self._rows(self._errors(self.level.mean()))

        @jax.vmap
        def evidence(start: Array, ends: Array) -> Array:
            return self._fit(rows, start, ends, min(n_obs, reach + width)).log_evidence

        return evidence(first, dates) + lax.map(lambda date: evidence(date, last), dates.T).T

    def _errors(self, level: Array) -> Array:
        return convolve(self.weights, self.target.y - level)

    def _rows(self, x: Array) -> Array:
        """A series, and its derivative in d if that breaks."""
        return jnp.stack([x, log_difference(x)]) if "d" in self.breaking else x[None]

    def _fit(self, rows: Array, start: Array, ends: Array, span: int) -> SegmentFit:
        prior, length = self.target.prior, jnp.clip(ends - start, 1, span)
        own = lax.dynamic_slice_in_dim(jnp.pad(rows, ((0, 0), (0, span))), start, span, axis=1)
        step = self.step_rows[:, :span]

        def total(products: Array) -> Array:
            return sums_before(products)[length]

        # The sums of e * e, e * e' and e' * e', as fit_segment takes them.
        pairs = list(combinations_with_replacement(range(len(own)), 2))
        totals = [total(own[i] * own[j]) for i, j in pairs]
        shared = None if "sigma2" in self.breaking else self.variance
        if "mu" not in self.breaking:
            return fit_segment(prior, totals, length, self.target.pilot_d, shared)

        energy = total(step[0] ** 2) + self.variance / prior.mu[1]
        jump = total(own[0] * step[0]) / energy
        for k, (i, j) in enumerate(pairs):
            crossed = total(own[i] * step[j] + own[j] * step[i])
            totals[k] += jump * (jump * total(step[i] * step[j]) - crossed)
        fit = fit_segment(prior, totals, length, self.target.pilot_d, shared)
        log_variance = fit.log_sigma2 if shared is None else jnp.log(shared)
        return fit._replace(log_evidence=fit.log_evidence + (log_variance - jnp.log(energy)) / 2)
