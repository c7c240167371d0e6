"""Delle Monache, Grassi and Santucci de Magistris' (2015) test for level shifts, SSF_k."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from jax import Array

from bayeslm.core.optimiser import MAX_EVALUATIONS
from bayeslm.data.arguments import check_choice
from bayeslm.data.series import check_noisy, standardise
from bayeslm.mle.arfima import estimate_filter
from bayeslm.mle.level_shift import MIN_LENGTH, LevelShiftARFIMA, estimate_d
from bayeslm.mle.result import CRITERIA
from bayeslm.runtime.batches import run
from bayeslm.runtime.threads import checkpoint, run_in_threads
from bayeslm.simulation.arfima import simulate_arfima
from bayeslm.stattests import shimotsu
from bayeslm.stattests.bootstrap import bootstrap_distribution, check_bootstrap
from bayeslm.stattests.null_distributions import NullDistribution, from_table
from bayeslm.stattests.result import HypothesisTest


def _kpss(y: Array, d: Array) -> Array:
    return shimotsu.kpss(shimotsu.differences(y, d))


def statistic(y: np.ndarray, d: float) -> float:
    """The KPSS statistic of the d-th difference."""
    return float(run(_kpss, y, d))


def refitted_statistic(y: np.ndarray, order: tuple[int, int], truncation: int | None) -> float:
    """The statistic of a bootstrap series, with d estimated as on the data."""
    checkpoint()
    return statistic(y, estimate_d(y, order, truncation)[0])


def null_series(y: np.ndarray, order: tuple[int, int], count: int, seed: int) -> np.ndarray:
    """Rows drawn from the ARFIMA without shifts that fits the series best."""
    d, ar, ma = estimate_filter(y, order)
    return simulate_arfima(y.size, d=d, ar=ar, ma=ma, n_series=count, seed=seed).T


def level_shift_test(
    y: Any,
    order: tuple[int, int] | str = (0, 0),
    truncation: int | None = None,
    *,
    max_evaluations: int = MAX_EVALUATIONS,
    bootstrap: int | None = None,
    seed: int | None = 0,
) -> HypothesisTest:
    """Test for level shifts in an ARFIMA series, with a d that shifts do not bias.

    d comes from `LevelShiftARFIMA`. The statistic is the KPSS one of the d-th difference, with
    Bartlett's long-run variance at Andrews' bandwidth, or ``12 (T / 100)**0.25`` if that is less.

    Parameters
    ----------
    y : list, array or Series
    order : (int, int), "aic" or "bic"
        The ARMA order, or the criterion that picks it from (0, 0) to (1, 1).
    truncation : int, optional
        The lag at which the autoregressive form is cut. By default the square root of the length.
    max_evaluations : int
        Of the likelihood, in each search on the data. A bootstrap keeps to the default.
    bootstrap : int, optional
        Take the p-value from this many series without shifts, refitting the model on each at
        the order used for the data.
    seed : int or None
        Of the bootstrap.

    Returns
    -------
    HypothesisTest
        With ``d``, ``order``, ``truncation``, and the model's ``fit``.
    """
    y, draws = check_noisy(y, MIN_LENGTH), check_bootstrap(bootstrap, seed)
    if isinstance(order, str):
        criterion = check_choice("order, unless it is (p, q),", order, CRITERIA)
        fit = LevelShiftARFIMA.select_order(
            y, criterion=criterion, truncation=truncation, max_evaluations=max_evaluations
        ).best
    else:
        fit = LevelShiftARFIMA(y, order, truncation).fit(max_evaluations=max_evaluations)
    z, d, model = standardise(y)[0], float(fit.params["d"]), fit.model
    distribution: NullDistribution = from_table("differenced_kpss", d)
    if draws:
        series = null_series(z, model.order, *draws)
        tasks = [partial(refitted_statistic, x, model.order, model.truncation) for x in series]
        distribution = bootstrap_distribution(np.array(run_in_threads(tasks)), "greater")
    test = HypothesisTest(
        "Level-shift test (SSF_k)",
        "the series is a stationary ARFIMA, with d below 0.5 and no shifts",
        "the level shifts or drifts, or else d is 0.5 or more",
        statistic(z, d),
        "greater",
        distribution,
        y.size,
        {"d": d, "order": model.order, "truncation": model.truncation, "fit": fit},
        fit.warnings,
    )
    if draws or not test.rejects():
        return test
    note = (
        "Without a bootstrap this test rejects a true null too often, above all with ARMA terms. "
        "Confirm with bootstrap=99."
    )
    return replace(test, notes=(*test.notes, note))
