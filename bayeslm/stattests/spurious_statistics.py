"""The statistics against spurious long memory, as JAX functions of one series."""

from math import isqrt
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayeslm.core import arma, regression
from bayeslm.core.fractional import difference, ma_weights
from bayeslm.core.optimiser import ARMA_LIMIT, MAX_EVALUATIONS
from bayeslm.core.running import running_sum, sums_before
from bayeslm.core.spectral import andrews_bandwidth, frequencies, long_run_variance, periodogram
from bayeslm.memory import estimators
from bayeslm.mle import gaussian

_QU_SEARCHED = (-0.5, 1.0)
_UNFILTERED_ROOT = 0.99


class Found(NamedTuple):
    """A statistic, and the estimates of d behind it."""

    stat: Array
    d: Array
    converged: Array
    spread: Array | float = 1.0  # the standard deviation of a normal statistic


def _small_arfima(y: Array, low: float, high: float) -> tuple[Array, Array, Array]:
    """d and the ARMA terms of the ARFIMA, with p and q at most 1, that the AIC prefers."""
    rows, orders = jnp.stack([jnp.ones(y.size), y]), jnp.array([[0, 0], [1, 0], [0, 1], [1, 1]])

    def fit(order: Array) -> tuple[Array, Array]:
        box = jnp.append(low, -ARMA_LIMIT * order), jnp.append(high, ARMA_LIMIT * order)
        found = gaussian.search(
            jnp.array([0.2, 0, 0]), *box, rows, MAX_EVALUATIONS, method="conditional", n_ar=1
        )
        return found.point, y.size * found.value + order.sum()

    points, scores = lax.map(fit, orders)
    point = points[jnp.argmin(scores)]
    return point[0], *arma.from_unbounded(point[1:], 1)


def prewhitened(y: Array) -> Array:
    """Qu's filter: the series less its mean and the ARMA part of a small stationary ARFIMA."""
    y = y - y.mean()
    _, ar, ma = _small_arfima(y, 0.0, 0.5)
    safe = jnp.maximum(jnp.abs(ar), jnp.abs(ma))[0] < _UNFILTERED_ROOT
    return arma.whiten(safe * ar, safe * ma, y)


def null_weights(y: Array) -> Array:
    """The response to a shock of the small ARFIMA that fits the series, for a bootstrap."""
    d, ar, ma = _small_arfima(y, -0.5, 1.5)
    return arma.colour(ar, ma, ma_weights(d, y.size))


def _centred_log_rank(m: int) -> np.ndarray:
    log_rank = np.log(np.arange(1, m + 1))
    return log_rank - log_rank.mean()


def _largest_score(terms: Array, first: Array) -> Array:
    """The largest partial sum of the local Whittle score, from term ``first`` on."""
    weights = _centred_log_rank(terms.size)
    sums = jnp.abs(running_sum(weights * terms)) / np.linalg.norm(weights)
    return jnp.where(jnp.arange(1, terms.size + 1) >= first, sums, 0).max()


def qu(y: Array, first: Array, *, m: int) -> Found:
    """Qu's (2011) W."""
    memory = estimators.local_whittle(y, jnp.array(m), m, _QU_SEARCHED)
    ratios = periodogram(y, m) * frequencies(y.size, m) ** (2 * memory.d)
    return Found(_largest_score(ratios / ratios.mean() - 1, first), memory.d, memory.converged)


def qu_limit(normal: Array, first: Array) -> Array:
    """W in the limit: estimating the scale and d takes out a constant and the log frequency."""
    estimated = jnp.stack([jnp.ones(normal.size), _centred_log_rank(normal.size)])
    return _largest_score(regression.residuals(estimated, normal), first)


def usable_counts(y: Array) -> Array:
    """Element m is how many of the first m frequencies GPH uses."""
    most = y.size // 2
    return sums_before(
        jnp.where(estimators.zero_ordinates(y, jnp.array(most), most), 0.0, 1.0)
    ).astype(int)


