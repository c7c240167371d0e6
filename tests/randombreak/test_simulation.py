import numpy as np
import pytest

import bayeslm as blm
from tests.plain_breaks import event_column, filter_matrix


def test_a_series_gives_its_shocks_back():
    events = {"level": {20: 3}, "slope": {30: -0.1}, "outliers": {5: 9}, "variance": {40: 2}}
    noise = {"d": 0.4, "ar": [0.5], "ma": [0.2], "seasonal_ar": (4, 0.3), "sigma": 1.5, "nu": 5}
    y = blm.simulate_random_breaks(60, intercept=1, trend=0.2, season={6: 2}, **events, **noise)
    mean = 1 + 2 * np.sin(np.pi * np.arange(60) / 3)
    for kind, date, size in ((2, 0, 0.2), (1, 20, 3), (2, 30, -0.1), (0, 5, 9)):
        mean += size * event_column(kind, date, 60)
    errors = filter_matrix([0.4, 0.5, 0, 0.3, 0.2], 4, 60) @ (y - mean)
    expected = np.random.default_rng(0).standard_t(5, 60) * np.repeat([1.5, 3], [40, 20])
    np.testing.assert_allclose(errors, expected, atol=1e-9)


def test_the_log_squares_have_the_autocovariances_of_the_volatility():
    x = np.log(blm.simulate_random_breaks(400_000, volatility=(1.5, 0.9)) ** 2)
    for lag in (1, 10):
        assert np.cov(x[lag:], x[:-lag])[0, 1] == pytest.approx(1.5**2 * 0.9**lag, abs=0.08)


@pytest.mark.parametrize(
    "keywords",
    [{"level": [3]}, {"slope": {50: 1}}, {"variance": {3: 0}}, {"nu": 0}, {"volatility": (1, 1)}],
)
def test_bad_arguments(keywords):
    with pytest.raises(ValueError, match=next(iter(keywords))):
        blm.simulate_random_breaks(50, **keywords)
