import re
from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest

import bayeslm as blm
from bayeslm.mcmc.batched import batched_block
from bayeslm.randombreak import sampler, starting
from bayeslm.randombreak.standardised import Standardised
from bayeslm.randombreak.state import Capacity, count_terms
from tests.random_chains import first_chain
from tests.support import posterior

Y = blm.simulate_random_breaks(90, d=0.2, level={40: 6})
short_runs = pytest.mark.filterwarnings("ignore::bayeslm.ConvergenceWarning")


def find(y=Y, **keywords):
    return blm.find_breaks(
        y, **{"draws": 200, "tune": 100, "chains": 2, "progress": False} | keywords
    )


@short_runs
def test_the_seed_alone_fixes_the_draws(capsys):
    first = find(progress=True)
    assert "600/600" in capsys.readouterr().err
    assert find(chain_method="sequential", device="cpu").idata.posterior.equals(
        first.idata.posterior
    )
    # After the first stage, chains learn their proposals from each other.
    np.testing.assert_array_equal(
        posterior(find(chains=3, draws=250), "d")[:2, :150], posterior(first, "d")[:, :150]
    )
    assert not np.array_equal(posterior(find(seed=1), "d"), posterior(first, "d"))


@pytest.fixture(scope="module")
def first():
    return find(draws=1000)


@pytest.mark.parametrize(("a", "b"), [(1e-9, 0), (1e12, 0), (3, 1e12), (-1, 0)])
def test_units_do_not_matter(first, a, b):
    other = find(a * Y + b, draws=1000)
    np.testing.assert_allclose(
        other.probabilities, first.probabilities, atol=0.06 if b or a < 0 else 1e-9
    )
    assert (
        other.break_dates()["position"].tolist() == first.break_dates()["position"].tolist() == [40]
    )
    np.testing.assert_allclose(
        other.break_dates()["size"] / a, first.break_dates()["size"], rtol=0.02
    )
    np.testing.assert_allclose(
        (other.forecast(3)["mean"] - b) / a, first.forecast(3)["mean"], atol=0.1
    )


@short_runs
@pytest.mark.slow
def test_what_is_switched_off_never_appears():
    prior = blm.RandomBreakPrior(trend=0, arma=0, short_memory=0, unit_root=0, d=(0.1, 0.4))
    fit = find(kinds="slope", outliers=False, dist="normal", volatility=False, prior=prior)
    for name in ("n_level", "n_variance", "n_outlier", "volatility_sd", "trend", "ar", "ma"):
        assert not posterior(fit, name).any()
    assert fit.probabilities[["slope", "long_memory", "heavy_tails"]].round(1).tolist() == [1, 1, 0]
    assert 0.1 < posterior(fit, "d").min() < posterior(fit, "d").max() < 0.4


@short_runs
def test_what_is_certain_always_appears():
    prior = blm.RandomBreakPrior(
        trend=1, arma=1, short_memory=0, unit_root=1, heavy_tails=1, clustering=1
    )
    fit = find(prior=prior)
    assert fit.probabilities[["trend", "unit_root", "heavy_tails", "clustering"]].min() == 1
    assert posterior(fit, "ar").all()


def only_the_best_mode(approximation, target, capacity, count):
    points = starting.approximate_points(approximation, target, max(capacity, Capacity()), count)
    size = count_terms(approximation.problem, capacity)
    return jax.tree.map(
        lambda x: x[[0] * count][..., :size] if x.ndim > 1 else x[[0] * count], points
    )


