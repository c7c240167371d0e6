"""`find_breaks` on changes of coefficient and of season, gradual shifts, and untidy series.

Each has 300 values, with d = 0 and d = 0.3. The peers install with ``pip install Rbeast ruptures``.
"""

import time
import warnings
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import signal
from study import options, report, resumable, seed_of

import bayeslm as blm

N_OBS, AT = 300, 170
TIMES, MONTHS = np.arange(N_OBS), pd.period_range("1990-01", periods=N_OBS, freq="M")
AFTER, WAVE = TIMES >= AT, 2 * np.pi * TIMES / 12


class Case(NamedTuple):
    y: Any
    kind: str | None = None  # of the one break, at `AT`
    exog: Any = None
    gradual: bool = False


def noise(d, rng, shocks=None):
    shocks = rng.normal(size=N_OBS) if shocks is None else shocks
    return signal.lfilter(np.append(1, (TIMES[:-1] + d) / TIMES[1:]).cumprod(), 1, shocks)


def regression(d, rng, change=0.0, persistence=0.0, mean=0.0):
    x = noise(persistence, rng)
    x = mean + (x - x.mean()) / x.std()
    return Case((1 + change * AFTER) * x + noise(d, rng), "coefficient" if change else None, x)


def season(d, rng, amplitude=2.0, delay=0.0, kind=None):
    """With an amplitude of 2 sds of a shock, before any change."""
    wave = np.sin(WAVE - 2 * np.pi * delay + rng.uniform(0, 2 * np.pi))
    return Case(pd.Series(amplitude * wave + noise(d, rng), MONTHS), kind)


def wandering_season(d, rng):
    """Each coefficient is a random walk, which moves by about 1 over the sample."""
    first, second = rng.normal(size=(2, N_OBS)).cumsum(axis=1) / np.sqrt(N_OBS)
    y = (2 + first) * np.sin(WAVE) + second * np.cos(WAVE) + noise(d, rng)
    return Case(pd.Series(y, MONTHS))


def gradual(d, rng):
    return Case(8 * np.clip((TIMES - AT + 1) / 12, 0, 1) + noise(d, rng), "level", gradual=True)


def shifted(d, rng, shocks=None):
    return noise(d, rng, shocks) + 4 * AFTER


def absurd(d, rng):
    y = shifted(d, rng)
    y[rng.integers(N_OBS)] = rng.choice([-1, 1]) * 10 ** rng.uniform(2, 300)
    return Case(y, "level")


def rounding(d, rng):
    y = rng.uniform(9, 10) + 0.3 * shifted(d, rng)
    return Case(np.where(TIMES < 80, y.round(), y.round(1)), "level")


def irregular(d, rng):
    seconds = (rng.uniform(0.5, 1.5, N_OBS) * np.where(TIMES < 100, 2, 10)).cumsum()
    index = pd.Timestamp("2023-08-01") + pd.to_timedelta(seconds, "s")
    return Case(pd.Series(seconds / 40 + shifted(d, rng), index), "level")


def growth(d, rng):
    y = 100 * np.exp(0.01 * TIMES + 0.2 * np.sin(WAVE) + 0.03 * noise(d, rng))
    return Case(pd.Series(y, MONTHS))


def skewed(d, rng):
    return Case(shifted(d, rng, rng.exponential(size=N_OBS) - 1), "level")


def two_modes(d, rng):
    return Case(noise(d, rng) + 8 * AFTER + 40 * (rng.random(N_OBS) < 0.4), "level")


def rate(d, rng, low, high):
    return np.where(AFTER, high, low) * np.exp(noise(d, rng) / 4 if d else 0)


def counts(d, rng):
    return Case(rng.poisson(rate(d, rng, 0.12, 0.7)), "level")


def proportions(d, rng):
    return Case(rng.binomial(40, rate(d, rng, 0.01, 0.04)) / 40, "level")


