import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import bayeslm as blm
from bayeslm.memory.checks import check_bandwidth
from tests import plain
from tests.support import PEERS

METHODS = ("gph", "local-whittle", "tapered", "elw", "two-step-elw", "felw", "hou-perron")
M = 31  # the default at this length


def lowest(objective, low, high):
    grid = np.linspace(low, high, 71)
    at = np.argmin([objective(d) for d in grid])
    bounds = grid[max(at - 1, 0)], grid[min(at + 1, 70)]
    return optimize.minimize_scalar(objective, bounds=bounds, options={"xatol": 1e-9})


def whittle(d, frequency, power):
    return np.log(np.mean(frequency ** (2 * d) * power)) - 2 * d * np.log(frequency).mean()


@pytest.mark.filterwarnings("ignore::bayeslm.errors.BoundaryWarning")
@pytest.mark.parametrize("name", PEERS["series"])
@pytest.mark.parametrize("key", [*METHODS[:5], "two-step-elw, linear trend"])
def test_the_peers_values(name, key, peer_series):
    peer, (method, _, linear) = PEERS["series"][name], key.partition(",")
    trend = "linear" if linear else "constant"
    # Looking for seasons and outliers takes longer than any estimate, and is the same for all.
    bandwidth = None if method == "two-step-elw" else peer["bandwidth"]
    found = blm.estimate_memory(peer_series[name], method, bandwidth, trend)
    default = check_bandwidth(None, found.n_obs, method)
    assert found.bandwidth == default == peer["bandwidth"] and found.n_obs == peer["T"]
    assert found.d == pytest.approx(peer[key]["d"], abs=1e-5)


@pytest.mark.parametrize("d", [-0.2, 0.55, 0.65, 1.0, 1.4])
def test_two_step_minimises_its_objective_on_every_branch(d):
    y = plain.noise(d, 1) + 0.3 * np.arange(200)
    u = plain.residuals(plain.line(200), y)

    def objective(d):
        weight = (1 + np.cos(4 * np.pi * np.clip(d, 0.5, 0.75))) / 2
        frequency, power = plain.periodogram(plain.difference(u - (1 - weight) * u[0], d), M)
        return np.log(power.mean()) - 2 * d * np.log(frequency).mean()

    found = blm.estimate_memory(y, "two-step-elw", M, "linear").d
    assert found == pytest.approx(lowest(objective, found - 0.05, found + 0.05).x, abs=1e-6)
    assert abs(found - d) < 0.35


@pytest.mark.parametrize("d", [0.1, 1.1, 1.9])
def test_fully_extended_equals_the_corrected_transform(d):
    y, frequency = plain.noise(d), 2 * np.pi * np.arange(1, M + 1) / 198
    turn = np.exp(1j * frequency)
    transform, minima = (turn[:, None] ** np.arange(1, 199)) @ y[2:], []
    for p in range(3):
        if p:
            ends = np.diff(y, p - 1)
            transform = transform + turn * (1 - turn) ** -p * (ends[-1] - ends[-199])
        power = np.abs(transform) ** 2
        minima.append(lowest(lambda d, power=power: whittle(d, frequency, power), p - 0.5, p + 0.5))
    best = min(minima, key=lambda found: found.fun)
    assert blm.estimate_memory(y, "felw").d == pytest.approx(best.x, abs=1e-6)


@pytest.mark.parametrize("d", [0.5, 1.5])
def test_fully_extended_estimates_do_not_pile_up_between_orders(d):
    series = blm.simulate_arfima(plain.N_OBS, d=d, n_series=400)
    errors = blm.estimate_memory_many(series, "felw", M)["d"] - d
    assert (errors.abs() < 0.005).mean() < 0.08  # 0.035 for a normal
    assert abs(errors.mean()) < 0.03 and errors.std() < 0.13


def test_hou_perron_is_the_global_minimum_and_sees_through_a_shift():
    y = plain.noise(0.0) + 3 * (np.arange(200) > 90)
    frequency, power = plain.periodogram(y, 69)

    def objective(point):
        shape = frequency ** (-2 * point[0]) + np.exp(point[1]) / (200 * frequency**2)
        return np.log(np.mean(power / shape)) + np.log(shape).mean()

    best = optimize.brute(objective, [(-0.5, 0.9), (-3, 8)], finish=None)
    best = optimize.minimize(
        objective, best, method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-14}
    )
    found = blm.estimate_memory(y, "hou-perron")
    assert found.d == pytest.approx(best.x[0], abs=1e-5)
    assert abs(found.d) < 2 * found.se < blm.estimate_memory(y, "local-whittle").d


@pytest.mark.parametrize("method", METHODS)
def test_units_do_not_matter(method):
    y = plain.noise(0.2)
    found = blm.estimate_memory(y, method)
    for a, b in ((1e-9, 0), (-1e9, 1e12)):
        other = blm.estimate_memory(a * y + b, method)
        assert (other.d, other.se) == pytest.approx((found.d, found.se), abs=1e-7)


