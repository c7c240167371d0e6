"""The parts of a fitted series by date, in the series' own units."""

from functools import cached_property, partial

import numpy as np
import pandas as pd

from bayeslm.components.parameters import Draws
from bayeslm.randombreak.draws import MeanParts, mean_parts, thinned
from bayeslm.randombreak.forecasts import MOST_DRAWS, WORK
from bayeslm.randombreak.standardised import Standardised
from bayeslm.results.levels import Smoother

_FILTERS_AVERAGED = 32


class FittedParts:
    """For draws in rows. ``filled`` is the model's series, and ``scale`` that of its shocks."""

    def __init__(
        self, problem: Standardised, draws: Draws, filled: np.ndarray, scale: np.ndarray
    ) -> None:
        self.problem, self.draws, self.filled, self.scale = problem, draws, filled, scale
        self.y, self.times = problem.model.y, problem.model._terms.times
        self.treatment = problem.model._treatment
        self.transform = self.treatment.transform

    @cached_property
    def means(self) -> MeanParts:
        return mean_parts(self.problem, self.draws, self.problem.timeline, averaged=True)

    @cached_property
    def level(self) -> np.ndarray:
        """The posterior mean of the local level, in the model's units and at all its dates."""
        return self._level(self.means, self._smoother(thinned(self.draws, _FILTERS_AVERAGED)))[0]

    def in_units(self, x: np.ndarray, dates: np.ndarray | slice | int = slice(None)) -> np.ndarray:
        """The series' level where the model's is x."""
        return self.transform.level(x, self.scale[dates])

    def derivative(self, date: int) -> float:
        """Of the series' level by the model's."""
        if self.transform.is_linear:
            return 1.0
        step = self.scale[date] / 10
        return float(
            np.diff(self.in_units(self.level[date] + np.array([-step, step]), date))[0] / 2 / step
        )

    def table(self, tails: np.ndarray | None) -> pd.DataFrame:
        """The means and, if any ``tails`` are given, those quantiles of each part."""
        level = None if self.transform.is_linear else self.level
        table = {name: x[0] for name, x in self._by_row(self.means, level).items()}
        scale = self.scale
        if level is not None:
            scale = (self.in_units(level + scale) - self.in_units(level - scale)) / 2
        table["scale"] = scale[self.times]
        if tails is not None:
            for name, x in self._by_row(self._some_parts, level).items():
                table[f"{name}_lower"], table[f"{name}_upper"] = np.quantile(x, tails, axis=0)
        return pd.DataFrame(table, self.y.index)

    def sizes_of_outliers(self, rows: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """In the series' units, from those in the model's. An absurd value needs none."""
        values, change = self.y.to_numpy(), np.bincount(rows, sizes, self.y.size)
        usual, absurd = self.transform.moved(values, -change), list(self.treatment.absurd)
        usual[absurd] = self.transform.level(self.filled[self.times[absurd]], 0)
        return (values - usual)[rows]

    def local_level(self, tails: np.ndarray) -> pd.DataFrame:
        """Its ``mean``, and its ``lower`` and ``upper`` quantile."""
        smoother = self._smoother(self._some_draws)
        lines = smoother.band(
            self._level(self._some_parts, smoother), self.level, self.scale, tails
        )
        return pd.DataFrame(
            {k: self.in_units(x)[self.times] for k, x in lines.items()}, self.y.index
        )

    @cached_property
    def _some_draws(self) -> Draws:
        return thinned(self.draws, min(WORK // self.problem.length, MOST_DRAWS))

    @cached_property
    def _some_parts(self) -> MeanParts:
        return mean_parts(self.problem, self._some_draws, self.problem.timeline)

    def _smoother(self, draws: Draws) -> Smoother:
        points = draws["filter"] * [1, 1, 1, 0, 1]  # a seasonal term makes no slow swing
        return Smoother(partial(self.problem.parts.memory.transfer, points), self.problem.length)

    def _level(self, parts: MeanParts, smoother: Smoother) -> np.ndarray:
        return parts.trend + smoother.swings(self.filled - np.sum(parts, axis=0))

    def _by_row(self, parts: MeanParts, level: np.ndarray | None) -> dict[str, np.ndarray]:
        """They add up to the series. Under a curved transform each is measured at ``level``."""
        absurd, values = list(self.treatment.absurd), self.y.to_numpy(copy=True)
        estimates = self.transform.level(self.filled, 0)[self.times]
        values[absurd] = np.nan
        values = np.where(np.isnan(values), estimates, values)
        if level is not None:
            base, more = self.in_units(level), self.in_units(level + parts.regression)
            season = self.in_units(level + parts.regression + parts.season) - more
            parts = MeanParts(self.in_units(parts.trend), season, more - base, parts.outliers)
        own = {name: x[:, self.times] for name, x in parts._asdict().items()}
        if level is not None:
            own["outliers"] = values - self.transform.moved(values, -own["outliers"])
        own["noise"] = values - sum(own.values())
        own["outliers"][:, absurd] = self.y.to_numpy()[absurd] - values[absurd]
        return own
