"""Every method with its defaults, on monthly series that are clean and on those that are not.

The baseline of a power, a width or a time is the same call with keywords that choose nothing.
"""

import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from size_designs import effect, noise
from study import AS_IT_IS, NO_TERMS, options, report, resumable, seed_of

import bayeslm as blm
from bayeslm.stattests import level_shift, spurious
from bayeslm.stattests.battery import SEMIPARAMETRIC_TESTS

LENGTHS = (240, 1000)
UNTIDY = ("season", "outlier", "gaps")


def monthly(text, kind, n_obs, count):
    """Noise as `size_designs.noise` describes it, plus one kind of thing."""
    seed, t = seed_of("defaults", text, kind, n_obs), np.arange(n_obs)
    rng, index = np.random.default_rng(seed), pd.period_range("1940-01", periods=n_obs, freq="M")
    rows = noise(text, n_obs, count, seed)
    if kind not in ("clean", "trend", "shift", *UNTIDY):
        rows = rows + effect(kind, text, n_obs, count, seed)
    for y in rows:
        if kind == "season":
            angle = 2 * np.pi * (t / 12 + rng.random())
            y = y + rng.uniform(0.5, 4) * (np.sin(angle) + rng.integers(2) * np.cos(2 * angle) / 3)
        elif kind == "trend":
            y = y + rng.uniform(2, 10) * t / n_obs
        elif kind == "shift":
            y = y + 4 * (t >= n_obs * rng.uniform(0.3, 0.7))
        elif kind == "outlier":
            y = y + rng.uniform(6, 15) * (t == rng.integers(n_obs))
        elif kind == "gaps":  # a tenth of the dates: one long hole, and single values
            absent = rng.choice(t[1:-1], n_obs // 20, replace=False)
            hole = rng.integers(1, n_obs - n_obs // 20) + np.arange(n_obs // 20)
            y = np.where(np.isin(t, [*absent, *hole]), np.nan, y)
        yield pd.Series(y, index)


def quick_level_shift(y, order="auto", **keywords):
    """`level_shift_test` without its fit by Kim's filter, which the p-value does not use."""
    choice = level_shift.choose_noise(y, order, **{"period": "auto", "outliers": True} | keywords)
    z = (choice.adjusted - choice.adjusted.mean()) / choice.adjusted.std()
    found = level_shift.whitened_statistic(z, choice.order)
    return level_shift.simulated_null(found, choice.order, z.size).pvalue(found.stat)


def pvalues(family, y, plain):
    """By test. A refusal is NaN."""
    keywords = AS_IT_IS if plain else {}
    if family == "level shift":
        return {"SSF_k": quick_level_shift(y, (0, 0) if plain else "auto", **keywords)}
    if family == "level shift, AR stated":
        return {"SSF_k, order=(1, 0)": quick_level_shift(y, (1, 0))}
    if family == "memory":
        y, keywords = spurious.prepare(y, **keywords), {}
    unit_root = partial(blm.fractional_unit_root_test, order=(0, 0) if plain else "auto")
    slope = {"bandwidth": int(y.size**0.65), "start": "zero"} if plain else {}
    tests = {
        "memory": SEMIPARAMETRIC_TESTS,
        "trend": {"Trend": partial(blm.trend_test, **slope)},
        "trend break": {"Trend break": blm.trend_break_test},
        "Perron-Yabu": {"Perron-Yabu": blm.perron_yabu_test},
        "unit root": {"Unit root": unit_root},
        "unit root, d < 1": {"Unit root, d < 1": partial(unit_root, alternative="less")},
    }
    found = {}
    for name, test in tests[family].items():
        try:
            found[name] = test(y, **keywords).pvalue
        except ValueError:
            found[name] = np.nan
    return found


def nulls(untidy, *others):
    return [(untidy, kind) for kind in ("clean", *UNTIDY)] + [(text, "clean") for text in others]


SHORT_RUN = "d=0 ar=0.65", "d=0.25 ar=0.4", "d=0.3 ma=0.4"
WALKS = "d=1 ar=0.45", "d=1 ma=0.4", "d=1 ma=-0.4"
NULLS = {
    "memory": nulls("d=0.3", *SHORT_RUN),
    "level shift": nulls("d=0.3", *SHORT_RUN),
    "level shift, AR stated": [("d=0.25 ar=0.4", "clean")],
    "trend": nulls("d=1", "d=0", "d=0.4", "d=0.8", "d=1.4", "d=1.4 zero", *SHORT_RUN, *WALKS),
    "trend break": nulls("d=0.4", "d=1", *SHORT_RUN, *WALKS),
    "Perron-Yabu": nulls("d=1", "d=0", SHORT_RUN[0], *WALKS),
    "unit root": [*nulls("d=1", *WALKS), ("d=1", "broken trend"), (WALKS[0], "broken trend")],
    "unit root, d < 1": [(text, "clean") for text in ("d=1", *WALKS)],
}
SHIFTS = [(text, "level-shifts") for text in ("d=0", "d=0.3")] + [("d=0.3", "one shift")]
ALTERNATIVES = {
    "memory": SHIFTS[:2],
    "level shift": SHIFTS,
    "trend": [(f"d={d} zero", "slope") for d in (0, 0.4, 0.8, 1)],
    "trend break": [("d=0.4 zero", "kink")],
    "Perron-Yabu": [("d=0 zero", "slope"), ("d=1 zero", "slope")],
    "unit root, d < 1": [(f"d={d} zero", "broken trend") for d in (0.6, 0.7, 0.8, 0.9)],
}


def rejections(family, text, kind, n_obs, count, plain):
    table = pd.DataFrame([pvalues(family, y, plain) for y in monthly(text, kind, n_obs, count)])
    return {name: [(p <= 0.05).mean(), p.isna().mean()] for name, p in table.items()}


def cells(designs, families, count):
    for family in families or designs:
        for n_obs, (text, kind) in product(LENGTHS, designs.get(family, [])):
            yield {"T": n_obs, "noise": text, "kind": kind}, (family, text, kind, n_obs, count)


def sizes(count, families):
    rows = [
        {"test": name, **named, "series": count, "size": size, "refused": refused}
        for named, job in cells(NULLS, families, count)
        for name, (size, refused) in resumable(rejections, [(*job, False)])[0].items()
    ]
    report("defaults_sizes", rows, lambda table: ~table["size"].between(0.02, 0.09))


def powers(count, families):
    rows = []
    for named, job in cells(ALTERNATIVES, families, count):
        ours, plain = resumable(rejections, [(*job, False), (*job, True)])
        for name in ours:
            found = {"series": count, "power": ours[name][0], "baseline": plain[name][0]}
            rows.append({"test": name} | named | found)
    report("defaults_powers", rows, lambda table: table["power"] < table["baseline"] - 0.1)


def interval(method, y, plain):
    if method == "estimate_memory":
        arguments = ("two-step-elw", int(y.size**0.65)) if plain else ()
        return blm.estimate_memory(y, *arguments).conf_int()
    keywords = {"order": (0, 0), **NO_TERMS} if plain else {}
    how = {"method": "exact"} if plain and method == "ARFIMA" else {}
    return getattr(blm, method)(y, **keywords).fit(**how).conf_int().loc["d"].tolist()


def coverage(method, text, kind, n_obs, count, plain):
    ends = np.array([interval(method, y, plain) for y in monthly(text, kind, n_obs, count)])
    d = float(text.split()[0][2:])
    covered, widths = (ends[:, 0] <= d) & (d <= ends[:, 1]), np.diff(ends).clip(max=2)
    return {"covered": covered.mean(), "width": widths.mean()}


def intervals(count, methods):
    designs = [(f"d={d}", "clean") for d in (0, 0.2, 0.4)] + [(x, "clean") for x in SHORT_RUN]
    designs += [("d=0.3", kind) for kind in ("trend", *UNTIDY)] + [("d=0", "trend")]
    rows = []
    for method in methods or ("estimate_memory", "ARFIMA"):
        for n_obs, (text, kind) in product(LENGTHS, [*designs, ("d=1", "clean")]):
            job = method, text, kind, n_obs, count
            (ours,) = resumable(coverage, [(*job, False)])
            if (text, kind) in designs[:3]:
                ours["wider"] = ours["width"] / resumable(coverage, [(*job, True)])[0]["width"]
            named = {"method": method, "T": n_obs, "noise": text, "kind": kind, "series": count}
            rows.append(named | ours)
    report("defaults_intervals", rows, lambda x: (x["covered"] < 0.85) | (x["wider"] > 1.5))


def count_breaks(text, kind, n_obs, count, k):
    y = list(monthly(text, kind, n_obs, count))[k]
    return blm.compare_breaks(y, 2, draws=300, tune=300, chains=2).best.n_breaks


def breaks(count, _):
    """With up to two breaks, and two chains of 300 draws."""
    designs = [("d=0.3", kind) for kind in ("clean", "trend", *UNTIDY, "shift")]
    designs += [("d=0 ar=0.7", "clean"), ("d=0 ar=0.7", "shift"), ("d=0", "shift")]
    rows = []
    for n_obs, (text, kind) in product(LENGTHS, designs):
        found = resumable(count_breaks, [(text, kind, n_obs, count, k) for k in range(count)])
        right = np.mean(np.array(found) == (kind == "shift"))
        rows.append({"T": n_obs, "noise": text, "kind": kind, "series": count, "right": right})
    report(
        "defaults_breaks", rows, lambda x: x["right"] < np.where(x["kind"] == "shift", 0.85, 0.9)
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", blm.BayeslmWarning)
    parts = {part.__name__: part for part in (sizes, powers, intervals, breaks)}
    parser = options(__doc__, 300, parts)
    parser.add_argument("--only", nargs="+", help="some families of tests, or some methods")
    chosen = parser.parse_args()
    parts[chosen.part](chosen.replications, chosen.only)
