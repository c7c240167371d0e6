"""Delle Monache, Grassi and Santucci de Magistris' (2015) test for level shifts, SSF_k.

It is the KPSS test of an ARFIMA's shocks, with parameters that shifts of the level do not bias.
The paper's variants take d from the level-shift model, and their p-value from a table.

The default, whitened variant simulates its p-value, so it needs a far quicker fit. Random shifts
have the spectrum of a random walk, so it fits the ARFIMA beside one, by Whittle's likelihood, in a
thousandth of the time of Kim's filter. That uses the cosine transform, which drops the mean and
leaves a random walk's coefficients uncorrelated.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from bayeslm.choosing.choice import (
    Choice,
    Period,
    adjustments,
    check_gappy,
    is_auto,
    settle,
    stated,
)
from bayeslm.core import filters, stationary
from bayeslm.core.filters import difference
from bayeslm.core.optimiser import ARMA_LIMIT, MAX_EVALUATIONS, Minimum, best_of, minimise
from bayeslm.data.arguments import check_choice, check_seed
from bayeslm.data.series import standardise
from bayeslm.errors import SpecificationWarning, noted
from bayeslm.mle.arfima import estimate_filter
from bayeslm.mle.level_shift import MIN_LENGTH, STATIONARY, LevelShiftARFIMA, estimate_d
from bayeslm.mle.level_shift_search import D_RANGE, MIN_GAIN
from bayeslm.mle.model import AS_IT_IS
from bayeslm.mle.result import CRITERIA
from bayeslm.mle.search import free_terms
from bayeslm.runtime.batches import checkpoint, map_in_threads, run, run_on_noise
from bayeslm.simulation.arfima import simulate_arfima
from bayeslm.stattests import shimotsu
from bayeslm.stattests.bootstrap import Replications, bootstrap_distribution, check_bootstrap
from bayeslm.stattests.null_distributions import NullDistribution, from_draws, from_table
from bayeslm.stattests.result import HypothesisTest

_VARIANTS = ("whitened", "bartlett", "paper")
_NEEDED_TERM = 2.25  # a gain in log-likelihood that a needless term gives about once in twenty

# The search for Whittle's maximum.
_LOG_SCALE = 4.0  # the size of the walk is a log over this, so that one step can move it far
_LARGEST_SIZE = 10.0
_FIRST_D = 0.2
_DRIFT_START = (-0.1, 0.8)  # added to d and the size of the fit without a walk, to start the next
_EVALUATIONS = 100

# The simulated null distribution.
_SIMULATED = 2000
_LONGEST_SIMULATED = 4000  # beyond this length the distribution hardly moves
_GRID = 0.1  # to which the parameters are rounded
_LARGEST_SIMULATED = (0.47, 0.95)  # d, and a partial autocorrelation


def level_shift_test(
    y: Any,
    order: tuple[int, int] | str = "auto",
    truncation: int | None = None,
    *,
    period: Period = "auto",
    outliers: bool | None = None,
    variant: str = "whitened",
    max_evaluations: int = MAX_EVALUATIONS,
    bootstrap: int | None = None,
    seed: int | None = 0,
) -> HypothesisTest:
    """Test for level shifts in an ARFIMA series, with a d that shifts do not bias.

    The statistic is the KPSS one of the d-th difference. A `SpecificationWarning` says if the
    series needs a higher ``order`` than you gave.

    Parameters
    ----------
    y, period, outliers
        As in `qu_test`.
    order : (int, int), "auto", "aic" or "bic"
        The ARMA order, or how to choose it. By either criterion, `LevelShiftARFIMA` picks it from
        (0, 0) to (1, 1).
    truncation : int, optional
        The lag at which that model is cut. By default the square root of the length.
    variant : {"whitened", "bartlett", "paper"}
        ``"whitened"`` also removes the ARMA terms, takes them and d from a Whittle fit beside a
        drifting level, and simulates its p-value. The other two reject a true null too often: they
        take d from `LevelShiftARFIMA` with ``min_gain=0``, and use Bartlett's long-run variance and
        a table. ``"paper"`` differences the series as it is, and ``"bartlett"`` less its mean.
        Those two choose nothing from the data.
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
    y, draws = check_gappy(y, MIN_LENGTH), check_bootstrap(bootstrap, seed)
    whitened = check_choice("variant", variant, _VARIANTS) == "whitened"
    if isinstance(order, str):
        check_choice("order, unless it is (p, q),", order, ("auto", *CRITERIA))
    by_criterion = isinstance(order, str) and order in CRITERIA
    wanted = (0, 0) if by_criterion or (is_auto(order) and not whitened) else order
    choice = choose_noise(y, wanted, **adjustments(period, outliers, not whitened))
    y = pd.Series(choice.adjusted, y.index, name=y.name)

    search: dict[str, Any] = {"max_evaluations": max_evaluations}
    search["min_gain"] = MIN_GAIN if whitened else 0.0
    if by_criterion:
        search |= {"criterion": order, "truncation": truncation}
        fit = LevelShiftARFIMA.select_order(y, **search, **AS_IT_IS).best
    else:
        fit = LevelShiftARFIMA(y, choice.order, truncation, **AS_IT_IS).fit(**search)
    (z, centre, scale), d, model = standardise(y), float(fit.params["d"]), fit.model
    found = whitened_statistic(z, model.order)
    notes = list(fit.warnings)
    if not isinstance(order, str):
        notes += order_notes(found, model.order)

    if whitened:
        stat = found.stat
        distribution = simulated_null(found, model.order, y.size, draws, check_seed(seed))
    else:
        stat = bartlett_statistic(z + centre / scale if variant == "paper" else z, d, variant)
        distribution = from_table("differenced_kpss", d)
        if draws:
            stats = map_in_threads(
                lambda drawn: refitted_statistic(drawn, model.order, model.truncation, variant),
                null_series(z, model.order, *draws),
            )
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
        choice.text,
    )


