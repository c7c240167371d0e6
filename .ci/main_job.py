"""Do what most users do, in the current folder, on a series short enough to compile once."""

import io
import json
import warnings
from contextlib import redirect_stdout
from pathlib import Path

import pandas as pd
from distributed import Client

import bayeslm as blm
from bayeslm.cli import main
from bayeslm.stattests.unit_root import augmented_dickey_fuller


def command(line: str) -> dict:
    with redirect_stdout(io.StringIO()) as output:
        assert main([*line.split(), "--json"]) == 0, line
    return json.loads(output.getvalue())


warnings.simplefilter("error", blm.BayeslmWarning)
months = pd.period_range("1990-01", periods=90, freq="M", name="month")
y = pd.Series(blm.simulate_random_breaks(90, level={45: 8}), months, name="rate")
y.to_csv("y.csv")

for line in ("find y.csv --plot find.png", "breaks y.csv --max-breaks 1 --plot breaks.pdf"):
    assert [x["date"] for x in command(line)["breaks"]] == [str(months[45])], line
assert len(command("memory y.csv --plot memory.svg")) == 7
report = command("report y.csv --max-breaks 0 --order 0 0 -o report.html")
methods = [x for part in report.values() if "methods" in part for x in part["methods"].items()]
assert methods and not [(name, x) for name, x in methods if x["status"] == "failed"], methods
assert "data:image/png" in Path("report.html").read_text("utf-8")

for fit in (blm.find_breaks(y, progress=False), blm.ChangePointARFIMA(y, 1).sample(progress=False)):
    fit.save("fit.nc")
    assert blm.load("fit.nc").forecast(3).equals(fit.forecast(3))
with Client(processes=False, n_workers=1, dashboard_address=None) as client:
    for resumed in (0, 1):
        study = blm.fit_many(y, n_breaks=1, executor=client, folder="fits", progress=False)
        assert (len(study.fits), study.resumed) == (1, resumed)
assert augmented_dickey_fuller(y.diff().to_numpy()[1:], trend=False)["adf_pvalue"] < 0.01
print("It finds the break, reports, saves, loads and resumes.")
