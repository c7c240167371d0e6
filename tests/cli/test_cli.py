import inspect
import io
import json
import os
import re
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import bayeslm as blm
from bayeslm.cli import main
from bayeslm.cli.flags import READING_KEYWORDS
from bayeslm.cli.parser import make_parser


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


def test_json_has_null_for_what_is_not_finite(monkeypatch, capsys):
    table = pd.DataFrame({"d": [0.25], "se": [np.inf], "lower": [np.nan]}, ["gph"])
    found = SimpleNamespace(summary=lambda: table, notes=(), plot=None)
    monkeypatch.setitem(vars(blm), "compare_memory", lambda *_: found)
    assert main(["memory", "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == {"gph": {"d": 0.25, "se": None, "lower": None}}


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
def interrupted(*args, **kwargs):
    if args[5] == 500:
        os.kill(os.getpid(), signal.SIGINT)
    return run_block(*args, **kwargs)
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


def test_the_reading_flags_reach_the_reader_and_its_notices_standard_error(
    monthly, monkeypatch, capsys
):
    rows = [
        f"{kind};{month.strftime('%m/%Y')};{abs(x):.4f}".replace(".", ",")
        for kind in "ab"
        for month, x in monthly.items()
    ]
    rows[100] = rows[100].rpartition(";")[0] + ";N/A"
    text = "\n".join(["Title", "", "kind;month;rate", *rows])
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode("utf-16"))))
    flags = "--where kind=b --start 1990-03 --end 1995 --transform sqrt --json"
    assert main(["memory", "-", *flags.split()]) == 0
    out, err = capsys.readouterr()
    y = np.sqrt(monthly.abs().round(4).drop(monthly.index[20])["1990-03":"1995"])
    assert json.loads(out)["gph"]["d"] == pytest.approx(blm.compare_memory(y).estimates["gph"].d)
    assert "1 missing" in err and "bayeslm: warning: " in err and "1991-09" in err
    assert all(line.startswith("bayeslm: ") for line in err.splitlines())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["-o", "absent/report.html"], "folder does not exist"),
        (["-o", "{csv}"], "is the file to be read"),
        (["--draws=100000000000"], "GB of memory"),
        (["--max-breaks=30"], "too short for 30 breaks"),
        (["--order", "9", "9"], "Lower the order"),
        (["--transform=log"], "log"),
        (["--where=a=1", "--where=a=2"], "names a column twice"),
        (["--device=tpu"], "no 'tpu' device"),
    ],
)
def test_a_bad_report_is_refused_before_any_sampling(
    csv, flags, message, monkeypatch, tmp_path, capsys
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("bayeslm.report.document.analyse", lambda *_: pytest.fail("it ran"))
    assert main(["report", csv, "--column=rate", *(flag.format(csv=csv) for flag in flags)]) == 1
    out, err = capsys.readouterr()
    assert out == "" and message in err and err.count("\n") == 1
    assert [file.name for file in tmp_path.iterdir()] == ["y.csv"]


@pytest.mark.parametrize("words", [[], ["report", "--where=USA"], ["breaks", "--draws=many"]])
def test_bad_usage_gets_one_line(words, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(words)
    assert capsys.readouterr().err.count("\n") == 1


@pytest.mark.parametrize("command", ["report", "breaks", "memory"])
def test_help_has_examples_that_parse(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    examples = capsys.readouterr().out.partition("examples:\n")[2].splitlines()
    parsed = [make_parser().parse_args(re.split("[<>]", line)[0].split()[1:]) for line in examples]
    assert {options.command for options in parsed} == {command}


def test_the_flags_offer_what_the_reader_takes():
    assert set(READING_KEYWORDS) == set(inspect.signature(blm.read_series).parameters) - {"path"}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it finds the cache by XDG_CACHE_HOME")
def test_compiled_code_is_kept_between_runs_and_the_cache_may_be_broken_or_unwritable(
    csv, tmp_path
):
    def run(cache_home):
        environment = {name: x for name, x in os.environ.items() if not name.startswith("JAX_")}
        done = subprocess.run(
            [
                sys.executable,
                "-m",
                "bayeslm",
                "breaks",
                csv,
                "--column=rate",
                "--max-breaks=0",
                "--json",
            ],
            env=environment | {"XDG_CACHE_HOME": str(cache_home)},
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert done.returncode == 0 and "bayeslm:" not in done.stderr, done.stderr
        return done.stdout

    first = run(tmp_path)
    (entry,) = (tmp_path / "bayeslm" / "compiled").glob("jit_sweep_block*")
    entry.write_bytes(b"half")
    assert run(tmp_path) == first  # it read the entry, or it would not have cleared it
    assert not entry.exists() or entry.read_bytes() != b"half"
    assert run(csv) == first  # a file, where the folder should be


def test_abbreviations_keep_their_meaning():
    breaks = make_parser().parse_args(["breaks", "--s", "1", "--t=5", "--dr=9"])
    assert (breaks.seed, breaks.tune, breaks.draws) == (1, 5, 9)
    assert make_parser().parse_args(["memory", "--tr", "linear"]).trend == "linear"
