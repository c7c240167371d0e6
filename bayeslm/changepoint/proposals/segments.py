"""Quick approximate fits of one regime to a stretch of errors, for the product partition.

They only shape proposals. The exact density always has the last word.

`IndependentSegments` takes the errors as independent and normal. Clustered errors would then pass
for regimes of their own. So in `GARCHSegments` a regime takes over the pilot's GARCH factor at its
start, and its variance is tried on a grid.
"""

from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln

from bayeslm.changepoint.density import observed
from bayeslm.changepoint.state import Target
from bayeslm.components.component import Params
from bayeslm.components.shocks import GARCHShocks
from bayeslm.core.arrays import running_decay, running_sum, sums_before
from bayeslm.core.filters import convolve, lagged, log_difference, variance_factors

_PILOT_STEPS = 10  # of Gauss-Newton, for a first d
_CONTEXT = 50  # observations on each side that rank the dates of one cell

# The rest are for GARCH.
_GRID_STEP = 0.7
_GRID = _GRID_STEP * np.arange(-6, 7)  # of log sigma2, around that of the pilot
# The matrix that interpolates values on the grid to a grid of half the step.
_REFINE_GRID = np.maximum(
    1 - np.abs(np.arange(2 * _GRID.size - 1)[:, None] / 2 - np.arange(_GRID.size)), 0
)
_LARGEST_GAIN = 50.0  # in the log weight of a link, so that a product of links stays finite
_JUMP_PARTS = np.array([-0.25, 0, 0.25, 0.5, 0.75, 1])  # of a least-squares jump, to try
_EARLY = 32  # errors of a regime that give a first jump in its mean
_MARGIN = 24  # before a regime, from where the pilot is ignored: it may have broken a little early
_GARCH_CONTEXT = 192  # errors after a date that rank it within its cell


class PilotEstimate(NamedTuple):
    """A rough fit of the whole series, around which the proposals are tabulated."""

    level: Any  # the mean, by date
    variance: Any  # sigma2, by date
    d: Any  # NaN for one that is yet to be estimated
    params: Params  # of which only those that never break are read


class SegmentFit(NamedTuple):
    """Where a regime's parameters would lie, and the evidence for it up to a constant."""

    d: Array
    d_spread: Array
    log_sigma2: Array
    log_sigma2_spread: Array
    log_evidence: Array


def error_sums(errors: Array, with_memory: bool) -> Array:
    """Running sums of e * e, and for a free d also of e * e' and e' * e', where e' = de/dd."""
    if not with_memory:
        return sums_before(errors[None] ** 2)
    slope = log_difference(errors)
    return sums_before(jnp.stack([errors**2, errors * slope, slope**2]))


def between(sums: Array, starts: Array, ends: Array) -> list[Array]:
    """Each of the sums over the stretches from ``starts`` up to ``ends``."""
    return [row.at[ends].get(mode="clip") - row.at[starts].get(mode="clip") for row in sums]


def fit_segment(
    prior: Params, totals: list[Array], length: Array, d: Array, shared_sigma2: Array | None
) -> SegmentFit:
    """Fit stretches whose errors, made with memory ``d``, have the sums ``totals``.

    With three sums, d takes one Gauss-Newton step. The variance is integrated out unless it is
    shared.
    """
    squares, d = totals[0], jnp.broadcast_to(d, length.shape)
    d_spread = log_evidence = jnp.zeros_like(squares)
    if len(totals) == 3:
        variance = (squares + 2 * prior.sigma2.scale) / (length + 2 * prior.sigma2.shape)
        curvature = totals[2] + variance * 12 / prior.d.width**2
        change = jnp.clip(d - totals[1] / curvature, *prior.d) - d
        squares += change * (2 * totals[1] + change * totals[2])
        d, d_spread = d + change, jnp.sqrt(variance / curvature)
        log_evidence = jnp.log(d_spread)
    if shared_sigma2 is not None:
        log_evidence -= squares / (2 * shared_sigma2)
    squares = jnp.maximum(squares, 0.0)
    shape, log_scale = prior.sigma2.shape + length / 2, jnp.log(prior.sigma2.scale + squares / 2)
    if shared_sigma2 is None:
        log_evidence += gammaln(shape) - shape * log_scale
    return SegmentFit(d, d_spread, log_scale - jnp.log(shape), shape**-0.5, log_evidence)


