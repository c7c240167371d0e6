"""On simulated series: GARCH against breaks, and the coverage of forecasts."""

import warnings

import numpy as np
from scipy import signal
from study import PAPERS_MODEL, options, report, seed_of

import bayeslm as blm

N_OBS = 1000
SHORT = {"draws": 500, "tune": 400, "chains": 2, "progress": False}
GARCH = (0.1, 0.85)


def garch(replications: int) -> list[dict]:
    """ARFIMA-GARCH without breaks: its own model against 0 to 3 breaks, and 1 or 2 with GARCH."""
    rows = []
    for k in range(replications):
        y = blm.simulate_changepoint(N_OBS, d=0.3, garch=GARCH, seed=seed_of("garch", k))
        plain = blm.compare_breaks(y, 3, **PAPERS_MODEL, **SHORT).table["log_ml"]
        own = blm.compare_breaks(y, 2, **PAPERS_MODEL | {"garch": True}, **SHORT).table["log_ml"]
        rows.append(
            {
                "breaks without GARCH": plain.idxmax(),
                "breaks with GARCH": own.idxmax(),
                "log_bf against the plain": own[0] - plain.max(),
                "wins": own[0] >= max(own.max(), plain.max()),
            }
        )
    print(f"GARCH with no break wins in {sum(row['wins'] for row in rows)} of {len(rows)}")
    return rows


def coverage(replications: int) -> list[dict]:
    """Each series goes on in 400 ways, drawn from the truth."""
    rows, n_obs = [], 500
    for name, model, truth in (
        ("one break", {"n_breaks": 1}, {"mu": [0, 2], "sigma2": [1, 0.5], "breaks": [200]}),
        ("AR term", {"n_breaks": 0, "order": (1, 0)}, {"ar": [0.3]}),
        ("GARCH", {"n_breaks": 0, "garch": True}, {"garch": GARCH}),
    ):
        covered = []
        for k in range(replications):
            rng = np.random.default_rng(seed_of("coverage", name, k))
            past = rng.standard_normal(n_obs)
            paths = np.array([continued(past, rng.standard_normal(20), truth) for _ in range(400)])
            forecast = (
                blm.ChangePointARFIMA(paths[0, :n_obs], **model).sample(**SHORT).forecast(20, 0.9)
            )
            lower, upper = forecast[["lower", "upper"]].to_numpy().T
            covered.append(((lower < paths[:, n_obs:]) & (paths[:, n_obs:] < upper)).mean(axis=0))
        mean, error = np.mean(covered, axis=0), np.std(covered, axis=0) / np.sqrt(replications)
        rows += [
            {"model": name, "steps": h, "ours": mean[h - 1], "error": error[h - 1]} for h in (1, 20)
        ]
    return rows


def continued(past: np.ndarray, future: np.ndarray, truth: dict) -> np.ndarray:
    """The series, with d = 0.3, that these standard normal draws make."""
    normal, (alpha, beta) = np.append(past, future), truth.get("garch", (0, 0))
    regime = np.searchsorted(truth.get("breaks", []), np.arange(normal.size), "right")
    factors = np.ones(normal.size)
    for t in range(1, normal.size if alpha else 0):
        factors[t] = 1 - alpha - beta + (alpha * normal[t - 1] ** 2 + beta) * factors[t - 1]
    shocks = normal * np.sqrt(factors * np.take(truth.get("sigma2", [1]), regime))
    lag = np.arange(1, normal.size)
    x = np.convolve(shocks, np.cumprod(np.append(1, (lag - 0.7) / lag)))[: normal.size]
    return np.take(truth.get("mu", [0]), regime) + signal.lfilter(
        [1], np.r_[1, -np.array(truth.get("ar", []))], x
    )


def main() -> None:
    parts = {"garch": (garch, 30), "coverage": (coverage, 40)}
    chosen = options(__doc__, None, parts).parse_args()
    part, replications = parts[chosen.part]
    warnings.simplefilter("ignore", blm.BayeslmWarning)
    report(f"simulated_{chosen.part}", part(chosen.replications or replications))


if __name__ == "__main__":
    main()
