"""The time of a default `find_breaks`, once compiled: beside Rbeast's, and by length.

The series have d = 0.3 and one shift of 3. It needs Linux, and ``pip install Rbeast``.
"""

import os
import resource
import time
import warnings

os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)

import pandas as pd
from random_breaks import by_rbeast
from study import report

import bayeslm as blm

SERIES = {600: 9, 6000: 3, 60_000: 1}


def timed(work, *arguments, **keywords):
    start = time.perf_counter()
    result = work(*arguments, **keywords)
    return time.perf_counter() - start, result


def one_series(n_obs, seed):
    y = blm.simulate_random_breaks(n_obs, d=0.3, level={2 * n_obs // 5: 3}, seed=seed)
    seconds, fit = timed(blm.find_breaks, y, progress=False)
    row = {"seconds": seconds, "draws": fit.settings.draws, "ess": fit.summary().loc["d", "ess"]}
    row["ms a sweep"] = 1000 * seconds / (fit.settings.tune + fit.settings.draws)
    if n_obs == min(SERIES):
        row["times Rbeast"] = seconds / timed(by_rbeast, y)[0]
    return row


def one_length(n_obs, count):
    short = {"draws": 8, "tune": 0, "chains": 1, "progress": False}
    first, again = (
        timed(blm.find_breaks, blm.simulate_random_breaks(n_obs), **short)[0] for _ in "12"
    )
    row = pd.DataFrame([one_series(n_obs, seed) for seed in range(count)]).median().to_dict()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return {"T": n_obs, "series": count, "compiling": first - again, **row, "MB": peak}


if __name__ == "__main__":
    warnings.simplefilter("ignore", blm.BayeslmWarning)
    report("random_breaks_speed", [one_length(*case) for case in SERIES.items()])
