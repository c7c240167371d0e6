import numpy as np
import pytest
from scipy import signal, stats

import bayeslm as blm
from bayeslm.runtime.batches import run
from bayeslm.stattests.spurious import prewhitened
from tests import plain
from tests.support import PEERS

Y = plain.noise(0.2) + 3.0 * (np.arange(200) >= 90)


def gph(x, m, cycles=np.inf):
    """Without the multiples of the frequency of this many cycles."""
    kept = np.arange(1, m + 1) % cycles != 0
    frequency, power = (values[kept] for values in plain.periodogram(x, m))
    regressor = np.log(4 * np.sin(frequency / 2) ** 2)
    variance = np.pi**2 / 6 / (kept.sum() * regressor.var())
    return -np.polyfit(regressor, np.log(power), 1)[0], variance


def differences(d):
    weight = (1 + np.cos(4 * np.pi * np.clip(d, 0.5, 0.75))) / 2
    return plain.difference(Y - weight * Y.mean() - (1 - weight) * Y[0], d)


@pytest.mark.parametrize("name", PEERS["series"])
def test_qu_matches_the_authors_program(name, peer_series):
    peer = PEERS["series"][name]["qu"]
    for trim, key, critical in ((0.02, "W_eps02", 1.252), (0.05, "W_eps05", 1.155)):
        found = blm.qu_test(peer_series[name], trim=trim, prewhiten=False)
        assert (found.bandwidth, found.stat) == (
            peer["bandwidth"],
            pytest.approx(peer[key], abs=1e-4),
        )
        assert found.critical_values["5%"] == pytest.approx(critical)


def test_prewhitening_removes_the_arma_part_alone():
    y = plain.noise(0.25, ar=[-0.7])
    y -= y.mean()
    fit = blm.ARFIMA(y, (1, 0)).fit("conditional", d_range=(0, 0.5))
    np.testing.assert_allclose(
        run(prewhitened, y), signal.lfilter([1, -fit.params["ar1"]], 1, y), atol=1e-4
    )


def test_the_aggregation_statistic():
    d, variance = np.transpose(
        [gph(Y.reshape(-1, k).sum(1), int((200 / k) ** 0.5)) for k in (1, 2, 4, 8)]
    )
    covariance, contrasts = np.minimum.outer(variance, variance), np.diff(np.eye(4), axis=0)
    stat = np.diff(d) @ np.linalg.solve(contrasts @ covariance @ contrasts.T, np.diff(d))
    found = blm.aggregation_test(Y, small_sample=False)
    assert (found.stat, found.pvalue) == pytest.approx((stat, stats.chi2.sf(stat, 3)))


def test_the_perron_qu_statistic():
    (narrow, loose), (wide, tight) = gph(Y, 14), gph(Y, 69)
    found = blm.perron_qu_test(Y, prewhiten=False)
    assert found.stat == pytest.approx(np.sqrt(24 * 14) / np.pi * (narrow - wide))
    assert found.pvalue == pytest.approx(
        2 * stats.norm.sf(abs(narrow - wide) / np.sqrt(loose - tight))
    )


def test_frequencies_that_seasonal_means_removed_stay_out_after_filtering_or_summing():
    by_season = plain.noise(0.25, ar=[-0.7]).reshape(8, 25)
    y = (by_season - by_season.mean(0)).ravel()
    (narrow, loose), (wide, tight) = (gph(run(prewhitened, y), m, 8) for m in (14, 69))
    found = blm.perron_qu_test(y, small_sample=False)
    assert found.d == pytest.approx((narrow, wide), abs=1e-5)
    assert found.null_distribution.spread == pytest.approx(
        np.sqrt(24 * 14 * (loose - tight)) / np.pi
    )
    d = [gph(y.reshape(-1, k).sum(1), int((200 / k) ** 0.5), 8)[0] for k in (1, 2, 4, 8)]
    assert blm.aggregation_test(y).d == pytest.approx(d)


def test_two_estimates_from_the_same_frequencies_are_not_compared():
    by_season = plain.noise(0.25).reshape(8, 25)
    y = (by_season - by_season.mean(0)).ravel()  # empty at 8, 16, ... cycles
    with pytest.raises(ValueError, match=r"leave \[13, 7, 7\].*seasonal means"):
        blm.aggregation_test(y, (1, 3, 4))  # 14, 8 and 7 frequencies
    with pytest.raises(ValueError, match="the same frequencies"):
        blm.perron_qu_test(y, (15, 16))


