"""The time and the memory of `find_breaks` by the length of the series, and its longest waits.

It needs Linux. Times are those of the processor, so hold the run to one core.
"""

import argparse
import resource
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
from random_breaks import timed
from study import report

import bayeslm as blm

SERIES = {1000: 3, 10_000: 3, 100_000: 3, 1_000_000: 1}


def peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def one_series(n_obs, seed):
    blm.find_breaks(blm.simulate_random_breaks(100))
    before, at = peak(), 2 * n_obs // 5
    y = blm.simulate_random_breaks(n_obs, d=0.3, level={at: 3}, seed=seed)
    seconds, fit = timed(blm.find_breaks, y)
    found = fit.break_dates()
    right = found["kind"].tolist() == ["level"] and abs(found["position"].item() - at) < 30
    return {"T": n_obs, "seconds": seconds, "MB": peak() - before, "found": right}


def lengths():
    """Each series has a process of its own, so that its peak of memory is its own."""
    cases = [(n_obs, seed) for n_obs, count in SERIES.items() for seed in range(count)]
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        rows = pd.DataFrame(pool.map(one_series, *zip(*cases, strict=True)))
    table = rows.groupby("T").agg({"seconds": "median", "MB": "median", "found": "sum"})
    report("random_breaks_speed", table.assign(series=SERIES.values()).reset_index())


def hard_series(n_obs=1000):
    """Kinds that the model suits badly, or that make a sweep dear."""
    rng, times = np.random.default_rng(0), np.arange(n_obs)
    steps = {k: 4 * rng.normal() for k in range(10, n_obs, 10)}
    seasonal = blm.simulate_random_breaks(n_obs, d=0.3, season={12: 2}, level={400: 3})
    return {
        "A step every ten values": blm.simulate_random_breaks(n_obs, level=steps),
        "A season, and 60% missing": np.where(rng.random(n_obs) < 0.6, np.nan, seasonal),
        "Jumps on most days": np.cumsum(rng.standard_cauchy(n_obs) * (rng.random(n_obs) < 0.6)),
        "Noise with two narrow modes": 8 * (times >= 500)
        + rng.choice([-3, 3], n_obs)
        + rng.normal(0, 0.1, n_obs),
        "Rare counts": rng.poisson(np.where(times < 500, 0.12, 0.7)),
        "Growth, with a season in proportion": np.exp(times / 200)
        * (10 + np.sin(np.pi * times / 6) + rng.normal(0, 0.1, n_obs)),
    }


def longest():
    rows = []
    for name, y in hard_series().items():
        fit = blm.find_breaks(y, method="laplace")
        if fit.doubts:
            blm.find_breaks(y, draws=8, tune=0, chains=1)  # compiles
        seconds, fit = timed(blm.find_breaks, y, progress=False)
        rows.append({"series": name, "method": fit.method, "seconds": seconds})
        print(rows[-1], fit.settings, fit.verdict.headline, flush=True)
    report("random_breaks_longest", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("lengths", "longest"))
    warnings.simplefilter("ignore", blm.BayeslmWarning)
    {"lengths": lengths, "longest": longest}[parser.parse_args().part]()
