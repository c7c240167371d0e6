"""Make the tables of critical values in bayeslm/stattests/tables/."""

import argparse
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayeslm.core import linear
from bayeslm.core.filters import difference
from bayeslm.memory.estimators import centred_log_rank
from bayeslm.runtime.batches import run_on_noise
from bayeslm.stattests import qu, shimotsu, trend_break
from bayeslm.stattests.null_distributions import LEVELS, from_draws

FOLDER = Path(qu.__file__).parent / "tables"
N_OBS, DRAWS = 1000, 100_000
QU_FREQUENCIES = 4000


def qu_limit(normal: Array, first: Array) -> Array:
    """W in the limit: estimating the scale and d takes out a constant and the log frequency."""
    estimated = jnp.stack([jnp.ones(normal.size), centred_log_rank(normal.size)])
    return qu.largest_score(linear.residuals(estimated, normal), first)


def differenced_limits(normal: Array, d: Array) -> tuple[Array, Array]:
    """Both statistics when d and the variance are known, signed so that large values reject."""
    u = shimotsu.differences(difference(normal, -d), d)
    return shimotsu.kpss(u, 1.0), -shimotsu.phillips_perron(u, white=True)


def differenced(which):
    """Finer where the estimate of the level turns from the mean to the first value."""
    return (
        "d",
        np.r_[-0.5:0.45:0.1, 0.5:0.76:0.05, 1],
        lambda d: run_on_noise(differenced_limits, (DRAWS, N_OBS), 0, d)[which],
    )


# For each table: what its rows are indexed by, their values, and the statistic's draws.
TABLES = {
    "trend_break": (
        "d",
        np.arange(-0.5, trend_break.LARGEST_TABULATED_D + 0.01, 0.1),
        lambda d: trend_break.simulate_limit(d, N_OBS, trend_break.TRIM, DRAWS),
    ),
    "differenced_kpss": differenced(0),
    "differenced_pp": differenced(1),
    "qu": (
        "trim",
        np.array([0, 0.005, 0.01, 0.02, 0.03, 0.05, 0.075, 0.1, 0.15, 0.2, qu.LARGEST_TRIM]),
        lambda trim: run_on_noise(qu_limit, (DRAWS // 2, QU_FREQUENCIES), 0, trim * QU_FREQUENCIES),
    ),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=TABLES)
    name = parser.parse_args().table
    key, grid, simulate = TABLES[name]
    rows = [[at, *from_draws(simulate(at)).values] for at in grid.round(6)]
    header = ",".join([key, *map(str, LEVELS)])
    np.savetxt(FOLDER / f"{name}.csv", rows, "%.5g", ",", header=header, comments="")
