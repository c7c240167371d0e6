"""The Kim filter against a dense one in NumPy, its gradient, and the memory of a long fit."""

import argparse
import resource
import sys
import time
from pathlib import Path

import jax
import numpy as np

import bayeslm as blm
from bayeslm.core import kim
from bayeslm.mle.level_shift_search import state_space
from bayeslm.runtime.batches import run

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.plain_kim import kim_filter

ROUNDS = 7
PARAMS = np.array([0.3, 1.0, 0.003, 4.0])


def series(n_obs):
    return 2 * blm.simulate_contamination(n_obs) + blm.simulate_arfima(n_obs, d=0.3)


def loglike(params, y):
    return kim.loglike(
        y, state_space(*params[:2], params[:0], params[:0], params[2:], 45), gaps=False
    )


def speed():
    y, gradient = series(2000), jax.value_and_grad(loglike)
    contenders = [
        lambda: kim_filter(y, *PARAMS, 45)[0],
        lambda: run(loglike, PARAMS, y),
        lambda: run(gradient, PARAMS, y)[0],
    ]
    print(
        f"largest difference in the log-likelihood: {np.ptp([work() for work in contenders]):.1e}"
    )
    times = np.zeros((ROUNDS, 3))
    for round_, k in np.ndindex(times.shape):
        start = time.perf_counter()
        contenders[k]()
        times[round_, k] = time.perf_counter() - start
    print("ms for dense NumPy, a likelihood, a gradient:", np.round(1e3 * np.median(times, 0), 1))
    for name, ratio in (
        ("dense", times[:, 0] / times[:, 1]),
        ("gradient", times[:, 2] / times[:, 1]),
    ):
        print(
            f"{name} / likelihood: {np.median(ratio):.1f} ({ratio.min():.1f} to {ratio.max():.1f})"
        )


def memory():
    start, fit = time.perf_counter(), blm.LevelShiftARFIMA(series(20_000)).fit()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{fit}\n\n{time.perf_counter() - start:.0f} s, peak {peak:.0f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["speed", "memory"])
    {"speed": speed, "memory": memory}[parser.parse_args().part]()
