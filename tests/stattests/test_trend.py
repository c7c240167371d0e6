import pickle

import numpy as np
import pytest
from scipy import signal, stats

import bayeslm as blm
from bayeslm.stattests.bootstrap import sieve_weights
from tests import plain

T = np.arange(1, 201)


@pytest.mark.parametrize(
    ("parameter", "d"), [("slope", 1.2), ("slope", -0.2), ("intercept", 0.2), ("mean", 0.2)]
)
def test_trend_test_equals_plain_quasi_gls(parameter, d):
    y = 3 + 0.05 * T * (parameter != "mean") + plain.noise(d)
    found = blm.trend_test(y, parameter, 0.04, small_sample=False)
    assert found.d == pytest.approx(
        blm.estimate_memory(y, trend="constant" if parameter == "mean" else "linear").d
    )
    columns = plain.difference(plain.line(200), found.d)[:, : 1 if parameter == "mean" else 2]
    z, k = plain.difference(y, found.d), int(parameter == "slope")
    estimate = np.linalg.lstsq(columns, z)[0][k]
    se = np.sqrt(
        plain.long_run_variance(plain.residuals(columns, z))
        * np.linalg.inv(columns.T @ columns)[k, k]
    )
    assert found.stat == pytest.approx((estimate - 0.04) / se)
    assert found.pvalue == pytest.approx(2 * stats.norm.sf(abs(found.stat)))
    assert found.conf_int(0.9) == pytest.approx(stats.norm.interval(0.9, estimate, se))


def test_allowing_for_the_error_in_d_mends_the_size():
    tests = [blm.trend_test(plain.noise(1.0, seed)) for seed in range(600)]
    error = np.sqrt(0.05 * 0.95 / 600)
    assert abs(np.mean([test.rejects() for test in tests]) - 0.05) < 3 * error
    assert np.mean([abs(test.stat) > 1.96 for test in tests]) > 0.05 + 3 * error


@pytest.mark.parametrize("test", [blm.trend_test, blm.perron_yabu_test])
@pytest.mark.parametrize(
    "options", [{}, {"alternative": "less"}, {"alternative": "greater", "bootstrap": 99}]
)
def test_an_interval_holds_the_values_that_are_not_rejected(test, options):
    y = plain.noise(0.3)
    ends = [end for end in test(y, **options).conf_int() if np.isfinite(end)]
    assert len(ends) == (1 if options else 2)
    for end in ends:
        beyond = 1e-7 * np.sign(end - test(y).estimate)
        assert test(y, value=end + beyond, **options).rejects()
        assert not test(y, value=end - beyond, **options).rejects()


@pytest.mark.parametrize("parameter", ["mean", "intercept"])
def test_the_level_of_a_non_stationary_series_is_refused(parameter):
    with pytest.raises(ValueError, match=r"0\.5 or more.*not stationary"):
        blm.trend_test(plain.noise(1), parameter)


