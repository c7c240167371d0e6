import pickle
import shutil

import h5py
import numpy as np
import pytest

import bayeslm as blm
from bayeslm.mcmc.fit import arviz
from bayeslm.randombreak.breaks import claim_breaks, likeliest_date
from tests.support import REFERENCE_FOLDER


@pytest.fixture(params=["found", "sampled"])
def either(request):
    return request.getfixturevalue(request.param)


def test_the_break_is_dated_by_the_rows_as_passed(either):
    (row,) = either.break_dates().itertuples()
    columns = "kind position date lower upper probability size size_lower size_upper"
    columns += " term duration percent"
    assert " ".join(either.break_dates()) == columns
    assert (row.kind, row.position, str(row.date)) == ("level", 57, "1995-01")
    assert row.lower <= row.date <= row.upper and row.size_lower < -8 < row.size_upper
    assert either.break_probability("level").idxmax() == row.date
    assert either.break_probability().index.equals(either.y.index)


def test_the_other_parts_are_found(either):
    (outlier,) = either.outliers().itertuples()
    assert outlier.position == 20 and outlier.size == pytest.approx(12, abs=3)
    assert either.model.periods == (12,) and either.model.n_missing == 6
    assert either.probabilities[["level", "season"]].min() > 0.99
    assert either.probabilities[["long_memory", "unit_root"]].max() < 0.5
    assert either.summary().loc["beta[price]", "mean"] == pytest.approx(0.3, abs=0.04)


def test_the_components_add_up_and_fill_the_gaps(either):
    parts, times = either.components(), either.y.index.asi8 - either.y.index.asi8[0]
    total = parts.drop(columns="scale").sum(axis=1)
    np.testing.assert_allclose(total[either.y.notna()], either.y.dropna())
    assert parts.notna().all(axis=None) and parts["scale"].mean() == pytest.approx(1, abs=0.25)
    np.testing.assert_allclose(parts["season"], 4 * np.sin(2 * np.pi * times / 12), atol=0.7)
    assert abs(parts["noise"].iloc[5]) < 1 and parts["noise"].std() == pytest.approx(1, abs=0.25)


def test_the_summary_is_sentences_and_then_a_table(either):
    summary = either.summary()
    assert repr(summary).startswith("The level falls by") and "1995-01" in summary._repr_html_()
    assert "1 outlier, at 1991-09" in repr(either)
    assert "falls" not in repr(summary[["mean"]])
    assert summary.loc["d", "mean"] == pytest.approx(float(either.idata.posterior["d"].mean()))
    assert {"d", "ar", "nu", "beta", "n_level", "n_slope", "n_variance"} < set(
        either.idata.posterior
    )
    assert len(arviz().summary(either.idata, var_names=["d", "beta"])) == 2


def test_the_plot_has_the_series_in_front_and_broken_at_gaps(either):
    main = either.plot().axes[0]
    trend, series = main.lines[:2]
    assert series.get_zorder() > trend.get_zorder() and np.isnan(series.get_ydata()).sum() == 4
    assert "level at 1995-01" in main.get_title("left")


def test_a_loaded_or_unpickled_fit_is_the_same(either, eventful, tmp_path):
    either.save(tmp_path / "fit.nc")
    later = eventful[1].to_numpy()[:4]
    for other in (blm.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(either))):
        assert repr(other) == repr(either) and other.model.prior == either.model.prior
        assert other.idata.posterior.identical(either.idata.posterior)
        assert other.components().equals(either.components())
        assert other.forecast(4, exog=later).equals(either.forecast(4, exog=later))
    model = other.model
    again = blm.find_breaks(
        model.y, exog=model.exog, method=other.method, prior=model.prior, **model.keywords
    )
    assert again.idata.posterior.equals(either.idata.posterior)


def test_format_3_opens_whole():
    fit = blm.load(REFERENCE_FOLDER / "fit-format-3.nc")
    assert fit.break_dates()["date"].astype(str).tolist() == ["1995-01"]
    assert fit.components().shape == (93, 6) and list(fit.model.exog) == ["price"]
    assert fit.forecast(2, exog=[50, 50])["mean"].between(95, 115).all()


def test_format_9_opens_whole():
    fit = blm.load(REFERENCE_FOLDER / "fit-format-9.nc")
    breaks = fit.break_dates()
    assert fit.transform == "log" and list(fit.outliers()["position"]) == [10]
    assert list(breaks["kind"]) == ["level", "coefficient"] and list(breaks["term"]) == [
        "",
        "price",
    ]
    assert breaks["log_bayes_factor"].iloc[0] > 10 and breaks["position"].iloc[0] == 36
    assert fit.forecast(2, exog=[0, 0])["mean"].between(1300, 1900).all()


def test_a_file_without_its_events_is_called_damaged(tmp_path):
    shutil.copy(REFERENCE_FOLDER / "fit-format-3.nc", tmp_path / "fit.nc")
    with h5py.File(tmp_path / "fit.nc", "r+") as file:
        del file["latent/size"]
    with pytest.raises(ValueError, match="damaged"):
        blm.load(tmp_path / "fit.nc")


def test_chains_that_disagree_give_a_warning(sampled):
    latent = sampled._latent | {
        "date": sampled._latent["date"] // np.array([1, 1, 1, 2])[:, None, None]
    }
    other = blm.RandomBreakFit(
        sampled.model, sampled.settings, sampled._draws, sampled._stats, latent
    )
    with pytest.warns(blm.ConvergenceWarning, match="level at .* from 0.00 to 1.00. Run longer"):
        other.warn()
    assert not sampled.problems and "Warning" in repr(other)


def test_breaks_are_claimed_by_date_and_not_by_their_order():
    """Every draw has breaks near 300 and 310, and 60% have one before those."""
    rng, draw = np.random.default_rng(0), np.r_[0:1000, 0:1000, 0:600, 0:300]
    date = np.r_[
        [300] * 1000,
        rng.integers(309, 312, 1000),
        rng.integers(90, 110, 600),
        rng.integers(400, 600, 300),
    ]
    found = {likeliest_date(date[x]): x.size for x in claim_breaks(draw, date, 1000, 600, 0.5)}
    assert sorted(found) == pytest.approx([100, 300, 310], abs=1)
    assert [found[x] for x in sorted(found)] == [600, 1000, 1000]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.break_dates(threshold=0), "threshold must lie"),
        (lambda fit: fit.break_probability("mean"), "kind must be one of"),
        (lambda fit: fit.forecast(3), "future values of price"),
        (lambda fit: fit.forecast(3, exog=[1, 2]), "has 2 rows"),
        (lambda fit: fit.forecast(0), "steps must be"),
    ],
)
def test_bad_requests(found, call, message):
    with pytest.raises(ValueError, match=message):
        call(found)
