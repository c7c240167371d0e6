from itertools import combinations

import numpy as np
import pytest
from scipy import special, stats

import bayeslm as blm
from bayeslm.studies.breaks import log_break_prior


def test_nonejads_prior_is_the_chance_of_admissible_dates():
    # A regime's length less 1 is geometric with a beta probability of ending.
    by_length = stats.betanbinom(1, 0.1, 8).pmf(np.arange(30) - 1)

    def chance(breaks):
        lengths = np.diff([0, *breaks, 30])
        return np.prod(by_length[lengths[:-1]]) * (lengths.min() >= 4)

    expected = [sum(map(chance, combinations(range(1, 30), n))) for n in range(4)]
    models = [
        blm.ChangePointARFIMA(np.sin(np.arange(30) ** 2), n, min_duration=4) for n in range(4)
    ]
    np.testing.assert_allclose(np.exp(log_break_prior("nonejad", models)), expected)


def test_it_changes_the_probabilities_and_never_the_evidence(monthly, choice):
    other = blm.compare_breaks(monthly, 2, break_prior=[0.2, 0.8, 0], progress=False)
    log_ml = choice.table["log_ml"]
    assert other.table["log_ml"].equals(log_ml)
    assert (choice.best.n_breaks, other.best.n_breaks) == (2, 1)
    expected = special.softmax(log_ml + np.array([np.log(0.2), np.log(0.8), -np.inf]))
    np.testing.assert_allclose(other.table["probability"], expected)
    assert "Best: 1 break" in repr(other) and "with the prior" in repr(other)


@pytest.mark.parametrize("prior", ["flat", [0.5, 0.5], [1, -1, 1], [0, 0, 0], [1, np.nan, 1]])
def test_a_bad_prior_is_refused(monthly, prior):
    with pytest.raises(ValueError, match="break_prior"):
        blm.compare_breaks(monthly, 2, break_prior=prior)
