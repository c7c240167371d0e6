"""What the semiparametric tests of true against spurious long memory share.

Each computes a statistic from estimates of d, on the series or on its prewhitened form, and takes
its p-value from a limit, a corrected limit or a bootstrap. `MemoryTest` does those steps.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayeslm.choosing.choice import Period, adjustments, check_gappy, choose
from bayeslm.core import filters
from bayeslm.core.filters import ma_weights
from bayeslm.core.optimiser import ARMA_LIMIT, MAX_EVALUATIONS
from bayeslm.data.series import standardise
from bayeslm.errors import noted
from bayeslm.memory import estimators
from bayeslm.memory.checks import VALID_D, ZERO_POWER, check_power, not_converged, out_of_range
from bayeslm.mle import arfima_search
from bayeslm.runtime.batches import run
from bayeslm.stattests.bootstrap import Statistic, check_bootstrap
from bayeslm.stattests.null_distributions import NullDistribution, corrected
from bayeslm.stattests.result import HypothesisTest

BANDWIDTH_EXPONENT = 0.7
TRUE_MEMORY = "the long memory is true: the series is I(d) with no shifts or trend"

_SPURIOUS_MEMORY = "level shifts or a slow trend account for some or all of the memory"
_MIN_LENGTH = 50
_UNFILTERED_ROOT = 0.99  # with an ARMA root beyond this, the series is not prewhitened


class MemoryStatistic(NamedTuple):
    """A statistic, and the estimates of d behind it."""

    stat: Array
    d: Array
    converged: Array
    sd: Array | float = 1.0  # the standard deviation of a normal statistic


class PreparedSeries:
    """A series without its season. Tests that get the same one as ``y`` share its fits."""

    def __init__(
        self, y: Any, min_length: int, period: Period, outliers: bool | None, small_sample: bool
    ) -> None:
        choice = choose(
            check_gappy(y, min_length), **adjustments(period, outliers, not small_sample)
        )
        self.values, self.chosen = choice.adjusted, choice.text
        self.z, self.size = standardise(self.values)[0], self.values.size
        power = run(estimators.detrended_periodogram, self.z, trend="constant")[: self.size // 4]
        check_power(np.mean(power > ZERO_POWER), power.size)
        self._lock = threading.Lock()
        self._cache: dict[Callable, np.ndarray] = {}

    def cached(self, function: Callable) -> np.ndarray:
        """``function`` of the standardised series, computed once however many threads ask."""
        with self._lock:
            if function not in self._cache:
                self._cache[function] = run(function, self.z)
            return self._cache[function]


def prepare(
    y: Any, period: Period = "auto", outliers: bool | None = None, small_sample: bool = True
) -> PreparedSeries:
    """From the arguments of `qu_test`, unless the series is prepared already."""
    if isinstance(y, PreparedSeries):
        return y
    return PreparedSeries(y, _MIN_LENGTH, period, outliers, small_sample)


@dataclass(frozen=True)
class MemoryTest:
    """What sets one test of true long memory apart from the others."""

    name: str
    statistic: Statistic
    limit: Callable[[MemoryStatistic], NullDistribution]
    correction: str | None  # the table for `corrected`, if one was simulated at these settings
    details: dict[str, Any]
    tail: str = "greater"
    main_d: Callable[[Any], Any] = np.mean  # from its estimates of d, the one that must be in range

    def run(
        self, y: PreparedSeries, prewhiten: bool, small_sample: bool, bootstrap: Any, seed: Any
    ) -> HypothesisTest:
        """Test a series, with the arguments of `qu_test`."""
        draws = check_bootstrap(bootstrap, seed, small_sample)
        found = self.statistic(y.cached(prewhitened) if prewhiten else y.z)
        details = {"d": tuple(found.d.tolist()) if found.d.ndim else float(found.d)} | self.details
        stat, distribution = float(found.stat), self.limit(found)
        # An undefined statistic is refused here, before any warning or bootstrap.
        test = HypothesisTest(
            self.name, TRUE_MEMORY, _SPURIOUS_MEMORY, stat, self.tail, distribution, y.size, details
        )
        notes = self._notes(found)
        if draws:
            statistic = self.statistic
            if prewhiten:
                settings = {"then": statistic.function, **statistic.settings}
                statistic = Statistic(_prewhitened_first, *statistic.arrays, **settings)
            distribution = statistic.bootstrap(draws, self.tail, y.cached(_null_weights))
        elif small_sample and self.correction:
            distribution = corrected(self.correction, distribution, y.size, covariates(found.d))
        return replace(test, null_distribution=distribution, notes=notes, chosen=y.chosen)

    def _notes(self, found: MemoryStatistic) -> tuple[str, ...]:
        d, subject = self.main_d(found.d), f"The {self.name}"
        if not found.converged:
            return (noted(not_converged(subject)),)
        method = self.statistic.settings.get("method", "local-whittle")  # whose range is GPH's too
        if not (text := out_of_range(d, VALID_D[method], subject)):
            return ()
        # No warning, as a large d is also what the alternative looks like.
        return (
            f"{text} Unless shifts inflate it, the series needs one difference "
            f"{'more' if d > 0 else 'less'}, and the test says nothing.",
        )


def covariates(d: Any) -> list[float]:
    """Those of `corrected`: a line in d that bends at 0.2, as prewhitening differs near d = 0."""
    return np.clip(np.mean(d) - 0.2, [-0.3, 0], [0, 0.3]).tolist()


def prewhitened(y: Array) -> Array:
    """Qu's filter: the series less its mean and the ARMA part of a small stationary ARFIMA."""
    y = y - y.mean()
    _, ar, ma = _small_arfima(y, 0.0, 0.5)
    safe = jnp.maximum(jnp.abs(ar), jnp.abs(ma))[0] < _UNFILTERED_ROOT
    return filters.whiten(jnp.where(safe, ar, 0), jnp.where(safe, ma, 0), y)


def _prewhitened_first(y: Array, *arrays: Any, then: Callable, **settings: Any) -> MemoryStatistic:
    return then(prewhitened(y), *arrays, **settings)


def _null_weights(y: Array) -> Array:
    """The MA weights of the small ARFIMA that fits the series, for a bootstrap."""
    d, ar, ma = _small_arfima(y, -0.5, 1.5)
    return filters.colour(ar, ma, ma_weights(d, y.size))


def _small_arfima(y: Array, low: float, high: float) -> tuple[Array, Array, Array]:
    """d and the ARMA terms of the ARFIMA, with p and q at most 1, that the AIC prefers."""
    rows, orders = jnp.stack([jnp.ones(y.size), y]), jnp.array([[0, 0], [1, 0], [0, 1], [1, 1]])

    def fit(order: Array) -> tuple[Array, Array]:
        # A term that the order lacks is held at zero by its bounds.
        bounds = jnp.append(low, -ARMA_LIMIT * order), jnp.append(high, ARMA_LIMIT * order)
        found = arfima_search.maximise(
            jnp.array([0.2, 0, 0]), *bounds, rows, MAX_EVALUATIONS, method="conditional", n_ar=1
        )
        return found.point, y.size * found.value + order.sum()

    points, scores = lax.map(fit, orders)
    point = points[jnp.argmin(scores)]
    return point[0], *filters.from_unbounded(point[1:], 1)
