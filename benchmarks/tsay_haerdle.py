"""Tsay and Härdle's Tables 1 and 2 (`simulation`) and 3 to 5 (`fits`); `speed` and `memory`."""

import os
import resource
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from study import NO_TERMS, options, printed, report, seed_of

import bayeslm as blm
from bayeslm.core import stationary, viterbi
from bayeslm.core.optimiser import arma_point
from bayeslm.mle import switching_search
from bayeslm.runtime.batches import run, run_in_threads

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.plain_viterbi import survivors

ALL, HALF, BURN_IN = ("mu", "d", "sigma2"), np.array([0.5]), 200


def switching_model(y, n_regimes=2, order=(0, 0), switching="mu"):
    return blm.MarkovSwitchingARFIMA(y, n_regimes, order, switching, **NO_TERMS)


def stay(first, second):
    return np.array([[first, 1 - first], [1 - second, second]])


def replicate(n_obs, d, start_d, sigma2, seed):
    """One search from the true values, as in the paper, with its limit on the iterations."""
    given = {
        "mu": np.array([4.0, 1.0]),
        "sigma2": np.full(2, sigma2),
        "transition": stay(0.95, 0.95),
    }
    y = blm.simulate_markov_switching(n_obs + BURN_IN, **given, d=d, ar=HALF, ma=HALF, seed=seed)[0]
    layout = switching_search.Layout(2, ("mu",), (1, 1), True)
    start = layout.point(**given, d=np.array([start_d]), terms=arma_point(HALF, HALF))
    (found,) = switching_search.search_from(start[None], y[BURN_IN:], layout, 100)
    mu, d, sigma2, transition, ar, ma = run(switching_search.regimes_at, found.point, layout=layout)
    return np.r_[mu, np.diag(transition), np.sqrt(sigma2[0]), d, ar, ma]


def simulation(count):
    """The bias is the true value less the mean estimate."""
    rows = []
    for (table, d, n_obs), cells in printed("tsay_haerdle").groupby(["table", "d", "T"]):
        sigma2 = 1 / run(stationary.autocovariances, d, HALF, HALF, length=1)[0]
        one = partial(replicate, n_obs, d, d * (table == 1), sigma2)
        estimates = run_in_threads([partial(one, seed_of(d, n_obs, k)) for k in range(count)])
        errors = np.array([4, 1, 0.95, 0.95, np.sqrt(sigma2), d, 0.5, 0.5]) - estimates
        rmse = np.sqrt(np.mean(errors**2, 0))
        ours = {
            "our bias": errors.mean(0),
            "its error": errors.std(0) / np.sqrt(count),
            "our rmse": rmse,
        }
        ours["error of rmse"] = (errors**2).std(0) / np.sqrt(count) / (2 * rmse)
        rows += cells.assign(**ours).to_dict("records")
    report("tsay_haerdle_simulation", rows)


# By order: the negative log-likelihood; then mu, d, sigma, ARMA terms and stay probabilities, with
# their standard errors.
TABLE_3 = {
    (0, 0): (
        1079.0875,
        [0.7226, 5.3455, 0.2225, 2.5094, 0.9977, 0.9833],
        [0.4814, 0.7494, 0.0367, 0.0831, 0.0023, 0.0150],
    ),
    (0, 1): (
        1079.0009,
        [0.7194, 5.3168, 0.2062, 2.5091, 0.0279, 0.9977, 0.9833],
        [0.4383, 0.7162, 0.0520, 0.0831, 0.0663, 0.0023, 0.0150],
    ),
    (1, 0): (
        1078.9918,
        [0.7184, 5.3116, 0.2034, 2.5091, 0.0324, 0.9977, 0.9833],
        [0.4322, 0.7124, 0.0653, 0.0831, 0.0946, 0.0023, 0.0150],
    ),
    (1, 1): (
        1077.0173,
        [0.7352, 5.3626, 0.2337, 2.4979, -0.9847, 0.9675, 0.9977, 0.9833],
        [0.4958, 0.7706, 0.0376, 0.0827, 0.0155, 0.0200, 0.0023, 0.0150],
    ),
}


