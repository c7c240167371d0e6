"""Make bayeslm/stattests/tables/small_samples.json, which corrects the tests' critical values.

Each null series has its own d and AR coefficient. The simulations are kept in progress/.
"""

import argparse
import json
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy import optimize, special
from study import AS_IT_IS, resumable, seed_of

import bayeslm as blm
from bayeslm.memory.checks import check_bandwidth, padded_width
from bayeslm.runtime.batches import rows_of, run_rows
from bayeslm.stattests import perron_yabu, spurious, trend, trend_break, unit_root
from bayeslm.stattests.null_distributions import (
    ALTERNATIVES,
    LEVELS,
    Normal,
    Student,
    noise_covariates,
    upper_tail,
)

FILE = Path(trend.__file__).parent / "tables" / "small_samples.json"
LENGTHS = (60, 120, 250, 1000)
LONGEST = 3000  # for the tests on a trend, whose correction is still large at 1000
GROUP = 16  # series that share their parameters
FITTED_LEVELS = np.array([0.1, 0.05])
SPACING = np.array([0.2, 0.2])  # of the neighbourhoods in d and the AR coefficient
SPURIOUS = {
    "qu 0.02": partial(blm.qu_test, trim=0.02),
    "qu 0.05": partial(blm.qu_test, trim=0.05),
    "aggregation": blm.aggregation_test,
    "perron_qu": blm.perron_qu_test,
    "differenced_kpss": blm.differenced_kpss_test,
    "differenced_pp": blm.differenced_pp_test,
    "sample_split": blm.sample_split_test,
}


