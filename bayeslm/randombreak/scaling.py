"""The sizes that a series gives to its own prior. Each moves with the series' units alone."""

import numpy as np
from scipy import special

_TIE = 1e-9  # of the range
_MANY_MOVES = 8
_LEAST_NOISE = 1e-3  # of the scale
_MOST_SQUARES = 1e12  # beyond it, sums of squares keep too few digits of the noise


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
