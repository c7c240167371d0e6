"""What waiting.py runs in new processes. Each task prints a line of JSON.

Imports are part of some of the times, so each task makes only those that it needs.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import bayeslm as blm


def timed(work, *arguments, **keywords):
    start = time.perf_counter()
    work(*arguments, **keywords)
    return time.perf_counter() - start


def one_shift(seed=0):
    return blm.simulate_random_breaks(600, d=0.3, level={240: 3}, seed=seed)


def comparison():
    return blm.compare_breaks(blm.datasets.real_interest_rate(), progress=False).best.n_breaks


def plain_model():
    """The seconds of a default call, once compiled, on a short and on a long series."""
    series = [
        blm.simulate_changepoint(n_obs, mu=[0, 2, 1], d=0.3, breaks=[n_obs // 3, 2 * n_obs // 3])
        for n_obs in (500, 2500)
    ]
    models = [blm.ChangePointARFIMA(y, 2) for y in series]
    return {x.n_obs: min(timed(x.sample, progress=False) for _ in range(3)) for x in models}


def level_shifts():
    y = 2 * blm.simulate_contamination(20_000) + blm.simulate_arfima(20_000, d=0.3)
    return blm.LevelShiftARFIMA(y).fit().loglike


def peers(rounds):
    """By peer and round: our seconds and its own, as medians over some series."""
    import numpy as np
    from pyelw import TwoStepELW

    def fracdiff(y):
        with tempfile.NamedTemporaryFile() as file:
            np.savetxt(file.name, y)
            script = Path(__file__).with_name("peers.R")
            return float(subprocess.check_output(["Rscript", script, "fracdiff", file.name, "20"]))

    def often(work):
        return lambda y: np.median([timed(work, y) for _ in range(20)])

    long = [blm.simulate_arfima(2500, d=0.4)]
    contests = {
        "fracdiff": (long, often(lambda y: blm.ARFIMA(y).fit()), fracdiff),
        "pyelw": (long, often(blm.estimate_memory), often(lambda y: TwoStepELW().fit(y))),
    }
    found = {}
    for peer, (series, *both) in contests.items():
        both[0](series[0])
        times = [[[work(y) for work in both] for y in series] for _ in range(int(rounds))]
        found[peer] = np.median(times, axis=1).tolist()
    return found


def fit_panel(count, **keywords):
    series = {k: one_shift(k) for k in range(int(count))}
    return timed(blm.fit_many, series, model=blm.RandomBreakARFIMA, progress=False, **keywords)


def panel(count):
    from random_breaks import by_rbeast

    fit_panel(1)
    ours, peak = fit_panel(count), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    theirs = sum(timed(by_rbeast, one_shift(k)) for k in range(int(count)))
    return {"ours": ours, "Rbeast": theirs, "MB": peak}


def on_dask(count, workers):
    """Each worker is held to a core, or else one alone would use them all."""
    from distributed import Client

    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with Client(n_workers=int(workers), **local) as client:
        for core, worker in zip(os.sched_getaffinity(0), client.nthreads(), strict=False):
            client.submit(os.sched_setaffinity, 0, [core], workers=[worker]).result()
        fit_panel(workers, executor=client)
        return {"seconds": fit_panel(count, executor=client)}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
