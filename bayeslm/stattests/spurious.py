"""What the semiparametric tests of true against spurious long memory share."""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayeslm.core import filters
from bayeslm.core.arrays import sums_before
from bayeslm.core.filters import ma_weights
from bayeslm.core.optimiser import ARMA_LIMIT, MAX_EVALUATIONS
from bayeslm.data.series import check_noisy, standardise
from bayeslm.errors import noted
from bayeslm.memory import estimators
from bayeslm.mle import arfima_search
from bayeslm.runtime.batches import run
from bayeslm.stattests import null_distributions
from bayeslm.stattests.bootstrap import Replications, Statistic
from bayeslm.stattests.null_distributions import NullDistribution
from bayeslm.stattests.result import HypothesisTest

MIN_LENGTH = 50
BANDWIDTH_EXPONENT = 0.7
TRUE_MEMORY = "the long memory is true: the series is I(d) with no shifts or trend"
SPURIOUS_MEMORY = "level shifts or a slow trend account for some or all of the memory"
ZERO_ORDINATES = "A frequency that was emptied, as by removing seasonal means, does not count."

_UNFILTERED_ROOT = 0.99


class MemoryStatistic(NamedTuple):
    """A statistic, and the estimates of d behind it."""

    stat: Array
    d: Array
    converged: Array
    sd: Array | float = 1.0  # the standard deviation of a normal statistic


class PreparedSeries:
    """A checked series. Tests that are given the same one as ``y`` share its ARFIMA fits."""

    def __init__(self, y: Any, min_length: int) -> None:
        self.series = check_noisy(y, min_length)
        self.z, self.size = standardise(self.series)[0], self.series.size
        power = run(estimators.detrended_periodogram, self.z, trend="constant")[: self.size // 4]
        estimators.check_power(np.mean(power > estimators.ZERO_POWER), power.size)
        self._lock = threading.Lock()
        self._cache: dict[Callable, np.ndarray] = {}

    def cached(self, function: Callable) -> np.ndarray:
        """``function`` of the standardised series, computed once however many threads ask."""
        with self._lock:
            if function not in self._cache:
                self._cache[function] = run(function, self.z)
            return self._cache[function]

    def test(
        self,
        name: str,
        statistic: Statistic,
        distribution: Callable[[MemoryStatistic], NullDistribution],
        prewhiten: bool,
        draws: Replications | None,
        correction: str | None,
        details: dict[str, Any],
        tail: str = "greater",
        main_d: Callable[[Any], Any] = np.mean,
    ) -> HypothesisTest:
        """Test the null of true long memory, by ``distribution`` unless there is a bootstrap.

        ``correction`` names a table of `small_samples` to apply to it. ``main_d`` gives, from the
        estimates of d, the one that must be in the estimator's range.
        """
        found = statistic(self.cached(prewhitened) if prewhiten else self.z)
        details = {"d": tuple(found.d.tolist()) if found.d.ndim else float(found.d)} | details
        stat, limit = float(found.stat), distribution(found)
        # An undefined statistic is refused here, before any warning or bootstrap.
        test = HypothesisTest(
            name, TRUE_MEMORY, SPURIOUS_MEMORY, stat, tail, limit, self.size, details
        )
        method = statistic.settings.get("method", "local-whittle")  # whose range is GPH's too
        test = replace(test, notes=_notes(f"The {name}", main_d(found.d), found.converged, method))
        if correction and not draws:
            law = null_distributions.corrected(correction, limit, self.size, covariates(found.d))
            return replace(test, law=law)
        if not draws:
            return test
        if prewhiten:
            settings = {"then": statistic.function, **statistic.settings}
            statistic = Statistic(_prewhitened_first, *statistic.arrays, **settings)
        return replace(test, law=statistic.bootstrap(draws, tail, self.cached(_null_weights)))


def prepare(y: Any) -> PreparedSeries:
    """The series checked, unless it already is."""
    return y if isinstance(y, PreparedSeries) else PreparedSeries(y, MIN_LENGTH)


def covariates(d: Any) -> list[float]:
    """For `small_samples`, from the estimates of d. Prewhitening acts differently near d = 0."""
    return np.clip(np.mean(d) - 0.2, [-0.3, 0], [0, 0.3]).tolist()


def _notes(subject: str, d: float, converged: Any, method: str) -> tuple[str, ...]:
    if not converged:
        return (noted(estimators.not_converged(subject)),)
    if not (text := estimators.out_of_range(d, estimators.VALID_D[method], subject)):
        return ()
    # No warning, as a large d is also what the alternative looks like.
    return (
        f"{text} Unless shifts inflate it, the series needs one difference "
        f"{'more' if d > 0 else 'less'}, and the test says nothing.",
    )


def _small_arfima(y: Array, low: float, high: float) -> tuple[Array, Array, Array]:
    """d and the ARMA terms of the ARFIMA, with p and q at most 1, that the AIC prefers."""
    rows, orders = jnp.stack([jnp.ones(y.size), y]), jnp.array([[0, 0], [1, 0], [0, 1], [1, 1]])

    def fit(order: Array) -> tuple[Array, Array]:
        bounds = jnp.append(low, -ARMA_LIMIT * order), jnp.append(high, ARMA_LIMIT * order)
        found = arfima_search.maximise(
            jnp.array([0.2, 0, 0]), *bounds, rows, MAX_EVALUATIONS, method="conditional", n_ar=1
        )
        return found.point, y.size * found.value + order.sum()

    points, scores = lax.map(fit, orders)
    point = points[jnp.argmin(scores)]
    return point[0], *filters.from_unbounded(point[1:], 1)


def prewhitened(y: Array) -> Array:
    """Qu's filter: the series less its mean and the ARMA part of a small stationary ARFIMA."""
    y = y - y.mean()
    _, ar, ma = _small_arfima(y, 0.0, 0.5)
    safe = jnp.maximum(jnp.abs(ar), jnp.abs(ma))[0] < _UNFILTERED_ROOT
    return filters.whiten(safe * ar, safe * ma, y)


def _prewhitened_first(y: Array, *arrays: Any, then: Callable, **settings: Any) -> MemoryStatistic:
    return then(prewhitened(y), *arrays, **settings)


def _null_weights(y: Array) -> Array:
    """The MA weights of the small ARFIMA that fits the series, for a bootstrap."""
    d, ar, ma = _small_arfima(y, -0.5, 1.5)
    return filters.colour(ar, ma, ma_weights(d, y.size))


def usable_counts(y: Array) -> Array:
    """Element m is how many of the first m frequencies GPH uses."""
    most = y.size // 2
    zero = estimators.zero_ordinates(y, jnp.array(most), most)
    return sums_before(jnp.where(zero, 0.0, 1.0)).astype(int)
