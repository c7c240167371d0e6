"""Semiparametric estimators of d, as JAX functions of one series.

Each uses the first ``m`` Fourier frequencies. ``width``, at least ``m``, fixes the shapes, so that
many bandwidths share a compilation. So do many lengths, with a padded series and its ``length``.

The Whittle estimators minimise their objectives by Newton's method, which comes last.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayeslm.core import linear
from bayeslm.core.arrays import running_sum, unpadded
from bayeslm.core.filters import (
    convolve,
    difference,
    difference_weights,
    from_spectrum,
    lagged,
    spectrum,
)
from bayeslm.core.optimiser import best_of, minimise
from bayeslm.core.spectral import fourier_transform, frequencies, length_of, periodogram

_D_BOUNDS = (-1.0, 2.5)
_SEASONS = (7, 12, 24, 52, 365)
TAPER_ORDER = 3
_TAPER_INFLATION = 1.00354  # of the variance
MOST_DIFFERENCES = 2  # that the fully extended estimator takes
_BLEND_WIDTH = 0.3  # the range of d around a boundary between its orders
_HOU_PERRON_BOUNDS = (-1.0, 0.99)  # at 1 memory and shifts have the same spectrum
_MOST_CONTAMINATION = 1e6

_NEWTON_STEPS = 100
_EXACT_WITHIN = 0.004  # of its centre, an expansion moves a minimum by about 1e-7 at most
_ROUGH_WITHIN = 0.2
_OFF_WHOLE = 1e-6  # an expansion's centre avoids a whole d, at which the later weights vanish


class Estimate(NamedTuple):
    """An estimate of d."""

    d: Array
    se: Array
    converged: Array


Length = Array | None


def estimate(
    y: Array, m: Array, length: Length = None, *, method: str, trend: str, width: int
) -> Estimate:
    """Remove the trend, then estimate d."""
    estimators: dict[str, Callable[..., Estimate]] = {
        "gph": partial(gph, source=y if trend == "linear" else None),
        "local-whittle": local_whittle,
        "tapered": _tapered,
        "elw": _exact_local_whittle,
        "two-step-elw": _two_step,
        "felw": fully_extended,
        "hou-perron": _hou_perron,
    }
    return estimators[method](detrended(y, trend, length), m, width, length=length)


def detrended(y: Array, trend: str, length: Length = None) -> Array:
    """Without its mean, or its ``"linear"`` trend."""
    line = linear.line(y.size)[: 2 if trend == "linear" else 1]
    return linear.residuals(unpadded(line, length), unpadded(y, length))


def detrended_periodogram(y: Array, *, trend: str) -> Array:
    """At every Fourier frequency above zero."""
    return periodogram(detrended(y, trend), y.size // 2)


def _mean_weights(m: Array, width: int) -> Array:
    """Weights that average the first m of ``width`` values."""
    return jnp.where(jnp.arange(width) < m, 1.0, 0.0) / m


def centred_log_rank(m: int) -> np.ndarray:
    """The logs of the first m frequencies less their mean: the local Whittle score's weights."""
    log_rank = np.log(np.arange(1, m + 1))
    return log_rank - log_rank.mean()


def small_sample_factor(m: Array, width: int, method: str) -> Array:
    """What takes an estimator's asymptotic standard error to that at m frequencies."""
    if method in ("gph", "hou-perron"):  # theirs are for m frequencies already
        return jnp.ones(())
    used = m // TAPER_ORDER if method == "tapered" else m
    return whittle_se(used, width) * 2 * jnp.sqrt(used)


def whittle_se(m: Array, width: int) -> Array:
    """The standard deviation of a local Whittle estimate. It falls slowly to 1 / (2 sqrt(m))."""
    weights, log_rank = _mean_weights(m, width), jnp.log(jnp.arange(1.0, width + 1))
    return 0.5 / jnp.sqrt(m * weights @ (log_rank - weights @ log_rank) ** 2)


def zero_ordinates(x: Array, m: Array, width: int, length: Length = None) -> Array:
    """Where the periodogram has been emptied, as removing seasonal means does to their frequency.

    At such a frequency rounding leaves a little; elsewhere only a true zero counts.
    """
    power, rank = periodogram(x, width, length), np.arange(1, width + 1)
    seasonal = (np.outer(rank, _SEASONS) % length_of(x, length) == 0).any(1)
    neighbours = jnp.maximum(jnp.append(power[1:], 0), jnp.append(0, power[:-1]))
    return (power < jnp.where(seasonal, 1e-4, 1e-12) * neighbours) & (rank <= m)


