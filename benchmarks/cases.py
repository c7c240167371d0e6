"""The series that several benchmarks share."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import bayeslm as blm

TRUE_BREAKS = np.array([820, 1890, 2185, 2312])
MIN_DURATION = 66


def four_breaks(seed: int = 0) -> np.ndarray:
    """2515 days with regimes like those that Nonejad (2013) finds in S&P 500 volatility."""
    return blm.simulate_changepoint(
        2515,
        mu=[1.3, 0.7, 1.3, 3.0, 1.4],
        sigma2=np.square([0.4, 0.2, 0.42, 0.82, 0.28]),
        d=0.45,
        breaks=TRUE_BREAKS,
        seed=seed,
    )


def sp500_volatility(start: str = "2000", end: str = "2009") -> pd.Series:
    """Annualised realized volatility, from the Oxford-Man Institute's five-minute variances."""
    if "BAYESLM_DATA" not in os.environ:
        raise SystemExit("Skipped: set BAYESLM_DATA to a folder that holds spx_realized.csv.")
    variance = blm.read_series(Path(os.environ["BAYESLM_DATA"]) / "spx_realized.csv", "rv5")
    return np.sqrt(252 * variance[start:end].dropna()).rename("volatility")
