import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import bayeslm as blm
from bayeslm.mcmc import batched
from bayeslm.studies import jobs
from tests.support import REFERENCE_FOLDER

pytestmark = pytest.mark.filterwarnings("ignore::bayeslm.BayeslmWarning")

MODEL = {"model": blm.RandomBreakARFIMA, "period": None}
QUICK = {"draws": 100, "chains": 2, "progress": False}
MONTHS = pd.period_range("1990-01", periods=96, freq="M")
Y = pd.Series(blm.simulate_random_breaks(96, level={40: 6, 84: 8}), MONTHS)
FRAME = pd.DataFrame({"steps": Y, "flat": 1.0, "late": np.sin(np.arange(96.0) ** 2)}, MONTHS)
FRAME.iloc[:6, 2] = np.nan


@pytest.fixture(scope="module")
def serial():
    return blm.fit_many(FRAME, **MODEL, **QUICK)


@pytest.fixture
def ran(monkeypatch):
    names, call = [], jobs.Job.__call__
    monkeypatch.setattr(jobs.Job, "__call__", lambda job: names.append(job.series) or call(job))
    return names


def test_a_row_a_series_as_if_fitted_alone_and_a_bad_one_is_reported(serial):
    alone, row = blm.find_breaks(Y, None, **QUICK), serial.table.loc["steps"]
    assert list(serial.table.index) == ["steps", "late"] and "constant" in serial.errors["flat"]
    assert (row["n_breaks"], row["breaks"]) == (2, "level 1993-05, level 1997-01")
    assert row[alone.probabilities.index].tolist() == alone.probabilities.tolist()
    assert (row["verdict"], row["d"]) == (alone.verdict.kind, alone.verdict.d)
    pd.testing.assert_frame_equal(serial.break_dates().loc["steps"], alone.break_dates())
    assert serial.fits["late"].n_obs == 90 and "'flat': The series is constant" in repr(serial)


def test_a_folder_resumes_and_a_change_finds_no_stale_fit(serial, ran, tmp_path):
    blm.fit_many(FRAME[["steps"]], folder=tmp_path, **MODEL, **QUICK)
    with ThreadPoolExecutor(2) as pool:
        again = blm.fit_many(FRAME, folder=tmp_path, executor=pool, **MODEL, **QUICK)
    assert (again.resumed, ran) == (1, ["steps", "flat", "late"])
    pd.testing.assert_frame_equal(again.table, serial.table, check_exact=True)
    assert again.fits["steps"].verdict == serial.fits["steps"].verdict
    models = {"same": MODEL, "levels": MODEL | {"kinds": "level"}}
    named = blm.fit_many(FRAME[["steps"]], models, folder=tmp_path, **QUICK)
    assert list(named.fits) == [("steps", "same"), ("steps", "levels")] and len(ran) == 5


def test_the_default_approximates_and_a_folder_keeps_the_methods_apart(ran, tmp_path):
    study = blm.fit_many(FRAME[["steps"]], folder=tmp_path, progress=False, **MODEL)
    assert study.table["method"].item() == "laplace" and study.table["r_hat"].isna().all()
    assert study.fits["steps"].verdict == blm.find_breaks(Y, None).verdict
    for method, resumed in (("mcmc", 0), ("auto", 1)):
        again = blm.fit_many(
            FRAME[["steps"]], folder=tmp_path, progress=False, method=method, **MODEL
        )
        assert again.resumed == resumed and (again.table["method"].item() == "mcmc") != resumed
    assert len(ran) == 2


def test_a_folder_of_the_last_release_serves_the_default_call(ran, tmp_path):
    shutil.copytree(REFERENCE_FOLDER / "study-0.2.0", tmp_path, dirs_exist_ok=True)
    study = blm.fit_many(
        {"nile": blm.datasets.nile_flow()}, folder=tmp_path, progress=False, **MODEL
    )
    assert not ran and study.table.loc["nile", ["breaks", "method"]].tolist() == [
        "level 1899",
        "mcmc",
    ]


def test_forecasts_are_evaluated_without_sampling_unless_that_is_asked_for():
    def methods(own, **keywords):
        found = blm.evaluate_forecasts(
            Y,
            "1996-01",
            {"ours": MODEL | own},
            refit_every=30,
            progress=False,
            har=None,
            **keywords,
        )
        return found.refits["method"].tolist(), bool(found.notes)

    assert methods({}) == methods({"method": "laplace"}) == (["laplace"], False)
    assert methods({}, draws=100)[0] == ["mcmc"]


