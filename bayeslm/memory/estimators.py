"""Semiparametric estimators of d, as JAX functions of one series.

Each uses the first ``m`` Fourier frequencies. ``width``, at least ``m``, fixes the shapes, so that
many bandwidths share a compilation.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayeslm.core import regression
from bayeslm.core.fractional import difference, difference_weights, from_spectrum, spectrum
from bayeslm.core.optimiser import best_of, minimise
from bayeslm.core.spectral import frequencies, periodogram

SEARCHED = (-1.0, 2.5)
HOU_PERRON_SEARCHED = (-1.0, 0.99)  # at 1 memory and shifts have the same spectrum
TAPER_ORDER = 3
HELD_BACK = 2  # the fully extended estimator differences up to this many times

_SEASONS = (7, 12, 24, 52, 365)
_TAPER_INFLATION = 1.00354
_NEWTON_STEPS = 100
_MOST_CONTAMINATION = 1e6


class Estimate(NamedTuple):
    """An estimate of d."""

    d: Array
    se: Array
    converged: Array


def width_for(m: int, n_obs: int) -> int:
    """The width to compile for: the next power of two, or all the frequencies."""
    return min(1 << (m - 1).bit_length(), n_obs // 2)


def _shares(m: Array, width: int) -> Array:
    """Weights that average the first m of ``width`` values."""
    return jnp.where(jnp.arange(width) < m, 1.0, 0.0) / m


def whittle_error(m: Array, width: int) -> Array:
    """The standard deviation of a local Whittle estimate. It falls slowly to 1 / (2 sqrt(m))."""
    shares, log_rank = _shares(m, width), jnp.log(jnp.arange(1.0, width + 1))
    return 0.5 / jnp.sqrt(m * shares @ (log_rank - shares @ log_rank) ** 2)


def _newton(
    objective: Callable[[Array], Array], start: Array, low: float | Array, high: float | Array
) -> tuple[Array, Array]:
    """Shimotsu's iteration, halving any step that raises the objective; and whether it settled."""

    def with_slope(d: Array) -> tuple[Array, Array]:
        return jax.jvp(objective, (d,), (jnp.ones_like(d),))

    def step(state: tuple) -> tuple:
        best, lowest, trial, _, count = state
        (value, slope), (_, curvature) = jax.jvp(with_slope, (trial,), (jnp.ones_like(trial),))
        better = value <= lowest + 1e-13
        onward = jnp.clip(trial - slope / jnp.maximum(curvature, 2), low, high)
        proposal = jnp.where(better, onward, (best + trial) / 2)
        # A true Newton step leaves an error of about its own square.
        settled = jnp.abs(proposal - trial) < jnp.where(better & (curvature > 2), 3e-5, 1e-8)
        best, lowest = jnp.where(better, trial, best), jnp.where(better, value, lowest)
        return best, lowest, proposal, settled, count + 1

    start = jnp.clip(jnp.asarray(start, float), low, high)
    first = start, jnp.array(jnp.inf), start, jnp.array(False), 0
    _, lowest, d, settled, _ = lax.while_loop(lambda s: ~s[3] & (s[4] < _NEWTON_STEPS), step, first)
    return d, settled & jnp.isfinite(lowest)


def _whittle_objective(d: Array, power: Array, log_frequency: Array, shares: Array) -> Array:
    centred = log_frequency - shares @ log_frequency
    return jnp.log(shares @ (power * jnp.exp(2 * d * centred)))


def _whittle(
    power: Array, frequency: Array, shares: Array, bounds: tuple = SEARCHED
) -> tuple[Array, Array]:
    log_frequency = jnp.log(frequency)
    return _newton(
        lambda d: _whittle_objective(d, power, log_frequency, shares), jnp.array(0.4), *bounds
    )


def holes(x: Array, m: Array, width: int) -> Array:
    """Where the periodogram has been emptied, as removing seasonal means does to their frequency.

    At such a frequency rounding leaves a little; elsewhere only a true zero counts.
    """
    power, rank = periodogram(x, width), np.arange(1, width + 1)
    seasonal = (np.outer(rank, _SEASONS) % x.size == 0).any(1)
    beside = jnp.maximum(jnp.append(power[1:], 0), jnp.append(0, power[:-1]))
    return (power < np.where(seasonal, 1e-4, 1e-12) * beside) & (rank <= m)


def gph(x: Array, m: Array, width: int, source: Array | None = None) -> Estimate:
    """Geweke and Porter-Hudak's regression of the log periodogram, without its holes.

    Detrending, filtering or summing half fills a hole, so those of the ``source`` of x go too.
    """
    empty = holes(x, m, width) | (source is not None and holes(source, m, width))
    shares = _shares(m, width) * ~empty
    m, shares = m * shares.sum(), shares / shares.sum()
    regressor = jnp.log(4 * jnp.sin(frequencies(x.size, width) / 2) ** 2)
    regressor -= shares @ regressor
    spread = shares @ regressor**2
    log_power = jnp.log(jnp.where(shares > 0, periodogram(x, width), 1.0))
    d = -shares @ (regressor * log_power) / spread
    return Estimate(d, jnp.pi / jnp.sqrt(6 * m * spread), jnp.isfinite(d))


def local_whittle(x: Array, m: Array, width: int, bounds: tuple = SEARCHED) -> Estimate:
    """Robinson's (1995) estimator."""
    power, frequency = periodogram(x, width), frequencies(x.size, width)
    d, converged = _whittle(power, frequency, _shares(m, width), bounds)
    return Estimate(d, 0.5 / jnp.sqrt(m), converged)


