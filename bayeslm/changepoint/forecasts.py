"""Posterior predictive forecasts, for one fit or for an average of several."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeslm.changepoint.predictive import Predictive, predictive
from bayeslm.changepoint.standardised import Standardised
from bayeslm.data import arguments
from bayeslm.data.calendar import future_labels
from bayeslm.data.forecast_tables import mixture_forecast
from bayeslm.data.regressors import check_future_regressors
from bayeslm.mcmc.diagnostics import tails
from bayeslm.mcmc.fit import MCMCFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DRAWS, _LEAST_DRAWS = 2000, 100  # of the posterior, for one fit
_PATHS = 40_000
_WORK = 2_000_000  # paths times steps: far horizons take fewer paths
_NEGLIGIBLE = 1e-6


class Forecasts(ABC):
    """Forecasts that carry the uncertainty about parameters and dates, but expect no new break."""

    @abstractmethod
    def _weighted_fits(self) -> Sequence[tuple[float, MCMCFit]]: ...

    def forecast(self, steps: int = 12, level: float = 0.9, exog: Any = None) -> pd.DataFrame:
        """The predictive ``mean``, and ``lower`` and ``upper`` of a central interval, by date.

        A model with regressors needs their future values as ``exog``, a row a step.
        """
        return self._forecasts(steps, [level], exog)[0]

    def forecast_draws(
        self, steps: int = 12, draws: int = 4000, seed: int | None = 0, exog: Any = None
    ) -> pd.DataFrame:
        """Paths from the posterior predictive distribution: a row a date, a column a path."""
        arguments.check_forecast_size(steps, arguments.check_count("draws", draws, 1))
        rng = np.random.default_rng(arguments.check_seed(seed))
        parts, shares, dates = self._mixture(steps, exog)
        paths, _, _ = _simulate(parts, rng.choice(shares.size, draws, p=shares), rng)
        return pd.DataFrame(paths.T, dates, pd.RangeIndex(draws, name="draw"))

    def plot_forecast(
        self,
        steps: int = 12,
        levels: Sequence[float] = (0.5, 0.75, 0.9),
        history: int | None = None,
        *,
        exog: Any = None,
    ) -> "Figure":
        """A fan chart, after the last ``history`` observations: by default five times ``steps``."""
        from bayeslm.plots.forecasts import plot_forecast

        y = self._weighted_fits()[0][1].y
        known = y.loc[: y.last_valid_index()]
        return plot_forecast(
            known, lambda x: self._forecasts(steps, x, exog), steps, levels, history
        )

    def _forecasts(self, steps: int, levels: list[float], exog: Any) -> list[pd.DataFrame]:
        quantiles = [tails(level) for level in levels]
        parts, shares, dates = self._mixture(steps, exog)
        means = np.vstack([x.mean for x in parts])
        variances = np.vstack([x.sigma2[:, None] * np.cumsum(x.response**2, axis=1) for x in parts])
        table = pd.DataFrame({"mean": shares @ means}, dates)
        if not all(x.shocks.conjugate for x in parts):
            # A value is then normal at most given the path before it.
            rows = np.arange(shares.size).repeat(max(min(_PATHS, _WORK // steps) // shares.size, 1))
            paths, errors, variances = _simulate(parts, rows, np.random.default_rng(0))
            means, shares = paths - errors, shares[rows]
        if all(x.shocks.normal for x in parts):
            bands = [mixture_forecast(shares, means.T, variances.T, dates, x) for x in levels]
            return [table.assign(lower=band["lower"], upper=band["upper"]) for band in bands]
        ends = np.quantile(paths, quantiles, axis=0, weights=shares, method="inverted_cdf")
        return [table.assign(lower=lower, upper=upper) for lower, upper in ends]

    def _mixture(self, steps: int, exog: Any) -> tuple[list[Predictive], np.ndarray, pd.Index]:
        """Each fit's predictive distribution, each row's share in the whole, and the dates."""
        arguments.check_forecast_size(steps, 10 * _LEAST_DRAWS)
        future = self._future(steps, exog)
        most, parts, shares = int(np.clip(_WORK // steps, _LEAST_DRAWS, _MOST_DRAWS)), [], []
        for probability, fit in self._weighted_fits():
            if probability > _NEGLIGIBLE:
                problem = Standardised(fit.model)
                points = problem.thinned(fit._draws, most)
                parts.append(predictive(problem, points, future[fit.model.exog.columns].to_numpy()))
                shares += [probability / len(points.d)] * len(points.d)
        return parts, np.array(shares) / np.sum(shares), future.index

    def _future(self, steps: int, exog: Any) -> pd.DataFrame:
        """By future date, the regressors that any of the fits has."""
        first, *others = (fit.model.exog for _, fit in self._weighted_fits())
        past = first.assign(**{name: x.to_numpy() for one in others for name, x in one.items()})
        return check_future_regressors(exog, past, future_labels(past.index, steps))


def _simulate(parts: list[Predictive], rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """`Predictive.simulate` for these rows, which count through the parts."""
    normal = rng.standard_normal((parts[0].mean.shape[1], rows.size)).T
    results, first = np.empty((3, *normal.shape)), 0
    for part in parts:
        if (own := (first <= rows) & (rows < first + len(part.mean))).any():
            results[:, own] = part.take(rows[own] - first).simulate(normal[own])
        first += len(part.mean)
    return results