@short_runs
@pytest.mark.slow
def test_the_capacity_grows_until_every_break_fits(monkeypatch):
    """The approximation's breaks fit, with one place to spare."""
    tried, make_target = [], sampler.make_target
    monkeypatch.setattr(sampler, "first_capacity", lambda _: Capacity(12, 12))
    monkeypatch.setattr(
        sampler,
        "make_target",
        lambda x, capacity: tried.append(capacity) or make_target(x, capacity),
    )
    steps = {k: 100 * (-1) ** (k // 9) for k in range(9, 91, 9)}
    monkeypatch.setattr(sampler, "approximate_points", only_the_best_mode)
    fit = find(blm.simulate_random_breaks(96, level=steps), period=None, tune=200, chains=1)
    assert len(tried) > 1 and tried == [Capacity(*3 * [12 * 2**k]) for k in range(len(tried))]
    assert set(steps) <= set(fit.break_dates()["position"])


@short_runs
@pytest.mark.parametrize("apart", [9, 15, 22])
def test_no_chain_takes_a_staircase_for_a_random_walk(apart):
    steps = {k: 100 * (-1) ** (k // apart) for k in range(apart, 91, apart)}
    fit = find(blm.simulate_random_breaks(96, level=steps), period=None, chains=4)
    assert posterior(fit, "n_level").min() >= len(steps)


@short_runs
@pytest.mark.slow
def test_a_batch_gives_the_draws_of_threads():
    batch, threads = (find(draws=20, tune=10, chain_method=x) for x in ("vectorized", "parallel"))
    for name in ("d", "sigma", "n_level"):
        np.testing.assert_allclose(posterior(batch, name), posterior(threads, name), atol=1e-6)


@pytest.mark.slow
@pytest.mark.usefixtures("x64")
def test_the_sampler_exports_for_cuda_in_double_precision(eventful):
    problem = Standardised(blm.RandomBreakARFIMA(eventful[0], exog=eventful[1]))
    chain = first_chain(problem, Capacity())
    rows = jax.tree.map(lambda x: np.stack([x, x]), (chain.seed, chain.position, chain.tuning))
    export = jax.export.export(jax.jit(partial(batched_block, chain.sampler)), platforms=["cuda"])
    assert not re.search(
        "custom_call|infeed|[<x]f32>", export(rows, chain.target, (0, 1, 1)).mlir_module()
    )


@short_runs
@pytest.mark.slow
def test_a_break_in_a_long_gap_of_a_random_walk_is_found_by_every_chain():
    y = blm.simulate_random_breaks(96, d=1, level={50: 80})
    y[40:65] = np.nan
    fit = blm.find_breaks(y, method="mcmc")
    assert fit.break_dates()[["kind", "position"]].to_numpy().tolist() == [["level", 65]]
    assert ((posterior(fit, "n_level") > 0).mean(axis=1) > 0.5).all()


@pytest.mark.parametrize("method", ["laplace", pytest.param("mcmc", marks=pytest.mark.slow)])
def test_dates_on_no_calendar_are_irregular_times_and_the_trend_follows_them(method):
    days = np.cumsum(np.random.default_rng(0).exponential(3.5, 90))
    y = pd.Series(days / 10 + blm.simulate_random_breaks(90), pd.to_datetime(days, unit="D"))
    fit = blm.find_breaks(y, method=method, progress=False)
    assert fit.model.n_missing == 0 and fit.slope()["mean"] == pytest.approx(36.5, rel=0.1)


@pytest.mark.parametrize(
    ("y", "keywords", "message"),
    [
        (np.ones(50), {}, "constant"),
        (3 + 0.1 * np.arange(50), {}, "exact straight line"),
        (Y[:9], {}, "too short"),
        (np.where(np.arange(90) % 8, np.nan, Y), {}, "nearly all gaps: it has 12 values for 90"),
        (np.where(np.arange(90) % 30, np.nan, Y), {}, "3 values that are not missing"),
        (np.append(Y, np.inf), {}, "infinite"),
        (Y, {"period": 1.5}, "between 2 and half"),
        (Y, {"period": [12, 46]}, "between 2 and half"),
        (Y, {"period": "monthly"}, "period must be"),
        (Y, {"kinds": ["mean"]}, "one of 'level'"),
        (Y, {"dist": "cauchy"}, "dist must be"),
        (Y, {"prior": blm.Prior()}, "RandomBreakPrior"),
        (Y, {"exog": np.c_[Y[::-1], 2 * Y[::-1]]}, "collinear"),
        (Y, {"exog": np.append(Y[1:], np.nan)}, "missing value"),
        (Y, {"exog": Y[1:]}, "89 rows"),
        (pd.Series(Y), {"exog": pd.Series(Y[::-1], range(1, 91))}, "not aligned"),
        (Y, {"draws": 10**10}, "fewer draws"),
    ],
)
def test_bad_input(y, keywords, message):
    with pytest.raises(ValueError, match=message):
        find(y, **keywords)


@pytest.mark.parametrize(
    "keywords",
    [
        {"breaks": 1},
        {"trend": 1.5},
        {"level_size": 0},
        {"d": (1, 0)},
        {"scale": "a"},
        {"unit_root": 0.6},
    ],
)
def test_bad_priors(keywords):
    with pytest.raises(ValueError, match=next(iter(keywords))):
        blm.RandomBreakPrior(**keywords)
