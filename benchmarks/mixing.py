"""Do eight chains, started at random dates, find four known breaks and agree?"""

import argparse
import warnings

import numpy as np
import pandas as pd
from cases import MIN_DURATION, TRUE_BREAKS, four_breaks

import bayeslm as blm


def measure(seed: int, sampler: str) -> dict[str, float]:
    model = blm.ChangePointARFIMA(four_breaks(seed), 4, min_duration=MIN_DURATION)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", blm.ConvergenceWarning)  # the table shows it
        fit = model.sample(chains=8, seed=seed, sampler=sampler, progress=False)
    medians = np.median(fit.idata.posterior["breaks"], axis=1)
    errors = np.abs(medians - TRUE_BREAKS).max(axis=1)
    summary = fit.summary()
    return {
        "chains within 15": np.sum(errors <= 15),
        "largest error": errors.max(),
        "largest R-hat": summary["r_hat"].max(),
        "smallest ESS": round(summary["ess"].min()),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=10)
    parser.add_argument("--sampler", default="collapsed")
    options = parser.parse_args()
    table = pd.DataFrame([measure(seed, options.sampler) for seed in range(options.series)])
    print(table.rename_axis("seed").round(4).to_string())


if __name__ == "__main__":
    main()
