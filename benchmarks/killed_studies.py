"""Does a study that is killed, or that loses a worker, end with the same tables as one that is not?

python benchmarks/killed_studies.py [--kills 20]
"""

import argparse
import multiprocessing
import os
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import bayeslm as blm

QUICK = {"draws": 150, "tune": 100, "chains": 2, "progress": False}
HEAVY_MODULES = ["arviz", "h5netcdf", "bayeslm.studies.many"]


def study(**where):
    """The tables of both kinds of model, and how many of their fits were in the folder."""
    series = {k: blm.simulate_random_breaks(90, level={45: 2 * k}, seed=k) for k in range(3)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", blm.BayeslmWarning)
        both = [
            blm.fit_many(series, **model, **QUICK, **where)
            for model in ({"max_breaks": 1}, {"model": blm.RandomBreakARFIMA})
        ]
    assert not any(x.errors for x in both), [x.errors for x in both]
    return [x.table for x in both], sum(x.resumed for x in both)


def assert_same(tables, expected):
    for ours, theirs in zip(tables, expected, strict=True):
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)


def announce_and_run(started, folder):
    started.set()
    study(folder=folder)


def run_until(seconds, folder):
    """Run the study in a process for at most so long. Return whether it was killed, and when."""
    # A server that has done the imports saves their time. Windows has none.
    method = "forkserver" if os.name == "posix" else "spawn"
    context = multiprocessing.get_context(method)
    context.set_forkserver_preload(HEAVY_MODULES)
    started = context.Event()
    process = context.Process(target=announce_and_run, args=(started, folder))
    process.start()
    assert started.wait(600)
    start = time.perf_counter()
    process.join(seconds)
    killed = process.is_alive()
    process.kill()
    process.join()
    assert killed or process.exitcode == 0
    return killed, time.perf_counter() - start


def kill_at_random(kills, expected, scratch):
    """Each folder's study is killed twice, at any moment of what it has left, and then finished."""
    rng, whole = np.random.default_rng(0), run_until(None, scratch / "whole")[1]
    fits, count, number = sum(map(len, expected)), 0, 0
    while count < kills:
        folder, number, saved = scratch / str(number), number + 1, [0]
        for _ in range(min(2, kills - count)):
            if run_until(rng.uniform(0, whole * (1 - saved[-1] / fits)), folder)[0]:
                count += 1
                saved.append(len(list(folder.glob("[!.]*.json"))))
        drafts = len(list(folder.glob(".*")))
        tables, resumed = study(folder=folder)
        assert_same(tables, expected)
        assert resumed >= saved[-1]
        print(f"Killed with {saved[1:]} of {fits} fits saved, {drafts} drafts: same", flush=True)
    print(f"{count} kills in all")


def lose_a_worker(expected, folder):
    import psutil
    from distributed import Client

    def kill_one_at_work():
        while not finished.wait(0.02):
            busy = [address for address, tasks in client.processing().items() if tasks]
            if busy and any(folder.glob("[!.]*.json")):
                psutil.Process(before[busy[0]]).kill()
                return lost.append(busy[0])

    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with Client(n_workers=2, **local) as client:
        before, lost, finished = client.run(os.getpid), [], threading.Event()
        killer = threading.Thread(target=kill_one_at_work)
        killer.start()
        try:
            assert_same(study(executor=client, folder=folder)[0], expected)
        finally:
            finished.set()
            killer.join()
    assert lost, "No worker was killed."
    print("A Dask worker was killed at work: same", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--kills", type=int, default=20)
    kills, (expected, _) = parser.parse_args().kills, study()
    with TemporaryDirectory() as scratch:
        kill_at_random(kills, expected, Path(scratch))
        lose_a_worker(expected, Path(scratch, "dask"))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_same(study(executor=pool)[0], expected)
    print("In a process that starts as on Windows and macOS: same")


if __name__ == "__main__":
    main()
