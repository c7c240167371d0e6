"""Perron and Yabu's (2009) test on the slope of a trend, for noise that is I(0) or I(1)."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayeslm.choosing.choice import Period, adjustments, check_gappy, choose
from bayeslm.choosing.spectra import Spectra
from bayeslm.core import linear
from bayeslm.core.filters import lagged
from bayeslm.core.spectral import long_run_variance
from bayeslm.data.arguments import check_choice, check_number
from bayeslm.data.series import standardise
from bayeslm.stattests import null_distributions
from bayeslm.stattests.bootstrap import Statistic, check_bootstrap, sieve_weights
from bayeslm.stattests.null_distributions import ALTERNATIVES, Normal, NullDistribution
from bayeslm.stattests.result import HypothesisTest, hypotheses
from bayeslm.stattests.trend import MIN_LENGTH

# The unit-root statistic above which the root is taken as 1: median-unbiased or upper-biased.
THRESHOLDS = {"MU": -1.96, "UB": -2.85}
_RULED_OUT = 0.01  # the probability of a d of 0 or 1
_KNEE = 5.0  # the correction of the bias changes form where that statistic is minus this


def perron_yabu_test(
    y: Any,
    method: str = "MU",
    value: float = 0.0,
    *,
    alternative: str = "two-sided",
    period: Period = "auto",
    outliers: bool | None = None,
    small_sample: bool = True,
    bootstrap: int | None = None,
    seed: int | None = 0,
) -> HypothesisTest:
    """Test the slope of a linear trend when the noise is I(0) or I(1).

    With any other memory it rejects too often or never, so a series that clearly has such memory
    is refused: use `trend_test`.

    Parameters
    ----------
    y, value, alternative, period, outliers, bootstrap, seed
        As in `trend_test`.
    method : {"MU", "UB"}
        The median-unbiased estimate of the autoregressive root, or the upper-biased one.
    small_sample : bool
        Correct the critical values for the length of the series. If false, this is the paper's
        test: it uses the normal limit, chooses nothing from the data, and takes any series.

    Returns
    -------
    HypothesisTest
        With ``estimate``, ``se``, ``conf_int()``, ``root`` and ``ar_order``.
    """
    y = check_gappy(y, MIN_LENGTH)
    method = method.upper() if isinstance(method, str) else method
    check_choice("method", method, THRESHOLDS)
    check_choice("alternative", alternative, ALTERNATIVES)
    value, draws = check_number("value", value), check_bootstrap(bootstrap, seed, small_sample)
    choice = choose(y, **adjustments(period, outliers, not small_sample))
    z, _, scale = standardise(choice.adjusted)
    if small_sample and (noise := Spectra(z[None])).whole_d[0] < _RULED_OUT:
        raise ValueError(
            "The Perron-Yabu test holds only if d is 0 or 1, and here it is about "
            f"{noise.d[0]:.1f}. Use trend_test, which holds for any d."
        )

    t = Statistic(statistic, THRESHOLDS[method])
    found = t(z)
    distribution: NullDistribution = Normal(alternative)
    if draws:
        weights = sieve_weights(found.residuals, root=float(found.root))
        distribution = t.bootstrap(draws, alternative, weights)
    elif small_sample:
        name, limit = f"perron_yabu {method}", Normal("two-sided")
        both = null_distributions.corrected(name, limit, y.size, covariates(found))
        distribution = null_distributions.for_tail(both, alternative)
    estimate, se = scale * float(found.estimate), scale * float(found.se)
    return HypothesisTest(
        f"Perron-Yabu trend test ({method})",
        *hypotheses("the slope", value, alternative),
        (estimate - value) / se,
        alternative,
        distribution,
        y.size,
        {"estimate": estimate, "se": se, "root": float(found.root), "ar_order": int(found.order)},
        ("It assumes that d is 0 or 1; trend_test does not.",),
        choice.text,
    )


class Slope(NamedTuple):
    """The slope by quasi-GLS, and its t-statistic against zero."""

    stat: Array
    estimate: Array
    se: Array
    residuals: Array
    root: Array
    order: Array


def statistic(y: Array, threshold: Array) -> Slope:
    """Regress on the trend, with both sides quasi-differenced by the estimated root."""
    line = linear.line(y.size)
    u = linear.residuals(line, y)
    order = _choose_order(u)
    root = _root(u, order, threshold)
    estimate, factor, v = linear.last_coefficient(
        line - root * lagged(line, 1), y - root * lagged(y, 1)
    )
    rows = jnp.arange(y.size) >= order - 1
    total, _, squares = _autoregression([(v, rows)], order - 1)
    autoregressive = squares / rows.sum() / (1 - total) ** 2
    variance = jnp.where(
        (order == 1) | (root == 1), autoregressive, long_run_variance(v, "quadratic")
    )
    se = jnp.sqrt(factor * variance)
    return Slope(estimate / se, estimate, se, v, root, order)


def covariates(found: Slope) -> list[float]:
    """Those of `corrected`. The limit is worst for an estimate just below 1 of a unit root."""
    gap = (1 - float(found.root)) * found.residuals.size**0.5
    return [0.0, 1 / gap, 1 / gap**2] if gap else [1.0, 0.0, 0.0]


def _choose_order(u: Array) -> Array:
    """The AR order by the modified AIC. One Cholesky factor gives all the nested regressions."""
    most, change = _most_lags(u.size), jnp.diff(u)
    regressors = jnp.concatenate([u[None, :-1], _lags(change, most)])[:, most:]
    change, gram = change[most:], regressors @ regressors.T
    inverse = linear.solve(linear.cholesky(gram), jnp.eye(most + 1))
    effects = inverse @ (regressors @ change)
    variance = (change @ change - jnp.cumsum(effects**2)) / change.size
    on_level = jnp.cumsum(inverse[:, 0] * effects)
    penalty = jnp.arange(most + 1) + on_level**2 * gram[0, 0] / variance
    return 1 + jnp.argmin(jnp.log(variance) + 2 * penalty / change.size)


def _root(u: Array, order: Array, threshold: Array) -> Array:
    """The weighted symmetric estimate, corrected for bias, and set to 1 when it is near 1."""
    n_obs, t = u.size, jnp.arange(1, u.size + 1)
    # Read backwards in time, the weights of the backward errors are those of the forward ones.
    weights = jnp.clip((t - order) / (n_obs - 2 * order + 2), 0, 1)
    root, factor, squares = _autoregression([(u, weights), (u[::-1], weights)], order)
    se = jnp.sqrt(factor * squares / (n_obs - order - 1))
    # Roy and Fuller's correction of the bias, as a function of the unit-root statistic tau.
    tau, half_order = (root - 1) / se, (order + 1) // 2
    bend = (3 * n_obs - threshold**2 * (half_order + n_obs)) / (
        threshold * (_KNEE + threshold) * (half_order + n_obs)
    )
    shrunk = half_order * tau / n_obs - 3 / (tau + bend * jnp.maximum(tau + _KNEE, 0))
    correction = jnp.where(tau > threshold, -tau, jnp.where(tau > -np.sqrt(3 * n_obs), shrunk, 0))
    root = jnp.clip(root + correction * se, -0.99, 1)
    return jnp.where(1 - root <= n_obs**-0.5, 1.0, root)


def _autoregression(parts: list[tuple[Array, Array]], order: Array) -> tuple[Array, Array, Array]:
    """One autoregression, by weighted least squares over all the ``(series, weights)`` given.

    Returns the sum of its coefficients, that sum's variance if the errors' is 1, and the residual
    sum of squares.
    """
    most = _most_lags(parts[0][0].size) + 1
    rows = [(jnp.concatenate([x[None], _lags(x, most)]), weights) for x, weights in parts]
    products = jnp.stack([(x * weights) @ x.T for x, weights in rows]).sum(0)
    used = jnp.arange(most) < order
    gram = jnp.where(used & used[:, None], products[1:, 1:], jnp.eye(most))
    ar, variances = linear.solve(gram, jnp.stack([products[0, 1:] * used, used], axis=1)).T
    return ar.sum(), variances.sum(), products[0, 0] - ar @ products[0, 1:]


def _most_lags(n_obs: int) -> int:
    return min(int(12 * (n_obs / 100) ** 0.25), n_obs // 5)


def _lags(x: Array, count: int) -> Array:
    """Row i is the series lagged i + 1 times."""
    position = np.arange(x.size) - np.arange(1, count + 1)[:, None]
    return jnp.where(position >= 0, x[np.maximum(position, 0)], 0.0)
