"""Qu's (2011) test of true against spurious long memory."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayeslm.core.running import running_sum
from bayeslm.core.spectral import frequencies, periodogram
from bayeslm.data.arguments import check_number
from bayeslm.memory import estimators
from bayeslm.memory.checks import check_bandwidth
from bayeslm.stattests import spurious
from bayeslm.stattests.bootstrap import Statistic, check_bootstrap
from bayeslm.stattests.null_distributions import from_table
from bayeslm.stattests.result import HypothesisTest
from bayeslm.stattests.spurious import MemoryStatistic

LARGEST_TRIM = 0.3

_D_BOUNDS = (-0.5, 1.0)
# Qu's own critical values, at 10%, 5%, 2.5% and 1%.
_PUBLISHED = {0.02: (1.118, 1.252, 1.374, 1.517), 0.05: (1.022, 1.155, 1.277, 1.426)}


def largest_score(terms: Array, first: Array) -> Array:
    """The largest partial sum of the local Whittle score, from term ``first`` on."""
    weights = estimators.centred_log_rank(terms.size)
    sums = jnp.abs(running_sum(weights * terms)) / np.linalg.norm(weights)
    return jnp.where(jnp.arange(1, terms.size + 1) >= first, sums, 0).max()


def statistic(y: Array, first: Array, *, m: int) -> MemoryStatistic:
    """Qu's W."""
    memory = estimators.local_whittle(y, jnp.array(m), m, _D_BOUNDS)
    ratios = periodogram(y, m) * frequencies(y.size, m) ** (2 * memory.d)
    stat = largest_score(ratios / ratios.mean() - 1, first)
    return MemoryStatistic(stat, memory.d, memory.converged)


def qu_test(
    y: Any,
    bandwidth: int | None = None,
    trim: float | None = None,
    prewhiten: bool = True,
    *,
    small_sample: bool = True,
    bootstrap: int | None = None,
    seed: int | None = 0,
) -> HypothesisTest:
    """Qu's (2011) test: is the slope of the spectrum the same at all low frequencies?

    Parameters
    ----------
    y : list, array or Series
    bandwidth : int, optional
        The number of frequencies. By default ``T**0.7``, rounded.
    trim : float, optional
        The share of them that each partial sum must hold, at most 0.3. By default 0.05 up to
        T = 500, and 0.02 above.
    prewhiten : bool
        First remove the ARMA part of an ARFIMA with p and q at most 1.
    small_sample : bool
        With prewhitening, the default bandwidth and a trim of 0.02 or 0.05, correct the critical
        values for the length of the series. If false, use the limit, as Qu does.
    bootstrap : int, optional
        Take the p-value from this many series drawn from such an ARFIMA.
    seed : int or None
        Of the bootstrap.

    Returns
    -------
    HypothesisTest
        With ``d``, ``bandwidth`` and ``trim``.
    """
    y = spurious.prepare(y)
    default = round(y.size**spurious.BANDWIDTH_EXPONENT)
    m = check_bandwidth(default if bandwidth is None else bandwidth, y.size, "local-whittle")
    trim = (0.05 if y.size <= 500 else 0.02) if trim is None else check_number("trim", trim)
    if not 0 < trim <= LARGEST_TRIM:
        raise ValueError(
            f"trim must be above 0 and at most {LARGEST_TRIM}, such as 0.02; got {trim:g}."
        )
    table = from_table("qu", trim)
    if trim in _PUBLISHED:
        table.values[np.isin(table.levels, (0.1, 0.05, 0.025, 0.01))] = _PUBLISHED[trim]
    w = Statistic(statistic, max(1, round(trim * m)), m=m)
    details = {"bandwidth": m, "trim": trim}
    draws = check_bootstrap(bootstrap, seed, small_sample)
    tabulated = prewhiten and m == default and trim in _PUBLISHED
    correction = f"qu {trim:g}" if small_sample and tabulated else None
    return y.test("Qu test", w, lambda _: table, prewhiten, draws, correction, details)