def gph(
    x: Array, m: Array, width: int, source: Array | None = None, length: Length = None
) -> Estimate:
    """Geweke and Porter-Hudak's regression of the log periodogram, without its zero ordinates.

    Detrending, filtering or summing partly fills a zero in. So if x was made in such a way from a
    ``source``, the zero ordinates of that series are left out too.
    """
    zero = zero_ordinates(x, m, width, length)
    if source is not None:
        zero |= zero_ordinates(source, m, width, length)
    weights = _mean_weights(m, width) * ~zero
    m, weights = m * weights.sum(), weights / weights.sum()
    regressor = jnp.log(4 * jnp.sin(frequencies(length_of(x, length), width) / 2) ** 2)
    regressor -= weights @ regressor
    variance = weights @ regressor**2
    log_power = jnp.log(jnp.where(weights > 0, periodogram(x, width, length), 1.0))
    d = -weights @ (regressor * log_power) / variance
    return Estimate(d, jnp.pi / jnp.sqrt(6 * m * variance), jnp.isfinite(d))


def local_whittle(
    x: Array, m: Array, width: int, bounds: tuple = _D_BOUNDS, length: Length = None
) -> Estimate:
    """Robinson's (1995) estimator."""
    power, frequency = periodogram(x, width, length), frequencies(length_of(x, length), width)
    d, converged = _whittle(power, frequency, _mean_weights(m, width), bounds)
    return Estimate(d, 0.5 / jnp.sqrt(m), converged)


def _whittle(
    power: Array, frequency: Array, weights: Array, bounds: tuple = _D_BOUNDS
) -> tuple[Array, Array]:
    """The d that maximises the local Whittle likelihood, and whether the search converged."""
    log_frequency = jnp.log(frequency)

    def objective(d: Array) -> Array:
        centred = log_frequency - weights @ log_frequency
        return jnp.log(weights @ (power * jnp.exp(2 * d * centred)))

    first = _Search.at(jnp.clip(jnp.asarray(0.4, float), *bounds))
    step = partial(_newton_step, objective, bounds)
    return lax.while_loop(_Search.unfinished, step, first).result()


def _tapered(x: Array, m: Array, width: int, length: Length = None) -> Estimate:
    """Velasco's (1999) estimator, with the Zhurbenko-Kolmogorov taper."""
    kept, used = slice(TAPER_ORDER - 1, None, TAPER_ORDER), m // TAPER_ORDER
    power = periodogram(x * _kolmogorov_taper(x.size, length_of(x, length)), width, length)[kept]
    frequency = frequencies(length_of(x, length), width)[kept]
    d, converged = _whittle(power, frequency, _mean_weights(used, power.size))
    return Estimate(d, jnp.sqrt(_TAPER_INFLATION / (4 * used)), converged)


def _kolmogorov_taper(size: int, length: Array | int) -> Array:
    """Three boxcars convolved: the third difference of a parabola, at the lag of their width."""
    box = (length + 2) // 3
    lags = jnp.maximum(jnp.arange(1.0, size + 1) - box * jnp.arange(4)[:, None], 0)
    return jnp.array([1.0, -3, 3, -1]) @ (lags * (lags + 1)) / (1.0 * box) ** 2


def _exact_local_whittle(x: Array, m: Array, width: int, length: Length = None) -> Estimate:
    """Shimotsu and Phillips' (2005) estimator. Its objective is not convex, so a grid leads."""
    n_obs = length_of(x, length)

    def value(d: Array) -> Array:
        return _exact_objective(fourier_transform(difference(x, d), width, length), d, m, n_obs)

    def expand(d: Array) -> _Expansion:
        centre, rows = _taylor_weights(d, x.size)
        return _Expansion(centre, fourier_transform(convolve(rows, x), width, length))

    def objective(near: _Expansion, d: Array) -> Array:
        return _exact_objective(near.at(d), d, m, n_obs)

    grid = jnp.linspace(*_D_BOUNDS, 36)
    d, converged = _newton_on_expansions(objective, expand, grid[jnp.argmin(lax.map(value, grid))])
    return Estimate(d, 0.5 / jnp.sqrt(m), converged)