def pilot_memory(target: Target, pilot: PilotEstimate) -> Array:
    """The pilot's d, or if it has none an estimate by Gauss-Newton steps."""
    known = ~jnp.isnan(pilot.d)

    def refine(_: int, d: Array) -> Array:
        weights = target.memory.weights(pilot.params, d, target.size)
        errors, step = convolve(weights, target.data.y - pilot.level), running_sum(weights)
        errors, step = observed(target, errors), observed(target, step)
        errors -= step * (step @ errors) / (step @ step)
        slope = observed(target, log_difference(errors))
        totals = [errors @ errors, errors @ slope, slope @ slope]
        return fit_segment(target.prior, totals, target.n_obs, d, None).d

    start = jnp.where(known, pilot.d, sum(target.prior.d) / 2)
    return lax.fori_loop(0, jnp.where(known, 0, _PILOT_STEPS), refine, start)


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
        reach = max(_CONTEXT, 4 * width)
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
        """Fit the regimes from ``start`` up to each of ``ends``, none longer than ``span``."""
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


class VarianceLinks(NamedTuple):
    """A break's weight depends on the variances to both sides, through their ratio."""

    log_sigma2: Array  # a grid
    weight: Array  # (cell, variance before, variance after): a factor on the partition's weight


class _Stretch(NamedTuple):
    """Errors from some date on, with their GARCH factors and variances if nothing breaks."""

    errors: Array
    factors: Array
    variances: Array
    length: Array  # to the end of the series

    def skip(self, count: Array) -> "_Stretch":
        errors, factors, variances = (_window(x, count, x.size) for x in self[:3])
        return _Stretch(errors, factors, variances, self.length - count)


