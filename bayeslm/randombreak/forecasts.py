"""Paths from the posterior predictive distribution, and a particle filter through later values.

The filter carries a fit through new values without fitting again. A particle is a posterior draw
with a future of its own: volatility, outliers and new breaks. The method is sequential importance
resampling (Doucet, Godsill and Andrieu, 2000).
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from scipy import special

from bayeslm.components.parameters import Draws
from bayeslm.core.host import host_convolve
from bayeslm.data.display import Table
from bayeslm.mcmc.diagnostics import tails
from bayeslm.randombreak.draws import (
    accumulate,
    impulse_responses,
    mean_paths,
    recent_gaps,
    take,
    thinned,
)
from bayeslm.randombreak.kinds import (
    COEFFICIENT,
    EVENT_KINDS,
    LEVEL,
    OUTLIER,
    SEASON,
    SLOPE,
    VARIANCE,
)
from bayeslm.randombreak.prior import variance_steps
from bayeslm.randombreak.standardised import Standardised

LEAST_DRAWS, MOST_DRAWS = 250, 1000  # of the posterior
WORK = 2_000_000  # paths or draws, times dates
_PATHS = 40_000
_LEAST_PARTICLES, _MOST_PARTICLES = 1000, 5000
# No later shock or event is larger than so many times the largest so far, or than so many sds.
# Cauchy sizes have no mean, nor has the exponential of a Student-t shock.
_BEYOND_RECORD, _LEAST_BOUND = 1.25, 5.0


class Volatility(NamedTuple):
    """The two parts of each path's log variance."""

    level: np.ndarray
    process: np.ndarray


