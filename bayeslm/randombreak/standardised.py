"""The model in standard units and fixed shapes, for the kernels."""

from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import special

from bayeslm.components.mean import MOST_HARMONICS
from bayeslm.core.fractional import fft_length
from bayeslm.randombreak.dates import date_prior, date_weights
from bayeslm.randombreak.regression import BLOCK
from bayeslm.randombreak.specification import Specification
from bayeslm.randombreak.state import GAP_COLUMNS, Data, Gaps, MeanPrior, Target, VariancePrior
from bayeslm.runtime.shapes import padded_size

LEVEL_DISTANCE, SLOPE_DISTANCE = 2, 3
MANY_EVENTS = 32  # in a draw: from here a sweep's time grows as their square, or faster
_FIXED_SD = 4.0  # of the intercept and the regressors' coefficients, in units of the spread
_SURE = 50.0  # log odds


class Room(NamedTuple):
    """How many events in the mean, and how many steps in the variance, the lists can hold."""

    events: int = 32
    steps: int = 24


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
        spread = self.prior.spread / self.scale
        self.fixed_sd = _FIXED_SD * spread
        self.event_scales = np.array(
            [
                self.prior.outlier_size,
                self.prior.level_size,
                self.prior.slope_size * spread / self.length,
            ]
        )

    def columns(self) -> np.ndarray:
        """Those of the seasons, and then of the regressors, at every date of the calendar."""
        times, rows = np.arange(self.length), self.model._calendar.times
        known = self.parts.regression.columns(self.model.exog.to_numpy())
        return np.vstack(
            [self.parts.seasons.columns(times), *(np.interp(times, rows, x) for x in known)]
        )

    def n_terms(self, room: Room) -> int:
        """The length of the `Terms`."""
        fixed = 2 * self.parts.seasons.most.sum() + self.model.exog.shape[1]
        gaps = GAP_COLUMNS * (not self.observed.all())
        return int(2 + fixed + gaps + -(-room.events // BLOCK) * BLOCK)

    def target(self, room: Room) -> Target:
        """The series and the prior."""
        model, prior, columns = self.model, self.prior, np.vstack([self.y, self.columns()])
        missing = np.flatnonzero(~self.observed).astype(np.int32)
        gaps = Gaps(self._padded(~self.observed), self._padded(missing), np.int32(missing.size))
        data = Data(
            self._padded(self.y),
            np.int32(self.length),
            np.float64(prior.rounding / self.scale) ** 2,
            np.fft.rfft(columns, fft_length(self.size)),
            gaps if missing.size else None,
        )
        distance = int(np.clip(self.observed.sum() // 20, 3, 10))
        weights = self._padded(date_weights(self.observed, distance))
        steps = date_prior(weights, distance, model._event_rates()[-1], room.steps)
        variance = VariancePrior(steps, np.float64(prior.variance_size))
        return Target(data, self._mean_prior(room), self.parts.memory, self.parts.shocks, variance)

    def _mean_prior(self, room: Room) -> MeanPrior:
        model, prior, seasons = self.model, self.prior, self.parts.seasons
        kinds = [
            (self.observed, 1),
            (date_weights(self.observed, LEVEL_DISTANCE), LEVEL_DISTANCE),
            (date_weights(self.observed, SLOPE_DISTANCE, in_gaps=True), SLOPE_DISTANCE),
        ]
        dates = [
            date_prior(self._padded(weights), least, rate, self.n_terms(room))
            for (weights, least), rate in zip(kinds, model._event_rates(), strict=False)
        ]
        period, harmonic = (np.pad(x, (0, model.exog.shape[1])) for x in seasons.layout())
        counts, most = np.arange(MOST_HARMONICS + 1), seasons.most[:, None]
        with np.errstate(divide="ignore"):
            log_harmonics = np.log(
                np.where(counts, (counts <= most) * prior.season / most, 1 - prior.season)
            )
        return MeanPrior(
            jax.tree.map(lambda *rows: np.stack(rows), *dates),
            self.event_scales,
            special.logit(prior.trend).clip(-np.inf, _SURE),
            np.float64(self.fixed_sd),
            np.float64(prior.season_size),
            log_harmonics,
            (period == np.arange(most.size)[:, None]) & (harmonic > 0),
            harmonic,
        )

    def _padded(self, x: np.ndarray) -> np.ndarray:
        return np.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, self.size - x.shape[-1])])