def choose_noise(y: pd.Series, order: Any, period: Period, outliers: bool) -> Choice:
    """A trend stays in the series, as it is among the things that the test looks for."""
    given = stated(y, order=order, period=period, outliers=outliers)
    return settle(given, None, STATIONARY, seeks_breaks=True)


class WhitenedStatistic(NamedTuple):
    """The statistic of the data, and what its null distribution and its notes need."""

    stat: float
    null: tuple[float, ...]  # d and the partial autocorrelations without shifts, rounded
    gain_from_term: float  # in log-likelihood, from one more AR or MA term


def whitened_statistic(y: np.ndarray, order: tuple[int, int]) -> WhitenedStatistic:
    """The statistic at this order. The two orders with one more term are fitted too."""
    p, q = order
    orders = order, (p + 1, q), (p, q + 1)
    terms = np.array([free_terms(x, (p + 1, q + 1)) for x in orders], float)
    stats, points, loglikes = run(_fit_each, terms, y, n_ar=p + 1)
    null = np.r_[points[0, 0], np.tanh(points[0, 2:][terms[0] > 0])]
    largest = np.repeat(_LARGEST_SIMULATED, [1, p + q])
    null = np.clip(_GRID * np.round(null / _GRID), -largest, largest)
    gain = loglikes[1:].max() - loglikes[0]
    return WhitenedStatistic(float(stats[0]), tuple(null.tolist()), float(gain))


def order_notes(found: WhitenedStatistic, order: tuple[int, int]) -> list[str]:
    """Warn if the series needs another ARMA term."""
    if found.gain_from_term <= _NEEDED_TERM:
        return []
    cause = (
        f"The order {order} is too low: one more AR or MA term adds {found.gain_from_term:.1f} to "
        "the log-likelihood. d then stands in for that term, so the test can miss shifts or invent "
        "them."
    )
    remedy = "Pass a higher order, or leave it to the data."
    return [noted(SpecificationWarning(cause, remedy))]


def simulated_null(
    found: WhitenedStatistic,
    order: tuple[int, int],
    n_obs: int,
    draws: Replications | None = None,
    seed: int = 0,
) -> NullDistribution:
    """The distribution of the whitened statistic."""
    if draws:
        stats = _simulate(found.null, order, n_obs, *draws)
        return bootstrap_distribution(stats, "greater")
    count = _SIMULATED // 2 if any(order) else _SIMULATED  # fits with ARMA terms are slower
    stats = _simulate(found.null, order, min(n_obs, _LONGEST_SIMULATED), count, seed)
    return from_draws(stats, f"{count:,} simulated series without shifts")


@lru_cache(512)
def _simulate(
    null: tuple[float, ...], order: tuple[int, int], n_obs: int, count: int, seed: int
) -> np.ndarray:
    """The statistics of series without shifts. Rounded parameters let a panel share them."""
    shape = count, n_obs + max(order)
    return run_on_noise(_replicate, shape, seed, np.array(null), n_ar=order[0])


def _replicate(normal: Array, null: Array, *, n_ar: int) -> Array:
    y = stationary.draw(null[0], *filters.from_unbounded(jnp.arctanh(null[1:]), n_ar), normal)
    return _fit_whittle(y, jnp.ones(null.size - 1), n_ar=n_ar).stat