class Predictive:
    """For some draws, in rows: the ``mean`` of each later value, and its ``response`` to an error.

    ``filled`` is the series with its gaps at their posterior means, and ``exog`` the later values
    of the regressors. The methods make a path for each of the draws in ``rows``. All but `table`
    and `paths` are in the model's units.
    """

    def __init__(
        self, problem: Standardised, draws: Draws, filled: np.ndarray, exog: np.ndarray
    ) -> None:
        length, steps, parts = problem.length, len(exog), problem.parts
        count = np.clip(WORK // (length + steps**2 // 100), LEAST_DRAWS, MOST_DRAWS)
        self.problem, self.draws = problem, thinned(draws, count)
        self.event_scales = problem.scale * problem.event_scales
        self.transform, timeline = problem.model._treatment.transform, problem.extended(exog)
        self.bases, self.elapsed = timeline.bases[:, length:], np.diff(timeline.clock)[length - 1 :]
        recent, rows = recent_gaps(problem), max(WORK // (length + steps), 1)

        def ahead(some: Draws) -> tuple[np.ndarray, ...]:
            """The later means, what the noise carries into later errors, and the largest error."""
            mean = mean_paths(problem, some, timeline)
            noise = np.zeros(mean.shape)
            noise[:, :length] = filled - mean[:, :length]
            noise[:, recent] = some["recent"] - mean[:, recent]
            carried = host_convolve(parts.memory.weights(some["filter"], length + steps), noise)
            return mean[:, length:], carried[:, length:], np.abs(carried[:, :length]).max(axis=1)

        firsts = range(0, len(self.draws["d"]), rows)
        pieces = (ahead(take(self.draws, slice(k, k + rows))) for k in firsts)
        mean, carried, errors = map(np.concatenate, zip(*pieces, strict=True))
        sizes = np.abs(self.draws["size"]).max(
            axis=1, where=self.draws["kind"] != VARIANCE, initial=0
        )
        sd = np.exp(sum(self.last_volatility(np.arange(len(mean)))) / 2)
        self.bound = max(
            _BEYOND_RECORD * np.median(np.maximum(errors, sizes)), _LEAST_BOUND * np.median(sd)
        )
        self.response = impulse_responses(parts.memory, self.draws, steps)
        self.mean = mean - host_convolve(self.response, carried)

    def table(
        self,
        dates: pd.Index,
        level: float,
        future_breaks: bool,
        cumulative: bool,
        most: int = _PATHS,
    ) -> pd.DataFrame:
        """The ``mean``, ``lower`` and ``upper`` by date: of the values, or of their running sum."""
        quantiles, count = tails(level), len(self.mean)
        rows = np.arange(count).repeat(max(min(most, WORK // dates.size) // count, 1))
        paths = self.paths(rows, future_breaks, np.random.default_rng(0))
        mean = (self.mean if self.transform.is_linear else paths).mean(axis=0)
        if cumulative:
            mean, paths = mean.cumsum(), paths.cumsum(axis=1)
        lower, upper = np.quantile(paths, quantiles, axis=0)
        return Table({"mean": mean, "lower": lower, "upper": upper}, dates)

    def paths(self, rows: np.ndarray, future_breaks: bool, rng: np.random.Generator) -> np.ndarray:
        """The later values of the series."""
        shape, rates = (rows.size, self.mean.shape[1]), self.rates(rows, future_breaks, rng)
        outliers, steps, slopes = (
            self.sizes(kind, shape, rng) * (rng.random(shape) < rates[:, kind, None])
            for kind in (OUTLIER, LEVEL, SLOPE)
        )
        now, sd = self.last_volatility(rows), np.empty(shape)
        for column in sd.T:
            now = self.next_volatility(rows, now, rates, rng)
            column[:] = np.exp(sum(now) / 2)
        errors = self.bounded(sd * rng.standard_t(self.draws["nu"][rows, None], shape))
        values = self.mean[rows] + accumulate(steps, slopes, self.elapsed) + outliers
        values += host_convolve(self.response[rows], errors)
        if future_breaks:
            self._add_changes(values, rows, rng)
        return self.transform.simulate(values, rng)

    def bounded(self, x: np.ndarray) -> np.ndarray:
        """Shocks or sizes, cut to what the series supports."""
        return x.clip(-self.bound, self.bound)

    def sizes(self, kind: int, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Those of new outliers, shifts or changes of slope."""
        scale = self.event_scales[kind]
        most = self.bound * (scale / self.event_scales[LEVEL] if kind == SLOPE else 1)
        return np.clip(scale * rng.standard_cauchy(shape), -most, most)

    def _add_changes(self, values: np.ndarray, rows: np.ndarray, rng: np.random.Generator) -> None:
        """Add new breaks in the seasons and in the coefficients."""
        problem, steps = self.problem, values.shape[1]
        for family in problem.families:
            if family.kind in (SEASON, COEFFICIENT) and family.rate:
                counts = self.draws[f"n_{EVENT_KINDS[family.kind]}"][rows]
                rates = family.rate * rng.gamma(counts + 1) / len(family.shapes) / problem.length
                for _, scales, terms, _ in family.shapes:
                    path, date = np.nonzero(rng.random(values.shape) < rates[:, None])
                    sizes = problem.scale * scales * rng.standard_cauchy((path.size, scales.size))
                    effects = self.bounded(sizes @ self.bases[list(terms)])
                    np.add.at(values, path, effects * (np.arange(steps) >= date[:, None]))

    def rates(self, rows: np.ndarray, future_breaks: bool, rng: np.random.Generator) -> np.ndarray:
        """At each later date, the probability of an outlier, a shift, a slope and a variance."""
        ratios = np.array([x.rate for x in self.problem.model._families[: VARIANCE + 1]])
        if not future_breaks:
            ratios[LEVEL:] = 0
        counts = np.column_stack([self.draws[f"n_{x}"][rows] for x in EVENT_KINDS[: VARIANCE + 1]])
        # A geometric number is Poisson with an exponential rate, whose posterior is gamma.
        return ratios * rng.gamma(counts + 1) / self.problem.length

    def last_volatility(self, rows: np.ndarray) -> Volatility:
        """That at the end of the series."""
        draws = self.draws
        steps = draws["size"].sum(axis=1, where=draws["kind"] == VARIANCE)
        return Volatility(
            (2 * np.log(draws["sigma"]) + steps)[rows], draws["last_volatility"][rows]
        )

    def next_volatility(
        self, rows: np.ndarray, now: Volatility, rates: np.ndarray, rng: np.random.Generator
    ) -> Volatility:
        """That of the next date."""
        root, sd = (self.draws[x][rows] for x in ("volatility_root", "volatility_sd"))
        side, news = rng.standard_normal((2, rows.size))
        step = variance_steps(self.problem.prior.variance_size, side, rng)
        breaks = rng.random(rows.size) < rates[:, VARIANCE]
        return Volatility(
            now.level + breaks * step,
            root * now.process + sd * np.sqrt(1 - root**2) * news,
        )


class ParticleFilter:
    """The particles, once they have seen the dates before ``now``, counted from the fit's end."""

    def __init__(self, predictive: Predictive, rng: np.random.Generator) -> None:
        draws, dates = predictive.mean.shape
        count = np.clip(WORK // dates, _LEAST_PARTICLES, _MOST_PARTICLES)
        self.predictive, self.rng, self.now = predictive, rng, 0
        self.rows = np.arange(draws).repeat(max(count // draws, 1))
        self.mean = predictive.mean[self.rows]
        self.rates = predictive.rates(self.rows, True, rng)
        self.volatility = predictive.last_volatility(self.rows)
        self.weights = np.full(self.rows.size, 1 / self.rows.size)

    def forecast(self, date: int) -> tuple[np.ndarray, np.ndarray]:
        """Each particle's mean at a date, and its variance given one draw of the mixing weights."""
        predictive, rows, rng = self.predictive, self.rows, self.rng
        nu = predictive.draws["nu"][rows]
        volatility = self.volatility
        variance = np.zeros(rows.size)
        for lag in range(date - self.now, -1, -1):
            volatility = predictive.next_volatility(rows, volatility, self.rates, rng)
            shock = np.exp(sum(volatility)) * nu / rng.chisquare(nu)
            variance += predictive.response[rows, lag] ** 2 * shock
            path, kind = np.nonzero(rng.random((rows.size, SLOPE + 1)) < self.rates[:, : SLOPE + 1])
            effect = (predictive.event_scales * [lag == 0, 1, lag + 1])[kind]
            np.add.at(variance, path, effect**2 / rng.chisquare(1, path.size))
        return self.mean[:, date].copy(), variance

    def observe(self, value: float) -> float:
        """Move on by one date, and give the log predictive density of its value. NaN is a gap."""
        predictive, rows, rng = self.predictive, self.rows, self.rng
        self.volatility = predictive.next_volatility(rows, self.volatility, self.rates, rng)
        nu, sd = predictive.draws["nu"][rows], np.exp(sum(self.volatility) / 2)
        later, errors = self.mean[:, self.now :], predictive.bounded(sd * rng.standard_t(nu))
        sizes = np.column_stack([predictive.sizes(k, rows.shape, rng) for k in range(SLOPE + 1)])
        sizes *= rng.random(sizes.shape) < self.rates[:, : SLOPE + 1]
        later += sizes[:, SLOPE, None] * predictive.elapsed[self.now :].cumsum()
        steps, log_density = sizes[:, LEVEL], np.nan
        if not np.isnan(value):
            errors, steps, log_density = self._explain(value - later[:, 0], errors, nu, sd)
        later += errors[:, None] * predictive.response[rows, : later.shape[1]] + steps[:, None]
        self.now += 1
        if self.weights @ self.weights > 2 / rows.size:
            self._resample()
        return log_density

    def _explain(
        self, surprise: np.ndarray, usual: np.ndarray, nu: np.ndarray, sd: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """A surprise is an error, or else a ``usual`` error and an outlier or a step."""
        rates, rest = self.rates[:, : LEVEL + 1], surprise - usual
        by_event = scipy.stats.cauchy.logpdf(
            rest[:, None], 0, self.predictive.event_scales[: LEVEL + 1]
        )
        no_event = np.log(np.maximum(1 - rates.sum(axis=1), 0.5)) + scipy.stats.t.logpdf(
            surprise, nu, 0, sd
        )
        with np.errstate(divide="ignore"):
            terms = np.column_stack([np.log(rates) + by_event, no_event])
            # A step must be tried more often than it is likely, as later values may bear it out.
            chances = special.softmax(terms / 2, axis=1)
            choice = np.argmax(terms / 2 + self.rng.gumbel(size=terms.shape), axis=1)
            chosen = np.arange(choice.size), choice
            log_weights = np.log(self.weights) + terms[chosen] - np.log(chances[chosen])
        log_density = special.logsumexp(terms, b=self.weights[:, None])
        self.weights = special.softmax(log_weights)
        has_event = (choice == OUTLIER) | (choice == LEVEL)
        return np.where(has_event, usual, surprise), rest * (choice == LEVEL), float(log_density)

    def _resample(self) -> None:
        """Systematic resampling (Kitagawa, 1996)."""
        count = self.rows.size
        kept = np.searchsorted(
            self.weights.cumsum(), (np.arange(count) + self.rng.random()) / count
        )
        kept = np.minimum(kept, count - 1)
        self.rows, self.mean, self.rates = self.rows[kept], self.mean[kept], self.rates[kept]
        self.volatility = Volatility(*(x[kept] for x in self.volatility))
        self.weights = np.full(count, 1 / count)


def filtered_forecasts(
    predictive: Predictive,
    dates: np.ndarray,
    later: np.ndarray,
    log_jacobians: np.ndarray,
    steps: int,
    level: float,
    seed: int,
) -> pd.DataFrame:
    """Forecasts of ``later[steps - 1:]``, each from the values ``steps`` rows before it.

    ``dates`` are those of the ``later`` values on the calendar, counted from the fit's end. The
    values are the model's, and ``log_jacobians`` turn their densities into those of the series.
    """
    rng, quantiles, rows = np.random.default_rng(seed), tails(level), []
    particles = ParticleFilter(predictive, rng)
    for k in range(later.size - steps + 1):
        date, value, weights = dates[k + steps - 1], later[k + steps - 1], particles.weights
        (mean, variance), is_next = particles.forecast(date), date == particles.now
        sd = np.sqrt(variance)
        values, centre = _simulate(predictive, mean, sd, date - particles.now + 1, rng)
        ends = np.quantile(values, quantiles, weights=weights, method="inverted_cdf")
        log_density = special.logsumexp(scipy.stats.norm.logpdf(value, mean, sd), b=weights)
        while particles.now < dates[k]:
            particles.observe(np.nan)
        # One date ahead, the filter's own density is better in the tails.
        filtered = particles.observe(later[k])
        rows.append((weights @ centre, *ends, filtered if is_next else log_density))
    table = pd.DataFrame(rows, columns=["mean", "lower", "upper", "log_density"])
    jacobians = log_jacobians[steps - 1 :]
    return table.assign(
        log_density=np.where(jacobians > -np.inf, table["log_density"] + jacobians, -np.inf)
    )


def _simulate(
    predictive: Predictive, mean: np.ndarray, sd: np.ndarray, steps: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """For each particle, in the series' units: a value so many steps ahead, and its mean."""
    transform, errors = predictive.transform, sd * rng.standard_normal(sd.size)
    most = predictive.bound * np.sqrt(np.median((predictive.response[:, :steps] ** 2).sum(axis=1)))
    values, opposite = (
        transform.simulate(mean + x, rng) for x in np.clip([errors, -errors], -most, most)
    )
    return values, mean if transform.is_linear else (values + opposite) / 2
