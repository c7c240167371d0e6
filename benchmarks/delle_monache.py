"""Tables 1 to 7 of Delle Monache, Grassi and Santucci de Magistris; the bootstrap; the S&P 500.

`tables` runs the first two noises of each table at T = 500, and the first of Tables 1 and 2 at
T = 1000. `tables --full --replications 1000` runs all that the paper prints, which takes days.
Both use the tests' uncorrected forms, to compare with the paper's; sizes.py has the defaults.
"""

import os
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from study import AS_IT_IS, NO_TERMS, options, printed, rate, report, resumable, seed_of, terms_of

import bayeslm as blm
from bayeslm.core.optimiser import MAX_EVALUATIONS
from bayeslm.mle.level_shift import estimate_d
from bayeslm.mle.level_shift_search import MIN_GAIN, STARTS, D, has_shifts
from bayeslm.runtime.batches import map_in_threads
from bayeslm.simulation.arfima import difference_values
from bayeslm.stattests import level_shift
from bayeslm.stattests.battery import SEMIPARAMETRIC_TESTS
from bayeslm.stattests.null_distributions import from_table

KINDS = {
    2: "level-shifts",
    3: "stationary-shifts",
    4: "monotonic-trend",
    5: "non-monotonic-trend",
    6: "markov-switching",
    7: "markov-garch",
}


def simulate(table, noise, n_obs, count):
    """A row for each series, and the mean share of its variance that the contamination has."""
    shared = {"n_series": count, "seed": seed_of(table, noise, n_obs)}
    series = blm.simulate_arfima(n_obs, **terms_of(noise), **shared)
    if table == 1:
        return series.T, 0.0
    level = blm.simulate_contamination(n_obs, KINDS[table], **shared)
    if table == 4:  # the printed variance ratios are those of 3 (t / T)**-0.1
        level *= n_obs**0.1
    return (series + level).T, np.mean(level.var(0) / (series + level).var(0))


def estimates(series, order):
    return np.array(map_in_threads(lambda y: estimate_d(y, order, min_gain=0), series)).T


def rejects(y, d):
    return from_table("differenced_kpss", d).pvalue(level_shift.bartlett_statistic(y, d)) <= 0.05


def tables(count, full=False):
    cells = printed("delle_monache")
    if not full:
        place = cells.groupby(["table", "T"]).cumcount()
        short = (cells["T"] == 500) & (place < 2)
        cells = cells[short | (cells["T"] == 1000) & (place == 0) & (cells["table"] < 3)]
    rows = []
    for cell in cells.to_dict("records"):
        named = {name: cell[name] for name in ("table", "noise", "T")}
        series, ratio = simulate(*named.values(), count)
        terms = terms_of(cell["noise"])
        d, converged = estimates(series, (len(terms["ar"]), len(terms["ma"])))
        found = {"SSF_k": rate(list(map(rejects, series, d)))}
        for name, default in SEMIPARAMETRIC_TESTS.items():
            test = partial(default, small_sample=False)
            found[name] = rate([x.rejects() for x in map_in_threads(test, series)])
        found["d"] = {"ours": d.mean(), "error": d.std() / np.sqrt(count)}
        found |= {"VR": {"ours": ratio}, "converged": {"ours": converged.mean()}}
        rows += [named | {"column": name, "paper": cell.get(name)} | x for name, x in found.items()]

    def missed(table):
        gap = table["ours"] - table["paper"]
        is_test = table["column"].isin(["SSF_k", *SEMIPARAMETRIC_TESTS])
        wrong_rate = is_test & np.where(table["table"] == 1, gap > 0.03, gap < -0.07)
        return wrong_rate | (table["column"] == "d") & (gap.abs() > 0.04)

    report("delle_monache_full" if full else "delle_monache", rows, missed)


