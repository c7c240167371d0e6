"""Every test's size and size-adjusted power, when its ARMA order is stated and it chooses nothing.

The p-values are kept in progress/. `--family` limits a run to some of the tests, and keeps the
others' stored results.
"""

import argparse
import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from size_designs import series, terms_in
from study import AS_IT_IS, FOLDER, report, resumable

import bayeslm as blm
from bayeslm.stattests import level_shift, spurious
from bayeslm.stattests.battery import SEMIPARAMETRIC_TESTS

COUNT, LENGTHS, AR = 1000, (250, 1000), ("", " ar=0.5")


def noises(memories, heavy, ending=""):
    gaussian = [f"d={d}{ar}{ending}" for d, ar in product(memories, AR)]
    return gaussian + [f"d={d} t(5){ending}" for d in heavy]


def nulls(texts, effect="none"):
    return [(n_obs, text, effect) for n_obs, text in product(LENGTHS, texts)]


def powers(texts, effect):
    """Each is a length, a noise, the noise and the effect that make the null false, and counts."""
    return [(n_obs, x, x, effect, COUNT, 400) for n_obs, x in product(LENGTHS, texts)]


STATIONARY = nulls(noises((0, 0.2, 0.4), [0.2]))
NULLS = {
    "level shift": STATIONARY,
    "memory": STATIONARY,
    # The paper's noise starts from zero. The last two show what happens when it does not.
    "trend": nulls([*noises((-0.4, 0, 0.4, 0.8, 1, 1.4), [0.4], " zero"), "d=0.4", "d=1.4"]),
    "trend break": nulls(noises((0, 0.4, 0.5, 1, 1.4), [0.4], " zero")),
    "Perron-Yabu": nulls(noises((0, 1), (0, 1), " zero")),
    "unit root": [
        x for kind in ("none", "broken trend") for x in nulls(noises([1], [1], " zero"), kind)
    ],
}
POWERS = {
    "level shift": [
        (n_obs, text, text, effect, *counts)
        for n_obs, text, effect, *counts in (
            (250, "d=0", "level-shifts", 400, 200),
            (250, "d=0", "one shift", 400, 100),
            (250, "d=0.3", "level-shifts", 400, 200),
            (250, "d=0.3", "one shift", 400, 100),
            (250, "d=0.2 ar=0.5", "level-shifts", 1000, 1000),
            (250, "d=0.2 ar=0.5", "one shift", 1000, 100),
            (1000, "d=0.3", "level-shifts", 400, 200),
            (1000, "d=0.2 ar=0.5", "level-shifts", 400, 200),
        )
    ],
    "memory": powers(["d=0.2"], "level-shifts"),
    "trend": powers(["d=0 zero", "d=0.4 ar=0.5 zero", "d=1 zero"], "slope"),
    "trend break": powers(["d=0 zero", "d=0.4 ar=0.5 zero", "d=0.5 zero"], "kink"),
    "Perron-Yabu": powers(["d=0 ar=0.5 zero", "d=1 zero"], "slope"),
    "unit root": [
        (n_obs, f"d=1{ar} zero", f"d={d}{ar} zero", "none", COUNT, COUNT)
        for n_obs, ar, d in (
            (250, "", 0.85),
            (250, AR[1], 0.6),
            (1000, "", 0.93),
            (1000, AR[1], 0.8),
        )
    ],
}


def outcome(test):
    """Its p-value, and whether it has a note, apart from one that Perron-Yabu always has."""
    return test.pvalue, any("d is 0 or 1" not in note for note in test.notes)


def quick_level_shift(y, order):
    """`level_shift_test` without its fit by Kim's filter, which the p-value does not use."""
    found = level_shift.whitened_statistic(y, order)
    pvalue = level_shift.simulated_null(found, order, y.size).pvalue(found.stat)
    return pvalue, bool(level_shift.order_notes(found, order))


def run_family(family, y, order):
    if family == "level shift":
        return {"SSF_k": quick_level_shift(y, order)}
    if family == "memory":
        y = spurious.prepare(y, **AS_IT_IS)  # so that the tests share their prewhitening
    unit_root = partial(blm.fractional_unit_root_test, order=order)
    tests = {
        "memory": SEMIPARAMETRIC_TESTS,
        "trend": {"Trend": partial(blm.trend_test, bandwidth=int(y.size**0.65), start="zero")},
        "trend break": {"Trend break": blm.trend_break_test},
        "Perron-Yabu": {"Perron-Yabu": blm.perron_yabu_test},
        "unit root": {
            "Unit root": unit_root,
            "Unit root, d < 1": partial(unit_root, alternative="less"),
        },
    }
    return {name: outcome(test(y, **AS_IT_IS)) for name, test in tests[family].items()}


def pvalues(family, n_obs, text, effect, count):
    order = len(terms_in(text)["ar"]), 0
    found = [run_family(family, y, order) for y in series(text, effect, n_obs, count)]
    return {name: [x[name] for x in found] for name in found[0]}


def cell(*job):
    """By test, the p-values and whether each result has a note."""
    (found,) = resumable(pvalues, [job])
    return {name: np.array(rows, float).T for name, rows in found.items()}


def sizes(family):
    for n_obs, text, effect in NULLS[family]:
        for name, (p, noted) in cell(family, n_obs, text, effect, COUNT).items():
            rates = {"size": np.mean(p <= 0.05), "noted": noted.mean()}
            yield {"test": name, "T": n_obs, "noise": text, "effect": effect} | rates


def adjusted_powers(family):
    """The share of p-values below the one that 5% of the null's are below."""
    for n_obs, text, other, effect, n_null, count in POWERS[family]:
        null = cell(family, n_obs, text, "none", n_null)
        for name, (p, _) in cell(family, n_obs, other, effect, count).items():
            power = np.mean(p <= np.quantile(null[name][0], 0.05))
            named = {"test": name, "T": n_obs, "noise": other, "effect": effect, "series": count}
            yield named | {"size": np.mean(null[name][0] <= 0.05), "power": power}


def renew(name, rows, missed=None):
    """`report` these tests' rows in place of their stored ones."""
    new, stored = pd.DataFrame(rows), pd.read_csv(FOLDER / "results" / f"{name}.csv")
    place = {test: k for k, test in enumerate(pd.concat([stored, new])["test"].unique())}
    table = pd.concat([stored[~stored["test"].isin(new["test"])], new])
    report(name, table.sort_values("test", key=lambda x: x.map(place), kind="stable"), missed)


if __name__ == "__main__":
    warnings.simplefilter("ignore", blm.errors.BayeslmWarning)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--family", choices=NULLS, nargs="+", default=list(NULLS))
    families = parser.parse_args().family
    rows = [row for family in families for row in sizes(family)]
    renew("sizes", rows, lambda table: ~table["size"].between(0.025, 0.08))
    renew("powers", [row for family in families for row in adjusted_powers(family)])
