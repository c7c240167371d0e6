"""Importance ratios of a posterior to an approximation that is fitted to its draws.

Every estimator of the marginal likelihood works from these. The approximation has a distribution
for each group of whole numbers, and a weighting density for the continuous parameters given them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special
from scipy.ndimage import uniform_filter1d

from bayeslm.runtime.batches import rows_of

_BINS = 16
_SMOOTHING = ((1, 0.7), (7, 0.2), (61, 0.1))  # the width of each moving average, and its weight

_MIN_DRAWS = 100
_MIN_DRAWS_A_CHAIN = 8


class Points(NamedTuple):
    """Points of a parameter space, a row each."""

    continuous: np.ndarray
    discrete: tuple[np.ndarray, ...] = ()  # groups of whole numbers, from 0


class Posterior(NamedTuple):
    """Draws, with the chains end to end, and the density that they come from."""

    draws: Points
    log_density: Callable[[Points], np.ndarray]  # likelihood times prior, with every constant
    loglike: np.ndarray  # by chain and draw
    limits: tuple[int, ...] = ()  # which the values of each discrete group stay below
    # The location and scale of the continuous parameters, given the discrete ones, as estimated
    # around the draw of this number. They let one weighting density serve several modes.
    location_scale: Callable[[int, tuple], tuple[Any, np.ndarray]] | None = None


class LogRatios(NamedTuple):
    """At some points: the log of likelihood times prior, over the approximation."""

    ratio: np.ndarray
    log_posterior: np.ndarray  # the same, over only the discrete part of the approximation
    radius: np.ndarray  # in the standard units of the weighting density


class Ratios(NamedTuple):
    """The ratios for one half of the chains, to an approximation that was fitted to the other."""

    posterior: LogRatios  # by chain, at the draws of the half that was held out
    proposed: LogRatios  # at independent draws from the approximation
    training: LogRatios  # at the draws that it was fitted to
    dimension: int


def check_enough_draws(chains: int, length: int) -> None:
    """Refuse a run too short to fit an approximation to."""
    if chains * length < _MIN_DRAWS or length < _MIN_DRAWS_A_CHAIN:
        raise ValueError(
            f"A marginal likelihood needs at least {_MIN_DRAWS} draws, {_MIN_DRAWS_A_CHAIN} a "
            f"chain; got {chains} x {length}. Sample with more draws."
        )


def importance_ratios(posterior: Posterior, seed: int, elliptical: bool = False) -> list[Ratios]:
    """The ratios in each half of the chains, to an approximation fitted to the other half.

    Using the draws that it was fitted to would bias the estimate.
    """
    chains, length = posterior.loglike.shape
    check_enough_draws(chains, length)
    at_draws, rng = posterior.log_density(posterior.draws), np.random.default_rng(seed)
    first = np.tile(np.arange(length) < length // 2, chains)
    return [_fold(posterior, at_draws, half, rng, elliptical) for half in (first, ~first)]


def _fold(
    posterior: Posterior,
    at_draws: np.ndarray,
    training: np.ndarray,
    rng: np.random.Generator,
    elliptical: bool,
) -> Ratios:
    """Fit the approximation to the ``training`` draws, and take the ratios to it."""
    draws = posterior.draws
    best = np.flatnonzero(training)[np.argmax(posterior.loglike.ravel()[training])]
    pmfs = list(map(BinnedChain, rows_of(draws.discrete, training), posterior.limits))

    def given(discrete: tuple) -> tuple[Any, np.ndarray, np.ndarray]:
        """The location and scale, and what turns a log density into a ``log_posterior``."""
        location, scale = 0.0, np.ones((1, 1))
        if posterior.location_scale is not None:
            location, scale = posterior.location_scale(best, discrete)
        log_pmf = sum(map(BinnedChain.log_pmf, pmfs, discrete))
        return location, scale, np.log(scale).sum(axis=1) - log_pmf

    location, scale, offset = given(draws.discrete)
    standard, log_posterior = (draws.continuous - location) / scale, at_draws + offset
    weighting = NormalWeighting(standard[training])
    if elliptical:
        mode = standard[training][log_posterior[training].argmax()]
        weighting = EllipticalWeighting(standard[training], mode)

    def ratios(standard: np.ndarray, log_posterior: np.ndarray) -> LogRatios:
        ratio = log_posterior - weighting.log_density(standard)
        return LogRatios(ratio, log_posterior, weighting.radius(standard))

    # Some of these lie outside the prior, where the posterior is zero.
    count = int(np.sum(~training))
    discrete = tuple(pmf.sample(rng, count) for pmf in pmfs)
    fresh, (location, scale, offset) = weighting.sample(rng, count), given(discrete)
    at_fresh = posterior.log_density(Points(location + scale * fresh, discrete))
    drawn = ratios(standard, log_posterior)
    held_out = rows_of(drawn, np.flatnonzero(~training).reshape(len(posterior.loglike), -1))
    proposed = ratios(fresh, at_fresh + offset)
    return Ratios(held_out, proposed, rows_of(drawn, training), dimension=fresh.shape[1])


class BinnedChain:
    """A Markov chain over the columns of the draws, through bins of equal posterior mass.

    The bin of one break tells which mode a draw is in, and so where the next break lies.
    Independent dates would mostly combine pieces of different modes.
    """

    def __init__(self, draws: np.ndarray, size: int) -> None:
        self.bin_of: list[np.ndarray] = []
        self.within: list[np.ndarray] = []
        self.transition: list[np.ndarray] = []
        previous = np.zeros(len(draws), int)
        for column in draws.T:
            share = np.bincount(column, minlength=size) / column.size
            pmf = sum(weight * uniform_filter1d(share, width) for width, weight in _SMOOTHING)
            pmf = np.maximum(pmf, 0) + 0.01 / size
            bin_of = np.minimum((_BINS * (share.cumsum() - share / 2)).astype(int), _BINS - 1)
            mass = np.bincount(bin_of, pmf, _BINS)
            counts = np.tile(mass, (_BINS, 1))  # one draw's worth keeps every row a distribution
            np.add.at(counts, (previous, bin_of[column]), 1)
            self.bin_of.append(bin_of)
            self.within.append(pmf / mass[bin_of])
            self.transition.append(counts / counts.sum(axis=1, keepdims=True))
            previous = bin_of[column]

    def log_pmf(self, values: np.ndarray) -> np.ndarray:
        """The log probability of each row."""
        total, previous = np.zeros(len(values)), np.zeros(len(values), int)
        for k, column in enumerate(values.T):
            bins = self.bin_of[k][column]
            total += np.log(self.transition[k][previous, bins] * self.within[k][column])
            previous = bins
        return total

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Independent draws, one a row."""
        values, previous = np.empty((count, len(self.bin_of)), int), np.zeros(count, int)
        for k, bin_of in enumerate(self.bin_of):
            for source in np.unique(previous):
                pmf = self.transition[k][source, bin_of] * self.within[k]
                rows = np.flatnonzero(previous == source)
                values[rows, k] = rng.choice(pmf.size, rows.size, p=pmf)
            previous = bin_of[values[:, k]]
        return values


