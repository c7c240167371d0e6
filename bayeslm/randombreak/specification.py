"""A checked description of one random-break model, and the same in standard units."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayeslm.components.parameters import Integer, Parameter
from bayeslm.components.terms import MOST_HARMONICS, MeanTerms, Regression, Seasons
from bayeslm.core.host import padded_size
from bayeslm.data import arguments
from bayeslm.data.calendar import regular_calendar
from bayeslm.data.display import plural
from bayeslm.data.regressors import check_regressors
from bayeslm.data.series import check_noisy
from bayeslm.randombreak.noise import Filter, Shocks
from bayeslm.randombreak.prior import DatePrior, RandomBreakPrior, date_prior, date_weights

KINDS = ("level", "slope", "variance")
EVENT_KINDS = ("outlier", *KINDS)
OUTLIER, LEVEL, SLOPE, VARIANCE = range(len(EVENT_KINDS))
NO_EVENT = -1
MOST_DATES = 1_000_000
_LEAST_OBSERVED = 0.15  # of the calendar
LEVEL_DISTANCE, SLOPE_DISTANCE = 2, 3  # the fewest dates between two breaks of that kind
MANY_EVENTS = 32  # in a draw: from here a sweep's time grows as their square, or faster
_FIXED_SD = 4.0  # of the intercept and the regressors' coefficients, in units of the spread
_SURE = 50.0  # log odds


class Parts(NamedTuple):
    """The components of a model, for the standardised series."""

    seasons: Seasons
    regression: Regression
    memory: Filter
    shocks: Shocks


class Specification:
    """Every default filled in. `RandomBreakARFIMA` documents the fields."""

    _saved_settings: tuple[str, ...] = ("draws", "tune", "chains", "seed")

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

        calendar = regular_calendar(self.y.index)
        seen, length = self.y.notna().to_numpy(), calendar.times[-1] + 1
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
        self._terms = MeanTerms(self.y, calendar, period, exog, isinstance(y, pd.Series))
        self.exog, self.periods = self._terms.exog, self._terms.periods
        if not seen.all():  # a regressor may vary in the gaps alone
            check_regressors(self.exog[seen] if self.exog.size else None, self.y.index[seen], True)
        self.prior = (prior or RandomBreakPrior()).for_series(self._terms.on_calendar())

    @property
    def n_obs(self) -> int:
        """The number of rows of the series, missing ones too."""
        return self.y.size

    @property
    def n_missing(self) -> int:
        """The number of missing values, and of dates that the index skips."""
        return int(np.isnan(self._terms.on_calendar()).sum())

    @property
    def keywords(self) -> dict[str, Any]:
        """Those that make this model again, with ``y``, ``exog`` and ``prior``."""
        names = "kinds", "outliers", "dist", "volatility"
        return {name: getattr(self, name) for name in names} | {"period": self.periods}

    def _event_rates(self) -> list[float]:
        """The prior's ratio for the number of outliers, and of each of the `KINDS`."""
        breaks = [self.prior.breaks if kind in self.kinds else 0.0 for kind in KINDS]
        return [self.prior.outliers if self.outliers else 0.0, *breaks]

    def _parts(self) -> Parts:
        return Parts(
            self._terms.seasons,
            self._terms.regression,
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
        if self.n_missing:
            facts.append(f"{self.n_missing:,} missing")
        facts += [f"period {x:.5g}" for x in self.periods]
        if self.exog.size:
            facts.append(plural(self.exog.shape[1], "regressor"))
        return f"Random-break ARFIMA: {', '.join(facts)}"


class MeanPrior(NamedTuple):
    """The prior of the events, and of the coefficients of the fixed columns."""

    dates: DatePrior  # a row for each kind of event
    scale: Any  # of each kind's Cauchy sizes
    trend_log_odds: Any
    sd: Any  # of the intercept and the regressors' coefficients
    season_scale: Any
    log_harmonics: Any  # (period, number of harmonics)
    season: Any  # (period, column): whether it belongs
    harmonic: Any  # of each column, from 1, and 0 for a regressor


class VariancePrior(NamedTuple):
    """The prior of the steps in the log variance."""

    dates: DatePrior
    step_scale: Any


class Standardised:
    """A model whose series is centred, on its full calendar, and in units of a shock."""

    def __init__(self, model: Specification) -> None:
        self.model, self.parts = model, model._parts()
        prior: Any = model.prior  # no part of it is None
        self.prior, self.centre, self.scale = prior, prior.centre, prior.scale
        self.y = (model._terms.filled() - self.centre) / self.scale
        self.observed = ~np.isnan(model._terms.on_calendar())
        self.length, self.size = self.y.size, padded_size(self.y.size)
        self.log_jacobian = -self.length * np.log(self.scale)
        self.floor = (prior.rounding / self.scale) ** 2  # is added to every squared error
        spread = self.prior.spread / self.scale
        self.fixed_sd = _FIXED_SD * spread
        self.event_scales = np.array(
            [
                self.prior.outlier_size,
                self.prior.level_size,
                self.prior.slope_size * spread / self.length,
            ]
        )

    @cached_property
    def columns(self) -> np.ndarray:
        """Those of the seasons, and then of the regressors, at every date of the calendar."""
        times, rows = np.arange(self.length), self.model._terms.times
        known = self.parts.regression.columns(self.model.exog.to_numpy())
        return np.vstack(
            [self.parts.seasons.columns(times), *(np.interp(times, rows, x) for x in known)]
        )

    def variance_prior(self, capacity: int) -> VariancePrior:
        """For up to so many steps."""
        distance = int(np.clip(self.observed.sum() // 20, 3, 10))
        weights, rate = date_weights(self.observed, distance), self.model._event_rates()[-1]
        return VariancePrior(
            date_prior(weights, distance, rate, capacity), np.float64(self.prior.variance_size)
        )

    def mean_prior(self, capacity: int) -> MeanPrior:
        """For up to so many events of each kind."""
        model, prior, seasons = self.model, self.prior, self.parts.seasons
        kinds = [
            (self.observed, 1),
            (date_weights(self.observed, LEVEL_DISTANCE), LEVEL_DISTANCE),
            (date_weights(self.observed, SLOPE_DISTANCE, in_gaps=True), SLOPE_DISTANCE),
        ]
        dates = [
            date_prior(weights, least, rate, capacity)
            for (weights, least), rate in zip(kinds, model._event_rates(), strict=False)
        ]
        period, harmonic = (np.pad(x, (0, model.exog.shape[1])) for x in seasons.layout())
        counts, most = np.arange(MOST_HARMONICS + 1), seasons.most[:, None]
        with np.errstate(divide="ignore"):
            log_harmonics = np.log(
                np.where(counts, (counts <= most) * prior.season / most, 1 - prior.season)
            )
        return MeanPrior(
            DatePrior._make(map(np.stack, zip(*dates, strict=True))),
            self.event_scales,
            special.logit(prior.trend).clip(-np.inf, _SURE),
            np.float64(self.fixed_sd),
            np.float64(prior.season_size),
            log_harmonics,
            (period == np.arange(most.size)[:, None]) & (harmonic > 0),
            harmonic,
        )
