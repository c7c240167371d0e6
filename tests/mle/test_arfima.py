import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, signal, stats

import bayeslm as blm
from tests import plain
from tests.support import NO_TERMS, PEERS

MONTHS = pd.period_range("2000-01", periods=203, freq="M")
X = pd.DataFrame({"rain": plain.noise(0.3, 5, n_obs=203), "time": np.arange(203.0)}, MONTHS)
Y = 10 + X[:200] @ [0.5, 0.02] + 2 * plain.noise(0.3, 1, [-0.6], [-0.3])


@pytest.fixture(scope="module", params=["exact", "conditional"])
def fit(request):
    return blm.ARFIMA(Y, (1, 1), X[:200]).fit(request.param)


def dense_moments(params, method, n_obs):
    mu, d, sigma2, ar, ma, *beta = params
    if method == "exact":
        return mu + X[:n_obs].to_numpy() @ beta, sigma2 * plain.covariance(
            d, [ar], [ma], n_obs, 500
        )
    root = plain.difference(signal.lfilter([1, ma], [1, -ar], np.eye(n_obs), axis=0), -d)
    return mu + X[:n_obs].to_numpy() @ beta, sigma2 * root @ root.T


def dense_loglike(params, method):
    mean, cov = dense_moments(params, method, 200)
    root = np.linalg.cholesky(cov)
    return stats.norm.logpdf(np.linalg.solve(root, Y - mean)).sum() - np.log(np.diag(root)).sum()


def test_the_fit_is_the_peak_of_the_dense_likelihood_with_its_curvature(fit):
    assert list(fit.params.index) == ["mu", "d", "sigma2", "ar1", "ma1", "rain", "time"]
    peak = dense_loglike(fit.params, fit.method)
    assert fit.loglike == pytest.approx(peak, abs=1e-8)
    assert (fit.aic, fit.bic) == pytest.approx((14 - 2 * peak, 7 * np.log(200) - 2 * peak))
    # Along any direction of unit length by the covariance, the fall is half the squared distance.
    root = np.linalg.cholesky(fit.cov)
    for direction in np.hstack([root, root @ stats.ortho_group.rvs(7, random_state=0)]).T:
        falls = [
            peak - dense_loglike(fit.params + step * direction, fit.method)
            for step in (0.01, -0.01)
        ]
        assert np.mean(falls) == pytest.approx(0.01**2 / 2, rel=0.005)
        assert abs(falls[0] - falls[1]) < 2e-6


def test_residuals_and_forecasts_equal_dense_conditioning(fit):
    mean, cov = dense_moments(fit.params, fit.method, 203)
    root = np.linalg.cholesky(cov)
    normal = np.linalg.solve(root[:200, :200], Y - mean[:200])
    np.testing.assert_allclose(fit.standardised_resid, normal, atol=1e-8)
    np.testing.assert_allclose(Y - fit.fittedvalues, normal * np.diag(root)[:200], atol=1e-8)
    forecast = fit.forecast(3, 0.9, exog=X[200:][["time", "rain"]])
    predictive = stats.norm(
        mean[200:] + root[200:, :200] @ normal, np.linalg.norm(root[200:, 200:], axis=1)
    )
    np.testing.assert_allclose(
        forecast[["mean", "lower", "upper"]].T, [predictive.mean(), *predictive.interval(0.9)]
    )
    assert forecast.index.equals(MONTHS[200:])


def test_the_forecast_of_a_sum_equals_dense_conditioning(fit):
    mean, cov = dense_moments(fit.params, fit.method, 203)
    gain, sums = np.linalg.solve(cov[:200, :200], cov[:200, 200:]).T, np.tri(3)
    variances = np.diag(sums @ (cov[200:, 200:] - gain @ cov[:200, 200:]) @ sums.T)
    exact = stats.norm(sums @ (mean[200:] + gain @ (Y - mean[:200])), np.sqrt(variances))
    found = fit.forecast(3, 0.9, X[200:], cumulative=True)
    np.testing.assert_allclose(found.T, [exact.mean(), *exact.interval(0.9), exact.std()])
    past, ahead = fit.plot_forecast(3, [0.9], 5, X[200:], cumulative=True).axes[0].lines
    np.testing.assert_allclose(np.diff(past.get_ydata()), Y[-4:])
    np.testing.assert_allclose(ahead.get_ydata(), [0, *exact.mean()], atol=1e-8)


def test_units_do_not_matter(fit):
    other = blm.ARFIMA(1e-8 * Y + 1e-5, (1, 1), X[:200] * [1e6, 1e-6]).fit(fit.method)
    units = np.array([1e-8, 1, 1e-16, 1, 1, 1e-14, 1e-2])
    np.testing.assert_allclose((other.params - np.eye(7)[0] * 1e-5) / units, fit.params, rtol=1e-5)
    np.testing.assert_allclose(other.bse / units, fit.bse, rtol=1e-4)


