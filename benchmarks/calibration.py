"""Simulation-based calibration of the default sampler (Talts and others, 2018).

Parameters are drawn from the prior, and a series from them. If the sampler is right, the rank of
each true value among the posterior draws is uniform.
"""

import warnings

import numpy as np
import pandas as pd
from scipy import special, stats
from study import options, report, resumable, seed_of

import bayeslm as blm

# The defaults, but for the two parts that would scale with the data.
PRIOR = blm.Prior(mu=(0, 1), sigma2=(3, 2), d=(-0.5, 1), stay=(8, 0.1), arma=(1, 1), garch=(2, 1))
# The longer series reach the interpolated filter, the blockwise inverse, and pooled dates.
MODELS = {
    "mean-variance": (1000, {"n_breaks": 3}),
    "all": (250, {"n_breaks": 2, "breaking": ("mu", "d", "sigma2")}),
    "truncation": (500, {"n_breaks": 2, "truncation": (10, 50)}),
    "arma": (250, {"n_breaks": 2, "order": (1, 1)}),
    "garch": (125, {"n_breaks": 2, "garch": True}),
}
CHAINS, TUNE, DRAWS = 2, 500, 500
RANKED = 49  # draws, evenly spaced
MIN_DURATION, LEVEL, BINS = 20, 0.9, 10


def draw_breaks(rng: np.random.Generator, n_obs: int, n_breaks: int) -> np.ndarray:
    lengths, (a, b) = np.arange(MIN_DURATION, n_obs), PRIOR.stay
    chances = special.softmax(special.betaln(a + lengths - 1, b + 1))
    while True:
        breaks = rng.choice(lengths, n_breaks, p=chances).cumsum()
        if breaks[-1] <= n_obs - MIN_DURATION:
            return breaks


def draw_prior(rng: np.random.Generator, n_obs: int, keywords: dict) -> dict:
    """The arguments of `simulate_changepoint`."""
    n_regimes, breaking = keywords["n_breaks"] + 1, keywords.get("breaking", ())
    truth = {
        "breaks": draw_breaks(rng, n_obs, n_regimes - 1),
        "mu": rng.normal(PRIOR.mu[0], np.sqrt(PRIOR.mu[1]), n_regimes),
        "d": rng.uniform(*PRIOR.d, n_regimes if "d" in breaking else None),
        "sigma2": PRIOR.sigma2[1] / rng.gamma(PRIOR.sigma2[0], size=n_regimes),
    }
    if "truncation" in keywords:
        lags = np.arange(keywords["truncation"][0], keywords["truncation"][1] + 1)
        chances = special.softmax(stats.poisson.logpmf(lags, lags.mean()))
        truth["truncation"] = int(rng.choice(lags, p=chances))
    if "order" in keywords:
        truth["ar"], truth["ma"] = 2 * rng.beta(*PRIOR.arma, (2, 1)) - 1
    if "garch" in keywords:
        persistence, share = rng.beta(*PRIOR.garch), rng.uniform()
        truth["garch"] = persistence * share, persistence * (1 - share)
    return truth


def calibrate(name: str, replication: int) -> dict:
    (n_obs, keywords), seed = MODELS[name], seed_of(name, replication)
    rng = np.random.default_rng([seed, 1])
    truth = draw_prior(rng, n_obs, keywords)
    y = blm.simulate_changepoint(n_obs, **truth, seed=seed)
    model = blm.ChangePointARFIMA(y, **keywords, min_duration=MIN_DURATION, prior=PRIOR)
    fit = model.sample(DRAWS, TUNE, CHAINS, seed, progress=False)

    # The log-likelihood sees faults in the joint distribution that no one margin shows.
    truth["loglike"] = model.loglike(**truth)
    if "garch" in truth:
        truth["alpha"], truth["beta"] = truth.pop("garch")
    draws = {**fit.idata.posterior.data_vars, **fit.idata.sample_stats.data_vars}
    # A value that is wrong by half a posterior standard deviation must fail.
    draws["control"] = draws["sigma2"][..., 0]
    truth["control"] = truth["sigma2"][0] + float(draws["control"].std()) / 2
    kept, ranks = np.linspace(0, CHAINS * DRAWS - 1, RANKED).astype(int), {}
    for quantity, values in truth.items():
        columns = draws[quantity].to_numpy().reshape(CHAINS * DRAWS, -1)[kept].T
        for k, (value, drawn) in enumerate(zip(np.atleast_1d(values), columns, strict=True)):
            label = f"{quantity}[{k}]" if len(columns) > 1 else quantity
            ranks[label] = np.sum(drawn < value) + rng.integers(np.sum(drawn == value) + 1)
    dates = fit.break_dates(LEVEL)
    return {
        "ranks": ranks,
        "covered": dates["lower"].le(truth["breaks"]).to_numpy()
        & dates["upper"].ge(truth["breaks"]).to_numpy(),
        "r_hat": fit.summary()["r_hat"].max(),
    }


def summarise(name: str, runs: list[dict]) -> tuple[list[dict], dict]:
    """A row a quantity, with its histogram and a chi-square test, and a row for the model."""
    rows = {}
    for quantity, ranks in pd.DataFrame(run["ranks"] for run in runs).items():
        counts = np.bincount(ranks * BINS // (RANKED + 1), minlength=BINS)
        rows[quantity] = {
            "model": name,
            "quantity": quantity,
            "pvalue": stats.chisquare(counts).pvalue,
            "histogram": " ".join(map(str, counts)),
        }
    pvalues = pd.Series({quantity: row["pvalue"] for quantity, row in rows.items()})
    tested, covered = pvalues.drop("control"), np.mean([run["covered"] for run in runs], axis=0)
    return list(rows.values()), {
        "model": name,
        "replications": len(runs),
        "quantities": tested.size,
        "least_pvalue": tested.min(),
        "of": tested.idxmin(),
        "bonferroni": min(tested.min() * tested.size, 1),
        "control_pvalue": pvalues["control"],
        "dates_covered": covered.mean(),
        "least_covered": covered.min(),
        "r_hat_over_1.05": sum(run["r_hat"] > 1.05 for run in runs),
    }


def main() -> None:
    chosen = options(__doc__, 300, [*MODELS, "every"]).parse_args()
    warnings.simplefilter("ignore", blm.BayeslmWarning)  # unconverged fits stay in, and are counted
    ranks, models = [], []
    for name in MODELS if chosen.part == "every" else [chosen.part]:
        runs = resumable(calibrate, [(name, k) for k in range(chosen.replications)])
        rows, overall = summarise(name, runs)
        ranks += rows
        models.append(overall)
    suffix = "" if chosen.part == "every" else f"_{chosen.part}"
    report(f"calibration_ranks{suffix}", ranks)
    report(f"calibration{suffix}", models)


if __name__ == "__main__":
    main()