def plain_perron_yabu(y, threshold):
    n, line = len(y), plain.line(len(y))
    u, most = plain.residuals(line, y), int(12 * (n / 100) ** 0.25)
    change, scores = np.diff(u), []
    for k in range(most + 1):
        x = np.column_stack([u[most:-1]] + [change[most - i : -i] for i in range(1, k + 1)])
        b, squares = np.linalg.lstsq(x, change[most:])[:2]
        variance = squares[0] / len(x)
        scores.append(
            np.log(variance) + 2 * (k + b[0] ** 2 * x[:, 0] @ x[:, 0] / variance) / len(x)
        )
    p = 1 + np.argmin(scores)
    g = np.clip((np.arange(1, n + 2) - p) / (n - 2 * p + 2), 0, 1)
    rows = [np.sqrt(g[t]) * u[t - p : t + 1][::-1] for t in range(p, n)]
    rows = np.array(rows + [np.sqrt(1 - g[t + 1]) * u[t : t + p + 1] for t in range(n - p)])
    ar, squares = np.linalg.lstsq(rows[:, 1:], rows[:, 0])[:2]
    se = np.sqrt(squares[0] / (n - p - 1) * np.linalg.inv(rows[:, 1:].T @ rows[:, 1:]).sum())
    tau, j = (ar.sum() - 1) / se, (p + 1) // 2
    bend = (3 * n - threshold**2 * (j + n)) / (threshold * (5 + threshold) * (j + n))
    correction = np.select(
        [tau > threshold, tau > -5, tau > -np.sqrt(3 * n)],
        [-tau, j * tau / n - 3 / (tau + bend * (tau + 5)), j * tau / n - 3 / tau],
    )
    root = ar.sum() + correction * se
    root = 1 if root >= 1 - n**-0.5 else root
    x, z = (np.concatenate([a[:1], a[1:] - root * a[:-1]]) for a in (line, y))
    v = plain.residuals(x, z)
    variance = np.mean(v**2) if p == 1 else plain.long_run_variance(v, "quadratic")
    if p > 1 and root == 1:
        lags = np.column_stack([v[p - 1 - i : -i] for i in range(1, p)])
        c, squares = np.linalg.lstsq(lags, v[p - 1 :])[:2]
        variance = squares[0] / len(lags) / (1 - c.sum()) ** 2
    return np.linalg.lstsq(x, z)[0][1] / np.sqrt(variance * np.linalg.inv(x.T @ x)[1, 1]), root, p


def test_perron_yabu_equals_the_plain_procedure_on_every_branch():
    branches = set()
    for d, ar, ma in [(0, [], []), (0, [0.8], []), (0, [0.7], [0.6]), (1, [], []), (1, [0.6], [])]:
        for seed, (method, threshold) in enumerate([("MU", -1.96), ("UB", -2.85)] * 3):
            y = plain.noise(d, seed, ar, ma)
            found, (stat, root, order) = (
                blm.perron_yabu_test(y, method),
                plain_perron_yabu(y, threshold),
            )
            assert (found.stat, found.root, found.ar_order) == pytest.approx((stat, root, order))
            branches.add((root == 1, order == 1))
    assert len(branches) == 4


def test_the_sieve_recovers_an_autoregression():
    weights = sieve_weights(plain.noise(0, ar=[0.5, -0.4]), d=0.3, root=0.2)
    left = signal.lfilter([1, -0.2], 1, plain.difference(weights, 0.3))
    ar = np.linalg.solve([[1, 0], [left[1], 1]], left[1:3])
    np.testing.assert_allclose(ar, [0.5, -0.4], atol=0.2)
    np.testing.assert_allclose(left[2:], ar[0] * left[1:-1] + ar[1] * left[:-2], atol=1e-10)


@pytest.mark.parametrize(
    "test",
    [blm.trend_test, blm.perron_yabu_test, blm.trend_break_test, blm.fractional_unit_root_test],
)
def test_every_test_is_free_of_units_and_explains_itself(test):
    y = plain.noise(0.8)
    found = pickle.loads(pickle.dumps(test(y)))
    for a, b in ((1e-9, 0), (1e9, 1e12)):
        assert test(a * y + b).stat == pytest.approx(found.stat, rel=1e-6)
    assert found.rejects() == (abs(found.stat) > found.critical_values["5%"])
    assert found.verdict.startswith("Rejected" if found.rejects() else "Not rejected")
    assert all(text in repr(found) for text in (found.null, found.alternative, found.verdict))
    assert found.summary()["pvalue"] == found.pvalue
    for bad, options, message in [
        (y[:19], {}, "too short"),
        (T / 3, {}, "straight line"),
        (y, {"bootstrap": 5}, "19 or more"),
        (y, {"small_sample": "no"}, "True or False"),
    ]:
        with pytest.raises(ValueError, match=message):
            test(bad, **options)
