import pickle

import numpy as np
import pandas as pd
import pytest

import bayeslm as blm
from bayeslm.changepoint import paths
from bayeslm.mcmc import diagnostics
from bayeslm.mcmc.fit import arviz
from tests.support import posterior, shifted_series


def test_arviz_reads_the_draws(fit):
    data = fit.idata.posterior
    assert {name: data[name].dims[2:] for name in data.data_vars} == {
        "mu": ("regime",),
        "d": (),
        "sigma2": ("regime",),
        "breaks": ("change",),
        "stay": ("change",),
    }
    assert (data.sizes["chain"], data.sizes["draw"]) == (4, 1000)
    summary = fit.summary()
    assert float(arviz().rhat(fit.idata, var_names=["d"])["d"]) == pytest.approx(summary.r_hat["d"])
    assert float(arviz().ess(fit.idata, var_names=["d"])["d"]) == pytest.approx(summary.ess["d"])
    assert len(arviz().summary(fit.idata, var_names=["mu", "d"])) == 3


def test_the_recorded_loglike_is_the_models(fit):
    draw = {name: posterior(fit, name)[2, 17] for name in ("mu", "d", "sigma2", "breaks")}
    recorded = float(fit.idata.sample_stats["loglike"][2, 17])
    assert recorded == pytest.approx(fit.model.loglike(**draw), abs=1e-8)


def test_summary(fit):
    summary, d = fit.summary(level=0.5), posterior(fit, "d")
    assert summary.loc["d", "mean"] == pytest.approx(d.mean())
    inside = (summary.loc["d", "lower"] <= d) & (d <= summary.loc["d", "upper"])
    assert inside.mean() == pytest.approx(0.5, abs=0.01)
    assert summary.loc["d", "acceptance"] == pytest.approx(
        np.mean(np.diff(d, axis=1) != 0), abs=0.03
    )


def test_dates_carry_the_labels(fit, monthly):
    (row,) = fit.break_dates().itertuples()
    assert (row.position, row.date) == (35, pd.Period("1992-12"))
    assert row.lower <= row.date <= row.upper
    probability = fit.break_probability()
    assert probability.index.equals(monthly.index)
    assert probability.sum() == pytest.approx(1)
    assert probability[row.lower : row.upper].sum() >= 0.95


def test_paths_follow_each_draws_own_regimes():
    rng = np.random.default_rng(0)
    breaks = np.sort(rng.integers(1, 900, (400, 2)), axis=1) + np.array([0, 1])
    values = rng.normal(size=(400, 3))
    by_date = np.array(
        [
            v[np.searchsorted(b, np.arange(1000), "right")]
            for v, b in zip(values, breaks, strict=True)
        ]
    )
    expected = np.vstack([by_date.mean(axis=0), np.quantile(by_date, [0.1, 0.9], axis=0)]).T
    np.testing.assert_allclose(paths.path_summary(values, breaks, 1000, 0.8), expected)
    np.testing.assert_allclose(paths.mean_path(values, breaks, 1000), by_date.mean(axis=0))
    np.testing.assert_allclose(paths.time_average(values, breaks, 1000), by_date.mean(axis=1))


def test_the_reported_dates_never_mix_two_modes():
    early, late = [[85, 105], [85, 106], [85, 107], [85, 107]], [[290, 320], [291, 320], [292, 320]]
    assert paths.likeliest_breaks(np.array(early + late), 400).tolist() == [85, 107]


def test_it_prints_and_pickles(fit):
    assert fit.idata is not None
    copy = pickle.loads(pickle.dumps(fit))
    assert "1992-12" in repr(fit) and "r_hat" in repr(fit) and "<table" in fit._repr_html_()
    assert repr(copy) == repr(fit)
    assert copy.idata.posterior.equals(fit.idata.posterior)
    assert pickle.loads(pickle.dumps(fit.dic())).p_d == fit.dic().p_d


