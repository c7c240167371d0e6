import numpy as np
import pytest
from scipy import fft, optimize

import bayeslm as blm
from bayeslm.stattests import level_shift
from tests import plain

pytestmark = pytest.mark.filterwarnings("ignore::bayeslm.errors.BoundaryWarning")


@pytest.mark.parametrize("order", [(0, 0), (1, 0)])
def test_the_statistic_is_the_kpss_of_the_shocks_at_whittles_maximum(order):
    y = plain.noise(0.1, ar=[-0.5] * order[0]) + 2.0 * (np.arange(200) >= 90)
    coefficients, lag = fft.dct(y, norm="ortho")[1:], np.exp(-1j * np.pi * np.arange(1, 200) / 200)

    def noise(point):
        return np.abs(1 - lag) ** (-2 * point[0]) / np.abs(1 - sum(point[2:]) * lag) ** 2

    def objective(point):
        spectrum = noise(point) + np.exp(point[1]) / np.abs(1 - lag) ** 2
        return np.log(np.mean(coefficients**2 / spectrum)) + np.mean(np.log(spectrum))

    start, tight = [0.1, -4, -0.3][: 2 + order[0]], {"xatol": 1e-7, "fatol": 1e-13}
    point = optimize.minimize(objective, start, method="Nelder-Mead", options=tight).x
    shocks = fft.idct(np.append(0, coefficients / noise(point) ** 0.5), norm="ortho")
    expected = np.sum(np.cumsum(shocks) ** 2) / 200**2 / shocks.var()
    assert level_shift.whitened_statistic(y, order).stat == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_the_size_is_near_five_percent_and_a_missing_term_is_seen():
    series = blm.simulate_arfima(200, d=0.3, n_series=1000, seed=1).T
    found = [level_shift.whitened_statistic(y, (0, 0)) for y in series]
    pvalues = [level_shift.simulated_null(x, (0, 0), 200).pvalue(x.stat) for x in found]
    assert 0.025 <= np.mean(np.less_equal(pvalues, 0.05)) <= 0.08
    assert np.mean([bool(level_shift.order_notes(x, (0, 0))) for x in found]) < 0.1


def test_an_order_that_is_too_low_gives_a_warning():
    with pytest.warns(blm.SpecificationWarning, match=r"\(0, 0\) is too low.*higher order"):
        found = blm.level_shift_test(plain.noise(0.4, ar=[0.4]), order=(0, 0))
    assert "too low" in found.notes[-1]
    assert "p-value is from 2,000 simulated series" in repr(found)


def test_the_seed_and_the_bootstrap_choose_the_simulated_series():
    y = plain.noise(0.2)
    first, again, other = (blm.level_shift_test(y, bootstrap=99, seed=k) for k in (0, 0, 1))
    assert first.null_distribution.draws.size == 99
    assert first.critical_values == again.critical_values != other.critical_values


@pytest.mark.parametrize("size", [2, 5, 20, 1000])
def test_the_power_does_not_fall_as_a_shift_grows(size):
    assert blm.level_shift_test(plain.noise(0, 1) + size * (np.arange(200) >= 100)).pvalue < 0.01


@pytest.mark.slow
def test_the_bootstrap_refits_series_without_shifts():
    y = plain.noise(0.2) + 3.0 * (np.arange(200) >= 90)
    found = blm.level_shift_test(y, variant="bartlett", bootstrap=19, seed=3)
    drawn = level_shift.null_series((y - y.mean()) / y.std(), (0, 0), 19, 3)
    stats = found.null_distribution.draws
    assert stats[4] == pytest.approx(blm.level_shift_test(drawn[4], variant="bartlett").stat)
    assert found.pvalue == 0.05
    assert np.median(stats) < found.critical_values["5%"] == stats.max() < found.stat