def bootstrap_rejects(y, seed):
    """As variant="bartlett" with bootstrap=19, which rejects only if no series beats y."""
    refit = partial(level_shift.refitted_statistic, order=(0, 0), truncation=None)
    stat = refit(y)
    return all(refit(drawn) < stat for drawn in level_shift.null_series(y, (0, 0), 19, seed))


def bootstrap(count):
    series, _ = simulate(1, "d=0.4", 500, count)
    rejected = map_in_threads(lambda k: bootstrap_rejects(series[k], seed=k), range(count))
    rows = [{"noise": "d=0.4", "T": 500} | rate(rejected)]
    report("delle_monache_bootstrap", rows, lambda table: ~table["ours"].between(0.02, 0.08))


def bias_row(noise, n_obs, count):
    """One search gives the default's d, that at the plain maximum, and that without shifts."""
    terms, rows = terms_of(noise), []
    for y in simulate(1, noise, n_obs, count)[0]:
        model = blm.LevelShiftARFIMA(y, (len(terms["ar"]), 0), **NO_TERMS)
        found = model._search(STARTS, MAX_EVALUATIONS, MIN_GAIN, model.order, [])
        highest = min(found, key=lambda mode: mode.value)
        calm = next(mode for mode in found if not has_shifts(mode.point))
        rows.append([*(x.point[D] for x in (found[0], highest, calm)), has_shifts(found[0].point)])
    d, plain, calm, shifts = np.transpose(rows)
    estimates = {"bias": d, "plain": plain, "calm": calm}
    biases = {name: x.mean() - terms["d"] for name, x in estimates.items()}
    return {
        "noise": noise,
        "T": n_obs,
        **biases,
        "error": d.std() / count**0.5,
        "shifts": shifts.mean(),
    }


def bias(count):
    cells = [("d=0.4", 500), ("d=0.2", 250), ("d=0.4 ar=0.5", 500)]
    rows = resumable(bias_row, [(*cell, count) for cell in cells])
    report("delle_monache_bias", rows, lambda table: table["bias"].abs() >= 0.02)


def known_level(count):
    """The mean estimate of d by least squares on ARFIMA(1, 0.4, 0), with and without its level."""
    series, grid = simulate(1, "d=0.4 ar=0.5", 500, count)[0], np.linspace(-0.5, 0.5, 51)
    rows = []
    for level, x in (("known", series), ("estimated", series - series.mean(1, keepdims=True))):
        u = np.array([difference_values(x, d) for d in grid])
        explained = np.sum(u[..., 1:] * u[..., :-1], -1) ** 2 / np.sum(u[..., :-1] ** 2, -1)
        rows.append(
            {"level": level, "mean d": grid[np.argmin(np.sum(u**2, -1) - explained, 0)].mean()}
        )
    report("delle_monache_known_level", rows)


def sp500():
    variation = blm.read_series(
        Path(os.environ["BAYESLM_DATA"]) / "spx_realized.csv", "bv"
    ).dropna()
    y = np.log(variation["2003-01-02":"2013-06-28"])
    found = blm.spurious_memory_tests(y, (0, 0), **AS_IT_IS)
    print(found, found.tests["SSF_k"].fit, sep="\n\n")
    report("delle_monache_sp500", found.table.reset_index())


if __name__ == "__main__":
    warnings.simplefilter("ignore", blm.BoundaryWarning)
    parser = options(__doc__, 200, ["tables", "bootstrap", "bias", "known-level", "sp500"])
    parser.add_argument("--full", action="store_true", help="every noise and every length")
    chosen = parser.parse_args()
    if chosen.full and chosen.part != "tables":
        parser.error("--full goes with tables")
    parts = {
        "tables": partial(tables, chosen.replications, chosen.full),
        "bootstrap": partial(bootstrap, chosen.replications),
        "bias": partial(bias, chosen.replications),
        "known-level": partial(known_level, chosen.replications),
        "sp500": sp500,
    }
    parts[chosen.part]()
