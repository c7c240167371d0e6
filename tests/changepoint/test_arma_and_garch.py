"""The change-point model with ARMA terms and with GARCH."""

import numpy as np
import pytest

import bayeslm as blm
from bayeslm.evidence.marginal import METHODS
from tests import plain_terms
from tests.support import admissible_sets, log_set_weights, posterior, shifted_series

# In 80 values, ARMA terms leave d so vague that it reaches the end of its range.
pytestmark = pytest.mark.filterwarnings("ignore::bayeslm.BoundaryWarning")

Y = shifted_series()
ALL = ("mu", "d", "sigma2")
POINT = {"mu": [0, 3, 4], "d": [0.1, 0.6, -0.2], "sigma2": [0.5, 2, 1], "breaks": [30, 55]}
TERMS = {"ar": [0.5, -0.3], "ma": [0.4], "garch": (0.2, 0.7)}


@pytest.fixture(scope="module")
def garch_fit():
    y = blm.simulate_changepoint(80, mu=[0, 4], sigma2=[0.5, 1], breaks=[35], garch=(0.2, 0.6))
    return blm.ChangePointARFIMA(y, 1, garch=True).sample(progress=False)


@pytest.fixture(scope="module")
def arma_fit():
    y = blm.simulate_changepoint(80, mu=[0, 8], d=0.2, breaks=[35], ar=[0.3], ma=[0.5])
    return blm.ChangePointARFIMA(y, 1, order=(1, 1)).sample(progress=False)


@pytest.mark.parametrize("truncation", [None, 7])
def test_loglike_equals_the_dense_computation(truncation):
    model = blm.ChangePointARFIMA(Y, 2, ALL, None, truncation, (2, 1), True)
    expected = plain_terms.loglike(Y, *POINT.values(), **TERMS, truncation=truncation)
    assert model.loglike(**POINT, **TERMS) == pytest.approx(expected, abs=1e-8)


def test_a_simulated_series_gives_its_shocks_back():
    y = blm.simulate_changepoint(80, **POINT, **TERMS, seed=3)
    mean, variance = plain_terms.moments(y, *POINT.values(), **TERMS)
    normal = np.random.default_rng(3).standard_normal(80)
    np.testing.assert_allclose((y - mean) / np.sqrt(variance), normal, atol=1e-9)


def test_sigma2_is_the_unconditional_variance():
    y = blm.simulate_changepoint(400_000, sigma2=[1, 9], breaks=[200_000], garch=(0.1, 0.7))
    np.testing.assert_allclose(y.reshape(2, -1).var(axis=1), [1, 9], rtol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n_breaks", "terms"),
    [
        (1, {"order": (1, 1)}),
        (1, {"garch": True}),
        (0, {"order": (1, 1)}),
        (0, {"garch": True}),
        (2, {"order": (1, 0), "garch": True}),
    ],
    ids=str,
)
def test_the_marginal_likelihood_equals_the_average_over_the_prior(n_breaks, terms, record):
    y = 3 + 2 * blm.simulate_changepoint(20, mu=[-0.5, 1], breaks=[9], ar=[0.3], garch=(0.4, 0.4))
    prior = blm.Prior((3, 4), (4, 12), (-0.3, 0.6), (6, 0.3), arma=(3, 2), garch=(3, 2))
    model = blm.ChangePointARFIMA(y, n_breaks, min_duration=4, **terms, prior=prior)
    sets = admissible_sets(20, n_breaks, 4)
    exact, error = plain_terms.prior_average(
        y, model, sets, log_set_weights(sets, prior.stay), 500_000, np.random.default_rng(0)
    )
    fit = model.sample(2000, progress=False)
    for method in METHODS:
        estimate = fit.marginal_likelihood(method)
        record(f"{method} error", abs(estimate.log_ml - exact))
        assert abs(estimate.log_ml - exact) < min(0.1, 4 * np.hypot(error, estimate.se))


@pytest.mark.slow
def test_without_breaks_or_memory_it_agrees_with_the_arch_package(record):
    import arch

    y = blm.simulate_changepoint(2500, mu=0.3, sigma2=2, garch=(0.12, 0.8))
    peer = arch.arch_model(y).fit(disp="off", cov_type="classic")
    model = blm.ChangePointARFIMA(y, 0, garch=True, prior=blm.Prior(d=(-1e-4, 1e-4)))
    ours = model.sample(500, 300, progress=False).summary().loc[["mu", "omega", "alpha", "beta"]]
    distance = (ours["mean"].to_numpy() - peer.params) / peer.std_err
    record("distance in se", distance.abs().max())
    assert distance.abs().max() < 0.75  # a mean against a mode, in a skewed posterior
    np.testing.assert_allclose(ours["sd"], peer.std_err, rtol=0.25)