def _exact_objective(transform: Array, d: Array, m: Array, length: Array | int) -> Array:
    """From the `fourier_transform` of the d-th difference."""
    weights, power = _mean_weights(m, transform.size), transform.real**2 + transform.imag**2
    log_frequency = jnp.log(frequencies(length, transform.size))
    return jnp.log(weights @ power) - 2 * d * (weights @ log_frequency)


def weight_of_mean(d: Array) -> Array:
    """Shimotsu's weight on the sample mean, against the first value, as the level of a series."""
    return jnp.where(d <= 0.5, 1.0, jnp.where(d < 0.75, (1 + jnp.cos(4 * jnp.pi * d)) / 2, 0.0))


def _two_step(x: Array, m: Array, width: int, length: Length = None) -> Estimate:
    """Shimotsu's (2010) estimator, for a series of mean zero."""
    of_series, n_obs = spectrum(x), length_of(x, length)

    def expand(d: Array) -> _Expansion:
        centre, rows = _taylor_weights(d, x.size)
        series = fourier_transform(from_spectrum(spectrum(rows) * of_series, x.size), width, length)
        # The difference of a constant is the weights' running sum, whose transform follows theirs.
        ones = fourier_transform(rows, width, length) - unpadded(rows, length).sum(1, keepdims=True)
        ones /= -jnp.expm1(-1j * frequencies(n_obs, width))
        return _Expansion(centre, jnp.stack([series, ones]))

    def objective(near: _Expansion, d: Array) -> Array:
        series, ones = near.at(d)
        return _exact_objective(series - (1 - weight_of_mean(d)) * x[0] * ones, d, m, n_obs)

    d, converged = _newton_on_expansions(objective, expand, _tapered(x, m, width, length).d)
    return Estimate(d, 0.5 / jnp.sqrt(m), converged)


