"""What our departures from Nonejad (2013) change. `mixing.py --sampler chib` measures one more."""

import warnings
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from nonejad import BREAKING, REGIMES, RUN, SHARED
from scipy import linalg, special
from study import options, rate, report, seed_of

import bayeslm as blm
from bayeslm.changepoint.prior import log_duration_weights, log_total_weight

N_OBS, DATE, LAGS = 600, 300, 30  # of a series with one break
CANDIDATES = np.arange(DATE - 150, DATE + 150)


def truncation(replications: int) -> Iterator[dict]:
    """How often pure long memory is given a break in its mean."""
    for lags in ((10, 50), None):
        found = []
        for k in range(replications):
            y = blm.simulate_changepoint(2000, mu=0, d=0.4, seed=(seed := seed_of("memory", k)))
            choice = blm.compare_breaks(y, 1, breaking="mu", truncation=lags, **RUN, seed=seed)
            found.append(choice.best.n_breaks)
        yield {"truncation": str(lags), **rate(found)}


def moving_average(d: float) -> np.ndarray:
    j = np.arange(LAGS)
    weights = np.cumprod(np.append(1.0, (j + d) / (j + 1)))
    return np.tril(linalg.toeplitz(np.pad(weights, (0, N_OBS - weights.size))))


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
        for name, mean in means.items():
            deviance = ((filtered(y, y) - mean) ** 2 / sigma2 + np.log(sigma2)).sum(axis=1)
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
    stay = blm.Prior.nonejad().stay
    weights = log_duration_weights(stay, 2515) - special.betaln(*stay)
    for n_breaks in range(1, 7):
        yield {"n_breaks": n_breaks, "log_mass": log_total_weight(weights, n_breaks, 66)}


PARTS = {"truncation": truncation, "dating": dating, "normaliser": normaliser}


def main() -> None:
    chosen = options(__doc__, 50, PARTS).parse_args()
    warnings.simplefilter("ignore", blm.BayeslmWarning)
    report(f"departures_{chosen.part}", PARTS[chosen.part](chosen.replications))


if __name__ == "__main__":
    main()