def _kolmogorov_taper(length: int) -> np.ndarray:
    """Three boxcars convolved."""
    box = (length + 2) // 3
    taper = (np.arange(length) == 0).astype(float)
    for _ in range(TAPER_ORDER):
        taper = np.cumsum(taper)
        taper[box:] -= taper[:-box].copy()
    return taper / taper.max()


def tapered(x: Array, m: Array, width: int) -> Estimate:
    """Velasco's (1999) estimator, with the Zhurbenko-Kolmogorov taper."""
    kept, used = slice(TAPER_ORDER - 1, None, TAPER_ORDER), m // TAPER_ORDER
    power = periodogram(x * _kolmogorov_taper(x.size), width)[kept]
    d, converged = _whittle(power, frequencies(x.size, width)[kept], _shares(used, power.size))
    return Estimate(d, jnp.sqrt(_TAPER_INFLATION / (4 * used)), converged)


def _exact_objective(differenced: Array, d: Array, m: Array, width: int) -> Array:
    shares, log_frequency = _shares(m, width), jnp.log(frequencies(differenced.size, width))
    return jnp.log(shares @ periodogram(differenced, width)) - 2 * d * (shares @ log_frequency)


def exact(x: Array, m: Array, width: int) -> Estimate:
    """Shimotsu and Phillips' (2005) estimator. Its objective is not convex, so a grid leads."""

    def objective(d: Array) -> Array:
        return _exact_objective(difference(x, d), d, m, width)

    grid = jnp.linspace(*SEARCHED, 36)
    d, converged = _newton(objective, grid[jnp.argmin(lax.map(objective, grid))], *SEARCHED)
    return Estimate(d, 0.5 / jnp.sqrt(m), converged)


def weight_of_mean(d: Array) -> Array:
    """Shimotsu's weight on the sample mean, against the first value, as the level of a series."""
    return jnp.where(d <= 0.5, 1.0, jnp.where(d < 0.75, (1 + jnp.cos(4 * jnp.pi * d)) / 2, 0.0))


def two_step(x: Array, m: Array, width: int) -> Estimate:
    """Shimotsu's (2010) estimator, for a series of mean zero."""
    of_series, of_first = spectrum(x), x[0] * spectrum(jnp.ones(x.size))

    def objective(d: Array) -> Array:
        centred = of_series - (1 - weight_of_mean(d)) * of_first
        differenced = from_spectrum(spectrum(difference_weights(d, x.size)) * centred, x.size)
        return _exact_objective(differenced, d, m, width)

    d, converged = _newton(objective, tapered(x, m, width).d, *SEARCHED)
    return Estimate(d, 0.5 / jnp.sqrt(m), converged)


def fully_extended(x: Array, m: Array, width: int) -> Estimate:
    """Abadir, Distaso and Giraitis' (2007) estimator: a local Whittle for each whole order."""
    length = x.size - HELD_BACK
    width = min(width, length // 2)
    frequency, shares = frequencies(length, width), _shares(m, width)
    orders = jnp.arange(HELD_BACK + 1.0)
    differences = jnp.stack([jnp.diff(x, p)[-length:] for p in range(HELD_BACK + 1)])
    powers = periodogram(differences, width) / (2 * jnp.sin(frequency / 2)) ** (2 * orders[:, None])

    def of_order(power: Array, order: Array) -> tuple[Array, Array, Array]:
        d, converged = _whittle(power, frequency, shares, (order - 0.5, order + 0.5))
        return d, converged, _whittle_objective(d, power, jnp.log(frequency), shares)

    d, converged, value = jax.vmap(of_order)(powers, orders)
    return Estimate(d[jnp.argmin(value)], 0.5 / jnp.sqrt(m), converged.all())


def hou_perron(x: Array, m: Array, width: int) -> Estimate:
    """Hou and Perron's (2014) estimator, whose spectrum has a term for level shifts."""
    power, frequency, shares = periodogram(x, width), frequencies(x.size, width), _shares(m, width)

    def log_shape(point: Array) -> Array:
        shifts = jnp.expm1(point[1]) / (x.size * frequency**2)
        return jnp.log(frequency ** (-2 * point[0]) + shifts)

    def objective(point: Array) -> Array:
        shape = log_shape(point)
        return jnp.log(shares @ (power * jnp.exp(-shape))) + shares @ shape

    low, high = jnp.array([HOU_PERRON_SEARCHED, (0, np.log1p(_MOST_CONTAMINATION))]).T
    starts = jnp.array([[0.3, 0.0], [0.2, 2.0], [0.0, 5.0], [-0.3, 8.0]])
    best = best_of(lax.map(lambda start: minimise(objective, start, low, high), starts))
    # The limit 1 / (4m) ignores that the shifts' term is estimated, which costs much at any real m.
    by_d, by_shifts = jax.jacfwd(log_shape)(best.point).T * jnp.sqrt(m * shares)
    others = jnp.stack([jnp.sqrt(shares), by_shifts * (best.point[1] > 0)])
    se = 1 / jnp.linalg.norm(regression.residuals(others, by_d))
    return Estimate(best.point[0], se, best.converged)


ESTIMATORS: dict[str, Callable[[Array, Array, int], Estimate]] = {
    "gph": gph,
    "local-whittle": local_whittle,
    "tapered": tapered,
    "elw": exact,
    "two-step-elw": two_step,
    "felw": fully_extended,
    "hou-perron": hou_perron,
}


def detrended(y: Array, trend: str) -> Array:
    """Without its mean, or its ``"linear"`` trend."""
    return regression.residuals(regression.line(y.size), y) if trend == "linear" else y - y.mean()


def estimate(y: Array, m: Array, *, method: str, trend: str, width: int) -> Estimate:
    """Remove the trend, then estimate d."""
    if method == "gph" and trend == "linear":
        return gph(detrended(y, trend), m, width, y)
    return ESTIMATORS[method](detrended(y, trend), m, width)
