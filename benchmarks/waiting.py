"""How long a user waits: beside two releases, and beside Rbeast, fracdiff and pyelw.

Every time is that of a new process, of waiting_tasks.py or of the command. A cold one has an empty
cache. The rows that were measured replace those in results/, which the manual shows. It needs
Linux, ``pip install Rbeast pyelw distributed`` and Debian's r-cran-fracdiff.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from study import FOLDER, report

RELEASE, SAMPLING_RELEASE = "f64297e", "ba88cba"  # the second has find_breaks, by MCMC alone
TASKS = FOLDER / "waiting_tasks.py"


class Source:
    """The package at one revision, with a cache that its warm runs share."""

    def __init__(self, folder: Path, scratch: Path) -> None:
        self.folder, self.scratch, self.cache = folder, scratch, tempfile.mkdtemp(dir=scratch)

    def run(self, *arguments: object, cold: bool) -> tuple[float, str]:
        cache = tempfile.mkdtemp(dir=self.scratch) if cold else self.cache
        plain = {k: x for k, x in os.environ.items() if not k.endswith("_CACHE_DIR")}
        plain.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
        own = {"PYTHONPATH": str(self.folder), "XDG_CACHE_HOME": cache, "MPLCONFIGDIR": self.cache}
        start = time.perf_counter()
        done = subprocess.run(
            [sys.executable, *map(str, arguments)],
            env=plain | own,
            cwd=self.scratch,
            capture_output=True,
            text=True,
        )
        if done.returncode:
            raise SystemExit(done.stderr)
        return time.perf_counter() - start, done.stdout

    def command(self, *words: str) -> float:
        return self.run("-m", "bayeslm", *words, cold=True)[0]

    def task(self, *words: object, cold: bool = False) -> tuple[float, dict]:
        """Its whole time, and what it measured."""
        seconds, printed = self.run(TASKS, *words, cold=cold)
        return seconds, json.loads(printed.splitlines()[-1])


def checkout(revision: str, scratch: Path) -> Source:
    (folder := scratch / revision).mkdir()
    archive = subprocess.check_output(["git", "archive", revision, "bayeslm"], cwd=FOLDER.parent)
    subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
    return Source(folder, scratch)


def first_answers(new: Source, old: Source, options: argparse.Namespace) -> Iterator[tuple]:
    new.task("comparison"), old.run("-c", "import bayeslm.changepoint.fit, arviz", cold=False)
    for _ in range(options.rounds):
        before = old.command("breaks")
        yield "`bayeslm breaks`, cold", RELEASE, new.command("breaks"), before
        times = (x.task("comparison")[0] for x in (new, old))
        yield "`compare_breaks` from Python, warm", RELEASE, *times


def plain_model(new: Source, old: Source, options: argparse.Namespace) -> Iterator[tuple]:
    for _ in range(options.rounds):
        ours, before = (x.task("plain_model")[1] for x in (new, old))
        for n_obs, seconds in ours.items():
            yield f"A two-break fit at T = {n_obs}, compiled", RELEASE, seconds, before[n_obs]


def on_one_core(source: Source, *arguments: object) -> float:
    """The processor seconds of a cold process."""
    cores, before = os.sched_getaffinity(0), sum(os.times()[2:4])
    os.sched_setaffinity(0, [min(cores)])
    try:
        source.run(*arguments, cold=True)
    finally:
        os.sched_setaffinity(0, cores)
    return sum(os.times()[2:4]) - before


def finding(new: Source, _: Source, options: argparse.Namespace) -> Iterator[tuple]:
    file = Path(os.environ["BAYESLM_DATA"]) / "nile_minima.csv"
    new.command("find", str(file))  # so that Python has compiled its files
    for _round in range(options.rounds):
        times = (
            on_one_core(new, "-m", "bayeslm", "find", file),
            on_one_core(new, "-c", "import pandas"),
        )
        yield "`bayeslm find` on the Nile minima, cold, one core", "Importing pandas", *times


def reports(new: Source, _: Source, options: argparse.Namespace) -> Iterator[tuple]:
    file = Path(os.environ["BAYESLM_DATA"]) / "nile_minima.csv"
    old = checkout(SAMPLING_RELEASE, new.scratch)
    for _round in range(options.rounds):
        times = (on_one_core(x, "-m", "bayeslm", "report", file) for x in (new, old))
        yield "`bayeslm report` on the Nile minima, cold, one core", SAMPLING_RELEASE, *times


def level_shifts(new: Source, old: Source, options: argparse.Namespace) -> Iterator[tuple]:
    for _ in range(options.rounds):
        ours, before = (x.task("level_shifts", cold=True) for x in (new, old))
        print("Log-likelihoods:", ours[1], before[1])
        yield "A level-shift fit at T = 20,000, cold", RELEASE, ours[0], before[0]


def peers(new: Source, _: Source, options: argparse.Namespace) -> Iterator[tuple]:
    names = {
        "fracdiff": "Exact `ARFIMA` of order (0, 0), T = 2500",
        "pyelw": "Two-step exact local Whittle, T = 2500",
    }
    for peer, rounds in new.task("peers", options.rounds)[1].items():
        yield from ((names[peer], peer, *pair) for pair in rounds)


def panel(new: Source, _: Source, options: argparse.Namespace) -> Iterator[tuple]:
    for _round in range(options.rounds):
        found = new.task("panel", options.series)[1]
        work = f"`fit_many` on {options.series} series of 600"
        yield work, "Rbeast, one after another", found["ours"], found["Rbeast"], found["MB"]


def dask(new: Source, _: Source, options: argparse.Namespace) -> Iterator[tuple]:
    for _round in range(options.rounds):
        two, one = (new.task("on_dask", options.series, n)[1]["seconds"] for n in (2, 1))
        yield f"{options.series} such series on two Dask workers", "One worker", two, one


def profile(new: Source) -> None:
    """Where the cold waits go, on one core, and what a sweep spends on FFTs."""
    stages = [new.task("stages", x, cold=True)[1] for x in ("comparison", "finding")]
    report("waiting_stages", stages)
    report("waiting_sweeps", new.task("sweeps")[1])
    print("MB after fits 1, 10, 30 and 50 of growing length:", new.task("growing")[1])


def hypothesis_tests(new: Source, old: Source) -> None:
    """Each test's seconds with its defaults, at first and once compiled."""
    ours, before = (x.task("hypothesis_tests", cold=True)[1] for x in (new, old))
    columns = "first", "first before", "later", "later before"
    rows = [
        {"test": name} | dict(zip(columns, np.c_[times, before[name]].ravel(), strict=True))
        for name, times in ours.items()
    ]
    report("waiting_tests", rows)


