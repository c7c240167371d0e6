"""How long a user waits, alone and beside Rbeast, fracdiff and pyelw.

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

RELEASE = "ba88cba"  # beside which the report is timed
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


def first_answers(source: Source, options: argparse.Namespace) -> Iterator[tuple]:
    source.task("comparison")  # to fill the cache
    for _ in range(options.rounds):
        yield "`bayeslm breaks`, cold", "", source.command("breaks"), np.nan
        yield "`compare_breaks` from Python, warm", "", source.task("comparison")[0], np.nan


def plain_model(source: Source, options: argparse.Namespace) -> Iterator[tuple]:
    for _ in range(options.rounds):
        for n_obs, seconds in source.task("plain_model")[1].items():
            yield f"A two-break fit at T = {n_obs}, compiled", "", seconds, np.nan


def on_one_core(source: Source, *arguments: object) -> float:
    """The processor seconds of a cold process."""
    cores, before = os.sched_getaffinity(0), sum(os.times()[2:4])
    os.sched_setaffinity(0, [min(cores)])
    try:
        source.run(*arguments, cold=True)
    finally:
        os.sched_setaffinity(0, cores)
    return sum(os.times()[2:4]) - before


def finding(source: Source, options: argparse.Namespace) -> Iterator[tuple]:
    file = Path(os.environ["BAYESLM_DATA"]) / "nile_minima.csv"
    source.command("find", str(file))  # so that Python has compiled its files
    for _ in range(options.rounds):
        times = (
            on_one_core(source, "-m", "bayeslm", "find", file),
            on_one_core(source, "-c", "import pandas"),
        )
        yield "`bayeslm find` on the Nile minima, cold, one core", "Importing pandas", *times


def reports(source: Source, options: argparse.Namespace) -> Iterator[tuple]:
    file = Path(os.environ["BAYESLM_DATA"]) / "nile_minima.csv"
    old = checkout(RELEASE, source.scratch)
    for _ in range(options.rounds):
        times = (on_one_core(x, "-m", "bayeslm", "report", file) for x in (source, old))
        yield "`bayeslm report` on the Nile minima, cold, one core", RELEASE, *times


def level_shifts(source: Source, options: argparse.Namespace) -> Iterator[tuple]:
    for _ in range(options.rounds):
        seconds, _loglike = source.task("level_shifts", cold=True)
        yield "A level-shift fit at T = 20,000, cold", "", seconds, np.nan


def peers(source: Source, options: argparse.Namespace) -> Iterator[tuple]:
    names = {
        "fracdiff": "Exact `ARFIMA` of order (0, 0), T = 2500",
        "pyelw": "Two-step exact local Whittle, T = 2500",
    }
    for peer, rounds in source.task("peers", options.rounds)[1].items():
        yield from ((names[peer], peer, *pair) for pair in rounds)


def panel(source: Source, options: argparse.Namespace) -> Iterator[tuple]:
    for _ in range(options.rounds):
        found = source.task("panel", options.series)[1]
        work = f"`fit_many` on {options.series} series of 600"
        yield work, "Rbeast, one after another", found["ours"], found["Rbeast"], found["MB"]


def dask(source: Source, options: argparse.Namespace) -> Iterator[tuple]:
    for _ in range(options.rounds):
        two, one = (source.task("on_dask", options.series, n)[1]["seconds"] for n in (2, 1))
        yield f"{options.series} such series on two Dask workers", "One worker", two, one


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
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--series", type=int, default=1000, help="of a panel")
    options, file = parser.parse_args(), FOLDER / "results" / "waiting.csv"
    with tempfile.TemporaryDirectory() as name:
        source = Source(FOLDER.resolve().parent, Path(name))
        for part in options.only:
            table = summarised(list(parts[part](source, options))).assign(part=part)
            if file.exists():
                table = pd.concat([pd.read_csv(file).query("part != @part"), table])
            order = np.argsort(table["part"].map(list(parts).index), kind="stable")
            report("waiting", table.iloc[order])


if __name__ == "__main__":
    main()