def test_the_fit_prints_pickles_and_plots(fit):
    copy = pickle.loads(pickle.dumps(fit))
    assert f"{fit.loglike:.3f}" in repr(copy)
    assert "rain" in copy._repr_html_()
    drawn = copy.plot(steps=3, exog=X[200:]).axes[0].lines
    np.testing.assert_allclose(drawn[1].get_ydata(), fit.forecast(3, exog=X[200:])["mean"])
    past, mean = fit.plot_forecast(3, [0.5], 20, exog=X[200:]).axes[0].lines
    np.testing.assert_allclose(past.get_ydata(), Y[-20:])
    np.testing.assert_allclose(mean.get_ydata()[1:], drawn[1].get_ydata())
    for exog, message in [
        (None, "future values"),
        (X[200:202], "2 rows"),
        (X[:3], "starts at"),
        (X["rain"][200:], "columns"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.forecast(3, exog=exog)


@pytest.mark.filterwarnings("ignore::bayeslm.errors.BoundaryWarning")
@pytest.mark.parametrize("name", ["nile", pytest.param("nhemi", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_the_peers_values(name, peer_series):
    y, peer = peer_series[name], PEERS["series"][name]
    for case in peer["exact ml"].values():
        fit = blm.ARFIMA(y, (len(case["phi"]), len(case["theta"])), **NO_TERMS).fit()
        # With an AR and an MA term both series have a higher mode than the peer's.
        assert fit.loglike > case["loglik"] - 1e-4
        nearest = (fit.modes["loglike"] - case["loglik"]).abs().argmin()
        mode = fit.modes.iloc[nearest if case["theta"] else 0]
        assert mode["loglike"] == pytest.approx(case["loglik"], abs=1e-4)
        expected = [case["mean"], case["d"], case["sigma2"], *case["phi"], *case["theta"]]
        np.testing.assert_allclose(mode[1:], expected, atol=1e-3)
    at = peer["exact loglik at a point"]
    found = fit.model.loglike(mu=at["mean"], d=at["d"], sigma2=1, ar=at["phi"], ma=at["theta"])
    assert found == pytest.approx(at["loglik"], abs=1e-6)


@pytest.mark.parametrize("ma", [[-1.0], [2.0], [-50.0], [0.5, 4.0], [2.5, 1.0], [3.0, 0.0]])
def test_the_exact_likelihood_takes_a_moving_average_that_is_not_invertible(ma):
    y, cov = plain.noise(0.2), 1.5 * plain.covariance(0.2, [], ma, 200, 2)
    found = blm.ARFIMA(y, (0, len(ma))).loglike(mu=0, d=0.2, sigma2=1.5, ma=ma)
    assert found == pytest.approx(stats.multivariate_normal.logpdf(y, cov=cov), abs=1e-6)


def test_errors_that_overflow_have_no_likelihood():
    model = blm.ARFIMA(Y, (0, 1))
    assert model.loglike(mu=0, d=0.2, sigma2=1, ma=[50], method="conditional") == -np.inf


def test_the_conditional_fit_of_the_nile(peer_series):
    fit = blm.ARFIMA(peer_series["nile"]).fit("conditional")
    found = fit.params["mu"], np.sqrt(fit.params["sigma2"]), fit.params["d"]
    assert found == pytest.approx((11.4847, 0.6995, 0.3986), abs=1e-4)
    assert fit.forecast(2).index.tolist() == [1285, 1286]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayeslm.errors.BoundaryWarning")
def test_the_search_is_as_good_as_a_global_one():
    several = 0
    for seed in range(6):
        y = plain.noise(0.3, seed, [0.6])

        def squares(point, y=y):
            rows = np.column_stack([np.ones(200), X[:200], y])
            rows = plain.difference(
                signal.lfilter([1, -point[1]], [1, point[2]], rows, axis=0), point[0]
            )
            return 100 * (
                np.log(2 * np.pi * np.mean(plain.residuals(rows[:, :3], rows[:, 3]) ** 2)) + 1
            )

        bounds = [(-0.5, 2), (-0.999, 0.999), (-0.999, 0.999)]
        fit = blm.ARFIMA(y, (1, 1), X[:200]).fit("conditional")
        assert (
            -fit.loglike
            < optimize.differential_evolution(squares, bounds, seed=0, tol=1e-3).fun + 1e-4
        )
        several += len(fit.modes) > 1
    assert several


@pytest.mark.filterwarnings("ignore::bayeslm.errors.BoundaryWarning")
def test_a_second_mode_in_d_is_found():
    for seed in range(8):
        model = blm.ARFIMA(
            plain.noise(0.4, seed) + 30 * np.eye(200)[0], (0, 0), X[:200], **NO_TERMS
        )
        best = max(
            model.loglike(**_profiled(model, d), method="conditional")
            for d in np.linspace(-0.4, 1.5, 20)
        )
        assert model.fit("conditional").loglike >= best


def _profiled(model, d):
    rows = plain.difference(np.column_stack([np.ones(200), model.exog, model.y]), d)
    (mu, *beta), squares = np.linalg.lstsq(rows[:, :-1], rows[:, -1])[:2]
    return {"mu": mu, "beta": beta, "d": d, "sigma2": squares[0] / 200}


def test_future_regressors_supply_the_dates_that_holidays_hide():
    days = pd.bdate_range(end="2023-12-28", periods=205).drop(["2023-07-04", "2023-12-25"])
    fit = blm.ARFIMA(Y.set_axis(days[:200]), exog=X[:200].to_numpy()).fit("conditional")
    future = pd.DataFrame(X[200:].to_numpy(), days[200:])
    assert fit.forecast(3, exog=future).index.equals(days[200:])
    for wrong in (
        future[::-1],
        future.shift(1, "YE"),
        future.tz_localize("UTC"),
        future.to_period("D"),
    ):
        with pytest.raises(ValueError, match="not aligned"):
            fit.forecast(3, exog=wrong)


def test_order_selection_agrees_with_single_fits():
    choice = blm.ARFIMA.select_order(Y, (1, 1), "aic", exog=X[:200], method="conditional")
    single = blm.ARFIMA(Y, (0, 1), X[:200]).fit("conditional")
    assert choice.table.loc[(0, 1), ["aic", "bic"]].tolist() == pytest.approx(
        [single.aic, single.bic]
    )
    assert choice.best.aic == pytest.approx(choice.table["aic"].min())
    assert choice.order == choice.best.model.order != (0, 0)
    assert str(choice.order) in repr(choice)
    assert choice.forecast(3, 0.8, exog=X[200:]).equals(choice.best.forecast(3, 0.8, exog=X[200:]))


def test_bounds_and_early_stops_are_reported():
    with pytest.warns(blm.BoundaryWarning, match='stationarity.*method="conditional"'):
        blm.ARFIMA(plain.noise(1), (0, 0), **NO_TERMS).fit("exact")
    with pytest.warns(blm.BoundaryWarning, match="bound of its range"):
        fit = blm.ARFIMA(plain.noise(-0.9), (0, 0)).fit()
    assert (fit.params["d"], fit.bse["d"]) == (-0.5, np.inf)
    assert blm.ARFIMA(plain.noise(-0.7), (0, 0)).fit(d_range=(-1, 0)).params["d"] == pytest.approx(
        -0.7, abs=0.2
    )
    with pytest.warns(blm.ConvergenceWarning, match="did not converge"):
        assert not blm.ARFIMA(plain.noise(0)).fit(max_evaluations=1).converged


@pytest.mark.parametrize(
    ("exog", "message"),
    [
        (X[:199], "199 rows"),
        (X[3:], "not aligned.*2000-04 at position 0"),
        (X[:200].assign(one=1), "'one' is constant"),
        (X[:200].assign(both=lambda x: x.rain - 2 * x.time + 3), "collinear: 'both'"),
        (X[:200].assign(gap=lambda x: x.rain.shift()), "'gap'.*missing"),
        (X[:200].assign(d=lambda x: x.rain**2), "name of a parameter"),
        (np.ones((200, 2, 2)), "a column for each regressor"),
        (2 * Y, "fit the series exactly"),
    ],
)
def test_bad_regressors(exog, message):
    with pytest.raises(ValueError, match=message):
        blm.ARFIMA(Y, exog=exog).fit()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: blm.ARFIMA(Y[:20], (2, 1)), "at most 2"),
        (lambda: blm.ARFIMA(Y, (-1, 0)), "0 or more"),
        (lambda: blm.ARFIMA(Y).fit("css"), "method must be one of"),
        (lambda: blm.ARFIMA(Y).fit("exact", d_range=(0, 1)), "within"),
        (lambda: blm.ARFIMA(Y).loglike(mu=0, d=0.6, sigma2=1), "conditional"),
        (lambda: blm.ARFIMA(Y).loglike(mu=0, d=0, sigma2=1, ar=[0.5]), "must hold 0"),
        (lambda: blm.ARFIMA.select_order(Y, criterion="hqic"), "criterion must be one of"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_regressor_named_loglike_leaves_the_table_of_modes_whole():
    fit = blm.ARFIMA(Y, (1, 1), X[:200].rename(columns={"rain": "loglike"})).fit()
    assert fit.modes.loc[0, "loglike"] == pytest.approx(fit.loglike)
    assert fit.modes.loc[0, "loglike (regressor)"] == pytest.approx(fit.params["loglike"])
