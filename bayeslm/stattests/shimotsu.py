"""Shimotsu's (2006) tests of true against spurious long memory.

If a series is truly I(d), each part of it has the same d, and its d-th difference is I(0).
"""

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayeslm.choosing.choice import Period
from bayeslm.core import linear
from bayeslm.core.arrays import running_sum
from bayeslm.core.filters import difference
from bayeslm.core.spectral import andrews_bandwidth, long_run_variance
from bayeslm.data.arguments import check_choice, check_count
from bayeslm.data.series import is_constant
from bayeslm.memory import estimators
from bayeslm.memory.checks import bandwidth_limits, check_bandwidth, padded_width
from bayeslm.stattests import spurious
from bayeslm.stattests.bootstrap import Statistic
from bayeslm.stattests.null_distributions import ChiSquare, from_table
from bayeslm.stattests.result import HypothesisTest
from bayeslm.stattests.spurious import MemoryStatistic, MemoryTest


def sample_split_test(
    y: Any,
    blocks: int = 4,
    bandwidth: int | None = None,
    *,
    prewhiten: bool = False,
    method: str = "local-whittle",
    period: Period = "auto",
    outliers: bool | None = None,
    small_sample: bool = True,
    bootstrap: int | None = None,
    seed: int | None = 0,
) -> HypothesisTest:
    """Shimotsu's (2006) test: is d the same in each of several consecutive blocks?

    Parameters
    ----------
    y, prewhiten, period, outliers, small_sample, bootstrap, seed
        As in `qu_test`.
    blocks : int
        How many. They are of equal length, and what is left over at the end is dropped.
    bandwidth : int, optional
        The number of frequencies, which the blocks share out. By default ``T**0.7``.
    method : {"local-whittle", "two-step-elw"}
        The estimator of d. Use the second if d may exceed 0.75.

    Returns
    -------
    HypothesisTest
        With ``bandwidth``, and a ``d`` for each block.
    """
    y, blocks = (
        spurious.prepare(y, period, outliers, small_sample),
        check_count("blocks", blocks, 2),
    )
    m = _check_bandwidth(bandwidth, y.size, method)
    fewest, _ = bandwidth_limits(y.size, method)
    if m // blocks < fewest:
        raise ValueError(
            f"{m} frequencies leave {m // blocks} for each of {blocks} blocks, and {method} needs "
            f"{fewest}. The series is too short: use fewer blocks or a larger bandwidth."
        )
    for number, block in enumerate(_in_blocks(y.values, blocks), 1):
        if is_constant(block):
            raise ValueError(
                f"Block {number} of {blocks} is constant, so it has no d for the "
                "sample-splitting test. Leave that stretch of the series out."
            )
    usual = (blocks, m, method) == (4, _check_bandwidth(None, y.size, method), "local-whittle")
    test = MemoryTest(
        "Shimotsu sample-splitting test",
        Statistic(_sample_split_statistic, blocks=blocks, m=m // blocks, method=method),
        limit=lambda _: ChiSquare(blocks - 1),
        correction="sample_split" if usual and not prewhiten else None,
        details={"bandwidth": m},
    )
    return test.run(y, prewhiten, small_sample, bootstrap, seed)


def _in_blocks(y: Any, blocks: int) -> Any:
    return y[: y.size // blocks * blocks].reshape(blocks, -1)


def _sample_split_statistic(y: Array, *, blocks: int, m: int, method: str) -> MemoryStatistic:
    """The corrected Wald statistic for equal d; each block uses m frequencies."""
    estimate = partial(estimators.estimate, method=method, trend="constant", width=m)
    d, _, converged = lax.map(lambda block: estimate(block, jnp.array(m)), _in_blocks(y, blocks))
    stat = 4 * np.sum(estimators.centred_log_rank(m) ** 2) * blocks * d.var()
    return MemoryStatistic(stat, d, converged.all())


def differenced_kpss_test(
    y: Any,
    bandwidth: int | None = None,
    prewhiten: bool = True,
    *,
    method: str = "two-step-elw",
    period: Period = "auto",
    outliers: bool | None = None,
    small_sample: bool = True,
    bootstrap: int | None = None,
    seed: int | None = 0,
) -> HypothesisTest:
    """Shimotsu's (2006) test: is the d-th difference stationary, by the KPSS test?

    Parameters
    ----------
    y, prewhiten, period, outliers, small_sample, bootstrap, seed
        As in `qu_test`.
    bandwidth : int, optional
        The number of frequencies that estimate d. By default ``T**0.7``.
    method : {"two-step-elw", "local-whittle"}
        The estimator of d.

    Returns
    -------
    HypothesisTest
        With ``d`` and ``bandwidth``.
    """
    y = spurious.prepare(y, period, outliers, small_sample)
    test = _differenced_test("kpss", y.size, bandwidth, prewhiten, method)
    return test.run(y, prewhiten, small_sample, bootstrap, seed)


def differenced_pp_test(
    y: Any,
    bandwidth: int | None = None,
    prewhiten: bool = True,
    *,
    method: str = "two-step-elw",
    period: Period = "auto",
    outliers: bool | None = None,
    small_sample: bool = True,
    bootstrap: int | None = None,
    seed: int | None = 0,
) -> HypothesisTest:
    """Shimotsu's (2006) test: do the sums of the d-th difference have a unit root?

    The statistic is Phillips and Perron's Z_t.

    Parameters
    ----------
    y, bandwidth, prewhiten, method, period, outliers, small_sample, bootstrap, seed
        As in `differenced_kpss_test`.

    Returns
    -------
    HypothesisTest
        With ``d`` and ``bandwidth``.
    """
    y = spurious.prepare(y, period, outliers, small_sample)
    test = _differenced_test("pp", y.size, bandwidth, prewhiten, method)
    return test.run(y, prewhiten, small_sample, bootstrap, seed)


def _differenced_test(
    kind: str, n_obs: int, bandwidth: Any, prewhiten: bool, method: str
) -> MemoryTest:
    m, table = _check_bandwidth(bandwidth, n_obs, method), f"differenced_{kind}"
    width = padded_width(m, n_obs)
    usual = prewhiten and method == "two-step-elw" and m == _check_bandwidth(None, n_obs, method)
    return MemoryTest(
        f"Shimotsu differenced {kind.upper()} test",
        Statistic(_differenced_statistic, m, kind == "kpss", method=method, width=width),
        limit=lambda found: from_table(table, float(found.d)),
        correction=table if usual else None,
        details={"bandwidth": m},
        tail="greater" if kind == "kpss" else "less",
    )


def _differenced_statistic(
    y: Array, m: Array, by_kpss: Array, *, method: str, width: int
) -> MemoryStatistic:
    """The KPSS or the Phillips-Perron statistic of the d-th difference, at an estimate of d.

    One program serves both tests, as nearly all of it is the estimator.
    """
    memory = estimators.estimate(y, m, method=method, trend="constant", width=width)
    u = differences(y, memory.d)
    stat = lax.cond(by_kpss, kpss, phillips_perron, u)
    return MemoryStatistic(stat, memory.d, memory.converged)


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
    slope, factor, left = linear.last_coefficient(jnp.stack([jnp.ones(n_rows), sums[:-1]]), u[1:])
    short = left @ left / n_rows
    long = short if white else long_run_variance(left)
    t = slope / jnp.sqrt(factor * short * n_rows / (n_rows - 2))
    return jnp.sqrt(short / long) * t - (long - short) * n_rows * jnp.sqrt(factor / long) / 2


def _check_bandwidth(bandwidth: Any, n_obs: int, method: str) -> int:
    check_choice("method", method, ("two-step-elw", "local-whittle"))
    return check_bandwidth(bandwidth, n_obs, method, spurious.BANDWIDTH_EXPONENT)
