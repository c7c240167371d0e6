import multiprocessing
import os
import signal
import subprocess
import sys
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from queue import SimpleQueue

import numpy as np
import pandas as pd
import pytest

import bayeslm as blm
from bayeslm.studies import jobs

QUICK = {"draws": 400, "tune": 200, "progress": False}


@pytest.fixture(scope="module")
def frame(monthly):
    late = pd.Series(blm.simulate_changepoint(70, d=0.1), monthly.index[10:])
    return pd.DataFrame({"rate": monthly, "flat": 1.0, "a/late start": late})


def study_of(frame, **keywords):
    with pytest.warns(blm.BayeslmWarning) as caught:
        study = blm.fit_many(frame, **{"max_breaks": 1} | QUICK | keywords)
    assert "'flat', 'model': The series is constant" in str(caught[0].message)
    return study


@pytest.fixture(scope="module")
def serial(frame):
    return study_of(frame)


def assert_same(ours, theirs):
    pd.testing.assert_frame_equal(ours.table, theirs.table, check_exact=True)
    assert ours.errors == theirs.errors
    for key, fit in theirs.fits.items():
        assert ours.fits[key].idata.posterior.equals(fit.idata.posterior)


def test_one_bad_series_is_reported_and_the_rest_are_as_if_fitted_alone(serial, monthly):
    assert list(serial.errors) == [("flat", "model", None)]
    alone = blm.compare_breaks(monthly, 1, **QUICK).table
    ours = serial.table.xs(("rate", "model"))
    pd.testing.assert_frame_equal(ours[list(alone)], alone, check_index_type=False)
    assert serial.fits["a/late start", "model", 0].model.n_obs == 70
    assert serial.summary()["n_breaks"].to_dict() == {"rate": 1, "a/late start": 0}
    assert "could not be fitted" in repr(serial)


@pytest.mark.slow
def test_a_dask_cluster_of_two_processes_gives_the_serial_results(frame, serial):
    from distributed import Client

    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with Client(n_workers=2, processes=True, **local) as client:
        assert_same(study_of(frame, executor=client.get_executor()), serial)
        executed = client.run(lambda dask_worker: (os.getpid(), dask_worker.state.executed_count))
    pids, counts = zip(*executed.values(), strict=True)
    assert len({os.getpid(), *pids}) == 3 and sum(counts) == 4 and min(counts) > 0


def test_the_wait_for_an_executor_has_a_limit_so_that_ctrl_c_ends_it_on_windows(fit, monkeypatch):
    class Interrupted(SimpleQueue):
        def get(self, timeout=None):
            assert timeout is not None
            raise KeyboardInterrupt

    class Idle(Executor):
        def submit(self, _):
            return waiting

    waiting = Future()
    monkeypatch.setattr("bayeslm.studies.jobs.SimpleQueue", Interrupted)
    with pytest.raises(KeyboardInterrupt):
        blm.fit_many(fit.model.y, executor=Idle(), n_breaks=0, **QUICK)
    assert waiting.cancelled()


def test_a_grid_of_models_runs_in_threads_and_a_failed_fit_stops_no_other(monthly, monkeypatch):
    call = jobs.Job.__call__
    monkeypatch.setattr(jobs.Job, "__call__", lambda job: 1 / 0 if job.name == "bad" else call(job))
    models = {"none": {"n_breaks": 0}, "bad": {}, "one": {"min_duration": 20}}
    with ThreadPoolExecutor(2) as pool, pytest.warns(blm.BayeslmWarning, match="ZeroDivisionError"):
        study = blm.fit_many(monthly, models, executor=pool, n_breaks=1, **QUICK)
    assert list(study.fits) == [("rate", "none", 0), ("rate", "one", 1)]
    assert study.summary()["model"].tolist() == ["one"]
    assert study.table["probability"].sum() == pytest.approx(1)


def test_a_pool_that_breaks_and_a_full_disk_lose_no_finished_fit(monthly, tmp_path, monkeypatch):
    class Breaking(Executor):
        def submit(self, job):
            if job.series is None:
                raise BrokenExecutor
            future = Future()
            future.set_result(job())
            return future

    def no_space(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(jobs.Job, "save_in", no_space)
    series = {("a", 1): monthly, 2: monthly, None: monthly, "huge": [10**400] * 40}
    with pytest.warns(blm.BayeslmWarning, match="could not be (saved|fitted)"):
        study = blm.fit_many(series, executor=Breaking(), folder=tmp_path, n_breaks=0, **QUICK)
    assert study.summary()["probability"].to_dict() == {("a", 1): 1, 2: 1}
    assert [key[0] for key in study.errors] == ["huge", None]


@pytest.mark.slow
def test_a_killed_study_resumes_without_redoing_its_fits(frame, serial, tmp_path, monkeypatch):
    frame.to_pickle(tmp_path / "frame.pkl")
    script = f"""
import os, signal, pandas as pd, bayeslm as blm
from bayeslm.studies.jobs import Job
call = Job.__call__
Job.__call__ = lambda job: os.kill(os.getpid(), signal.SIGKILL) if job.model.n_breaks else call(job)
blm.fit_many(pd.read_pickle("frame.pkl"), max_breaks=1, folder="fits", **{QUICK})
"""
    killed = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, timeout=300)
    assert killed.returncode == -signal.SIGKILL

    ran, call, folder = [], jobs.Job.__call__, tmp_path / "fits"
    monkeypatch.setattr(jobs.Job, "__call__", lambda job: ran.append(job.series) or call(job))
    resumed = study_of(frame, folder=folder)
    assert (resumed.resumed, len(ran)) == (1, 3)
    assert_same(resumed, serial)

    # A damaged file is made again, and so is a fit whose data have changed.
    next(folder.glob("rate-model-1-*.nc")).write_bytes(b"half")
    assert (
        study_of(frame.assign(**{"a/late start": frame["a/late start"] + 1}), folder=folder).resumed
        == 1
    )


def test_fits_of_another_version_are_named_and_made_again_on_request(tmp_path, monkeypatch):
    keywords = QUICK | {"n_breaks": 0, "folder": tmp_path}
    with monkeypatch.context() as older:
        older.setattr("bayeslm.results.storage.__version__", "0.0.1")
        blm.fit_many(blm.simulate_random_breaks(80), **keywords)
    with pytest.warns(blm.BayeslmWarning, match=r"from bayeslm 0\.0\.1.*refit=True"):
        assert blm.fit_many(blm.simulate_random_breaks(80), **keywords).resumed == 1
    assert [
        blm.fit_many(blm.simulate_random_breaks(80), **keywords, refit=True).resumed for _ in "12"
    ] == [0, 1]


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork here")
@pytest.mark.filterwarnings("ignore:.*fork.*")
def test_a_forked_worker_says_why_it_cannot_work_and_does_not_hang(fit):
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool,
        pytest.warns(blm.BayeslmWarning, match="forked.*spawn"),
    ):
        study = blm.fit_many(fit.model.y, executor=pool, n_breaks=0, **QUICK)
    assert study.table.empty and "0 fits" in repr(study)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"series": {}}, "no series"),
        ({"models": ["a"]}, "dict of keywords"),
        ({"max_break": 2}, "Each keyword of a model"),
        ({"n_breaks": 1, "max_breaks": 2}, "not both"),
        ({"executor": 2}, "executor must be"),
        ({"seed": None, "folder": "fits"}, "could not be resumed"),
        ({"draws": 0}, "draws must be"),
    ],
)
def test_bad_requests(keywords, message):
    with pytest.raises(ValueError, match=message):
        blm.fit_many(**{"series": np.arange(50.0)} | keywords)