@pytest.mark.filterwarnings("ignore:.*estimates are doubtful")
@pytest.mark.parametrize("method", ["gph", "two-step-elw"])
def test_a_batch_equals_its_series_and_its_errors_match_its_spread(method):
    frame = pd.DataFrame({f"s{seed}": plain.noise(0.2, seed) for seed in range(300)})
    table = blm.estimate_memory_many(frame, method)
    assert table.loc["s299", "d"] == pytest.approx(blm.estimate_memory(frame["s299"], method).d)
    # The limit 1 / (2 sqrt(m)) is about a fifth too small at 31 frequencies.
    assert 0.85 < table["d"].std() / table["se"].mean() < 1.35
    bad = frame.assign(s3=1.0, s7="text", s8=np.resize([1.0, -1.0], len(frame)))
    with pytest.warns(blm.DataWarning, match="3 of 300 series have no estimate: s3, s7, s8"):
        rest = blm.estimate_memory_many(bad, method)
    assert rest.dropna()["d"].tolist() == pytest.approx(
        table.drop(["s3", "s7", "s8"])["d"].tolist()
    )
    for name, cause in {"s3": "constant", "s7": "real numbers", "s8": "exact cycle"}.items():
        assert cause in rest.loc[name, "note"]
    with pytest.raises(ValueError, match=r"No series has an estimate. Column 's3'.*constant"):
        blm.estimate_memory_many(bad[["s3", "s7"]], method)


def test_the_comparison_has_a_row_for_each_method():
    y = plain.noise(0.2)
    table = blm.compare_memory(y).table
    assert table["d"].to_dict() == {name: blm.estimate_memory(y, name).d for name in METHODS}
    np.testing.assert_allclose(table["upper"] - table["d"], 1.959964 * table["se"], rtol=1e-6)
    assert blm.compare_memory(y, M).table.loc["tapered", "se"] == pytest.approx(
        np.sqrt(1.00354 / (4 * (M // 3)))
    )


def test_the_result_prints_pickles_and_plots():
    y = plain.noise(0.2)
    found = pickle.loads(pickle.dumps(blm.estimate_memory(y, "gph")))
    assert f"{found.d:.4f}" in repr(found)
    assert found.conf_int(0.9)[1] == pytest.approx(found.d + 1.644854 * found.se)
    assert found.by_bandwidth([20, 30])["d"][20] == blm.estimate_memory(y, "gph", 20).d
    np.testing.assert_allclose(found.periodogram(), plain.periodogram(y, 100)[1])
    periodogram, bandwidths = found.plot().axes
    slope = np.diff(np.log(periodogram.lines[2].get_xydata()), axis=0)
    np.testing.assert_allclose(slope[:, 1] / slope[:, 0], -2 * found.d)
    assert dict(bandwidths.lines[0].get_xydata())[M] == pytest.approx(found.d)


@pytest.mark.parametrize("decimals", [2, 12])
def test_gph_leaves_out_a_frequency_that_seasonal_means_removed(decimals):
    by_month = plain.noise(0.3, n_obs=240).reshape(20, 12)
    y = (by_month - by_month.mean(0)).ravel().round(decimals)
    frequency, power = (np.delete(x, 19) for x in plain.periodogram(y, 35))
    slope = np.polyfit(np.log(4 * np.sin(frequency / 2) ** 2), np.log(power), 1)[0]
    assert blm.estimate_memory(y, "gph").d == pytest.approx(-slope)


def test_gph_leaves_it_out_after_removing_a_line():
    by_season = plain.noise(0.3).reshape(8, 25)
    y = (by_season - by_season.mean(0)).ravel()
    left = plain.residuals(plain.line(200), y)
    frequency, power = (np.delete(x, [7, 15, 23]) for x in plain.periodogram(left, M))
    slope = np.polyfit(np.log(4 * np.sin(frequency / 2) ** 2), np.log(power), 1)[0]
    assert blm.estimate_memory(y, "gph", trend="linear").d == pytest.approx(-slope)


def test_a_batch_takes_a_level_and_a_masked_value_is_a_gap():
    columns = np.column_stack([plain.noise(0.2, seed) for seed in range(2)])
    row = blm.estimate_memory_many(columns, "gph", level=0.9).loc[1]
    assert row["upper"] == pytest.approx(row["d"] + 1.644854 * row["se"])
    columns[5, 1] = -999
    masked = blm.estimate_memory_many(np.ma.masked_equal(columns, -999), "gph").loc[1]
    assert "1 missing value" in masked["chosen"] and abs(masked["d"] - row["d"]) < 0.1


def test_an_estimator_says_when_it_does_not_suit_the_series():
    with pytest.warns(blm.BoundaryWarning, match='use "two-step-elw"'):
        assert blm.estimate_memory(plain.noise(1.4), "local-whittle").notes


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (plain.noise(0), {"bandwidth": 101}, "too large"),
        (plain.noise(0), {"bandwidth": 2}, "6 or more"),
        (plain.noise(0), {"bandwidth": 0.65}, "not an exponent.*pass 31"),
        (plain.noise(0, n_obs=1024), {"bandwidth": 0.7}, "pass 128"),
        (plain.noise(0), {"method": "hurst"}, "method must be one of"),
        (plain.noise(0), {"trend": "quadratic"}, "trend must be one of"),
        (plain.noise(0)[:11], {}, "too short"),
        (np.arange(200) / 7, {}, "straight line"),
        (np.resize([1, -1], 200), {}, "periodogram is zero"),
        (np.resize([1, 2, 3, 4, 5, 6, 7, 9], 200), {"method": "gph"}, "periodogram is zero"),
    ],
)
def test_bad_input(y, options, message):
    with pytest.raises(ValueError, match=message):
        blm.estimate_memory(y, **options)
