"""The prior of the random-break model: its sizes, and the number and dates of its events."""

from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayeslm.data.arguments import check_number, check_range

_TIE = 1e-9  # of the range
_MANY_MOVES = 8
_LEAST_NOISE = 1e-3  # of the scale
_MOST_SQUARES = 1e12  # beyond it, sums of squares keep too few digits of the noise
_PROBABILITIES = (
    "trend",
    "season",
    "short_memory",
    "unit_root",
    "arma",
    "heavy_tails",
    "clustering",
)
_RATES = ("breaks", "outliers", "gradual")
KNOWN = 1e6  # the log prior odds of a known event, which no data can outweigh


def shock_scale(y: np.ndarray) -> float:
    """A robust standard deviation of the changes, over the square root of 2. NaN is a gap."""
    seen = np.flatnonzero(~np.isnan(y))
    changes, adjacent = np.diff(y[seen]), np.diff(seen) == 1
    if adjacent.mean() > 0.5 and np.ptp(changes[adjacent]) > _tie(y[seen]):
        changes = changes[adjacent]
    robust = np.median(np.abs(changes - np.median(changes))) / special.ndtri(0.75)
    plain = changes.std() or np.abs(changes).mean()
    return float((robust if robust > _tie(y[seen]) else plain) / np.sqrt(2))


def rounding(seen: np.ndarray, scale: float) -> float:
    """The sd of an error of rounding, which keeps a fit from reading ties as a lack of noise.

    The step of the rounding is the smallest between repeated values, as far as values are tied, or
    the usual move, as far as the series stands still. It counts for less in a series that moves
    only a few times, which is steps and spikes with no noise.
    """
    ordered, tie = np.sort(seen), _tie(seen)
    firsts = np.flatnonzero(np.diff(ordered, prepend=-np.inf) > tie)
    values, counts = ordered[firsts], np.diff(firsts, append=seen.size)
    repeated, changes = values[counts > 1], np.abs(np.diff(seen))
    steps = (
        np.diff(repeated) if repeated.size > 1 else np.abs(values[counts == 1] - repeated[:, None])
    )
    sd, moves = 0.0, changes[changes > tie]
    if steps.size and moves.size:
        tied, still = counts[counts > 1].sum() / seen.size, 1 - moves.size / changes.size
        step = max(steps.min() * tied, np.median(moves) * still)
        sd = step / np.sqrt(12) * min(moves.size / _MANY_MOVES, 1)
    return float(max(sd, _LEAST_NOISE * scale, precision_limit(seen)))


def precision_limit(seen: np.ndarray) -> float:
    """The smallest noise that can be told from the rounding of the computations."""
    return float(seen.std() * np.sqrt(seen.size / _MOST_SQUARES))


def _tie(seen: np.ndarray) -> float:
    return max(
        min(_TIE * np.ptp(seen), 1e-6 * np.abs(np.diff(seen)).mean()),
        4 * np.spacing(np.abs(seen).max()),
    )


@dataclass(frozen=True)
class RandomBreakPrior:
    """What is believed before the data are seen. The defaults scale with the series.

    Parameters
    ----------
    breaks, outliers : float
        The probability of at least one break of each kind, and of at least one outlier. The numbers
        are geometric: each further one is this many times as likely.
    level_size, outlier_size, season_size : float
        The scale of the Cauchy prior of a step, an outlier and a season's harmonics, in units of
        ``scale``.
    slope_size : float
        The same for a slope or its change, in units of ``spread`` over the length of the series.
    variance_size : float
        The scale of a step in the log variance. Its density is a normal's times the step's square,
        so that a wild spell is not taken for two small breaks (Johnson and Rossell, 2010).
    trend, season : float
        The probability of a trend, and of a season at each period.
    d : (float, float)
        The range over which d is uniform, unless it is exactly 0 or 1.
    short_memory, unit_root : float
        The probabilities that d is exactly 0, and exactly 1.
    arma : float
        The probability of each autoregressive and moving-average term.
    heavy_tails, clustering : float
        The probability of 50 degrees of freedom or fewer, and of stochastic volatility.
    centre, scale, spread : float, optional
        In the units of the series: its middle, the size of a shock, and how far it ranges. By
        default its median, a robust standard deviation of its changes over the square root of 2,
        and its standard deviation.
    rounding : float, optional
        The standard deviation of the errors of rounding, which no fit can get below. By default it
        is judged from the ties in the series.
    gradual : float
        How common gradual shifts of level are, over sudden ones. With 0 every shift is sudden.
    coefficient_size : float
        The scale of the Cauchy prior of a change in a regressor's effect, in units of ``scale``
        for one standard deviation of the regressor.
    """

    breaks: float = 0.5
    outliers: float = 0.5
    level_size: float = 2.0
    outlier_size: float = 4.0
    season_size: float = 2.0
    slope_size: float = 4.0
    variance_size: float = 1.5
    trend: float = 0.5
    season: float = 0.5
    d: tuple[float, float] = (-0.5, 1.5)
    short_memory: float = 0.5
    unit_root: float = 0.125
    arma: float = 0.5
    heavy_tails: float = 0.5
    clustering: float = 0.5
    centre: float | None = None
    scale: float | None = None
    spread: float | None = None
    rounding: float | None = None
    gradual: float = 0.2
    coefficient_size: float = 1.0

    def __post_init__(self) -> None:
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            if name == "d":
                object.__setattr__(self, name, check_range(name, value))
            elif value is not None or field.default is not None:
                object.__setattr__(self, name, _checked(name, value))
        if self.d[0] < -1 or self.d[1] > 2.5:
            raise ValueError(f"d must lie within -1 and 2.5; got {self.d}. Difference the series.")
        if self.short_memory + self.unit_root > 1:
            raise ValueError(
                "short_memory and unit_root are the probabilities of d = 0 and of d = 1, so they "
                f"must sum to 1 or less; got {self.short_memory} and {self.unit_root}."
            )

    def for_series(self, y: np.ndarray) -> "RandomBreakPrior":
        """With every default filled in from these values, of which the missing ones are NaN."""
        seen = y[~np.isnan(y)]
        scale = self.scale or shock_scale(y)
        return replace(
            self,
            centre=float(np.median(seen)) if self.centre is None else self.centre,
            scale=scale,
            spread=self.spread or max(float(seen.std()), scale),
            rounding=self.rounding or rounding(seen, scale),
        )