@pytest.mark.parametrize("test", [blm.aggregation_test, blm.sample_split_test])
def test_prewhitening_on_request(test):
    y = plain.noise(0.25, ar=[-0.7])
    by_hand = test(run(prewhitened, y)).stat
    assert test(y, prewhiten=True).stat == pytest.approx(by_hand, rel=1e-4)
    assert test(y).stat != pytest.approx(by_hand, rel=1e-4)


@pytest.mark.filterwarnings("ignore::bayeslm.errors.BoundaryWarning")
def test_the_sample_split_statistic():
    d = np.array([blm.estimate_memory(block, "local-whittle", 10).d for block in Y.reshape(4, 50)])
    gaps, scale = 0.3 - d, 4 * 10 * np.log(np.arange(1, 11)).var()
    assert blm.sample_split_test(Y).stat == pytest.approx(
        scale * 4 * gaps @ np.linalg.pinv(4 * np.eye(4) - 1) @ gaps
    )


@pytest.mark.parametrize("name", ["SH_k", "bartlett", "paper"])
def test_the_kpss_statistics(name):
    if name == "SH_k":
        found = blm.differenced_kpss_test(Y, None, False)
    else:
        found = blm.level_shift_test(Y, variant=name)
    u = plain.difference(Y, found.d) if name == "paper" else differences(found.d)
    u = u - u.mean()
    assert found.stat == pytest.approx(
        np.sum(np.cumsum(u) ** 2) / 200**2 / plain.long_run_variance(u, most=12 * 2**0.25)
    )


def test_a_semiparametric_test_says_when_d_is_out_of_its_range():
    assert "one difference less" in blm.qu_test(plain.noise(-1)).notes[0]


def test_the_noise_of_coarse_levels_is_not_taken_for_a_d_out_of_range():
    tests = [blm.aggregation_test(blm.simulate_arfima(100, d=0.4, seed=k)) for k in range(40)]
    noisy = [x for x in tests if -0.5 < x.d[0] < 0.75 and not -0.5 < np.mean(x.d) < 0.75]
    assert noisy and not any(x.notes for x in noisy)


def test_the_phillips_perron_statistic():
    found = blm.differenced_pp_test(Y, prewhiten=False)
    sums = np.cumsum(differences(found.d))
    line = stats.linregress(sums[:-1], sums[1:])
    left = sums[1:] - line.intercept - line.slope * sums[:-1]
    long, short, s = plain.long_run_variance(left), np.mean(left**2), np.sqrt(left @ left / 197)
    stat = np.sqrt(short / long) * (line.slope - 1) / line.stderr
    assert found.stat == pytest.approx(
        stat - (long - short) * 199 * line.stderr / (2 * s * np.sqrt(long))
    )
    assert found.critical_values["5%"] < -2.7


def test_a_semiparametric_bootstrap_is_near_its_limit():
    y = plain.noise(0.3)
    drawn = blm.aggregation_test(y, bootstrap=999).critical_values["10%"]
    assert drawn == pytest.approx(stats.chi2.isf(0.1, 3), rel=0.2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: blm.qu_test(Y[:40]), "too short"),
        (lambda: blm.qu_test(Y, trim=0.5), "at most 0.3"),
        (lambda: blm.qu_test(Y, 101), "too large"),
        (lambda: blm.qu_test(np.resize([1, 2], 200)), "periodogram is zero"),
        (lambda: blm.aggregation_test(Y, (1, 100)), r"leave \[14, 1\]"),
        (lambda: blm.perron_qu_test(Y, (40, 20)), "smaller first"),
        (lambda: blm.sample_split_test(Y, 20), "fewer blocks"),
        (lambda: blm.sample_split_test(Y * (np.arange(200) >= 50)), "Block 1 of 4 is constant"),
        (lambda: blm.sample_split_test(np.r_[Y[:150], [0.3, 0.1 + 0.2] * 25]), "Block 4 of 4"),
        (lambda: blm.spurious_memory_tests(Y, bootstrap=5), "19 or more"),
        (lambda: blm.spurious_memory_tests(Y, max_evaluations=0), "max_evaluations must"),
        (lambda: blm.differenced_pp_test(Y, method="gph"), "method must be one of"),
        (lambda: blm.level_shift_test(Y, "hqic"), "must be one of"),
        (lambda: blm.level_shift_test(Y, variant="exact"), "variant must be one of"),
        (lambda: blm.qu_test(Y, small_sample=False, bootstrap=99), "leave bootstrap out"),
        (lambda: blm.level_shift_test(np.ones(99)), "constant"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