@pytest.mark.slow
def test_the_draws_of_garch_are_those_of_the_papers_equation(garch_fit):
    names = ("mu", "d", "sigma2", "breaks", "omega", "alpha", "beta", "gamma")
    mu, d, sigma2, breaks, omega, alpha, beta, gamma = (
        posterior(garch_fit, x)[1, 7] for x in names
    )
    np.testing.assert_allclose(sigma2, gamma**2 * omega / (1 - alpha - beta))
    assert gamma[0] == 1
    y = garch_fit.model.y.to_numpy()
    expected = plain_terms.loglike(y, mu, d, sigma2, breaks, garch=(alpha[0], beta[0]))
    assert float(garch_fit.idata.sample_stats["loglike"][1, 7]) == pytest.approx(expected)


@pytest.mark.slow
def test_the_draws_of_arma_terms_have_their_likelihood(arma_fit):
    point = [posterior(arma_fit, name)[2, 11] for name in (*POINT, "ar", "ma")]
    expected = plain_terms.loglike(arma_fit.model.y.to_numpy(), *point)
    assert float(arma_fit.idata.sample_stats["loglike"][2, 11]) == pytest.approx(expected)
    assert arma_fit.idata.posterior["ar"].dims == ("chain", "draw", "ar_term")


@pytest.mark.slow
def test_the_volatility_is_the_mean_conditional_deviation(garch_fit):
    y, names = garch_fit.model.y.to_numpy(), (*POINT, "alpha", "beta")
    rows = zip(
        *(posterior(garch_fit, name)[:, ::25].reshape(160, -1) for name in names), strict=True
    )
    each = [np.sqrt(plain_terms.moments(y, *x[:4], garch=np.ravel(x[4:]))[1]) for x in rows]
    assert np.all(np.abs(garch_fit.volatility() - np.mean(each, 0)) < 0.45 * np.std(each, 0))


@pytest.mark.parametrize(("name", "family"), [("arma_fit", "(1, d, 1)"), ("garch_fit", "-GARCH")])
@pytest.mark.slow
def test_they_save_plot_and_compare(name, family, request, tmp_path):
    fit = request.getfixturevalue(name)
    fit.save(tmp_path / "fit.nc")
    loaded = blm.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit) and f"ARFIMA{family}:" in repr(fit)
    assert loaded.idata.posterior.identical(fit.idata.posterior)
    assert loaded.model.prior == fit.model.prior
    assert loaded.forecast().equals(fit.forecast())
    assert 3 < loaded.dic().p_d < 9
    assert fit.break_dates()["position"].tolist() == [35]
    loaded.plot().canvas.draw()
    plain = blm.ChangePointARFIMA(fit.model.y, 1).sample(progress=False)
    expected = fit.marginal_likelihood().log_ml - plain.marginal_likelihood().log_ml
    assert blm.bayes_factor(loaded, plain).log_bf == pytest.approx(expected)


@pytest.mark.slow
def test_units_do_not_matter_with_garch(garch_fit):
    other = blm.ChangePointARFIMA(7 - 1e-3 * garch_fit.model.y, 1, garch=True).sample(
        progress=False
    )
    ours, theirs = garch_fit.marginal_likelihood(), other.marginal_likelihood()
    assert abs(theirs.log_ml + 80 * np.log(1e-3) - ours.log_ml) < 4 * np.hypot(ours.se, theirs.se)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"order": 1}, "must be a pair"),
        ({"order": (1, 0, 1)}, "without d"),
        ({"order": (10, 10)}, "Lower the order"),
        ({"garch": (1, 1)}, "True or False"),
    ],
)
def test_bad_models(keywords, message):
    with pytest.raises(ValueError, match=message):
        blm.ChangePointARFIMA(Y, **keywords)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"ar": [0.5]}, "must hold 2"),
        ({"ar": [0.8, 0.3]}, "not stationary"),
        ({"ma": [1.2]}, "not invertible"),
        ({"garch": None}, r"Give garch=\(alpha, beta\)"),
        ({"garch": (0.5, 0.5)}, "sum below 1"),
        ({"method": "sparse"}, "no ARMA or GARCH"),
    ],
)
def test_bad_points(keywords, message):
    model = blm.ChangePointARFIMA(Y, 2, ALL, order=(2, 1), garch=True)
    with pytest.raises(ValueError, match=message):
        model.loglike(**POINT, **TERMS | keywords)