class _WhittleFit(NamedTuple):
    stat: Array
    without_drift: Array  # the maximum when there is no walk
    loglike: Array  # the higher of the two


def _fit_each(terms: Array, y: Array, *, n_ar: int) -> _WhittleFit:
    return lax.map(lambda row: _fit_whittle(y, row, n_ar=n_ar), terms)


def _fit_whittle(y: Array, terms: Array, *, n_ar: int) -> _WhittleFit:
    """Fit an ARFIMA without and then with a random walk. ``terms`` is 1 for each free ARMA term.

    A point of the search is d, the size of the walk, and the unbounded ARMA terms.
    """
    # The Fourier transform of the series and its mirror image is its cosine transform.
    n_obs, transform = y.size, jnp.fft.rfft(jnp.concatenate([y, y[::-1]]))[1:-1]
    power, frequency = transform.real**2 + transform.imag**2, np.pi * np.arange(1, n_obs) / n_obs
    walk = 1 / (2 * np.sin(frequency / 2)) ** 2

    def spectra(point: Array) -> tuple[Array, Array]:
        """That of the ARFIMA, and that of its sum with the walk."""
        ar, ma = filters.from_unbounded(point[2:], n_ar)
        short_run = _squared_gain(ma, frequency) / _squared_gain(-ar, frequency)
        noise = jnp.exp(point[0] * np.log(walk)) * short_run
        return noise, noise + jnp.expm1(_LOG_SCALE * point[1]) / n_obs**1.5 * walk

    def objective(point: Array) -> Array:
        both = spectra(point)[1]
        return (jnp.log(jnp.mean(power / both)) + jnp.mean(jnp.log(both))) / 2

    limits, zeros = ARMA_LIMIT * terms, np.zeros(terms.size)
    curvature = jnp.array(np.r_[1.5, _LOG_SCALE**2 / n_obs, zeros + 1])

    def search(start: Array, largest_size: Array) -> tuple[Array, Minimum]:
        low = jnp.concatenate([jnp.array([D_RANGE[0], 0.0]), -limits])
        high = jnp.concatenate([jnp.array([D_RANGE[1], largest_size]), limits])
        end = minimise(objective, start, low, high, _EVALUATIONS, curvature)
        return end.point + np.r_[_DRIFT_START, zeros], end

    # From a distant start, a search can stray to where the walk is all and the likelihood is flat.
    first, sizes = jnp.array(np.r_[_FIRST_D, 0, zeros]), jnp.array([0.0, _LARGEST_SIZE])
    ends = lax.scan(search, first, sizes)[1]
    best = best_of(ends)
    shocks = power / spectra(best.point)[0]
    # Weighing the coefficients by the walk's spectrum gives the squares of the partial sums.
    stat = shocks @ walk / shocks.sum() / n_obs
    return _WhittleFit(stat, ends.point[0], -best.value * (n_obs - 1))


def _squared_gain(coefficients: Array, frequency: np.ndarray) -> Array:
    """That of ``1 + coefficients[0] L + ...``."""
    real, imaginary = jnp.ones(()), jnp.zeros(())
    for lag, coefficient in enumerate(coefficients, 1):
        real += coefficient * np.cos(lag * frequency)
        imaginary += coefficient * np.sin(lag * frequency)
    return real**2 + imaginary**2


def bartlett_statistic(y: np.ndarray, d: float, variant: str = "bartlett") -> float:
    """The KPSS statistic of the d-th difference, with Bartlett's long-run variance."""
    return float(run(_kpss, y, d, variant=variant))


def _kpss(y: Array, d: Array, *, variant: str) -> Array:
    return shimotsu.kpss(difference(y, d) if variant == "paper" else shimotsu.differences(y, d))


def refitted_statistic(
    y: np.ndarray, order: tuple[int, int], truncation: int | None, variant: str = "bartlett"
) -> float:
    """The `bartlett_statistic` of a bootstrap series, with d estimated as on the data."""
    checkpoint()
    return bartlett_statistic(y, estimate_d(y, order, truncation, min_gain=0)[0], variant)


def null_series(y: np.ndarray, order: tuple[int, int], count: int, seed: int) -> np.ndarray:
    """Rows drawn from the ARFIMA without shifts that fits the series best."""
    d, ar, ma = estimate_filter(y, order)
    return simulate_arfima(y.size, d=d, ar=ar, ma=ma, n_series=count, seed=seed).T
