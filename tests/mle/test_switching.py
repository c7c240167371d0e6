import dataclasses
import itertools
import pickle

import numpy as np
import pytest
from scipy import stats

import bayeslm as blm
from bayeslm.core import filters
from bayeslm.core.optimiser import arma_point
from bayeslm.mle import switching_search
from bayeslm.runtime.batches import run
from tests import plain
from tests.support import NO_TERMS

RATE = blm.datasets.real_interest_rate()
PAPERS = {"order": (0, 0), **NO_TERMS}
ALL = ("mu", "d", "sigma2")


@pytest.fixture(scope="module")
def fit():
    return blm.MarkovSwitchingARFIMA(RATE, **PAPERS).fit()


@pytest.fixture(scope="module")
def nile(peer_series):
    return blm.MarkovSwitchingARFIMA(peer_series["nile"], switching=ALL).fit()


def test_table_3(fit):
    assert -fit.loglike == pytest.approx(1079.0875, abs=0.01)
    assert list(fit.params.index) == ["mu[0]", "mu[1]", "d", "sigma2", "p[0->0]", "p[1->1]"]
    params, se, sigma = fit.params.copy(), fit.bse.copy(), np.sqrt(fit.params["sigma2"])
    params["sigma2"], se["sigma2"] = sigma, se["sigma2"] / (2 * sigma)
    np.testing.assert_allclose(params, [0.7226, 5.3455, 0.2225, 2.5094, 0.9977, 0.9833], atol=0.01)
    np.testing.assert_allclose(se, [0.4814, 0.7494, 0.0367, 0.0831, 0.0023, 0.0150], rtol=0.1)
    assert list(map(str, fit.switch_dates)) == ["1980-10", "1986-05"]
    assert fit.expected_durations[1] == pytest.approx(1 / fit.transition_matrix.loc[1, 0])
    assert fit.aic == pytest.approx(12 - 2 * fit.loglike)


def test_intervals_keep_to_the_range_of_their_parameters(fit):
    # In Table 3, 0.9833 has a standard error of 0.0150: its log odds are 4.076, with one of 0.913.
    ends = 1 / (1 + np.exp(-4.076 + np.array([1.96, -1.96]) * 0.913))
    np.testing.assert_allclose(fit.conf_int().loc["p[1->1]"], ends, atol=1e-3)
    unknown = dataclasses.replace(fit, cov=fit.cov + np.diag(np.full(6, np.inf))).conf_int()
    assert unknown["lower"].tolist() == [-np.inf] * 3 + [0] * 3
    assert unknown["upper"].tolist() == [np.inf] * 4 + [1] * 2


@pytest.mark.slow
def test_table_4(nile):
    assert -nile.loglike < 687.57
    start = {
        "mu": [10.8593, 11.4939],
        "d": [0.5770, 0.2143],
        "sigma2": np.square([0.5430, 0.8143]),
        "transition": [[0.9930, 0.0070], [0.0082, 0.9918]],
    }
    papers = nile.model.fit(starts=start)
    assert -papers.loglike == pytest.approx(687.5642, abs=0.005)
    np.testing.assert_allclose(papers.params[["d[0]", "d[1]"]], [0.5770, 0.2143], atol=1e-3)
    assert papers.switch_dates.tolist() == [720, 805, 815, 878, 1070]


def test_a_mode_can_be_fitted_and_a_seed_repeats(fit):
    second = fit.model.fit(starts=fit.modes.iloc[1])
    assert second.loglike == pytest.approx(fit.modes["loglike"][1], abs=0.05)
    assert second.loglike < fit.loglike - 0.1
    first, again = (fit.model.fit(starts=4, seed=5) for _ in range(2))
    assert first.params.equals(again.params)


def test_a_start_is_read_by_its_names_and_cannot_overrule_the_recursion(fit):
    start = fit.modes.iloc[0].copy()
    start["stationary"] = False
    model = blm.MarkovSwitchingARFIMA(RATE, recursion="durbin-levinson", **PAPERS)
    again = model.fit(starts=start[::-1], max_evaluations=2)
    assert again.stationary
    np.testing.assert_allclose(again.params, fit.params, rtol=1e-4)


@pytest.mark.parametrize("unit", [1e-6, -1e6])
def test_units_do_not_matter(fit, unit):
    other = blm.MarkovSwitchingARFIMA(unit * (RATE + 100), **PAPERS).fit()
    assert other.switch_dates.equals(fit.switch_dates)
    assert other.loglike + RATE.size * np.log(abs(unit)) == pytest.approx(fit.loglike, abs=1e-5)
    assert other.params["mu[0]"] < other.params["mu[1]"]
    assert other.bse["d"] == pytest.approx(fit.bse["d"], rel=1e-3)


