import numpy as np
import pytest

from bayeslm.mle.level_shift_fit import ShiftRegression
from bayeslm.mle.level_shift_search import state_space
from bayeslm.runtime.batches import run
from tests import plain_kim

NONE = np.zeros(0)


@pytest.mark.slow
def test_the_sampler_of_shifts_matches_enumeration():
    y = plain_kim.shifted(10, 2, gaps=(3,))
    y[7] += 5  # a spike: two shifts that come and go together
    regression = ShiftRegression(
        y, run(state_space, 0.2, 1.3, NONE, NONE, (0.15, 9.0), truncation=3)
    )
    runs = [regression.sample(150, 4, np.random.default_rng(seed)) for seed in range(30)]
    _, probability, mean, variance = plain_kim.enumerated(y, 0.2, 1.3, 0.15, 9, 3)
    found = np.array(
        [
            (probabilities, means, ((draws - mean) ** 2).mean(0))
            for probabilities, means, draws in runs
        ]
    )
    error = found.std(0, ddof=1) / np.sqrt(len(runs))
    assert np.all(np.abs(found.mean(0) - [probability, mean, variance]) <= 4 * error)
    assert error[0].max() < 0.02