def summarised(rows: list[tuple]) -> pd.DataFrame:
    columns = ["work", "beside", "ours", "theirs", "MB"]
    table = pd.DataFrame([dict(zip(columns, x, strict=False)) for x in rows], columns=columns)
    groups = table.assign(ratio=table["theirs"] / table["ours"]).groupby(columns[:2], sort=False)
    spread = (
        groups["ratio"].agg(["size", "median", "min", "max"]).rename(columns={"size": "rounds"})
    )
    return groups[columns[2:]].median().join(spread).reset_index()


def main() -> None:
    works = finding, first_answers, reports, plain_model, peers, panel, dask, level_shifts
    parts = {x.__name__: x for x in works}
    parser = argparse.ArgumentParser(description=__doc__)
    names = [*parts, "profile", "hypothesis_tests"]
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--series", type=int, default=1000, help="of a panel")
    options, file = parser.parse_args(), FOLDER / "results" / "waiting.csv"
    with tempfile.TemporaryDirectory() as name:
        scratch, root = Path(name), FOLDER.resolve().parent
        new, old = Source(root, scratch), checkout(RELEASE, scratch)
        for part in options.only:
            if part == "profile":
                profile(new)
                continue
            if part == "hypothesis_tests":
                hypothesis_tests(new, old)
                continue
            table = summarised(list(parts[part](new, old, options))).assign(part=part)
            if file.exists():
                table = pd.concat([pd.read_csv(file).query("part != @part"), table])
            order = np.argsort(table["part"].map(list(parts).index), kind="stable")
            report("waiting", table.iloc[order])


if __name__ == "__main__":
    main()
