"""A random-break model as both methods see it: arrays and priors, in units of a shock."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayeslm.components.terms import MOST_HARMONICS
from bayeslm.core.host import padded_size
from bayeslm.randombreak.kinds import SLOPE, VARIANCE, Family
from bayeslm.randombreak.prior import DatePrior
from bayeslm.randombreak.specification import Specification

_FIXED_SD = 4.0  # of the intercept and the regressors' coefficients, in units of the spread
_SURE = 50.0  # log odds


class Timeline(NamedTuple):
    """Some dates: the value there of each of the `Bases`, and their times."""

    bases: np.ndarray
    clock: np.ndarray


class MeanPrior(NamedTuple):
    """The prior of outliers, sudden shifts and slopes, and of the fixed columns' coefficients."""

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
    """A model whose series is centred, on its full calendar, and in units of a shock.

    Its ``families`` are those in the mean that it can have, after outliers, shifts and slopes.
    """

    def __init__(self, model: Specification, families: list[Family] | None = None) -> None:
        self.model, self.parts, self.bases = model, model._parts(), model._bases
        prior: Any = model.prior  # no part of it is None
        self.prior, self.centre, self.scale = prior, prior.centre, prior.scale
        self.y = (model._terms.filled() - self.centre) / self.scale
        self.observed = ~np.isnan(model._terms.on_calendar())
        self.length, self.size = self.y.size, padded_size(self.y.size)
        self.log_jacobian = model._log_jacobians.sum() - self.length * np.log(self.scale)
        self.floor = (self._rounding() / self.scale) ** 2  # is added to each squared error
        self.fixed_sd = _FIXED_SD * prior.spread / self.scale
        families = families or model._families
        self.variance = families[VARIANCE]
        self.families = families[:VARIANCE] + [x for x in families[VARIANCE + 1 :] if x.is_possible]
        self.event_scales = np.array([x.shapes[0].scales[0] for x in families[:VARIANCE]])
        self.trend_log_odds = special.logit(prior.trend).clip(-np.inf, _SURE)
        self.by_clock = model._treatment.by_clock

    def _rounding(self) -> np.ndarray:
        """The sd of its errors, by date."""
        model, sd = self.model, np.full(self.length, self.prior.rounding)
        if model._treatment.rounding:
            steps = model._treatment.steps(model.n_obs)
            if model.transform == "log":
                steps *= np.exp(model._log_jacobians)
            sd = np.maximum(
                sd, np.interp(np.arange(self.length), model._terms.times, steps) / 12**0.5
            )
        return sd

    @cached_property
    def timeline(self) -> Timeline:
        """Of the whole calendar."""
        clock = self.model._clock
        return Timeline(self.bases.at(clock, self.model._exog_by_date()), clock)

    def extended(self, exog: np.ndarray) -> Timeline:
        """With as many later dates as ``exog`` has rows, at the usual step."""
        bases, clock = self.timeline
        steps = np.sort(np.diff(clock))
        later = clock[-1] + steps[(steps.size - 1) // 2] * np.arange(1, len(exog) + 1)
        return Timeline(np.hstack([bases, self.bases.at(later, exog)]), np.append(clock, later))

    @property
    def columns(self) -> np.ndarray:
        """Those of the seasons, and then of the regressors, at every date of the calendar."""
        return self.timeline.bases[1 : self.bases.n_fixed]

    def variance_prior(self, capacity: int) -> VariancePrior:
        """For up to so many steps."""
        dates = self.variance.prior(capacity)
        scale = np.float64(self.prior.variance_size)
        return VariancePrior(dates._replace(log_date=dates.log_date[0]), scale)

    def mean_prior(self, capacity: int) -> MeanPrior:
        """For up to so many events of each kind."""
        model, prior, seasons = self.model, self.prior, self.parts.seasons
        dates = [x.prior(capacity) for x in self.families[: SLOPE + 1]]
        dates = [x._replace(log_date=x.log_date[0]) for x in dates]
        period, harmonic = (np.pad(x, (0, model.exog.shape[1])) for x in seasons.layout())
        counts, most = np.arange(MOST_HARMONICS + 1), seasons.most[:, None]
        with np.errstate(divide="ignore"):
            log_harmonics = np.log(
                np.where(counts, (counts <= most) * prior.season / most, 1 - prior.season)
            )
        return MeanPrior(
            DatePrior._make(map(np.stack, zip(*dates, strict=True))),
            self.event_scales,
            self.trend_log_odds,
            np.float64(self.fixed_sd),
            np.float64(prior.season_size),
            log_harmonics,
            (period == np.arange(most.size)[:, None]) & (harmonic > 0),
            harmonic,
        )
