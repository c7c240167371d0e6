"""Perron and Qu's (2010) test of true against spurious long memory."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayeslm.memory import estimators
from bayeslm.memory.checks import check_bandwidth
from bayeslm.stattests import spurious
from bayeslm.stattests.bootstrap import Statistic, check_bootstrap
from bayeslm.stattests.null_distributions import Normal
from bayeslm.stattests.result import HypothesisTest
from bayeslm.stattests.spurious import MemoryStatistic


def statistic(y: Array, source: Array, *, bandwidths: tuple[int, int]) -> MemoryStatistic:
    """The scaled difference of two GPH estimates. ``source`` is as in `estimators.gph`."""
    narrow, wide = (estimators.gph(y, jnp.array(m), m, source) for m in bandwidths)
    scale = np.sqrt(24 * bandwidths[0]) / np.pi
    stat, sd = scale * (narrow.d - wide.d), scale * jnp.sqrt(narrow.se**2 - wide.se**2)
    converged = narrow.converged & wide.converged
    return MemoryStatistic(stat, jnp.stack([narrow.d, wide.d]), converged, sd)


def _null_distribution(found: MemoryStatistic) -> Normal:
    return Normal("two-sided", float(found.sd))


def _check_pair(narrow: Any, wide: Any, n_obs: int) -> tuple[int, int]:
    return check_bandwidth(narrow, n_obs, "gph", 0.5), check_bandwidth(wide, n_obs, "gph", 0.8)


def perron_qu_test(
    y: Any,
    bandwidths: tuple[int, int] | None = None,
    prewhiten: bool = True,
    *,
    small_sample: bool = True,
    bootstrap: int | None = None,
    seed: int | None = 0,
) -> HypothesisTest:
    """Perron and Qu's (2010) test: is the GPH estimate the same at a narrow and a wide bandwidth?

    Shifts make the statistic positive.

    Parameters
    ----------
    y : list, array or Series
    bandwidths : (int, int), optional
        The two numbers of frequencies, the smaller first. By default ``T**0.5`` and ``T**0.8``.
    prewhiten : bool
        First remove the ARMA part of an ARFIMA with p and q at most 1.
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
        With ``bandwidths``, and a ``d`` for each.
    """
    y = spurious.prepare(y)
    if bandwidths is not None and np.shape(bandwidths) != (2,):
        raise ValueError(f"bandwidths must be two numbers of frequencies; got {bandwidths!r}.")
    narrow, wide = (None, None) if bandwidths is None else bandwidths
    pair = _check_pair(narrow, wide, y.size)
    if pair[0] >= pair[1]:
        raise ValueError(f"bandwidths must differ, with the smaller first; got {pair}.")
    if np.ptp(y.cached(spurious.usable_counts)[list(pair)]) == 0:
        raise ValueError(f"bandwidths {pair} hold the same frequencies. {spurious.ZERO_ORDINATES}")
    name, t = "Perron-Qu test", Statistic(statistic, y.z, bandwidths=pair)
    details = {"bandwidths": pair}
    draws = check_bootstrap(bootstrap, seed, small_sample)
    tabulated = prewhiten and pair == _check_pair(None, None, y.size)
    correction = "perron_qu" if small_sample and tabulated else None
    return y.test(name, t, _null_distribution, prewhiten, draws, correction, details, "two-sided")
