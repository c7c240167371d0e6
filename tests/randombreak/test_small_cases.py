"""Short series on which tools for finding breaks are known to go wrong."""

import numpy as np
import pandas as pd
import pytest

import bayeslm as blm

TIMES = np.arange(96)


def noise(n_obs=96):
    return np.random.default_rng(0).normal(size=n_obs)


def findings(y):
    fit = blm.find_breaks(y, chains=2, progress=False)
    return list(fit.break_dates()[["kind", "position"]].itertuples(False, None)), list(
        fit.outliers()["position"]
    )


CASES = {
    "a step with no noise": ([190] * 3 + [110] * 8, [("level", 3)], []),
    "steps with no noise": (np.repeat([1.0, 5, 2], 30), [("level", 30), ("level", 60)], []),
    "a shift five from the end": (noise() + 5 * (TIMES >= 91), [("level", 91)], []),
    "one spike": (noise() + 10 * (TIMES == 40), [], [40]),
    "a last value 50 sigma out": (
        noise() + 4 * (TIMES >= 40) + 50 * (TIMES == 95),
        [("level", 40)],
        [95],
    ),
    "zeros with two spikes": (5.0 * (TIMES == 20) + 9 * (TIMES == 70), [], [20, 70]),
    "zeros with two equal spikes": (1.0 * np.isin(TIMES, [20, 70]), [], [20, 70]),
    "a V with no noise": (np.abs(TIMES - 47.0), [("slope", 48)], []),
}


@pytest.mark.parametrize(("y", "breaks", "outliers"), CASES.values(), ids=CASES)
def test_small_cases(y, breaks, outliers):
    assert findings(y) == (breaks, outliers)


@pytest.mark.slow
def test_a_missing_value_code():
    y = np.where(TIMES == 70, -99999, noise() + 4 * (TIMES >= 40))
    assert findings(y) == ([("level", 40)], [70])


@pytest.mark.parametrize("rate", [0.05, 0.2, 1, 5, 100])
def test_counts_with_a_constant_rate_have_no_break(rate):
    assert findings(np.random.default_rng(0).poisson(rate, 96))[0] == []


@pytest.mark.slow
def test_heavy_tailed_walks_of_two_years_seldom_have_a_break():
    days, found = pd.bdate_range("2023-02-20", periods=600), []
    for seed in range(20):
        walk = np.random.default_rng(seed).standard_t(6, size=600).cumsum()
        fit = blm.find_breaks(pd.Series(walk, days), method="laplace")
        found.append(set(fit.break_dates()["kind"]))
    assert sum(map(bool, found)) <= 2 and not any("season" in x for x in found)


def test_a_v_is_one_change_of_slope():
    (row,) = (
        blm.find_breaks(0.3 * np.abs(TIMES - 47) + noise(), progress=False)
        .break_dates()
        .itertuples()
    )
    assert row.kind == "slope" and row.lower <= 48 <= row.upper < row.lower + 15


@pytest.mark.slow
def test_two_clear_steps_in_20_values():
    y = np.repeat([0, 10, 20], [7, 7, 6]) + noise(20)
    assert findings(y)[0] == [("level", 7), ("level", 14)]


def test_a_series_with_no_noise_is_given_no_memory_in_words():
    assert "says nothing of memory" in repr(
        blm.find_breaks(np.repeat([1.0, 5, 2], 30), progress=False)
    )


def test_a_series_whose_usual_moves_are_jumps_has_heavy_tails_and_no_break():
    rng = np.random.default_rng(0)
    balance = np.cumsum(rng.standard_cauchy(96) * (rng.random(96) < 0.6))
    fit = blm.find_breaks(balance, None, progress=False)
    assert fit.break_dates().empty and fit.probabilities[["unit_root", "heavy_tails"]].min() > 0.5