def test_other_regressors_or_draws_make_another_job(eventful, tmp_path, monkeypatch):
    files = set()
    monkeypatch.setattr(
        jobs.Job, "__call__", lambda job: files.add(next(job._files(tmp_path))) or 1 / 0
    )
    for exog, draws in [(eventful[1], None), (eventful[1] ** 2, None), (eventful[1], 1)]:
        study = blm.fit_many(eventful[0], **MODEL, exog=exog, draws=draws, progress=False)
    assert len(files) == 3 and "ZeroDivisionError" in repr(study) and study.table.empty


@pytest.mark.slow
def test_dask_gives_the_serial_results(serial):
    from distributed import Client

    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with Client(n_workers=2, processes=True, **local) as client:
        study = blm.fit_many(FRAME, executor=client, **MODEL, **QUICK)
    pd.testing.assert_frame_equal(study.table, serial.table, check_exact=True)


@pytest.mark.slow
def test_series_in_one_batch_get_the_draws_that_they_get_alone(serial, monkeypatch):
    widths, run = [], batched.SharedBatch._run
    monkeypatch.setattr(
        batched.SharedBatch, "_run", lambda *x: widths.append(len(x[-1])) or run(*x)
    )
    study = blm.fit_many(FRAME, chain_method="vectorized", **MODEL, **QUICK)
    assert max(widths) == 2
    for name, fit in serial.fits.items():
        np.testing.assert_allclose(study.fits[name]._draws["d"], fit._draws["d"], atol=1e-6)


def test_a_batch_that_fails_ends_each_of_its_series(monkeypatch):
    monkeypatch.setattr(batched, "_run_rows", lambda *_: 1 / 0)
    study = blm.fit_many(FRAME[["steps", "late"]], chain_method="vectorized", **MODEL, **QUICK)
    assert len(study.errors) == 2 and all("ZeroDivision" in x for x in study.errors.values())


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"model": "random"}, "model must be bayeslm.ChangePointARFIMA or"),
        ({"models": blm.RandomBreakARFIMA}, "pass model=bayeslm.RandomBreakARFIMA"),
        ({"models": {"a": MODEL, "b": {"n_breaks": 1}}}, "Run one study for each"),
        (MODEL | {"max_breaks": 2}, "keyword of a random-break model"),
        (MODEL | {"draws": 0}, "draws"),
    ],
)
def test_a_bad_request_is_refused_at_once(keywords, message):
    with pytest.raises(ValueError, match=message):
        blm.fit_many(FRAME, **keywords)


def evaluate(y=Y, **keywords):
    return blm.evaluate_forecasts(
        y, "1996-01", {"ours": MODEL}, har=(1, 3), refit_every=18, **QUICK | keywords
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A window's fit is the same for any number of steps, so it is sampled once."""
    return tmp_path_factory.mktemp("windows")


@pytest.mark.parametrize("steps", [1, 3])
@pytest.mark.parametrize("first_changed", [72, pytest.param(80, marks=pytest.mark.slow)])
def test_no_forecast_sees_its_future(steps, first_changed, folder):
    changed = Y.copy()
    changed.iloc[first_changed:] = 30 - 2 * changed.iloc[first_changed:]
    ours, theirs = (
        evaluate(y, steps=steps, folder=folder).forecasts.drop(columns="log_density", level=1)
        for y in (Y, changed)
    )
    same = first_changed - 72 + 1
    assert ours.index[0] == MONTHS[72 + steps - 1] and ours.index[-1] == MONTHS[-1]
    pd.testing.assert_frame_equal(ours[:same], theirs[:same], check_exact=True)
    assert (ours[same:] != theirs[same:]).any(axis=1).all()


def test_a_break_between_refits_is_followed_and_other_steps_reuse_the_fits(ran, tmp_path):
    found = evaluate(folder=tmp_path)
    assert found.refits["n_breaks"].tolist() == [1, 2] and len(ran) == 2
    assert (found.forecasts["ours", "mean"] - Y)[MONTHS[87:90]].abs().max() < 3
    assert "forecasts 2 steps ahead" in repr(evaluate(folder=tmp_path, steps=2)) and len(ran) == 2
    assert len(found.plot().axes) == 3


def test_a_folder_is_refused_where_it_would_be_ignored(tmp_path):
    with pytest.raises(ValueError, match="serve random-break models"):
        blm.evaluate_forecasts(Y, "1996-01", folder=tmp_path)


def test_a_missing_value_is_not_forecast_and_stays_a_gap():
    y, options = Y.mask(MONTHS.isin(MONTHS[[20, 80]])), {"har": (1, 3), "progress": False}
    found = blm.evaluate_forecasts(y, "1996-01", {"ours": MODEL}, **options)
    assert found.actual.index.equals(MONTHS[72:].drop(MONTHS[80]))
    assert np.isfinite(found.forecasts).all(axis=None)