def test_residuals_and_forecasts_equal_dense_conditioning(fit):
    mu, n_obs = fit.by_regime()["mu"].to_numpy(), RATE.size
    root = np.linalg.cholesky(
        fit.params["sigma2"] * plain.covariance(fit.params["d"], [], [], n_obs + 6, 1)
    )
    normal = np.linalg.solve(root[:n_obs, :n_obs], RATE - mu[fit.regimes])
    np.testing.assert_allclose(RATE - fit.fittedvalues, normal * np.diag(root)[:n_obs], atol=1e-8)
    np.testing.assert_allclose(fit.standardised_resid, normal, atol=1e-8)
    probabilities = np.linalg.matrix_power(fit.transition_matrix, 6)[fit.regimes.iloc[-1]]
    by_regime = stats.norm(mu + root[-1, :n_obs] @ normal, np.linalg.norm(root[-1, n_obs:]))
    last = fit.forecast(6, 0.9).loc["1991-06"]
    np.testing.assert_allclose(last[["p[0]", "p[1]"]], probabilities)
    assert last["mean"] == pytest.approx(probabilities @ by_regime.mean())
    assert [
        probabilities @ by_regime.cdf(last[end]) for end in ("lower", "upper")
    ] == pytest.approx([0.05, 0.95])


def test_the_forecast_of_a_sum_equals_a_sum_over_all_paths_of_regimes(fit):
    mu, n_obs, steps = fit.by_regime()["mu"].to_numpy(), RATE.size, 12
    cov = fit.params["sigma2"] * plain.covariance(fit.params["d"], [], [], n_obs + steps, 1)
    root = np.linalg.cholesky(cov)
    normal = np.linalg.solve(root[:n_obs, :n_obs], RATE - mu[fit.regimes])
    paths = np.array(list(itertools.product((0, 1), repeat=steps)))
    before = np.insert(paths[:, :-1], 0, fit.regimes.iloc[-1], axis=1)
    chances = fit.transition_matrix.to_numpy()[before, paths].prod(axis=1)
    summed = root[n_obs:].sum(axis=0)
    given = stats.norm(mu[paths].sum(1) + summed[:n_obs] @ normal, np.linalg.norm(summed[n_obs:]))

    last = fit.forecast(steps, 0.9, cumulative=True).iloc[-1]
    assert last["mean"] == pytest.approx(chances @ given.mean())
    # Four standard errors of 2000 independent paths.
    assert last["se"] ** 2 == pytest.approx(chances @ given.moment(2) - last["mean"] ** 2, rel=0.13)
    shares = [chances @ given.cdf(last[end]) for end in ("lower", "upper")]
    assert shares == pytest.approx([0.05, 0.95], abs=0.02)


def test_each_order_in_doubt_is_searched_once_and_the_chosen_one_warns(monkeypatch):
    y = plain.noise(0.1, ar=[-0.6], n_obs=RATE.size)
    orders, find_modes = [], switching_search.find_modes

    def watched(z, layout, *rest):
        orders.append(layout.order)
        # One mode stands in for that of the larger order, whose search would have to be compiled.
        found = find_modes(z, layout._replace(order=(0, 0)), *rest)
        worse = found[0]._replace(value=np.inf, converged=True)
        return [worse] if any(layout.order) else found

    monkeypatch.setattr(switching_search, "find_modes", watched)
    with pytest.warns(blm.ConvergenceWarning) as given:
        fit = blm.MarkovSwitchingARFIMA(y).fit(starts=4, max_evaluations=2)
    assert len(orders) == len(set(orders)) == 2 and fit.model.order == (0, 0)
    assert [str(x.message) for x in given] == list(fit.notes[: len(given)])


