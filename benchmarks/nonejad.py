"""The Monte Carlo study of Nonejad (2013): Tables 3 and 5 to 8.

In the paper's setting the priors are the paper's, and M is sampled. It names no lag for its data,
which we truncate at 30, and no least duration, where we keep our default.
The part `defaults` repeats Table 3 with our priors, and no truncation in data or model.
"""

import warnings
from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats
from study import PAPERS_MODEL, options, printed, rate, report, resumable, seed_of

import bayeslm as blm
from bayeslm.mcmc.diagnostics import scalars
from bayeslm.studies.breaks import choose_terms, log_break_prior

MU, D, SIGMA2 = (1, 2, 0.8), (0.2, 0.45, 0.05), (0.1, 0.18, 0.36)
SHARED = {"mu": 1, "d": 0.3, "sigma2": 0.1}
BREAKING = {  # Table 2
    "M1": {"mu": MU},
    "M2": {"d": D},
    "M3": {"sigma2": SIGMA2},
    "M4": {"mu": MU, "d": (0.3, 0.45, 0.05)},
    "M5": {"mu": MU, "sigma2": SIGMA2},
    "M6": {"mu": MU, "d": D, "sigma2": SIGMA2},
}
# For four breaks the paper gives neither ranges nor values: ours go on alternating its last two.
REGIMES = [0, 1, 2, 1, 2]
RANGES = {
    0: [],
    1: [(0.25, 0.75)],
    2: [(0.25, 0.4), (0.6, 0.8)],
    4: [(0.15, 0.25), (0.35, 0.45), (0.55, 0.65), (0.75, 0.85)],
}
SETTINGS = {"paper": {"truncation": (10, 50), "prior": blm.Prior.nonejad()}, "defaults": {}}
RUN = {"chains": 1, "tune": 100, "draws": 300, "progress": False}
MAX_BREAKS = 3
DIC_MODELS, DIC_SERIES = ("M1", "M3", "M6"), 20  # the summed DIC takes as long as the sampling
LAGS = 30  # of the data, in the paper's setting
CELL = ["model", "n_obs", "n_breaks"]


def simulate(setting: str, model: str, n_obs: int, n_breaks: int, seed: int) -> tuple:
    rng = np.random.default_rng([seed, 1])
    breaks = [int(n_obs * rng.uniform(*span)) for span in RANGES[n_breaks]]
    values = {name: np.take(x, REGIMES[: n_breaks + 1]) for name, x in BREAKING[model].items()}
    truth, lags = SHARED | values | {"breaks": breaks}, LAGS if setting == "paper" else None
    return blm.simulate_changepoint(n_obs, **truth, truncation=lags, seed=seed), truth


def estimates(fit: blm.ChangePointFit, truth: dict) -> dict:
    """For Table 5, whose squared errors are those of the draws, not of their mean."""
    draws = scalars({name: fit.idata.posterior[name].to_numpy() for name in SHARED})
    found = {}
    for (name, x), true in zip(draws.items(), np.hstack([truth[x] for x in SHARED]), strict=True):
        grid = np.linspace(x.min(), x.max(), 200)
        found[f"{name} mean"], found[f"{name} median"] = x.mean(), np.median(x)
        found[f"{name} mode"] = grid[stats.gaussian_kde(x.ravel())(grid).argmax()]
        found[f"{name} rmse"] = np.mean((x - true) ** 2)
    return found


def select(setting: str, model: str, n_obs: int, n_breaks: int, replication: int) -> dict:
    seed = seed_of(model, n_obs, n_breaks, replication)
    y, truth = simulate(setting, model, n_obs, n_breaks, seed)
    keywords = SETTINGS[setting] | RUN | {"breaking": tuple(BREAKING[model]), "seed": seed}
    choice = blm.compare_breaks(y, MAX_BREAKS, break_prior="nonejad", **PAPERS_MODEL, **keywords)
    found = {name: choice.table[name].to_numpy() for name in ("log_ml", "se", "dic")}
    found["best"] = choice.best.n_breaks
    if setting == "paper" and model in DIC_MODELS and replication < DIC_SERIES:
        found["by_summed_dic"] = np.argmin([x.dic("summed") for x in choice.fits.values()])
    found["r_hat"] = [fit.summary()["r_hat"].max() for fit in choice.fits.values()]
    return found | (estimates(choice.fits[2], truth) if (model, n_breaks) == ("M4", 2) else {})


