import numpy as np
import pandas as pd
import pytest

import bayeslm as blm
from bayeslm.stattests import trend_break
from bayeslm.stattests.null_distributions import from_table
from tests import plain

T = np.arange(1, 201)
TIMES = np.arange(plain.N_OBS)
TRUTH = 5 + 0.1 * TIMES + 0.5 * np.maximum(TIMES - 119, 0)


def test_trend_break_test_equals_a_regression_at_each_date():
    y = plain.noise(0.7) + 0.8 * np.maximum(T - 120, 0)
    found = blm.trend_break_test(y)
    z, line = plain.difference(y, found.d), plain.difference(plain.line(200), found.d)
    left = {
        k: plain.residuals(
            np.column_stack([line, plain.difference(np.maximum(T - k, 0), found.d)]), z
        )
        for k in range(30, 171)
    }
    k = min(left, key=lambda k: left[k] @ left[k])
    gain = np.sum(plain.residuals(line, z) ** 2 - left[k] ** 2)
    assert found.stat == pytest.approx(gain / plain.long_run_variance(left[k]))
    assert (found.break_date, found.last_before_break) == (k, k - 1)
    assert found.slope_change == pytest.approx(0.8, abs=0.3)
    assert found.rejects()


def test_the_table_of_the_sup_wald_distribution():
    # Computed independently from 40,000 draws, with errors of about 0.05, and 0.1 at 1%.
    for d, values in {
        0: (4.87, 6.19, 9.5),
        0.6: (5.48, 6.91, 10.21),
        1: (7.09, 8.63, 12.23),
    }.items():
        table = from_table("trend_break", d)
        found = [table.critical(level) for level in (0.1, 0.05, 0.01)]
        assert np.all(np.abs(np.subtract(found, values)) < [0.17, 0.17, 0.35])
    share = np.mean(
        trend_break.simulate_limit(0.45, 200, 0.15, 2000)
        > from_table("trend_break", 0.45).critical(0.1)
    )
    assert share == pytest.approx(0.1, abs=3 * np.sqrt(0.09 / 2000))
    assert 0 < table.pvalue(40) < table.pvalue(20) < 0.002


@pytest.mark.slow
def test_a_wider_search_and_the_bootstrap_give_their_own_distributions():
    y = plain.noise(1.0)
    usual = blm.trend_break_test(y).critical_values["5%"]
    narrow, wide = (blm.trend_break_test(y, trim=x, small_sample=False) for x in (0.15, 0.03))
    assert wide.critical_values["5%"] > narrow.critical_values["5%"] + 0.5
    assert blm.trend_break_test(y, trim=0.03).null_distribution.source == "999 bootstrap series"
    drawn = [
        blm.trend_break_test(y, bootstrap=199, seed=seed).critical_values["5%"]
        for seed in (0, 0, 1)
    ]
    assert drawn[0] == drawn[1] != drawn[2]
    assert drawn[0] == pytest.approx(usual, rel=0.35)


def test_estimating_d_around_the_break_keeps_it_from_hiding():
    y = plain.noise(0.3) + 0.2 * np.maximum(np.arange(200) - 99, 0)
    ours, papers = blm.trend_break_test(y), blm.trend_break_test(y, small_sample=False)
    assert papers.d == pytest.approx(blm.estimate_memory(y, "felw", 31, "linear").d)
    assert abs(ours.d - 0.3) < 0.2 < papers.d - 0.3
    assert ours.pvalue < papers.pvalue


@pytest.mark.parametrize("test", [blm.trend_break_test, blm.fractional_unit_root_test])
def test_the_plot_has_the_series_the_trend_and_the_date(test):
    found = test(pd.Series(TRUTH + plain.noise(0), 1800 + TIMES))
    (axes,) = found.plot().axes
    series, trend, date = axes.lines
    assert np.array_equal(series.get_ydata(), found.y) and date.get_xdata()[0] == found.break_date
    columns = np.vstack([TIMES**0, TIMES, np.maximum(TIMES - found.break_position + 1, 0)])
    np.testing.assert_allclose(
        found.y - trend.get_ydata(), plain.residuals(columns.T, found.y), atol=1e-9
    )
    assert str(found.break_date) in axes.get_title("left")


def test_the_trend_is_that_of_the_model():
    y = TRUTH + 20 * (TIMES >= 120) + plain.noise(0)
    both = blm.fractional_unit_root_test(y, "A3", break_date=120)
    assert np.abs(both.fittedvalues - y).max() < 4
    line = blm.fractional_unit_root_test(y, "A0")
    np.testing.assert_allclose(line.fittedvalues, np.polyval(np.polyfit(TIMES, y, 1), TIMES))
    assert len(line.plot().axes[0].lines) == 2
