import io
import json
from pathlib import Path

import pandas as pd
import pytest

import bayeslm as blm
from bayeslm.cli import main


@pytest.fixture
def table(eventful):
    return eventful[1].assign(sales=eventful[0]).to_csv()


def test_csv_has_the_breaks_alone_and_a_known_one_has_its_bayes_factor(capsys):
    path = str(Path(blm.__file__).parent / "data" / "nile_flow.csv")
    assert main(["find", path, "--known", "level=1899", "--csv"]) == 0
    (row,) = pd.read_csv(io.StringIO(capsys.readouterr().out)).itertuples()
    assert (row.kind, row.date) == ("level", 1899) and row.log_bayes_factor > 3


def test_json_from_standard_input_equals_the_library(table, found, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO(table))
    flags = ["--column=sales", "--exog=price", "--json", f"--plot={tmp_path / 'plot.png'}"]
    assert main(["find", "-", *flags]) == 0
    result = json.loads(capsys.readouterr().out)
    assert [(x["kind"], x["position"], x["date"]) for x in result["breaks"]] == [
        ("level", 57, "1995-01")
    ]
    assert (result["n_missing"], result["periods"], result["warnings"]) == (6, [12], [])
    assert (result["method"], result["d"]["r_hat"]) == ("laplace", None)
    assert result["probabilities"] == pytest.approx(found.probabilities.to_dict(), abs=0.1)
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_flags_reach_the_model(csv, capsys):
    flags = "--column rate --period none --kinds slope,variance --draws 40 --tune 30 --seed 3"
    assert main(["find", csv, *flags.split()]) == 0
    out = capsys.readouterr().out
    assert "period" not in out and "The level" not in out and "Seed 3: 4 x 40 draws after 30" in out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--exog rate", "the series itself"),
        ("--exog absent", "absent"),
        ("--period 12 --period auto", "stand alone"),
        ("--period 50", "between 2 and half"),
        ("--method laplace --draws 50", "no use for draws"),
        ("--kinds mean", "one of 'level'"),
    ],
)
def test_bad_flags(csv, flags, message, capsys):
    assert main(["find", csv, "--column=rate", *flags.split()]) == 1
    assert message in capsys.readouterr().err


def test_it_dates_the_seat_belt_law(real_data, capsys):
    file = real_data / "events" / "seatbelts.csv"
    assert main(["find", str(file), "--column=drivers", "--transform=log"]) == 0
    assert any(
        x.startswith("The level falls") and "at 1983-02" in x
        for x in capsys.readouterr().out.splitlines()
    )
