"""The KPSS statistic of an ARFIMA's shocks, with parameters that a drifting level does not bias.

Random shifts have the spectrum of a random walk, so the ARFIMA is fitted beside one, by Whittle's
likelihood. That takes a thousandth of the time of Kim's filter, so the statistic's distribution
can be simulated. The cosine transform is used: it drops the mean, and leaves a random walk's
coefficients uncorrelated. A point is d, the size of the walk, and the unbounded ARMA terms.
"""

from functools import lru_cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayeslm.core import arma, stationary
from bayeslm.core.optimiser import ARMA_LIMIT, Minimum, best_of, minimise
from bayeslm.mle.level_shift_search import D_RANGE
from bayeslm.mle.orders import free_terms
from bayeslm.runtime.batches import run, run_on_noise

_LOG_SCALE = 4.0  # the size is a log over this, so that one step can move it far
_LARGEST_SIZE = 10.0
_FIRST_D = 0.2
_FIRST_DRIFT = (-0.1, 0.8)  # added to d and the size of the fit without one
_EVALUATIONS = 100
_GRID = 0.1
_LARGEST_SIMULATED = (0.47, 0.95)  # d, and a partial autocorrelation


class Fit(NamedTuple):
    """The statistic, the maxima without and with a drift, and the higher log-likelihood."""

    stat: Array
    points: Array
    loglike: Array


class Findings(NamedTuple):
    """What the test needs to know of the data."""

    stat: float
    null: tuple[float, ...]  # d and the partial autocorrelations without shifts, rounded
    gain_from_term: float  # in log-likelihood, from one more AR or MA term


def _squared_gain(coefficients: Array, frequency: np.ndarray) -> Array:
    """That of ``1 + coefficients[0] L + ...``."""
    real, imaginary = jnp.ones(()), jnp.zeros(())
    for lag, coefficient in enumerate(coefficients, 1):
        real += coefficient * np.cos(lag * frequency)
        imaginary += coefficient * np.sin(lag * frequency)
    return real**2 + imaginary**2


def fit(y: Array, terms: Array, *, n_ar: int) -> Fit:
    """``terms`` tells which ARMA terms are free."""
    n_obs, transform = y.size, jnp.fft.rfft(jnp.concatenate([y, y[::-1]]))[1:-1]
    power, frequency = transform.real**2 + transform.imag**2, np.pi * np.arange(1, n_obs) / n_obs
    walk = 1 / (2 * np.sin(frequency / 2)) ** 2

    def spectra(point: Array) -> tuple[Array, Array]:
        ar, ma = arma.from_unbounded(point[2:], n_ar)
        short_run = _squared_gain(ma, frequency) / _squared_gain(-ar, frequency)
        noise = jnp.exp(point[0] * np.log(walk)) * short_run
        return noise, noise + jnp.expm1(_LOG_SCALE * point[1]) / n_obs**1.5 * walk

    def objective(point: Array) -> Array:
        both = spectra(point)[1]
        return (jnp.log(jnp.mean(power / both)) + jnp.mean(jnp.log(both))) / 2

    limits, zeros = ARMA_LIMIT * terms, np.zeros(terms.size)
    curvature = jnp.array(np.r_[1.5, _LOG_SCALE**2 / n_obs, zeros + 1])

    def search(start: Array, largest_size: Array) -> tuple[Array, Minimum]:
        low = jnp.concatenate([jnp.array([D_RANGE[0], 0.0]), -limits])
        high = jnp.concatenate([jnp.array([D_RANGE[1], largest_size]), limits])
        end = minimise(objective, start, low, high, _EVALUATIONS, curvature)
        return end.point + np.r_[_FIRST_DRIFT, zeros], end

    # From a distant start, a search can stray to where the walk is all and the likelihood is flat.
    first, sizes = jnp.array(np.r_[_FIRST_D, 0, zeros]), jnp.array([0.0, _LARGEST_SIZE])
    ends = lax.scan(search, first, sizes)[1]
    best = best_of(ends)
    shocks = power / spectra(best.point)[0]
    # Weighing the coefficients by the walk's spectrum gives the squares of the partial sums.
    stat = shocks @ walk / shocks.sum() / n_obs
    return Fit(stat, jnp.stack([ends.point[0], best.point]), -best.value * (n_obs - 1))


def _fit_each(terms: Array, y: Array, *, n_ar: int) -> Fit:
    return lax.map(lambda row: fit(y, row, n_ar=n_ar), terms)


def examine(y: np.ndarray, order: tuple[int, int]) -> Findings:
    """Fit this order, and the two with one more term."""
    p, q = order
    orders = order, (p + 1, q), (p, q + 1)
    terms = np.array([free_terms(x, (p + 1, q + 1)) for x in orders], float)
    stat, points, loglike = run(_fit_each, terms, y, n_ar=p + 1)
    calm = points[0, 0]
    null = np.r_[calm[0], np.tanh(calm[2:][terms[0] > 0])]
    largest = np.repeat(_LARGEST_SIMULATED, [1, p + q])
    null = np.clip(_GRID * np.round(null / _GRID), -largest, largest)
    return Findings(float(stat[0]), tuple(null.tolist()), float(loglike[1:].max() - loglike[0]))


def _replicate(normal: Array, null: Array, *, n_ar: int) -> Array:
    y = stationary.draw(null[0], *arma.from_unbounded(jnp.arctanh(null[1:]), n_ar), normal)
    return fit(y, jnp.ones(null.size - 1), n_ar=n_ar).stat


@lru_cache(512)
def simulate(
    null: tuple[float, ...], order: tuple[int, int], n_obs: int, count: int, seed: int
) -> np.ndarray:
    """The statistics of series without shifts. Rounded parameters let a panel share them."""
    shape = count, n_obs + max(order)
    return run_on_noise(_replicate, shape, seed, np.array(null), n_ar=order[0])
