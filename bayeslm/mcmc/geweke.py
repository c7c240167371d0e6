"""The diagnostics of Nonejad (2013, Table 10): Geweke's statistic and the inefficiency factor."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy import special

from bayeslm.core.spectral import long_run_variance
from bayeslm.data.arguments import check_count
from bayeslm.runtime.batches import run_rows

_LEAST_DRAWS = 100


def geweke_table(scalars: dict[str, np.ndarray], bandwidth: int) -> pd.DataFrame:
    """``inefficiency``, ``geweke_z`` and ``geweke_pvalue`` of each scalar's draws by chain."""
    draws = np.stack(list(scalars.values())).astype(float)
    _, chains, length = draws.shape
    if length < max(_LEAST_DRAWS, check_count("bandwidth", bandwidth, 2)):
        raise ValueError(
            f"These diagnostics need {_LEAST_DRAWS} draws a chain, and no fewer than the bandwidth "
            f"of {bandwidth}; got {length}. Sample with more draws."
        )
    spread = draws.std(axis=(1, 2), keepdims=True)
    draws = (draws - draws.mean(axis=(1, 2), keepdims=True)) / np.where(spread > 0, spread, 1)
    z, long_run = (
        x.reshape(-1, chains) for x in run_rows(_one_chain, draws.reshape(-1, length), bandwidth)
    )
    worst = z[np.arange(len(z)), np.abs(z).argmax(axis=1)]
    inefficiency = 1 + (long_run.mean(axis=1) - 1) * bandwidth / (bandwidth - 1)
    columns = {
        "inefficiency": np.where(spread.ravel() > 0, inefficiency, 1.0),
        "geweke_z": worst,
        "geweke_pvalue": 1 - special.erf(np.abs(worst) / np.sqrt(2)) ** chains,
    }
    return pd.DataFrame(columns, index=list(scalars))


def _one_chain(x: Array, bandwidth: Array) -> tuple[Array, Array]:
    """Geweke's z, of the first tenth against the last half, and the long-run variance."""
    first, last = x[: x.size // 10], x[x.size // 2 :]
    early, late = (
        jnp.nan_to_num(long_run_variance(part - part.mean(), "quadratic")) for part in (first, last)
    )
    # A tenth of a chain often understates its own variance; a date may not move in it at all.
    variance = jnp.maximum(early, late) / first.size + late / last.size
    z = (first.mean() - last.mean()) / jnp.sqrt(jnp.maximum(variance, 1e-12))
    return z, long_run_variance(x, "parzen", bandwidth)
