"""Sixteen kinds of series that people really have, each with its true d and breaks."""

from typing import NamedTuple

import numpy as np
from scipy import signal
from study import seed_of

import bayeslm as blm

N_OBS = 600
_SEVEN = {0.1: 2, 0.22: -2.5, 0.35: 2, 0.5: 2, 0.61: -3, 0.76: 2, 0.9: -2}
_EVERYTHING = {
    "d": 0.25,
    "nu": 4,
    "season": {12: 2},
    "trend": 4 / N_OBS,
    "outliers": {120: 12},
    "level": {330: 4},
}
DESIGNS = {
    "White noise": {},
    "d = 0.3": {"d": 0.3},
    "d = 0.45": {"d": 0.45},
    "d = 0.3, t(4) shocks": {"d": 0.3, "nu": 4},
    "d = 0.3, an outlier of 8": {"d": 0.3, "outlier": 8},
    "d = 0.3, GARCH shocks": {"d": 0.3, "garch": (0.1, 0.87)},
    "AR(0.7)": {"ar": [0.7]},
    "White noise and a season": {"season": {12: 3}},
    "d = 0.3 and a trend": {"d": 0.3, "trend": 6 / N_OBS},
    "A random walk": {"d": 1.0},
    "d = 0.3, a shift of 3": {"d": 0.3, "level": {240: 3}},
    "White noise, a shift of 1": {"level": {420: 1}},
    "White noise, seven shifts": {"level": {round(at * N_OBS): x for at, x in _SEVEN.items()}},
    "d = 0.2, a change of slope": {"d": 0.2, "slope": {360: 16 / N_OBS}},
    "d = 0.3, the sd doubles": {"d": 0.3, "variance": {300: 2}},
    "All at once, with a shift of 4": _EVERYTHING,
}


class Case(NamedTuple):
    y: np.ndarray
    d: float
    breaks: list[tuple[int, str]]  # in order of position
    period: int | None


def make_case(design, replication, more=0):
    """A series of a design, which goes on for ``more`` values."""
    terms, seed = dict(DESIGNS[design]), seed_of(design, replication)
    rng, d = np.random.default_rng([seed, 1]), terms.get("d", 0.0)
    if "outlier" in terms:
        terms["outliers"] = {int(rng.integers(N_OBS)): terms.pop("outlier")}
    if "garch" in terms:
        (alpha, beta), shocks, variance = terms["garch"], rng.normal(size=N_OBS + more), 1.0
        for t in range(shocks.size):
            shocks[t] *= np.sqrt(variance)
            variance = 1 - alpha - beta + alpha * shocks[t] ** 2 + beta * variance
        lags = np.arange(1, shocks.size)
        y = signal.lfilter(np.cumprod(np.append(1, (lags - 1 + d) / lags)), 1, shocks)
    else:
        y = blm.simulate_random_breaks(N_OBS + more, **terms, seed=seed)
    breaks = [(at, kind) for kind in ("level", "slope", "variance") for at in terms.get(kind, ())]
    return Case(y, d, sorted(breaks), next(iter(terms.get("season", [None]))))


def is_right(case, positions, kinds=None):
    """The true breaks and no other: within 5% of the sample, a slope within 10%, of their kinds."""
    if len(positions) != len(case.breaks):
        return False
    near = [
        abs(found - at) <= N_OBS * (0.1 if kind == "slope" else 0.05)
        for found, (at, kind) in zip(positions, case.breaks, strict=True)
    ]
    return all(near) and (kinds is None or list(kinds) == [kind for _, kind in case.breaks])
