"""Breaks that the series of a panel share, apart from the swings of any factors that they share.

Each series gives an estimate of a break's size at every date, with its standard error under that
series' own memory. At a common break, a share of them have a true size that is not zero. The
factors are principal components, and their chance movement at that date is integrated out.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special
from scipy.fft import irfft, rfft

from bayeslm.core.host import fft_length, host_convolve, host_difference_weights
from bayeslm.randombreak.breaks import REACH
from bayeslm.randombreak.kinds import LEVEL, SLOPE, envelope
from bayeslm.randombreak.laplace.design import midpoints, pick, shares

_D = np.arange(-0.3, 1.55, 0.05)
_ARMA = ((0, 0), (-0.4, 0), (0.25, 0), (0.5, 0), (0.7, 0), (0.9, 0), (0, 0.5), (0, -0.5), (0, -0.8))
_FILTERS_AVERAGED = 5
_MOST_FACTORS, _MOST_BREAKS = 5, 20
_ABOVE_CHANCE = 1.15  # an eigenvalue over the largest of independent series (Marchenko and Pastur)
_PRIOR_ODDS = 0.25  # of a common break of each kind
_CLEARLY = 3.0  # nats by which a break must beat the trends, for those to be left out
_SHARES = (0.1, 0.3, 0.6, 0.9)  # of the series that take part
_SIZES = (
    (0, 2),
    (1, 0.5),
    (-1, 0.5),
    (3, 1.5),
    (-3, 1.5),
    (8, 4),
    (-8, 4),
)  # their mean and sd, in shocks
_WIDE, _WIDE_SHARE = 20.0, 0.05  # the sd of a few other sizes
_STEPS = 5  # of the EM algorithm
_WIDTH = {LEVEL: 1, SLOPE: 2}  # of the dates that one break may have, in reaches
_MARGIN = 3  # values on each side of a break


class Event(NamedTuple):
    """A break in one series. If it is ``settled`` it belongs to a common break that was found."""

    kind: int
    date: int
    duration: int = 1
    settled: bool = False


_TREND = Event(SLOPE, 0)


class Member(NamedTuple):
    """A series, with NaN for its gaps and outliers, and what its own fit found."""

    y: np.ndarray
    columns: np.ndarray  # of its seasons and regressors
    events: list[Event]
    may_trend: bool


class CommonBreak(NamedTuple):
    kind: int
    dates: np.ndarray  # where it may lie
    chances: np.ndarray  # of each of those, given that it exists
    probability: float
    taking_part: np.ndarray  # the probability of each series


class Scanner:
    """Generalised least squares for a panel's length, under the filters that suit each series."""

    def __init__(self, length: int) -> None:
        self.length, self.size, lags = length, fft_length(length), np.arange(length)
        self.clock, short_run = 1.0 * lags, []
        for ar, ma in _ARMA:
            short_run.append(host_convolve(np.array([1, -ar]), (-1.0 * ma) ** lags))
        memory = host_difference_weights(_D, length)
        self.weights = np.vstack([host_convolve(x, memory) for x in short_run])
        self.transfer = rfft(self.weights, self.size)
        self.log_prior = np.log(np.repeat([len(_ARMA) - 1, *[1] * (len(_ARMA) - 1)], _D.size))
        self.by_persistence = np.abs(self.transfer[:, 3]).argsort()

    def columns(self, events: list[Event]) -> np.ndarray:
        own = [envelope(x.kind, x.date, x.duration, self.clock) for x in events]
        return np.reshape(own, (-1, self.length))

    def regress(self, y: np.ndarray, columns: np.ndarray) -> "Regressed":
        """On a constant and these columns."""
        seen, dates = np.isfinite(y), np.arange(self.length)
        table = np.vstack([y, np.ones(self.length), columns])
        if not seen.all():
            table = np.array([np.interp(dates, dates[seen], x[seen]) for x in table])
        spectra, weights = rfft(table, self.size), 1.0 * seen
        filters = [int(np.abs(_D - 0.5).argmin())]
        for _ in range(2):
            whitened = self.filtered(self.transfer[filters[len(filters) // 2]] * spectra)
            coefficients = np.linalg.lstsq((whitened[1:] * seen).T, whitened[0] * seen)[0]
            noise = table[0] - coefficients @ table[1:]
            errors, ones = (
                self.filtered(self.transfer * rfft(noise, self.size)),
                self.weights.cumsum(1),
            )
            left = errors**2 @ weights - (errors * ones @ weights) ** 2 / (ones**2 @ weights)
            chances = shares(self.log_prior - seen.sum() / 2 * np.log(np.maximum(left, 1e-300)))
            order = self.by_persistence
            filters = order[pick(chances[order], midpoints(_FILTERS_AVERAGED))].tolist()
        errors = seen * (whitened[0] - coefficients @ whitened[1:])
        return Regressed(np.where(seen, noise, np.nan), errors, coefficients[1:], filters, spectra)

    def filtered(self, spectra: np.ndarray) -> np.ndarray:
        return irfft(spectra, self.size)[..., : self.length]

    def sizes(self, fit: "Regressed", kind: int, without: int | None = None) -> np.ndarray:
        """By date, the estimate of one more break and its variance, ``without`` one column."""
        seen, window = np.isfinite(fit.noise), max(self.length // 8, 25)
        # A wild spell must not pass for evidence.
        local, count = (ndimage.uniform_filter1d(x, window) for x in (fit.errors**2, 1.0 * seen))
        weights = seen / (np.maximum(local, 0) / (count + 1e-9) + np.mean(fit.errors**2) / 10)
        spectra = fit.spectra if without is None else np.delete(fit.spectra, 2 + without, axis=0)
        found = []
        for k in fit.filters:
            source = (
                self.weights[k].cumsum() if kind == LEVEL else self.weights[k].cumsum().cumsum()
            )
            whitened = self.filtered(self.transfer[k] * spectra) * np.sqrt(weights)
            basis, values, _ = np.linalg.svd(whitened[1:].T, full_matrices=False)
            basis = basis.T[values > 1e-9 * values[0]]
            errors = whitened[0] - basis @ whitened[0] @ basis
            rows = rfft(np.vstack([errors, basis]) * np.sqrt(weights), self.size)
            scores, *explained = self.filtered(rows * rfft(source, self.size).conj())
            whole = self.filtered(rfft(weights, self.size) * rfft(source**2, self.size).conj())
            norms = np.maximum(whole - np.square(explained).sum(axis=0), 1e-9 * whole.max())
            variance = np.maximum(errors @ errors - scores**2 / norms, 1e-9) / seen.sum()
            found.append((scores / norms, variance / norms))
        estimates, variances = np.swapaxes(found, 0, 1)
        before = seen.cumsum() - seen
        inside = (before >= _MARGIN) & (seen.sum() - before >= _MARGIN)
        inside[0] = kind == SLOPE  # a trend
        variance = variances.mean(axis=0) + estimates.var(axis=0)
        return np.array([inside * estimates.mean(axis=0), np.where(inside, variance, 1e12)])


class Regressed(NamedTuple):
    noise: np.ndarray
    errors: np.ndarray  # 0 in a gap
    coefficients: np.ndarray  # of the columns after the constant
    filters: list[int]
    spectra: np.ndarray  # of the series, the constant and the columns


def find_common_breaks(members: list[Member], threshold: float) -> Iterator[CommonBreak]:
    """The likeliest first. Each is then taken out of the series, and the search repeated."""
    scanner = Scanner(members[0].y.size)
    reach, dates = max(round(REACH * scanner.length), 1), np.arange(scanner.length)
    allowed = (dates >= _MARGIN) & (dates <= scanner.length - _MARGIN)
    for _ in range(_MOST_BREAKS):
        pools = list(_pools(scanner, members, reach))
        log_odds = np.array([x.log_bayes_factors() for x in pools])
        # Trends too weak for any one series to show are a rival, as they would add up to a break.
        trends = -np.inf if all(x.may_trend for x in members) else log_odds[-1, 0]
        log_odds = np.where(allowed, log_odds + np.log(_PRIOR_ODDS / scanner.length), -np.inf)
        if trends > max(special.logsumexp(log_odds) - _CLEARLY, 0):
            members = [x._replace(may_trend=True) for x in members]
            continue
        which, best = np.unravel_index(log_odds.argmax(), log_odds.shape)
        kind, near = pools[which].kind, np.abs(dates - best) <= reach * _WIDTH[pools[which].kind]
        # Another common break may take all the mass, so only those nearby are rivals.
        probability = shares(np.r_[special.logsumexp(log_odds[:, near], axis=1), trends, 0])[which]
        if not probability >= threshold:
            return
        # With the break in every series, their memory no longer has to stand in for it.
        given = [_with_break(x, Event(kind, int(best)), reach * _WIDTH[kind]) for x in members]
        pool = list(_pools(scanner, given, reach))[which]
        by_date = shares(np.where(allowed, pool.log_bayes_factors(), -np.inf)[near])
        best = dates[near][by_date.argmax()]
        taking_part = pool.taking_part(int(best))
        yield CommonBreak(kind, dates[near], by_date, probability, taking_part)
        allowed &= ~near if probability < 0.5 else np.abs(dates - best) > _MARGIN
        for k in np.flatnonzero(taking_part > 0.1):
            members[k] = _with_break(
                members[k], Event(kind, int(best), settled=True), reach * _WIDTH[kind]
            )


def _with_break(member: Member, new: Event, reach: int) -> Member:
    others = [x for x in member.events if not _is_rival(x, new.kind, np.int64(new.date), reach)]
    return Member(member.y, member.columns, [*others, new], member.may_trend or new.kind == SLOPE)


def _is_rival(event: Event, kind: int, date: np.ndarray | np.integer, reach: int) -> np.ndarray:
    return (event.kind == kind and not event.settled) & (np.abs(date - event.date) <= reach)


def _pools(scanner: Scanner, members: list[Member], reach: int) -> Iterator["Pool"]:
    """That of steps, and that of changes of slope, in units of each series' shocks."""
    own = [scanner.columns([*x.events, _TREND] if x.may_trend else x.events) for x in members]
    fits = [
        scanner.regress(x.y, np.vstack([c, x.columns])) for x, c in zip(members, own, strict=True)
    ]
    scales = np.array([np.sqrt(x.errors @ x.errors / np.isfinite(x.noise).sum()) for x in fits])
    noise = np.array([x.noise for x in fits]) / scales[:, None]
    factors = _factors(np.array([x.errors for x in fits]) / scales[:, None], noise)
    trend = scanner.columns([_TREND] if all(x.may_trend for x in members) else [])
    shared = [scanner.regress(x, trend) for x in factors]
    dates = np.arange(scanner.length)
    sizes, loadings = np.empty((2, 2, len(members), scanner.length)), []
    for k, (member, columns) in enumerate(zip(members, own, strict=True)):
        y = noise[k] + fits[k].coefficients[: len(columns)] @ columns / scales[k]
        fit = scanner.regress(y, np.vstack([columns, factors]))
        loadings.append(fit.coefficients[len(columns) :])
        for table, kind in zip(sizes, (LEVEL, SLOPE), strict=True):
            table[:, k] = scanner.sizes(fit, kind)
            for j, event in enumerate(member.events):
                if (near := _is_rival(event, kind, dates, reach * _WIDTH[kind])).any():
                    table[:, k, near] = scanner.sizes(fit, kind, without=j)[:, near]
    for table, kind in zip(sizes, (LEVEL, SLOPE), strict=True):
        of_factors = np.reshape([scanner.sizes(x, kind) for x in shared], (-1, 2, scanner.length))
        # A slope is sized by what it adds up to, so that the same priors serve.
        span = 1 if kind == LEVEL else np.where(dates, 1 / 4, 1 / 2) * scanner.length
        unit = np.array([span, span**2]).reshape(2, 1, -1)
        moves = of_factors.swapaxes(0, 1)
        yield Pool(kind, table * unit, moves * unit, np.array(loadings), reach * _WIDTH[kind])


def _factors(errors: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The principal components of the errors that are too large for chance, as series."""
    seen = np.isfinite(noise)
    count, length = errors.shape
    errors = errors.clip(-2, 2)  # so that one date cannot make a factor
    vectors, values, _ = np.linalg.svd(errors / np.linalg.norm(errors, axis=1)[:, None], False)
    large = values**2 > _ABOVE_CHANCE * (1 + np.sqrt(count / length)) ** 2
    weights = vectors[:, large][:, : min(_MOST_FACTORS, count // 2)]
    # At each date, by least squares on the series that have a value.
    products = np.einsum("it,ij,ik->tjk", seen, weights, weights)
    pulls = (weights.T @ np.nan_to_num(noise)).T[..., None]
    return (np.linalg.pinv(products, 0.05) @ pulls)[..., 0].T


def _density(x: np.ndarray, variance: np.ndarray | float) -> np.ndarray:
    """The log of a normal's, but for its constant."""
    return -(x**2 / variance + np.log(variance)) / 2


class Pool:
    """The estimates of a break's size and their variances, by series or factor and by date.

    A series' estimate lacks its ``loadings`` times a shift h, which the factors' estimates hold.
    """

    def __init__(
        self, kind: int, series: np.ndarray, factors: np.ndarray, loadings: np.ndarray, reach: int
    ) -> None:
        self.kind, self.loadings = kind, loadings
        (self.sizes, self.variances), (self.moves, self.move_variances) = series, factors
        none = _density(self.sizes, self.variances)
        some = [_density(self.sizes, self.variances + x**2) for x in (_SIZES[0][1], _WIDE)]
        factor = np.logaddexp(some[0], some[1] + np.log(_WIDE_SHARE)) - none
        # A series that takes no part may have a break of its own nearby.
        total = np.logaddexp.reduce(
            np.lib.stride_tricks.sliding_window_view(
                np.pad(factor, ((0, 0), (reach, reach)), constant_values=-np.inf), 2 * reach + 1, 1
            ),
            axis=2,
        )
        self.own = none + total - np.log(2 * self.sizes.shape[1])
        count = len(self.sizes)
        possible = [x for x in _SHARES if x * count >= 1.5] or _SHARES[-1:]
        self.rivals = [(share, *size) for share, size in product(possible, _SIZES)]

    def log_bayes_factors(self) -> np.ndarray:
        """By date, of a common break against none."""
        return special.logsumexp([x for x, _ in self._readings(slice(None))], axis=0)

    def taking_part(self, date: int) -> np.ndarray:
        """The probability of each series, if there is a common break at this date."""
        values, parts = zip(*self._readings(slice(date, date + 1)), strict=True)
        return shares(np.ravel(values)) @ np.reshape(parts, (len(values), -1))

    def _readings(self, dates: slice) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each kind of common break: its prior times its Bayes factor, and who takes part."""
        null, _, h = self._evidence(dates, 0, 0, 1)
        prior = -np.log(1 + bool(len(h)))
        for rival in self.rivals:
            value, parts, _ = self._evidence(dates, *rival)
            yield value - null + prior - np.log(len(self.rivals)), parts
        # A factor may itself break, and then takes along the series that load on it.
        moves, variances = self.moves[:, dates] - h, self.move_variances[:, dates]
        for move, variance, loading in zip(moves, variances, self.loadings.T, strict=True):
            usual = np.sqrt(np.mean(loading**2))
            gain = _density(move, variance + (_SIZES[0][1] / usual) ** 2) - _density(move, variance)
            yield gain + prior - np.log(len(h)), 1.0 * (np.abs(loading) > usual / 3)[:, None]

    def _evidence(
        self, dates: slice, share: float, mean: float, sd: float
    ) -> tuple[np.ndarray, ...]:
        """With h integrated out by Laplace's method. Then who takes part, and the likeliest h."""
        sizes, variance, loadings = self.sizes[:, dates], self.variances[:, dates], self.loadings
        moves, precisions = self.moves[:, dates], 1 / self.move_variances[:, dates]
        means = np.array([0, mean, 0])[:, None, None]
        variances = variance + np.array([0, sd, _WIDE])[:, None, None] ** 2
        with np.errstate(divide="ignore"):
            log_prior = np.log([1 - share, share * (1 - _WIDE_SHARE), share * _WIDE_SHARE])
        found = []
        for h in (0 * moves, moves) if len(moves) else (moves,):
            for _ in range(_STEPS if len(moves) else 1):
                terms = log_prior[:, None, None] + _density(sizes + loadings @ h - means, variances)
                top = np.maximum(terms.max(axis=0), own := log_prior[0] + self.own[:, dates])
                weights = np.exp(terms - top)
                weights /= (total := weights.sum(axis=0) + np.exp(own - top))
                value = (top + np.log(total)).sum(axis=0) - ((moves - h) ** 2 * precisions).sum(
                    0
                ) / 2
                curvature = np.einsum(
                    "it,ij,ik->tjk", (weights / variances).sum(axis=0), loadings, loadings
                )
                curvature += precisions.T[..., None] * np.eye(len(moves))
                pull = loadings.T @ (weights * (means - sizes) / variances).sum(axis=0)
                at, h = (
                    h,
                    np.linalg.solve(curvature, (pull + moves * precisions).T[..., None])[..., 0].T,
                )
            found.append((value - np.linalg.slogdet(curvature)[1] / 2, weights[1:].sum(axis=0), at))
        better = found[0][0] >= found[-1][0]
        return tuple(np.where(better, *pair) for pair in zip(found[0], found[-1], strict=True))