def fully_extended(x: Array, m: Array, width: int, length: Length = None) -> Estimate:
    """Abadir, Distaso and Giraitis' (2007) estimator: a local Whittle for each whole order.

    Their objective jumps where two orders meet, so its minimum often lies there. Here each order's
    estimate may pass its range, and those of neighbouring orders are blended near their boundary.
    """
    size, length = (
        x.size - MOST_DIFFERENCES,
        None if length is None else length - MOST_DIFFERENCES,
    )
    differences = jnp.stack([jnp.diff(x, p)[-size:] for p in range(MOST_DIFFERENCES + 1)])
    width, orders = min(width, size // 2), jnp.arange(MOST_DIFFERENCES + 1.0)
    frequency, weights = frequencies(length_of(differences, length), width), _mean_weights(m, width)
    gains = (2 * jnp.sin(frequency / 2)) ** (2 * orders[:, None])
    powers = periodogram(differences, width, length) / gains

    def of_order(power: Array, order: Array) -> tuple[Array, Array]:
        low, high = jnp.maximum(order - 1.5, -0.5), jnp.minimum(order + 1.5, orders[-1] + 0.5)
        return _whittle(power, frequency, weights, (low, high))

    each, converged = jax.vmap(of_order)(powers, orders)
    d = each[0]
    for order in range(1, MOST_DIFFERENCES + 1):
        share = jnp.clip(0.5 + ((d + each[order]) / 2 - (order - 0.5)) / _BLEND_WIDTH, 0, 1)
        d += share * (each[order] - d)
    return Estimate(d, 0.5 / jnp.sqrt(m), converged.all())


def _hou_perron(x: Array, m: Array, width: int, length: Length = None) -> Estimate:
    """Hou and Perron's (2014) estimator, whose spectrum has a term for level shifts."""
    power, frequency = periodogram(x, width, length), frequencies(length_of(x, length), width)
    weights = _mean_weights(m, width)

    def log_shape(point: Array) -> Array:
        shifts = jnp.expm1(point[1]) / (length_of(x, length) * frequency**2)
        return jnp.log(frequency ** (-2 * point[0]) + shifts)

    def objective(point: Array) -> Array:
        shape = log_shape(point)
        return jnp.log(weights @ (power * jnp.exp(-shape))) + weights @ shape

    low, high = jnp.array([_HOU_PERRON_BOUNDS, (0, np.log1p(_MOST_CONTAMINATION))]).T
    starts = jnp.array([[0.3, 0.0], [0.2, 2.0], [0.0, 5.0], [-0.3, 8.0]])
    best = best_of(lax.map(lambda start: minimise(objective, start, low, high), starts))
    # The limit 1 / (4m) ignores that the shifts' term is estimated, which costs much at any real m.
    score_d, score_shifts = jax.jacfwd(log_shape)(best.point).T * jnp.sqrt(m * weights)
    others = jnp.stack([jnp.sqrt(weights), score_shifts * (best.point[1] > 0)])
    se = 1 / jnp.linalg.norm(linear.residuals(others, score_d))
    return Estimate(best.point[0], se, best.converged)


class _Search(NamedTuple):
    """The state of Newton's method."""

    best: Array  # the best d so far
    lowest: Array  # the objective there
    trial: Array  # the d to try next
    converged: Array
    steps: Array

    @classmethod
    def at(cls, start: Array, steps: int = 0) -> "_Search":
        return cls(start, jnp.array(jnp.inf), start, jnp.array(False), jnp.asarray(steps))

    def unfinished(self) -> Array:
        return ~self.converged & (self.steps < _NEWTON_STEPS)

    def result(self) -> tuple[Array, Array]:
        return self.trial, self.converged & jnp.isfinite(self.lowest)


def _newton_step(objective: Callable[[Array], Array], bounds: tuple, old: _Search) -> _Search:
    """Shimotsu's Newton step, or half of the last one if that raised the objective."""

    def with_slope(d: Array) -> tuple[Array, Array]:
        return jax.jvp(objective, (d,), (jnp.ones_like(d),))

    trial = old.trial
    (value, slope), (_, curvature) = jax.jvp(with_slope, (trial,), (jnp.ones_like(trial),))
    better = value <= old.lowest + 1e-13
    newton = jnp.clip(trial - slope / jnp.maximum(curvature, 2), *bounds)
    proposal = jnp.where(better, newton, (old.best + trial) / 2)
    # A true Newton step leaves an error of about its own square.
    converged = jnp.abs(proposal - trial) < jnp.where(better & (curvature > 2), 3e-5, 1e-8)
    best, lowest = jnp.where(better, trial, old.best), jnp.where(better, value, old.lowest)
    return _Search(best, lowest, proposal, converged, old.steps + 1)


class _Expansion(NamedTuple):
    """Fourier transforms of a d-th difference, as a cubic in d. It saves most FFTs of a search."""

    centre: Array
    coefficients: Array  # by power, in the last axis but one

    def at(self, d: Array) -> Array:
        step = d - self.centre
        return jnp.stack([1.0, step, step**2, step**3]) @ self.coefficients


def _newton_on_expansions(
    objective: Callable[[_Expansion, Array], Array],
    expand: Callable[[Array], _Expansion],
    start: Array,
) -> tuple[Array, Array]:
    """Newton's method, with a new expansion whenever d moves too far from the last one's centre.

    The first expansion is used beyond where it is exact, and only to find a better start.
    """

    def steps_nearby(search: _Search) -> _Search:
        near, first = expand(search.trial), search.steps == 0
        reach = jnp.where(first, _ROUGH_WITHIN, _EXACT_WITHIN)

        def goes_on(search: _Search) -> Array:  # a NaN does, and so uses up its steps
            return search.unfinished() & ~(jnp.abs(search.trial - near.centre) > reach)

        step = partial(_newton_step, partial(objective, near), _D_BOUNDS)
        end = lax.while_loop(goes_on, step, search)
        return jax.tree.map(partial(jnp.where, first), _Search.at(end.best, steps=1), end)

    return lax.while_loop(_Search.unfinished, steps_nearby, _Search.at(start)).result()


def _taylor_weights(d: Array, length: int) -> tuple[Array, Array]:
    """A centre at d, and the Taylor coefficients of `difference_weights` there, a row a power."""
    centre, lag = d + _OFF_WHOLE * (jnp.abs(d - jnp.round(d)) < _OFF_WHOLE / 2), jnp.arange(length)
    inverse = jnp.where(lag == 0, 0.0, 1 / (centre + 1 - jnp.maximum(lag, 1)))
    # A weight is a product, so its coefficients are symmetric sums of the factors' inverses.
    sums = [jnp.ones(length), running_sum(inverse)]
    for _ in range(2):
        sums.append(running_sum(inverse * lagged(sums[-1], 1)))
    return centre, difference_weights(centre, length) * jnp.stack(sums)
