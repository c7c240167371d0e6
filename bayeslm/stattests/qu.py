"""The tests of Qu (2011), Perron and Qu (2010) and Ohanissian, Russell and Tsay (2008).

Under true long memory the log spectrum has one slope at all low frequencies, while shifts steepen
it at the very lowest. Each test compares that slope across bands of frequencies in its own way.
"""

from collections.abc import Sequence
from math import isqrt
from operator import itemgetter
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayeslm.choosing.choice import Period
from bayeslm.core.arrays import running_sum, sums_before
from bayeslm.core.spectral import frequencies, periodogram
from bayeslm.data.arguments import check_count, check_number
from bayeslm.memory import estimators
from bayeslm.memory.checks import check_bandwidth
from bayeslm.stattests import spurious
from bayeslm.stattests.bootstrap import Statistic
from bayeslm.stattests.null_distributions import ChiSquare, Normal, from_table
from bayeslm.stattests.result import HypothesisTest
from bayeslm.stattests.spurious import MemoryStatistic, MemoryTest

LARGEST_TRIM = 0.3

_D_BOUNDS = (-0.5, 1.0)
# Qu's own critical values by trim, at 10%, 5%, 2.5% and 1%.
_PUBLISHED = {0.02: (1.118, 1.252, 1.374, 1.517), 0.05: (1.022, 1.155, 1.277, 1.426)}
_LEVELS = (1, 2, 4, 8)  # of aggregation
_ZERO_ORDINATES = "A frequency that was emptied, as by removing seasonal means, does not count."


def qu_test(
    y: Any,
    bandwidth: int | None = None,
    trim: float | None = None,
    prewhiten: bool = True,
    *,
    period: Period = "auto",
    outliers: bool | None = None,
    small_sample: bool = True,
    bootstrap: int | None = None,
    seed: int | None = 0,
) -> HypothesisTest:
    """Qu's (2011) test: is the slope of the spectrum the same at all low frequencies?

    Parameters
    ----------
    y : list, array or Series
        Up to a tenth of its values may be missing.
    bandwidth : int, optional
        The number of frequencies. By default ``T**0.7``, rounded.
    trim : float, optional
        The share of them that each partial sum must hold, at most 0.3. By default 0.05 up to
        T = 500, and 0.02 above.
    prewhiten : bool
        First remove the ARMA part of an ARFIMA with p and q at most 1.
    period : "auto", float, sequence of float or None
        The lengths of the seasons to take out, as in `find_breaks`.
    outliers : bool, optional
        Look for single values that are off, and treat them as missing. By default it does.
    small_sample : bool
        Correct the critical values for the length of the series. A test has such a correction only
        with its other arguments at their defaults; here the trim may be 0.02 or 0.05 at any length.
        If false, this is the paper's test: it uses the limit, and chooses nothing from the data.
    bootstrap : int, optional
        Take the p-value from this many series drawn from such an ARFIMA.
    seed : int or None
        Of the bootstrap.

    Returns
    -------
    HypothesisTest
        With ``d``, ``bandwidth`` and ``trim``.
    """
    y = spurious.prepare(y, period, outliers, small_sample)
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
    w = Statistic(_qu_statistic, max(1, round(trim * m)), m=m)
    correction = f"qu {trim:g}" if prewhiten and m == default and trim in _PUBLISHED else None
    test = MemoryTest("Qu test", w, lambda _: table, correction, {"bandwidth": m, "trim": trim})
    return test.run(y, prewhiten, small_sample, bootstrap, seed)


def _qu_statistic(y: Array, first: Array, *, m: int) -> MemoryStatistic:
    """Qu's W."""
    memory = estimators.local_whittle(y, jnp.array(m), m, _D_BOUNDS)
    ratios = periodogram(y, m) * frequencies(y.size, m) ** (2 * memory.d)
    stat = largest_score(ratios / ratios.mean() - 1, first)
    return MemoryStatistic(stat, memory.d, memory.converged)


def largest_score(terms: Array, first: Array) -> Array:
    """The largest partial sum of the local Whittle score, from term ``first`` on."""
    weights = estimators.centred_log_rank(terms.size)
    sums = jnp.abs(running_sum(weights * terms)) / np.linalg.norm(weights)
    return jnp.where(jnp.arange(1, terms.size + 1) >= first, sums, 0).max()


