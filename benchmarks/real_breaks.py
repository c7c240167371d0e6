"""`find_breaks` with its defaults on real series: what it finds, and how long it takes.

It reads ``events/`` in the folder that BAYESLM_DATA names. The Turing series and their annotations
are those of van den Burg and Williams (2020), as are the definitions of cover and F1.

The part ``release`` is for a checkout of the release ba88cba, which only samples: put that on the
PYTHONPATH. The other parts set their figures beside those. Hold each run to one core.
"""

import argparse
import json
import os
import time
import warnings
from itertools import pairwise
from pathlib import Path

import arch.data.vix
import numpy as np
import pandas as pd
import study
from study import report

import bayeslm as blm
from bayeslm.data.labels import label_text

FOLDER = Path(os.environ["BAYESLM_DATA"]) / "events"
MARGIN = 5


def documented():
    """The arguments of `find_breaks`, by name."""
    kms, petrol, drivers = (
        blm.read_series(FOLDER / "seatbelts.csv", x, transform="log")
        for x in ("kms", "PetrolPrice", "drivers")
    )
    files = {
        "Yellowstone": "yellowstone_ndvi",
        "Nile minima": "../nile_minima",
        "GNSS": "gnss_dobs",
        "Global temperature": "global_temperature",
        "Mauna Loa": "co2_mauna_loa",
        "US GDP growth": "us_gdp_growth",
        "Central England": "central_england_temperature",
    }
    return {
        "Seat belts": {"y": drivers},
        "Seat belts, with regressors": {"y": drivers, "exog": pd.concat([kms, petrol], axis=1)},
        **{name: {"y": blm.read_series(FOLDER / f"{file}.csv")} for name, file in files.items()},
        "Log VIX": {"y": np.log(arch.data.vix.load()["vix"])},
    }


def turing_series():
    files = sorted((FOLDER / "tcpd").glob("*.csv"))
    return {file.stem: {"y": pd.read_csv(file)["value"]} for file in files}


def timed(arguments, compiles, **keywords):
    """A fit, and its seconds without any compiling."""
    if compiles:
        blm.find_breaks(**arguments, draws=8, tune=0, chains=1, progress=False)
    start = time.process_time()
    fit = blm.find_breaks(**arguments, **keywords, progress=False)
    return fit, time.process_time() - start


def described(name, found, long_memory, seconds):
    texts = (f"{x.kind} {label_text(x.date)} ({x.probability:.2f})" for x in found.itertuples())
    row = {
        "series": name,
        "breaks": "; ".join(texts),
        "long_memory": long_memory,
        "seconds": seconds,
    }
    marks = json.loads((FOLDER / "tcpd" / "annotations.json").read_text())
    if name in marks:
        annotations, length = list(marks[name].values()), len(turing_series()[name]["y"])
        row["cover"] = np.mean([cover(x, found["position"], length) for x in annotations])
        row["f1"] = f1(annotations, found["position"])
    print(row, flush=True)
    return row


def fitted(name, arguments, plots):
    fit, seconds = timed(arguments, blm.find_breaks(**arguments, method="laplace").doubts)
    if plots:
        fit.plot().savefig(plots / f"{name}.png", dpi=70)
    row = described(name, fit.break_dates(), fit.probabilities["long_memory"], seconds)
    return row | {"d": fit.params["d"], "method": fit.method}


def beside_release(rows):
    before = pd.read_csv(study.FOLDER / "results" / "random_breaks_release.csv", index_col="series")
    return (
        pd.DataFrame(rows).join(before.add_prefix("release "), "series").dropna(axis=1, how="all")
    )


def cover(truth, found, length):
    def segments(points):
        return [set(range(*pair)) for pair in pairwise(sorted({0, *points, length}))]

    best = (len(a) * max(len(a & b) / len(a | b) for b in segments(found)) for a in segments(truth))
    return sum(best) / length


def matched(truth, found):
    """How many true points have a found one within the margin. None is used twice."""
    left, count = set(found), 0
    for point in sorted(truth):
        if near := sorted((abs(point - x), x) for x in left if abs(point - x) <= MARGIN):
            left.remove(near[0][1])
            count += 1
    return count


def f1(annotations, found):
    truths, found = [{0, *x} for x in annotations], {0, *found}
    precision = matched(set().union(*truths), found) / len(found)
    recall = np.mean([matched(truth, found) / len(truth) for truth in truths])
    return 2 * precision * recall / (precision + recall)


def turing(plots):
    table = beside_release([fitted(*case, plots) for case in turing_series().items()])
    report("random_breaks_turing", table)


def events(plots):
    report("random_breaks_real", beside_release([fitted(*x, plots) for x in documented().items()]))


def sampler(_):
    """The time until the chains agree, or until a default run has used up its sweeps."""
    rows = []
    for name, arguments in documented().items():
        fit, seconds = timed(arguments, True, method="mcmc")
        agreement = fit._agreement
        rows.append(
            {
                "series": name,
                "seconds": seconds,
                "agreed": agreement.is_close(fit.settings.draws),
                "r_hat": agreement.table["r_hat"].max(),
                "apart": agreement.apart,
            }
        )
        print(rows[-1], fit.settings, flush=True)
    print(beside_release(rows)[[*rows[0], "release seconds"]].to_string())


def release(_):
    rows = []
    for name, arguments in (documented() | turing_series()).items():
        fit, seconds = timed(arguments, True)
        rows.append(described(name, fit.break_dates(), fit.probabilities["long_memory"], seconds))
    report("random_breaks_release", rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (events, turing, sampler, release)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--plots", type=Path, help="a folder for the plot of each fit")
    chosen = parser.parse_args()
    warnings.simplefilter("ignore", blm.BayeslmWarning)
    parts[chosen.part](chosen.plots)
