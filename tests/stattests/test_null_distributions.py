from dataclasses import replace

import numpy as np
import pytest

import bayeslm as blm
from bayeslm.stattests import null_distributions
from bayeslm.stattests.null_distributions import ChiSquare, Normal, from_table
from tests import plain

COUNT = 600
ERROR = np.sqrt(0.05 * 0.95 / COUNT)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("test", "noise", "options"),
    [
        (blm.sample_split_test, {"d": 0.2}, {}),
        (blm.qu_test, {"d": 0.2}, {}),
        (blm.perron_yabu_test, {"d": 1}, {}),
        (blm.fractional_unit_root_test, {"d": 1}, {"alternative": "less", "order": (0, 0)}),
    ],
)
def test_the_correction_mends_a_size_that_the_limit_gets_wrong(test, noise, options):
    series = blm.simulate_arfima(200, **noise, n_series=COUNT, seed=1).T
    results = [test(y, **options) for y in series]
    # The correction leaves the statistic alone, and these limits are the same for every series.
    uncorrected = test(series[0], small_sample=False, **options)
    assert uncorrected.stat == results[0].stat
    ours = np.mean([x.rejects() for x in results])
    limit = np.mean([replace(uncorrected, stat=x.stat).rejects() for x in results])
    assert abs(ours - 0.05) < 3 * ERROR < abs(limit - 0.05)


@pytest.mark.parametrize("ar", [-0.4, 0.5])
@pytest.mark.parametrize("test", [blm.trend_test, blm.trend_break_test])
@pytest.mark.slow
def test_an_ar_term_leaves_the_size_of_the_trend_tests(test, ar):
    series = blm.simulate_arfima(200, d=0.8, ar=[ar], start="zero", n_series=COUNT, seed=2).T
    assert abs(np.mean([test(y).rejects() for y in series]) - 0.05) < 3 * ERROR


def test_the_correction_fades_as_the_series_grows():
    critical = [
        null_distributions.corrected("sample_split", ChiSquare(3), n_obs, [0, 0]).critical(0.05)
        for n_obs in (200, 10**9)
    ]
    assert critical[0] > 9 and critical[1] == pytest.approx(7.815, abs=0.02)


def test_one_tail_has_half_of_the_two_sided_pvalue():
    both = null_distributions.corrected("perron_yabu MU", Normal("two-sided"), 200, [1, 0, 0])
    one = null_distributions.for_tail(both, "greater")
    assert one.critical(0.025) == pytest.approx(both.critical(0.05))
    assert one.pvalue(-both.critical(0.1)) == pytest.approx(0.95)


def test_a_result_says_whether_it_was_corrected():
    y = plain.noise(0.2)
    assert "corrected by simulations" in repr(blm.aggregation_test(y))
    assert "p-value is from the chi-square limit." in repr(blm.aggregation_test(y, (1, 2, 4)))


@pytest.mark.parametrize(
    ("name", "at", "values", "error"),
    [
        # Computed independently; at d = 0 and 1 they are those of KPSS and of Dickey and Fuller.
        ("differenced_kpss", 0.0, (0.347, 0.461, 0.743), 0.007),
        ("differenced_kpss", 0.4, (0.335, 0.442, 0.706), 0.007),
        ("differenced_kpss", 1.0, (0.347, 0.461, 0.743), 0.007),
        ("differenced_pp", 0.0, (2.74, 3.03, 3.56), 0.004),
        ("differenced_pp", 1.0, (2.57, 2.86, 3.43), 0.004),
        ("qu", 0.02, (1.118, 1.252, 1.517), 0.004),
        ("qu", 0.05, (1.022, 1.155, 1.426), 0.004),
    ],
)
def test_the_tables_of_critical_values(name, at, values, error):
    table = from_table(name, at)
    assert [table.critical(level) for level in (0.1, 0.05, 0.01)] == pytest.approx(
        values, rel=3 * error
    )
