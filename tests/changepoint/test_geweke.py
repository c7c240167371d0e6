"""Geweke's (2004) joint-distribution test.

Alternating a sweep with a fresh series drawn given the parameters must keep the joint
distribution of both. Each chain starts from an exact draw of it, so the chains are independent
and their spread gives an honest standard error.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import bayeslm as blm
from bayeslm.changepoint import density
from bayeslm.changepoint.chain import FIRST_STEPS, make_sampler
from bayeslm.changepoint.proposals import partition
from bayeslm.changepoint.proposals.partition import fit_partition
from bayeslm.changepoint.standardised import Standardised
from bayeslm.changepoint.starting import make_proposals
from bayeslm.components.component import Params
from bayeslm.core.filters import spectrum
from bayeslm.core.random import make_key
from bayeslm.mcmc.chain import Tuning, sweep
from bayeslm.runtime.compiling import quick_jit
from bayeslm.simulation.changepoint import series_from_shocks
from tests.support import admissible_sets, log_set_weights

# Longer than the horizon of the shift kernel, so that its correction matters.
N_OBS, CHAINS, SWEEPS = 70, 2000, 12
PRIOR = blm.Prior((0.5, 1), (4, 3), (-0.4, 0.8), (6, 0.3), (3, 2), (4, 2), terms=(0.3, 0.5))
REGRESSOR, GAPS = np.random.default_rng(1).normal(size=N_OBS).cumsum(), [0, 30, 31, 69]
USUAL, ALL = ("mu", "sigma2"), ("mu", "d", "sigma2")
IN_THE_MEAN = {"trend": True, "period": 2, "exog": REGRESSOR, "missing": "keep"}


def draw_prior(model, rng, count):
    sets = admissible_sets(N_OBS, model.n_breaks, model.min_duration)
    breaks = rng.choice(sets, count, p=special.softmax(log_set_weights(sets, PRIOR.stay)))
    more = {}
    if model.truncation:
        support = np.arange(model.truncation[0], model.truncation[1] + 1)
        weights = stats.poisson.pmf(support, support.mean())
        more["truncation"] = rng.choice(support, count, p=weights / weights.sum())
    params = Params(
        mu=rng.normal(PRIOR.mu[0], np.sqrt(PRIOR.mu[1]), (count, model.n_values("mu"))),
        d=rng.uniform(*PRIOR.d, (count, model.n_values("d"))),
        log_sigma2=np.log(
            PRIOR.sigma2[1] / rng.gamma(PRIOR.sigma2[0], 1, (count, model.n_values("sigma2")))
        ),
        breaks=breaks.astype(np.int32),
        stay=rng.beta(PRIOR.stay[0] + np.diff(breaks, prepend=0) - 1, PRIOR.stay[1] + 1),
        logit_ar=special.logit(rng.beta(*PRIOR.arma, (count, model.order[0]))),
        logit_ma=special.logit(rng.beta(*PRIOR.arma, (count, model.order[1]))),
    )
    if model.garch:
        logits = special.logit(rng.beta(*np.transpose([PRIOR.garch, (1, 1)]), (count, 2)))
        more["logit_persistence"], more["logit_share"] = logits.T
    if model.dist == "t":
        more["log_nu"] = rng.normal(2, np.sqrt(2), count)
    if model.trend:
        trend, season, slope = rng.normal(PRIOR.terms[0], np.sqrt(PRIOR.terms[1]), (3, count, 1))
        more |= {"trend": trend[:, 0] / (N_OBS - 1), "season": season}
        more |= {"regression": slope / REGRESSOR.std(), "imputed": np.zeros((count, len(GAPS)))}
    return params.replace(**more)


def moments(params):
    parts = [params.mu, params.d, params.log_sigma2, params.breaks, np.log1p(-params.stay)]
    parts += [params.logit_ar, params.logit_ma]
    if hasattr(params, "logit_share"):
        parts.append(np.stack([params.logit_persistence, params.logit_share], axis=-1))
    parts += [params[x][..., None] for x in ("truncation", "log_nu", "trend") if hasattr(params, x)]
    parts += [params[x] for x in ("season", "regression") if hasattr(params, x)]
    first = np.concatenate(parts, axis=-1)
    spreads = [np.abs(np.diff(part)) for part in parts]
    return np.concatenate([first, first**2, *spreads], axis=-1)


def slow(sampler, n_breaks, breaking, **terms):
    name = "-".join([sampler, *breaking, *terms])
    return pytest.param(sampler, n_breaks, breaking, terms, marks=pytest.mark.slow, id=name)


@pytest.mark.parametrize(
    ("sampler", "n_breaks", "breaking", "terms"),
    [
        pytest.param("collapsed", 3, USUAL, {}, id="usual"),
        slow("collapsed", 2, ALL, truncation=(2, 12)),
        slow("collapsed", 2, ("d",)),
        slow("collapsed", 2, ("mu",), fitted=True),
        slow("chib", 2, ALL, truncation=(2, 12)),
        slow("chib", 3, ("d", "sigma2")),
        slow("collapsed", 2, USUAL, order=(2, 1)),
        slow("collapsed", 2, USUAL, garch=True),
        slow("collapsed", 2, ("d", "sigma2"), order=(1, 0), garch=True),
        slow("chib", 2, USUAL, order=(0, 1), garch=True),
        slow("collapsed", 2, ALL, **IN_THE_MEAN),
        slow("collapsed", 2, USUAL, **IN_THE_MEAN, dist="t"),
        slow("chib", 2, USUAL, **IN_THE_MEAN, dist="t", garch=True),
    ],
)
@pytest.mark.usefixtures("x64")
def test_a_sweep_keeps_the_joint_distribution(
    sampler, n_breaks, breaking, terms, monkeypatch, record
):
    monkeypatch.setattr(partition, "_MAX_CELLS", 24)  # several dates a cell, as in a long series
    rng = np.random.default_rng(0)
    # The proposals' tables come from this series and stay fixed, which must do no harm.
    missing = np.isin(np.arange(N_OBS), GAPS) & ("missing" in terms)
    y = stats.zscore(np.where(missing, np.nan, rng.normal(size=N_OBS)), nan_policy="omit")
    y *= np.sign(y[np.nanargmax(np.abs(y))])
    keywords = {name: x for name, x in terms.items() if name != "fitted"}
    model = blm.ChangePointARFIMA(y, n_breaks, breaking, 5, **keywords, prior=PRIOR)
    problem = Standardised(model, spare=sampler == "collapsed")
    fixed = jax.device_put(problem.target())
    log_step = {name: np.log(step) for name, step in FIRST_STEPS.items()}
    proposals = make_proposals(problem, sampler == "collapsed")
    if "fitted" in terms:  # to draws in which d follows the first date, so that it moves with it
        draws = draw_prior(model, rng, 500)
        draws = draws.replace(d=draws.breaks[:, :1] / 100)
        tables = fit_partition(jax.device_get(proposals.partition), [draws, draws])
        assert np.ptp(tables.d_effect) > 0.1
        proposals = proposals._replace(partition=jax.device_put(tables))
    tuning = Tuning(log_step, proposals)

    def step(params, row):
        normal, seed = row
        values = fixed.shocks.values(params)
        if model.dist == "t":
            chi_square = jax.random.chisquare(jax.random.key(seed[0]), values.nu, (N_OBS,))
            normal *= jnp.sqrt((values.nu - 2) / chi_square)
        shocks = fixed.shocks.simulate(normal, values)
        regimes = params.mu, params.d, jnp.exp(params.log_sigma2), params.breaks
        y = series_from_shocks(shocks, *regimes, fixed.memory.terms(params))
        if model.trend:
            times = np.arange(N_OBS)
            y += params.trend * (times - times.mean()) + params.season * (-1.0) ** times
            y += params.regression * (REGRESSOR - REGRESSOR.mean())
            params = params.replace(imputed=y[missing])
        y = jnp.pad(jnp.where(missing, 0.0, y), (0, problem.size - N_OBS))
        target = fixed._replace(data=fixed.data._replace(y=y, spectrum=spectrum(y)))
        kernels, start = make_sampler(sampler, target), density.state_at(target, params)
        state, _ = sweep(kernels, make_key(seed), start, target, tuning)
        new = state.params
        errors = density.state_at(target, new).errors
        squares = errors**2 * density.error_score(target, new, errors)[1]
        if model.dist == "t":  # which has too few moments for its own squares
            z2 = errors**2 * density.precisions(target, new)
            z2 /= density.variance_factors(target, new, errors)
            squares = (3 + jnp.exp(new.log_nu)) * z2 / (jnp.exp(new.log_nu) + z2)
        return new, (new, squares.sum() / N_OBS, jnp.abs(errors - state.errors).max())

    @quick_jit
    def sweep_chains(*rows):
        return jax.lax.map(lambda row: jax.lax.scan(step, row[0], row[1:])[1], rows)

    start = problem.pad(draw_prior(model, rng, CHAINS))
    normal = rng.normal(size=(CHAINS, SWEEPS, N_OBS))
    seeds = rng.integers(2**32, size=(CHAINS, SWEEPS, 2), dtype=np.uint32)
    exact = moments(draw_prior(model, rng, 200_000))

    def z_scores(normal):
        params, mean_square, stale = jax.device_get(sweep_chains(start, normal, seeds))
        params = problem.trim(params)
        assert stale.max() < 1e-6  # the errors that the kernels carry along
        assert np.mean(np.diff(params.breaks, axis=1) != 0) > 0.1  # standing still would pass too
        by_chain = moments(params).mean(axis=1)
        error = np.hypot(stats.sem(by_chain), stats.sem(exact))
        fit = mean_square.mean(axis=1)
        return np.append(
            (by_chain.mean(0) - exact.mean(0)) / error, (fit.mean() - 1) / stats.sem(fit)
        )

    largest = np.abs(z_scores(normal)).max()
    record("largest z", largest)
    assert largest < 4
    if not terms:  # the quick cases also show that the test can fail
        assert np.abs(z_scores(1.02 * normal)).max() > 4
