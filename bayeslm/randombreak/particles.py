"""Carry a fit through later values without sampling again, by a particle filter.

A particle is a posterior draw with a future of its own: volatility, outliers and new breaks. The
method is sequential importance resampling (Doucet, Godsill and Andrieu, 2000).
"""

import numpy as np
import pandas as pd
import scipy
from scipy import special

from bayeslm.mcmc.diagnostics import tails
from bayeslm.randombreak.forecasts import WORK, Predictive, Volatility
from bayeslm.randombreak.specification import LEVEL, OUTLIER, SLOPE

_LEAST_PARTICLES, _MOST_PARTICLES = 1000, 5000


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
        nu, volatility, variance = (
            predictive.draws["nu"][rows],
            self.volatility,
            np.zeros(rows.size),
        )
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
        later, errors = self.mean[:, self.now :], sd * rng.standard_t(nu)
        sizes = predictive.event_scales * rng.standard_cauchy((rows.size, SLOPE + 1))
        sizes *= rng.random(sizes.shape) < self.rates[:, : SLOPE + 1]
        later += sizes[:, SLOPE, None] * np.arange(1, later.shape[1] + 1)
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
    steps: int,
    level: float,
    seed: int,
) -> pd.DataFrame:
    """Forecasts of ``later[steps - 1:]``, each from the values ``steps`` rows before it.

    ``dates`` are those of the ``later`` values on the calendar, counted from the fit's end.
    """
    rng, quantiles, rows = np.random.default_rng(seed), tails(level), []
    particles = ParticleFilter(predictive, rng)
    for k in range(later.size - steps + 1):
        date, value, weights = dates[k + steps - 1], later[k + steps - 1], particles.weights
        (mean, variance), is_next = particles.forecast(date), date == particles.now
        sd = np.sqrt(variance)
        ends = np.quantile(rng.normal(mean, sd), quantiles, weights=weights, method="inverted_cdf")
        log_density = special.logsumexp(scipy.stats.norm.logpdf(value, mean, sd), b=weights)
        while particles.now < dates[k]:
            particles.observe(np.nan)
        # One date ahead, the filter's own density is better in the tails.
        filtered = particles.observe(later[k])
        rows.append((weights @ mean, *ends, filtered if is_next else log_density))
    return pd.DataFrame(rows, columns=["mean", "lower", "upper", "log_density"])