def perron_qu_test(
    y: Any,
    bandwidths: tuple[int, int] | None = None,
    prewhiten: bool = True,
    *,
    period: Period = "auto",
    outliers: bool | None = None,
    small_sample: bool = True,
    bootstrap: int | None = None,
    seed: int | None = 0,
) -> HypothesisTest:
    """Perron and Qu's (2010) test: is the GPH estimate the same at a narrow and a wide bandwidth?

    Shifts make the statistic positive.

    Parameters
    ----------
    y, prewhiten, period, outliers, small_sample, bootstrap, seed
        As in `qu_test`.
    bandwidths : (int, int), optional
        The two numbers of frequencies, the smaller first. By default ``T**0.5`` and ``T**0.8``.

    Returns
    -------
    HypothesisTest
        With ``bandwidths``, and a ``d`` for each.
    """
    y = spurious.prepare(y, period, outliers, small_sample)
    if bandwidths is not None and np.shape(bandwidths) != (2,):
        raise ValueError(f"bandwidths must be two numbers of frequencies; got {bandwidths!r}.")
    narrow, wide = (None, None) if bandwidths is None else bandwidths
    pair = _check_pair(narrow, wide, y.size)
    if pair[0] >= pair[1]:
        raise ValueError(f"bandwidths must differ, with the smaller first; got {pair}.")
    if np.ptp(y.cached(_usable_counts)[list(pair)]) == 0:
        raise ValueError(f"bandwidths {pair} hold the same frequencies. {_ZERO_ORDINATES}")
    test = MemoryTest(
        "Perron-Qu test",
        Statistic(_perron_qu_statistic, y.z, bandwidths=pair),
        limit=lambda found: Normal("two-sided", float(found.sd)),
        correction="perron_qu" if prewhiten and pair == _check_pair(None, None, y.size) else None,
        details={"bandwidths": pair},
        tail="two-sided",
    )
    return test.run(y, prewhiten, small_sample, bootstrap, seed)


def _check_pair(narrow: Any, wide: Any, n_obs: int) -> tuple[int, int]:
    return check_bandwidth(narrow, n_obs, "gph", 0.5), check_bandwidth(wide, n_obs, "gph", 0.8)


def _perron_qu_statistic(
    y: Array, source: Array, *, bandwidths: tuple[int, int]
) -> MemoryStatistic:
    """The scaled difference of two GPH estimates. ``source`` is as in `estimators.gph`."""
    narrow, wide = (estimators.gph(y, jnp.array(m), m, source) for m in bandwidths)
    scale = np.sqrt(24 * bandwidths[0]) / np.pi
    stat, sd = scale * (narrow.d - wide.d), scale * jnp.sqrt(narrow.se**2 - wide.se**2)
    converged = narrow.converged & wide.converged
    return MemoryStatistic(stat, jnp.stack([narrow.d, wide.d]), converged, sd)


def aggregation_test(
    y: Any,
    levels: Sequence[int] = _LEVELS,
    *,
    prewhiten: bool = False,
    period: Period = "auto",
    outliers: bool | None = None,
    small_sample: bool = True,
    bootstrap: int | None = None,
    seed: int | None = 0,
) -> HypothesisTest:
    """Ohanissian, Russell and Tsay's (2008) test: is d the same in sums over blocks of dates?

    Parameters
    ----------
    y, prewhiten, period, outliers, small_sample, bootstrap, seed
        As in `qu_test`.
    levels : sequence of int
        The lengths of the blocks, rising. GPH estimates d from ``(T / level)**0.5`` frequencies.

    Returns
    -------
    HypothesisTest
        With ``levels``, and a ``d`` for each.
    """
    y = spurious.prepare(y, period, outliers, small_sample)
    levels = tuple(check_count("Each of levels", x, 1) for x in np.atleast_1d(levels).tolist())
    usable = y.cached(_usable_counts)
    counts = [int(usable[_bandwidth(y.size, level)]) for level in levels]
    if len(levels) < 2 or np.any(np.diff(counts) >= 0) or counts[-1] < 2:
        raise ValueError(
            "levels must be two or more rising block lengths, each of which leaves fewer "
            "frequencies than the last, and at least 2. "
            f"With {y.size} observations, {levels} leave {counts}. {_ZERO_ORDINATES}"
        )
    test = MemoryTest(
        "Ohanissian-Russell-Tsay aggregation test",
        Statistic(_aggregation_statistic, y.z, levels=levels),
        limit=lambda _: ChiSquare(len(levels) - 1),
        correction="aggregation" if levels == _LEVELS and not prewhiten else None,
        details={"levels": levels},
        main_d=itemgetter(0),  # the coarser levels leave too few frequencies to judge d by
    )
    return test.run(y, prewhiten, small_sample, bootstrap, seed)


def _bandwidth(n_obs: int, level: int) -> int:
    """The number of frequencies for the sums over blocks of this length."""
    return isqrt(n_obs // level)


def _aggregation_statistic(y: Array, source: Array, *, levels: tuple[int, ...]) -> MemoryStatistic:
    """The Wald statistic for equal d at all levels. ``source`` is as in `estimators.gph`."""
    estimates = []
    for level in levels:
        sums = y[: y.size // level * level].reshape(-1, level).sum(1)
        m = _bandwidth(y.size, level)
        estimates.append(estimators.gph(sums, jnp.array(m), m, source))
    d, se, converged = map(jnp.stack, zip(*estimates, strict=True))
    return MemoryStatistic((jnp.diff(d) ** 2 / jnp.diff(se**2)).sum(), d, converged.all())


def _usable_counts(y: Array) -> Array:
    """Element m is how many of the first m frequencies GPH uses."""
    most = y.size // 2
    zero = estimators.zero_ordinates(y, jnp.array(most), most)
    return sums_before(jnp.where(zero, 0.0, 1.0)).astype(int)
