import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats

import bayeslm as blm
from bayeslm.changepoint.chain import ChangePointChain
from bayeslm.changepoint.density import chebyshev_table, filter_near
from bayeslm.changepoint.standardised import Standardised
from bayeslm.changepoint.starting import make_proposals, random_start
from bayeslm.mcmc.runner import run_chain
from bayeslm.mcmc.settings import Settings
from bayeslm.runtime.compiling import float64
from tests import plain
from tests.plain import difference
from tests.support import admissible_sets, log_set_weights, posterior, shifted_series

Y = shifted_series()


def sample(y, n_breaks=1, **keywords):
    return blm.ChangePointARFIMA(y, n_breaks).sample(**{"progress": False} | keywords)


def test_the_seed_alone_fixes_the_draws(fit, capsys):
    again = sample(Y, progress=True)
    assert "8000/8000" in capsys.readouterr().err
    assert again.idata.posterior.equals(fit.idata.posterior)
    assert not np.array_equal(posterior(sample(Y, seed=1), "d"), posterior(fit, "d"))
    assert capsys.readouterr().err == ""


def test_more_chains_and_draws_extend_a_run(fit):
    np.testing.assert_array_equal(
        posterior(sample(Y, chains=5, draws=1100), "mu")[:4, :1000], posterior(fit, "mu")
    )


@pytest.mark.filterwarnings("ignore::bayeslm.ConvergenceWarning")
def test_a_fresh_seed_is_kept_and_reproduces_the_fit():
    first = sample(Y, seed=None, draws=20)
    assert sample(Y, seed=first.settings.seed, draws=20).idata.posterior.equals(
        first.idata.posterior
    )
    assert sample(Y, seed=None, draws=20).settings.seed != first.settings.seed


def test_chains_start_uniformly_over_the_admissible_dates():
    problem, rng = (
        Standardised(blm.ChangePointARFIMA(Y[:14], 2, min_duration=3)),
        np.random.default_rng(0),
    )
    starts = np.array([random_start(problem, rng).breaks[:2] for _ in range(2000)])
    counts = (starts[:, None] == admissible_sets(14, 2, 3)).all(axis=2).sum(axis=0)
    assert counts.sum() == 2000
    assert stats.chisquare(counts).pvalue > 1e-3


@pytest.mark.usefixtures("x64")
def test_step_sizes_adapt_during_tuning_only():
    problem = Standardised(blm.ChangePointARFIMA(Y, 1))
    settings, proposals = Settings(50, 100, 1, 0, "collapsed"), make_proposals(problem, True)
    chain = ChangePointChain(problem, jax.device_put(problem.target()), proposals, settings, 0)
    before = chain.tuning.log_step["d"]
    assert chain.run_block(50, 100)[1]["d"] != before
    assert chain.run_block(100, 150)[1]["d"] == before


