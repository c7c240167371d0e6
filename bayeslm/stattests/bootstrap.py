"""The parametric bootstrap, which draws Gaussian series under the fitted null hypothesis."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayeslm.core import filters
from bayeslm.core.filters import convolve, ma_weights
from bayeslm.core.spectral import sample_autocovariances
from bayeslm.data.arguments import check_count, check_flag, check_seed
from bayeslm.errors import ConvergenceWarning, warn
from bayeslm.runtime.batches import run, run_on_noise
from bayeslm.stattests.null_distributions import Bootstrap, upper_tail

_FEWEST = 19  # with fewer series no p-value reaches 5%
_MOST_LAGS = 8  # of the sieve's autoregression


class Replications(NamedTuple):
    """How many series a bootstrap draws, and from which seed."""

    size: int
    seed: int


def check_bootstrap(bootstrap: Any, seed: Any, small_sample: Any = True) -> Replications | None:
    """A test's arguments, or ``None`` if they ask for no bootstrap."""
    size = check_count("bootstrap", bootstrap, _FEWEST) if bootstrap else 0
    if not check_flag("small_sample", small_sample) and size:
        raise ValueError("small_sample=False asks for the limit, so leave bootstrap out.")
    replications = Replications(size, check_seed(seed))
    return replications if size else None


class Statistic:
    """``function(y, *arrays, **settings)``, computed alike on the data and on bootstrap series.

    The function is in JAX, is compiled for each value of the settings, and gives a ``.stat``.
    """

    def __init__(self, function: Callable, *arrays: Any, **settings: Any) -> None:
        self.function, self.arrays, self.settings = function, arrays, settings

    def __call__(self, y: np.ndarray) -> Any:
        return run(self.function, y, *self.arrays, **self.settings)

    def bootstrap(
        self, draws: Replications, tail: str, weights: np.ndarray, mean: np.ndarray | float = 0.0
    ) -> Bootstrap:
        """Its distribution when y is ``mean`` plus white noise filtered by these MA weights."""
        shape, settings = (draws.size, weights.size), {"statistic": self.function, **self.settings}
        stats = run_on_noise(_replicate, shape, draws.seed, mean, weights, *self.arrays, **settings)
        return bootstrap_distribution(stats, tail)


def _replicate(
    normal: Array, mean: Array, weights: Array, *arrays: Any, statistic: Callable, **settings: Any
) -> Array:
    return statistic(mean + convolve(weights, normal), *arrays, **settings).stat


def bootstrap_distribution(stats: np.ndarray, tail: str) -> Bootstrap:
    """The distribution of simulated statistics. Undefined ones are left out, with a warning."""
    finite = np.isfinite(stats)
    if not finite.all():
        cause = (
            f"The statistic is undefined on {np.sum(~finite)} of {stats.size} bootstrap series, "
            "which are left out."
        )
        warn(ConvergenceWarning(cause, "Compare with the p-value without a bootstrap."))
    return Bootstrap(upper_tail(stats[finite], tail))


def sieve_weights(residuals: np.ndarray, d: float = 0.0, root: float = 0.0) -> np.ndarray:
    """The MA weights of ``(1 - L)**-d (1 - root L)**-1 v``.

    v is the autoregression that the BIC picks for the residuals.
    """
    return run(_sieve_weights, residuals, d, root)


def _sieve_weights(residuals: Array, d: Array, root: Array) -> Array:
    n_obs = residuals.size
    most = min(_MOST_LAGS, n_obs // 10)
    ar, variance = filters.levinson(sample_autocovariances(residuals)[: most + 1])
    order = jnp.argmin(n_obs * jnp.log(variance) + np.log(n_obs) * jnp.arange(most + 1))
    return filters.autoregress(root[None], filters.autoregress(ar[order], ma_weights(d, n_obs)))
