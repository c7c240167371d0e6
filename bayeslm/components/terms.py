"""The parts of a mean that are linear in their coefficients: a trend, seasons and regressors."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
from scipy import fft

from bayeslm.components.parameters import Parameter
from bayeslm.data.arguments import check_flag, check_number
from bayeslm.data.calendar import Calendar
from bayeslm.data.regressors import check_regressors

if TYPE_CHECKING:
    from bayeslm.components.priors import Normal


MOST_HARMONICS = 6

_OVERSAMPLING = 8  # of the periodogram
_FALSE_ALARM = 0.002  # about how often a series with no season shows a peak
_LEAST_CYCLES = 4
_MOST_PERIODS = 2  # that the periodogram proposes


class Term(NamedTuple):
    """A part of the mean that is linear in its coefficients, with a row of ``columns`` for each."""

    name: str
    dim: str | None
    columns: np.ndarray
    scale: Any  # of each column: the prior is that of a coefficient times this

    @classmethod
    def trend(cls, times: np.ndarray, sample: np.ndarray) -> "Term":
        """A line through zero at the middle of the ``sample`` times."""
        return cls("trend", None, (times - sample.mean())[None], np.float64(np.ptp(sample)))

    def parameter(self, effect: "Normal") -> Parameter:
        """Its coefficients, given the prior of an ``effect`` on the series."""
        prior = effect.rescaled(0, self.scale)
        return Parameter(self.name, prior, size=len(self.columns), dim=self.dim, units="difference")


class Seasons:
    """For each period, a sum of sines and cosines at up to its first six harmonics."""

    def __init__(self, periods: Sequence[float]) -> None:
        self.periods = np.array(periods, float)
        self.most = np.minimum(self.periods // 2, MOST_HARMONICS).astype(int)

    def layout(self) -> tuple[np.ndarray, np.ndarray]:
        """Each column's period, counted from 0, and its harmonic, counted from 1."""
        period = np.arange(self.most.size).repeat(2 * self.most)
        return period, (np.arange(period.size) - np.searchsorted(period, period)) // 2 + 1

    def columns(self, times: np.ndarray) -> np.ndarray:
        """A row for the cosine and for the sine of each harmonic."""
        period, harmonic = self.layout()
        turns = np.outer(harmonic, times) / self.periods[period, None] % 1
        return np.cos(2 * np.pi * (turns - np.arange(period.size)[:, None] % 2 / 4))

    def term(self, times: np.ndarray) -> Term:
        """All the harmonics, but for a sine that is zero at every date."""
        period, harmonic = self.layout()
        vanishes = (np.arange(period.size) % 2 == 1) & (2 * harmonic == self.periods[period])
        return Term("season", "harmonic", self.columns(times)[~vanishes], np.float64(1))


class Regression:
    """Regressors, a column each, which enter with mean 0 and variance 1."""

    def __init__(self, values: np.ndarray) -> None:
        self.centre, self.scale = values.mean(axis=0), values.std(axis=0)

    def columns(self, values: np.ndarray) -> np.ndarray:
        """A row for each regressor."""
        return ((values - self.centre) / self.scale).T

    def term(self, values: np.ndarray) -> Term:
        """With coefficients in the regressors' own units."""
        return Term("regression", "regressor", (values - self.centre).T, self.scale)


class MeanTerms:
    """A series on its calendar, with the checked trend, seasons and regressors of its mean.

    Dates that the index skips count as time. ``labelled`` says that the user's series had an index,
    which that of the regressors must then match.
    """

    def __init__(
        self,
        y: pd.Series,
        calendar: Calendar,
        period: float | Iterable[float] | str | None,
        exog: Any,
        labelled: bool,
        trend: bool = False,
    ) -> None:
        self.y, self.calendar, self.times = y, calendar, calendar.times
        self.trend = check_flag("trend", trend)
        self.exog = check_regressors(exog, y.index, labelled)
        self.periods: tuple[float, ...] = ()
        if period is not None:
            self.periods = check_periods(period, self.filled(), calendar.periods)
        self.seasons, self.regression = Seasons(self.periods), Regression(self.exog.to_numpy())

    @property
    def names(self) -> list[str]:
        """Each term in words."""
        names = [*(f"a season of period {x:.5g}" for x in self.periods), *self.exog]
        return ["a trend", *names] if self.trend else names

    def on_calendar(self) -> np.ndarray:
        """The value at every date of the calendar, with NaN in the gaps."""
        values = np.full(self.times[-1] + 1, np.nan)
        values[self.times] = self.y.to_numpy()
        return values

    def filled(self) -> np.ndarray:
        """The same, with straight lines across the gaps."""
        seen = self.y.notna().to_numpy()
        return np.interp(np.arange(self.times[-1] + 1), self.times[seen], self.y.to_numpy()[seen])

    def within(self) -> list[Term]:
        """The terms at the dates of the series."""
        return self._at(self.times, self.exog.to_numpy())

    def after(self, exog: np.ndarray) -> list[Term]:
        """The terms at as many later dates as ``exog`` has rows."""
        return self._at(self.times[-1] + 1 + np.arange(len(exog)), exog)

    def _at(self, times: np.ndarray, exog: np.ndarray) -> list[Term]:
        terms = []
        if self.trend:
            terms.append(Term.trend(times, self.times))
        if self.periods:
            terms.append(self.seasons.term(times))
        if self.exog.size:
            terms.append(self.regression.term(exog))
        return terms


