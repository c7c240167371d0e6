"""The ARMA order of many series at once, and whether each may hold more than such noise.

It takes a fraction of a millisecond for each, and so spares most series the quick posterior.

The likelihood is Whittle's, on the cosine transform, which holds for stationary and wandering
series alike. Its first two coefficients carry the mean and nearly all of a line, so they are left
out. d and an MA term run over a grid, and two AR terms then have a closed form.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.fft import dct, idct, rfft

from bayeslm.core.host import Bands

_MA = np.sin(np.linspace(0, 2 * np.pi, 32, endpoint=False)[np.r_[0:7, 26:32]])  # the first is 0
_SECOND_AR = 0.1  # the odds of that term, of either sign
_EDGE = 0.99
_SHARP_CYCLE = -0.5  # a second partial autocorrelation so low may be standing in for a season
_FALSE_ALARM = 0.001  # about how often noise alone gives each sign
# Outliers add a flat spectrum. Squares of this times the root of the length move d by about half of
# its standard error, and smaller ones are left alone.
_TELLING = 1.5
_HIDDEN = 9.0  # of the chi-square of a shift: d and an MA term together mimic one
_VALUES_A_TERM = 15  # a shorter series cannot tell an ARMA term from d


class Belief(NamedTuple):
    """The prior of the ARMA terms, and of d, which is uniform unless it is exactly 0 or 1."""

    highest_d: float = 2.0
    short_memory: float = 0.25
    unit_root: float = 0.1
    # The odds of a term against none. Most series that have one have a positive first one.
    positive: float = 0.4
    negative: float = 0.15


class Spectra:
    """For each row: the likeliest ``order``, and its best ``d``, ``partials`` and ``ma``.

    ``partials`` are the two partial autocorrelations of the AR terms. An absent term is 0.
    ``whole_d`` is the probability that d is exactly 0 or 1.
    """

    def __init__(self, rows: np.ndarray, belief: Belief | None = None) -> None:
        self.length, belief = rows.shape[1], belief or Belief()
        self._grid = grid = _Grid(self.length, belief)
        rows = rows - rows.mean(axis=1, keepdims=True)
        self._transform = dct(
            rows / (np.abs(rows).max(axis=1, keepdims=True) + 1e-300), norm="ortho"
        )
        self._first = self._transform[:, 1].copy()
        self._transform -= self._first[:, None] * grid.line
        self._transform[:, 0] = 0
        power = np.add.reduceat(self._transform**2, grid.bands.starts, axis=1) + 1e-30
        variance, first, second = power @ grid.kernels
        a = (first / variance).clip(-_EDGE, _EDGE)
        left = 1 - a * a
        b = ((second / variance - a * a) / left).clip(-_EDGE, _EDGE)
        count, slow = self.length - 2, (1 - a) ** 2

        # By the number of AR terms, the row and the cell: the log posterior.
        logs = np.empty((3, *a.shape))
        logs[0] = grid.log_weights - count / 2 * np.log(variance)
        odds = np.where(a > 0, np.log(belief.positive), np.log(belief.negative))
        logs[1] = logs[0] + odds + grid.occam - (count - 1) / 2 * np.log(left)
        logs[1] -= 0.75 * np.log(slow + grid.lowest)  # for the two coefficients that are left out
        logs[2] = logs[1] + np.log(_SECOND_AR) + grid.occam
        logs[2] -= (count - 1) / 2 * np.log1p(-b * b) + 1.5 * np.log1p(-b)
        logs = logs.swapaxes(0, 1).reshape(len(rows), 3, _MA.size, -1)
        logs[:, 1 + self.length // _VALUES_A_TERM // 2 :] = -np.inf

        mass = np.exp(logs - logs.max(axis=(1, 2, 3), keepdims=True))
        self.whole_d = mass[..., :2].sum(axis=(1, 2, 3)) / mass.sum(axis=(1, 2, 3))
        by_order = np.add.reduceat(mass.sum(axis=3), [0, 1], axis=2)
        p, q = np.divmod(by_order.reshape(len(rows), -1).argmax(axis=1), 2)
        each = np.arange(len(rows))
        own = mass[each, p] * ((_MA != 0) == q[:, None])[..., None]
        cell = own.reshape(len(rows), -1).argmax(axis=1)
        self.order = np.column_stack([p, q])
        self.d, self.ma = grid.d[cell % grid.d.size], _MA[cell // grid.d.size]
        self.partials = np.column_stack([a[each, cell] * (p > 0), b[each, cell] * (p > 1)])

    def short_run(self, cosine: np.ndarray) -> np.ndarray:
        """The spectrum of each row's ARMA terms, at the frequencies with these cosines."""
        spectrum, own = np.ones((self.d.size, cosine.size)), self.order.any(axis=1)
        if own.any():
            (a, b), ma = self.partials[own].T[..., None], self.ma[own, None]
            ar = 1 + b * b - 2 * b * (2 * cosine**2 - 1) + (1 - b) ** 2 * a * (a - 2 * cosine)
            spectrum[own] = (1 + ma * (ma + 2 * cosine)) / ar
        return spectrum

    def signs(self, periods: Sequence[float]) -> dict[str, np.ndarray]:
        """Which rows may have a ``trend``, a ``season``, an ``outlier`` or a ``shift``.

        A season at one of these ``periods`` needs less evidence than one at another.
        """
        grid, length = self._grid, self.length
        gain = np.exp(self.d[:, None] * grid.log_difference) / self.short_run(grid.cosine)
        gain[:, :2] *= [0, 1]
        pulls = self._transform * gain
        whitened = pulls * self._transform
        variance = whitened.sum(axis=1, keepdims=True) / (length - 2) + 1e-300
        whitened /= variance
        at_one_date = special.chdtri(1, _FALSE_ALARM / length)

        # A cycle's power spreads over three neighbouring coefficients.
        peaks = whitened[:, :-2] + whitened[:, 1:-1] + whitened[:, 2:]
        season = peaks.max(axis=1) > special.chdtri(3, 2 * _FALSE_ALARM / length)
        season |= self.partials[:, 1] < _SHARP_CYCLE
        for period in periods:
            centres = (2 * length / period * np.arange(1, min(period // 2, 2) + 1)).round()
            own = peaks[:, centres.astype(int).clip(1, length - 2) - 1]
            season |= own.max(axis=1) > special.chdtri(3, 3 * _FALSE_ALARM)
            # A pattern that changes shows as an autocorrelation at its lag.
            echo = (whitened - 1) @ np.cos(np.pi * round(period) / length * np.arange(length))
            season |= echo > -special.ndtri(3 * _FALSE_ALARM) * np.sqrt(length)

        scores = idct(pulls, norm="ortho")
        errors = scores**2 / (variance * gain.mean(axis=1, keepdims=True))
        wild = (errors * (errors > at_one_date)).sum(axis=1)
        weights = gain * grid.step
        step_norms = weights.sum(axis=1, keepdims=True) - rfft(weights).real[:, 1:]
        steps = scores.cumsum(axis=1)[:, :-1] ** 2
        half = step_norms.shape[1]  # the norms are the same from either end
        steps = np.maximum(steps[:, :half], steps[:, ::-1][:, :half]) / step_norms
        return {
            "trend": self._first**2 * gain[:, 1] / variance[:, 0] > np.log(length) + 2.5,
            "season": season,
            "outlier": wild > _TELLING * np.sqrt(length),
            "shift": steps.max(axis=1) / variance[:, 0] > at_one_date - _HIDDEN * self.order[:, 1],
        }


@lru_cache(maxsize=8)
class _Grid:
    """All that depends on the length and the prior alone. A cell is an MA term and a d."""

    def __init__(self, length: int, belief: Belief) -> None:
        frequency = np.pi / length * np.arange(length).clip(1)
        self.cosine, self.lowest = np.cos(frequency), frequency[1] ** 2
        difference = 4 * np.sin(frequency / 2) ** 2
        self.log_difference, self.step = np.log(difference), 1 / (length * difference)
        line = dct(np.arange(float(length)), norm="ortho")
        self.line = line / line[1]
        self.bands = Bands(length, 2, int(np.clip(np.sqrt(length), 12, 400)))

        count = 1 + int((belief.highest_d + 0.5) * np.sqrt(np.clip(length, 100, 10**6)) * 0.8)
        slab = -0.5 + (belief.highest_d + 0.5) * (np.arange(count) + 0.5) / count
        atoms = belief.short_memory, belief.unit_root
        self.d = np.r_[0, 1, slab]
        with np.errstate(divide="ignore"):
            of_d = np.log(np.r_[atoms, np.full(count, (1 - sum(atoms)) / count)])
        widths = np.sqrt(1 - _MA**2)
        odds = np.where(_MA > 0, belief.positive, belief.negative)
        of_ma = np.log(np.where(_MA == 0, 1, 2 * odds * widths / widths[1:].sum()))
        of_ma[1:] -= np.inf if length < 2 * _VALUES_A_TERM else 0
        self.occam = np.log(2 * np.pi / length) / 2

        omega, ma = self.bands.frequency[:, None], _MA[:, None]
        log_gain = self.d * np.log(4 * np.sin(omega / 2) ** 2)[..., None]
        log_gain = log_gain - np.log(1 + ma * (ma + 2 * np.cos(omega)[..., None]))
        log_gain = log_gain.reshape(omega.size, -1)
        self.log_weights = (of_ma[:, None] + of_d).ravel() + self.bands.counts @ log_gain / 2
        self.kernels = np.exp(log_gain) * np.cos(np.arange(3)[:, None, None] * omega)
