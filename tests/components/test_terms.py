from itertools import product

import numpy as np
import pytest

import bayeslm as blm


def periods(n_obs=600, **terms):
    return blm.RandomBreakARFIMA(blm.simulate_random_breaks(n_obs, **terms)).periods


@pytest.mark.parametrize(
    ("season", "expected"),
    [
        ({12: 1}, (12,)),
        ({12: 1, 6: 3, 4: 1}, (12,)),
        ({7: 2, 30.4: 3}, (7, 30.4)),
        ({52.18: 4}, (52.18,)),
    ],
)
def test_sharp_peaks_give_the_periods_in_spite_of_breaks_and_outliers(season, expected):
    others = {"d": 0.3, "nu": 4, "trend": 0.01, "level": {300: 20}, "outliers": {100: 50}}
    assert periods(season=season, **others) == pytest.approx(expected, rel=0.004)


def test_a_period_of_two_is_found():
    y = blm.simulate_random_breaks(200) + (-1) ** np.arange(200)
    assert blm.RandomBreakARFIMA(y).periods == (2,)


@pytest.mark.parametrize(
    ("n_obs", "terms"),
    [*product([30, 600], [{}, {"d": 0.45}, {"d": 1}, {"ar": [0.7]}]), (600, {"ar": [-0.6]})],
    ids=str,
)
def test_noise_seldom_shows_a_period(terms, n_obs):
    assert sum(bool(periods(n_obs, **terms, seed=seed)) for seed in range(100)) <= 3
