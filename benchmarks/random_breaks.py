"""`find_breaks` on simulated series: beside Rbeast and ruptures, its sampler, and its own prior.

The peers install with ``pip install Rbeast ruptures``. Times are those of the processor, so hold
the run to one core, as with ``taskset -c 0``.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from designs import DESIGNS, N_OBS, Case, is_right, make_case
from scipy import stats
from study import options, report, resumable, seed_of

import bayeslm as blm
from bayeslm.randombreak.breaks import REACH
from bayeslm.randombreak.kinds import EVENT_KINDS

sys.path.insert(0, str(Path(__file__).parents[1]))  # Rbeast installs a "tests" of its own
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
    forecast = fit.forecast(STEPS, 0.9)
    inside = ((forecast["lower"] <= later) & (later <= forecast["upper"])).to_numpy()
    return {"covered 1": inside[0], f"covered {STEPS}": inside[-1]}


def timed(work, *arguments, **keywords):
    start = time.process_time()
    result = work(*arguments, **keywords)
    return time.process_time() - start, result


def fresh_case(design, replication):
    """With a seed that no method was developed on."""
    return make_case(design, f"fresh {replication}", STEPS)


def judged(fit, truth, d):
    """Whether each break is real and, with d, lies in its 95% intervals.

    ``truth`` has the kind, the position and the size of each.
    """
    breaks = []
    for x in fit.break_dates(threshold=0.3).itertuples():
        own = [(abs(at - x.position), at, size) for kind, at, size in truth if kind == x.kind]
        distance, at, size = min(own, default=(np.inf, 0, 0))
        row = {"stated": x.probability, "real": bool(distance <= round(REACH * fit.n_obs))}
        if row["real"]:
            row |= {"date": x.lower <= at <= x.upper, "size": x.size_lower <= size <= x.size_upper}
        breaks.append(row)
    lower, upper = fit.conf_int().loc["d"]
    return {"breaks": breaks, "d covered": lower <= d <= upper, "sampled": fit.method == "mcmc"}


def one_design(replication, design):
    case = fresh_case(design, replication)
    y, terms = case.y[:N_OBS], DESIGNS[design]
    (seconds, fit), (theirs, peer) = timed(blm.find_breaks, y), timed(by_rbeast, y, case.period)
    found = fit.break_dates()
    return {
        "design": design,
        "ours": is_right(case, found["position"], found["kind"]),
        "Rbeast": is_right(case, peer),
        "ruptures": is_right(case, by_ruptures(y)),
        "true d": case.d,
        "d": fit.params["d"],
        "seconds": seconds,
        "Rbeast seconds": theirs,
        "truth": (("neither", "long memory"), ("breaks", "both"))[bool(case.breaks)][case.d > 0],
        "kind": fit.verdict.kind,
        "sureness": fit.verdict.sureness,
        "contradictions": len(contradictions_of(fit)),
        **judged(fit, [(kind, at, terms[kind][at]) for at, kind in case.breaks], case.d),
        **covered(fit, case.y[N_OBS:]),
    }


def designs(replications):
    blm.find_breaks(fresh_case("White noise", "first").y)  # loads the package
    jobs = [(k, design) for k in range(replications) for design in DESIGNS]
    rows = pd.DataFrame(resumable(one_design, jobs))
    means = ["ours", "Rbeast", "ruptures", "sampled", "covered 1", f"covered {STEPS}"]
    how = dict.fromkeys(means, "mean") | dict.fromkeys(["seconds", "Rbeast seconds"], "median")
    table = rows.groupby("design", sort=False).agg(how | {"true d": "mean", "d": "mean"})
    table.loc["All"] = rows.agg(how)
    report("random_breaks_designs", table.reset_index().assign(series=replications))
    report_verdicts(rows)
    report_calibration("designs", rows)


def report_verdicts(rows):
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


def report_calibration(name, rows):
    found = pd.DataFrame([x for own in rows["breaks"] for x in own]).astype(float)
    groups = found.groupby(pd.cut(found["stated"], [0.29, 0.5, 0.7, 0.9, 1]), observed=True)
    table = groups[["stated", "real"]].mean().assign(breaks=groups.size())
    report(f"random_breaks_reliability_{name}", table.reset_index(drop=True))
    listed = found[found["stated"] >= 0.5].mean().to_dict()
    listed |= {"d": rows["d covered"].mean(), "sampled": rows["sampled"].mean()}
    report(f"random_breaks_intervals_{name}", [listed | {"series": len(rows)}])


def one_against_sampler(replication, design):
    y = fresh_case(design, replication).y[:N_OBS]
    fits = blm.find_breaks(y), blm.find_breaks(y, draws=1000, tune=200)
    ours, exact = (fit.break_dates() for fit in fits)
    case = Case(y, 0, list(zip(exact["position"], exact["kind"], strict=True)), None)
    first, second = (fit.probabilities["long_memory"] for fit in fits)
    return {
        "same breaks": is_right(case, ours["position"], ours["kind"]),
        "gap": abs(first - second),
    }


def sampler(replications):
    jobs = [(k, design) for k in range(replications) for design in DESIGNS]
    rows = pd.DataFrame(resumable(one_against_sampler, jobs))
    counts = {"same breaks": rows["same breaks"].sum(), "near": (rows["gap"] <= 0.15).sum()}
    report(
        "random_breaks_sampler", [counts | {"mean gap": rows["gap"].mean(), "series": len(rows)}]
    )


def from_prior(replication):
    rng = np.random.default_rng(seed_of("prior", replication))
    return rng, draw_from_prior(rng, PRIOR, np.ones(PRIOR_LENGTH, bool))


def one_from_prior(replication):
    truth = from_prior(replication)[1]
    events = zip(truth.events, truth.coefficients[1:], strict=True)
    breaks = [(EVENT_KINDS[kind], at, size) for (kind, at), size in events if kind and at]
    steps = zip(truth.steps, np.exp(np.diff(truth.levels) / 2), strict=True)
    breaks += [("variance", at, size) for at, size in steps]
    return judged(
        blm.find_breaks(truth.y, None, prior=PRIOR, progress=False), breaks, truth.filter[0]
    )


def calibration(replications):
    rows = resumable(one_from_prior, [(k,) for k in range(replications)])
    report_calibration("prior", pd.DataFrame(rows))


def one_rank(replication):
    """The ranks of the truth among the sampler's thinned draws."""
    rng, truth = from_prior(replication)
    fit = blm.find_breaks(truth.y, None, prior=PRIOR, draws=1000, chains=2)
    true = {"d": truth.filter[0], "volatility_sd": truth.sd, "n_variance": truth.steps.size}
    for number, kind in enumerate(EVENT_KINDS[:3]):
        true[f"n_{kind}"] = sum(
            code == number and (at > 0 or not code) for code, at in truth.events
        )
    found = {}
    for name, value in true.items():
        x = fit.idata.posterior[name].to_numpy().ravel()[20::40][:RANKS]
        found[name] = np.sum(x < value) + rng.integers(np.sum(x == value) + 1)
    return found


def ranks(replications):
    rows = pd.DataFrame(resumable(one_rank, [(k,) for k in range(replications)]))
    pvalues = rows.apply(lambda x: stats.chisquare(np.bincount(x // 5, minlength=10)).pvalue)
    report(
        "random_breaks_ranks", {"quantity": pvalues.index, "pvalue": pvalues, "series": len(rows)}
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (designs, sampler, calibration, ranks)}
    arguments = options(__doc__, 100, parts).parse_args()
    warnings.simplefilter("ignore", blm.BayeslmWarning)
    parts[arguments.part](arguments.replications)
