"""A checked description of one random-break model: the series, its parts and the prior."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeslm.components.constraints import Integer
from bayeslm.components.parameters import Parameter
from bayeslm.components.periods import check_periods
from bayeslm.components.terms import Regression, Seasons
from bayeslm.data import arguments
from bayeslm.data.display import plural
from bayeslm.data.regressors import check_regressors
from bayeslm.data.regular import regular_calendar
from bayeslm.data.series import check_noisy
from bayeslm.randombreak.noise import Filter, Shocks
from bayeslm.randombreak.prior import RandomBreakPrior

KINDS = ("level", "slope", "variance")
EVENT_KINDS = ("outlier", *KINDS)
OUTLIER, LEVEL, SLOPE, VARIANCE = range(len(EVENT_KINDS))
NO_EVENT = -1
MOST_DATES = 1_000_000
_LEAST_OBSERVED = 0.15  # of the calendar


class Parts(NamedTuple):
    """The components of a model, for the standardised series."""

    seasons: Seasons
    regression: Regression
    memory: Filter
    shocks: Shocks


class Specification:
    """Every default filled in. `RandomBreakARFIMA` documents the fields."""

    def __init__(
        self,
        y: Any,
        kinds: str | Iterable[str] = KINDS,
        period: float | Iterable[float] | str | None = "auto",
        exog: Any = None,
        outliers: bool = True,
        dist: str = "t",
        volatility: bool = True,
        prior: RandomBreakPrior | None = None,
    ) -> None:
        self.y = check_noisy(y, missing=True)
        many = isinstance(kinds, Iterable) and not isinstance(kinds, str)
        named = [
            arguments.check_choice("Each of kinds", x, KINDS) for x in (kinds if many else [kinds])
        ]
        self.kinds = tuple(kind for kind in KINDS if kind in named)
        self.outliers = arguments.check_flag("outliers", outliers)
        self.dist = arguments.check_choice("dist", dist, ("t", "normal"))
        self.volatility = arguments.check_flag("volatility", volatility)
        if not isinstance(prior, RandomBreakPrior | None):
            raise ValueError(f"prior must be a bayeslm.RandomBreakPrior, or None; got {prior!r}.")

        self._calendar = regular_calendar(self.y.index)
        seen, length = self.y.notna().to_numpy(), self._calendar.times[-1] + 1
        if seen.sum() < _LEAST_OBSERVED * length:
            raise ValueError(
                f"The series is nearly all gaps: it has {plural(seen.sum(), 'value')} for "
                f"{length:,} dates. Take a part of it or a lower frequency. To treat the values as "
                "consecutive, pass y.dropna().to_numpy()."
            )
        if length > MOST_DATES:
            raise ValueError(
                f"The series spans {length:,} dates, and the model takes at most {MOST_DATES:,}. "
                "Take a part of it, or its means at a lower frequency."
            )
        self.exog = check_regressors(exog, self.y.index, isinstance(y, pd.Series))
        if not seen.all():  # a regressor may vary in the gaps alone
            check_regressors(self.exog[seen] if self.exog.size else None, self.y.index[seen], True)
        self.periods = check_periods(period, self._filled(), self._calendar.periods)
        self.prior = (prior or RandomBreakPrior()).for_series(self._on_calendar())

    @property
    def n_obs(self) -> int:
        """The number of rows of the series, missing ones too."""
        return self.y.size

    @property
    def n_missing(self) -> int:
        """The number of missing values, and of dates that the index skips."""
        return int(np.isnan(self._on_calendar()).sum())

    @property
    def keywords(self) -> dict[str, Any]:
        """Those that make this model again, with ``y``, ``exog`` and ``prior``."""
        names = "kinds", "outliers", "dist", "volatility"
        return {name: getattr(self, name) for name in names} | {"period": self.periods}

    def _on_calendar(self) -> np.ndarray:
        values = np.full(self._calendar.times[-1] + 1, np.nan)
        values[self._calendar.times] = self.y.to_numpy()
        return values

    def _filled(self) -> np.ndarray:
        """With straight lines across the gaps."""
        values = self._on_calendar()
        seen = np.flatnonzero(~np.isnan(values))
        return np.interp(np.arange(values.size), seen, values[seen])

    def _event_rates(self) -> list[float]:
        """The prior's ratio for the number of outliers, and of each of the `KINDS`."""
        breaks = [self.prior.breaks * (kind in self.kinds) for kind in KINDS]
        return [self.prior.outliers * self.outliers, *breaks]

    def _parts(self) -> Parts:
        return Parts(
            Seasons(self.periods),
            Regression(self.exog.to_numpy()),
            Filter.of(self.prior, round(self.periods[0]) if self.periods else 0),
            Shocks.of(self.prior, self.dist, self.volatility),
        )

    @property
    def _parameters(self) -> dict[str, Parameter]:
        """The declaration of each parameter that a fit reports."""
        declared = [
            Parameter("d"),
            Parameter("ar", size=2, dim="ar_term"),
            Parameter("seasonal_ar", size=min(len(self.periods), 1)),
            Parameter("ma"),
            Parameter("intercept", units="level"),
            Parameter("trend", units="difference"),
            Parameter("beta", size=self.exog.shape[1], dim="regressor", units="difference"),
            Parameter("harmonics", None, Integer(), len(self.periods), "period"),
            Parameter("sigma", units="difference"),
            *map(Parameter, ["nu", "volatility_sd", "volatility_root"]),
            *(Parameter(f"n_{kind}", constraint=Integer()) for kind in [*KINDS, "outlier"]),
        ]
        return {one.name: one for one in declared if one.size}

    def __repr__(self) -> str:
        facts = [plural(int(self.y.count()), "observation")]
        facts += [f"{self.n_missing:,} missing"] * bool(self.n_missing)
        facts += [f"period {x:.5g}" for x in self.periods]
        facts += [plural(self.exog.shape[1], "regressor")] * bool(self.exog.shape[1])
        return f"Random-break ARFIMA: {', '.join(facts)}"
