"""The kinds of event, declared once for both methods, the draws and the forecasts.

An event in the mean adds columns to a regression. Each column is one of the model's `Bases`, times
an `envelope` that starts at the event's date, and its coefficient has a Cauchy prior.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from bayeslm.components.terms import Regression, Seasons
from bayeslm.randombreak.prior import DatePrior, date_prior, date_weights

# Saved fits hold these numbers. A drift is a slow change of the season, and has no date.
EVENT_KINDS = ("outlier", "level", "slope", "variance", "season", "coefficient", "drift")
OUTLIER, LEVEL, SLOPE, VARIANCE, SEASON, COEFFICIENT, DRIFT = range(len(EVENT_KINDS))
KINDS = EVENT_KINDS[LEVEL:DRIFT]  # of break
NO_EVENT = -1

DURATIONS = (2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 24, 32, 48, 64, 96)  # of a gradual shift
_LONGEST_SHIFT = 1 / 8  # of the series: what takes longer is a slope
_LEVEL_DISTANCE, _SLOPE_DISTANCE, _COEFFICIENT_DISTANCE = 2, 3, 5
_LEAST_SEASON_DISTANCE = 8
_LEAST_MOVES = 3  # of a regressor, on each side of a change in its coefficient
_NEARLY_CENTRED = 0.2  # a regressor's mean over its sd
_DRIFT_ODDS = 0.4
_MAIN_HARMONICS, _MAIN_WAVES, _LATER_WAVES = 2, 4, 2  # the slow waves in which a harmonic drifts


class Shape(NamedTuple):
    """The columns of an event, but for its date."""

    kind: int
    scales: np.ndarray  # of each column's prior, in standard units
    terms: tuple[int, ...] = (0,)  # each column's row of the `Bases`
    duration: int = 1

    def columns(self, date: int, bases: np.ndarray, clock: np.ndarray) -> np.ndarray:
        """A row for each."""
        return bases[list(self.terms)] * envelope(self.kind, date, self.duration, clock)


def envelope(kind: int, date: int, duration: int, clock: np.ndarray) -> np.ndarray:
    """An impulse, a ramp along the ``clock``, or a step that takes so many dates."""
    since = np.arange(clock.size) - date + 1
    if kind == OUTLIER:
        return 1.0 * (since == 1)
    if kind == SLOPE:
        return (np.diff(clock, prepend=-1) * (since > 0)).cumsum()
    return np.clip(since / duration, 0, 1)


class Family(NamedTuple):
    """Events that share a prior of their number and dates. Each has any one of the ``shapes``."""

    shapes: tuple[Shape, ...]
    rate: float  # each further event is this many times as likely
    distance: int  # the least between two dates
    weights: np.ndarray  # the number of dates that each stands for, and 0 where none may be
    known: tuple[int, ...] = ()  # the dates that surely have one

    @property
    def kind(self) -> int:
        return self.shapes[0].kind

    @property
    def is_possible(self) -> bool:
        return bool(self.known or (self.rate and self.weights.any()))

    @property
    def is_break(self) -> bool:
        return self.kind not in (OUTLIER, DRIFT)

    def prior(self, most: int) -> DatePrior:
        """For up to so many events. Its ``log_date`` has a row for each shape."""
        prior = date_prior(self.weights, self.distance, self.rate, most, self.known)
        left = np.arange(self.weights.size, 0, -1)
        fits = np.array([shape.duration <= left for shape in self.shapes])
        with np.errstate(divide="ignore"):
            shares = np.log(fits / np.maximum(fits.sum(axis=0), 1))
        return prior._replace(log_date=prior.log_date + shares)


class Bases:
    """What an event can multiply, a row each.

    First come the fixed columns of the regression: ones, the harmonics and the centred regressors.
    Then come the regressors uncentred, and last the slow waves of each harmonic.
    """

    def __init__(self, seasons: Seasons, regression: Regression, length: int) -> None:
        self.seasons, self.regression, self.length = seasons, regression, length
        self.period, self.harmonic = seasons.layout()
        main = self.harmonic <= _MAIN_HARMONICS
        drifts = [
            *product(np.flatnonzero(main), range(1, _MAIN_WAVES + 1)),
            *product(np.flatnonzero(~main), range(1, _LATER_WAVES + 1)),
        ]
        self.drifting, self.waves = np.array(drifts, int).reshape(-1, 2).T
        self.n_regressors = regression.scale.size
        self.first_regressor = 1 + self.period.size
        self.n_fixed = self.first_regressor + self.n_regressors
        self.first_drift = self.n_fixed + self.n_regressors

    def at(self, clock: np.ndarray, exog: np.ndarray) -> np.ndarray:
        """For these times and these rows of the regressors. Past the series, a drift stops."""
        harmonics, regression = self.seasons.columns(clock), self.regression
        drifts = harmonics[self.drifting] * np.cos(np.outer(self.waves, self._angle(clock)))
        regressors = regression.columns(exog), (exog / regression.scale).T
        return np.vstack([np.ones(clock.size), harmonics, *regressors, drifts])

    def regressor(self, term: Any) -> Any:
        """The number of the regressor in this row."""
        return (term - self.first_regressor) % self.n_regressors

    def harmonics(self, period: int) -> np.ndarray:
        """The rows of one period, but for a sine that is zero at every date."""
        rows = np.arange(self.period.size)
        vanishes = (rows % 2 == 1) & (2 * self.harmonic == self.seasons.periods[self.period])
        return 1 + rows[(self.period == period) & ~vanishes]

    def _angle(self, clock: np.ndarray) -> np.ndarray:
        return np.pi * np.minimum(clock / (self.length - 1), 1)


def declare(
    prior: Any, observed: np.ndarray, bases: Bases, exog: np.ndarray
) -> Iterator[tuple[Family, str]]:
    """Each family that a series could have, with the name of the kind that allows it.

    Outliers, sudden shifts, slopes and variances come first, in the order of their kinds.
    """
    slope_size = prior.slope_size * prior.spread / prior.scale / observed.size
    distance = int(np.clip(observed.sum() // 20, 3, 10))
    for kind, size, rate, least, weights in [
        (OUTLIER, prior.outlier_size, prior.outliers, 1, 1.0 * observed),
        (LEVEL, prior.level_size, prior.breaks, _LEVEL_DISTANCE, None),
        (SLOPE, slope_size, prior.breaks, _SLOPE_DISTANCE, None),
        (VARIANCE, prior.variance_size, prior.breaks, distance, None),
    ]:
        if weights is None:
            weights = date_weights(observed, least, in_gaps=kind == SLOPE)
        yield Family((Shape(kind, np.array([size])),), rate, least, weights), EVENT_KINDS[kind]
    for number in range(bases.n_regressors):
        yield _coefficient(prior, observed, bases, number, exog[:, number]), "coefficient"
    if DURATIONS[0] <= _LONGEST_SHIFT * observed.size:
        yield _gradual(prior, observed), "level"
    for period in range(bases.seasons.periods.size):
        yield _season(prior, observed, bases, period), "season"
        for family in _drifts(prior, observed.size, bases, period):
            yield family, "season"


def _gradual(prior: Any, observed: np.ndarray) -> Family:
    # As for a random walk, what takes longer may go further.
    shapes = tuple(
        Shape(LEVEL, np.array([prior.level_size * np.sqrt(x)]), duration=x)
        for x in DURATIONS
        if x <= _LONGEST_SHIFT * observed.size
    )
    weights = date_weights(observed, _LEVEL_DISTANCE, in_gaps=True)
    return Family(shapes, prior.breaks * prior.gradual, _LEVEL_DISTANCE, weights)


def _coefficient(
    prior: Any, observed: np.ndarray, bases: Bases, number: int, x: np.ndarray
) -> Family:
    """The line turns about the regressor's zero or about its mean, as its origin may be arbitrary.

    Where the regressor stands still, as a dummy does, that would be a shift of level.
    """
    centred, regression = bases.first_regressor + number, bases.regression
    terms = [centred + bases.n_regressors]
    if abs(regression.centre[number]) > _NEARLY_CENTRED * regression.scale[number]:
        terms.append(centred)
    shapes = tuple(Shape(COEFFICIENT, np.array([prior.coefficient_size]), (k,)) for k in terms)
    moves = np.zeros(observed.size, int)
    moves[np.flatnonzero(observed)[1:]] = np.diff(x[observed]) != 0
    varies = (moves.cumsum() - moves >= _LEAST_MOVES) & (
        moves.sum() - moves.cumsum() >= _LEAST_MOVES
    )
    weights = date_weights(observed, _COEFFICIENT_DISTANCE) * varies
    return Family(shapes, prior.breaks / bases.n_regressors, _COEFFICIENT_DISTANCE, weights)


def _season(prior: Any, observed: np.ndarray, bases: Bases, period: int) -> Family:
    """Each pattern must be seen whole, and the first and last twice: one swing is no season.

    To keep the search quick, that of a long series may change on fewer dates.
    """
    rows, length = bases.harmonics(period), bases.seasons.periods[period]
    # Most changes lie in the first harmonics, and the Cauchy tail still allows the rest.
    scales = prior.season_size / 2 / bases.harmonic[rows - 1] ** 3
    shape = Shape(SEASON, scales, tuple(rows.tolist()))
    distance = max(round(length), _LEAST_SEASON_DISTANCE)
    stride = max(min(observed.size // 250, distance // 4), 1)
    margin = max(distance, 2 * length)
    weights = date_weights(observed, max(round(margin * observed.mean()), rows.size))
    weights *= np.arange(observed.size) % stride == 0
    return Family((shape,), prior.breaks / bases.seasons.periods.size, distance, weights)


def _drifts(prior: Any, length: int, bases: Bases, period: int) -> Iterator[Family]:
    """A few slow waves in the size of some harmonics. Without them a drift would be a break.

    The first two harmonics drift on their own, and the later ones together, with fewer waves.
    """
    at_start, harmonic = 1.0 * (np.arange(length) == 0), bases.harmonic[bases.drifting]
    own = np.isin(1 + bases.drifting, bases.harmonics(period))
    groups = own * np.minimum(harmonic, _MAIN_HARMONICS + 1)
    for group in np.unique(groups[own]):
        drifts = np.flatnonzero(groups == group)
        scales = prior.season_size / 4 / (harmonic * bases.waves)[drifts] ** 2
        shape = Shape(DRIFT, scales, tuple((bases.first_drift + drifts).tolist()))
        yield Family((shape,), _DRIFT_ODDS, 1, at_start)
