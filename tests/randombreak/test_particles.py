"""The filter against plain simulation of the same predictive distribution."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayeslm.randombreak import forecasts

DATES = np.array([0, 1, 2, 4, 5, 6])  # with a gap


@pytest.fixture(scope="module")
def predictive(found):
    predictive = found._predictive(np.full((7, 1), 50.0))
    # Persistent noise and frequent events, so that a filter which ignored either would fail.
    predictive.response = predictive.response * 0 + 0.8 ** np.arange(7)
    predictive.draws = predictive.draws | {"n_level": predictive.draws["n_level"] + 12}
    return predictive


@pytest.mark.slow
@pytest.mark.parametrize("steps", [1, 3])
def test_the_intervals_and_densities_are_those_of_simulated_futures(predictive, steps, monkeypatch):
    monkeypatch.setattr(forecasts, "_MOST_PARTICLES", 1000)
    rng = np.random.default_rng(0)
    # With fewer, the rare large ratios below are missed, and their standard error is too small.
    futures = predictive.paths(rng.integers(len(predictive.mean), size=600), True, rng)[:, DATES]
    tables = [
        forecasts.filtered_forecasts(predictive, DATES, x, 0 * x, steps, 0.8, k)
        for k, x in enumerate(futures)
    ]
    table, values = pd.concat(tables), futures[:, steps - 1 :].ravel()
    # Errors are taken over the futures, as the dates of one depend on each other.
    inside = ((table["lower"] < values) & (values < table["upper"])).to_numpy().reshape(600, -1)
    assert abs(inside.mean() - 0.8) < 3.5 * stats.sem(inside.mean(axis=1))
    # Under a density p, q / p has the mean 1 for any other density q.
    centre, width = (table["upper"] + table["lower"]) / 2, (table["upper"] - table["lower"]) / 4
    ratios = np.exp(stats.norm.logpdf(values, centre, width) - table["log_density"].to_numpy())
    assert abs(ratios.mean() - 1) < 3.5 * stats.sem(ratios.reshape(600, -1).mean(axis=1)) < 0.2


def test_a_step_is_followed_and_an_outlier_is_not(found):
    predictive, dates = found._predictive(np.full((8, 1), 50.0)), np.arange(8)
    usual = predictive.mean.mean(axis=0)
    step, spike = (
        forecasts.filtered_forecasts(predictive, dates, usual + 15 * x, 0 * usual, 1, 0.9, 0)[
            "mean"
        ]
        - usual
        for x in (dates >= 2, dates == 2)
    )
    assert np.abs(step[:3]).max() < 1 and np.abs(step[5:] - 15).max() < 1.5
    assert np.abs(spike[5:]).max() < 1
