"""Which method runs, what the user is told of it, and what the approximation covers."""

import logging
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import bayeslm as blm
from bayeslm.randombreak import model, sampler
from tests.support import REFERENCE_FOLDER, posterior
from tests.verdicts import contradictions_of

simulate = blm.simulate_random_breaks
Y = simulate(90, d=0.2, level={40: 6})
SPARSE = np.where(np.random.default_rng(0).random(450) < 0.7, np.nan, np.tile(Y, 5))
short_runs = pytest.mark.filterwarnings("ignore::bayeslm.ConvergenceWarning")


def breaks_of(fit):
    return list(fit.break_dates()[["kind", "position"]].itertuples(False, None))


def test_the_default_approximates_and_says_so(found):
    assert (found.method, found.doubts, found.problems) == ("laplace", (), [])
    assert "Method: Laplace's approximation" in repr(found)
    assert "r_hat" not in repr(found.summary()) and found.summary()["r_hat"].isna().all()
    with pytest.raises(ValueError, match="no chains to diagnose"):
        found.diagnostics()


@pytest.mark.slow
def test_it_agrees_with_the_sampler(eventful, found, sampled):
    assert sampled.method == "mcmc" and "Method: MCMC. Seed 0" in repr(sampled)
    assert "r_hat" in repr(sampled.summary()) and breaks_of(found) == breaks_of(sampled)
    np.testing.assert_allclose(found.probabilities, sampled.probabilities, atol=0.15)
    # A default run visits the long lower tail of sigma too seldom to give that one's sd.
    long_run = blm.find_breaks(eventful[0], exog=eventful[1], draws=2500)
    exact = long_run.summary()
    names = ["d", "intercept", "beta[price]", "sigma"]
    gaps = (found.summary() - exact).loc[names, ["mean", "sd"]].div(exact["sd"], axis=0)
    assert gaps.abs().max(axis=None) < 0.5
    # New breaks are as rare as the tails, so with them two seeds of the sampler differ by 0.2.
    ours, theirs = (
        x.forecast(6, 0.9, np.full(6, 50.0), future_breaks=False) for x in (found, long_run)
    )
    np.testing.assert_allclose(ours, theirs, atol=0.3)


def test_the_seed_sets_the_order_of_the_draws_and_no_answer():
    first, second = (blm.find_breaks(Y, seed=x) for x in (0, None))
    assert first.verdict == second.verdict and repr(first) == repr(second)
    assert first.forecast(3).equals(second.forecast(3))
    assert not np.array_equal(posterior(first, "d"), posterior(second, "d"))


@pytest.mark.parametrize(("a", "b"), [(1e-9, 0), (1e12, 0), (3, 1e9), (-1, 0)])
def test_units_do_not_matter(a, b):
    first, other = blm.find_breaks(Y), blm.find_breaks(a * Y + b)
    np.testing.assert_allclose(other.probabilities, first.probabilities, atol=0.01)
    np.testing.assert_allclose(other.break_dates()["size"] / a, first.break_dates()["size"], 0.02)


@pytest.mark.parametrize(
    "keyword",
    [{"draws": 150}, {"tune": 100}, {"chains": 4}, {"chain_method": "parallel"}, {"device": "cpu"}],
)
def test_a_keyword_of_the_sampler_means_the_sampler(keyword):
    assert model.fitting_settings(**keyword).sampler == "mcmc"
    assert model.fitting_settings(seed=3).sampler == "auto"
    with pytest.raises(ValueError, match=f"no use for {next(iter(keyword))}"):
        blm.find_breaks(Y, method="laplace", **keyword)


@short_runs
def test_it_hands_over_and_says_why(eventful, caplog, capsys, tmp_path, monkeypatch):
    # So that these few gaps are too many, and the sampler needs no new compilation.
    monkeypatch.setattr("bayeslm.randombreak.laplace.posterior._MOST_HELD", -1)
    with caplog.at_level(logging.WARNING, "bayeslm"):
        fit = blm.find_breaks(eventful[0], exog=eventful[1])
    assert fit.method == "mcmc" and "too many values are missing" in fit.doubts
    assert "too many values are missing" in caplog.text and "could not be trusted" in repr(fit)
    assert "sweep" not in capsys.readouterr().err  # no bar, as no terminal is watching
    fit.save(tmp_path / "fit.nc")
    assert repr(blm.load(tmp_path / "fit.nc")) == repr(fit)


def test_a_doubted_approximation_warns_if_it_was_asked_for_or_the_series_is_long(monkeypatch):
    monkeypatch.setattr(model, "_LONGEST_HANDED_OVER", 50)
    for method in ("laplace", "auto"):
        with pytest.warns(blm.ConvergenceWarning, match="may be wrong, as .*too many values"):
            assert blm.find_breaks(SPARSE, None, method=method).method == "laplace"


@short_runs
def test_a_default_run_ends_at_its_bound_and_its_bar_fills_once(monkeypatch):
    shares, update = [], sampler.tqdm.update
    monkeypatch.setattr(sampler, "_BUDGET", 700.0)
    monkeypatch.setattr(sampler.Agreement, "is_close", lambda *_: False)
    monkeypatch.setattr(
        sampler.tqdm, "update", lambda bar, n: (update(bar, n), shares.append(bar.n / bar.total))
    )
    run = blm.find_breaks(Y, None, method="mcmc", progress=True).settings
    assert 300 < run.tune + run.draws < 500 and shares == sorted(shares) and 0.8 < shares[-1] <= 1


def test_format_7_opens_whole():
    fit = blm.load(REFERENCE_FOLDER / "fit-format-7.nc")
    assert (fit.method, fit.doubts, breaks_of(fit)) == ("laplace", (), [("level", 28)])
    assert fit.components().shape == (100, 6) and 750 < fit.forecast(1)["mean"].item() < 950


