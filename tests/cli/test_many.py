"""``bayeslm find --all`` and ``bayeslm monitor``."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayeslm as blm
from bayeslm.cli import main
from bayeslm.randombreak.monitoring import Monitor

YEARS = pd.Index(range(1901, 1981), name="year")
WIDE = pd.DataFrame(
    {
        name: blm.simulate_random_breaks(80, level={40: 7 * (k < 3)}, seed=k)
        for k, name in enumerate(["Aa", "Bb", "Cc", "Dd"])
    },
    YEARS,
).round(3)
LAYOUTS = {
    "wide": WIDE.to_csv(),
    "long": WIDE.melt(var_name="station", ignore_index=False).to_csv(),
    "interleaved": WIDE.rename_axis(columns="site").stack().rename("flow").to_csv(),
    "years across": WIDE.T.rename_axis("country").to_csv(),
}


def run(capsys, *words):
    status = main([*map(str, words)])
    return status, *capsys.readouterr()


@pytest.mark.parametrize("text", LAYOUTS.values(), ids=LAYOUTS)
def test_every_series_of_a_table_is_found(text, tmp_path, capsys):
    (tmp_path / "all.csv").write_text(text)
    status, out, _ = run(capsys, "find", tmp_path / "all.csv", "--all", "-o", tmp_path / "out.csv")
    rows = pd.read_csv(tmp_path / "out.csv", index_col="series")
    assert status == 0 and list(rows.index) == list(WIDE)
    assert list(rows["break_date"][:3]) == [1941] * 3 and list(rows["n_breaks"]) == [1, 1, 1, 0]
    assert "A common break in the level at 1941 (probability over 99%), in Aa, Bb, Cc." in out


def test_a_column_that_cannot_be_read_stops_no_other(tmp_path, capsys):
    WIDE.assign(Bb=["oops", *WIDE["Bb"][1:]], Ee=np.nan).to_csv(tmp_path / "all.csv")
    status, out, _ = run(capsys, "find", tmp_path / "all.csv", "--all", "--json")
    rows = json.loads(out)["series"]
    errors = {x["series"]: x["error"] for x in rows if x["error"]}
    assert [repr(x["break_date"]) for x in rows[:2]] == ["1941", "None"]
    assert status == 0 and list(errors) == ["Bb", "Ee"] and "'oops'" in errors["Bb"]


def test_too_many_values_to_pool_or_a_folder_that_fails_still_give_the_table(
    tmp_path, capsys, monkeypatch
):
    def no_space(*_):
        raise OSError("The disk is full.")

    WIDE.to_csv(tmp_path / "all.csv")
    monkeypatch.setattr("bayeslm.studies.panel_study.MOST_POOLED", 300)
    monkeypatch.setattr("bayeslm.studies.jobs.Job.save_in", no_space)
    status, out, err = run(capsys, "find", tmp_path / "all.csv", "--all", "--folder", tmp_path)
    assert status == 0 and "level 1941" in out and "common" not in out and "disk is full" in err


def test_a_grid_gives_maps(tmp_path, capsys):
    coords = {"time": pd.date_range("1901", periods=80, freq="YS"), "lat": [1, 2], "lon": [5, 6]}
    xr.DataArray(WIDE.to_numpy().reshape(80, 2, 2), coords, name="flow").to_netcdf(
        tmp_path / "grid.nc", engine="h5netcdf"
    )
    flags = "--all", "--start", "1905", "-o", tmp_path / "maps.nc", "--plot", tmp_path / "maps.png"
    assert run(capsys, "find", tmp_path / "grid.nc", *flags)[0] == 0
    maps = xr.load_dataset(tmp_path / "maps.nc", engine="h5netcdf")
    assert maps["n_breaks"].to_numpy().tolist() == [[1, 1], [1, 0]] and list(maps["lon"]) == [5, 6]
    assert maps["break_date"][0, 0] == np.datetime64("1941") and (tmp_path / "maps.png").exists()


@pytest.mark.slow
def test_a_scheduled_monitor_raises_each_alarm_once_and_a_kill_loses_none(
    tmp_path, capsys, monkeypatch
):
    file, y = tmp_path / "gauge.csv", WIDE["Aa"]
    words = "monitor", file, "--state", tmp_path / "watch.nc"

    def with_rows(part, *flags):
        part.to_csv(file)
        return run(capsys, *words, *flags)

    assert with_rows(y[:35])[:2] == (0, "0 new values, up to 1935.\nNo new alarm.\n")
    with monkeypatch.context() as patch:
        patch.setattr(Monitor, "save", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            with_rows(y[:45])
    capsys.readouterr()
    status, out, _ = with_rows(y[:45], "--json")
    (alarm,) = json.loads(out)["alarms"]
    assert status == 3 and abs(alarm["date"] - 1941) <= 1 and alarm["raised"] == 1942
    status, out, err = with_rows(y[20:48].mask(y[20:48].index == 1930, 0.123))
    assert status == 0 and out.startswith("3 new values") and "1 revised value" in err
    assert blm.load(tmp_path / "watch.nc").fit.n_obs == 48
    assert "made for another --false-alarms" in with_rows(y, "--false-alarms", 0.2)[2]
    assert "made for the series 'Aa'" in with_rows(WIDE["Bb"])[2]
