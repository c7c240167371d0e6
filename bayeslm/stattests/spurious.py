"""Semiparametric tests of true against spurious long memory."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayeslm.data.arguments import check_choice, check_count, check_number
from bayeslm.errors import noted
from bayeslm.memory import estimators
from bayeslm.memory.checks import (
    VALID_D,
    bandwidth_limits,
    check_bandwidth,
    not_converged,
    out_of_range,
)
from bayeslm.runtime.batches import run
from bayeslm.stattests import null_distributions as laws
from bayeslm.stattests import spurious_statistics as rivals
from bayeslm.stattests.bootstrap import bootstrap_law, check_bootstrap
from bayeslm.stattests.prepared import Prepared
from bayeslm.stattests.result import HypothesisTest

MIN_LENGTH = 50
TRUE_MEMORY = "the long memory is true: the series is I(d) with no shifts or trend"
SPURIOUS_MEMORY = "level shifts or a slow trend account for some or all of the memory"
LARGEST_QU_TRIM = 0.3

_METHODS = ("two-step-elw", "local-whittle")
_BANDWIDTH_POWER = 0.7
_EMPTIED = "A frequency that was emptied, as by removing seasonal means, does not count."
# Qu's own critical values, at 10%, 5%, 2.5% and 1%.
_QU_PRINTED = {0.02: (1.118, 1.252, 1.374, 1.517), 0.05: (1.022, 1.155, 1.277, 1.426)}


def _prepared(y: Any) -> Prepared:
    return y if isinstance(y, Prepared) else Prepared(y, MIN_LENGTH)


def qu_test(
    y: Any,
    bandwidth: int | None = None,
    trim: float | None = None,
    prewhiten: bool = True,
    *,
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
    bootstrap : int, optional
        Take the p-value from this many series drawn from such an ARFIMA.
    seed : int or None
        Of the bootstrap.

    Returns
    -------
    HypothesisTest
        With ``d``, ``bandwidth`` and ``trim``.
    """
    y = _prepared(y)
    default = round(y.size**_BANDWIDTH_POWER)
    m = check_bandwidth(default if bandwidth is None else bandwidth, y.size, "local-whittle")
    trim = (0.05 if y.size <= 500 else 0.02) if trim is None else check_number("trim", trim)
    if not 0 < trim <= LARGEST_QU_TRIM:
        raise ValueError(
            f"trim must be above 0 and at most {LARGEST_QU_TRIM}, such as 0.02; got {trim:g}."
        )
    law = laws.from_table("qu", trim)
    if trim in _QU_PRINTED:
        law.values[np.isin(law.levels, (0.1, 0.05, 0.025, 0.01))] = _QU_PRINTED[trim]
    test = _Test(y, rivals.qu, (max(1, round(trim * m)),), {"m": m}, prewhiten, bootstrap, seed)
    return test.result("Qu test", law, "greater", bandwidth=m, trim=trim)


