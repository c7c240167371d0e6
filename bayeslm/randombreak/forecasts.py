"""Paths from the posterior predictive distribution, with new breaks and outliers."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayeslm.components.parameters import Draws
from bayeslm.core.host import host_convolve
from bayeslm.mcmc.diagnostics import tails
from bayeslm.randombreak.draws import recent_gaps, take, thinned
from bayeslm.randombreak.paths import accumulate, impulse_responses, mean_paths
from bayeslm.randombreak.prior import variance_steps
from bayeslm.randombreak.specification import EVENT_KINDS, SLOPE, VARIANCE
from bayeslm.randombreak.standardised import Standardised

LEAST_DRAWS, MOST_DRAWS = 250, 1000  # of the posterior
WORK = 2_000_000  # paths or draws, times dates
_PATHS = 40_000


class Volatility(NamedTuple):
    """The two parts of each path's log variance."""

    level: np.ndarray
    process: np.ndarray


class Predictive:
    """For some draws, in rows: the ``mean`` of each later value, and its ``response`` to an error.

    ``filled`` is the series with its gaps at their posterior means, and ``exog`` the later values
    of the regressors. The methods make a path for each of the draws in ``rows``.
    """

    def __init__(
        self, problem: Standardised, draws: Draws, filled: np.ndarray, exog: np.ndarray
    ) -> None:
        length, steps, parts = problem.length, len(exog), problem.parts
        count = np.clip(WORK // (length + steps**2 // 100), LEAST_DRAWS, MOST_DRAWS)
        self.problem, self.draws = problem, thinned(draws, count)
        self.event_scales = problem.scale * problem.event_scales
        later = [parts.seasons.columns(length + np.arange(steps)), parts.regression.columns(exog)]
        columns = np.hstack([problem.columns, np.vstack(later)])
        recent, rows = recent_gaps(problem), max(WORK // (length + steps), 1)

        def ahead(some: Draws) -> np.ndarray:
            """The later means, and what each filter carries from the noise into later errors."""
            mean = mean_paths(problem, some, columns)
            noise = np.zeros(mean.shape)
            noise[:, :length] = filled - mean[:, :length]
            noise[:, recent] = some["recent"] - mean[:, recent]
            carried = host_convolve(parts.memory.weights(some["filter"], length + steps), noise)
            return np.stack([mean[:, length:], carried[:, length:]])

        firsts = range(0, len(self.draws["d"]), rows)
        mean, carried = np.hstack([ahead(take(self.draws, slice(k, k + rows))) for k in firsts])
        self.response = impulse_responses(parts.memory, self.draws, steps)
        self.mean = mean - host_convolve(self.response, carried)

    def tables(
        self, dates: pd.Index, levels: list[float], future_breaks: bool
    ) -> list[pd.DataFrame]:
        """For each level: the ``mean``, ``lower`` and ``upper`` by date."""
        quantiles, count = [tails(level) for level in levels], len(self.mean)
        rows = np.arange(count).repeat(max(min(_PATHS, WORK // dates.size) // count, 1))
        simulated = self.simulate(rows, future_breaks, np.random.default_rng(0))
        table = pd.DataFrame({"mean": self.mean.mean(axis=0)}, dates)
        ends = np.quantile(simulated, quantiles, axis=0)
        return [table.assign(lower=lower, upper=upper) for lower, upper in ends]

    def simulate(
        self, rows: np.ndarray, future_breaks: bool, rng: np.random.Generator
    ) -> np.ndarray:
        """The later values."""
        shape, rates = (rows.size, self.mean.shape[1]), self.rates(rows, future_breaks, rng)
        outliers, steps, slopes = (
            scale * rng.standard_cauchy(shape) * (rng.random(shape) < rate[:, None])
            for scale, rate in zip(self.event_scales, rates.T[: SLOPE + 1], strict=True)
        )
        now, sd = self.last_volatility(rows), np.empty(shape)
        for column in sd.T:
            now = self.next_volatility(rows, now, rates, rng)
            column[:] = np.exp(sum(now) / 2)
        errors = sd * rng.standard_t(self.draws["nu"][rows, None], shape)
        noise = host_convolve(self.response[rows], errors)
        return self.mean[rows] + accumulate(steps, slopes) + outliers + noise

    def rates(self, rows: np.ndarray, future_breaks: bool, rng: np.random.Generator) -> np.ndarray:
        """The probability at each later date of each kind of event, a column a kind."""
        allowed = [True, *3 * [future_breaks]]
        ratios = np.multiply(self.problem.model._event_rates(), allowed)
        counts = np.column_stack([self.draws[f"n_{kind}"][rows] for kind in EVENT_KINDS])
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
