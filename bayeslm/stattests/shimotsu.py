"""Shimotsu's (2006) tests of true against spurious long memory."""

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayeslm.core import linear
from bayeslm.core.arrays import running_sum
from bayeslm.core.filters import difference
from bayeslm.core.spectral import andrews_bandwidth, long_run_variance
from bayeslm.data.arguments import check_choice, check_count
from bayeslm.memory import estimators
from bayeslm.memory.estimators import bandwidth_limits, check_bandwidth
from bayeslm.stattests import spurious
from bayeslm.stattests.bootstrap import Statistic, check_bootstrap
from bayeslm.stattests.null_distributions import ChiSquare, NullDistribution, from_table
from bayeslm.stattests.result import HypothesisTest
from bayeslm.stattests.spurious import MemoryStatistic

_METHODS = ("two-step-elw", "local-whittle")


def _default_bandwidth(n_obs: int, method: str) -> int:
    return check_bandwidth(None, n_obs, method, spurious.BANDWIDTH_EXPONENT)


def _in_blocks(y: Any, blocks: int) -> Any:
    return y[: y.size // blocks * blocks].reshape(blocks, -1)


def sample_split(y: Array, *, blocks: int, m: int, method: str) -> MemoryStatistic:
    """The corrected Wald statistic for equal d; each block uses m frequencies."""
    estimate = partial(estimators.estimate, method=method, trend="constant", width=m)
    d, _, converged = lax.map(lambda block: estimate(block, jnp.array(m)), _in_blocks(y, blocks))
    stat = 4 * np.sum(estimators.centred_log_rank(m) ** 2) * blocks * d.var()
    return MemoryStatistic(stat, d, converged.all())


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


def differenced(y: Array, m: Array, *, kind: str, method: str, width: int) -> MemoryStatistic:
    """The ``"kpss"`` or the ``"pp"`` statistic of the d-th difference, at an estimate of d."""
    memory = estimators.estimate(y, m, method=method, trend="constant", width=width)
    u = differences(y, memory.d)
    stat = kpss(u) if kind == "kpss" else phillips_perron(u)
    return MemoryStatistic(stat, memory.d, memory.converged)


def sample_split_test(
    y: Any,
    blocks: int = 4,
    bandwidth: int | None = None,
    *,
    prewhiten: bool = False,
    method: str = "local-whittle",
    small_sample: bool = True,
    bootstrap: int | None = None,
    seed: int | None = 0,
) -> HypothesisTest:
    """Shimotsu's (2006) test: is d the same in each of several consecutive blocks?

    Parameters
    ----------
    y : list, array or Series
    blocks : int
        How many. They are of equal length, and what is left over at the end is dropped.
    bandwidth : int, optional
        The number of frequencies, which the blocks share out. By default ``T**0.7``.
    prewhiten : bool
        First remove the ARMA part of an ARFIMA with p and q at most 1.
    method : {"local-whittle", "two-step-elw"}
        The estimator of d. Use the second if d may exceed 0.75.
    small_sample : bool
        With the other arguments at their defaults, correct the critical values for the length of
        the series. If false, use the limit.
    bootstrap : int, optional
        Take the p-value from this many series drawn from such an ARFIMA.
    seed : int or None
        Of the bootstrap.

    Returns
    -------
    HypothesisTest
        With ``bandwidth``, and a ``d`` for each block.
    """
    y, blocks = spurious.prepare(y), check_count("blocks", blocks, 2)
    check_choice("method", method, _METHODS)
    m = check_bandwidth(bandwidth, y.size, method, spurious.BANDWIDTH_EXPONENT)
    fewest, _ = bandwidth_limits(y.size, method)
    if m // blocks < fewest:
        raise ValueError(
            f"{m} frequencies leave {m // blocks} for each of {blocks} blocks, and {method} needs "
            f"{fewest}. The series is too short: use fewer blocks or a larger bandwidth."
        )
    rows = _in_blocks(y.series.to_numpy(), blocks)
    flat = np.ptp(rows, axis=1) <= 4 * np.finfo(float).eps * np.abs(rows).max(1)
    if flat.any():
        raise ValueError(
            f"Block {np.argmax(flat) + 1} of {blocks} is constant, so it has no d for the "
            "sample-splitting test. Leave that stretch of the series out."
        )
    name, limit = "Shimotsu sample-splitting test", ChiSquare(blocks - 1)
    wald = Statistic(sample_split, blocks=blocks, m=m // blocks, method=method)
    draws = check_bootstrap(bootstrap, seed, small_sample)
    usual = blocks == 4 and method == "local-whittle" and not prewhiten
    tabulated = usual and m == _default_bandwidth(y.size, method)
    correction = "sample_split" if small_sample and tabulated else None
    return y.test(name, wald, lambda _: limit, prewhiten, draws, correction, {"bandwidth": m})


def differenced_kpss_test(
    y: Any,
    bandwidth: int | None = None,
    prewhiten: bool = True,
    *,
    method: str = "two-step-elw",
    small_sample: bool = True,
    bootstrap: int | None = None,
    seed: int | None = 0,
) -> HypothesisTest:
    """Shimotsu's (2006) test: is the d-th difference stationary, by the KPSS test?

    Parameters
    ----------
    y : list, array or Series
    bandwidth : int, optional
        The number of frequencies that estimate d. By default ``T**0.7``.
    prewhiten : bool
        First remove the ARMA part of an ARFIMA with p and q at most 1.
    method : {"two-step-elw", "local-whittle"}
        The estimator of d.
    small_sample : bool
        With the other arguments at their defaults, correct the critical values for the length of
        the series. If false, use the limit.
    bootstrap : int, optional
        Take the p-value from this many series drawn from such an ARFIMA.
    seed : int or None
        Of the bootstrap.

    Returns
    -------
    HypothesisTest
        With ``d`` and ``bandwidth``.
    """
    return _differenced_test("kpss", y, bandwidth, prewhiten, method, small_sample, bootstrap, seed)


def differenced_pp_test(
    y: Any,
    bandwidth: int | None = None,
    prewhiten: bool = True,
    *,
    method: str = "two-step-elw",
    small_sample: bool = True,
    bootstrap: int | None = None,
    seed: int | None = 0,
) -> HypothesisTest:
    """Shimotsu's (2006) test: do the sums of the d-th difference have a unit root?

    The statistic is Phillips and Perron's Z_t.

    Parameters
    ----------
    y : list, array or Series
    bandwidth : int, optional
        The number of frequencies that estimate d. By default ``T**0.7``.
    prewhiten : bool
        First remove the ARMA part of an ARFIMA with p and q at most 1.
    method : {"two-step-elw", "local-whittle"}
        The estimator of d.
    small_sample : bool
        With the other arguments at their defaults, correct the critical values for the length of
        the series. If false, use the limit.
    bootstrap : int, optional
        Take the p-value from this many series drawn from such an ARFIMA.
    seed : int or None
        Of the bootstrap.

    Returns
    -------
    HypothesisTest
        With ``d`` and ``bandwidth``.
    """
    return _differenced_test("pp", y, bandwidth, prewhiten, method, small_sample, bootstrap, seed)


def _differenced_test(
    kind: str,
    y: Any,
    bandwidth: Any,
    prewhiten: bool,
    method: str,
    small_sample: bool,
    bootstrap: Any,
    seed: Any,
) -> HypothesisTest:
    def table(found: MemoryStatistic) -> NullDistribution:
        return from_table(f"differenced_{kind}", float(found.d))

    y, method = spurious.prepare(y), check_choice("method", method, _METHODS)
    m = check_bandwidth(bandwidth, y.size, method, spurious.BANDWIDTH_EXPONENT)
    width = estimators.padded_width(m, y.size)
    statistic = Statistic(differenced, m, kind=kind, method=method, width=width)
    name = f"Shimotsu differenced {kind.upper()} test"
    tail = "greater" if kind == "kpss" else "less"
    draws = check_bootstrap(bootstrap, seed, small_sample)
    tabulated = prewhiten and method == "two-step-elw" and m == _default_bandwidth(y.size, method)
    correction = f"differenced_{kind}" if small_sample and tabulated else None
    return y.test(name, statistic, table, prewhiten, draws, correction, {"bandwidth": m}, tail)
