"""The trend, seasons and regressors that the regimes of a change-point model share."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayeslm.components.periods import check_periods
from bayeslm.components.terms import Regression, Seasons, Term
from bayeslm.data import arguments
from bayeslm.data.regressors import check_regressors
from bayeslm.data.regular import regular_calendar

_COLLINEAR = 1e-7  # of a column's norm


class Terms:
    """The checked ``trend``, ``periods`` and ``exog``. Dates that the index skips count as time."""

    def __init__(
        self,
        y: pd.Series,
        trend: bool = False,
        period: float | Iterable[float] | str | None = None,
        exog: Any = None,
        labelled: bool = False,
    ) -> None:
        self.trend = arguments.check_flag("trend", trend)
        self.exog = check_regressors(exog, y.index, labelled)
        self.times, self.periods = np.arange(y.size), tuple[float, ...]()
        seen = y.notna().to_numpy()
        if self.trend or period is not None:
            self.times, suggested, _ = regular_calendar(y.index)
            filled = np.interp(np.arange(self.times[-1] + 1), self.times[seen], y[seen])
            self.periods = check_periods(period, filled, suggested)
        if terms := self.within():
            self._check_rank(np.vstack([term.columns for term in terms])[:, seen])

    @property
    def names(self) -> list[str]:
        """Each term in words."""
        seasons = [f"a season of period {x:.5g}" for x in self.periods]
        return ["a trend"] * self.trend + seasons + list(self.exog)

    def within(self) -> list[Term]:
        """The terms at the dates of the series."""
        return self._at(self.times, self.exog.to_numpy())

    def after(self, exog: np.ndarray) -> list[Term]:
        """The terms at as many later dates as ``exog`` has rows."""
        return self._at(self.times[-1] + 1 + np.arange(len(exog)), exog)

    def _at(self, times: np.ndarray, exog: np.ndarray) -> list[Term]:
        terms = [Term.trend(times, self.times)] * self.trend
        if self.periods:
            terms.append(Seasons(self.periods).term(times))
        if self.exog.size:
            terms.append(Regression(self.exog.to_numpy()).term(exog))
        return terms

    def _check_rank(self, columns: np.ndarray) -> None:
        count, n_obs = columns.shape
        if 2 * count > n_obs:
            raise ValueError(
                f"The trend, seasons and regressors have {count} coefficients, too many for "
                f"{n_obs} observations. Leave some out."
            )
        centred = columns.T - columns.mean(axis=1)
        left = np.abs(np.diag(np.linalg.qr(centred, mode="r")))
        repeats = left <= _COLLINEAR * np.linalg.norm(columns, axis=1)
        for name, repeated in zip(self.exog, repeats[count - self.exog.shape[1] :], strict=True):
            if repeated:
                raise ValueError(
                    f"The regressor {name!r} is collinear with the mean, the trend, the seasons or "
                    "the other regressors, at the dates that have a value. Drop it."
                )
