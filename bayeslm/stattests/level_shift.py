"""Delle Monache, Grassi and Santucci de Magistris' (2015) test for level shifts, SSF_k."""

from functools import partial
from typing import Any

import numpy as np
from jax import Array

from bayeslm.core.fractional import difference
from bayeslm.core.optimiser import MAX_EVALUATIONS
from bayeslm.data.arguments import check_choice, check_seed
from bayeslm.data.series import check_noisy, standardise
from bayeslm.errors import SpecificationWarning, noted
from bayeslm.mle.arfima import estimate_filter
from bayeslm.mle.level_shift import MIN_LENGTH, LevelShiftARFIMA, estimate_d
from bayeslm.mle.level_shift_search import MIN_GAIN
from bayeslm.mle.result import CRITERIA
from bayeslm.runtime.batches import run
from bayeslm.runtime.threads import checkpoint, map_in_threads
from bayeslm.simulation.arfima import simulate_arfima
from bayeslm.stattests import drifting_level, shimotsu
from bayeslm.stattests.bootstrap import Replications, bootstrap_distribution, check_bootstrap
from bayeslm.stattests.null_distributions import NullDistribution, from_draws, from_table
from bayeslm.stattests.result import HypothesisTest

_VARIANTS = ("whitened", "bartlett", "paper")
_SIMULATED = 2000  # or half as many with ARMA terms, whose fits are slower
_LONGEST_SIMULATED = 4000  # beyond it the distribution hardly moves
_NEEDED_TERM = 2.25  # a gain in log-likelihood that a needless term gives about once in twenty


def _kpss(y: Array, d: Array, *, variant: str) -> Array:
    return shimotsu.kpss(difference(y, d) if variant == "paper" else shimotsu.differences(y, d))


def statistic(y: np.ndarray, d: float, variant: str = "bartlett") -> float:
    """The KPSS statistic of the d-th difference, with Bartlett's long-run variance."""
    return float(run(_kpss, y, d, variant=variant))


def refitted_statistic(
    y: np.ndarray, order: tuple[int, int], truncation: int | None, variant: str = "bartlett"
) -> float:
    """The `statistic` of a bootstrap series, with d estimated as on the data."""
    checkpoint()
    return statistic(y, estimate_d(y, order, truncation, min_gain=0)[0], variant)


def null_series(y: np.ndarray, order: tuple[int, int], count: int, seed: int) -> np.ndarray:
    """Rows drawn from the ARFIMA without shifts that fits the series best."""
    d, ar, ma = estimate_filter(y, order)
    return simulate_arfima(y.size, d=d, ar=ar, ma=ma, n_series=count, seed=seed).T


def simulated_null(
    found: drifting_level.Findings,
    order: tuple[int, int],
    n_obs: int,
    draws: Replications | None = None,
    seed: int = 0,
) -> NullDistribution:
    """The distribution of the whitened statistic."""
    if draws:
        stats = drifting_level.simulate(found.null, order, n_obs, *draws)
        return bootstrap_distribution(stats, "greater")
    length, count = min(n_obs, _LONGEST_SIMULATED), _SIMULATED // (1 + any(order))
    stats = drifting_level.simulate(found.null, order, length, count, seed)
    return from_draws(stats, f"{count:,} simulated series without shifts")


def order_notes(found: drifting_level.Findings, order: tuple[int, int]) -> list[str]:
    """Warn if the series needs another ARMA term."""
    if found.gain_from_term <= _NEEDED_TERM:
        return []
    text = (
        f"The order {order} is too low: one more AR or MA term adds {found.gain_from_term:.1f} to "
        "the log-likelihood. d then stands in for that term, so the test can miss shifts or invent "
        'them. Pass a higher order, or order="bic", which tries those up to (1, 1).'
    )
    return [noted(SpecificationWarning(text))]


def level_shift_test(
    y: Any,
    order: tuple[int, int] | str = (0, 0),
    truncation: int | None = None,
    *,
    variant: str = "whitened",
    max_evaluations: int = MAX_EVALUATIONS,
    bootstrap: int | None = None,
    seed: int | None = 0,
) -> HypothesisTest:
    """Test for level shifts in an ARFIMA series, with a d that shifts do not bias.

    The statistic is the KPSS one of the d-th difference. A `SpecificationWarning` says if the
    series needs a higher ``order``.

    Parameters
    ----------
    y : list, array or Series
    order : (int, int), "aic" or "bic"
        The ARMA order, or the criterion by which `LevelShiftARFIMA` picks it from (0, 0) to (1, 1).
    truncation : int, optional
        The lag at which that model is cut. By default the square root of the length.
    variant : {"whitened", "bartlett", "paper"}
        ``"whitened"`` also removes the ARMA terms, takes them and d from a Whittle fit beside a
        drifting level, and simulates its p-value. The other two reject a true null too often: they
        take d from `LevelShiftARFIMA` with ``min_gain=0``, and use Bartlett's long-run variance and
        a table. ``"paper"`` differences the series as it is, and ``"bartlett"`` less its mean.
    max_evaluations : int
        Of that model's likelihood, in each search on the data. A bootstrap keeps to the default.
    bootstrap : int, optional
        Take the p-value from this many series without shifts, refitting each at the order used
        for the data.
    seed : int or None
        Of the simulated series.

    Returns
    -------
    HypothesisTest
        With the ``fit`` of `LevelShiftARFIMA`, and its ``d``, ``order`` and ``truncation``.
    """
    y, draws = check_noisy(y, MIN_LENGTH), check_bootstrap(bootstrap, seed)
    whitened = check_choice("variant", variant, _VARIANTS) == "whitened"
    search: dict[str, Any] = {"max_evaluations": max_evaluations, "min_gain": MIN_GAIN * whitened}
    if isinstance(order, str):
        criterion = check_choice("order, unless it is (p, q),", order, CRITERIA)
        fit = LevelShiftARFIMA.select_order(
            y, criterion=criterion, truncation=truncation, **search
        ).best
    else:
        fit = LevelShiftARFIMA(y, order, truncation).fit(**search)
    (z, centre, scale), d, model = standardise(y), float(fit.params["d"]), fit.model
    found = drifting_level.examine(z, model.order)
    notes = [*fit.warnings, *([] if isinstance(order, str) else order_notes(found, model.order))]

    if whitened:
        stat = found.stat
        distribution = simulated_null(found, model.order, y.size, draws, check_seed(seed))
    else:
        stat = statistic(z + centre / scale * (variant == "paper"), d, variant)
        distribution = from_table("differenced_kpss", d)
        if draws:
            refit = partial(refitted_statistic, order=model.order, truncation=model.truncation)
            series = null_series(z, model.order, *draws)
            stats = map_in_threads(partial(refit, variant=variant), series)
            distribution = bootstrap_distribution(np.array(stats), "greater")
        elif distribution.pvalue(stat) <= 0.05:
            notes.append("This variant rejects a true null too often. Confirm with the default.")
    return HypothesisTest(
        "Level-shift test (SSF_k)",
        "the series is a stationary ARFIMA, with d below 0.5 and no shifts",
        "the level shifts or drifts, or else d is 0.5 or more",
        stat,
        "greater",
        distribution,
        y.size,
        {"d": d, "order": model.order, "truncation": model.truncation, "fit": fit},
        tuple(notes),
    )
