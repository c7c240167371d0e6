"""Ohanissian, Russell and Tsay's (2008) test of true against spurious long memory."""

from collections.abc import Sequence
from math import isqrt
from operator import itemgetter
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayeslm.data.arguments import check_count
from bayeslm.memory import estimators
from bayeslm.stattests import spurious
from bayeslm.stattests.bootstrap import Statistic, check_bootstrap
from bayeslm.stattests.null_distributions import ChiSquare
from bayeslm.stattests.result import HypothesisTest
from bayeslm.stattests.spurious import MemoryStatistic

_LEVELS = (1, 2, 4, 8)


def _bandwidth(n_obs: int, level: int) -> int:
    """The number of frequencies for the sums over blocks of this length."""
    return isqrt(n_obs // level)


def statistic(y: Array, source: Array, *, levels: tuple[int, ...]) -> MemoryStatistic:
    """The Wald statistic for equal d at all levels. ``source`` is as in `estimators.gph`."""
    estimates = []
    for level in levels:
        sums = y[: y.size // level * level].reshape(-1, level).sum(1)
        m = _bandwidth(y.size, level)
        estimates.append(estimators.gph(sums, jnp.array(m), m, source))
    d, se, converged = map(jnp.stack, zip(*estimates, strict=True))
    return MemoryStatistic((jnp.diff(d) ** 2 / jnp.diff(se**2)).sum(), d, converged.all())


def aggregation_test(
    y: Any,
    levels: Sequence[int] = _LEVELS,
    *,
    prewhiten: bool = False,
    small_sample: bool = True,
    bootstrap: int | None = None,
    seed: int | None = 0,
) -> HypothesisTest:
    """Ohanissian, Russell and Tsay's (2008) test: is d the same in sums over blocks of dates?

    Parameters
    ----------
    y : list, array or Series
    levels : sequence of int
        The lengths of the blocks, rising. GPH estimates d from ``(T / level)**0.5`` frequencies.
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
        With ``levels``, and a ``d`` for each.
    """
    y = spurious.prepare(y)
    levels = tuple(check_count("Each of levels", x, 1) for x in np.atleast_1d(levels).tolist())
    usable = y.cached(spurious.usable_counts)
    counts = [int(usable[_bandwidth(y.size, level)]) for level in levels]
    if len(levels) < 2 or np.any(np.diff(counts) >= 0) or counts[-1] < 2:
        raise ValueError(
            "levels must be two or more rising block lengths, each of which leaves fewer "
            "frequencies than the last, and at least 2. "
            f"With {y.size} observations, {levels} leave {counts}. {spurious.ZERO_ORDINATES}"
        )
    name, limit = "Ohanissian-Russell-Tsay aggregation test", ChiSquare(len(levels) - 1)
    wald, details = Statistic(statistic, y.z, levels=levels), {"levels": levels}
    finest = itemgetter(0)  # the coarser levels leave too few frequencies to judge d by
    draws = check_bootstrap(bootstrap, seed, small_sample)
    correction = "aggregation" if small_sample and levels == _LEVELS and not prewhiten else None
    return y.test(name, wald, lambda _: limit, prewhiten, draws, correction, details, main_d=finest)
