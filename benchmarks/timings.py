"""The measurements of speed.py. Each runs in a process of its own, and prints JSON."""

import json
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import jax
import numpy as np
import paper_sampler
from cases import MIN_DURATION, TRUE_BREAKS, four_breaks, sp500_volatility
from study import PAPERS_MODEL

import bayeslm as blm
from bayeslm.changepoint.sampler import sample_models
from bayeslm.core.filters import from_spectrum, spectrum
from bayeslm.core.host import padded_size
from bayeslm.mcmc.diagnostics import convergence_table
from bayeslm.mcmc.settings import Settings
from bayeslm.runtime.compiling import float64, quick_jit

ROUNDS = 3
SP500_BREAKS = np.array([815, 1786, 2172, 2241])
SERIES = {
    "four breaks": lambda: (four_breaks(), TRUE_BREAKS),
    "S&P 500": lambda: (sp500_volatility().to_numpy(), SP500_BREAKS),
}


def timed(work: Callable) -> tuple[float, object]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def in_r(task: str, y: np.ndarray, *counts: int) -> list[float]:
    with tempfile.NamedTemporaryFile() as file:
        np.savetxt(file.name, y)
        command = [
            "Rscript",
            Path(__file__).with_name("peers.R"),
            task,
            file.name,
            *map(str, counts),
        ]
        return [float(x) for x in subprocess.check_output(command, text=True).split()]


def draw(y: np.ndarray, device: str, chains: int = 1, half: int = 1000, seed: int = 0) -> dict:
    """A default run with four breaks, from its set-up to its draws, without the diagnostics."""
    model = blm.ChangePointARFIMA(y, 4, min_duration=MIN_DURATION)
    settings = Settings(half, half, chains, seed, progress=False, device=device)
    return sample_models([model], settings)[0][0]


def smallest_ess(draws: dict) -> float:
    return convergence_table({x: draws[x] for x in ("mu", "d", "sigma2", "breaks")})["ess"].min()


def paper_draws(y: np.ndarray, breaks: np.ndarray, half: int, seed: int) -> dict:
    chain, rng, rows = paper_sampler.start_at(y, breaks), np.random.default_rng(seed), []
    for _ in range(2 * half):
        paper_sampler.sweep(chain, y, MIN_DURATION, rng)
        rows.append({name: np.copy(x) for name, x in vars(chain).items()})
    return {name: np.array([[row[name] for row in rows[half:]]]) for name in rows[0]}


def sweeps(device: str, name: str) -> dict:
    """By sampler and round: seconds a sweep, and effective draws a second. Half the sweeps tune."""
    (y, breaks), compiling = SERIES[name](), []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, seconds, **_: compiling.append(seconds * ("backend_compile" in event))
    )
    draw(y, device, half=10)
    found: dict = {"compiling": sum(compiling)}
    # The paper's priors suit values of about unit scale, so it gets the series in those.
    contenders = {
        "bayeslm": lambda seed: draw(y, device, seed=seed),
        "NumPy": lambda seed: paper_draws(y / np.diff(y).std() * 0.4, breaks, 1000, seed),
    }
    for seed in range(ROUNDS):  # in turns, so that a busy moment of the machine falls on all alike
        for who, work in contenders.items():
            seconds, draws = timed(partial(work, seed))
            found.setdefault(who, []).append((seconds / 2000, smallest_ess(draws) / seconds))
        if shutil.which("Rscript"):
            seconds, ess = in_r("sweeps", y, 4, 300, 300)
            found.setdefault("MCMCpack", []).append((seconds / 600, ess / seconds))
        found.setdefault("one filter by FFT", []).append((fft_seconds(y), np.nan))
    return found


@quick_jit
def _filters(x: jax.Array, count: int) -> jax.Array:
    return jax.lax.fori_loop(0, count, lambda _, x: from_spectrum(spectrum(x), x.size), x)


def fft_seconds(y: np.ndarray) -> float:
    """A transform there and back: what a new d costs, if it is not interpolated."""
    with float64():
        y = np.resize(y, padded_size(y.size))
        _filters(y, 1).block_until_ready()
        return timed(lambda: _filters(y, 2000).block_until_ready())[0] / 2000


def four_chains(device: str) -> None:
    """Print the seconds of a run for each line of input."""
    y = four_breaks()
    for _ in sys.stdin:
        print(timed(partial(draw, y, device, 4))[0], flush=True)


def cold_comparison(device: str) -> dict:
    choice = blm.compare_breaks(
        sp500_volatility(),
        6,
        min_duration=MIN_DURATION,
        progress=False,
        device=device,
        **PAPERS_MODEL,
    )
    return {"largest error": choice.table["se"].max()}


def peers_comparison(_: str) -> dict:
    y = sp500_volatility().to_numpy()
    return {"seconds": timed(lambda: in_r("compare", y, 6, 4, 1000, 1000))[0]}


def stretched(times: int) -> np.ndarray:
    sigma2 = np.square([0.4, 0.2, 0.42, 0.82, 0.28])
    return blm.simulate_changepoint(
        2500 * times, mu=[1.3, 0.7, 1.3, 3, 1.4], sigma2=sigma2, d=0.45, breaks=times * TRUE_BREAKS
    )


def longer_sweeps(device: str) -> list[list[float]]:
    series = stretched(1), stretched(10)
    for y in series:
        draw(y, device, half=10)
    return [[timed(partial(draw, y, device))[0] / 2000 for y in series] for _ in range(ROUNDS)]


def long_fit(device: str, times: str, chains: str, half: str) -> dict:
    model = blm.ChangePointARFIMA(stretched(int(times)), 4)
    fit = model.sample(int(half), int(half), int(chains), progress=False, device=device)
    error = np.abs(fit.break_dates()["position"] - int(times) * TRUE_BREAKS).max()
    return {
        "largest error of a date": int(error),
        "d": fit.memory_draws().mean(),
        "se": fit.marginal_likelihood().se,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", blm.BayeslmWarning)
    result = globals()[sys.argv[1]](*sys.argv[2:])
    print(
        json.dumps(
            {"result": result, "peak": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024}
        )
    )
