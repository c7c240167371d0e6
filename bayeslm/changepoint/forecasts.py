"""Posterior predictive forecasts, for one fit or for an average of several."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayeslm.changepoint.outlook import Outlook, outlook_of, thinned
from bayeslm.changepoint.standardised import Standardised
from bayeslm.data import arguments
from bayeslm.data.calendar import future_labels
from bayeslm.data.forecast_tables import mixture_forecast
from bayeslm.runtime.batches import rows_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayeslm.changepoint.fit import ChangePointFit

_MOST_DRAWS, _LEAST_DRAWS = 2000, 100  # of the posterior, for one fit
_GARCH_PATHS = 40_000
_WORK = 2_000_000  # paths times steps: far horizons take fewer paths
_MOST_VALUES = 200_000_000
_NEGLIGIBLE = 1e-6


class Forecasts(ABC):
    """Forecasts that carry the uncertainty about parameters and dates, but expect no new break."""

    @abstractmethod
    def _weighted_fits(self) -> list[tuple[float, "ChangePointFit"]]: ...

    def forecast(self, steps: int = 12, level: float = 0.9) -> pd.DataFrame:
        """The predictive ``mean``, and ``lower`` and ``upper`` of a central interval, by date."""
        return self._forecasts(steps, [level])[0]

    def forecast_draws(
        self, steps: int = 12, draws: int = 4000, seed: int | None = 0
    ) -> pd.DataFrame:
        """Paths from the posterior predictive distribution: a row a date, a column a path."""
        _check_size(steps, arguments.check_count("draws", draws, 1))
        rng, outlook = np.random.default_rng(arguments.check_seed(seed)), self._outlook(steps)
        paths, _, _ = rows_of(
            outlook, rng.choice(len(outlook.share), draws, p=outlook.share)
        ).simulate(rng)
        return pd.DataFrame(paths.T, self._future(steps), pd.RangeIndex(draws, name="draw"))

    def plot_forecast(
        self,
        steps: int = 12,
        levels: Sequence[float] = (0.5, 0.75, 0.9),
        history: int | None = None,
    ) -> "Figure":
        """A fan chart, after the last ``history`` observations: by default five times ``steps``."""
        from bayeslm.plots.forecasts import plot_forecast

        y = self._weighted_fits()[0][1].y
        return plot_forecast(
            y, lambda shares: self._forecasts(steps, shares), steps, levels, history
        )

    def _forecasts(self, steps: int, levels: list[float]) -> list[pd.DataFrame]:
        for level in levels:
            arguments.check_share("level", level)
        outlook, dates = self._outlook(steps), self._future(steps)
        mean, means = outlook.share @ outlook.mean, outlook.mean
        variances = outlook.sigma2[:, None] * np.cumsum(outlook.response**2, axis=1)
        if outlook.alpha.any():
            # With GARCH a value is normal only given the path before it.
            copies = max(min(_GARCH_PATHS, _WORK // steps) // len(means), 1)
            outlook = rows_of(outlook, np.arange(len(means)).repeat(copies))
            paths, errors, variances = outlook.simulate(np.random.default_rng(0))
            means = paths - errors
        tables = [
            mixture_forecast(outlook.share, means.T, variances.T, dates, one) for one in levels
        ]
        return [table.assign(mean=mean).drop(columns="se") for table in tables]

    def _outlook(self, steps: int) -> Outlook:
        _check_size(steps, 10 * _LEAST_DRAWS)
        most, parts = int(np.clip(_WORK // steps, _LEAST_DRAWS, _MOST_DRAWS)), []
        for probability, fit in self._weighted_fits():
            if probability > _NEGLIGIBLE:
                problem = Standardised(fit.model)
                part = outlook_of(problem, thinned(problem, fit._draws, most), steps)
                parts.append(part._replace(share=probability * part.share))
        whole = Outlook(*map(np.concatenate, zip(*parts, strict=True)))
        return whole._replace(share=whole.share / whole.share.sum())

    def _future(self, steps: int) -> pd.Index:
        return future_labels(self._weighted_fits()[0][1].model.y.index, steps)


def _check_size(steps: int, paths: int) -> None:
    if arguments.check_count("steps", steps, 1) * paths > _MOST_VALUES:
        raise ValueError(
            f"{steps} steps of {paths} paths would not fit in memory. Ask for at most "
            f"{_MOST_VALUES // paths} steps, or for fewer draws."
        )
