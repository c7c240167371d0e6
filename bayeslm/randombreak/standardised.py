"""The model in standard units, with the priors that both methods read."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayeslm.components.terms import MOST_HARMONICS
from bayeslm.randombreak.dates import DatePrior, date_prior, date_weights
from bayeslm.randombreak.specification import Specification
from bayeslm.runtime.shapes import padded_size

LEVEL_DISTANCE, SLOPE_DISTANCE = 2, 3
MANY_EVENTS = 32  # in a draw: from here a sweep's time grows as their square, or faster
_FIXED_SD = 4.0  # of the intercept and the regressors' coefficients, in units of the spread
_SURE = 50.0  # log odds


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
        self.y = (model._filled() - self.centre) / self.scale
        self.observed = ~np.isnan(model._on_calendar())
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
        times, rows = np.arange(self.length), self.model._calendar.times
        known = self.parts.regression.columns(self.model.exog.to_numpy())
        return np.vstack(
            [self.parts.seasons.columns(times), *(np.interp(times, rows, x) for x in known)]
        )

    def variance_prior(self, room: int) -> VariancePrior:
        """For up to so many steps."""
        distance = int(np.clip(self.observed.sum() // 20, 3, 10))
        weights, rate = date_weights(self.observed, distance), self.model._event_rates()[-1]
        return VariancePrior(
            date_prior(weights, distance, rate, room), np.float64(self.prior.variance_size)
        )

    def mean_prior(self, room: int) -> MeanPrior:
        """For up to so many events of each kind."""
        model, prior, seasons = self.model, self.prior, self.parts.seasons
        kinds = [
            (self.observed, 1),
            (date_weights(self.observed, LEVEL_DISTANCE), LEVEL_DISTANCE),
            (date_weights(self.observed, SLOPE_DISTANCE, in_gaps=True), SLOPE_DISTANCE),
        ]
        dates = [
            date_prior(weights, least, rate, room)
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
