"""What an untidy series needs before the model can be fitted to it."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from bayeslm.components.terms import sharp_peaks
from bayeslm.data.calendar import Calendar, elapsed_time
from bayeslm.randombreak.prior import shock_scale
from bayeslm.randombreak.transforms import TRANSFORMS, Scores, Transform, TwoModes, in_upper_mode

_ABSURD = 100  # times the range of the usual values
_STEPS = np.array([1, 2, 2.5, 5])  # to which people round, times a power of ten
_SHORTEST_STRETCH, _BY_CHANCE = 20, 0.001
_LEAST_VALUES = 40  # from which the shape of the noise is judged
_FREQUENT, _NARROW = 0.15, 7  # the share of jumps between modes, and their size over its spread
_PERSISTENT = 0.7  # an autocorrelation
_DAYS = (1, 7, 365.25)  # of the seasons that dates suggest


@dataclass(frozen=True)
class Treatment:
    """A saved fit holds it, as its draws mean nothing under another."""

    transform: Transform = field(default_factory=Transform)
    absurd: tuple[int, ...] = ()  # the rows that are set aside, and listed as outliers
    rounding: tuple[tuple[int, float], ...] = ()  # a row, and the step of the rounding from there
    by_clock: bool = False  # whether the trend and the seasons follow irregular times

    def as_json(self) -> dict[str, Any]:
        return asdict(self) | {"transform": [self.transform.name, asdict(self.transform)]}

    @classmethod
    def from_json(cls, facts: dict[str, Any]) -> "Treatment":
        name, numbers = facts["transform"]
        return replace(cls(**facts), transform=TRANSFORMS[name](**numbers))

    def steps(self, n_rows: int) -> np.ndarray:
        """That of the rounding at each row, and 0 where it is fine."""
        steps = np.zeros(n_rows)
        for first, step in self.rounding:
            steps[first:] = step
        return steps


def absurd_rows(values: np.ndarray) -> tuple[int, ...]:
    """Those far beyond both the other values and their own neighbours, as a code for a gap is."""
    rows = np.flatnonzero(~np.isnan(values))
    seen = values[rows] / 4  # so that no difference overflows
    for ordered in (np.sort(seen), np.unique(seen)):
        spare = max(ordered.size // 20, 1)
        usual = np.ptp(ordered[spare:-spare]) if ordered.size > 2 * spare else 0
        if usual:
            break
    if not usual or np.ptp(seen) < _ABSURD * usual:
        return ()
    around = scipy.ndimage.median_filter(seen, 11, mode="mirror")
    off = np.abs(seen - around) / _ABSURD > np.maximum(usual, np.abs(around - np.median(seen)))
    return tuple(rows[off].tolist())


def changes_of_rounding(values: np.ndarray) -> tuple[tuple[int, float], ...]:
    """The `Treatment.rounding`: stretches whose values are all multiples of a step that matters."""
    rows = np.flatnonzero(~np.isnan(values))
    seen, scale, found = values[rows], shock_scale(values), np.zeros(rows.size)
    steps = np.outer(10 ** (np.floor(np.log10(scale)) + np.arange(-1, 3)), _STEPS).ravel()
    moves = np.append(0, np.diff(seen) != 0).cumsum()
    for step in steps[(scale / 2 < steps) & (steps < 30 * scale)]:
        on = np.abs(seen / step - np.round(seen / step)) < 1e-6
        if not _SHORTEST_STRETCH <= on.sum() <= seen.size - _SHORTEST_STRETCH / 2:
            continue
        for first, end in np.flatnonzero(np.diff(on, prepend=False, append=False)).reshape(-1, 2):
            if end - first < _SHORTEST_STRETCH:
                continue
            chance = (on.sum() - (end - first) + 1) / (seen.size - (end - first) + 1)
            if chance ** (moves[end - 1] - moves[first] + 1) < _BY_CHANCE:
                found[first:end] = step
    changes = np.flatnonzero(np.diff(found, prepend=0))
    return tuple((int(rows[k]) if k else 0, float(found[k])) for k in changes)


def transform_for(seen: np.ndarray, exog: np.ndarray) -> Transform:
    """The one that the shape of the noise calls for. Logs are left to the evidence."""
    if seen.size < _LEAST_VALUES:
        return Transform()
    if modes := _two_modes(seen, exog):
        return modes
    near_one = seen.max() <= 1 and seen.mean() > 0.5  # proportions
    return Scores.of(seen) if _piles_at_zero(1 - seen if near_one else seen) else Transform()


def _two_modes(seen: np.ndarray, exog: np.ndarray) -> TwoModes | None:
    """The changes are then near 0 or near the gap. A mode that can be foreseen is not noise."""
    changes = np.abs(np.diff(seen))
    gap = np.quantile(changes, 1 - _FREQUENT / 2)
    jumps = changes > gap / 2
    if not _FREQUENT < jumps.mean() < 0.75:
        return None
    gap = np.median(changes[jumps])
    spread = np.median(changes[~jumps]), np.median(np.abs(changes[jumps] - gap))
    if min(spread) <= 1e-9 * gap or gap < _NARROW * max(spread):
        return None
    upper = in_upper_mode(seen, gap)
    centred = (upper - upper.mean()) / upper.std()
    power = np.abs(np.fft.rfft(centred, 4 * seen.size)) ** 2 / seen.size
    explained = [(np.corrcoef(centred, x)[0, 1] ** 2 * seen.size / 2) for x in exog.T]
    if max(power.max(), *explained, 0) > np.log(seen.size / _BY_CHANCE):
        return None
    gap = np.median(np.diff(seen)[jumps] * np.sign(np.diff(1.0 * upper))[jumps])
    return TwoModes(float(gap), float(upper.mean()))


def _piles_at_zero(seen: np.ndarray) -> bool:
    """Where a trend or a slow swing makes most of the spread, scores would bend it."""
    if seen.min() < 0 or np.quantile(seen, 0.25) > np.diff(seen).std() / 3:
        return False
    ranks = np.sort(seen).searchsorted(seen) + np.sort(seen).searchsorted(seen, "right")
    if np.corrcoef(ranks[1:], ranks[:-1])[0, 1] > _PERSISTENT:
        return False
    if seen.min() == 0:
        return bool(np.count_nonzero(seen) >= 5)
    logs = np.log(seen) - np.log(seen).mean()
    return bool(np.mean(logs**3) < -0.5 * logs.std() ** 3)  # or else logs will do


def gain_of_logs(seen: np.ndarray) -> float:
    """Roughly the log Bayes factor of logs, for changes with Laplace's distribution."""
    if seen.min() <= 0:
        return -np.inf
    logs = np.log(seen)
    plain, logged = (np.abs(x - np.median(x)).mean() for x in (np.diff(seen), np.diff(logs)))
    return float(seen.size * (np.log(plain / max(logged, 1e-300)) - logs.mean()))


def on_clock(y: pd.Series) -> tuple[np.ndarray, Calendar]:
    """Irregular times in mean steps from the first, and a calendar of one date a row."""
    elapsed, day = elapsed_time(y.index)
    step, rows, seen = elapsed[-1] / (y.size - 1), np.arange(y.size), y.notna().to_numpy()
    clock = elapsed / step
    if day:
        periods = tuple(x for x in np.multiply(_DAYS, day / step) if 3 <= x <= y.size / 2)[:2]
    else:
        periods = sharp_peaks(np.interp(rows, clock[seen], y.to_numpy()[seen]))
    return clock, Calendar(rows, tuple(map(float, periods)), regular=False)
