"""How often does compare_breaks, with no further terms, pick the true number of breaks?"""

import argparse
import warnings
from collections import Counter

import numpy as np
from study import PAPERS_MODEL

import bayeslm as blm


def long_memory(seed: int) -> np.ndarray:
    """ARFIMA(0, 0.4, 0) with no break. A long run-in brings it close to stationary."""
    return blm.simulate_changepoint(22_000, d=0.4, seed=seed)[-2000:]


def one_shift(seed: int) -> np.ndarray:
    """The paper's model M1: a shift of 1 in the mean, somewhere in the middle half."""
    position = np.random.default_rng([seed, 1]).integers(250, 750)
    return blm.simulate_changepoint(
        1000, mu=[1, 2], d=0.3, sigma2=0.1, breaks=[position], seed=seed
    )


CASES = {"long-memory": long_memory, "one-shift": one_shift}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--series", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    picked, warned = Counter(), 0
    for seed in range(options.first_seed, options.first_seed + options.series):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", blm.BayeslmWarning)
            choice = blm.compare_breaks(CASES[options.case](seed), progress=False, **PAPERS_MODEL)
        picked[choice.best.n_breaks] += 1
        warned += bool(caught)
        chances = choice.table["probability"].round(2).tolist()
        print(f"seed {seed}: {choice.best.n_breaks} {chances}, {len(caught)} warnings", flush=True)
    print(f"Series by the number of breaks picked: {dict(sorted(picked.items()))}")
    print(f"Series with a warning: {warned}")


if __name__ == "__main__":
    main()
