"""`find_breaks` on tables and cubes, and the breaks that their series share."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from multiprocessing import active_children

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayeslm as blm
from bayeslm.randombreak.kinds import LEVEL, SLOPE
from bayeslm.studies import jobs, panel_study
from bayeslm.studies.common_breaks import Scanner
from tests.plain_breaks import event_column

pytestmark = pytest.mark.filterwarnings("ignore:These could not be fitted")
MONTHS = pd.date_range("2000", periods=80, freq="MS")
VALUES = np.array(
    [blm.simulate_random_breaks(80, level={30 + k: 8 * (k % 2)}, seed=k) for k in range(12)]
)
VALUES[4], VALUES[6], VALUES[1, :5] = np.nan, 1.0, np.nan
FRAME = pd.DataFrame(VALUES.T, MONTHS).add_prefix("s")
COORDS = {"lat": [60.0, 50, 40], "lon": np.arange(4), "time": MONTHS}
CUBE = xr.DataArray(VALUES.reshape(3, 4, 80), COORDS).assign_coords(height=("lat", [3, 2, 1]))


@pytest.fixture(scope="module")
def study():
    return blm.find_breaks(FRAME, None)


def test_a_table_is_fitted_as_by_fit_many_and_a_bad_series_is_recorded(study):
    many = blm.fit_many(FRAME, model=blm.RandomBreakARFIMA, period=None)
    pd.testing.assert_frame_equal(study.table, many.table)
    pd.testing.assert_frame_equal(study.break_dates(), many.break_dates())
    assert list(study.errors) == ["s4", "s6"] and "constant" in study.errors["s6"]
    alone = blm.find_breaks(FRAME["s3"], None).verdict
    assert study.table.loc["s3", ["verdict", "probability", "headline", "d"]].tolist() == [
        alone.kind,
        alone.probability,
        alone.headline,
        alone.d,
    ]
    assert len(study.plot().axes[0].lines[0].get_xdata()) == len(study.break_dates())


def test_a_column_of_dates_labels_the_others(study):
    found = blm.find_breaks(FRAME[["s3"]].reset_index(), None)
    assert not found.errors and found.break_dates().equals(study.break_dates().loc[["s3"]])


@pytest.mark.parametrize("chunks", [None, {"lat": 2, "lon": 3, "time": 50}])
def test_a_cubes_maps_have_its_coordinates_and_each_pixels_break(study, chunks, tmp_path):
    found = blm.find_breaks(CUBE.chunk(chunks) if chunks else CUBE, None)
    np.testing.assert_array_equal(found.table["d"], study.table["d"])
    found.to_xarray().to_netcdf(tmp_path / "maps.nc", engine="h5netcdf")
    maps = xr.load_dataset(tmp_path / "maps.nc", engine="h5netcdf")
    assert maps["d"].dims == ("lat", "lon") and maps["height"].equals(CUBE["height"])
    assert list(maps["break_date"].to_numpy().ravel()[1::2]) == list(MONTHS[31:42:2])
    np.testing.assert_allclose(maps["break_size"].to_numpy().ravel()[1::2], 8, atol=1)
    assert maps["verdict"].sel(lat=50, lon=0) == "failed" and (50, 0) in found.errors
    assert found.fits[60, 3].verdict == study.fits["s3"].verdict and len(found.fits) == 10
    assert len(found.plot().axes) == 12


def test_a_chunked_cube_is_read_a_chunk_at_a_time(monkeypatch):
    events, call = [], jobs.Job.__call__
    monkeypatch.setattr(jobs.Job, "__call__", lambda job: events.append("fit") or call(job))
    lazy = CUBE.chunk(lat=1)
    lazy.data = lazy.data.map_blocks(lambda x: events.append("read") or x, meta=VALUES[None][:0])
    found = blm.find_breaks(lazy, None)
    assert "12 series in 3 chunks, not yet fitted" in repr(found) and found.to_xarray().chunks
    assert not events
    found.break_dates()
    assert events == 3 * ["read", *4 * ["fit"]]
    assert len(found.table) + len(found.errors) == 12 and "10 fits" in repr(found)
    assert found.plot() and found.to_xarray().compute() and len(events) == 15


@pytest.fixture
def ran(monkeypatch):
    names, call = [], jobs.Job.__call__
    monkeypatch.setattr(jobs.Job, "__call__", lambda job: names.append(job.series) or call(job))
    return names


def test_a_selection_of_lazy_maps_fits_its_own_chunks_and_a_folder_keeps_them(ran, tmp_path):
    found = blm.find_breaks(CUBE.chunk(lat=1, lon=2, time=30), None, folder=tmp_path / "fits")
    maps = found.to_xarray()
    assert dict(maps.chunks) == {"lat": (1, 1, 1), "lon": (2, 2)}
    assert maps.sel(lat=40, lon=3).compute()["break_date"] == MONTHS[41]
    assert ran == [(40, 2), (40, 3)]
    assert found.resumed == 2 and len(ran) == 12


@pytest.mark.parametrize(
    "cube",
    [
        CUBE,
        CUBE.drop_vars(["time", "lon"]),
        CUBE.assign_coords(time=[f"week {k}" for k in range(80)]),
        CUBE.stack(pixel=["lat", "lon"]),
    ],
    ids=["dates", "no labels", "text", "stacked"],
)
def test_lazy_maps_are_those_of_the_loaded_cube_and_fit_each_series_once(cube, ran):
    maps = blm.find_breaks(cube.chunk(dict.fromkeys(cube.dims, 3)), None).to_xarray()
    loaded = maps.compute()
    assert len(ran) == 12 and loaded.dtypes == maps.dtypes
    xr.testing.assert_identical(loaded, blm.find_breaks(cube, None).to_xarray())


def test_an_empty_chunk_and_one_with_no_good_series_are_passed_over():
    maps = blm.find_breaks(CUBE[:2, [0, 2]].chunk(lat=(0, 1, 1)), None).to_xarray()
    assert (maps["verdict"] == "failed").to_numpy().tolist() == [[False, False], [True, True]]
    failed = blm.find_breaks(CUBE[1:2, [0, 2]].chunk(), None)
    assert "(50.0, 2): The series is constant" in failed.notes[0]
    with pytest.raises(ValueError, match="No series could be fitted"):
        failed.plot()


def test_lazy_maps_are_written_in_one_pass_also_through_an_executor(ran, tmp_path):
    with ThreadPoolExecutor(2) as pool:
        found = blm.find_breaks(CUBE.chunk(lat=1), None, executor=pool)
        found.to_xarray().to_netcdf(tmp_path / "maps.nc", engine="h5netcdf")
    assert len(ran) == 12
    maps = pickle.loads(pickle.dumps(found)).to_xarray().compute()
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "maps.nc", engine="h5netcdf"), maps)


@pytest.mark.parametrize("most_kept", [1, 2])
def test_a_series_with_a_folder_has_its_model_built_once(most_kept, monkeypatch, tmp_path):
    built, build = [], blm.RandomBreakARFIMA.__init__
    monkeypatch.setattr(panel_study, "MOST_KEPT", most_kept)
    monkeypatch.setattr(
        blm.RandomBreakARFIMA, "__init__", lambda *x, **y: built.append(1) or build(*x, **y)
    )
    blm.find_breaks(FRAME[["s0", "s1"]], None, folder=tmp_path)
    assert len(built) == 2


def test_a_large_study_keeps_summaries_and_resumes(study, monkeypatch, tmp_path):
    monkeypatch.setattr(panel_study, "MOST_KEPT", 3)
    blm.find_breaks(FRAME.iloc[:, :6], None, folder=tmp_path)
    assert {x.suffix for x in tmp_path.iterdir()} == {".json"}
    next(tmp_path.glob("s2-*")).write_text('{"verdict": ')
    again = blm.find_breaks(FRAME, None, folder=tmp_path)
    assert again.resumed == 4 and again.to_xarray().identical(study.to_xarray())
    for options in ({}, {"level": 0.5, "threshold": 0.2}):
        pd.testing.assert_frame_equal(again.break_dates(**options), study.break_dates(**options))


@pytest.mark.slow
def test_a_script_needs_no_guard_and_its_workers_load_no_jax(study, tmp_path):
    FRAME.to_pickle(tmp_path / "frame.pickle")
    (tmp_path / "script.py").write_text(
        "import multiprocessing, sys, pandas as pd, xarray as xr, bayeslm as blm\n"
        "from bayeslm.studies import jobs\n"
        "jobs._WORTH_PROCESSES, jobs.usable_cores = 0, lambda: 2\n"
        "print('once', blm.find_breaks(pd.read_pickle('frame.pickle'), None).table['d'].sum())\n"
        "cube = xr.DataArray(pd.read_pickle('frame.pickle'), dims=['time', 'x']).chunk(x=3)\n"
        "print(blm.find_breaks(cube, None).to_xarray().compute(num_workers=4).d.count().item())\n"
        "has_jax = jobs.Processes().submit(lambda: 'jax' in sys.modules).result()\n"
        "print(len(multiprocessing.active_children()), has_jax)\n"
    )
    words = subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, text=True).split()
    assert words == ["once", str(study.table["d"].sum()), "10", "2", "False"]


@pytest.mark.slow
def test_an_interruption_ends_the_workers_and_the_study_can_be_asked_again(study, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(panel_study, "worth_processes", lambda *_: True)
    lazy, before = blm.find_breaks(CUBE.chunk(lat=1), None), set(active_children())
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(jobs.tqdm, "update", interrupt)
        lazy.summary()
    assert set(active_children()) <= before
    np.testing.assert_array_equal(lazy.table["d"], study.table["d"])
    jobs.Processes().stop()


@pytest.mark.slow
def test_a_series_that_kills_its_worker_is_the_only_one_lost(study, tmp_path):
    FRAME.to_pickle(tmp_path / "frame.pickle")
    (tmp_path / "script.py").write_text(
        "import os, pandas as pd, bayeslm as blm\n"
        "from bayeslm.studies import jobs\n"
        "jobs._WORTH_PROCESSES, jobs.usable_cores = 0, lambda: 2\n"
        "class Deadly:\n"
        "    def __float__(self):\n"
        "        os._exit(1)\n"
        "    __str__ = __repr__ = __float__\n"
        "frame = pd.read_pickle('frame.pickle').assign(s3=Deadly())\n"
        "print(*blm.find_breaks(frame, None).table.index)\n"
    )
    words = subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, text=True).split()
    assert words == list(study.table.index.drop("s3"))


@pytest.mark.slow
def test_a_cluster_gives_the_same_table_also_after_losing_a_worker(study, monkeypatch):
    from distributed import Client

    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with Client(n_workers=2, **local) as client:
        victims, update = [next(iter(client.nthreads()))], jobs.tqdm.update

        def lose_one(bar, count):
            if victims:
                client.retire_workers([victims.pop()], close_workers=True)
            update(bar, count)

        monkeypatch.setattr(jobs.tqdm, "update", lose_one)
        table = blm.find_breaks(CUBE.chunk(lat=1), None).table
        assert not victims
        monkeypatch.setattr(jobs.Job, "__call__", None)  # so only the workers can fit
        maps = blm.find_breaks(CUBE.chunk(lat=1), None).to_xarray().compute()
    pd.testing.assert_frame_equal(table.set_axis(study.table.index), study.table)
    np.testing.assert_array_equal(maps["d"].to_numpy().ravel(), study.to_xarray()["d"])


@pytest.mark.parametrize(
    ("y", "keywords", "message"),
    [
        (xr.DataArray(VALUES), {}, "which of the dimensions"),
        (FRAME[["s0", "s0"]], {}, "Two series have the name 's0'"),
        (FRAME[[]], {}, "no series"),
        (FRAME["s0"], {"folder": "fits"}, "serve many series"),
        (FRAME, {"dist": "cauchy"}, "dist must be"),
    ],
)
def test_bad_requests(y, keywords, message):
    with pytest.raises(ValueError, match=message):
        blm.find_breaks(y, **keywords)


@pytest.mark.parametrize("kind", [LEVEL, SLOPE])
def test_a_size_and_its_variance_are_those_of_least_squares(kind):
    y, scanner = blm.simulate_random_breaks(90, d=0.4), Scanner(90)
    fit = scanner.regress(y, np.zeros((0, 90)))
    fit = fit._replace(filters=fit.filters[:1], errors=np.ones(90))  # one filter, and equal weights
    matrix = np.tril(scanner.weights[fit.filters[0]][np.subtract.outer(range(90), range(90))])
    for date in (5, 40, 80):
        x = matrix @ np.column_stack([np.ones(90), event_column(kind, date, 90)])
        slopes, (squares,), *_ = np.linalg.lstsq(x, matrix @ y)
        exact = slopes[1], squares / 90 * np.linalg.inv(x.T @ x)[1, 1]
        np.testing.assert_allclose(scanner.sizes(fit, kind)[:, date], exact, rtol=1e-6)


def panel(events, factor=0.0):
    own = [blm.simulate_random_breaks(200, d=0.3, seed=k, **events(k)) for k in range(14)]
    return pd.DataFrame(
        np.transpose(own + factor * blm.simulate_random_breaks(200, d=0.45, seed=99))
    )


@pytest.mark.parametrize(
    ("frame", "expected"),
    [
        (panel(lambda k: {"level": {120: 2.5 * (k < 8)}}), [("level", 120, range(8))]),
        (panel(lambda k: {"level": {120: 5 * (k < 8)}}, 1), [("level", 120, range(8))]),
        (panel(lambda _: {"level": {120: 8}}, 1), [("level", 120, range(14))]),
        (
            panel(lambda k: {"level": {60: 5 * (k < 6), 140: (-5) ** k / 5 ** (k - 1) * (k > 8)}}),
            [("level", 60, range(6)), ("level", 140, range(9, 14))],
        ),
        (panel(lambda k: {"slope": {100: 0.15 * (k < 8)}}), [("slope", 100, range(8))]),
        (panel(lambda _: {}, 1), []),
        (panel(lambda _: {"trend": 0.008}), []),
        (panel(lambda k: {"level": {110 + 6 * k: 20 * (k < 3)}}), []),
    ],
    ids=["some", "beside a factor", "of a factor", "two", "a bend", "a factor", "trends", "own"],
)
def test_common_breaks_and_the_series_that_take_part(frame, expected):
    found = blm.find_breaks(frame).common_breaks()
    assert list(found["kind"]) == [x[0] for x in expected]
    for row, (kind, date, members) in zip(found.itertuples(), expected, strict=True):
        assert abs(row.position - date) <= (2 if kind == "level" else 8)
        assert len(set(row.series) ^ set(members)) <= 1
        assert row.share == pytest.approx(len(members) / 14, abs=0.1)