KINDS = {
    "A coefficient moves": partial(regression, change=1),
    "A coefficient moves, on a regressor with mean 5": partial(regression, change=1, mean=5),
    "A season doubles": partial(season, amplitude=2 + 2 * AFTER, kind="season"),
    "A season moves by a sixth": partial(season, delay=AFTER / 6, kind="season"),
    "A shift of 8 over 12 values": gradual,
    "A stable regression": regression,
    "A stable regression on a random walk": partial(regression, persistence=1),
    "A stable season": season,
    "A season that slowly doubles": partial(season, amplitude=2 + 2 * TIMES / N_OBS),
    "A season that slowly moves by a sixth": partial(season, delay=TIMES / N_OBS / 6),
    "A season that wanders": wandering_season,
}
UNTIDY = {
    "An absurd value": absurd,
    "Rounding that changes": rounding,
    "Irregular times": irregular,
    "Growth, with no break": growth,
    "Skewed noise": skewed,
    "Noise with two modes": two_modes,
    "Rare counts": counts,
    "Small proportions": proportions,
}


def is_right(case, positions):
    """The true break within 5% of the sample, and no other."""
    return len(positions) == bool(case.kind) and all(abs(x - AT) <= N_OBS / 20 for x in positions)


def by_peer(case):
    """The peer for such a series, and the breaks of any kind that it finds."""
    y = np.asarray(case.y, float)
    if case.exog is not None:
        import ruptures

        table = np.column_stack([y, np.ones(N_OBS), case.exog])
        residuals = y - table[:, 1:] @ np.linalg.lstsq(table[:, 1:], y)[0]
        search = ruptures.Pelt("linear", min_size=N_OBS * 15 // 100).fit(table)
        return "ruptures", search.predict(pen=3 * np.log(N_OBS) * residuals.var())[:-1]
    import Rbeast

    seasonal = isinstance(getattr(case.y, "index", None), pd.PeriodIndex)
    terms = {"season": "harmonic", "period": 12} if seasonal else {"season": "none"}
    found = Rbeast.beast(y, **terms, quiet=True, print_progress=False, mcmc_seed=1)
    parts = [found.trend, found.season] if seasonal else [found.trend]
    return "Rbeast", [x - 1 for one in parts for x in one.cp[np.nan_to_num(one.cpPr) >= 0.5]]


def make_case(design, d, replication):
    return (KINDS | UNTIDY)[design](d, np.random.default_rng(seed_of(design, d, replication)))


def one_series(design, d, replication):
    case, start = make_case(design, d, f"fresh {replication}"), time.process_time()
    fit = blm.find_breaks(case.y, exog=case.exog, progress=False)
    found, seconds = fit.break_dates(), time.process_time() - start
    right = is_right(case, found["position"]) and (found["kind"] == case.kind).all()
    row = {"design": design, "d": d, "seconds": seconds, "sampled": fit.method == "mcmc"}
    row["ours"] = right and (not case.gradual or found["duration"].min() > 1)
    if design in KINDS:
        row["peer"], positions = by_peer(case)
        row["theirs"] = is_right(case, positions)
    return row


def study(name, designs, count):
    jobs = [(design, d, k) for k in range(count) for design in designs for d in (0, 0.3)]
    groups = pd.DataFrame(resumable(one_series, jobs)).groupby(["design", "d"], sort=False)
    columns = {"ours": ("ours", "mean"), "sampled": ("sampled", "mean")}
    columns |= {"seconds": ("seconds", "median"), "longest": ("seconds", "max")}
    if designs is KINDS:
        columns |= {"peer": ("peer", "first"), "theirs": ("theirs", "mean")}
    report(name, groups.agg(**columns).reset_index().assign(series=count))


if __name__ == "__main__":
    parts = {"kinds": KINDS, "untidy": UNTIDY}
    arguments = options(__doc__, 100, parts).parse_args()
    warnings.simplefilter("ignore", blm.BayeslmWarning)
    study(f"random_breaks_{arguments.part}", parts[arguments.part], arguments.replications)