class NormalWeighting:
    """A weighting density: the normal with the draws' mean and covariance."""

    def __init__(self, points: np.ndarray, centre: np.ndarray | None = None) -> None:
        self.centre = points.mean(axis=0) if centre is None else centre
        apart = points - self.centre
        # The ridge keeps it regular with few draws, or a parameter that never moved.
        ridge = np.diag(points.var(axis=0) + 1e-12) / len(points)
        self.root = linalg.cholesky(apart.T @ apart / (len(points) - 1) + ridge, lower=True)

    def radius(self, points: np.ndarray) -> np.ndarray:
        """The distance of each row from the centre, in standard units."""
        apart = (points - self.centre).T
        whitened = linalg.solve_triangular(self.root, apart, lower=True, check_finite=False)
        return np.linalg.norm(whitened, axis=0)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """The log density at each row."""
        return self._log_radial(self.radius(points)) - np.log(np.diag(self.root)).sum()

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Independent draws, one a row."""
        return self.centre + self._spherical(rng, count) @ self.root.T

    def _log_radial(self, radius: np.ndarray) -> np.ndarray:
        return -0.5 * (radius**2 + self.centre.size * np.log(2 * np.pi))

    def _spherical(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return rng.standard_normal((count, self.centre.size))


class EllipticalWeighting(NormalWeighting):
    """The density of Sims, Waggoner and Zha (2008): around the mode, with radii like the draws'."""

    def __init__(self, points: np.ndarray, mode: np.ndarray) -> None:
        super().__init__(points, mode)
        radius = self.radius(points)
        # A Metropolis chain repeats its draws, the best one too.
        self.low, tenth, ninetieth = np.percentile(radius[radius > 0], [1, 10, 90])
        self.power = np.log(1 / 9) / np.log(tenth / ninetieth)
        self.high = ninetieth / 0.9 ** (1 / self.power)

    def _log_radial(self, radius: np.ndarray) -> np.ndarray:
        size, power = self.centre.size, self.power
        constant = special.gammaln(size / 2) - np.log(2) - size / 2 * np.log(np.pi)
        constant += np.log(power / (self.high**power - self.low**power))
        ring = radius.clip(self.low, self.high)
        return np.where(ring == radius, constant + (power - size) * np.log(ring), -np.inf)

    def _spherical(self, rng: np.random.Generator, count: int) -> np.ndarray:
        normal = super()._spherical(rng, count)
        radius = rng.uniform(self.low**self.power, self.high**self.power, count) ** (1 / self.power)
        return normal * (radius / np.linalg.norm(normal, axis=1))[:, None]
