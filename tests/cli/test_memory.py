import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import bayeslm as blm
from bayeslm.cli import main


def test_json_has_null_for_what_is_not_finite(monkeypatch, capsys):
    table = pd.DataFrame({"d": [0.25], "se": [np.inf], "lower": [np.nan]}, ["gph"])
    found = SimpleNamespace(summary=lambda: table, notes=(), chosen="", plot=None)
    monkeypatch.setitem(vars(blm), "compare_memory", lambda *_, **__: found)
    assert main(["memory", "--json"]) == 0
    row = {"d": 0.25, "se": None, "lower": None, "chosen": ""}
    assert json.loads(capsys.readouterr().out) == {"gph": row}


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
