import json

import pytest

import bayeslm as blm
from bayeslm.cli import main


def test_json_stands_alone_and_equals_the_library(csv, choice, tmp_path, capsys):
    plot = tmp_path / "plot.png"
    assert main(["breaks", csv, "--column=rate", "--max-breaks=2", "--json", f"--plot={plot}"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["n_breaks"] == len(result["breaks"]) == choice.best.n_breaks
    assert {row["position"]: row["date"] for row in result["breaks"]}[35] == "1992-12"
    assert [row["log_ml"] for row in result["table"]] == choice.table["log_ml"].tolist()
    assert (result["d"]["mean"], result["warnings"]) == (choice.d, list(choice.notes))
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
