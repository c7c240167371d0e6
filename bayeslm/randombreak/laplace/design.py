"""What every regression of one series shares: its columns, its gaps, and the prior of events.

An event is one integer, ``shape * length + date``. The first shapes are the outlier, the sudden
shift and the change of slope. The trend is a change of slope at date 0.
"""

from collections.abc import Iterable
from copy import copy
from itertools import pairwise
from typing import Any

import numpy as np
import scipy
from numpy.fft import irfft, rfft
from scipy.linalg import lapack

from bayeslm.core.host import fft_length
from bayeslm.randombreak.kinds import DRIFT, SEASON, SLOPE, Family
from bayeslm.randombreak.standardised import Standardised
from bayeslm.runtime.machine import check_memory

Events = tuple[int, ...]  # in order
MOST_EVENTS = 80
_BYTES_A_DATE, _BYTES_A_COLUMN = 6000, 500
_MOST_GAP_COLUMNS = 32
_RESPONSE_LAGS = 200  # in the sums of squares that stand for a gap's determinant


def log_sum(logs: np.ndarray) -> float:
    """The log of the sum of the exponentials of all elements."""
    top = logs.max(initial=-np.inf)
    return float(top + np.log(np.exp(logs - top).sum())) if top > -np.inf else -np.inf


def shares(logs: np.ndarray) -> np.ndarray:
    """Probabilities in proportion to the exponentials of all elements."""
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def log(x: Any) -> Any:
    """The log of a probability, which may be 0."""
    with np.errstate(divide="ignore"):
        return np.log(x)


def pick(weights: np.ndarray, uniforms: Any) -> np.ndarray:
    """The index at each of these quantiles of the weights."""
    totals = weights.cumsum()
    return totals.searchsorted(uniforms * totals[-1], "right")


def midpoints(count: int) -> np.ndarray:
    """Those of so many equal parts of the unit interval."""
    return (np.arange(count) + 0.5) / count


def stratified(count: int, rng: np.random.Generator) -> np.ndarray:
    """One uniform draw in each of so many equal parts of the unit interval, in a random order."""
    return (rng.permutation(count) + rng.random(count)) / count


def solve_gaps(
    missing: np.ndarray, filter_weights: np.ndarray, weights: np.ndarray, errors: np.ndarray
) -> np.ndarray:
    """What to take from the values at these dates, so that the weighted errors become least."""
    size = fft_length(errors.size)
    transfer = rfft(filter_weights, size)

    def pulled_back(x: np.ndarray) -> np.ndarray:
        return irfft(transfer.conj() * rfft(weights * x, size), size)[missing]

    def product(values: np.ndarray) -> np.ndarray:
        x = np.bincount(missing, values, size)
        return pulled_back(irfft(transfer * rfft(x), size)[: errors.size])

    # The filter's first lag alone gives a precision near the true one.
    lag, later = np.clip(filter_weights[1], -1, 1), np.append(weights[1:], 0)[missing]
    beside = lag * later[:-1] * (np.diff(missing) == 1)
    if missing.size == 1:  # LAPACK's wrapper refuses an empty off-diagonal
        return pulled_back(errors) / product(np.ones(1))
    factors = lapack.dpttrf(weights[missing] + lag**2 * later, beside)[:2]
    matrix, guess = (
        scipy.sparse.linalg.LinearOperator(2 * missing.shape, x, dtype=float)
        for x in (product, lambda x: lapack.dpttrs(*factors, x)[0])
    )
    return scipy.sparse.linalg.cg(matrix, pulled_back(errors), rtol=1e-3, maxiter=100, M=guess)[0]


