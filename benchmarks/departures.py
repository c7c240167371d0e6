"""What our departures from Nonejad (2013) change. `mixing.py --sampler chib` measures one more."""

import warnings
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from nonejad import BREAKING, LAGS, MAX_BREAKS, REGIMES, RUN, SHARED, log_masses, select, simulate
from scipy import linalg, signal, special
from study import PAPERS_MODEL, options, rate, report, resumable, seed_of

import bayeslm as blm

N_OBS, DATE = 600, 300  # of a series with one break
CANDIDATES = np.arange(DATE - 150, DATE + 150)


def truncation(replications: int) -> Iterator[dict]:
    """How often pure long memory is given a break in its mean."""
    for lags in ((10, 50), None):
        found = []
        for k in range(replications):
            y = blm.simulate_changepoint(2000, mu=0, d=0.4, seed=(seed := seed_of("memory", k)))
            choice = blm.compare_breaks(
                y, 1, breaking="mu", truncation=lags, **PAPERS_MODEL, **RUN, seed=seed
            )
            found.append(choice.best.n_breaks)
        yield {"truncation": str(lags), **rate(found)}


def truncated_weights(d: float) -> np.ndarray:
    j = np.arange(LAGS)
    return np.cumprod(np.append(1.0, (j + d) / (j + 1)))


def moving_average(d: float) -> np.ndarray:
    return np.tril(linalg.toeplitz(np.pad(truncated_weights(d), (0, N_OBS - LAGS - 1))))


def dating_errors(before: dict, after: dict, replications: int) -> dict[str, np.ndarray]:
    """The distance of the likeliest date from the truth, when all else is known."""
    filters = [linalg.inv(moving_average(regime["d"])) for regime in (before, after)]
    later = np.arange(N_OBS) >= CANDIDATES[:, None]
    mu, sigma2 = (np.where(later, after[name], before[name]) for name in ("mu", "sigma2"))

    def filtered(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.where(later, second @ filters[1].T, first @ filters[0].T)

    means = {
        "ours": filtered(mu, mu),
        "papers": filtered(np.full(N_OBS, before["mu"]), np.full(N_OBS, after["mu"])),
    }
    truth = {name: [before[name], after[name]] for name in SHARED}
    errors = {name: [] for name in means}
    for k in range(replications):
        y = blm.simulate_changepoint(N_OBS, **truth, breaks=[DATE], truncation=LAGS, seed=k)
        series = filtered(y, y)
        for name, mean in means.items():
            deviance = ((series - mean) ** 2 / sigma2 + np.log(sigma2)).sum(axis=1)
            errors[name].append(abs(CANDIDATES[deviance.argmin()] - DATE))
    return {name: np.array(x) for name, x in errors.items()}


def dating(replications: int) -> Iterator[dict]:
    """Each break of Table 7 alone, under our errors and under those of the paper's filter."""
    for model in ("M1", "M3", "M4", "M6"):
        regimes = [SHARED | {name: x[k] for name, x in BREAKING[model].items()} for k in REGIMES]
        # The fourth break repeats the second.
        for k, pair in enumerate(pairwise(regimes[:-1])):
            for name, errors in dating_errors(*pair, 20 * replications).items():
                row = {"model": model, "change": k, "filter": name}
                yield row | {"mean_error": errors.mean(), "exact": np.mean(errors == 0)}


def normaliser(_: int) -> Iterator[dict]:
    """What Chib's chain puts on the admissible dates, in the paper's application."""
    for n_breaks, log_mass in enumerate(log_masses(2515, 66, 6)):
        yield {"n_breaks": n_breaks, "log_mass": log_mass}


def summed_evidence(y: np.ndarray, min_duration: int) -> np.ndarray:
    """The log evidence for each number of breaks in d, with mu, sigma2 and M known.

    It sums over every set of dates and a grid of d, and samples nothing.
    """
    prior, edges = blm.Prior.nonejad(), np.arange(y.size + 1)
    grid = prior.d[0] + np.ptp(prior.d) * (np.arange(100) + 0.5) / 100
    errors = np.array([signal.lfilter([1], truncated_weights(d), y - SHARED["mu"]) for d in grid])
    running = np.pad(-(errors**2).cumsum(axis=1) / (2 * SHARED["sigma2"]), ((0, 0), (1, 0)))
    running -= running.mean(axis=0)  # the same for every set of dates
    regime = np.exp(-running).T @ np.exp(running) / grid.size
    length, (a, b) = edges - edges[:, None], prior.stay
    allowed = length >= min_duration
    ended = allowed * special.beta(a + np.maximum(length, 1) - 1, b + 1)
    reach, prior_reach, found = edges == 0, edges == 0, []
    for _ in range(MAX_BREAKS + 1):
        last = allowed[:, -1] * 1.0
        found.append(np.log(reach @ (last * regime[:, -1]) / (prior_reach @ last)))
        reach, prior_reach = reach @ (ended * regime), prior_reach @ ended
    return np.array(found)


def spare_breaks(replications: int) -> Iterator[dict]:
    """Is it the model or the sampler that takes too many breaks when d alone breaks?"""
    for n_breaks in range(3):
        jobs = [("paper", "M2", 1000, n_breaks, k) for k in range(replications)]
        sampled = np.array([run["log_ml"] for run in resumable(select, jobs)])
        series = [simulate(*job[:-1], seed_of(*job[1:]))[0] for job in jobs]
        summed = np.array([summed_evidence(np.asarray(y), 25) for y in series])
        for name, log_ml in (("sampled", sampled), ("summed", summed)):
            gain = log_ml[:, n_breaks + 1] - log_ml[:, n_breaks]
            row = {"n_breaks": n_breaks, "evidence": name, "log_bf_of_one_more": np.median(gain)}
            yield row | rate(log_ml.argmax(axis=1) == n_breaks)


PARTS = {
    "truncation": truncation,
    "dating": dating,
    "normaliser": normaliser,
    "spare-breaks": spare_breaks,
}


def main() -> None:
    chosen = options(__doc__, 50, PARTS).parse_args()
    warnings.simplefilter("ignore", blm.BayeslmWarning)
    report(f"departures_{chosen.part.replace('-', '_')}", PARTS[chosen.part](chosen.replications))


if __name__ == "__main__":
    main()
