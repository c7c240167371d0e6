"""`find_breaks` against HAR, log-HAR and GARCH, on the S&P 500's realized variance.

The model's defaults were settled on the part ``before`` 2006, and ``after`` is 2006 to 2019.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from cases import sp500_volatility
from scipy import special
from study import FOLDER, report

import bayeslm as blm

SPANS = {"before": ("2003-01-02", "2005"), "after": ("2006-01-23", "2019")}
OURS, REFIT, LEVEL = "random breaks", 44, 0.9


def scores(actual, table):
    """Of forecasts of the volatility. QLIKE takes their squares as those of the variance."""
    ratio = (actual / table["mean"]) ** 2
    return {
        "rmse x 100": 100 * np.sqrt(np.mean((actual - table["mean"]) ** 2)),
        "qlike": np.mean(ratio - np.log(ratio) - 1),
        "log_pl": table["log_density"].sum(),
        "coverage": actual.between(table["lower"], table["upper"]).mean(),
    }


def log_har(y, start, steps):
    """The HAR regression of the logs, with the mean of a lognormal."""
    found = blm.evaluate_forecasts(
        np.log(y), start, {}, steps=steps, refit_every=REFIT, level=LEVEL
    )
    table = found.forecasts["HAR"]
    sd = (table["upper"] - table["lower"]) / 2 / special.ndtri((1 + LEVEL) / 2)
    back = np.exp(table.assign(mean=table["mean"] + sd**2 / 2))
    return back.assign(log_density=table["log_density"] - found.actual)


def main(part):
    (start, end), rows = SPANS[part], []
    y = sp500_volatility(end=end)
    for steps in (1, 5, 22):
        shared = {"steps": steps, "level": LEVEL, "progress": False}
        models, folder = {OURS: {"model": blm.RandomBreakARFIMA}}, FOLDER / "progress" / "sp500"
        found = blm.evaluate_forecasts(y, start, models, refit_every=REFIT, folder=folder, **shared)
        tables = {name: found.forecasts[name] for name in (OURS, "HAR")}
        tables["log-HAR"] = log_har(y, start, steps)
        if steps == 1 and part == "after":
            garch = {"GARCH": {"n_breaks": 0, "garch": True}}
            rival = blm.evaluate_forecasts(y, start, garch, refit_every=6 * REFIT, **shared)
            tables["GARCH"] = rival.forecasts["GARCH"]
        rows += [{"steps": steps, "model": k} | scores(found.actual, x) for k, x in tables.items()]
        print(pd.DataFrame(rows[-len(tables) :]), found.refits["method"].value_counts(), flush=True)
    report(f"sp500_{part}_2006", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=SPANS)
    warnings.simplefilter("ignore", blm.BayeslmWarning)
    main(parser.parse_args().part)
