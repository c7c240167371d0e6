import inspect
import io
import json
import sys

import numpy as np
import pytest

import bayeslm as blm
from bayeslm.cli import main
from bayeslm.cli.flags import READING_KEYWORDS, read_with_regressors
from bayeslm.cli.parser import make_parser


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
    assert "1 missing" in err and "Kept 1 gap" in err
    assert all(line.startswith("bayeslm: ") for line in err.splitlines())


def test_the_flags_offer_what_the_reader_takes():
    assert set(READING_KEYWORDS) == set(inspect.signature(blm.read_series).parameters) - {"path"}


def test_regressors_follow_the_dates_of_a_series_with_gaps(tmp_path):
    (tmp_path / "y.csv").write_text("year,y,x\n1990,1,5\n1991,,6\n1993,4,8\n1994,2,7\n1995,,3\n")

    def read(*flags):
        words = ["find", str(tmp_path / "y.csv"), "--column=y", *flags]
        return read_with_regressors(make_parser().parse_args(words))

    assert read()[0].index.tolist() == list(range(1990, 1995))
    y, exog = read("--exog=x")
    assert exog["x"].to_dict() == {1990: 5, 1991: 6, 1993: 8, 1994: 7} and y.size == 4