def variance_steps(scale: float, sides: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Steps in the log variance from their prior, with the signs of ``sides``."""
    return scale * np.copysign(np.sqrt(rng.chisquare(3, sides.shape)), sides)


def _checked(name: str, value: Real) -> float:
    number = check_number(name, value)
    if name in _RATES and not 0 <= number < 1:
        raise ValueError(f"{name} is a probability, from 0 and below 1; got {value!r}.")
    if name in _PROBABILITIES and not 0 <= number <= 1:
        raise ValueError(f"{name} is a probability, from 0 to 1; got {value!r}.")
    if name not in (*_RATES, *_PROBABILITIES, "centre") and number <= 0:
        raise ValueError(f"{name} must be positive; got {value!r}.")
    return number


class DatePrior(NamedTuple):
    """The prior of the number and the dates of one kind of event.

    The number is geometric. Given it, every admissible set of dates is as likely as any other. A
    set's log probability is its ``log_count``, plus the ``log_date`` of each of its dates.
    """

    log_date: Any
    log_count: Any
    distance: Any  # the least between two dates


def date_prior(
    weights: np.ndarray, distance: int, rate: float, most: int, known: tuple[int, ...] = ()
) -> DatePrior:
    """For up to ``most`` events, of which each further one is ``rate`` times as likely.

    ``weights`` has the number of dates that each position stands for, and 0 where none may be.
    Events at the ``known`` dates are sure, and do not count toward that number.
    """
    weights, counts = weights.astype(float), np.arange(most + 2)
    allowed = np.flatnonzero(weights)
    with np.errstate(divide="ignore"):
        if allowed.size and (weights[allowed[0] : allowed[-1] + 1] == 1).all():
            places = allowed.size - (counts - 1) * (distance - 1)
            top, bottom = np.maximum(places, 0) + 1, np.maximum(places - counts + 1, 0)
            log_sets = special.gammaln(top) - special.gammaln(counts + 1) - special.gammaln(bottom)
        else:
            log_sets = _log_sets(weights, distance, counts.size)
        log_count = np.where(
            log_sets > -np.inf, special.xlogy(counts, rate) - log_sets.clip(0), -np.inf
        )
        log_date = np.log(weights)
    log_date[list(known)] = KNOWN
    return DatePrior(log_date, log_count[np.maximum(counts - len(known), 0)], np.int32(distance))


def _log_sets(weights: np.ndarray, distance: int, most: int) -> np.ndarray:
    """The log of the total weight of the sets of each number of dates. Gaps leave no formula."""
    ending, totals = weights, np.zeros(most)
    totals[0] = 1
    for count in range(1, most):
        # ``ending`` has the weight of the sets of this many dates, by their last.
        if not (total := ending.sum()):
            break
        totals[count], ending = total, _one_more(ending / total, weights, distance)
    return np.log(totals).cumsum()


def draw_dates(
    weights: np.ndarray, distance: int, rate: float, rng: np.random.Generator
) -> np.ndarray:
    """One set from the `date_prior`, from its last date backwards."""
    endings, dates = [weights], [weights.size + distance]
    count = rng.geometric(1 - rate) - 1
    while len(endings) < count and endings[-1].any():
        endings.append(_one_more(endings[-1] / endings[-1].sum(), weights, distance))
    if count and not endings[-1].any():  # so many do not fit
        return draw_dates(weights, distance, rate, rng)
    for ending in endings[:count][::-1]:
        chances = ending[: dates[-1] - distance + 1]
        dates.append(rng.choice(chances.size, p=chances / chances.sum()))
    return np.array(dates[:0:-1], int)


def _one_more(ending: np.ndarray, weights: np.ndarray, distance: int) -> np.ndarray:
    later = np.zeros(weights.size)
    later[distance:] = ending[:-distance].cumsum()
    return weights * later


def date_weights(observed: np.ndarray, margin: int, in_gaps: bool = False) -> np.ndarray:
    """The dates that leave ``margin`` observed values before them, and as many from them on.

    A step anywhere in a gap looks the same, so the date after the gap stands for them all, unless
    events may lie ``in_gaps``.
    """
    before, seen = np.cumsum(observed) - observed, np.flatnonzero(observed)
    weights = np.full(observed.size, float(in_gaps))
    weights[seen] = 1 if in_gaps else np.diff(seen, prepend=-1)
    return weights * ((before >= margin) & (seen.size - before >= margin))
