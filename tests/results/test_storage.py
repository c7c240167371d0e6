import datetime
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayeslm as blm
from tests.support import REFERENCE_FOLDER, posterior

DAYS = pd.date_range("2001-03-01", periods=80, name="day")
INDEXES = {
    "range": pd.RangeIndex(5, 245, 3),
    "years": pd.Index(np.arange(622, 702)),
    "decimal years": pd.Index(1990 + np.arange(80) / 12),
    "early periods": pd.period_range(pd.Period(year=622, freq="Y"), periods=80),
    "fiscal quarters": pd.period_range("1990Q1", periods=80, freq="Q-MAR"),
    "days": DAYS,
    "early days": pd.DatetimeIndex(np.arange("0622", "0702", dtype="M8[Y]").astype("M8[s]")),
    "trading days": pd.bdate_range("2001-01-01", periods=80, freq="C", holidays=["2001-01-15"]),
    "zoned": pd.date_range("2001-03-01", periods=80, tz="America/New_York"),
    "offset": DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=5.5))),
    "utc": DAYS.tz_localize("UTC"),
    "dates": pd.Index(DAYS.date),
    "durations": pd.timedelta_range(0, periods=80, freq="5min"),
    "text": pd.Index([f"année {k}" for k in range(80)]),
}


@pytest.fixture
def saved(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_a_loaded_fit_does_all_that_a_fresh_one_does(fit, saved):
    loaded = blm.load(saved)
    assert repr(loaded) == repr(fit)
    assert loaded.idata.posterior.identical(fit.idata.posterior)
    assert loaded.idata.sample_stats.identical(fit.idata.sample_stats)
    assert (loaded.settings, loaded.model.prior) == (fit.settings, fit.model.prior)
    assert loaded.marginal_likelihood("bridge") == fit.marginal_likelihood("bridge")
    assert loaded.dic() == fit.dic()
    assert blm.bayes_factor(loaded, fit).log_bf == 0
    assert len(loaded.plot().axes) == 3
    assert loaded.model.sample(progress=False).idata.posterior.equals(fit.idata.posterior)
    loaded.save(saved)
    assert repr(blm.load(str(saved))) == repr(fit)


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_every_kind_of_label_is_kept_and_plotted(fit, index, tmp_path):
    y = fit.model.y.set_axis(index).rename(("US", 3))
    model = blm.ChangePointARFIMA(y, 1)
    blm.ChangePointFit(model, fit.settings, fit._draws, fit._stats).save(tmp_path / "fit.nc")
    loaded = blm.load(tmp_path / "fit.nc")
    pd.testing.assert_series_equal(
        loaded.model.y, y, check_freq=index is not INDEXES["trading days"]
    )
    assert loaded.break_dates()["date"].tolist() == [index[35]]
    loaded.plot().canvas.draw()


def test_a_file_of_format_1_opens_whole():
    fit = blm.load(REFERENCE_FOLDER / "fit-format-1.nc")
    with h5py.File(REFERENCE_FOLDER / "fit-format-1.nc") as file:
        for name in ("mu", "d", "sigma2", "breaks", "stay", "truncation"):
            np.testing.assert_array_equal(fit.idata.posterior[name], file["posterior"][name])
    assert (fit.model.truncation, fit.model.prior.sigma2) == ((3, 11), (3, 2))
    assert fit.break_dates()["date"].tolist() == [pd.Period("1992-11")]
    assert fit.marginal_likelihood().log_ml == pytest.approx(-118.079, abs=0.1)  # by enumeration


def test_a_file_of_format_2_opens_whole():
    fit = blm.load(REFERENCE_FOLDER / "fit-format-2.nc")
    with h5py.File(REFERENCE_FOLDER / "fit-format-2.nc") as file:
        assert file.attrs["bayeslm_format"] == 2
        for name in ("mu", "d", "sigma2", "breaks", "ar", "ma", "omega", "alpha", "beta", "gamma"):
            np.testing.assert_array_equal(fit.idata.posterior[name], file["posterior"][name])
    model = fit.model
    assert (model.order, model.garch, model.prior.arma, model.prior.garch) == (
        (1, 1),
        True,
        (3, 2),
        (4, 2),
    )
    point = {
        name: posterior(fit, name)[1, 9] for name in ("mu", "d", "sigma2", "breaks", "ar", "ma")
    }
    garch = [posterior(fit, name)[1, 9, 0] for name in ("alpha", "beta")]
    assert model.loglike(**point, garch=garch) == pytest.approx(
        float(fit.idata.sample_stats["loglike"][1, 9])
    )


def test_a_failed_save_keeps_the_old_file(fit, saved, monkeypatch):
    def fail_halfway(path, _):
        path.write_text("half")
        raise OSError("No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(type(saved), "write_bytes", fail_halfway)
    with pytest.raises(OSError, match="No space"):
        fit.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.99])
def test_a_truncated_file_is_refused(saved, share):
    saved.write_bytes(saved.read_bytes()[: int(share * saved.stat().st_size)])
    with pytest.raises(ValueError, match="truncated"):
        blm.load(saved)


def test_a_changed_draw_is_noticed(fit, saved):
    draw = fit._draws["d"][1, 500].tobytes()
    saved.write_bytes(saved.read_bytes().replace(draw, np.float64(0.123).tobytes()))
    with pytest.raises(ValueError, match="damaged"):
        blm.load(saved)


def test_foreign_files_are_refused(saved, tmp_path):
    xr.Dataset({"a": ("t", [1.0])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    (tmp_path / "text.nc").write_text("date,y\n")
    for name in ("other.nc", "text.nc"):
        with pytest.raises(ValueError, match="not a fit saved by bayeslm"):
            blm.load(tmp_path / name)
    with h5py.File(shutil.copy(saved, tmp_path / "newer.nc"), "r+") as file:
        file.attrs["bayeslm_format"] = 99
    with pytest.raises(ValueError, match=r"version 99.*Upgrade"):
        blm.load(tmp_path / "newer.nc")
    with h5py.File(saved, "r+") as file:
        del file["posterior/breaks"]
    with pytest.raises(ValueError, match="draws of breaks are missing"):
        blm.load(saved)


def test_paths_that_lead_nowhere(fit, tmp_path):
    with pytest.raises(FileNotFoundError, match="no file"):
        blm.load(tmp_path / "absent.nc")
    with pytest.raises(FileNotFoundError, match="folder does not exist"):
        fit.save(tmp_path / "absent" / "fit.nc")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="limits the size of files")
def test_a_disk_that_fills_up_during_a_save_gives_an_error_and_no_crash(saved):
    script = """
import resource, sys, bayeslm as blm
fit = blm.load(sys.argv[1])
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
try:
    fit.save(sys.argv[1])
except OSError as error:
    print(error.strerror)
"""
    before = saved.read_bytes()
    done = subprocess.run([sys.executable, "-c", script, saved], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "File too large\n", "")
    assert [file.read_bytes() for file in saved.parent.iterdir()] == [before]


def test_a_fit_is_saved_beside_a_dask_client(fit, saved):
    from distributed import Client

    with Client(processes=False, n_workers=1, dashboard_address=None):
        fit.save(saved)
        assert blm.load(saved).idata.posterior.equals(fit.idata.posterior)


def test_a_fit_opens_where_it_cannot_be_locked(fit, saved):
    fcntl = pytest.importorskip("fcntl")
    with saved.open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert blm.load(saved).idata.posterior.equals(fit.idata.posterior)