class GARCHSegments:
    """Fits of single regimes, each with its own mean, d and variance as far as those break."""

    def __init__(self, target: Target, pilot: PilotEstimate) -> None:
        assert isinstance(target.shocks, GARCHShocks)
        self.target, self.pilot = target, pilot
        self.garch = target.shocks.coefficients(target.shocks.values(pilot.params))
        self.weights = target.memory.weights(pilot.params, pilot.d, target.size)
        self.step = running_sum(self.weights)
        self.errors = observed(target, convolve(self.weights, target.data.y - pilot.level))
        self.factors = variance_factors(self.errors**2 / pilot.variance, *self.garch)
        typical = observed(target, jnp.log(pilot.variance)).sum() / target.n_obs
        self.grid = typical + (_GRID if target.breaks_in("sigma2") else np.zeros(1))

    def fit_from(self, start: Array, ends: Array) -> SegmentFit:
        """The regimes from ``start`` up to each of ``ends``."""
        first, span = jnp.maximum(start - _MARGIN, 0), self.errors.size
        stretch = self._unbroken(first, span).skip(start - first)
        return self._fit(stretch, jnp.clip(ends - start, 1, span))

    def rank_within_cells(self, dates: Array) -> Array:
        """The log evidence for each date as the one break of a window around its cell."""
        span = min(_MARGIN + dates.shape[1] + _GARCH_CONTEXT, self.errors.size)

        def cell(dates: Array) -> Array:
            first = jnp.maximum(dates[0] - _MARGIN, 0)
            stretch = self._unbroken(first, span)
            before = sums_before(_deviances(stretch.errors, stretch.variances))
            last = jnp.minimum(span, stretch.length)

            def evidence(offset: Array) -> Array:
                after = self._fit(stretch.skip(offset), jnp.maximum(last - offset, 1)[None])
                return after.log_evidence[0] - before[offset] / 2

            return lax.map(evidence, dates - first)

        return lax.map(cell, dates)

    def links(self, starts: Array) -> VarianceLinks | None:
        """For a break at each date, what it gains if the variance before is not the pilot's."""
        if self.grid.size == 1:
            return None
        floor = (1 - sum(self.garch)) / (1 - self.garch[1])

        def gains(start: Array) -> Array:
            first = jnp.maximum(start - _MARGIN, 0)
            stretch = self._unbroken(first, _MARGIN + _EARLY).skip(start - first)
            # The earlier errors weigh in a factor in inverse proportion to their sigma2.
            news = stretch.variances[0] * (1 - floor / stretch.factors[0])
            factors = jnp.append(floor + news / jnp.exp(self.grid), stretch.factors[0])
            least = self._early_deviances(stretch, factors)[1].min(axis=0)
            return _REFINE_GRID @ (least[-1] - least[:-1]) @ _REFINE_GRID.T / 2

        table = jnp.pad(lax.map(gains, starts), ((0, 1), (0, 0), (0, 0)))
        return VarianceLinks(
            _REFINE_GRID @ self.grid, jnp.exp(table.clip(-_LARGEST_GAIN, _LARGEST_GAIN))
        )

    def _unbroken(self, first: Array, span: int) -> _Stretch:
        """The series from ``first`` on, had the pilot's mean and variance stayed as just before."""
        errors, previous = _window(self.errors, first, span), jnp.maximum(first - 1, 0)
        if self.target.breaks_in("mu"):
            change = _window(self.pilot.level, first, span) - self.pilot.level[previous]
            errors += convolve(self.weights[:span], change)
        sigma2 = self.pilot.variance[previous]
        factors = variance_factors(errors**2 / sigma2, *self.garch, self.factors[first])
        return _Stretch(errors, factors, sigma2 * factors, self.target.n_obs - first)

    def _variances(self, errors: Array, first_factor: Array) -> Array:
        """The conditional variances, a row for each sigma2 of the grid."""
        alpha, beta = self.garch
        decay = beta ** jnp.arange(errors.size)
        own = first_factor[..., None, None] * decay + (1 - decay) * (1 - alpha - beta) / (1 - beta)
        return jnp.exp(self.grid)[:, None] * own + running_decay(beta, alpha * lagged(errors**2, 1))

    def _early_deviances(self, stretch: _Stretch, first_factor: Array) -> tuple[Array, Array]:
        """The least-squares jump in the mean on the first errors, and their deviance.

        Taking an outlier for a jump also takes away its warning of the turbulence that follows. So
        the deviance has a row for each of some parts of the jump.
        """
        step, errors = self.step[:_EARLY], stretch.errors[:_EARLY]
        inside = jnp.arange(_EARLY) < stretch.length
        pull = inside * step / stretch.variances[:_EARLY]
        jump = (pull @ errors) / (pull @ step + 1 / self.target.prior.mu.variance)

        def deviances(part: Array) -> Array:
            left = errors - part * jump * step
            return _deviances(left, self._variances(left, first_factor)).sum(-1, where=inside)

        return jump, lax.map(deviances, _JUMP_PARTS if self.target.breaks_in("mu") else np.zeros(1))

    def _fit(self, stretch: _Stretch, length: Array) -> SegmentFit:
        """Fit the regimes of each ``length`` that begin where the stretch does."""
        prior, errors, step = self.target.prior, stretch.errors, self.step[: stretch.errors.size]
        if self.target.breaks_in("mu"):
            jump, by_part = self._early_deviances(stretch, stretch.factors[0])
            part = jnp.argmin(by_part.min(axis=1))
            errors -= jnp.asarray(_JUMP_PARTS)[part] * jump * step
            gains = (by_part[part] - by_part.min(axis=0)) / 2  # of another part, at each variance
        variances = self._variances(errors, stretch.factors[0])

        def total(terms: Array) -> Array:
            return sums_before(terms)[:, length]

        def regress(column: Array, prior_precision: Array, skip: int = 0) -> tuple[Array, ...]:
            information = total(column**2 / variances) + prior_precision
            slope = total(column.at[:skip].set(0.0) * errors / variances) / information
            return (slope**2 * information - jnp.log(information)) / 2, slope, information**-0.5

        evidence = -total(_deviances(errors, variances)) / 2
        change = d_spread = jnp.zeros_like(evidence)
        if self.target.breaks_in("mu"):
            evidence += gains[:, None] + regress(step, 1 / prior.mu.variance, skip=_EARLY)[0]
        if self.target.breaks_in("d"):
            gain, change, d_spread = regress(-log_difference(errors), 12 / prior.d.width**2)
            evidence += gain
        best, log_sigma2, spread, evidence = self._over_grid(evidence)
        change, d_spread = (jnp.take_along_axis(x, best[None], 0)[0] for x in (change, d_spread))
        d = jnp.clip(self.pilot.d + change, *prior.d)
        return SegmentFit(d, d_spread, log_sigma2, spread, evidence)

    def _over_grid(self, evidence: Array) -> tuple[Array, Array, Array, Array]:
        """The best point, and by a parabola through it the centre, spread and integral."""
        if self.grid.size == 1:
            first = jnp.zeros(evidence.shape[1], jnp.int32)
            return first, self.grid[first], jnp.ones(first.size), evidence[0]
        evidence += self.target.prior.sigma2.log_density(self.grid)[:, None]
        best = jnp.argmax(evidence, axis=0).clip(1, self.grid.size - 2)
        low, middle, high = jnp.take_along_axis(evidence, best + jnp.arange(-1, 2)[:, None], 0)
        slope, curvature = (high - low) / 2, jnp.maximum(2 * middle - low - high, 0.2)
        offset, spread = jnp.clip(slope / curvature, -1.5, 1.5), _GRID_STEP / jnp.sqrt(curvature)
        peak = middle + offset * (slope - curvature * offset / 2)
        return best, self.grid[best] + _GRID_STEP * offset, spread, peak + jnp.log(spread)


def _deviances(errors: Array, variances: Array) -> Array:
    return errors**2 / variances + jnp.log(variances)


def _window(x: Array, start: Array, span: int) -> Array:
    """``span`` values from ``start`` on. Past the end, the last one repeats."""
    return lax.dynamic_slice_in_dim(jnp.pad(x, (0, span), mode="edge"), start, span)
