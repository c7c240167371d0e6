"""`find_breaks` with its defaults on real series: what it finds, and whether its chains agree.

It reads ``events/`` in the folder that BAYESLM_DATA names. The Turing series and their annotations
are those of van den Burg and Williams (2020), as are the definitions of cover and F1.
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


def fitted(name, arguments, plots):
    """The fit, and a row that says how well its chains agree."""
    start = time.process_time()
    fit = blm.find_breaks(**arguments, progress=False)
    seconds, table = time.process_time() - start, fit.summary()
    if plots:
        fit.plot().savefig(plots / f"{name}.png", dpi=70)
    found = fit.break_dates()
    row = {
        "series": name,
        "breaks": "; ".join(
            f"{x.kind} {label_text(x.date)} ({x.probability:.2f})" for x in found.itertuples()
        ),
        "d": table.loc["d", "mean"],
        "long_memory": fit.probabilities["long_memory"],
        "season": fit.probabilities["season"],
        "r_hat": table.loc[["d", "n_level", "n_slope", "n_variance"], "r_hat"].max(),
        "apart": max(map(np.ptp, fit._by_chain(0.5).values()), default=0),
        "seconds": round(seconds),
    }
    print(row, flush=True)
    return fit, row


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
    marks, rows = json.loads((FOLDER / "tcpd" / "annotations.json").read_text()), []
    for file in sorted((FOLDER / "tcpd").glob("*.csv")):
        y, annotations = pd.read_csv(file)["value"], list(marks[file.stem].values())
        fit, row = fitted(file.stem, {"y": y}, plots)
        found = fit.break_dates()["position"]
        scores = {
            "cover": np.mean([cover(x, found, y.size) for x in annotations]),
            "f1": f1(annotations, found),
        }
        rows.append(row | {"breaks": len(found)} | scores)
    report("random_breaks_turing", pd.DataFrame(rows).drop(columns="seconds"))


def events(plots):
    report("random_breaks_real", [fitted(*case, plots)[1] for case in documented().items()])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("events", "turing"))
    parser.add_argument("--plots", type=Path, help="a folder for the plot of each fit")
    chosen = parser.parse_args()
    warnings.simplefilter("ignore", blm.BayeslmWarning)
    {"events": events, "turing": turing}[chosen.part](chosen.plots)
