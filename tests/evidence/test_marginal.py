import numpy as np
import pytest
from scipy import integrate, special, stats

import bayeslm as blm
from bayeslm.evidence.ratios import BinnedChain, EllipticalWeighting
from tests.support import (
    REFERENCE,
    admissible_sets,
    dense_loglike,
    log_set_weights,
    posterior,
    reference_model,
)

SPARE_BREAK = next(
    case
    for case in REFERENCE["posteriors"]
    if (case["series"], case["model"]["n_breaks"]) == ("one_break", 2)
)


@pytest.mark.slow
def test_the_reported_error_matches_the_spread_over_seeds(record):
    model = reference_model(SPARE_BREAK)
    fits = [model.sample(seed=seed, progress=False) for seed in range(10)]
    for method in ("gelfand-dey", "bridge"):
        estimates = [fit.marginal_likelihood(method) for fit in fits]
        spread = np.std([one.log_ml for one in estimates], ddof=1)
        ratio = spread / np.mean([one.se for one in estimates])
        record(f"{method} spread over se", ratio)
        assert 0.5 < ratio < 2


@pytest.mark.slow
def test_three_spare_breaks_against_enumeration():
    """With d held at zero and the variance known, a regime's evidence is in closed form."""
    y = blm.simulate_changepoint(60, mu=[0, 3], breaks=[30])
    prior = blm.Prior(mu=(1, 4), sigma2=(1e6, 1e6), d=(-1e-5, 1e-5), stay=(8, 0.1))
    regime = np.zeros((61, 61))
    for start, end in zip(*np.triu_indices(61, 5), strict=True):
        normal = stats.multivariate_normal(np.ones(end - start), np.eye(end - start) + 4)
        regime[start, end] = normal.logpdf(y[start:end])
    sets = admissible_sets(60, 4, 5)
    edges = np.pad(sets, ((0, 0), (1, 1)), constant_values=(0, 60))
    log_prior = special.log_softmax(log_set_weights(sets, prior.stay))
    exact = special.logsumexp(log_prior + regime[edges[:, :-1], edges[:, 1:]].sum(axis=1))

    fit = blm.ChangePointARFIMA(y, 4, "mu", 5, prior=prior).sample(draws=3000, progress=False)
    for keywords in ({}, {"alpha": 0.75}, {"method": "bridge"}):
        estimate = fit.marginal_likelihood(**keywords)
        assert abs(estimate.log_ml - exact) < min(0.1, 4 * estimate.se)


def test_a_smaller_alpha_keeps_fewer_draws(fit):
    wide, narrow = (fit.marginal_likelihood(alpha=alpha) for alpha in (0.99, 0.2))
    assert wide == fit.marginal_likelihood()
    assert narrow.se > 2 * wide.se
    assert abs(narrow.log_ml - wide.log_ml) < 4 * narrow.se


def test_a_large_error_warns(fit):
    with pytest.warns(blm.ConvergenceWarning, match="standard error of.*more draws"):
        assert fit.marginal_likelihood(alpha=0.003).se > 0.3


def test_the_distribution_of_the_dates_sums_to_one_and_draws_as_it_says():
    rng = np.random.default_rng(0)
    chain = BinnedChain(np.sort(rng.integers(0, 12, (60, 2))), 12)
    everywhere = np.indices((12, 12)).reshape(2, -1).T
    pmf = np.exp(chain.log_pmf(everywhere))
    assert pmf.sum() == pytest.approx(1)
    counts = np.bincount(chain.sample(rng, 200_000) @ [12, 1], minlength=144)
    assert stats.chisquare(counts, 200_000 * pmf).pvalue > 1e-3


def test_dic_without_breaks_is_the_textbook_one(choice):
    fit = choice.fits[0]
    y, draws = fit.model.y.to_numpy(), [posterior(fit, name) for name in ("mu", "d", "sigma2")]
    at_mean = -2 * dense_loglike(y, *(x.mean() for x in draws), [])
    mean = -2 * float(fit.idata.sample_stats["loglike"].mean())
    assert fit.dic() == pytest.approx(2 * mean - at_mean)


def test_dic_counts_the_parameters_when_the_date_is_sure(fit):
    assert fit.dic().p_d == pytest.approx(5, abs=1)
    assert fit.dic() == pytest.approx(fit.dic().mean_deviance + fit.dic().p_d)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "harmonic"}, "method must be one of"),
        ({"alpha": 1.5}, "between 0 and 1"),
        ({"alpha": 1e-12}, "cannot be estimated"),
        ({"method": "bridge", "alpha": 0.9}, "alpha belongs to"),
    ],
)
def test_bad_arguments(fit, keywords, message):
    with pytest.raises(ValueError, match=message):
        fit.marginal_likelihood(**keywords)


def test_the_elliptical_density_integrates_to_one_and_draws_as_it_says():
    rng = np.random.default_rng(0)
    weighting = EllipticalWeighting(
        rng.gamma(3, size=(2000, 2)) @ [[1, 0.5], [0, 2]], np.array([2.0, 5.0])
    )
    axis = np.linspace(-25, 35, 1201)
    density = np.exp(weighting.log_density(np.dstack(np.meshgrid(axis, axis)).reshape(-1, 2)))
    marginal = integrate.trapezoid(density.reshape(1201, -1), axis, axis=0)
    cdf = integrate.cumulative_trapezoid(marginal, axis, initial=0)
    assert cdf[-1] == pytest.approx(1, abs=0.002)
    draws = weighting.sample(rng, 20_000)[:, 0]
    assert stats.kstest(draws, lambda x: np.interp(x, axis, cdf)).pvalue > 1e-3