@pytest.mark.filterwarnings("ignore::bayeslm.ConvergenceWarning")  # it has a break too many
def test_a_refit_of_a_nearby_length_with_other_breaks_compiles_nothing(fit):
    fit.marginal_likelihood(), fit.dic()
    compiled = []

    def listen(event, _, **__):
        compiled.append("/compile/" in event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        model = blm.ChangePointARFIMA(Y[:4:-1], 2, min_duration=7, prior=blm.Prior(mu=(1, 9)))
        other = model.sample(draws=777, tune=333, chains=3, seed=5, progress=False)
        other.marginal_likelihood("bridge"), other.dic()
        assert not any(compiled)
        jax.jit(lambda x: x + 1)(1.0)
        assert any(compiled)
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def test_the_users_jax_settings_are_left_alone_and_do_no_harm(fit):
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        before = dict(jax.config.values)
        other = sample(Y)
        assert other.dic() == fit.dic()
        assert dict(jax.config.values) == before
    assert jnp.zeros(1).dtype == np.float32
    assert posterior(other, "d").dtype == np.float64


@pytest.mark.parametrize(("a", "b"), [(1e-6, 0), (1e6, 0), (-2.5, 1e4)])
def test_units_do_not_matter(fit, a, b):
    other = sample(a * Y + b)
    np.testing.assert_array_equal(posterior(other, "breaks"), posterior(fit, "breaks"))
    np.testing.assert_allclose(posterior(other, "d"), posterior(fit, "d"), atol=1e-6)
    np.testing.assert_allclose((posterior(other, "mu") - b) / a, posterior(fit, "mu"), atol=1e-5)
    log_ml = other.marginal_likelihood().log_ml + 80 * np.log(abs(a))
    assert log_ml == pytest.approx(fit.marginal_likelihood().log_ml, abs=1e-4)


def test_an_outlier_gets_the_shortest_regime_that_is_allowed():
    y = blm.simulate_changepoint(80, d=0.2)
    y[40] += 50
    fit = sample(y, 2)
    first, second = fit.break_dates()["position"]
    assert first <= 40 < second <= first + 12
    assert fit.marginal_likelihood().se < 0.1


def test_a_constant_stretch_becomes_a_regime():
    y = blm.simulate_changepoint(80, d=0.2)
    y[30:60] = 0.5
    fit = sample(y, 2)
    np.testing.assert_allclose(fit.break_dates()["position"], [30, 60], atol=2)
    assert fit.marginal_likelihood().se < 0.1


def test_early_years_label_the_dates():
    fit = sample(pd.Series(Y, index=range(622, 702)))
    assert fit.break_dates()["date"].tolist() == [622 + 35]


def test_the_only_admissible_date_is_taken():
    fit = blm.ChangePointARFIMA(Y, 1, min_duration=40).sample(progress=False)
    assert (posterior(fit, "breaks") == 40).all()
    assert fit.summary().loc["breaks[0]", ["r_hat", "ess"]].tolist() == [1, 4000]
    assert fit.marginal_likelihood().se < 0.1


@pytest.mark.slow
def test_eight_chains_find_four_breaks_from_random_dates():
    true = [820, 1890, 2185, 2312]
    sigma2 = np.square([0.4, 0.2, 0.42, 0.82, 0.28])
    y = blm.simulate_changepoint(
        2515, mu=[1.3, 0.7, 1.3, 3, 1.4], d=0.45, sigma2=sigma2, breaks=true
    )
    fit = blm.ChangePointARFIMA(y, 4, min_duration=66).sample(chains=8, progress=False)
    assert np.abs(np.median(posterior(fit, "breaks"), axis=1) - true).max() <= 15
    assert fit.summary()["r_hat"].max() < 1.01


@pytest.mark.parametrize(
    "keywords", [{"draws": 0}, {"tune": -1}, {"chains": 2.5}, {"seed": "a"}, {"sampler": "nuts"}]
)
def test_bad_settings(keywords):
    with pytest.raises(ValueError, match=f"{next(iter(keywords))} must be"):
        sample(Y, **keywords)


@pytest.mark.filterwarnings("ignore::bayeslm.BayeslmWarning")
@pytest.mark.usefixtures("x64")
def test_no_break_past_the_end_takes_the_place_of_an_unused_one():
    problem = Standardised(blm.ChangePointARFIMA(Y, 6, min_duration=1))
    start = random_start(problem, np.random.default_rng(0))
    log_prior = jax.jit(lambda target, params: target.prior.breaks.log_density(params.breaks))
    assert np.isfinite(log_prior(problem.target(), start))
    strayed = np.sort(np.append(start.breaks[1:], np.int32(83)))
    assert log_prior(problem.target(), start.replace(breaks=strayed)) == -np.inf


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(("n_obs", "reach"), [(1200, 0.105), (500, 0.385)])
def test_an_interpolated_filter_equals_the_plain_one(n_obs, reach):
    y = blm.simulate_changepoint(n_obs, d=0.9)
    problem = Standardised(blm.ChangePointARFIMA(y, 0))
    params = random_start(problem, np.random.default_rng(0))

    @jax.jit
    def near(target, centre, d):
        nearby = chebyshev_table(target, params.replace(d=centre[None]))
        return filter_near(target, params.replace(d=d[None]), nearby)

    for centre in (-0.39, 0.3, 0.88):  # the last d of each is out of reach
        for d in centre + reach * np.array([-0.99, -0.3, 0, 0.7, -1.05 * np.sign(centre)]):
            filtered = near(problem.target(), centre, d)
            for ours, x in ((filtered.y, problem.y), (filtered.step, np.ones(n_obs))):
                expected = plain.difference(x, d)
                np.testing.assert_allclose(
                    ours[0, :n_obs], expected, 0, 2e-12 * np.abs(expected).max()
                )


def test_the_stay_probabilities_follow_their_conditional(fit):
    conditional = stats.beta(8 + posterior(fit, "breaks") - 1, 1.1)
    assert stats.kstest(conditional.cdf(posterior(fit, "stay")).ravel(), "uniform").pvalue > 1e-3


@pytest.mark.parametrize(("shift", "share"), [(30, 0.25), (0, 1)])
def test_relocation_slows_down_only_where_it_leads_nowhere(shift, share):
    y = blm.simulate_changepoint(96, mu=[0, shift], breaks=[40])
    problem = Standardised(blm.ChangePointARFIMA(y, 1, min_duration=3))
    with float64():
        settings, proposals = Settings(99, 1000, 1, 0, "collapsed"), make_proposals(problem, True)
        chain = ChangePointChain(problem, problem.target(), proposals, settings, 0)
        run_chain(chain, lambda _: None)
    assert 1 / chain.tuning.proposals.every == share
    assert np.isfinite(list(chain.record.acceptance.values())).all()


def test_draws_that_would_not_fit_in_memory_are_refused_at_once():
    with pytest.raises(
        ValueError, match=r"10,000,000,000 draws would need about .* GB.*fewer draws"
    ):
        sample(Y, draws=10**10)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayeslm.BayeslmWarning")  # the first d is near its bound
def test_d_and_the_means_mix_after_a_spell_of_long_memory():
    truth = {"mu": [0, -1], "d": [0.95, -0.3], "sigma2": [3, 0.4], "breaks": [125]}
    for seed in range(6):
        y = blm.simulate_changepoint(250, **truth, seed=seed)
        fit = blm.ChangePointARFIMA(y, 1, ("mu", "d", "sigma2")).sample(chains=2, progress=False)
        table = fit.summary()
        assert table["r_hat"].max() < 1.05 and table["ess"].min() > 100


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayeslm.BayeslmWarning")  # d is near its bound
def test_dates_mix_when_a_strong_memory_is_cut_short():
    truth = {"mu": [0, 1, 0], "d": 0.85, "sigma2": [1, 1.3, 1], "breaks": [60, 200]}
    for seed in range(4):
        y = blm.simulate_changepoint(500, **truth, truncation=30, seed=seed)
        fit = blm.ChangePointARFIMA(y, 2, truncation=(10, 50)).sample(chains=2, progress=False)
        assert fit.summary().filter(like="breaks", axis=0)["ess"].min() > 200


def exact_pairs(y, prior, pairs):
    """The posterior of these pairs of breaks in the mean, by quadrature over d and sigma2."""
    x, (shape, scale) = y - prior.mu[0], prior.sigma2
    dates, where = np.unique(np.pad(pairs, ((0, 0), (1, 0))), return_inverse=True)
    to_means, logs = np.eye(3) - np.eye(3, k=-1), []
    for d in np.arange(0.38, 0.58, 0.0125):
        errors = difference(x, d)
        steps = linalg.toeplitz(difference(np.ones(y.size), d), np.zeros(y.size))[:, dates]
        gram = to_means.T @ (steps.T @ steps)[where[:, :, None], where[:, None]] @ to_means
        values, vectors = np.linalg.eigh(gram)
        along = np.einsum("pij,pi->pj", vectors, (errors @ steps)[where] @ to_means)
        for sigma2 in errors.var() * np.exp(np.arange(-0.16, 0.1, 0.025)):
            ridge = values + sigma2 / prior.mu[1]
            left = errors @ errors - (along**2 / ridge).sum(axis=1) + 2 * scale
            power = y.size / 2 + shape - 1.5
            logs.append(-left / (2 * sigma2) - np.log(ridge).sum(1) / 2 - power * np.log(sigma2))
    return special.softmax(special.logsumexp(logs, axis=0) + log_set_weights(pairs, prior.stay))


@pytest.mark.slow
def test_the_modes_around_an_outlier_get_their_exact_weights(real_data):
    """October 2008 or September: the second break and d differ too, and first runs stay in one."""
    y = np.sqrt(
        252 * blm.read_series(real_data / "spx_realized.csv", "rv5")["2000":"2009"].dropna()
    )
    fit = blm.ChangePointARFIMA(y, 2, "mu", min_duration=66).sample(2000, progress=False)
    assert fit.summary()["r_hat"].max() < 1.05
    late = range(y.size - 500, y.size - 65)
    pairs = np.array([(a, b) for a in late for b in late if b - a >= 66])
    exact = exact_pairs(y.to_numpy(), fit.model.prior, pairs)
    october = y.index.get_loc("2008-10-10")
    share = np.mean(posterior(fit, "breaks")[..., 0] == october)
    assert share == pytest.approx(exact[pairs[:, 0] == october].sum(), abs=0.03)
