"""The exact Gaussian likelihood of a stationary ARFIMA series with unit shocks, in O(T log T).

Durbin and Levinson's predictors of fractional noise have a closed form (Hosking 1981): scale the
series, difference it, and scale it back. Removing the ARMA terms as if the series began at zero
leaves fractional noise plus the effect of max(p, q) unseen earlier values. After whitening, the
covariance is therefore the identity plus a matrix of rank 2 max(p, q).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln

from bayeslm.core import filters, linear
from bayeslm.core.arrays import running_product
from bayeslm.core.filters import difference

# The start, end and step of a trapezoid rule on the log scale. It is exact to rounding, however
# near an AR root is to the unit circle.
_LOG_NODES = (-45.0, 5.0, 0.25)

_Pair = tuple[Array, Array]


class Whitened(NamedTuple):
    """Rows whose covariance is ``I + loadings.T @ core @ loadings``."""

    rows: Array
    loadings: Array
    core: Array
    variances: Array  # of the one-step errors of the fractional noise, which the rows are over


def noise_predictors(d: Array, length: int) -> tuple[Array, Array]:
    """The scales and variances of the one-step errors of fractional noise.

    The errors of ``x`` are ``difference(scales * x, d) / scales``.
    """
    t = jnp.arange(length)
    later = jnp.maximum(t, 1)
    ratios = jnp.stack([1 - d / later, 1 - (d / (later - d)) ** 2])
    scales, shrinkage = running_product(jnp.where(t == 0, 1.0, ratios))
    return scales, _noise_variance(d) * shrinkage


def autocovariances(d: Array, ar: Array, ma: Array, length: int) -> Array:
    """The autocovariances at lags from 0 to ``length - 1``."""
    p, q = ar.size, ma.size
    cross = _cross_covariances(d, ar, length + p + q + 2)
    first = _first_autocovariances(ar, cross, p + 1)
    gamma = jnp.concatenate([first, filters.autoregress(ar, cross[p + 1 :], first[:0:-1])])
    both_sides = jnp.concatenate([gamma[q:0:-1], gamma])
    filtered = filters.moving_average(ma, filters.moving_average(ma, both_sides)[::-1])[::-1]
    return filtered[q : q + length]


def whiten(d: Array, ar: Array, ma: Array, rows: Array) -> Whitened:
    """Apply to each row the same lower-triangular map, which nearly whitens the process."""
    n_rows, length = rows.shape
    scales, variances = noise_predictors(d, length)
    rows, core = filters.whiten(ar, ma, rows), jnp.zeros((0, 0))
    if ar.size or ma.size:
        effect, with_noise, own = _earlier_values(d, ar, ma, length)
        rows, identity = jnp.concatenate([rows, effect, with_noise]), jnp.eye(len(own))
        core = jnp.block([[own, identity], [identity, 0 * identity]])
    rows = difference(scales * rows, d) / (scales * jnp.sqrt(variances))
    return Whitened(rows[:n_rows], rows[n_rows:], core, variances)


def cross_products(whitened: Whitened) -> tuple[Array, Array]:
    """``rows @ inv(covariance) @ rows.T`` for the original rows, and the log-determinant."""
    rows, loadings, core, variances = whitened
    gram, log_det = rows @ rows.T, jnp.log(variances).sum()
    if core.size == 0:
        return gram, log_det
    small, projected = jnp.eye(len(core)) + core @ (loadings @ loadings.T), loadings @ rows.T
    solved, extra = linear.solve_with_log_det(small, core @ projected)
    return gram - projected.T @ solved, log_det + extra


def innovations(d: Array, ar: Array, ma: Array, x: Array) -> tuple[Array, Array]:
    """The errors of the best one-step predictions of ``x``, and their variances."""
    rows, loadings, core, variances = whiten(d, ar, ma, x[None])

    def step(state: _Pair, now: _Pair) -> tuple[_Pair, Array]:
        (mean, spread), (value, loading) = state, now
        gain = spread @ loading
        error, variance = value - loading @ mean, 1 + loading @ gain
        state = mean + gain * error / variance, spread - jnp.outer(gain, gain) / variance
        return state, jnp.stack([error, variance])

    errors, inflation = lax.scan(step, (jnp.zeros(len(core)), core), (rows[0], loadings.T))[1].T
    return errors * jnp.sqrt(variances), inflation * variances


def predict(
    d: Array, ar: Array, ma: Array, x: Array, steps: int, cumulative: bool = False
) -> tuple[Array, Array]:
    """The means and variances of the next values, or of their running sums, given all of ``x``."""
    gamma = autocovariances(d, ar, ma, x.size + steps)

    def ahead(so_far: _Pair, step: Array) -> tuple[_Pair, _Pair]:
        # Predict the change from the last value: near a unit root, the level's covariances are
        # huge and nearly cancel.
        with_past = (lax.dynamic_slice(gamma, (step,), (x.size,)) - gamma[: x.size])[::-1]
        start, variance = x[-1], 2 * (gamma[0] - gamma[step])
        if cumulative:
            # With its covariances with the earlier changes, change k adds k times its variance.
            with_past, variance = so_far[0] + with_past, so_far[1] + step * variance
            start = step * start
        gram, _ = cross_products(whiten(d, ar, ma, jnp.stack([x, with_past])))
        return (with_past, variance), (start + gram[0, 1], variance - gram[1, 1])

    return lax.scan(ahead, (jnp.zeros(x.size), jnp.zeros(())), jnp.arange(1, steps + 1))[1]


def draw(d: Array, ar: Array, ma: Array, normal: Array) -> Array:
    """An exact draw, from as many standard normals as its length plus max(p, q)."""
    length = normal.size - max(ar.size, ma.size)
    scales, variances = noise_predictors(d, length)
    spread = scales * jnp.sqrt(variances)
    noise = difference(spread * normal[:length], -d) / scales
    if normal.size == length:
        return noise
    effect, with_noise, own = _earlier_values(d, ar, ma, length)
    explained = difference(scales * with_noise, d) / spread
    unexplained = linear.cholesky(own - explained @ explained.T) @ normal[length:]
    return filters.colour(ar, ma, noise + (explained @ normal[:length] + unexplained) @ effect)


def _noise_variance(d: Array) -> Array:
    return jnp.exp(gammaln(1 - 2 * d) - 2 * gammaln(1 - d))


def _cross_covariances(d: Array, ar: Array, length: int) -> Array:
    """Element k is the covariance of fractional noise w at t with ``w / ar(L)`` at t - k."""
    lag = jnp.arange(length + ar.size)
    ratios = jnp.where(lag == 0, 1.0, (lag - 1 + d) / (jnp.maximum(lag, 1) - d))
    noise = _noise_variance(d) * running_product(ratios)
    if ar.size == 0:
        return noise
    # Past the last lag, the infinite sum is noise[k] E[1 / ar(B)] with B ~ Beta(k + d, 1 - 2d).
    a, b = lag[length:, None] + d, 1 - 2 * d
    u = jnp.exp(jnp.arange(*_LOG_NODES)) / length
    log_density = (
        gammaln(a + b) - gammaln(a) - gammaln(b) - a * u + (b - 1) * jnp.log(-jnp.expm1(-u))
    )
    at_one = 1 - ar.sum()
    rise = -jnp.expm1(-u[:, None] * jnp.arange(1, ar.size + 1)) @ ar
    excess = jnp.exp(log_density) @ (-rise / (at_one * (at_one + rise)) * u * _LOG_NODES[2])
    tail = noise[length:] * (1 / at_one + excess)
    return filters.autoregress(ar, noise[:length][::-1], tail)[::-1]


def _first_autocovariances(ar: Array, cross: Array, count: int) -> Array:
    """The first ``count`` autocovariances of ``w / ar(L)``, from the Yule-Walker equations."""
    lag = jnp.arange(count)
    system = jnp.eye(count)
    for i in range(ar.size):
        system -= ar[i] * (jnp.abs(lag[:, None] - i - 1) == lag)
    return linear.solve(system, cross[:count])


def _earlier_values(d: Array, ar: Array, ma: Array, length: int) -> tuple[Array, Array, Array]:
    """What the values of ``w / ar(L)`` before the sample contribute.

    Their effect on the series without its ARMA terms, their covariance with the fractional noise w,
    and their own covariance.
    """
    count = max(ar.size, ma.size)
    cross = _cross_covariances(d, ar, length + count + 1)

    def reach(coefficients: Array) -> Array:
        padded = jnp.pad(coefficients, (0, length + count))
        return jnp.stack([padded[i : i + length] for i in range(count)])

    lag = jnp.arange(count)
    own = _first_autocovariances(ar, cross, count + 1)[jnp.abs(lag[:, None] - lag)]
    with_noise = jnp.stack([cross[i + 1 : i + 1 + length] for i in range(count)])
    return filters.whiten(ar, ma, reach(ma)) + reach(ar), with_noise, own