@pytest.mark.slow
def test_forecasts_with_a_switching_d_match_simulated_futures(nile):
    mu, d, sigma2 = nile.by_regime()[list(ALL)].to_numpy().T
    rng, steps, count = np.random.default_rng(0), 40, 40_000
    psi = np.array([plain.difference(np.eye(1, nile.n_obs + steps)[0], -own) for own in d])
    regime, leaving, shocks = (
        np.full(count, nile.regimes.iloc[-1]),
        1 / nile.expected_durations.to_numpy(),
        [],
    )
    for _ in range(steps):
        regime = regime ^ (rng.random(count) < leaving[regime])
        shocks.append(np.sqrt(sigma2)[regime] * rng.standard_normal(count))
    known = psi[:, ::-1][:, :-steps] @ nile.resid.to_numpy()
    future = (mu + known)[regime] + np.sum(psi[regime, :steps][:, ::-1] * np.transpose(shocks), 1)
    last = nile.forecast(steps, 0.9).iloc[-1]
    inside = (last["lower"] < future) & (future < last["upper"])
    for draws, expected in (
        (future, last["mean"]),
        ((future - last["mean"]) ** 2, last["se"] ** 2),
        (regime, last["p[1]"]),
        (inside, 0.9),
    ):
        assert draws.mean() == pytest.approx(expected, abs=4 * stats.sem(draws))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("y", "cause"),
    [
        (plain.noise(0.2), "fewer regimes"),
        (plain.noise(0.2) + 50 * (np.arange(200) == 70), "outlier"),
        (np.r_[np.zeros(60), plain.noise(0.2)[60:]], "repeated value"),
    ],
    ids=["one regime", "outlier", "repeated values"],
)
@pytest.mark.filterwarnings("ignore::bayeslm.errors.BayeslmWarning")
def test_awkward_series_give_finite_results_that_name_the_cause(y, cause):
    fit = blm.MarkovSwitchingARFIMA(y, 3, switching=ALL, **PAPERS).fit(starts=8)
    assert np.isfinite(
        [*fit.params, fit.loglike, *fit.resid, *fit.forecast(3).to_numpy().ravel()]
    ).all()
    assert not fit.bse.isna().any()
    assert np.sqrt(fit.by_regime()["sigma2"].min()) > 0.999e-4 * fit.model.scale
    assert fit.by_regime()["mu"].is_monotonic_increasing
    assert cause in " ".join(fit.notes)


@pytest.mark.filterwarnings("ignore::bayeslm.errors.BayeslmWarning")
@pytest.mark.slow
def test_a_regime_may_vary_a_thousand_times_less():
    y = plain.noise(0) * np.where(np.arange(200) < 140, 1000, 1)
    fit = blm.MarkovSwitchingARFIMA(y, 3, switching=ALL).fit(starts=8)
    assert fit.by_regime()["sigma2"][fit.regimes.iloc[-1]] < 1e4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayeslm.errors.BayeslmWarning")
def test_a_trend_is_fitted_and_is_not_taken_for_memory():
    fit = blm.MarkovSwitchingARFIMA(plain.noise(0.2) + 0.5 * np.arange(200)).fit(starts=8)
    assert "a trend" in fit.chosen and fit.params["d"] < 0.35
    assert fit.forecast(40)["mean"].iloc[-1] == pytest.approx(119.5, abs=2)


@pytest.mark.slow
def test_a_common_d_may_exceed_one_half():
    y, path = blm.simulate_markov_switching(
        RATE.size, [[0.99, 0.01], [0.01, 0.99]], mu=[0, 9], d=0.9
    )
    fit = blm.MarkovSwitchingARFIMA(y).fit()
    assert "moving-average" in fit.name
    assert fit.params["d"] == pytest.approx(0.9, abs=3 * fit.bse["d"])
    assert fit.regimes.tolist() == path.tolist()


def test_the_fit_prints_pickles_plots_and_reports_an_early_stop(fit):
    copy = pickle.loads(pickle.dumps(fit))
    assert "1980-10, 1986-05" in repr(copy)
    np.testing.assert_array_equal(copy.plot(steps=6).axes[1].lines[0].get_ydata(), fit.regimes)
    with pytest.warns(blm.ConvergenceWarning, match="did not converge"):
        stopped = fit.model.fit(max_evaluations=2)
    assert len(stopped.modes) == 1  # the other searches did not end at a maximum


def test_given_arma_terms_map_back_to_the_search():
    ar, ma = run(filters.from_unbounded, arma_point([1.2, -0.4, 0.1], [0.3, -0.2]), n_ar=3)
    np.testing.assert_allclose([*ar, *ma], [1.2, -0.4, 0.1, 0.3, -0.2])
    assert np.isfinite(arma_point([], [0.0, 1.0])).all()


GIVEN = {"mu": [0, 1], "d": 0.2, "sigma2": 1, "transition": [[0.9, 0.1], [0.2, 0.8]]}


@pytest.mark.parametrize(
    ("options", "given", "message"),
    [
        ({"n_regimes": 1}, {}, "2 or more"),
        ({"switching": ()}, {}, "must be one of"),
        ({"switching": "ar"}, {}, "must be one of"),
        ({"switching": "d", "recursion": "durbin-levinson"}, {}, "common d"),
        ({"recursion": "durbin-levinson"}, {"d": 0.6}, "below 0.5"),
        ({}, {"d": [0.1, 0.2]}, "one number"),
        ({}, {"transition": [[0.9, 0.2], [0.1, 0.8]]}, "sums to 1"),
        ({}, {"transition": [[1], [0.2, 0.8]]}, "square matrix"),
        ({}, {"d": 3}, "from -0.5 to 1.5"),
        ({"n_regimes": 3}, {}, "3 by 3"),
    ],
)
def test_bad_input(options, given, message):
    with pytest.raises(ValueError, match=message):
        blm.MarkovSwitchingARFIMA(RATE, **options).loglike(**GIVEN | given)