class Design:
    """The series ``y``, whose gaps `impute` fills, and the fixed ``columns`` of its regressions.

    The first ``n_gaps`` columns let the values in gaps move: each on its own if they are few, and
    else along a line through each of the longest gaps. Intercept, seasons and regressors follow.

    Its events are those of some ``families`` of the problem. The first ``n_single`` of their
    ``shapes`` have one column each. Any others are blocks: the drifts and changes of a season.
    """

    def __init__(self, problem: Standardised, families: list[Family]) -> None:
        needed = problem.length * (_BYTES_A_DATE + _BYTES_A_COLUMN * len(problem.columns))
        if needed > 2**30:  # asking the system takes as long as some steps of a short fit
            check_memory(needed, f"A series of {problem.length:,} dates", "Take a part of it.")
        self.problem, self.length, self.memory = problem, problem.length, problem.parts.memory
        self.prior, self.trend = problem.mean_prior(MOST_EVENTS), SLOPE * problem.length
        # A search's time is the length times the events squared, and its memory their product.
        self.most_events = int(np.clip(4_000_000 // self.length, 12, MOST_EVENTS))
        self.seen = np.flatnonzero(problem.observed)
        self.missing = np.flatnonzero(~problem.observed)
        self.gaps = np.split(self.missing, np.flatnonzero(np.diff(self.missing) > 1) + 1)
        self.y, gap_columns = problem.y.copy(), self._gap_columns()
        self.n_gaps = len(gap_columns)
        self.columns = np.vstack([gap_columns, np.ones(self.length), problem.columns])
        self.harmonics = self.n_gaps + 1 + np.flatnonzero(self.prior.harmonic)
        # A value that no column frees is imputed under one fit, and counts as evidence for it.
        self.held_share = (self.missing.size - gap_columns.any(axis=0).sum()) / self.length
        self.size, self._floor = fft_length(self.length), problem.floor[self.seen]
        self._spectra = rfft(np.vstack([self.y, self.columns]), self.size)
        self._declare(families)

    def _declare(self, families: list[Family]) -> None:
        self.families, self.shapes = families, [x for one in families for x in one.shapes]
        self.n_single = sum(x.kind not in (SEASON, DRIFT) for x in self.shapes)
        self.has_blocks = self.n_single < len(self.shapes)
        self.scales = np.array([x.scales[0] for x in self.shapes[: self.n_single]])
        self._family = [k for k, one in enumerate(families) for _ in one.shapes]
        edges = np.cumsum([0, *(len(x.shapes) for x in families)]).tolist()
        self.rows = [slice(*x) for x in pairwise(edges)]  # of each family, among the shapes
        others = [x.prior(MOST_EVENTS) for x in families[SLOPE + 1 :]]
        self.log_date = np.vstack([self.prior.dates.log_date, *(x.log_date for x in others)])
        counts = *self.prior.dates.log_count, *(x.log_count for x in others)
        self._log_counts = [x.tolist() for x in counts]

    def with_families(self, families: list[Family]) -> "Design":
        """With these, and the gaps as they are filled now. Those of one column must come first."""
        other = copy(self)
        other.y, other._spectra = self.y.copy(), self._spectra.copy()
        other._declare(families)
        return other

    @property
    def sure(self) -> Events:
        """The events that the prior leaves in no doubt."""
        pairs = zip(self.families, self.rows, strict=True)
        known = [rows.start * self.length + x for one, rows in pairs for x in one.known]
        if self.problem.prior.trend == 1:
            known.append(self.trend)
        return tuple(sorted(known))

    def family(self, event: int) -> int:
        return self._family[event // self.length]

    def kind(self, event: int) -> int:
        return self.shapes[event // self.length].kind

    def event_scales(self, events: Events) -> np.ndarray:
        """Those of the priors of their columns."""
        return np.concatenate([[], *(self.shapes[x // self.length].scales for x in events)])

    def places(self, events: Iterable[int], first: int = 0) -> list[slice]:
        """Those of each event's columns, if they follow each other from this one."""
        places = []
        for event in events:
            places.append(
                slice(first, first := first + self.shapes[event // self.length].scales.size)
            )
        return places

    def event_columns(self, event: int, sources: np.ndarray, transfer: np.ndarray) -> np.ndarray:
        """Through one filter or several, which have these `event_sources` and this FFT."""
        shape, date = divmod(event, self.length)
        if shape < SLOPE or (shape == SLOPE and not self.problem.by_clock):
            return sources[..., shape, None, self.length - date : 2 * self.length - date]
        spectra = rfft(self.shapes[shape].columns(date, *self.problem.timeline), self.size)
        return irfft(transfer[..., None, :] * spectra, self.size)[..., : self.length]

    def filtered(self, transfer: np.ndarray) -> np.ndarray:
        """The series and the columns, through the filter whose weights have this FFT."""
        return irfft(transfer[..., None, :] * self._spectra, self.size)[..., : self.length]

    def squares(self, errors: np.ndarray) -> np.ndarray:
        """For each observed value: its squared error, with those of any gap just before it."""
        squares = errors * errors
        if self.missing.size:
            firsts = np.append(0, self.seen[:-1] + 1)
            squares = np.add.reduceat(squares[..., : self.seen[-1] + 1], firsts, axis=-1)
        return squares + self._floor

    def on_calendar(self, values: np.ndarray) -> np.ndarray:
        """From the observed dates to all. A date in a gap takes the next value."""
        if not self.missing.size:
            return values
        return values.take(self.seen.searchsorted(np.arange(self.length)), mode="clip")

    def precisions(self, season_sd: np.ndarray) -> np.ndarray:
        """Those of the columns' priors, given the sd of each harmonic: 0 if it is left out."""
        precisions = np.full((*season_sd.shape[:-1], len(self.columns)), self.prior.sd**-2)
        precisions[..., : self.n_gaps] = 0
        precisions[..., self.harmonics] = 1 / (season_sd**2 + 1e-30)
        return precisions

    def ridge_correction(self, n_fitted: Any, squares: Any) -> Any:
        """What the log evidence of a ridge regression lacks, given its weighted sum of squares.

        A ridge is a prior that grows with the scale of the errors, and the model's priors do not.
        So each of the coefficients that the data fix takes one degree of freedom.
        """
        count = self.seen.size
        return n_fitted / 2 * (np.log(squares / count) + (n_fitted + 2) / (2 * count))

    def log_prior(self, events: Events) -> float:
        """Of a set of events, less that of none."""
        total = self.prior.trend_log_odds if self.trend in events else 0.0
        total += sum(self.log_date.item(x) for x in events if x != self.trend)
        for family, dates in self._dates(events).items():
            least = self.families[family].distance
            if len(dates) > MOST_EVENTS or any(b - a < least for a, b in pairwise(sorted(dates))):
                return -np.inf
            total += self._log_counts[family][len(dates)]
        return total

    def prior_odds(self, events: Events) -> np.ndarray:
        """By shape and date: the `log_prior` of these events and that one, less that of these."""
        odds, taken = self.log_date.copy(), self._dates(events)
        for family, rows in enumerate(self.rows):
            dates, least = taken.get(family, ()), self.families[family].distance
            for date in dates:
                odds[rows, max(date - least + 1, 0) : date + least] = -np.inf
            counts = self._log_counts[family]
            odds[rows] += counts[len(dates) + 1] - counts[len(dates)]
        odds[SLOPE, 0] = -np.inf if self.trend in events else self.prior.trend_log_odds
        return odds

    def _dates(self, events: Events) -> dict[int, list[int]]:
        """By family, without the trend."""
        dates: dict[int, list[int]] = {}
        for event in events:
            if event != self.trend:
                dates.setdefault(self.family(event), []).append(event % self.length)
        return dates

    def gap_log_det(self, weights: np.ndarray) -> np.ndarray:
        """Of the missing values' precision under each filter: exact for an AR(1) or a random walk.

        ``weights`` has the first weights of each, and needs no more than `gap_lags` of them.
        """
        inner = [gap.size for gap in self.gaps if gap.size and gap[-1] < self.length - 1]
        counts = np.bincount(np.minimum(inner, weights.shape[1] - 1).astype(int), minlength=2)
        responses = np.ones((len(weights), counts.size))
        for lag in range(1, counts.size):
            responses[:, lag] = -(weights[:, lag:0:-1] * responses[:, :lag]).sum(axis=1)
        # That of one value, times the growth of a forecast's variance across the rest of its gap.
        variances = np.log((responses**2).cumsum(axis=1))
        single = np.log((weights**2).sum(axis=1)) - variances[:, 1]
        return len(inner) * single + variances @ counts

    @property
    def gap_lags(self) -> int:
        """How many weights `gap_log_det` needs."""
        return min(max(_RESPONSE_LAGS, int(self.memory.lag) + 3), self.length)

    def impute(self, filter_weights: np.ndarray, weights: np.ndarray, fit: Any) -> None:
        """Give the gaps the values that make a fit's weighted errors least."""
        self.y -= fit.coefficients[: self.n_gaps] @ self.columns[: self.n_gaps]
        if self.n_gaps < self.missing.size:
            self.y[self.missing] -= solve_gaps(self.missing, filter_weights, weights, fit.errors)
        self._spectra[0] = rfft(self.y, self.size)

    def _gap_columns(self) -> np.ndarray:
        if self.missing.size <= _MOST_GAP_COLUMNS:
            return 1.0 * (self.missing[:, None] == np.arange(self.length))
        # Forecasts rest on the last gap, so that one is always free.
        longest = [self.gaps[-1], *sorted(self.gaps[:-1], key=len, reverse=True)]
        most = max(min(_MOST_GAP_COLUMNS, 2_000_000 // self.length), 2)
        columns: list[np.ndarray] = []
        for gap in longest:
            if len(columns) + 2 > most or (columns and gap.size < 2):
                break
            rising = np.linspace(0, 1, gap.size)
            columns += [np.bincount(gap, x, self.length) for x in (1 - rising, rising)[: gap.size]]
        return np.array(columns)
