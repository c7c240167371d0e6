"""What waiting.py runs in new processes. Each task prints a line of JSON.

Imports are part of some of the times, so each task makes only those that it needs.
"""

import gzip
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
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


def finding():
    return blm.find_breaks(one_shift(), method="mcmc").verdict.kind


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


def hypothesis_tests():
    """By test, the seconds of its first call at T = 1000, and the median of later ones.

    The series differ in d, so that they share no simulated distribution.
    """
    import numpy as np

    series, found = [blm.simulate_arfima(1000, d=k / 10, seed=k) for k in range(5)], {}
    for name in (x for x in sorted(blm.__all__) if x.endswith("_test")):
        integrated = name in ("fractional_unit_root_test", "perron_yabu_test")
        times = [timed(getattr(blm, name), y.cumsum() if integrated else y) for y in series]
        found[name] = times[0], np.median(times[1:])
    return found


def stages(name):
    """On one core, so that the stages add up."""
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    import jax

    getattr(blm, "compare_breaks" if name == "comparison" else "find_breaks")
    imports, spans = time.process_time(), []

    def listen(event, start, end, **_):
        spans.append(("compiling" if "backend_compile" in event else "tracing", start, end))

    jax.monitoring.register_event_time_span_listener(listen)
    whole, seconds, reached = timed(globals()[name]), Counter(), 0.0
    for kind, start, end in sorted(spans, key=lambda x: (x[1], -x[2])):
        seconds[kind] += max(end - max(start, reached), 0)  # traces are nested
        reached = max(reached, end)
    programs = sum(kind == "compiling" for kind, *_ in spans)
    rest = {"running": whole - seconds.total(), "programs": programs}
    return {"work": name, "imports": imports, **seconds, **rest}


def sweeps():
    """The milliseconds of a sweep at T = 600 and of one FFT, and a count of the operations."""
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    import jax
    import numpy as np

    from bayeslm.core.filters import from_spectrum, spectrum
    from bayeslm.runtime import batches

    def there_and_back(x):
        return jax.lax.fori_loop(0, 5000, lambda _, x: from_spectrum(spectrum(x), x.size), x)

    one_fft = min(timed(batches.run, there_and_back, np.ones(640)) for _ in range(4)) / 10_000
    models = {
        "Change-point, two breaks": (blm.ChangePointARFIMA(one_shift(), 2), 400),
        "Random-break": (blm.RandomBreakARFIMA(one_shift()), 40),
    }
    rows = []
    for name, (model, count) in models.items():

        def run(draws, model=model):
            return timed(model.sample, draws, 0, 1, progress=False)

        run(count)
        each = (run(21 * count) - run(count)) / (20 * count)
        with tempfile.TemporaryDirectory() as folder:
            with jax.profiler.trace(folder):
                run(count)
            (file,) = Path(folder).rglob("*.trace.json.gz")
            events = json.loads(gzip.decompress(file.read_bytes()))["traceEvents"]
        steps = [
            x for x in events if "sweep" in x.get("args", {}).get("hlo_module", "") and "dur" in x
        ]
        ffts = [x for x in steps if x["name"].startswith("fft")]
        counts = {"ffts": len(ffts) / count, "operations": len(steps) / count}
        rows.append({"model": name, "ms": 1e3 * each, "fft ms": 1e3 * one_fft, **counts})
    return rows


def growing():
    sizes, y = [], blm.simulate_changepoint(640, mu=[0, 2], d=0.3, breaks=[240])
    for length in range(540, 640, 2):
        blm.ChangePointARFIMA(y[:length]).sample(100, 100, 2, progress=False).marginal_likelihood()
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        sizes.append(round(pages * resource.getpagesize() / 2**20))
    return [sizes[k - 1] for k in (1, 10, 30, 50)]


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
