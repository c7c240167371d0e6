"""What the Monte Carlo studies share: seeds, errors, and the tables beside the printed ones."""

import argparse
import json
import os
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parent
# The keywords that choose nothing from the data, as the papers do not: those of a test or an
# estimator, of a maximum-likelihood model beside its order, and of a comparison.
AS_IT_IS = {"period": None, "outliers": False}
NO_TERMS = AS_IT_IS | {"trend": False}
PAPERS_MODEL = {"order": (0, 0), "garch": False, "dist": "normal", "trend": False, "period": None}


def options(about, replications, parts):
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--replications", type=int, default=replications)
    return parser


def seed_of(*cell):
    """A seed fixed by the cell's description."""
    return zlib.crc32(" ".join(map(str, cell)).encode())


def resumable(work: Callable[..., dict], jobs: Iterable[tuple]) -> list[dict]:
    """``work(*job)`` for each job. Results are kept in progress/, so a stopped study goes on.

    Several processes may share a study. Delete the folder to start afresh.
    """
    folder = FOLDER / "progress" / work.__name__
    folder.mkdir(parents=True, exist_ok=True)
    paths = {job: folder / f"{'_'.join(map(str, job))}.json" for job in jobs}
    for job, path in paths.items():
        if not path.exists():
            # Not the package's atomic_write, as a study may run on an earlier release.
            draft = path.with_name(f"{os.getpid()}.draft")
            draft.write_text(json.dumps(work(*job), default=lambda x: x.tolist()))
            draft.replace(path)
    return [json.loads(path.read_text()) for path in paths.values()]


def terms_of(noise):
    """The arguments of `simulate_arfima` from a text such as "d=0.4 ar=0.5"."""
    terms = {"d": [], "ar": [], "ma": []}
    for name, value in (part.split("=") for part in noise.split()):
        terms[name].append(float(value))
    return terms | {"d": sum(terms["d"])}


def printed(name):
    return pd.read_csv(FOLDER / "printed" / f"{name}.csv")


def rate(rejected):
    """The share of rejections, and its Monte Carlo error."""
    share = np.mean(rejected)
    return {"ours": share, "error": np.sqrt(share * (1 - share) / np.size(rejected))}


def report(name, rows, missed=None):
    """Write results/NAME.csv and print it: whole if it is short, and any cells that miss."""
    table = pd.DataFrame(rows).round(4)
    if missed is not None:
        table["missed"] = missed(table)
    table.to_csv(FOLDER / "results" / f"{name}.csv", index=False)
    if len(table) < 250:
        print(table.to_string(index=False))
    if missed is not None:
        print(f"\n{table['missed'].sum()} of {len(table)} cells miss:")
        print(table[table["missed"]].to_string(index=False))