def test_a_fit_without_breaks_has_no_dates(choice):
    none = choice.fits[0]
    assert set(none.idata.posterior.data_vars) == {"mu", "d", "sigma2"}
    assert none.break_dates().empty
    assert not none.break_probability().any()


@pytest.mark.parametrize("spread", [0, 3])
def test_chains_that_disagree_only_on_a_date_are_reported(fit, spread):
    breaks = 35 + np.random.default_rng(0).integers(-spread, spread + 1, (4, 1000, 1))
    breaks[3] += 25
    apart = blm.ChangePointFit(fit.model, fit.settings, fit._draws | {"breaks": breaks}, fit._stats)
    with pytest.warns(blm.ConvergenceWarning, match=r"disagree, the break dates.*more draws"):
        apart.warn()
    assert "Warning: With 1 break, the chains disagree" in repr(apart)


def test_a_date_that_takes_two_values_equally_often_has_an_r_hat():
    assert diagnostics.r_hat(np.tile([35, 36], (4, 500))) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("draws", "chains"), [(3, 2), (30, 4), (30, 1)])
def test_a_run_that_is_too_short_warns_at_the_callers_line(draws, chains):
    with pytest.warns(blm.BayeslmWarning) as caught:
        blm.ChangePointARFIMA(shifted_series()).sample(draws, 0, chains, progress=False)
    assert caught[0].category is blm.ConvergenceWarning
    assert caught[0].filename == __file__


@pytest.mark.parametrize(("d", "side"), [(0.9, "upper"), (-0.4, "lower")])
def test_d_against_its_bound_warns(d, side):
    y = blm.simulate_changepoint(80, d=d)
    with pytest.warns(blm.BoundaryWarning, match=f"d piles against the {side} bound.*Widen"):
        blm.ChangePointARFIMA(y, 0, prior=blm.Prior(d=(0, 0.5))).sample(progress=False)


def with_memory(fit, d):
    """The same fit, but for its draws of d."""
    model = blm.ChangePointARFIMA(fit.y, 1, breaking=("mu", "d", "sigma2"))
    return blm.ChangePointFit(model, fit.settings, fit._draws | {"d": d}, fit._stats)


def test_each_regime_has_its_d_and_the_interval_of_its_change(fit):
    d = np.random.default_rng(0).normal([0.1, 0.4], 0.05, (4, 1000, 2))
    table, margin = with_memory(fit, d).memory_by_regime(), 1.96 * 0.05 * 2**0.5
    assert list(table.index) == [fit.y.index[0], *fit.break_dates()["date"]]
    np.testing.assert_allclose(table["d"], [0.1, 0.4], atol=0.005)
    change = table[["change", "change_lower", "change_upper"]].iloc[1]
    np.testing.assert_allclose(change, [0.3, 0.3 - margin, 0.3 + margin], atol=0.01)


def test_the_plot_of_a_wandering_series_follows_it(fit):
    walk = fit.y + 3 * np.random.default_rng(0).normal(size=fit.n_obs).cumsum()
    draws = fit._draws | {"d": np.full((4, 1000), 0.95)}
    wandering = blm.ChangePointFit(blm.ChangePointARFIMA(walk, 1), fit.settings, draws, fit._stats)
    lines = {x.get_label(): x.get_ydata() for x in wandering.plot().axes[0].lines}
    assert np.std(walk - lines["local level"]) < walk.std() / 3 and "break" in lines
    assert "regime mean" in [x.get_label() for x in fit.plot().axes[0].lines]


def test_a_cumulative_forecast_is_that_of_the_sums_of_the_paths(fit):
    total, sums = fit.forecast(6, cumulative=True), fit.forecast_draws(6, 20_000, 1).cumsum()
    expected = np.column_stack([sums.mean(axis=1), *np.quantile(sums, [0.025, 0.975], axis=1)])
    np.testing.assert_allclose(total, expected, atol=0.1 * sums.iloc[-1].std())


def test_the_residuals_of_the_right_model_pass(fit):
    assert fit.check_residuals()["passed"].all() and len(fit.plot_residuals().axes) == 3
