"""The parametric bootstrap: a statistic's law on Gaussian series drawn under the fitted null."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayeslm.core import arma
from bayeslm.core.fractional import convolve, ma_weights
from bayeslm.core.spectral import sample_autocovariances
from bayeslm.data.arguments import check_count, check_seed
from bayeslm.errors import ConvergenceWarning, warn
from bayeslm.runtime.batches import run, run_on_noise
from bayeslm.stattests.null_distributions import Bootstrap, turned

_FEWEST = 19  # with fewer series no p-value reaches 5%
_MOST_LAGS = 8


def check_bootstrap(bootstrap: Any, seed: Any) -> tuple[int, int]:
    """The number of series, 0 for none, and the seed."""
    return check_count("bootstrap", bootstrap, _FEWEST) if bootstrap else 0, check_seed(seed)


def sieve_weights(residuals: np.ndarray, d: float = 0.0, root: float = 0.0) -> np.ndarray:
    """The response to a shock of ``(1 - L)**-d (1 - root L)**-1 v``.

    v is the autoregression that the BIC picks for the residuals.
    """
    return run(_sieve_weights, residuals, d, root)


def _sieve_weights(residuals: Array, d: Array, root: Array) -> Array:
    n_obs = residuals.size
    most = min(_MOST_LAGS, n_obs // 10)
    ar, variance = arma.levinson(sample_autocovariances(residuals)[: most + 1])
    order = jnp.argmin(n_obs * jnp.log(variance) + np.log(n_obs) * jnp.arange(most + 1))
    return arma.autoregress(root[None], arma.autoregress(ar[order], ma_weights(d, n_obs)))


def bootstrap_law(
    statistic: Callable,
    draws: tuple[int, int],
    tail: str,
    mean: np.ndarray,
    weights: np.ndarray,
    *shared: Any,
    **settings: Any,
) -> Bootstrap:
    """The law of ``statistic(y, *shared, **settings).stat``; y is ``mean`` plus filtered noise."""
    count, seed = draws
    stats = run_on_noise(
        _replicate,
        (count, mean.size),
        seed,
        mean,
        weights,
        *shared,
        statistic=statistic,
        **settings,
    )
    return finite_law(stats, tail)


def finite_law(stats: np.ndarray, tail: str) -> Bootstrap:
    """The law of the simulated statistics, with a warning if some are undefined."""
    finite = np.isfinite(stats)
    if not finite.all():
        warn(
            ConvergenceWarning(
                f"The statistic is undefined on {np.sum(~finite)} of {stats.size} bootstrap "
                "series, which are left out. Compare with the p-value without a bootstrap."
            )
        )
    return Bootstrap(turned(stats[finite], tail))


def _replicate(
    normal: Array, mean: Array, weights: Array, *shared: Any, statistic: Callable, **settings: Any
) -> Array:
    return statistic(mean + convolve(weights, normal), *shared, **settings).stat
