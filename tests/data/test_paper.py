import numpy as np
import pandas as pd
import pytest

import bayeslm as blm
from bayeslm.data.display import Table
from tests.support import REFERENCE_FOLDER

ESTIMATES = Table(
    [
        [11.48472, 0.0213, 11.44297, 11.52647, 1e-51],
        [-1096.06, 31.427, -1157.66, -1034.46, 0.0514],
        [2.5e-5, np.inf, -np.inf, np.inf, np.nan],
    ],
    ["sigma2[0]", "beta[R&D_%]", "p[0->1]"],
    ["estimate", "se", "lower", "upper", "pvalue"],
)


def rows(latex):
    return [x.removesuffix(r" \\").split(" & ") for x in latex.splitlines() if " & " in x]


def test_latex_rounds_by_the_standard_error_and_has_symbols_and_no_stray_sign():
    assert r"\begin{tabular}{lrrrrr}" in ESTIMATES.to_latex()
    assert rows(ESTIMATES.to_latex()) == [
        ["", "Estimate", "S.e.", "Lower", "Upper", "P-value"],
        [r"$\sigma^2_{0}$", "11.485", "0.021", "11.443", "11.526", "$<$0.001"],
        [r"beta[R\&D\_\%]", "$-1096.1$", "31.4", "$-1157.7$", "$-1034.5$", "0.051"],
        ["$p_{01}$", r"$2.50 \times 10^{-5}$", r"$\infty$", r"$-\infty$", r"$\infty$", ""],
    ]


def test_the_options_of_pandas_still_serve(tmp_path):
    assert rows(ESTIMATES.to_latex(columns=["se", "lower"], index=False))[0] == ["S.e.", "Lower"]
    chosen = rows(ESTIMATES.to_latex(columns=["estimate", "se"], float_format="%.1f"))
    assert chosen[:2] == [["", "Estimate", "S.e."], [r"$\sigma^2_{0}$", "11.5", "0.0"]]
    assert r"R\&D" in ESTIMATES.to_latex(header=list("abcde"))
    ESTIMATES.to_latex(tmp_path / "table.tex", caption="Estimates")
    assert r"\caption{Estimates}" in (tmp_path / "table.tex").read_text()


def test_csv_is_for_programs_unless_it_is_for_a_paper():
    assert ESTIMATES.to_csv() == pd.DataFrame(ESTIMATES).to_csv()
    assert ESTIMATES.for_paper().to_csv().splitlines()[:2] == [
        ",Estimate,S.e.,Lower,Upper,P-value",
        "sigma2[0],11.485,0.021,11.443,11.526,<0.001",
    ]


def test_dates_are_not_rounded_and_their_rows_are_not_numbered():
    dates = Table({"date": [1990.25], "lower": [1989.5], "upper": [1991.75]}).rename_axis("break")
    assert rows(dates.to_latex()) == [["Date", "Lower", "Upper"], ["1990.25", "1989.5", "1991.75"]]
    assert rows(dates[:0].to_latex()) == [["Date", "Lower", "Upper"]]


def test_the_evidence_keeps_its_decimals():
    comparison = blm.load(REFERENCE_FOLDER / "fit-format-6.nc")
    headings, first, _ = rows(comparison.table.to_latex())
    assert headings[:2] == ["Number of breaks", "Log marginal likelihood"]
    assert first[:2] == ["0", "$-115.86$"]
    grid = Table({"mu": comparison.table["log_ml"]}).holding("log_ml")
    assert rows(grid.to_latex())[1] == first[:2]


@pytest.mark.parametrize("name", ["2", "5-level-shift", "5-switching"])
def test_the_main_tables_of_a_fit_go_into_a_paper(name):
    fit = blm.load(REFERENCE_FOLDER / f"fit-format-{name}.nc")
    for table in (fit.summary(), fit.conf_int(), fit.forecast(3), fit.check_residuals()):
        assert len(table.for_paper()) == len(rows(table.to_latex())) - 1 == len(table)
