"""The posterior of the shocks' tails, variance steps and clustering, given one fit's errors.

Time counts the observed values alone. The AR(1) path of the log variance is integrated out by
Laplace's method, in a cosine basis, where its prior is nearly diagonal.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.fft import dct, idct
from scipy.linalg import lapack

from bayeslm.core.host import Bands
from bayeslm.randombreak import noise
from bayeslm.randombreak.laplace.design import log, log_sum, shares
from bayeslm.randombreak.laplace.variance_scans import (
    LOG_SQUARE_MEAN,
    PathScan,
    Scan,
    SplitScan,
    Steps,
    fit_tails,
    regress,
)
from bayeslm.randombreak.standardised import Standardised

MOST_STEPS = 24
_WORTH_FITTING = -2.5  # the log odds of one more step
_HIDDEN_BY_TAILS = 4.0  # nats
_LONGEST_MOVE = 1.5  # of a log variance, in one iteration
_SETTLED = 0.05  # the sum of the squared moves: a mean would leave nats undone in a long series
_NEWTON_SETTLED = 0.5  # as the next move would be about a tenth
_NEAR = 2.5  # nats behind the best
_FAINT = -1.0  # a log Bayes factor
_LARGEST_SCORE = 8.0
_HOPELESS = 12.0  # nats behind the best
_CACHED = 16_000  # values


class StepDates(NamedTuple):
    """For one step, by date from ``first`` on: its log odds, its size and that one's variance."""

    first: int
    odds: np.ndarray
    size: np.ndarray
    variance: np.ndarray


@dataclass(frozen=True)
class Model:
    """A number of steps, with or without clustering, and the posterior given that."""

    steps: Steps
    log_evidence: float
    levels: np.ndarray  # the log variance by date, without the path
    path: np.ndarray
    level_sd: float  # of the mean of those levels
    tails: np.ndarray  # the probability of each number of degrees of freedom
    shift: np.ndarray  # what each adds to the levels
    log_mass: np.ndarray  # the prior of those that this model covers
    process: np.ndarray | None = None  # the probability of each sd and root, if there is clustering
    spectrum: np.ndarray | None = None  # of the likeliest process
    path_variance: float = 0.0  # of the posterior, at a usual date
    log_det: Any = 0.0  # of the path's precision, for each number of degrees of freedom
    dates: tuple[StepDates, ...] = ()  # of the steps, and of any last one too weak to be fitted

    @property
    def log_variance(self) -> np.ndarray:
        return self.levels + self.path

    @cached_property
    def precision(self) -> np.ndarray:
        return np.exp(-self.log_variance)


