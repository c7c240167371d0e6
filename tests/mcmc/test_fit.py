"""What both Bayesian fits share: residuals, and the groups of `to_arviz`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal, special, stats

import bayeslm as blm
from bayeslm.mcmc.fit import arviz
from bayeslm.randombreak import replicates
from bayeslm.randombreak.draws import draw_prior
from bayeslm.randombreak.standardised import Standardised
from tests import plain, plain_breaks
from tests.support import admissible_sets, log_set_weights

GROUPS = "log_likelihood", "posterior_predictive", "prior_predictive", "observed_data"
pytestmark = pytest.mark.filterwarnings("ignore:Estimated shape parameter")


@pytest.fixture(scope="module")
def fits():
    y = blm.simulate_random_breaks(90, d=0.2, level={40: 5}, sigma=3, intercept=50)
    y = pd.Series(y, pd.period_range("2001-01", periods=90, freq="M"))
    return {
        "change": blm.ChangePointARFIMA(y, 1).sample(500, progress=False),
        "random": blm.find_breaks(y, None, method="mcmc", draws=500),
    }


@pytest.mark.parametrize("name", ["change", "random"])
def test_the_terms_sum_to_the_samplers_own_likelihood(fits, name):
    fit = fits[name]
    data = fit.to_arviz(fit.settings.draws)
    sums, recorded = data["log_likelihood"]["y"].sum("date"), fit.idata.sample_stats["loglike"]
    # With stochastic volatility, the sampler's is given the path.
    plain = fit.idata.posterior["volatility_sd"] == 0 if name == "random" else recorded < np.inf
    assert plain.mean() > 0.5
    np.testing.assert_allclose(sums.to_numpy()[plain], recorded.to_numpy()[plain])
    for group in GROUPS:
        assert data[group]["y"].indexes["date"].equals(fit.y.index.to_timestamp())
    simulated = data["posterior_predictive"]["y"]
    low, high = simulated.quantile([0.05, 0.95], ["chain", "draw"]).to_numpy()
    assert 0.8 < np.mean((low < fit.y) & (fit.y < high)) < 0.99


def test_arviz_compares_and_plots_fresh_and_loaded_fits(fits, tmp_path):
    az, data = arviz(), {name: fit.to_arviz(100) for name, fit in fits.items()}
    for name, fit in fits.items():
        fit.save(tmp_path / "fit.nc")
        loaded = blm.load(tmp_path / "fit.nc").to_arviz(100)
        assert str(az.loo(loaded)) == str(az.loo(data[name]))
        (az.plot_ppc if az.__version__.startswith("0.") else az.plot_ppc_dist)(loaded)
    assert set(az.compare(data).index) == set(fits)
    # With the effective number of parameters given back, a score is the fit within the sample.
    scores = [
        x.elpd + x.p if hasattr(x, "elpd") else x.elpd_loo + x.p_loo
        for x in map(az.loo, data.values())
    ]
    noise = stats.norm.logpdf(fits["change"].resid, scale=3).sum()
    np.testing.assert_allclose(scores, noise, atol=10)


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_every_saved_format_gives_all_the_groups(version):
    fit = blm.load(Path(__file__).parents[1] / "reference" / f"fit-format-{version}.nc")
    data = fit.to_arviz(5)
    for group in GROUPS:
        values = data[group]["y"].to_numpy()
        assert values.shape[-1] == fit.y.count() and np.isfinite(values).all()
    assert set(data["prior"].data_vars) == set(data["posterior"].data_vars) - {"imputed"}


def test_the_change_point_prior_is_the_stated_one():
    prior = blm.Prior((5, 4), (3, 2), (0.1, 0.4), (2, 0.5))
    model = blm.ChangePointARFIMA(
        blm.simulate_changepoint(20, mu=9), 2, min_duration=4, prior=prior
    )
    draws, _ = blm.ChangePointFit(model, None, {}, {})._from_prior(4000, np.random.default_rng(0))
    distributions = {
        "mu": stats.norm(5, 2),
        "sigma2": stats.invgamma(3, scale=2),
        "d": stats.uniform(0.1, 0.3),
    }
    for name, distribution in distributions.items():
        assert stats.kstest(draws[name].ravel(), distribution.cdf).pvalue > 0.001
    sets = admissible_sets(20, 2, 4)
    counts = (draws["breaks"][0, :, None] == sets).all(axis=2).sum(axis=0)
    expected = 4000 * special.softmax(log_set_weights(sets, prior.stay))
    assert stats.chisquare(counts, expected).pvalue > 0.001


def test_the_random_break_prior_equals_plain_draws_from_it():
    prior = blm.RandomBreakPrior(centre=0, scale=1, spread=2, rounding=1e-9)
    y, x = blm.simulate_random_breaks(39), stats.zscore(np.sin(np.arange(39.0) ** 2))
    model = blm.RandomBreakARFIMA(y, period=4, exog=x, prior=prior)
    problem, rng = Standardised(model), np.random.default_rng(0)
    ours = replicates.replicates(problem, draw_prior(problem, 1500, rng), rng)
    plain = np.array(
        [
            plain_breaks.draw_from_prior(rng, prior, problem.observed, 4, [x], shaped=True).y
            for _ in ours
        ]
    )
    for feature in (lambda y: y[:, 0], lambda y: y[:, -1], lambda y: np.diff(y).std(axis=1)):
        assert stats.ks_2samp(feature(ours), feature(plain)).pvalue > 0.001


def test_the_volatility_is_integrated_out():
    y = blm.simulate_random_breaks(15, volatility=(1, 0.9))
    problem = Standardised(blm.RandomBreakARFIMA(y, period=None))
    draws = draw_prior(problem, 1, np.random.default_rng(0))
    draws = {name: 0 * x for name, x in draws.items()} | {"recent": np.empty((1, 0))}
    draws["duration"] += 1
    given = {"sigma": 0.8, "nu": 6.0, "volatility_sd": 1.2, "volatility_root": 0.9}
    draws |= {name: np.array([x]) for name, x in given.items()}
    news = np.random.default_rng(0).normal(size=(200_000, 15)) * np.r_[1, 14 * [0.19**0.5]]
    scale = 0.8 * np.exp(0.6 * signal.lfilter([1], [1, -0.9], news))
    expected = special.logsumexp(stats.t.logpdf(y, 6, scale=scale).cumsum(axis=1), 0, 1 / len(news))
    ours = replicates.pointwise_loglike(problem, draws, y)[0].cumsum()
    np.testing.assert_allclose(ours, expected, atol=0.02)


def test_the_residuals_of_a_change_point_fit_are_the_mean_errors(fit):
    draws = {name: x.to_numpy()[0] for name, x in fit.idata.posterior.items()}
    after = np.arange(fit.n_obs) >= draws["breaks"]
    deviations = fit.y.to_numpy() - np.where(after, draws["mu"][:, 1:], draws["mu"][:, :1])
    errors = np.array(
        [plain.difference(*pair) for pair in zip(deviations, draws["d"], strict=True)]
    )
    # Two samples of the posterior, of 200 and 1000 draws.
    assert (np.abs(fit.resid - errors.mean(axis=0)) < 4.5 * errors.std(axis=0) / 150**0.5).all()


def test_the_residuals_of_a_random_break_fit_are_near_its_white_noise(found):
    noise = found.components()["noise"].where(found.y.notna())
    assert found.resid.isna().equals(found.y.isna()) and (found.resid - noise).abs().max() < 0.5
    assert found.resid.abs().max() < 4  # the outlier of 12 is not among them


@pytest.mark.parametrize("name", ["fit", "found"])
def test_the_names_of_statsmodels(name, request):
    fit = request.getfixturevalue(name)
    d, interval = fit.idata.posterior["d"].to_numpy(), fit.conf_int(0.5)
    assert fit.params["d"] == pytest.approx(d.mean()) and interval.index.equals(fit.params.index)
    assert interval.loc["d"].tolist() == pytest.approx(np.quantile(d, [0.25, 0.75]), abs=0.01)
    np.testing.assert_allclose(fit.fittedvalues + fit.resid, fit.y)
    np.testing.assert_allclose(fit.plot_fitted().axes[0].lines[1].get_ydata(), fit.fittedvalues)
