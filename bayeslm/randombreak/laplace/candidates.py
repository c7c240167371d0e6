"""Under one filter and one set of weights: the products of every event that could be added.

A column's product with an outlier at each date takes one FFT. Its products with any other event
are sums of those, from the event's date on.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.fft import irfft, rfft
from numpy.lib.stride_tricks import sliding_window_view

from bayeslm.randombreak.kinds import COEFFICIENT, DRIFT, LEVEL, OUTLIER, SLOPE

_ROUNDING, BLOCK_ROUNDING = 1e-13, 1e-11  # of a sum of squares
_AT_ONCE = 2_000_000  # values in one batch of transforms


def sums_from(x: np.ndarray) -> np.ndarray:
    """Element t is the sum of ``x[..., t:]``."""
    sums = np.empty(x.shape)
    x[..., ::-1].cumsum(axis=-1, out=sums[..., ::-1])
    return sums


class Candidates:
    """``fixed`` has the products of the series and of the fixed columns with each date's outlier.

    ``norms`` has the sums of squares of the events of one column, end to end, once the fixed
    columns are taken out of them. ``least`` is its rounding error.
    """

    def __init__(self, regression: Any) -> None:
        # It keeps no reference to the regression, which keeps it: large arrays would linger.
        self.design, self.weights = regression.design, regression.weighting.weights
        self.transfer, self.filtered = regression.transfer, regression.fixed
        self.sources = regression.sources[:, self.design.length :]
        self.fixed = self._pulled_back(regression.fixed * self.weights, self.transfer)
        present = np.ones(regression.n_fixed, bool)
        present[self.design.harmonics] = regression.season_sd > 0
        self._explained, whole = regression.fit(()).root[present] @ self.fixed[1:], self._norms()
        self.least = (_ROUNDING * whole.max(axis=1) + 1e-300).repeat(self.design.length)
        for own, products in zip(whole, self.by_shape(self._explained), strict=True):
            own -= np.einsum("ij,ij->j", products, products)
        self.norms = whole.ravel()
        self._of_events: dict[int, np.ndarray] = {}
        self._block_norms: dict[int, np.ndarray] = {}

    def by_shape(self, with_outliers: np.ndarray) -> Iterator[np.ndarray]:
        """From some rows' products with outliers, those with each shape of one column in turn."""
        design, (bases, clock) = self.design, self.design.problem.timeline
        yield with_outliers
        yield (steps := sums_from(with_outliers))
        ramps = sums_from(steps)
        yield sums_from(np.diff(clock, prepend=-1) * steps) if design.problem.by_clock else ramps
        for kind, _, (term,), duration in design.shapes[SLOPE + 1 : design.n_single]:
            if kind == COEFFICIENT:
                yield sums_from(bases[term] * with_outliers)
            else:
                products = ramps.copy()
                products[:, :-duration] -= ramps[:, duration:]
                yield products / duration

    def of_events(self, regression: Any, events: tuple[int, ...]) -> list[np.ndarray]:
        """The products of each one's columns with outliers."""
        known = self._of_events
        if new := [x for x in events if x not in known]:
            columns = np.concatenate([*map(regression.event_columns, new)])
            products = self._pulled_back(columns * self.weights, self.transfer)
            known = known | {
                x: products[k] for x, k in zip(new, self.design.places(new), strict=True)
            }
        self._of_events = {x: known[x] for x in events}
        return list(self._of_events.values())

    def block_products(self, shape: int, with_outliers: np.ndarray) -> np.ndarray:
        """By date, column and row: the products with a shape of several columns, where allowed."""
        bases = self.design.problem.timeline.bases[list(self.design.shapes[shape].terms)]
        dates, length = self.block_dates(shape), self.design.length
        # The dates lie on a grid, and each stretch between two of its points is one product.
        stride = np.gcd.reduce(dates) or length
        stretches = np.zeros((-(-length // stride) * stride, len(bases) + len(with_outliers)))
        stretches[:length] = np.vstack([bases, with_outliers]).T
        own, others = np.split(stretches.reshape(-1, stride, stretches.shape[1]), [len(bases)], 2)
        return (own.swapaxes(1, 2) @ others)[::-1].cumsum(axis=0)[-1 - dates // stride]

    def block_dates(self, shape: int) -> np.ndarray:
        return np.flatnonzero(self.design.log_date[shape] > -np.inf)

    def block_norms(self, shape: int) -> np.ndarray:
        """By date: the products of such a shape's own columns, with the fixed ones taken out."""
        if shape not in self._block_norms:
            design, (kind, _, terms, _) = self.design, self.design.shapes[shape]
            bases = design.problem.timeline.bases[list(terms)]
            if kind == DRIFT:
                columns = self._filtered(bases, self.transfer)
                table = ((columns * self.weights) @ columns.T)[..., None]
            elif design.problem.by_clock:
                table = self._cut_norms(bases, self.sources[OUTLIER])
            else:
                table = self._harmonic_norms(terms)
            whole = table[..., self.block_dates(shape)].transpose(2, 0, 1)
            explained = self.block_products(shape, self._explained)
            rounding = BLOCK_ROUNDING * whole.max() * np.eye(len(terms))
            self._block_norms[shape] = whole - explained @ explained.swapaxes(1, 2) + rounding
        return self._block_norms[shape]

    @cached_property
    def _weights_spectrum(self) -> np.ndarray:
        return rfft(self.weights, self.design.size)

    def _filtered(self, x: np.ndarray, transfer: np.ndarray) -> np.ndarray:
        return irfft(rfft(x, self.design.size) * transfer, self.design.size)[..., : x.shape[-1]]

    def _pulled_back(self, x: np.ndarray, transfer: np.ndarray) -> np.ndarray:
        return self._filtered(x, transfer.conj())

    def _delayed_sums(self, x: np.ndarray) -> np.ndarray:
        """Element k is the weighted sum of x, once it is delayed by k dates."""
        size, length = self.design.size, self.design.length
        return irfft(rfft(x, size).conj() * self._weights_spectrum, size)[..., :length]

    def _norms(self) -> np.ndarray:
        design, (bases, clock) = self.design, self.design.problem.timeline
        shapes, ramp = design.shapes[: design.n_single], self.sources[SLOPE]
        sources = np.zeros((len(shapes), design.length))
        sources[: SLOPE + 1] = self.sources
        for source, shape in zip(sources, shapes, strict=True):
            if shape.duration > 1:
                source[:] = ramp / shape.duration
                source[shape.duration :] -= ramp[: -shape.duration] / shape.duration
        norms = self._delayed_sums(sources**2)
        if design.problem.by_clock:
            elapsed = np.diff(clock, prepend=-1)[None]
            norms[SLOPE] = self._cut_norms(elapsed, self.sources[LEVEL], cross=False)[0]
        if rows := [k for k, x in enumerate(shapes) if x.kind == COEFFICIENT]:
            regressors = bases[[shapes[k].terms[0] for k in rows]]
            norms[rows] = self._cut_norms(regressors, self.sources[OUTLIER], cross=False)
        return norms

    def _harmonic_norms(self, terms: tuple[int, ...]) -> np.ndarray:
        """A cosine and a sine that start late are delayed copies, turned by the phase there."""
        rows = np.arange(terms[0], terms[0] + len(terms) + len(terms) % 2)
        filtered = self.filtered[1 + self.design.n_gaps + rows]
        bases = self.design.problem.timeline.bases[rows]
        table = np.empty((rows.size, *filtered.shape))
        for k, one in enumerate(filtered):
            table[k, k:] = table[k:, k] = self._delayed_sums(one * filtered[k:])
        cos, sin = bases[::2, None], bases[1::2, None]
        for _ in range(2):
            first, second = table[::2].copy(), table[1::2]
            table[::2], table[1::2] = cos * first - sin * second, sin * first + cos * second
            table = table.swapaxes(0, 1)
        return table[: len(terms), : len(terms)]

    def _cut_norms(self, x: np.ndarray, source: np.ndarray, cross: bool = True) -> np.ndarray:
        """By date k: the products of the rows of x from k on, through the filter ``source``.

        With Q the matrix of the outliers' products, date k adds x[k] Q[k, k] x[k], and twice x[k]
        times the sum of Q[k, s] x[s] over later s. Within a block of dates that sum is taken along
        a band of Q, and beyond the block by FFT, which is exact at a cost of T**1.5 log T.
        """
        length, transfer = x.shape[1], rfft(source, self.design.size)
        width, times = min(int(np.sqrt(2 * length * len(x))), length), np.arange(length)
        later, padded = np.zeros(x.shape), np.pad(x, ((0, 0), (0, width)))
        lagged = sliding_window_view(np.pad(source, (width, 0)), length)[::-1]
        at_once = max(_AT_ONCE // length, 1)
        for first in range(1, width, at_once):
            lags = np.arange(first, min(first + at_once, width))
            band = self._delayed_sums(source * lagged[lags])
            band *= times % width + lags[:, None] < width
            ahead = sliding_window_view(padded, length, axis=1)[:, lags[0] : lags[-1] + 1]
            later += np.einsum("jt,ijt->it", band, ahead)
        ends, at_once = np.arange(width, length, width), max(at_once // len(x), 1)
        for some in (ends[k : k + at_once] for k in range(0, ends.size, at_once)):
            cut = x * (times >= some[:, None, None])
            pulled = self._pulled_back(self._filtered(cut, transfer) * self.weights, transfer)
            for end, own in zip(some, pulled, strict=True):
                later[:, end - width : end] += own[:, end - width : end]
        later += self._delayed_sums(source**2) * x / 2
        if not cross:
            return sums_from(2 * x * later)
        half = x[:, None] * later
        return sums_from(half + half.swapaxes(0, 1))
