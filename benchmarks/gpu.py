"""Each method on the CPU and on a GPU: do they agree, and which is sooner?

Every call runs twice in a process of its own. The first calls run side by side, to compile.
Processes take turns on a card, which is very slow, so those calls have few sweeps. The second
calls are timed, one at a time. It needs JAX with CUDA, and about 1 GB for each process.

python benchmarks/gpu.py [--only WORD ...]
"""

import argparse
import multiprocessing
import os
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from study import report

import bayeslm as blm

SWEEPS = {"progress": False}


def shifted(length, seed=0):
    return blm.simulate_random_breaks(length, d=0.3, level={length // 2: 4}, seed=seed)


def noise(length, count=None):
    return blm.simulate_arfima(length, d=0.3, n_series=count, seed=0)


def change_points(device, length, chains, **terms):
    model = blm.ChangePointARFIMA(shifted(length), 1, **terms)
    fit = model.sample(chains=chains, device=device, **SWEEPS)
    fit.forecast(5)
    return fit.params["d"]


def comparison(device):
    return blm.compare_breaks(shifted(500), 3, device=device, **SWEEPS).table["log_ml"].iloc[1]


def random_breaks(device, length, chains):
    fit = blm.find_breaks(shifted(length), chains=chains, device=device, **SWEEPS)
    fit.forecast(5)
    return fit.params["d"]


def panel(device, count):
    series = {k: shifted(500, k) for k in range(count)}
    study = blm.fit_many(series, model=blm.RandomBreakARFIMA, device=device, **SWEEPS)
    return study.table["d"].mean()


def task(function, *shape):
    """A function of noise that has no keyword ``device``."""

    def call(device):
        import jax

        with jax.default_device(jax.devices(device)[0]):
            return function(noise(*shape))

    return call


TASKS = {
    "change points, 500 values, 4 chains": partial(change_points, length=500, chains=4),
    "change points, 500 values, 256 chains": partial(change_points, length=500, chains=256),
    "change points, 25,000 values, 4 chains": partial(change_points, length=25_000, chains=4),
    "change points with ARMA and GARCH-t, 500 values, 4 chains": partial(
        change_points, length=500, chains=4, order=(1, 1), dist="t", garch=True
    ),
    "compare_breaks, 500 values, 4 chains": comparison,
    "random breaks, 500 values, 4 chains": partial(random_breaks, length=500, chains=4),
    "random breaks, 500 values, 128 chains": partial(random_breaks, length=500, chains=128),
    "random breaks, 25,000 values, 4 chains": partial(random_breaks, length=25_000, chains=4),
    "random breaks, 32 series of 500 values": partial(panel, count=32),
    "estimate_memory_many, 5000 series of 1000 values": task(
        lambda y: blm.estimate_memory_many(y)["d"].mean(), 1000, 5000
    ),
    "estimate_memory, 1000 values": task(lambda y: blm.estimate_memory(y).d, 1000),
    "ARFIMA, 1000 values": task(lambda y: blm.ARFIMA(y, (1, 1)).fit().loglike, 1000),
    "MarkovSwitchingARFIMA, 300 values": task(
        lambda y: blm.MarkovSwitchingARFIMA(y).fit().loglike, 300
    ),
    "spurious_memory_tests, 1000 values": task(
        lambda y: blm.spurious_memory_tests(y).table["pvalue"].sum(), 1000
    ),
    "trend_test, 1000 values, 9999 bootstrap series": task(
        lambda y: blm.trend_test(y, bootstrap=9999).pvalue, 1000
    ),
    "fractional_unit_root_test, 1000 values, 9999 bootstrap series": task(
        lambda y: blm.fractional_unit_root_test(y.cumsum(), bootstrap=9999, pretest=True).stat, 1000
    ),
}


def serve(name, device, pipe):
    """Run a task with as many sweeps as the pipe asks for. Send its seconds and value."""
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
    if device == "cpu":
        os.environ["JAX_PLATFORMS"] = "cpu"
    warnings.simplefilter("ignore", blm.BayeslmWarning)
    while sweeps := pipe.recv():
        SWEEPS.update(draws=sweeps // 2, tune=sweeps // 2)
        start = time.perf_counter()
        value = float(TASKS[name](device))
        pipe.send((time.perf_counter() - start, value))


def answer(pipe, label, deadline):
    """NaN from a process that failed, or is too slow."""
    try:
        found = pipe.recv() if pipe.poll(max(deadline - time.time(), 0)) else None
    except EOFError:
        found = None
    print(label, found, flush=True)
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--only", nargs="+", default=[""], help="words in the tasks' names")
    parser.add_argument("--patience", type=float, default=240, help="seconds for the first calls")
    options = parser.parse_args()
    names = [name for name in TASKS if any(word in name for word in options.only)]
    spawn, workers = multiprocessing.get_context("spawn"), {}
    for key in [(name, device) for name in names for device in ("cpu", "gpu")]:
        ours, theirs = spawn.Pipe()
        process = spawn.Process(target=serve, args=(*key, theirs), daemon=True)
        process.start()
        theirs.close()
        ours.send(50)
        workers[key] = process, ours
    deadline = time.time() + options.patience
    for key, (process, pipe) in list(workers.items()):
        if answer(pipe, ("first", *key), deadline) is None:
            process.kill()
            del workers[key]
    rows = {name: {"work": name} for name in names}
    for (name, device), (process, pipe) in workers.items():
        pipe.send(400)
        seconds, value = answer(pipe, (name, device), time.time() + 90) or (np.nan, np.nan)
        rows[name] |= {f"{device} seconds": seconds, f"{device} value": value}
        process.kill()
    table = pd.DataFrame(rows.values())
    report("gpu", table.assign(ratio=table["cpu seconds"] / table["gpu seconds"]))


if __name__ == "__main__":
    main()
