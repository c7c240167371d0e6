import json
import subprocess
import sys

import pytest

import bayeslm as blm
from bayeslm.cli import main


@pytest.fixture
def csv(monthly, tmp_path):
    monthly.to_frame().assign(other=monthly**2).to_csv(tmp_path / "y.csv")
    return str(tmp_path / "y.csv")


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, timeout=300)


def test_json_stands_alone_and_equals_the_library(csv, choice, tmp_path, capsys):
    plot = tmp_path / "plot.png"
    assert main(["breaks", csv, "--column=rate", "--max-breaks=2", "--json", f"--plot={plot}"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["n_breaks"] == len(result["breaks"]) == choice.best.n_breaks
    assert {row["position"]: row["date"] for row in result["breaks"]}[35] == "1992-12"
    assert [row["log_ml"] for row in result["table"]] == choice.table["log_ml"].tolist()
    assert (result["d"]["mean"], result["warnings"]) == (choice.d, [])
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_the_flags_reach_the_model_and_warnings_reach_standard_error(csv, monthly, capsys):
    flags = "--column RATE --max-breaks 1 --seed 3 --draws 40 --tune 50 --min-duration 12"
    assert (
        main(["breaks", csv, "--breaking", "mu", "--d-range", "-0.9", "0.9", *flags.split()]) == 0
    )
    out, err = capsys.readouterr()
    with pytest.warns(blm.ConvergenceWarning):
        same = blm.compare_breaks(
            monthly,
            1,
            breaking="mu",
            prior=blm.Prior(d=(-0.9, 0.9)),
            min_duration=12,
            seed=3,
            draws=40,
            tune=50,
        )
    assert out == f"{same}\n"
    assert err.startswith("bayeslm: warning: With")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "--column"),
        (["--column=absent"], "no column 'absent'"),
        (["--column=rate", "--max-breaks=30"], "too short for 30 breaks"),
        (["--column=rate", "--seed=-1"], "seed must be"),
        (["--column=rate", "--plot=absent/plot.png"], "folder does not exist"),
        (["--column=rate", "--plot=plot.doc"], "--plot must end in"),
    ],
)
def test_bad_input_gets_one_line_and_a_failing_status(csv, flags, message, capsys):
    assert main(["breaks", csv, *flags]) == 1
    out, err = capsys.readouterr()
    assert out == "" and message in err and err.count("\n") == 1


def test_a_missing_file_shows_no_traceback():
    done = python("-m", "bayeslm", "breaks", "absent.csv")
    assert done.returncode == 1
    assert done.stderr == "bayeslm: error: There is no file absent.csv. Check the path.\n"


def test_ctrl_c_ends_a_run_that_would_take_days(csv):
    script = f"""
import os, signal
from bayeslm import cli
from bayeslm.changepoint import sampler
signal.signal(signal.SIGINT, signal.default_int_handler)
run_block = sampler.run_block
def interrupted(*args):
    if args[5] == 500:
        os.kill(os.getpid(), signal.SIGINT)
    return run_block(*args)
sampler.run_block = interrupted
cli.main(["breaks", {csv!r}, "--column=rate", "--max-breaks=0", "--tune=1000000000"])
"""
    done = python("-c", script)
    assert (done.returncode, done.stderr) == (130, "bayeslm: interrupted\n")


def test_importing_is_quiet_and_changes_no_setting():
    script = """
import sys, bayeslm.cli
assert not {"jax", "pandas"} & set(sys.modules)
import jax
before = dict(jax.config.values)
from bayeslm import *
assert dict(jax.config.values) == before
assert not {"arviz", "matplotlib"} & set(sys.modules)
"""
    done = python("-c", script)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_memory_tabulates_every_method(csv, monthly, tmp_path, capsys):
    plot = tmp_path / "plot.svg"
    flags = ["--column=rate", "--bandwidth=20", "--trend=linear", f"--plot={plot}"]
    assert main(["memory", csv, *flags, "--json"]) == 0
    out, err = capsys.readouterr()
    result, same = json.loads(out), blm.compare_memory(monthly, 20, "linear")
    assert len(result) == 7
    for method, row in result.items():
        estimate = same.estimates[method]
        assert (row["d"], row["se"], row["n_obs"]) == pytest.approx((estimate.d, estimate.se, 80))
        assert row["note"] in err
    assert "<svg" in plot.read_text()
    assert main(["memory", csv, "--column=rate", "--bandwidth=41"]) == 1
    assert "bandwidth=41 is too large" in capsys.readouterr().err