def date(setting: str, model: str, n_obs: int, n_breaks: int, replication: int) -> dict:
    seed = seed_of(model, n_obs, n_breaks, replication)
    y, truth = simulate(setting, model, n_obs, n_breaks, seed)
    fitted = blm.ChangePointARFIMA(y, n_breaks, tuple(BREAKING[model]), **SETTINGS[setting])
    errors = fitted.sample(**RUN, seed=seed).break_dates()["position"] - truth["breaks"]
    return {f"breaks[{k}]": abs(error) for k, error in enumerate(errors)}


def log_masses(n_obs: int, min_duration: int | None = None, most: int = MAX_BREAKS) -> np.ndarray:
    """What Chib's chain puts on the admissible dates of 0, 1, ... breaks. We divide by it."""
    keywords = {"min_duration": min_duration, "prior": blm.Prior.nonejad()}
    return log_break_prior(
        "nonejad",
        choose_terms(np.arange(n_obs), missing="raise", **PAPERS_MODEL, **keywords).models(most),
    )


def cells(table: int, setting: str, replications: int) -> Iterator[tuple]:
    """Each cell of a printed table: its description, its printed figures, and our runs."""
    for cell, rows in printed("nonejad").query(f"table == {table}").groupby(CELL):
        model, n_obs, n_breaks = cell
        jobs = [(setting, model, int(n_obs), int(n_breaks), k) for k in range(replications)]
        runs = pd.DataFrame(resumable(date if table == 7 else select, jobs))
        yield dict(zip(CELL, cell, strict=True)), rows.set_index("quantity")["printed"], runs


def selection(table: int, setting: str, replications: int) -> Iterator[dict]:
    for cell, figures, runs in cells(table, setting, replications):
        log_ml, se, dic, r_hat = (np.stack(runs[x]) for x in ("log_ml", "se", "dic", "r_hat"))
        by_ml, lowest, true = np.nanargmax(log_ml, axis=1), dic.argmin(axis=1), cell["n_breaks"]
        lost_by = (np.nanmax(log_ml, axis=1) - log_ml[:, true])[by_ml != true]
        yield cell | {
            "printed": figures["right"],
            **rate(by_ml == true),
            "picks": " ".join(map(str, np.bincount(by_ml, minlength=MAX_BREAKS + 1))),
            "median_log_bf_when_wrong": np.median(lost_by) if lost_by.size else np.nan,
            "unnormalised": np.mean(runs["best"] == true),
            "dic": np.mean(lowest == true),
            "dic_picks": " ".join(map(str, np.bincount(lowest, minlength=MAX_BREAKS + 1))),
            "median_largest_se": np.median(np.nanmax(se, axis=1)),
            "true_model_r_hat_over_1.05": np.sum(r_hat[:, true] > 1.05),
        }


def by_dic(table: int, setting: str, replications: int) -> Iterator[dict]:
    figures = printed("nonejad").query(f"table == {table}").set_index(CELL)["printed"]
    for cell in product(DIC_MODELS, [1000], range(MAX_BREAKS)):
        jobs = [(setting, *cell, k) for k in range(min(replications, DIC_SERIES))]
        runs = pd.DataFrame(resumable(select, jobs))
        yield dict(zip(CELL, cell, strict=True)) | {
            "printed": figures.get(cell),
            "summed": np.mean(runs["by_summed_dic"] == cell[-1]),
            "given": np.mean(np.stack(runs["dic"]).argmin(axis=1) == cell[-1]),
        }


def averages(table: int, setting: str, replications: int) -> Iterator[dict]:
    for cell, figures, runs in cells(table, setting, replications):
        for quantity, figure in figures.items():
            ours, error = runs[quantity].mean(), runs[quantity].sem()
            if quantity.endswith("rmse"):
                ours, error = np.sqrt(ours), error / (2 * np.sqrt(ours))
            yield cell | {"quantity": quantity, "printed": figure, "ours": ours, "error": error}


PARTS = {
    "table3": (selection, 3, "paper"),
    "defaults": (selection, 3, "defaults"),
    "table5": (averages, 5, "paper"),
    "table6": (by_dic, 6, "paper"),
    "table7": (averages, 7, "paper"),
    "table8": (selection, 8, "paper"),
}


def main() -> None:
    chosen = options(__doc__, 50, PARTS).parse_args()
    warnings.simplefilter("ignore", blm.BayeslmWarning)  # unconverged fits stay in, and are counted
    rows, table, setting = PARTS[chosen.part]
    report(f"nonejad_{chosen.part}", rows(table, setting, chosen.replications))


if __name__ == "__main__":
    main()
