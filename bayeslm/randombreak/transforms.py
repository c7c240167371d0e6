"""The scales on which the model can fit a series, each with the way back to the series' units."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

_NODES = special.ndtri((np.arange(64) + 0.5) / 64)  # equally likely values of a normal
_LEAST_TIES = 3  # of a value that has a probability of its own
# The part of a tied value's range of scores over which it is spread. The whole range would bury a
# shift in rare counts under noise of our own making, and much less would be too far from normal.
_SPREAD = 0.35
_COARSE = 0.95  # the sd of such scores, about that of counts with a mean of 1.5


@dataclass(frozen=True)
class Transform:
    """None at all. A subclass is a map from the series' values to the model's."""

    name: ClassVar[str | None] = None
    sentence: ClassVar[str] = ""
    is_linear: ClassVar[bool] = True  # so that sizes need no converting

    @property
    def is_coarse(self) -> bool:
        """Whether the model's values are so lumpy that they would pass for tails or wild spells."""
        return False

    def forward(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The model's values for a whole series, and what each adds to its log density."""
        return values, np.zeros(values.size)

    def moved(self, values: np.ndarray, change: np.ndarray) -> np.ndarray:
        """A whole series, had the model's values been greater by ``change``."""
        return values + change

    def residuals(self, _values: np.ndarray, errors: np.ndarray, sd: np.ndarray, /) -> np.ndarray:
        """From the model's errors: what should look like its shocks, with a scale of 1."""
        return errors / sd

    def simulate(self, x: np.ndarray, _rng: np.random.Generator, /) -> np.ndarray:
        """New values of the series, from new values of the model."""
        return x

    def level(self, x: np.ndarray, _sd: np.ndarray | float, /) -> np.ndarray:
        """The series' level, where the model's values have this mean and standard deviation."""
        return x


@dataclass(frozen=True)
class Log(Transform):
    """For swings that grow with the level."""

    name = "log"
    sentence = "The model is fitted to the logarithms, as for swings that grow with the level."
    is_linear = False

    def forward(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        logs = np.log(np.where(values > 0, values, np.nan))
        return logs, np.where(values <= 0, -np.inf, -logs)

    def moved(self, values: np.ndarray, change: np.ndarray) -> np.ndarray:
        return values * np.exp(change)

    def simulate(self, x: np.ndarray, _rng: np.random.Generator, /) -> np.ndarray:
        return self.level(x, 0)

    def level(self, x: np.ndarray, _sd: np.ndarray | float, /) -> np.ndarray:
        return np.exp(np.minimum(x, np.log(np.finfo(float).max) / 2))


@dataclass(frozen=True)
class Scores(Transform):
    """Normal scores, for values that pile up at a bound, whose variance follows their mean.

    The map is linear between knots. A tied value has two, and its scores are drawn between them, as
    are randomised quantile residuals (Dunn and Smyth, 1996), but close to their mean.
    """

    values: tuple[float, ...]
    scores: tuple[float, ...]

    name = "scores"
    sentence = (
        "The values pile up at a bound, as counts do at zero, so the model is fitted to their "
        "normal scores."
    )
    is_linear = False

    @property
    def is_coarse(self) -> bool:
        return bool(self._sd < _COARSE)

    @classmethod
    def of(cls, seen: np.ndarray) -> "Scores":
        ordered, count = np.sort(seen), seen.size
        _, firsts, ties = np.unique(ordered, return_index=True, return_counts=True)
        tied = ties >= _LEAST_TIES
        even = np.linspace(0, count - 1, int(np.sqrt(count)) + 1).astype(int)
        chosen = tied | np.isin(ordered[firsts], ordered[even])
        ranks = np.concatenate(
            [
                (firsts + ties / 2)[chosen & ~tied],
                firsts[tied] + 0.01,
                (firsts + ties)[tied] - 0.01,
            ]
        )
        ranks.sort()
        values, scores = ordered[ranks.astype(int)], special.ndtri(ranks / count)
        return cls(tuple(values.tolist()), tuple(scores.tolist()))

    def forward(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        knots, scores = np.array(self.values), np.array(self.scores)
        tied, low, high = self._ranges(values)
        mass, mean, _ = _truncated_normal(low, high)
        drawn = _drawn_between(low, high)
        slopes = np.diff(scores) / np.maximum(np.diff(knots), 1e-300)
        piece = np.clip(knots.searchsorted(values) - 1, 0, slopes.size - 1)
        inside = (knots[0] < values) & (values <= knots[-1])
        slope = np.where(inside & ~tied, slopes[piece], 1 / self._usual_slope)
        between = np.interp(values, knots, scores) + slope * (values - values.clip(*knots[[0, -1]]))
        x = np.where(tied, mean + _SPREAD * (drawn - mean), between) / self._sd
        # A value's density is its marginal one, times the model's over the standard normal's.
        marginal = np.where(tied, np.log(mass * np.sqrt(2 * np.pi)), np.log(slope) - between**2 / 2)
        return x, marginal + x**2 / 2

    def moved(self, values: np.ndarray, change: np.ndarray) -> np.ndarray:
        return np.where(change == 0, values, self._backward(self.forward(values)[0] + change))

    def residuals(self, values: np.ndarray, errors: np.ndarray, sd: np.ndarray, /) -> np.ndarray:
        tied, low, high = self._ranges(values)
        x = self.forward(values)[0]
        expected = x - errors
        drawn = _drawn_between((low - expected) / sd, (high - expected) / sd)
        return np.where(tied & np.isfinite(drawn), drawn, (x * self._sd - expected) / sd)

    def simulate(self, x: np.ndarray, _rng: np.random.Generator, /) -> np.ndarray:
        return self._backward(x)

    def level(self, x: np.ndarray, sd: np.ndarray | float, /) -> np.ndarray:
        return sum(self._backward(x + node * sd) for node in _NODES) / _NODES.size

    def _ranges(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Whether each value is tied, and if so its lowest and highest score."""
        knots = np.array(self.values)
        first, end = knots.searchsorted(values), knots.searchsorted(values, "right")
        tied, low = end - first > 1, np.take(self.scores, first, mode="clip")
        return tied, low, np.where(tied, np.take(self.scores, end - 1), low + 1)

    @property
    def _sd(self) -> float:
        """That of the scores, once the tied ones are drawn towards their means."""
        tied, scores = np.flatnonzero(np.diff(self.values) == 0), np.array(self.scores)
        mass, _, variance = _truncated_normal(scores[tied], scores[tied + 1])
        return np.sqrt(1 - (1 - _SPREAD**2) * (mass @ variance))

    @property
    def _usual_slope(self) -> float:
        return (self.values[-1] - self.values[0]) / (self.scores[-1] - self.scores[0])

    def _backward(self, x: np.ndarray) -> np.ndarray:
        return np.interp(x, self.scores, self.values)


def _drawn_between(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Standard normals within bounds. Every series gets the same draws, and so needs no seed."""
    below, above = special.ndtr(low), special.ndtr(high)
    return special.ndtri(below + (above - below) * np.random.default_rng(0).random(low.size))


def _truncated_normal(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, ...]:
    """The probability, mean and variance of a standard normal between bounds."""
    mass = special.ndtr(high) - special.ndtr(low)
    at_low, at_high = (np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi) / mass for x in (low, high))
    mean = at_low - at_high
    return mass, mean, 1 + low * at_low - high * at_high - mean**2


@dataclass(frozen=True)
class TwoModes(Transform):
    """For noise with two narrow modes: a random ``share`` of the values lie higher by a ``gap``."""

    gap: float
    share: float

    name = "modes"
    sentence = "The noise has two modes, so the model is fitted with the gap between them closed."

    def forward(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        seen, upper = ~np.isnan(values), np.zeros(values.size, bool)
        upper[seen] = in_upper_mode(values[seen], self.gap)
        chances = np.where(upper, self.share, 1 - self.share)
        return values - self.gap * (upper - self.share), np.log(chances)

    def simulate(self, x: np.ndarray, rng: np.random.Generator, /) -> np.ndarray:
        return x + self.gap * ((rng.random(x.shape) < self.share) - self.share)


def in_upper_mode(seen: np.ndarray, gap: float) -> np.ndarray:
    """Each value is in the mode that the last jump led to, so that the level is free to move."""
    changes = np.diff(seen)
    jumps = np.flatnonzero(np.abs(changes) > gap / 2)
    rose = np.append(changes[jumps[0]] < 0, changes[jumps] > 0)
    return rose[jumps.searchsorted(np.arange(seen.size))]


TRANSFORMS = {x.name: x for x in (Transform, Log, Scores, TwoModes)}
