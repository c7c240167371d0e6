"""The partition's fits of single regimes, when the errors are independent."""

from itertools import combinations_with_replacement

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayeslm.changepoint.density import observed
from bayeslm.changepoint.proposals.segments import PilotEstimate, SegmentFit, fit_segment
from bayeslm.changepoint.state import Target
from bayeslm.core.fractional import convolve, log_difference
from bayeslm.core.running import running_sum, sums_before

_NEARBY = 50  # observations on each side that rank the dates of one cell


class IndependentSegments:
    """Fits of single regimes, each with its own mean, d and variance as far as those break."""

    def __init__(self, target: Target, pilot: PilotEstimate, variance: Array | None = None) -> None:
        self.target, self.level, self.d = target, pilot.level, pilot.d
        self.weights = target.memory.weights(pilot.params, pilot.d, target.size)
        self.step_rows = self._rows(running_sum(self.weights))
        self.rows = self._rows(self._errors(pilot.level))
        self.flat = jnp.ptp(pilot.level) == 0
        shape, scale = target.prior.sigma2
        squares = observed(target, self.rows[0] ** 2).sum()
        own = (squares + 2 * scale) / (target.n_obs + 2 * shape)
        self.variance = own if variance is None else variance

    def fit_from(self, start: Array, ends: Array) -> SegmentFit:
        """The regimes from ``start`` up to each of ``ends``."""
        times = jnp.arange(self.level.size)
        past = jnp.where(times < start, self.level, self.level[jnp.maximum(start - 1, 0)])
        # Under a flat pilot, as every first one is, all regimes have the same past.
        rows = lax.cond(self.flat, lambda: self.rows, lambda: self._rows(self._errors(past)))
        return self._fit(rows, start, ends, self.level.size)

    def rank_within_cells(self, dates: Array) -> Array:
        """The log evidence for each date as the one break of a window around its cell."""
        n_obs, width = self.target.n_obs, dates.shape[1]
        reach = max(_NEARBY, 4 * width)
        first, last = jnp.maximum(dates[:, 0] - reach, 0), jnp.minimum(dates[:, -1] + reach, n_obs)
        rows = self._rows(self._errors(observed(self.target, self.level).sum() / n_obs))

        @jax.vmap
        def evidence(start: Array, ends: Array) -> Array:
            return self._fit(rows, start, ends, min(self.level.size, reach + width)).log_evidence

        return evidence(first, dates) + lax.map(lambda date: evidence(date, last), dates.T).T

    def links(self, _starts: Array) -> None:
        """A regime's variance does not bear on the next one's errors."""

    def _errors(self, level: Array) -> Array:
        return convolve(self.weights, self.target.data.y - level)

    def _rows(self, x: Array) -> Array:
        """A series, and its derivative in d if that breaks."""
        return jnp.stack([x, log_difference(x)]) if self.target.breaks_in("d") else x[None]

    def _fit(self, rows: Array, start: Array, ends: Array, span: int) -> SegmentFit:
        prior, length = self.target.prior, jnp.clip(ends - start, 1, span)
        own = lax.dynamic_slice_in_dim(jnp.pad(rows, ((0, 0), (0, span))), start, span, axis=1)
        step = self.step_rows[:, :span]

        def total(products: Array) -> Array:
            return sums_before(products)[length]

        # The sums of e * e, e * e' and e' * e', as fit_segment takes them.
        pairs = list(combinations_with_replacement(range(len(own)), 2))
        totals = [total(own[i] * own[j]) for i, j in pairs]
        shared = None if self.target.breaks_in("sigma2") else self.variance
        if not self.target.breaks_in("mu"):
            return fit_segment(prior, totals, length, self.d, shared)

        energy = total(step[0] ** 2) + self.variance / prior.mu.variance
        jump = total(own[0] * step[0]) / energy
        for k, (i, j) in enumerate(pairs):
            crossed = total(own[i] * step[j] + own[j] * step[i])
            totals[k] += jump * (jump * total(step[i] * step[j]) - crossed)
        fit = fit_segment(prior, totals, length, self.d, shared)
        log_variance = fit.log_sigma2 if shared is None else jnp.log(shared)
        return fit._replace(log_evidence=fit.log_evidence + (log_variance - jnp.log(energy)) / 2)
