"""Many series at once, the breaks that they share, and alarms as values arrive.

``speed`` and ``scaling`` need both cores, and ``pip install Rbeast``.
"""

import resource
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from designs import DESIGNS, N_OBS, make_case
from study import options, report, resumable, seed_of

import bayeslm as blm

LENGTH, HISTORY, WATCHED = 400, 200, 100
RBEAST = {
    "beast123, with its short default chains": {},
    "beast123, with the chains of beast": {
        "samples": 8000,
        "thinningFactor": 5,
        "chainNumber": 3,
        "burnin": 200,
    },
}


def pixels(first, count, length=LENGTH):
    """Every other one has d = 0.3, and every other pair a step of 4 at its `date_of`."""
    rows = [
        blm.simulate_random_breaks(
            length, d=0.3 * (k % 2), level={date_of(k, length): 4.0 * (k // 2 % 2)}, seed=k
        )
        for k in range(first, first + count)
    ]
    return np.reshape(rows, (count, length))


def date_of(k, length=LENGTH):
    return length // 4 + k % (length // 2)


def share_right(positions):
    """From the dates of each pixel's breaks."""
    right = (
        len(own) == k // 2 % 2 and all(abs(x - date_of(k)) <= LENGTH / 20 for x in own)
        for k, own in enumerate(positions)
    )
    return np.mean(list(right))


def timed(work, *arguments, **keywords):
    start = time.perf_counter()
    return work(*arguments, **keywords), time.perf_counter() - start


def speed(count):
    import Rbeast

    values = pixels(0, count)
    study, seconds = timed(blm.find_breaks, pd.DataFrame(values.T))
    found = study.break_dates()["position"].groupby("series").agg(list)
    rows = [("find_breaks", seconds, share_right(found.get(k, []) for k in range(count)))]
    metadata = Rbeast.args(season="none", whichDimIsTime=2)
    extra = Rbeast.args(printProgress=False, quiet=True, numParThreads=2)
    for name, chains in RBEAST.items():
        mcmc = Rbeast.args(seed=1, **chains)
        peer, seconds = timed(Rbeast.beast123, values, metadata, [], mcmc, extra)
        pairs = zip(peer.trend.cp, peer.trend.cpPr, strict=True)
        rows.append((name, seconds, share_right(x[chance >= 0.5] - 1 for x, chance in pairs)))
    table = pd.DataFrame(rows, columns=["tool", "seconds", "right"])
    report(
        "panels_speed", table.assign(series=count, sampled=(study.table["method"] == "mcmc").sum())
    )


def lazy_cube(count, chunk=100):
    import dask
    import dask.array as da

    parts = [dask.delayed(pixels)(k, chunk) for k in range(0, count, chunk)]
    array = da.concatenate([da.from_delayed(x, (chunk, LENGTH), float) for x in parts])
    return xr.DataArray(array, dims=["pixel", "time"])


def table_of(cube):
    return blm.find_breaks(cube, method="laplace").table


def one_size(count):
    """In a process of its own, for the peak of its memory."""
    _, seconds = timed(table_of, lazy_cube(count))
    print(seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)


def scaling(count):
    from distributed import Client

    rows = []
    for size in (count // 10, count):
        command = [sys.executable, __file__, "one_size", f"--replications={size}"]
        seconds, peak = map(float, subprocess.check_output(command).split())
        rows.append({"run": "no cluster", "series": size, "seconds": seconds, "MB": peak})
    tables, size = [], count // 5
    for workers in (1, 2):
        local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
        with Client(n_workers=workers, **local):
            table_of(lazy_cube(4, 2))  # loads the package
            table, seconds = timed(table_of, lazy_cube(size))
        tables.append(table)
        rows.append({"run": f"Dask, with {workers} of 2 cores", "series": size, "seconds": seconds})
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    report("panels_scaling", rows)


PANELS = {  # the step of 12 series in 20, and the d and the size of a shared factor
    "12 of 20 step by 1.2": (1.2, None),
    "12 of 20 step by 3, beside a factor": (3.0, (0.4, 1.0)),
    "No break": (0, None),
    "No break, a trend of 1.5 in each": (0, "trend"),
    "No break, a factor with d = 0.4": (0, (0.4, 1.0)),
    "No break, a weak random walk as factor": (0, (1.0, 0.3)),
}


def one_panel(design, replication):
    (step, factor), rng = (
        PANELS[design],
        np.random.default_rng(seed_of(design, "fresh", replication)),
    )
    *seeds, last = rng.integers(2**31, size=21).tolist()
    values = np.array(
        [
            blm.simulate_random_breaks(300, d=0.3, level={170: step * (k < 12)}, seed=x)
            for k, x in enumerate(seeds)
        ]
    )
    if factor == "trend":
        values += np.linspace(0, 1.5, 300)
    elif factor:
        shared = blm.simulate_random_breaks(300, d=factor[0], sigma=factor[1], seed=last)
        values += np.outer(rng.uniform(0.5, 1.5, 20), shared)
    found = blm.find_breaks(pd.DataFrame(values.T), method="laplace").common_breaks()
    right = len(found) == bool(step) and (abs(found["position"] - 170) <= 3).all()
    members = (
        np.isin(range(20), found["series"][0]) == (np.arange(20) < 12) if right and step else np.nan
    )
    return {"design": design, "right": right, "members": np.mean(members)}


def common(count):
    rows = pd.DataFrame(resumable(one_panel, [(x, k) for k in range(count) for x in PANELS]))
    report(
        "panels_common",
        rows.groupby("design", sort=False).mean().reset_index().assign(panels=count),
    )


def ols_cusum(y):
    """The first alarm of Chu, Stinchcombe and White's (1996) monitor at 5%, or None."""
    past, x = y[:HISTORY], np.arange(HISTORY + 1, y.size + 1) / HISTORY
    sums = np.abs((y[HISTORY:] - past.mean()).cumsum()) / past.std(ddof=1) / HISTORY**0.5
    crossed = np.flatnonzero(sums > np.sqrt(x * (x - 1) * (7.81 + np.log(x / (x - 1)))))
    return int(crossed[0]) + HISTORY if crossed.size else None


def one_watch(design, replication):
    if design == "step":
        y = blm.simulate_random_breaks(
            HISTORY + 40, d=0.3, level={HISTORY + 10: 4}, seed=seed_of(design, replication)
        )
    else:
        y = make_case(design, f"watch {replication}").y[N_OBS - HISTORY - WATCHED :]
    raised = blm.monitor(y, HISTORY).alarms["raised_position"]
    return {
        "design": design,
        "ours": raised.min(),
        "OLS-CUSUM": ols_cusum(y),
        "alarms": len(raised),
    }


def alarms(count):
    designs = [x for x in DESIGNS if not make_case(x, 0).breaks]
    jobs = [(x, k) for k in range(count) for x in designs] + [("step", k) for k in range(5 * count)]
    rows = pd.DataFrame(resumable(one_watch, jobs)).set_index("design").astype(float)
    false = rows.drop("step")[["ours", "OLS-CUSUM"]].notna()
    table = false.groupby("design", sort=False).mean()
    table.loc["All"] = false.mean()
    report("panels_false_alarms", table.reset_index().assign(series=count))
    delays = rows.loc["step", ["ours", "OLS-CUSUM"]] - (HISTORY + 10) + 1
    table = pd.DataFrame({"found": (delays > 0).mean(), "values": delays[delays > 0].median()})
    twice = (rows.loc["step", "alarms"] > 1).mean()
    report(
        "panels_delays",
        table.reset_index(names="tool").assign(series=5 * count, twice=[twice, np.nan]),
    )


def update(count):
    rows = []
    for y in pixels(0, count, 2501):
        fit = blm.find_breaks(y[:-1])
        (fresh, whole), (resumed, part) = timed(blm.find_breaks, y), timed(fit.update, y[-1])
        ours, theirs = (x.break_dates() for x in (resumed, fresh))
        same = (
            list(ours["kind"]) == list(theirs["kind"])
            and (abs(ours["position"] - theirs["position"]) <= 2).all()
        )
        rows.append({"fresh": whole, "update": part, "same breaks": same})
    report("panels_update", [pd.DataFrame(rows).mean().to_dict() | {"series": count}])


if __name__ == "__main__":
    parts = {x.__name__: x for x in (speed, scaling, one_size, common, alarms, update)}
    arguments = options(__doc__, 100, parts).parse_args()
    warnings.simplefilter("ignore", blm.BayeslmWarning)
    parts[arguments.part](arguments.replications)
