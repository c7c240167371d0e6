"""The time of a sweep on one core, as a ratio to the paper's sampler in the same run."""

import os
import time
from collections.abc import Callable

if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # before JAX counts the cores

import jax
import numpy as np
import pandas as pd
import paper_sampler
from cases import MIN_DURATION, TRUE_BREAKS, four_breaks

import bayeslm as blm
from bayeslm.changepoint.sampler import Settings, sample_models

ROUNDS, SWEEPS, PAPER_SWEEPS = 7, 2000, 200
FILTERS = {
    "paper, NumPy": paper_sampler.filter_by_loop,
    "paper, NumPy, our filter": paper_sampler.filter_by_running_sums,
}


def seconds(y: np.ndarray, sampler: str, sweeps: int) -> float:
    """One chain from start to draws, with its set-up but without the diagnostics."""
    model = blm.ChangePointARFIMA(y, 4, min_duration=MIN_DURATION)
    start = time.perf_counter()
    sample_models([model], Settings(sweeps // 2, sweeps // 2, 1, 0, sampler), progress=False)
    return time.perf_counter() - start


def paper_seconds(y: np.ndarray, hamilton_filter: Callable) -> float:
    chain, rng = paper_sampler.start_at(y, TRUE_BREAKS), np.random.default_rng(0)
    start = time.perf_counter()
    for _ in range(PAPER_SWEEPS):
        paper_sampler.sweep(chain, y, MIN_DURATION, rng, hamilton_filter)
    return (time.perf_counter() - start) / PAPER_SWEEPS


def main() -> None:
    first_call = {name: seconds(four_breaks(), name, 2) for name in ("collapsed", "chib")}
    series = [four_breaks(seed) for seed in range(ROUNDS)]
    compiled = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, _, **__: compiled.append("backend_compile" in event)
    )
    # Taken in turns, so that a busy moment of the machine falls on all alike.
    rounds = [
        {name: paper_seconds(y, one) for name, one in FILTERS.items()}
        | {name: seconds(y, name, SWEEPS) / SWEEPS for name in first_call}
        for y in series
    ]
    print(f"JAX {jax.__version__}, one core, T = 2515, four breaks, median of {ROUNDS} rounds")
    times = pd.DataFrame(rounds)
    ratios = times.rdiv(times["paper, NumPy"], axis="index")
    table = {
        "ms a sweep": 1e3 * times.median(),
        "times faster": ratios.median(),
        "least": ratios.min(),
        "most": ratios.max(),
        "s compiling": first_call,
    }
    print(pd.DataFrame(table).round(2).to_string(na_rep=""))
    print(f"compilations during the {2 * ROUNDS} refits: {sum(compiled)}")


if __name__ == "__main__":
    main()
