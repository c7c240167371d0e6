"""Where the filter's posterior lies, by Whittle's likelihood of one fit's errors.

Over a grid of d and ma, the autoregressive terms have a closed form. The result only guides a
search and proposes points, which the exact likelihood then weighs.
"""

from functools import lru_cache

import numpy as np
from numpy.fft import irfft, rfft
from scipy import special
from scipy.fft import dct

from bayeslm.core.host import Bands
from bayeslm.randombreak.kinds import LEVEL, SLOPE
from bayeslm.randombreak.laplace.design import Design, log, log_sum, midpoints, pick, shares
from bayeslm.randombreak.laplace.regression import Fit, Regression
from bayeslm.randombreak.noise import Filter
from bayeslm.randombreak.prior import RandomBreakPrior

_POWER = 0.75  # flattens the likelihood, as the approximation may slight a mode
_WIDTH = 0.75  # of a logistic proposal, in standard errors
_EDGE = 0.995
_FREE = np.array([[0, 1, 0, 1], [0, 0, 1, 1]], bool)  # which partial autocorrelations are present


class Whittle:
    """The ``best`` filter for a fit's residuals, and a distribution to propose others from.

    ``log_volume`` is what integrating over the filters adds to the evidence at the best one. If
    the fit's own filter is ``near`` the best, heavy tails are put to use.
    """

    def __init__(self, regression: Regression, fit: Fit, near: bool) -> None:
        design, point = regression.design, regression.point
        self.memory, length, prior = design.memory, design.length, design.memory.prior
        n_smooth = sum(design.kind(x) in (LEVEL, SLOPE) for x in fit.events)
        power, floor, self.count = _power(regression, fit, near, min(1 + n_smooth, length // 2))
        declared = design.problem.prior
        grid = _Grid(
            declared.d,
            declared.short_memory,
            declared.unit_root,
            declared.arma,
            length,
            int(np.sqrt(min(max(self.count, 100), 100_000))),
        )
        self.d, self.d_edges, self.ma, self.ma_edges = grid.d, grid.d_edges, grid.ma, grid.ma_edges
        frequency = np.pi / length * np.maximum(np.arange(length), 0.25)
        bands, log_prior, cosine = grid.bands, grid.log_prior, np.cos(frequency)
        if design.missing.size:
            power += _gap_power(design, point, cosine) * (power.mean() + floor / length)

        power /= _arma_gain(point, cosine)
        by_d = np.maximum(bands.sums(power), 1e-3 * bands.sums(np.abs(power))) * (
            2 - 2 * np.cos(bands.frequency)
        ) ** (self.d[:, None] - point[0])
        variance, first, second = by_d @ grid.kernels
        r1, r2 = (first / variance).clip(-_EDGE, _EDGE), second / variance
        # By which terms are free, d and ma: the partial autocorrelations, and the squares left.
        a = r1 * _FREE[0, :, None, None]
        left = 1 + a * (a - 2 * first / variance)
        b = ((left - 1 + r2) / left).clip(-_EDGE, _EDGE) * _FREE[1, :, None, None]
        left = np.maximum(left * (1 - b) ** 2 + 2 * b * (1 - r2), 1e-6)
        self.centres = np.stack([a, b])
        squares = variance * left + floor
        spread = np.stack([1 / (1 - b) ** 2, (1 - b * b) / left]) * (
            squares / variance / self.count
        )
        self.errors = np.sqrt(spread).clip(1 / self.count, 10)

        loglike = -self.count / 2 * np.log(squares)
        slow = ((1 - a) * (1 - b)) ** 2
        for share, omega in ((1, 1 / length), (n_smooth, np.pi * (n_smooth + 1) / length)):
            if share:  # Occam's factors for the intercept, and for the steps and slopes
                low = omega ** (2 * self.d[:, None]) / ((1 + self.ma) ** 2 + omega**2)
                loglike -= share / 2 * np.log(low * (slow + omega**2) + share / length)
        present, absent = log(prior.slab_mass[1] / 2), log(prior.masses[1, 0])
        widths = np.log(np.minimum(np.sqrt(2 * np.pi) * self.errors, 2)) + present
        log_prior = log_prior + np.where(_FREE[..., None, None], widths, absent).sum(axis=0)
        self.chances = shares(_POWER * loglike + log_prior)

        mass = shares(loglike + log_prior)
        k, i, j = self._likeliest(mass)
        self.best = np.array([self.d[i], a[k, i, j], b[k, i, j], 0, self.ma[j]])
        self.log_volume = log_sum(loglike + log_prior) - loglike[k, i, j]
        self.seasonal = 0.0, 1.0, 0.0  # the estimate, its standard error and its chance
        if self.memory.lag:
            n_harmonics = int(np.count_nonzero(regression.season_sd))
            power = (
                power
                * _arma_gain(self.best, cosine)
                * (2 - 2 * cosine) ** (self.best[0] - point[0])
            )
            self._fit_seasonal(
                power, np.cos(self.memory.lag * frequency), floor, point[3], n_harmonics
            )

    def _likeliest(self, mass: np.ndarray) -> tuple[int, int, int]:
        """The best cell of the best choice of terms. The first cells of d and ma are atoms."""
        choices = np.add.reduceat(np.add.reduceat(mass, [0, 1, 2], axis=1), [0, 1], axis=2)
        k, i, j = np.unravel_index(choices.argmax(), choices.shape)
        block = mass[k, i : i + 1 if i < 2 else None, j : None if j else 1]
        row, column = divmod(block.argmax(), block.shape[1])
        return int(k), int(i + row), int(j + column)

    def _fit_seasonal(
        self, power: np.ndarray, cosines: np.ndarray, floor: float, old: float, n_harmonics: int
    ) -> None:
        """Apart from the other terms, as it hardly depends on them."""
        power, prior = power / (1 + old * (old - 2 * cosines)), self.memory.prior
        # Fitting harmonics takes that much off the autocorrelation.
        estimate = np.clip(
            power @ cosines / (power.sum() + floor) + n_harmonics / power.size, -_EDGE, _EDGE
        )
        error = np.sqrt((1 - estimate**2) / self.count) + self.memory.lag / self.count / 2
        gain = -self.count / 2 * np.log1p(-(estimate**2))
        free = log(prior.slab_mass[3] * min(np.sqrt(np.pi / 2) * error, 1))
        absent = log(prior.masses[3, 0])
        chance = special.expit(_POWER * gain + free - absent)
        self.seasonal = (
            estimate,
            error,
            np.clip(chance, 0.1 * prior.slab_mass[3], 1 - 0.1 * prior.masses[3, 0]),
        )
        self.log_volume += np.logaddexp(gain + free, absent)
        if gain + free > absent:
            self.best[3], self.log_volume = estimate, self.log_volume - gain

    def propose(self, count: int) -> np.ndarray:
        """So many points, which are spread evenly and are always the same."""
        cells = pick(self.chances.ravel(), midpoints(count))
        k, i, j = np.unravel_index(cells, self.chances.shape)
        u = (0.5 + np.sqrt([2, 3, 5, 7, 11, 13])[:, None] * np.arange(count)) % 1
        points = np.zeros((5, count))
        for row, at, edges, n_atoms, values in (
            (0, i, self.d_edges, 2, self.d),
            (4, j, self.ma_edges, 1, self.ma),
        ):
            within = np.interp(at - n_atoms + 0.001 + 0.998 * u[row], np.arange(edges.size), edges)
            points[row] = np.where(at < n_atoms, values[at], within)
        points[1:3] = _FREE[:, k] * _logistic(
            self.centres[:, k, i, j], self.errors[:, k, i, j], u[1:3]
        )
        points[3] = (u[5] < self.seasonal[2]) * _logistic(*self.seasonal[:2], u[3])
        return points.T

    def density(self, points: np.ndarray) -> np.ndarray:
        """That of `propose`: a mass in the terms that are absent, and a density in the others."""
        d, first, second, seasonal, ma = points.T
        i, j = self.d_edges.searchsorted(d).clip(1), self.ma_edges.searchsorted(ma)
        on_atom = (d == 0) | (d == 1)
        widths = np.where(on_atom, 1, self.d_edges[1] - self.d_edges[0])
        widths = widths * np.where(ma == 0, 1, self.ma_edges[j] - self.ma_edges[j - 1])
        k = (first != 0) + 2 * (second != 0)
        i = np.where(on_atom, d, i + 1).astype(int)
        j = j * (ma != 0)
        ar = _logistic_density(self.centres[:, k, i, j], self.errors[:, k, i, j], points.T[1:3])
        estimate, error, chance = self.seasonal
        season = np.where(
            seasonal == 0, 1 - chance, chance * _logistic_density(estimate, error, seasonal)
        )
        return self.chances[k, i, j] / widths * np.where(_FREE[:, k], ar, 1).prod(axis=0) * season


def _power(
    regression: Regression, fit: Fit, near: bool, n_fitted: int
) -> tuple[np.ndarray, float, float]:
    """The weighted errors' periodogram, what rounding adds to its sum, and its worth in values.

    Under any filter the regression would take out about ``n_fitted`` of the lowest frequencies.
    """
    design, weighting = regression.design, regression.weighting
    if weighting.heavy:
        weighting = weighting.given(design, fit.errors)
    floor = design.problem.floor @ weighting.weights
    if not (near and weighting.heavy):
        power = dct(fit.errors * np.sqrt(weighting.weights), norm="ortho") ** 2
        power[:n_fitted] = 0
        return power + 1e-9 * floor / power.size, floor, weighting.count
    # A large error has little weight as a response, but tells much as a regressor of later ones.
    errors = fit.errors / np.sqrt(weighting.variance)
    weights = weighting.weights * weighting.variance
    size, squares = 2 * design.length, errors * errors
    products = irfft(rfft(weights * errors, size) * rfft(errors, size).conj())[: design.length]
    own = products[0] + 1e-9 * floor
    products[0] = max((weights[1:] @ squares[:-1] + weights.mean() * squares.sum()) / 2, own)
    power = 2 * rfft(products, size).real[:-1] - products[0]
    power[:n_fitted] = products[0] - own
    return power / power.size, floor, weighting.count * (products[0] + floor) / (own + floor)


@lru_cache(maxsize=8)
class _Grid:
    """Cells of d and of ma, each after its atoms, for standard errors near 1 / ``root``."""

    def __init__(
        self,
        d: tuple[float, float],
        short_memory: float,
        unit_root: float,
        arma: float,
        length: int,
        root: int,
    ) -> None:
        declared = RandomBreakPrior(d=d, short_memory=short_memory, unit_root=unit_root, arma=arma)
        prior, (low, high) = Filter.of(declared, 0).prior, d
        self.d_edges = np.linspace(low, high, 3 + int(0.8 * root * (high - low)))
        self.ma_edges = -np.cos(np.linspace(0, np.pi, 1 + 2 * int(0.6 * root)))
        self.d = np.append(prior.atoms[0], (self.d_edges[1:] + self.d_edges[:-1]) / 2 + 1e-9)
        self.ma = np.append(0, (self.ma_edges[1:] + self.ma_edges[:-1]) / 2)
        d_mass = np.append(
            prior.masses[0], prior.slab_mass[0] * np.diff(self.d_edges) / (high - low)
        )
        ma_mass = np.append(prior.masses[4, 0], prior.slab_mass[4] * np.diff(self.ma_edges) / 2)
        self.log_prior = log(np.outer(d_mass.clip(0), ma_mass))
        self.bands = Bands(length, 0, int(np.clip(np.sqrt(length), 12, 400)))
        self.kernels = _band_kernels(self.bands.edges, self.ma)


def _arma_gain(point: np.ndarray, cosine: np.ndarray) -> np.ndarray:
    """The squared gain of a filter's AR and MA terms, at the frequencies with these cosines."""
    _, a, b, _, ma = point
    ar = 1 + b * b - 2 * b * (2 * cosine**2 - 1) + (1 - b) ** 2 * a * (a - 2 * cosine)
    return np.maximum(ar, 1e-12) / (1 + ma * (ma + 2 * cosine))


def _band_kernels(edges: np.ndarray, ma: np.ndarray) -> np.ndarray:
    """By lag, band and ma: the band's mean of the lag's cosine, times the gain of the MA term.

    Values at the centres would let a root near the unit circle hide between two of them.
    """
    ma, edges = np.where(ma == 0, 0.5, ma), edges[:, None]
    first = 2 / (1 - ma**2) * np.arctan((1 - ma) / (1 + ma) * np.tan(edges / 2))
    second = (edges - (1 + ma**2) * first) / (2 * ma)
    integrals = np.stack([first, second, (np.sin(edges) - (1 + ma**2) * second) / ma - first])
    integrals[:, :, 0] = np.hstack([edges, np.sin(edges), np.sin(2 * edges) / 2]).T
    return (integrals[:, 1:] - integrals[:, :-1]) / (edges[1:] - edges[:-1])


def _gap_power(design: Design, point: np.ndarray, cosine: np.ndarray) -> np.ndarray:
    """What the errors lack, over their mean power, because imputed values have no noise."""
    gain, n_gaps = _arma_gain(point, cosine) * (2 - 2 * cosine) ** point[0], len(design.gaps)
    return (n_gaps * gain / gain.mean() + design.missing.size - n_gaps) / design.seen.size


def _ends(centre: np.ndarray | float, error: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    low = special.expit((-1 - centre) / (_WIDTH * error))
    return low, special.expit((1 - centre) / (_WIDTH * error)) - low


def _logistic(
    centre: np.ndarray | float, error: np.ndarray | float, uniforms: np.ndarray
) -> np.ndarray:
    """Quantiles of a logistic distribution that is cut to between -1 and 1."""
    low, mass = _ends(centre, error)
    return centre + _WIDTH * error * special.logit(low + mass * uniforms)


def _logistic_density(
    centre: np.ndarray | float, error: np.ndarray | float, x: np.ndarray
) -> np.ndarray:
    tail = special.expit(-np.abs(x - centre) / (_WIDTH * error))
    return tail * (1 - tail) / (_WIDTH * error * _ends(centre, error)[1])