def null_series(rng, n_obs, count, memory, ar_range=(-0.4, 0.7), starts=("stationary",)):
    """The series, and each one's d and AR coefficient. ``memory()`` draws d.

    Two in five have no AR term. Half as many are drawn if they are long.
    """
    groups, truths = [], []
    for _ in range(count // GROUP // (1 + (n_obs > 1000))):
        d, ar = memory(), rng.uniform(*ar_range) * (rng.random() < 0.6)
        start = str(rng.choice(starts)) if d <= 1 else "zero"
        drawn = {"start": start, "n_series": GROUP, "seed": int(rng.integers(2**32))}
        groups.append(blm.simulate_arfima(n_obs, d=d, ar=[ar], **drawn).T)
        truths += [[d, ar]] * GROUP
    return np.concatenate(groups), truths


def one_by_one(found):
    return [rows_of(found, k) for k in range(found.stat.size)]


def memory_row(test, y):
    try:
        found = test(y, small_sample=False)
    except ValueError:  # on a very short series, a coarse level may be left with one frequency
        return [1.0, 0.0, 0.0]
    return [found.pvalue, *spurious.covariates(found.d)]


def memory_tests(rng, n_obs):
    """One in six has d = 0, which would otherwise be a mere edge of the range."""
    series, truths = null_series(
        rng, n_obs, 8000, lambda: max(rng.uniform(-0.1, 0.48), 0), (0, 0.6)
    )
    prepared = [spurious.prepare(y, **AS_IT_IS) for y in series]
    return {
        name: (truths, [memory_row(test, y) for y in prepared]) for name, test in SPURIOUS.items()
    }


def trend_tests(rng, n_obs):
    memory = partial(rng.uniform, -0.5, 1.5)
    series, truths = null_series(rng, n_obs, 12_000, memory, starts=("stationary", "zero"))
    m = check_bandwidth(None, n_obs, "felw")
    dates = trend_break.searched_dates(trend_break.TRIM, n_obs)
    width = padded_width(m, n_obs)
    slopes = run_rows(trend.statistic, series, m, parameter="slope", width=width)
    breaks = run_rows(trend_break.statistic, series, m, dates, True, width=width)

    def slope_row(x):
        return [Student("two-sided", x.df).pvalue(abs(x.stat)), *trend.covariates(x)]

    def break_row(x):
        limit = trend_break.tabulated(x.memory.d)
        return [limit.pvalue(x.stat), *noise_covariates(x.memory.d, x.residuals)]

    return {
        "trend": (truths, [slope_row(x) for x in one_by_one(slopes)]),
        "trend_break": (truths, [break_row(x) for x in one_by_one(breaks)]),
    }


def perron_yabu_tests(rng, n_obs):
    (series, truths), rows = null_series(rng, n_obs, 8000, partial(rng.integers, 2)), {}
    for method, threshold in perron_yabu.THRESHOLDS.items():
        slopes = one_by_one(run_rows(perron_yabu.statistic, series, threshold))
        found = [
            [Normal("two-sided").pvalue(abs(x.stat)), *perron_yabu.covariates(x)] for x in slopes
        ]
        rows[f"perron_yabu {method}"] = truths, found
    return rows


def unit_root_tests(rng, n_obs):
    """Half of the series have a change of slope, of a random size and date."""
    rows = {}
    dates = trend_break.searched_dates(trend_break.TRIM, n_obs)
    for order in unit_root.CORRECTED_ORDERS:
        noise, truths = null_series(
            rng, n_obs, 30_000, lambda: 1, (-0.5 * order[0], 0.8 * order[0])
        )
        shape = len(noise), 1
        kinks = np.maximum(np.arange(n_obs) - n_obs * rng.uniform(0.2, 0.8, shape), 0)
        kinks *= rng.integers(2, size=shape) * rng.uniform(0, 2, shape)
        for model, dating in unit_root.CORRECTED_DATINGS.items():
            settings = {"model": model, "dating": dating, "order": order}
            series = noise + kinks * (model != "A0")
            found = run_rows(unit_root.statistic, series, dates, unit_root.WINDOW, **settings)
            scores = one_by_one(found)
            for tail in ALTERNATIVES:
                limit = Normal(tail)
                tested = [
                    [limit.pvalue(upper_tail(x.stat, tail)), *unit_root.covariates(x)]
                    for x in scores
                ]
                rows[unit_root.table_name(model, order, tail)] = truths, tested
    return rows


FAMILIES = {x.__name__: x for x in (memory_tests, trend_tests, perron_yabu_tests, unit_root_tests)}


def null_pvalues(family, n_obs):
    """By test, the true parameters, and rows of the p-value in the limit and the covariates."""
    return FAMILIES[family](np.random.default_rng(seed_of("small samples", family, n_obs)), n_obs)


def fit(truths, rows):
    """The slopes that make the size most alike in each neighbourhood of the true parameters.

    A plain quantile regression would equalise it given the covariates, which is not the same.
    """
    log_depth, x = np.log(-np.log(rows[:, 0].clip(1e-300, 1 - 1e-9))), rows[:, 1:]
    nodes = np.unique(np.round(truths / SPACING), axis=0)
    weights = np.exp(-1.5 * ((truths / SPACING - nodes[:, None]) ** 2).sum(-1))
    weights /= np.sqrt((weights**2).sum(1, keepdims=True))

    def loss(slopes):
        left = log_depth - x @ slopes
        rejected = special.expit((left[:, None] - np.quantile(left, 1 - FITTED_LEVELS)) / 0.04)
        errors = weights @ (rejected - rejected.mean(0)) / np.sqrt(FITTED_LEVELS)
        return (errors**2).sum() + 2 * slopes @ slopes  # shrinks those that few series inform

    slopes = np.zeros(x.shape[1])
    if slopes.size:
        tolerances = {"ftol": 1e-3, "xtol": 1e-2}
        slopes = optimize.minimize(loss, slopes, method="Powell", options=tolerances).x
    quantiles = np.quantile(log_depth - x @ slopes, 1 - LEVELS)
    return slopes.round(3).tolist(), quantiles.round(3).tolist()


if __name__ == "__main__":
    warnings.simplefilter("ignore", blm.errors.BayeslmWarning)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("family", choices=FAMILIES)
    family = parser.parse_args().family
    lengths = (*LENGTHS, LONGEST) if family == "trend_tests" else LENGTHS
    by_length = resumable(null_pvalues, [(family, n_obs) for n_obs in lengths])
    tables = json.loads(FILE.read_text()) if FILE.exists() else {}
    for name in by_length[0]:
        slopes, depths = zip(*(fit(*map(np.array, rows[name])) for rows in by_length), strict=True)
        tables[name] = {"n_obs": lengths, "slopes": slopes, "log_depths": depths}
    lines = [f"{json.dumps(name)}: {json.dumps(tables[name])}" for name in sorted(tables)]
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