def aggregation_bandwidth(n_obs: int, level: int) -> int:
    """The number of frequencies for the sums over blocks of this length."""
    return isqrt(n_obs // level)


def aggregation(y: Array, source: Array | None = None, *, levels: tuple[int, ...]) -> Found:
    """Ohanissian, Russell and Tsay's (2008) statistic. ``source`` is as in `estimators.gph`."""
    estimates = []
    for level in levels:
        sums = y[: y.size // level * level].reshape(-1, level).sum(1)
        m = aggregation_bandwidth(y.size, level)
        estimates.append(estimators.gph(sums, jnp.array(m), m, source))
    d, se, converged = map(jnp.stack, zip(*estimates, strict=True))
    return Found((jnp.diff(d) ** 2 / jnp.diff(se**2)).sum(), d, converged.all())


def perron_qu(y: Array, source: Array | None = None, *, bandwidths: tuple[int, int]) -> Found:
    """Perron and Qu's (2010) t. ``source`` is as in `estimators.gph`."""
    narrow, wide = (estimators.gph(y, jnp.array(m), m, source) for m in bandwidths)
    scale = np.sqrt(24 * bandwidths[0]) / np.pi
    return Found(
        scale * (narrow.d - wide.d),
        jnp.stack([narrow.d, wide.d]),
        narrow.converged & wide.converged,
        scale * jnp.sqrt(narrow.se**2 - wide.se**2),
    )


def perron_qu_spread(y: Array, *, bandwidths: tuple[int, int]) -> Array:
    """The standard deviation of that t at this length. Its limit is 1."""
    return jnp.asarray(perron_qu(y, bandwidths=bandwidths).spread)


def sample_split(y: Array, *, blocks: int, m: int, method: str) -> Found:
    """Shimotsu's (2006) corrected Wald statistic; each block uses m frequencies."""
    d, _, converged = lax.map(
        lambda block: estimators.estimate(
            block, jnp.array(m), method=method, trend="constant", width=m
        ),
        y[: y.size // blocks * blocks].reshape(blocks, -1),
    )
    return Found(4 * np.sum(_centred_log_rank(m) ** 2) * blocks * d.var(), d, converged.all())


def differences(y: Array, d: Array) -> Array:
    """The d-th difference of the series less Shimotsu's estimate of its level."""
    weight = estimators.weight_of_mean(d)
    return difference(y - weight * y.mean() - (1 - weight) * y[0], d)


def kpss(u: Array, variance: Array | float | None = None) -> Array:
    """The KPSS statistic, with Bartlett's long-run variance unless one is given.

    Andrews' bandwidth is capped at Schwert's: a large shift would drive it to the length, where
    the statistic is 0.5 whatever the series.
    """
    u = u - u.mean()
    if variance is None:
        bandwidth = jnp.minimum(andrews_bandwidth(u), 12 * (u.size / 100) ** 0.25)
        variance = long_run_variance(u, bandwidth=bandwidth)
    return jnp.mean(running_sum(u) ** 2) / u.size / variance


def phillips_perron(u: Array, white: bool = False) -> Array:
    """Z_t for the partial sums of u. For ``white`` noise it is Dickey and Fuller's t."""
    sums, n_rows = running_sum(u), u.size - 1
    slope, factor, left = regression.last_coefficient(
        jnp.stack([jnp.ones(n_rows), sums[:-1]]), u[1:]
    )
    short = left @ left / n_rows
    long = short if white else long_run_variance(left)
    t = slope / jnp.sqrt(factor * short * n_rows / (n_rows - 2))
    return jnp.sqrt(short / long) * t - (long - short) * n_rows * jnp.sqrt(factor / long) / 2


def differenced(y: Array, m: Array, *, kind: str, method: str, width: int) -> Found:
    """Shimotsu's (2006) ``"kpss"`` or ``"pp"`` statistic."""
    memory = estimators.estimate(y, m, method=method, trend="constant", width=width)
    u = differences(y, memory.d)
    return Found(kpss(u) if kind == "kpss" else phillips_perron(u), memory.d, memory.converged)


def differenced_limits(normal: Array, d: Array) -> tuple[Array, Array]:
    """Both statistics when d and the variance are known, turned so that large values reject."""
    u = differences(difference(normal, -d), d)
    return kpss(u, 1.0), -phillips_perron(u, white=True)