def aggregation_test(
    y: Any,
    levels: Sequence[int] = (1, 2, 4, 8),
    *,
    prewhiten: bool = False,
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
    bootstrap : int, optional
        Take the p-value from this many series drawn from such an ARFIMA.
    seed : int or None
        Of the bootstrap.

    Returns
    -------
    HypothesisTest
        With ``levels``, and a ``d`` for each.
    """
    y = _prepared(y)
    levels = tuple(
        check_count("Each of levels", level, 1) for level in np.atleast_1d(levels).tolist()
    )
    usable = y.fitted(rivals.usable_counts)
    counts = [int(usable[rivals.aggregation_bandwidth(y.size, level)]) for level in levels]
    if len(levels) < 2 or np.any(np.diff(counts) >= 0) or counts[-1] < 2:
        raise ValueError(
            "levels must be two or more rising block lengths, each of which leaves fewer "
            "frequencies than the last, and at least 2. "
            f"With {y.size} observations, {levels} leave {counts}. {_EMPTIED}"
        )
    test = _Test(y, rivals.aggregation, (y.z,), {"levels": levels}, prewhiten, bootstrap, seed)
    return test.result(
        "Ohanissian-Russell-Tsay aggregation test",
        laws.ChiSquare(len(levels) - 1),
        "greater",
        judged=0,  # the coarser levels leave too few frequencies to judge d by
        levels=levels,
    )


def perron_qu_test(
    y: Any,
    bandwidths: tuple[int, int] | None = None,
    prewhiten: bool = True,
    *,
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
    bootstrap : int, optional
        Take the p-value from this many series drawn from such an ARFIMA.
    seed : int or None
        Of the bootstrap.

    Returns
    -------
    HypothesisTest
        With ``bandwidths``, and a ``d`` for each.
    """
    y = _prepared(y)
    if bandwidths is not None and np.shape(bandwidths) != (2,):
        raise ValueError(f"bandwidths must be two numbers of frequencies; got {bandwidths!r}.")
    given = (None, None) if bandwidths is None else bandwidths
    pair = tuple(
        check_bandwidth(m, y.size, "gph", power) for m, power in zip(given, (0.5, 0.8), strict=True)
    )
    if pair[0] >= pair[1]:
        raise ValueError(f"bandwidths must differ, with the smaller first; got {pair}.")
    if np.ptp(y.fitted(rivals.usable_counts)[list(pair)]) == 0:
        raise ValueError(f"bandwidths {pair} hold the same frequencies. {_EMPTIED}")
    test = _Test(y, rivals.perron_qu, (y.z,), {"bandwidths": pair}, prewhiten, bootstrap, seed)
    law = laws.Normal("two-sided", float(test.found.spread))
    return test.result("Perron-Qu test", law, "two-sided", bandwidths=pair)


def sample_split_test(
    y: Any,
    blocks: int = 4,
    bandwidth: int | None = None,
    *,
    prewhiten: bool = False,
    method: str = "local-whittle",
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
    bootstrap : int, optional
        Take the p-value from this many series drawn from such an ARFIMA.
    seed : int or None
        Of the bootstrap.

    Returns
    -------
    HypothesisTest
        With ``bandwidth``, and a ``d`` for each block.
    """
    y, blocks = _prepared(y), check_count("blocks", blocks, 2)
    check_choice("method", method, _METHODS)
    m = check_bandwidth(bandwidth, y.size, method, _BANDWIDTH_POWER)
    fewest, _ = bandwidth_limits(y.size, method)
    if m // blocks < fewest:
        raise ValueError(
            f"{m} frequencies leave {m // blocks} for each of {blocks} blocks, and {method} needs "
            f"{fewest}. The series is too short: use fewer blocks or a larger bandwidth."
        )
    rows = y.series.to_numpy()[: y.size // blocks * blocks].reshape(blocks, -1)
    flat = np.ptp(rows, axis=1) <= 4 * np.finfo(float).eps * np.abs(rows).max(1)
    if flat.any():
        raise ValueError(
            f"Block {np.argmax(flat) + 1} of {blocks} is constant, so it has no d for the "
            "sample-splitting test. Leave that stretch of the series out."
        )
    settings = {"blocks": blocks, "m": m // blocks, "method": method}
    test = _Test(y, rivals.sample_split, (), settings, prewhiten, bootstrap, seed)
    return test.result(
        "Shimotsu sample-splitting test", laws.ChiSquare(blocks - 1), "greater", bandwidth=m
    )


def differenced_kpss_test(
    y: Any,
    bandwidth: int | None = None,
    prewhiten: bool = True,
    *,
    method: str = "two-step-elw",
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
    bootstrap : int, optional
        Take the p-value from this many series drawn from such an ARFIMA.
    seed : int or None
        Of the bootstrap.

    Returns
    -------
    HypothesisTest
        With ``d`` and ``bandwidth``.
    """
    return _differenced("kpss", y, bandwidth, prewhiten, method, bootstrap, seed)


def differenced_pp_test(
    y: Any,
    bandwidth: int | None = None,
    prewhiten: bool = True,
    *,
    method: str = "two-step-elw",
    bootstrap: int | None = None,
    seed: int | None = 0,
) -> HypothesisTest:
    """Shimotsu's (2006) test: do the sums of the d-th difference have a unit root?

    It is Phillips and Perron's Z_t.

    Parameters
    ----------
    y : list, array or Series
    bandwidth : int, optional
        The number of frequencies that estimate d. By default ``T**0.7``.
    prewhiten : bool
        First remove the ARMA part of an ARFIMA with p and q at most 1.
    method : {"two-step-elw", "local-whittle"}
        The estimator of d.
    bootstrap : int, optional
        Take the p-value from this many series drawn from such an ARFIMA.
    seed : int or None
        Of the bootstrap.

    Returns
    -------
    HypothesisTest
        With ``d`` and ``bandwidth``.
    """
    return _differenced("pp", y, bandwidth, prewhiten, method, bootstrap, seed)


def _differenced(
    kind: str, y: Any, bandwidth: Any, prewhiten: bool, method: str, bootstrap: Any, seed: Any
) -> HypothesisTest:
    y = _prepared(y)
    m = check_bandwidth(
        bandwidth, y.size, check_choice("method", method, _METHODS), _BANDWIDTH_POWER
    )
    settings = {"kind": kind, "method": method, "width": estimators.padded_width(m, y.size)}
    test = _Test(y, rivals.differenced, (m,), settings, prewhiten, bootstrap, seed)
    law, tail = (
        laws.from_table(f"differenced_{kind}", float(test.found.d)),
        "greater" if kind == "kpss" else "less",
    )
    return test.result(f"Shimotsu differenced {kind.upper()} test", law, tail, bandwidth=m)


def _whitened_first(y: Any, *shared: Any, then: Callable, **settings: Any) -> rivals.Found:
    return then(rivals.prewhitened(y), *shared, **settings)


class _Test:
    """What these tests share: pre-whitening, the bootstrap and the hypotheses."""

    def __init__(
        self,
        y: Prepared,
        statistic: Callable,
        shared: tuple,
        settings: dict,
        prewhiten: bool,
        bootstrap: Any,
        seed: Any,
    ) -> None:
        self.y, self.draws = y, check_bootstrap(bootstrap, seed)
        values = y.fitted(rivals.prewhitened) if prewhiten else y.z
        self.found, self.shared = run(statistic, values, *shared, **settings), shared
        self.statistic, self.settings = statistic, settings
        if prewhiten:
            self.statistic, self.settings = _whitened_first, settings | {"then": statistic}

    def result(
        self, name: str, law: laws.Law, tail: str, judged: int | None = None, **details: Any
    ) -> HypothesisTest:
        """The test, noting if estimate ``judged`` of d, or else their mean, is out of range."""
        d = self.found.d.tolist()
        details = {"d": tuple(d) if isinstance(d, list) else d} | details
        test = HypothesisTest(
            name,
            TRUE_MEMORY,
            SPURIOUS_MEMORY,
            float(self.found.stat),
            tail,
            law,
            self.y.size,
            details,
        )
        test = replace(test, notes=self._notes(f"The {name}", judged))
        if not self.draws[0]:
            return test
        weights = self.y.fitted(rivals.null_weights)
        law = bootstrap_law(
            self.statistic, self.draws, tail, 0 * weights, weights, *self.shared, **self.settings
        )
        return replace(test, law=law)

    def _notes(self, subject: str, judged: int | None) -> tuple[str, ...]:
        if not self.found.converged:
            return (noted(not_converged(subject)),)
        d = float(self.found.d.mean() if judged is None else self.found.d[judged])
        # GPH has the range of the local Whittle estimator.
        valid = VALID_D[self.settings.get("method", "local-whittle")]
        if not (text := out_of_range(d, valid, subject)):
            return ()
        # No warning, as a large d is also what the alternative looks like.
        return (
            f"{text} Unless shifts inflate it, the series needs one difference "
            f"{'more' if d > 0 else 'less'}, and the test says nothing.",
        )
