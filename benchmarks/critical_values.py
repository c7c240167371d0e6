"""Make the tables of critical values in bayeslm/inference/tables/."""

import argparse
from pathlib import Path

import numpy as np

from bayeslm.inference import laws, trend_break

FOLDER = Path(laws.__file__).parent / "tables"
N_OBS, DRAWS = 1000, 100_000

# For each table: what its rows are indexed by, their values, and the statistic's draws.
TABLES = {
    "trend_break": (
        "d",
        np.arange(-0.5, trend_break.LARGEST_TABULATED_D + 0.01, 0.1),
        lambda d: trend_break.simulate_limit(d, N_OBS, trend_break.TRIM, DRAWS),
    ),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=TABLES)
    name = parser.parse_args().table
    key, grid, simulate = TABLES[name]
    rows = [[at, *laws.from_draws(simulate(at)).values] for at in grid.round(6)]
    header = ",".join([key, *map(str, laws.LEVELS)])
    np.savetxt(FOLDER / f"{name}.csv", rows, "%.5g", ",", header=header, comments="")