def described(table, fit, paper, mode):
    named = {
        "table": table,
        "order": str(fit.model.order),
        "mode": mode,
        "paper": paper,
        "ours": -fit.loglike,
    }
    d = " ".join(f"{x:.4f}" for x in fit.by_regime()["d"].unique())
    return named | {"d": d, "switches": " ".join(map(str, fit.switch_dates))}


def fits():
    """From the default starts; and, started at the printed estimates, the paper's own mode."""
    rows, folder = [], Path(os.environ["BAYESLM_DATA"])
    for order, (paper, estimates, errors) in TABLE_3.items():
        model = switching_model(blm.datasets.real_interest_rate(), order=order)
        best = model.fit()
        start = pd.Series(estimates, best.params.index)
        start["sigma2"] **= 2
        own = model.fit(starts=start)
        params, se, sigma = own.params.copy(), own.bse.copy(), np.sqrt(own.params["sigma2"])
        params["sigma2"], se["sigma2"] = sigma, se["sigma2"] / (2 * sigma)
        gaps = {
            "largest gap": np.abs(params - estimates).max(),
            "largest gap in se, share": np.abs(se / errors - 1).max(),
        }
        rows += [described(3, best, paper, "best"), described(3, own, paper, "paper's") | gaps]

    model = switching_model(blm.read_series(folder / "nile_minima.csv") / 100, switching=ALL)
    start = {
        "mu": [10.8593, 11.4939],
        "d": [0.5770, 0.2143],
        "sigma2": np.square([0.5430, 0.8143]),
        "transition": stay(0.9930, 0.9918),
    }
    rows += [
        described(4, model.fit(), 687.5642, "best"),
        described(4, model.fit(starts=start), 687.5642, "paper's"),
    ]

    monthly = pd.read_csv(folder / "us_unemployment.csv", index_col="date", parse_dates=True)[
        "value"
    ]
    quarterly = monthly["1948":"2006"].resample("QS").mean().to_period()
    for lags, paper in ((3, 36.1377), (4, 14.7662)):
        rows.append(
            described(5, switching_model(quarterly, 2, (lags, 0), ALL).fit(), paper, "best")
        )
    report("tsay_haerdle_fits", rows, lambda table: table["ours"] > table["paper"] + 0.01)


def speed():
    y = blm.simulate_markov_switching(663, stay(0.99, 0.99), mu=[0, 2], d=0.3)[0]
    for is_stationary, d in ((True, [0.3]), (False, [0.5, 0.2])):
        regimes = viterbi.Regimes(
            np.array([0.0, 2]), np.array(d), np.ones(2), stay(0.99, 0.99), HALF[:0], HALF[:0]
        )
        contenders = (
            partial(survivors, y, *regimes, is_stationary),
            partial(run, viterbi.best_path, y, regimes, stationary=is_stationary),
        )
        gap, times = np.ptp([work()[0] for work in contenders]), np.zeros((25, 2))
        for round_, k in np.ndindex(times.shape):
            start = time.perf_counter()
            contenders[k]()
            times[round_, k] = 1e3 * (time.perf_counter() - start)
        low, ratio, high = np.quantile(times[:, 0] / times[:, 1], [0.25, 0.5, 0.75])
        print(f"d = {d}: {np.median(times, 0).round(2)} ms for NumPy and ours, apart by {gap:.0e}")
        print(f"  {ratio:.1f} times faster (quartiles {low:.1f} and {high:.1f})")


def memory():
    """One search with a switching d. A matrix of T by T would alone take 800 MB at the longest."""
    given = {"mu": [0, 2], "d": [0.5, 0.2], "sigma2": [1, 2], "transition": stay(0.995, 0.995)}
    for n_obs in (2_500, 10_000):
        y, path = blm.simulate_markov_switching(n_obs, **given)
        start, fit = (
            time.perf_counter(),
            switching_model(y, switching=ALL).fit(starts=given),
        )
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        right = np.mean(fit.regimes == path)
        print(
            f"T = {n_obs}: {time.perf_counter() - start:.0f} s, peak {peak:.0f} MB, "
            f"{right:.1%} of regimes right"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", blm.BoundaryWarning)
    chosen = options(__doc__, 200, ["simulation", "fits", "speed", "memory"]).parse_args()
    parts = {
        "simulation": partial(simulation, chosen.replications),
        "fits": fits,
        "speed": speed,
        "memory": memory,
    }
    parts[chosen.part]()
