"""Compare this checkout with an earlier commit, side by side: draws, a sweep, and a cold demo.

The two sample at the same time, so that a busy machine slows both alike.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
ROUNDS, DEMO_ROUNDS = 7, 3
ALL = ("mu", "d", "sigma2")
MODELS = {
    "plain": ("collapsed", {}),
    "Chib, sampled truncation": ("chib", {"truncation": (5, 20)}),
    "all break, sampled truncation": ("collapsed", {"breaking": ALL, "truncation": (5, 20)}),
    "ARMA": ("collapsed", {"order": (1, 1)}),
    "GARCH": ("collapsed", {"garch": True}),
    "Chib, AR and GARCH": ("chib", {"order": (1, 0), "garch": True}),
}


def serve():
    """For each model named on standard input: its first 50 draws, and a long run's time."""
    import bayeslm as blm

    warnings.simplefilter("ignore")
    y = blm.simulate_changepoint(1000, mu=[0, 2, 1], d=0.3, sigma2=[1, 2, 1], breaks=[300, 700])
    for line in sys.stdin:
        sampler, keywords = MODELS[line.strip()]
        model = blm.ChangePointARFIMA(y, 2, **keywords)
        posterior = model.sample(50, 100, 1, 1, sampler, False).idata.posterior
        start = time.perf_counter()
        model.sample(1000 if keywords else 20_000, 200, 1, 1, sampler, False)
        seconds = time.perf_counter() - start
        draws = {name: posterior[name].to_numpy().tolist() for name in posterior}
        print(json.dumps({"draws": draws, "seconds": seconds}), flush=True)


def launch(source, *arguments, cache):
    """Python on one of the two sources."""
    return subprocess.Popen(
        [sys.executable, *arguments],
        env=os.environ | {"PYTHONPATH": str(source), "JAX_COMPILATION_CACHE_DIR": cache},
        cwd=cache,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def ask(workers, name):
    for worker in workers:
        print(name, file=worker.stdin, flush=True)
    return [json.loads(worker.stdout.readline()) for worker in workers]


def cold_demo(source):
    with tempfile.TemporaryDirectory() as cache:
        start = time.perf_counter()
        demo = launch(source, "-m", "bayeslm", "breaks", "--plot", "demo.png", cache=cache)
        demo.communicate()
        if demo.returncode:
            raise SystemExit(f"The demo of {source} failed.")
        return time.perf_counter() - start


def ratio(pairs):
    ratios = [new / old for old, new in pairs]
    return f"{np.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f}) times as long"


def compare(revision):
    with tempfile.TemporaryDirectory() as earlier, tempfile.TemporaryDirectory() as cache:
        archive = subprocess.check_output(["git", "archive", revision, "bayeslm"], cwd=ROOT)
        subprocess.run(["tar", "x", "-C", earlier], input=archive, check=True)
        workers = [launch(x, Path(__file__).resolve(), cache=cache) for x in (earlier, ROOT)]
        for name in MODELS:
            rounds = [ask(workers, name) for _ in range(ROUNDS)]
            old, new = (answer["draws"] for answer in rounds[0])
            gap = max(np.abs(np.subtract(old[key], new[key])).max() for key in old | new)
            times = [[answer["seconds"] for answer in pair] for pair in rounds]
            print(f"{name}: draws differ by {gap:.0e}; a sweep takes {ratio(times)}", flush=True)
        for worker in workers:
            worker.communicate()
        times = [[cold_demo(x) for x in (earlier, ROOT)] for _ in range(DEMO_ROUNDS)]
        print(f"The cold demo takes {ratio(times)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("revision", nargs="?", help="without it, answer on standard input")
    revision = parser.parse_args().revision
    compare(revision) if revision else serve()