class Variance:
    """Given squared errors: the ``models`` that matter, and the ``best`` to take weights from."""

    def __init__(self, problem: Standardised, squares: np.ndarray) -> None:
        self.squares, self.count, self.shocks = squares, squares.size, problem.parts.shocks
        self.prior = problem.variance_prior(MOST_STEPS)
        self.log_date = self.prior.dates.log_date[problem.observed]
        self.information = noise.information(self.shocks.degrees)
        self.log_absent, self.log_present = log(
            [self.shocks.sd.masses[0], self.shocks.sd.slab_mass]
        )
        seen = np.flatnonzero(problem.observed)
        plain, scan = self._plain(tuple(seen.searchsorted(problem.variance.known).tolist()))
        faint = self._faint_clustering(plain)
        families = [] if faint else self._families(plain)
        grown = [self._grow(*self._clustered(plain.steps, plain, x), -np.inf) for x in families]
        rival = max((x.log_evidence for own in grown for x in own), default=-np.inf)
        models = self._grow(plain, scan, rival) if self.log_absent > -np.inf else [plain]
        top = max(models, key=_evidence)
        for own, log_mass in zip(grown, families, strict=True):
            # A path that has swallowed a step hides it from its own scan.
            if top.steps and max(own, key=_evidence).steps != top.steps:
                own += self._grow(*self._clustered(top.steps, top, log_mass), rival)
        if faint:
            grown = [
                [
                    replace(x, log_evidence=x.log_evidence + faint[0], process=faint[1])
                    for x in models
                ]
            ]
        models = [replace(x, log_evidence=x.log_evidence + self.log_absent) for x in models]
        for own in grown:
            by_count = {len(x.dates): x for x in sorted(own, key=_evidence)}.values()
            models += [replace(x, log_evidence=x.log_evidence + self.log_present) for x in by_count]
        self.models = sorted(models, key=_evidence, reverse=True)
        self.log_evidence = log_sum(np.array([*map(_evidence, models)]))
        # Where clustering explains the large errors about as well as heavy tails do, its weights
        # are the safer: they hide no error from the search.
        near = [x for x in self.models if x.log_evidence > self.models[0].log_evidence - _NEAR]
        light = (x for x in near if x.spectrum is not None and x.tails.argmax() == x.tails.size - 1)
        self.best = (
            self.models[0] if self.models[0].spectrum is None else next(light, self.models[0])
        )
        self.nu = float(self.shocks.degrees[self.best.tails.argmax()])

    def log_likelihood(self, squares: np.ndarray, leverage: np.ndarray | None) -> float:
        """The ``log_evidence`` of other errors, with the leading models fitted to them again.

        Coefficients that were integrated out under the ``best`` variances have this ``leverage``.
        Where a variance falls they are fixed more sharply, so Occam's factor falls with it.
        """
        values = [self._with_any_tails(x, squares, leverage) + rest for x, rest in self._leaders]
        return log_sum(np.array(values))

    def log_likelihoods(self, squares: np.ndarray) -> np.ndarray:
        """The same for each row, but with each model's likeliest tails."""
        rows, values = np.vstack([self.squares, squares]), []
        for model, _ in self._leaders:
            nu, own = float(self.shocks.degrees[model.tails.argmax()]), []
            # This is a large part of a fit's time, so it stays in the cache, in single precision.
            for some in np.array_split(rows, 1 + rows.size // _CACHED):
                ratios = (some * model.precision).astype(np.float32)
                ratios, cost = _refitted(model, nu, ratios, scale=True)
                own.extend(-(cost + (nu + 1) * np.log1p(ratios / nu).sum(axis=-1, dtype=float)) / 2)
            values.append(model.log_evidence + np.subtract(own[1:], own[0]))
        return np.logaddexp.reduce(values)

    @cached_property
    def _leaders(self) -> list[tuple[Model, float]]:
        """The models that differ in their weights, each with what its likelihood lacks."""
        kinds: dict[tuple, list[Model]] = {}
        for model in self.models:
            key = len(model.steps), model.spectrum is None, model.log_mass.tobytes()
            kinds.setdefault(key, []).append(model)
        leaders = [
            replace(x[0], log_evidence=log_sum(np.array([*map(_evidence, x)])))
            for x in kinds.values()
        ]
        plain = not self.best.steps and self.best.spectrum is None
        leaders = [
            x
            for x in leaders[: 1 if plain else 3]
            if x.log_evidence > leaders[0].log_evidence - _NEAR
        ]
        others = self.log_evidence - log_sum(np.array([*map(_evidence, leaders)]))
        return [
            (x, x.log_evidence + others - self._with_any_tails(x, self.squares)) for x in leaders
        ]

    def _with_any_tails(
        self, model: Model, squares: np.ndarray, leverage: np.ndarray | None = None
    ) -> float:
        nu = self.shocks.degrees[model.tails.argmax()]
        ratios, cost = _refitted(model, nu, squares * model.precision, scale=bool(model.steps))
        if leverage is not None:
            cost += leverage @ np.log(ratios / (squares * self.best.precision))
        tails = fit_tails(ratios, self.shocks, model.shift)
        return log_sum(tails.loglike + model.log_mass - model.log_det / 2) - cost / 2

    def _faint_clustering(self, plain: Model) -> tuple[float, np.ndarray] | None:
        """Its log Bayes factor and its process, if it is so unlikely that a score test will do."""
        nu = self.shocks.degrees[plain.tails.argmax()]
        if nu < 50 or not -np.inf < self.log_present <= self.log_absent:
            return None
        process = _Process(self.count, 1)
        power = process.bands.sums(_working(self.squares, plain.levels, nu) ** 2)
        logs = process.log_likelihood(power, noise.information(nu)) + process.log_prior
        return (log_sum(logs), shares(logs)) if log_sum(logs) < _FAINT else None

    def _families(self, plain: Model) -> list[np.ndarray]:
        """The prior of the degrees of freedom, in the parts that need a path of their own.

        Heavy tails and clustering can explain the same large errors.
        """
        if self.log_present == -np.inf:
            return []
        log_mass, heavy = self.shocks.log_mass, self.shocks.degrees <= 10
        if plain.tails[heavy].sum() < 0.5:
            return [log_mass]
        parts = [np.where(own, log_mass, -np.inf) for own in (heavy, ~heavy)]
        return [x for x in parts if x.max() > -np.inf]

    def _grow(self, model: Model, scan: Scan, rival: float) -> list[Model]:
        """This model and those with further steps, each with its dates summed over."""
        models: list[Model] = []
        fit = (
            self._plain
            if model.process is None
            else lambda x: self._clustered(x, model, model.log_mass)
        )
        while True:
            dates = tuple(self._dates(scan, model.steps))
            steps = tuple(x.first + int(x.odds.argmax()) for x in dates)
            if steps != model.steps and (np.diff(steps) >= self.prior.dates.distance).all():
                model, scan = fit(steps)
                dates = tuple(self._dates(scan, steps))
            pairs = zip(dates, model.steps, strict=True)
            spread = sum(log_sum(x.odds) - x.odds[at - x.first] for x, at in pairs)
            models.append(replace(model, log_evidence=model.log_evidence + spread, dates=dates))
            values = [*map(_evidence, models)]
            gain = values[-1] - max(values[-3:-1], default=-np.inf)
            if max(values[-2:]) < max(values) or values[-1] + 8 * max(gain, 1) < rival - _HOPELESS:
                return models
            more = self._odds(scan, model.steps, 0, self.count)
            if (odds := log_sum(more.odds)) == -np.inf:
                return models
            steps = tuple(sorted([*model.steps, int(more.odds.argmax())]))
            # Heavy tails may stand in for the step, whose odds are then far too low.
            heavy = model.process is None and self.shocks.degrees[model.tails.argmax()] <= 20
            if odds < _WORTH_FITTING - heavy * _HIDDEN_BY_TAILS:
                return [
                    *models,
                    replace(model, log_evidence=values[-1] + odds, dates=(*dates, more)),
                ]
            model, scan = fit(steps)

    def _dates(self, scan: Scan, steps: Steps) -> Iterator[StepDates]:
        """Each step may lie anywhere that is nearer to it than to another."""
        edges = [0, *((a + b + 1) // 2 for a, b in pairwise(steps)), self.count]
        for k in range(len(steps)):
            yield self._odds(scan, steps[:k] + steps[k + 1 :], edges[k], edges[k + 1])

    def _odds(self, scan: Scan, steps: Steps, first: int, last: int) -> StepDates:
        """Of one more step, at the dates from ``first`` and before ``last``."""
        gain, size, variance = scan(steps, first, last)
        log_count, distance = self.prior.dates.log_count, self.prior.dates.distance
        odds = gain + np.log(2 * np.pi * variance) / 2 + self._size_prior(size, variance)
        odds += self.log_date[first:last] + log_count[len(steps) + 1] - log_count[len(steps)]
        for at in steps:
            odds[max(at - distance + 1 - first, 0) : max(at + distance - first, 0)] = -np.inf
        if len(steps) == MOST_STEPS:
            odds[:] = -np.inf
        return StepDates(first, odds, size, variance)

    def _size_prior(self, size: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """The log of the prior density of a step, averaged over its normal likelihood."""
        prior = self.prior.step_scale**2
        total = prior + variance
        moment = (prior * size * size / total + variance) / total
        return np.log(moment / np.sqrt(2 * np.pi * total)) - size * size / (2 * total)

    def _log_prior(
        self, steps: Steps, level: float, sizes: np.ndarray, variances: np.ndarray
    ) -> float:
        """With the roots of 2 pi that Laplace's method gives the levels."""
        total = self.prior.dates.log_count[len(steps)] - np.log(noise.LOG_VARIANCE_SD)
        total -= (level / noise.LOG_VARIANCE_SD) ** 2 / 2
        if steps:
            each = self._size_prior(sizes, variances) + self.log_date[list(steps)]
            total += each.sum() + len(steps) * np.log(2 * np.pi) / 2
        return total

    def _plain(self, steps: Steps) -> tuple[Model, Scan]:
        """Without clustering."""
        starts, lengths = [0, *steps], np.diff([0, *steps, self.count])
        levels = np.add.reduceat(np.log(self.squares), starts) / lengths - LOG_SQUARE_MEAN
        for passes_left in range(2 if steps else 0, -1, -1):
            ratios = self.squares * np.exp(-levels).repeat(lengths)
            tails = fit_tails(ratios, self.shocks)
            logs = tails.loglike + self.shocks.log_mass - levels.size * np.log(self.information) / 2
            best = logs.argmax()
            levels += tails.shift[best]
            for _ in range(2 if passes_left else 0):
                nu = self.shocks.degrees[best]
                share = self.squares / (self.squares + nu * np.exp(levels).repeat(lengths))
                first, second = (np.add.reduceat(x, starts) for x in (share, share * share))
                step = (first - lengths / (nu + 1)) / (first - second + 1e-12)
                levels += step.clip(-_LONGEST_MOVE, _LONGEST_MOVE)
        information = self.information[best] * lengths
        value = (
            log_sum(logs) - (levels - tails.shift[best]) @ lengths / 2 - np.log(lengths).sum() / 2
        )
        value += self._log_prior(
            steps, levels[0], levels[1:] - levels[:-1], 1 / information[1:] + 1 / information[:-1]
        )
        model = Model(
            steps,
            value,
            levels.repeat(lengths),
            np.zeros(self.count),
            information.sum() ** -0.5,
            shares(logs),
            tails.shift - tails.shift[best],
            self.shocks.log_mass,
        )
        return model, self._plain_scan(model)

    def _plain_scan(self, model: Model) -> Scan:
        return SplitScan(self.squares, model.levels, self.shocks.degrees[model.tails.argmax()])

    def _clustered(self, steps: Steps, start: Model, log_mass: np.ndarray) -> tuple[Model, Scan]:
        """With clustering: by Fisher scoring, with the process chosen by Whittle's likelihood."""
        count, nus = self.count, self.shocks.degrees
        columns = dct(1.0 * (np.arange(count) >= np.array([0, *steps])[:, None]), norm="ortho")
        process = _Process(count, 1 + len(steps))
        bands, spectra = process.bands, process.spectra
        cosines = np.cos(np.pi / count * np.arange(count))
        h, precision = start.log_variance, np.ones(count)
        best, shift = (np.log(start.tails + 1e-300) + log_mass).argmax(), start.shift
        for _ in range(12):
            information, working = self.information[best], _working(self.squares, h, nus[best])
            whittle = process.log_likelihood(
                bands.sums(regress(columns, precision, working)[2] ** 2), information
            )
            i, j = divmod((whittle + process.log_prior).argmax(), process.root.size)
            spectrum = process.sd[i] ** 2 * _spectrum(process.root[j], cosines)
            precision = 1 / (spectrum + 1 / information)
            sizes, covariance, rest = regress(columns, precision, working)
            path = spectrum * precision * rest
            move = idct(sizes @ columns + path, norm="ortho") - h
            h = h + move.clip(-_LONGEST_MOVE, _LONGEST_MOVE)
            tails = fit_tails(self.squares * np.exp(-h), self.shocks, shift)
            # The determinant with the expected information, and what each error's own changes.
            gains = self.information[:, None] * spectra[i, j]
            variance = (spectra[i, j] / (1 + gains)) @ bands.counts / count
            observed = (nus[:, None] + 1) / 2 * tails.shares * (1 - tails.shares)
            excess = observed - self.information[:, None]
            log_det = (
                np.log1p(gains) @ bands.counts + np.log1p(variance[:, None] * excess) @ tails.counts
            )
            logs = tails.loglike + log_mass - log_det / 2
            best, total = logs.argmax(), h.sum()
            h, shift = h + tails.shift[best], tails.shift - tails.shift[best]
            if move @ move < _SETTLED:
                break
        levels = np.bincount([0, *steps], sizes, count).cumsum() + tails.shift[best]
        path = dct(h - levels, norm="ortho") if np.abs(move).max() > _LONGEST_MOVE else path
        value = log_sum(logs) - total / 2 - path @ (path / spectrum) / 2
        value += log_sum(whittle + process.log_prior) - whittle[i, j]
        value += (
            np.linalg.slogdet(covariance)[1]
            - np.log1p(information * spectrum[: bands.starts[0]]).sum()
        ) / 2
        value += self._log_prior(steps, levels[0], sizes[1:], covariance.diagonal()[1:])
        model = Model(
            steps,
            value,
            levels,
            h - levels,
            (count * precision[0]) ** -0.5,
            shares(logs),
            shift,
            log_mass,
            shares(whittle + process.log_prior),
            spectrum,
            variance[best],
            log_det,
        )
        return model, PathScan(working, precision)


def _refitted(model: Model, nu: float, ratios: np.ndarray, scale: bool) -> tuple[np.ndarray, Any]:
    """Squared errors over a model's variances, once its path and, if asked, its levels suit them.

    The second result is what that adds to the sum of the log variances, and the path's penalty.
    """
    count, information = model.levels.size, float(noise.information(nu))
    cost: Any = 0.0
    if scale:
        lengths = np.diff([0, *model.steps, count])
        sums = np.add.reduceat(ratios / (nu + ratios), [0, *model.steps], axis=-1)
        change = np.log((nu + 1) * sums / lengths) / (2 * information)
        ratios = ratios * np.exp(-change, dtype=ratios.dtype).repeat(lengths, axis=-1)
        cost = change @ lengths
    if model.spectrum is None:
        return ratios, cost
    # In time, that spectrum is a penalty on the path's squares and on those of its changes.
    size = float(1 / model.spectrum[0])
    roughness = float((1 / model.spectrum[-1] - size) / (2 + 2 * np.cos(np.pi / count)))
    diagonal, beside = np.full(count, size + 2 * roughness), np.full(ratios.shape, -roughness)
    diagonal[[0, -1]] -= roughness
    beside[..., -1] = 0  # the rows are solved as one system, end to end
    diagonal, beside, path = (x.astype(ratios.dtype) for x in (diagonal, beside, model.path))
    solve = lapack.get_lapack_funcs("ptsv", [ratios])
    for _ in range(4):  # Newton's method: Fisher's scoring would swing to and fro at a large error
        pull = (nu + 1) / 2 * ratios / (nu + ratios)
        curvature = pull * nu / (nu + ratios)
        system = (diagonal + curvature).ravel(), beside.ravel()[:-1]
        best = solve(*system, (pull + curvature * path - 0.5).ravel())[2].reshape(ratios.shape)
        move = (best - path).clip(-1, 1)
        path, ratios, cost = path + move, ratios * np.exp(-move), cost + move.sum(axis=-1)
        if np.abs(move).max() < _NEWTON_SETTLED:
            break
    changes = path[..., 1:] - path[..., :-1]
    return ratios, cost + size * np.vecdot(path, path) + roughness * np.vecdot(changes, changes)


def process_edges(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Those of the cells of the process's sd, and of its root. More values need finer ones."""
    size = int(min(max(count**0.5 / 2, 12), 80))
    low, high = 1 - np.array(noise.VOLATILITY_ROOT)
    roots = 1 - low * (high / low) ** (np.arange(size // 2 + 1) / (size // 2))
    return noise.VOLATILITY_SD[1] * (np.arange(size + 1) / size) ** 2, roots


@lru_cache(maxsize=32)
class _Process:
    """By sd and root: the prior of the AR(1) process, and its spectrum from frequency ``first``."""

    def __init__(self, count: int, first: int) -> None:
        edges, self.bands = process_edges(count), Bands(count, first)
        self.sd, self.root = ((x[1:] + x[:-1]) / 2 for x in edges)
        self.log_prior = np.log(np.outer(*(np.abs(np.diff(x)) / np.ptp(x) for x in edges)))
        self.spectra = self.sd[:, None, None] ** 2 * _spectrum(
            self.root[:, None], np.cos(self.bands.frequency)
        )

    def log_likelihood(self, power: np.ndarray, information: float) -> np.ndarray:
        """Whittle's, against no process, for working values with this power in each band."""
        gains = information * self.spectra
        return (
            (gains / (1 + gains)) @ (information * power) - np.log1p(gains) @ self.bands.counts
        ) / 2


def _working(squares: np.ndarray, h: np.ndarray, nu: float) -> np.ndarray:
    """The cosine transform of what Fisher scoring takes for the log variances plus normal noise."""
    ratios = squares * np.exp(-h)
    score = np.minimum(((nu + 1) * ratios / (nu + ratios) - 1) / 2, _LARGEST_SCORE)
    return dct(h + score / noise.information(nu), norm="ortho")


def _spectrum(root: np.ndarray, cosines: np.ndarray) -> np.ndarray:
    """Of an AR(1) process of variance 1."""
    return (1 - root**2) / (1 + root**2 - 2 * root * cosines)


def _evidence(model: Model) -> float:
    return model.log_evidence
