"""What every regression of one series shares: its columns, its gaps, and the prior of events.

An event is one integer, ``kind * length + date``. The trend is a change of slope at date 0.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy
from scipy.fft import irfft, rfft
from scipy.linalg import lapack

from bayeslm.core.host import fft_length
from bayeslm.randombreak.specification import SLOPE, Standardised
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
    """

    def __init__(self, problem: Standardised) -> None:
        needed = problem.length * (_BYTES_A_DATE + _BYTES_A_COLUMN * len(problem.columns))
        if needed > 2**30:  # asking the system takes as long as some steps of a short fit
            check_memory(needed, f"A series of {problem.length:,} dates", "Take a part of it.")
        self.problem, self.length, self.memory = problem, problem.length, problem.parts.memory
        self.prior, self.trend = problem.mean_prior(MOST_EVENTS), SLOPE * problem.length
        # A search's time is the length times the events squared, and its memory their product.
        self.most_events = int(np.clip(4_000_000 // self.length, 12, MOST_EVENTS))
        self._distances, self._log_counts = (
            x.tolist() for x in (self.prior.dates.distance, self.prior.dates.log_count)
        )
        self.seen = np.flatnonzero(problem.observed)
        self.missing = np.flatnonzero(~problem.observed)
        self.gaps = np.split(self.missing, np.flatnonzero(np.diff(self.missing) > 1) + 1)
        self.y, gap_columns = problem.y.copy(), self._gap_columns()
        self.n_gaps = len(gap_columns)
        self.columns = np.vstack([gap_columns, np.ones(self.length), problem.columns])
        self.harmonics = self.n_gaps + 1 + np.flatnonzero(self.prior.harmonic)
        # A value that no column frees is imputed under one fit, and counts as evidence for it.
        self.held_share = (self.missing.size - gap_columns.any(axis=0).sum()) / self.length
        self.size = fft_length(self.length)
        self._spectra = rfft(np.vstack([self.y, self.columns]), self.size)

    def filtered(self, transfer: np.ndarray) -> np.ndarray:
        """The series and the columns, through the filter whose weights have this FFT."""
        return irfft(transfer[..., None, :] * self._spectra, self.size)[..., : self.length]

    def squares(self, errors: np.ndarray) -> np.ndarray:
        """For each observed value: its squared error, with those of any gap just before it."""
        squares = errors * errors
        if self.missing.size:
            firsts = np.append(0, self.seen[:-1] + 1)
            squares = np.add.reduceat(squares[..., : self.seen[-1] + 1], firsts, axis=-1)
        return squares + self.problem.floor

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

    def log_prior(self, events: Iterable[int]) -> float:
        """Of a set of events in order, less that of none."""
        dates, counts, total, last = self.prior.dates, [0, 0, 0], 0.0, -1
        for event in events:
            kind, date = divmod(event, self.length)
            if event == self.trend:
                total += self.prior.trend_log_odds
                continue
            if counts[kind] == MOST_EVENTS or (
                counts[kind] and event - last < self._distances[kind]
            ):
                return -np.inf
            total, last = total + dates.log_date[kind, date], event
            counts[kind] += 1
        return total + sum(self._log_counts[kind][n] for kind, n in enumerate(counts))

    def prior_odds(self, events: Events) -> np.ndarray:
        """By kind and date: the `log_prior` of these events and that one, less that of these."""
        dates, counts = self.prior.dates, [0, 0, 0]
        odds = dates.log_date.copy()
        for kind, date in (divmod(x, self.length) for x in events if x != self.trend):
            least = self._distances[kind]
            odds[kind, max(date - least + 1, 0) : date + least] = -np.inf
            counts[kind] += 1
        for kind, n in enumerate(counts):
            odds[kind] += self._log_counts[kind][n + 1] - self._log_counts[kind][n]
        odds[SLOPE, 0] = -np.inf if self.trend in events else self.prior.trend_log_odds
        return odds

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