def check_periods(
    period: Any, values: np.ndarray, of_calendar: tuple[float, ...] | None
) -> tuple[float, ...]:
    """The periods for a series on its full calendar, shortest first."""
    if isinstance(period, str):
        if period != "auto":
            raise ValueError(f"period must be 'auto', None, a number or several; got {period!r}.")
        if of_calendar is None:
            return sharp_peaks(values)
        return calendar_periods(of_calendar, values.size)
    periods = [
        check_number("period", x) for x in (period if isinstance(period, Iterable) else [period])
    ]
    for x in periods:
        if not 2 <= x <= values.size / 2:
            raise ValueError(
                f"A period must lie between 2 and half the series' {values.size} dates, so that it "
                f"is seen twice; got {x:g}. It counts observations: 12 is a year of months. For no "
                "season give period=None."
            )
    return tuple(sorted(set(periods)))


def calendar_periods(periods: tuple[float, ...], length: int) -> tuple[float, ...]:
    """Those of a calendar's periods that so many dates hold twice."""
    return tuple(x for x in dict.fromkeys(periods) if 2 <= x <= length / 2)


def sharp_peaks(values: np.ndarray) -> tuple[float, ...]:
    """The periods whose harmonics stand far above the periodogram around them."""
    changes = np.diff(values)
    changes -= np.median(changes)
    limit = 3 * np.quantile(np.abs(changes), 0.9)  # so that breaks and outliers hide nothing
    changes, size = changes.clip(-limit, limit), changes.size
    length = fft.next_fast_len(_OVERSAMPLING * size)
    frequency, power = fft.rfftfreq(length), np.abs(fft.rfft(changes - changes.mean(), length)) ** 2
    # Differencing tilts the periodogram, and a power law takes most of any tilt out again.
    log_gain = np.log(np.sin(np.pi * frequency.clip(1 / size)))
    coarse = slice(_OVERSAMPLING, None, _OVERSAMPLING)
    if not (power[coarse] > 0).any():
        return ()
    power += 1e-12 * power.max()
    power /= np.exp(np.polyfit(log_gain[coarse], np.log(power[coarse]), 1)[0] * log_gain)
    width = 2 * min(max(size // 24, 10), 50) + 1
    background = scipy.ndimage.median_filter(power[coarse], width, mode="mirror") / np.log(2)
    ratio = power / np.interp(frequency, frequency[coarse], background)

    # The median of a few ordinates is noisy, which fattens the ratio's exponential tail.
    effective = width / 2
    threshold = effective * ((size / _FALSE_ALARM) ** (1 / effective) - 1)
    top = power == scipy.ndimage.maximum_filter1d(power, 8 * _OVERSAMPLING + 1)
    top &= frequency > _LEAST_CYCLES / size
    peaks = sorted(np.flatnonzero(top & (ratio > threshold)), key=lambda k: -ratio[k])
    weaker = frequency[top & (ratio > threshold / 2)]
    periods: list[float] = []
    for k in peaks:
        if len(periods) < _MOST_PERIODS and not any(
            _harmonic(frequency[k], x, size) for x in periods
        ):
            at = frequency[k] + _vertex(power, int(k)) / length
            periods.append(_fundamental(at, ratio[k], weaker, size))
    return tuple(sorted(x for x in periods if 2 <= x <= values.size / 2))


def _harmonic(frequency: Any, period: float, size: int) -> Any:
    return np.abs(frequency - np.round(frequency * period) / period) < 1 / size


def _vertex(power: np.ndarray, k: int) -> float:
    """Where the parabola through a peak and its neighbours is highest."""
    if k == power.size - 1:
        return 0.0
    left, middle, right = np.log(power[k - 1 : k + 2])
    return (left - right) / (2 * (left - 2 * middle + right) - 1e-300)


def _fundamental(frequency: float, ratio: float, others: np.ndarray, size: int) -> float:
    """The shortest period with this harmonic that has the most of the others too."""
    candidates = np.arange(1, MOST_HARMONICS + 1) / frequency
    candidates = candidates[candidates <= size / _LEAST_CYCLES]
    explained = [
        np.sum(_harmonic(others, x, size) & (others * x < MOST_HARMONICS + 0.5)) for x in candidates
    ]
    period = float(candidates[np.argmax(explained)])
    # Four standard errors of a frequency (Walker, 1971), and room for leakage.
    doubt = (1.6 / np.sqrt(ratio) + 0.05) / size / frequency
    return float(round(period)) if abs(period / round(period) - 1) < doubt else period
