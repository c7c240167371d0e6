import numpy as np
import pytest
from scipy import stats

import bayeslm as blm


def agrees(by_series, expected):
    return abs(np.mean(by_series) - expected) < 4 * stats.sem(by_series)


def test_level_shifts_accumulate_and_stationary_ones_do_not():
    level = blm.simulate_contamination(300, n_series=4000)
    assert agrees((np.diff(level, axis=0, prepend=0) != 0).sum(0), 6)
    assert agrees(level[-1] ** 2, 6)
    level = blm.simulate_contamination(300, "stationary-shifts", n_series=4000)
    assert agrees(level[-1] ** 2, 1)
    assert agrees(level[0] * level[-1], 0.997**299)


def test_the_markov_processes():
    level = blm.simulate_contamination(300, "markov-switching", n_series=4000)
    assert agrees(level[0] ** 2, 2)
    assert agrees(level[0] * level[-1], 0.998**299)
    squares = np.exp(
        blm.simulate_contamination(300, "markov-garch", probability=0.01, n_series=4000)
    )
    assert agrees(squares.mean(0), 2 / (1 - 0.4 - 0.3))


def test_the_trends():
    assert blm.simulate_contamination(1024, "monotonic-trend")[[0, -1]] == pytest.approx([3, 1.5])
    assert blm.simulate_contamination(8, "non-monotonic-trend") == pytest.approx([1, 0, -1, 0] * 2)
    with pytest.raises(ValueError, match="not random"):
        blm.simulate_contamination(8, "monotonic-trend", probability=0.1)