def test_the_command_does_not_import_jax():
    code = "from bayeslm.cli import main; import sys; main(['find', '--json']); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()[-1]
    assert not {"jax", "matplotlib", "scipy.stats", "xarray"} & set(modules.split())


def test_a_series_past_the_largest_length_is_refused():
    with pytest.raises(ValueError, match="1,000,001 dates, and the model takes at most 1,000,000"):
        blm.find_breaks(np.random.default_rng(0).normal(size=1_000_001))


def test_a_long_series_has_a_fine_posterior_of_d():
    fit = blm.find_breaks(simulate(30_000, d=0.3, level={12_000: 3}))
    assert [(x, round(at, -2)) for x, at in breaks_of(fit)] == [("level", 12_000)]
    d, error = posterior(fit, "d"), (6 / np.pi**2 / 30_000) ** 0.5
    assert abs(d.mean() - 0.3) < 3 * error and 0.8 * error < d.std() < 2 * error


def with_gaps(y, share):
    return np.where(np.random.default_rng(0).random(y.size) < share, np.nan, y)


WILD = np.where(np.abs(np.arange(400) - 100) < 25, 6, 1) * simulate(400) + 1.5 * (
    np.arange(400) >= 280
)
KINDS_OF_SERIES = {
    "a moving average": (simulate(400, ma=[0.8], level={200: 4}), [("level", 200)], False),
    "an AR(2)": (simulate(400, ar=[1.0, -0.6], level={200: 6}), [("level", 200)], False),
    "a walk under noise": (0.3 * simulate(400, d=1) + simulate(400, seed=1), [], True),
    "30% missing": (with_gaps(simulate(400, level={200: 3}), 0.3), [("level", 200)], False),
    "a staircase": (
        simulate(100, level={k: 100 * np.cos(k * k) for k in range(10, 100, 10)}),
        [("level", k) for k in range(10, 100, 10)],
        False,
    ),
    "tails and a season": (
        simulate(400, d=0.4, nu=3, season={12: 2}, outliers={50: 15}, level={200: 8}),
        [("level", 200)],
        True,
    ),
    "a wild spell": (WILD, [("variance", 75), ("variance", 125), ("level", 280)], False),
}


@pytest.mark.parametrize(("y", "breaks", "memory"), KINDS_OF_SERIES.values(), ids=KINDS_OF_SERIES)
def test_each_kind_of_series_is_answered_without_sampling(y, breaks, memory):
    fit = blm.find_breaks(y)
    assert fit.method == "laplace" and contradictions_of(fit) == []
    assert [kind for kind, _ in breaks_of(fit)] == [kind for kind, _ in breaks]
    np.testing.assert_allclose([x for _, x in breaks_of(fit)], [x for _, x in breaks], atol=8)
    assert (fit.probabilities["long_memory"] > 0.5) == memory


@pytest.mark.parametrize("seed", range(8))
def test_white_noise_is_not_taken_for_a_difference_that_a_moving_average_undoes(seed):
    y = with_gaps(simulate(300, season={12: 3}, level={120: 3}, seed=seed), 0.2 * (seed % 2))
    assert blm.find_breaks(y, 12).probabilities["unit_root"] < 0.2


@short_runs
def test_the_users_prior_is_obeyed():
    never = blm.RandomBreakPrior(
        trend=0, arma=0, short_memory=0, unit_root=0, d=(0.1, 0.4), season=0
    )
    plain = {"kinds": "slope", "outliers": False, "dist": "normal", "volatility": False}
    fit = blm.find_breaks(Y, 4, prior=never, **plain)
    for name in ("n_level", "n_variance", "n_outlier", "volatility_sd", "trend", "ar", "harmonics"):
        assert not posterior(fit, name).any()
    assert 0.1 < posterior(fit, "d").min() < posterior(fit, "d").max() < 0.4
    sure = dict.fromkeys(["trend", "arma", "season", "unit_root", "heavy_tails", "clustering"], 1)
    fit = blm.find_breaks(
        Y, 4, method="laplace", prior=blm.RandomBreakPrior(short_memory=0, **sure)
    )
    assert fit.probabilities[[x for x in sure if x != "arma"]].min() == 1
    assert posterior(fit, "ar").all() and posterior(fit, "ma").all()


@pytest.mark.parametrize(
    ("file", "keywords", "kind", "first", "last"),
    [
        (
            "events/seatbelts",
            {"column": "drivers", "transform": "log"},
            "level",
            "1983-02",
            "1983-02",
        ),
        ("events/yellowstone_ndvi", {}, "level", "1988-07", "1988-09"),
        ("events/us_gdp_growth", {}, "variance", "1983", "1984"),
        ("events/gnss_dobs", {}, "level", "2010-03-30", "2010-03-30"),
    ],
)
@pytest.mark.slow
def test_documented_events(real_data, file, keywords, kind, first, last):
    fit = blm.find_breaks(blm.read_series(real_data / f"{file}.csv", **keywords))
    dates = fit.break_dates().set_index("kind").loc[[kind], "date"]
    assert fit.method == "laplace" and len(pd.Series(0, dates).loc[first:last]) == 1


def test_the_global_temperature_may_be_bends_with_no_memory(real_data):
    """Long runs of the sampler give long memory 0.65 to 0.69. The rest goes to several bends."""
    fit = blm.find_breaks(blm.read_series(real_data / "events" / "global_temperature.csv"))
    assert fit.method == "laplace"
    assert fit.probabilities["long_memory"] == pytest.approx(0.67, abs=0.15)
