"""`find_breaks` on simulated series: beside Rbeast and ruptures, and against its own prior.

The peers install with ``pip install Rbeast ruptures``.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from designs import DESIGNS, N_OBS, is_right, make_case
from scipy import stats
from study import options, report, resumable, seed_of

import bayeslm as blm

sys.path.append(str(Path(__file__).parents[1]))
from tests.plain_breaks import draw_from_prior
from tests.verdicts import contradictions_of

STEPS = 12
PRIOR = blm.RandomBreakPrior(centre=0, scale=1, spread=3, rounding=1e-6)
PRIOR_LENGTH, RANKS = 96, 49


def by_rbeast(y, period=None):
    import Rbeast

    season = {"season": "harmonic", "period": period} if period else {"season": "none"}
    found = Rbeast.beast(y, **season, quiet=True, print_progress=False, mcmc_seed=1).trend
    return np.sort(found.cp[np.nan_to_num(found.cpPr) >= 0.5]) - 1


def by_ruptures(y):
    import ruptures

    variance = stats.median_abs_deviation(np.diff(y), scale="normal") ** 2 / 2
    return ruptures.KernelCPD("linear").fit(y).predict(pen=2 * variance * np.log(y.size))[:-1]


def covered(fit, later):
    forecast = fit.forecast(STEPS)
    inside = ((forecast["lower"] <= later) & (later <= forecast["upper"])).to_numpy()
    return {"covered 1": inside[0], f"covered {STEPS}": inside[-1]}


def one_design(replication, design):
    case = make_case(design, replication, STEPS)
    y, fit = case.y[:N_OBS], blm.find_breaks(case.y[:N_OBS], progress=False)
    found = fit.break_dates()
    return {
        "design": design,
        "ours": is_right(case, found["position"], found["kind"]),
        "Rbeast": is_right(case, by_rbeast(y, case.period)),
        "ruptures": is_right(case, by_ruptures(y)),
        "true d": case.d,
        "d": float(fit.idata.posterior["d"].mean()),
        "warned": bool(fit.problems),
        "found": found[["kind", "position", "probability"]].to_numpy(),
    } | covered(fit, case.y[N_OBS:])


def designs(replications):
    jobs = [(k, design) for k in range(replications) for design in DESIGNS]
    rows = pd.DataFrame(resumable(one_design, jobs)).drop(columns="found")
    table = rows.groupby("design", sort=False).mean()
    table.loc["All"] = table.drop(columns=["d", "true d"]).mean()
    report("random_breaks_designs", table.reset_index().assign(series=replications))


def one_verdict(replication, design):
    case = make_case(design, replication, STEPS)
    fit = blm.find_breaks(case.y[:N_OBS], progress=False)
    truth = (("neither", "long memory"), ("breaks", "both"))[bool(case.breaks)][case.d > 0]
    said = {"kind": fit.verdict.kind, "sureness": fit.verdict.sureness}
    return {"design": design, "truth": truth, **said, "contradictions": len(contradictions_of(fit))}


def verdicts(replications):
    rows = pd.DataFrame(
        resumable(one_verdict, [(k, x) for k in range(replications) for x in DESIGNS])
    )
    right, very = rows["kind"] == rows["truth"], rows["sureness"] == "very sure"
    counts = {
        "series": 1,
        "right": right,
        "undecided": rows["kind"] == "undecided",
        "wrong and sure": ~right & (very | (rows["sureness"] == "fairly sure")),
        "very sure": very,
        "very sure and right": very & right,
        "contradictions": rows["contradictions"],
    }
    table = pd.DataFrame(counts).groupby(rows["design"], sort=False).sum()
    table.loc["All"] = table.sum()
    report("random_breaks_verdicts", table.reset_index())


def one_from_prior(replication):
    """The ranks of the truth among thinned draws, and whether each reported break is real."""
    rng = np.random.default_rng(seed_of("prior", replication))
    truth = draw_from_prior(rng, PRIOR, np.ones(PRIOR_LENGTH, bool))
    fit = blm.find_breaks(truth.y, None, prior=PRIOR, draws=1000, chains=2, progress=False)
    dates = {
        kind: np.array([at for code, at in truth.events if code == number and (at or not number)])
        for number, kind in enumerate(("outlier", "level", "slope"))
    } | {"variance": truth.steps}
    true = {"d": truth.filter[0], "volatility_sd": truth.sd}
    true |= {f"n_{kind}": x.size for kind, x in dates.items()}
    true["breaks"] = sum(true[f"n_{kind}"] for kind in fit.model.kinds)
    draws = fit.idata.posterior
    draws = dict(draws.items()) | {"breaks": sum(draws[f"n_{kind}"] for kind in fit.model.kinds)}
    ranks = {}
    for name, value in true.items():
        x = draws[name].to_numpy().ravel()[20::40][:RANKS]
        ranks[name] = np.sum(x < value) + rng.integers(np.sum(x == value) + 1)
    found = fit.break_dates(0.3)
    real = [
        np.any(np.abs(dates[x.kind] - x.position) <= 0.05 * PRIOR_LENGTH)
        for x in found.itertuples()
    ]
    return {"ranks": ranks, "breaks": list(zip(found["probability"], real, strict=True))}


def one_forecast(replication):
    """With the default prior. The truth has as many events as a series of the fitted length."""
    rng = np.random.default_rng(seed_of("forecast", replication))
    y = draw_from_prior(rng, PRIOR, np.ones(PRIOR_LENGTH + STEPS, bool)).y
    return covered(
        blm.find_breaks(y[:-STEPS], None, draws=500, chains=2, progress=False), y[-STEPS:]
    )


def calibration(replications):
    rows = resumable(one_from_prior, [(k,) for k in range(replications)])
    ranks = pd.DataFrame([row["ranks"] for row in rows])
    pvalues = ranks.apply(lambda x: stats.chisquare(np.bincount(x // 5, minlength=10)).pvalue)
    report(
        "random_breaks_ranks", {"quantity": pvalues.index, "pvalue": pvalues, "series": len(rows)}
    )
    found = pd.DataFrame([x for row in rows for x in row["breaks"]], columns=["stated", "real"])
    groups = found.groupby(pd.cut(found["stated"], [0.3, 0.5, 0.7, 0.85, 0.95, 1]), observed=True)
    report(
        "random_breaks_reliability",
        groups.mean().assign(breaks=groups.size()).reset_index(drop=True),
    )


def coverage(replications):
    rows = pd.DataFrame(resumable(one_forecast, [(k,) for k in range(replications)]))
    report("random_breaks_coverage", [rows.mean().to_dict() | {"series": len(rows)}])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (designs, verdicts, calibration, coverage)}
    arguments = options(__doc__, 100, parts).parse_args()
    warnings.simplefilter("ignore", blm.BayeslmWarning)
    parts[arguments.part](arguments.replications)
