import json
import pickle
import re
from html import escape, unescape

import numpy as np
import pandas as pd
import pytest

import bayeslm as blm
from bayeslm.cli import main
from bayeslm.report.analyses import SPURIOUS_TESTS, TREND_TESTS, Outcome
from bayeslm.report.sections import components_section
from tests.report.support import NAME
from tests.verdicts import contradictions


def test_the_verdict_comes_first_and_every_section_follows(report):
    verdict, findings = report.verdict, report.findings
    assert (verdict.kind, verdict.cautions) == ("breaks", ())
    assert "2000-01" in verdict.explanation and "has no long memory" in verdict.explanation
    dated = pd.DataFrame(findings["series"]["breaks"])
    assert contradictions(verdict, dated, report.fit.idata.posterior["d"].to_numpy()) == []
    assert dated["date"].tolist() == [x["date"] for x in findings["bayes_factors"]["breaks"]]
    assert all(
        escape(x) in report.html for x in [verdict.forecasts, *verdict.explanation.split("\n")]
    )
    keys = [
        "verdict",
        "series",
        "components",
        "forecast",
        "opinions",
        "memory",
        "bayes_factors",
        "level_shifts",
        "trends",
        "convergence",
        "reproduce",
    ]
    assert re.findall(r'<section id="(\w+)"', report.html) == list(findings) == keys
    assert json.loads(json.dumps(findings, allow_nan=False)) == findings
    assert [
        row["log_ml"] for row in findings["bayes_factors"]["by_breaks"]
    ] == report.comparison.table["log_ml"].tolist()
    tests = {row["test"]: row["pvalue"] for row in findings["level_shifts"]["tests"]}
    assert len(tests) == 8 and tests["ORT"] == blm.aggregation_test(report.y).pvalue
    assert (
        len(re.findall('<img class="(wide|only)"', report.html)) == 6
        and "could not be drawn" not in report.html
    )
    assert pickle.loads(pickle.dumps(report)).findings == findings


def test_a_notebook_gets_the_page_in_a_frame(report):
    page = unescape(
        re.fullmatch(r'<iframe [^>]*srcdoc="([^"<]*)"></iframe>', report._repr_html_())[1]
    )
    assert page.replace('<base href="about:srcdoc">', "") == report.html


@pytest.mark.slow
def test_the_command_gives_the_same_findings_and_code_that_repeats_them(
    y, report, tmp_path, capsys
):
    y.to_frame().assign(other=y**2).to_csv(tmp_path / "y.csv")
    flags = [
        "--column",
        NAME,
        "--draws=500",
        "--tune=300",
        "--json",
        "-o",
        str(tmp_path / "r.html"),
    ]
    assert main(["report", str(tmp_path / "y.csv"), *flags]) == 0
    out, err = capsys.readouterr()
    findings = json.loads(out)
    assert findings | {"reproduce": None} == report.findings | {"reproduce": None}
    assert err == f"bayeslm: wrote {tmp_path / 'r.html'}\n"
    assert report.verdict.headline in (tmp_path / "r.html").read_text()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            blm, "make_report", lambda *series, **keywords: (series, keywords), raising=False
        )
        exec(findings["reproduce"]["code"], made := {})
    assert made["report"][0][0].equals(y)
    assert made["report"][1] == {"draws": 500, "tune": 300, "seed": 0}


def test_gaps_a_period_and_regressors_reach_the_verdict_and_a_name_stays_text(
    eventful, monkeypatch
):
    def skipped(y, period, find, *_):
        assert y.hasnans and period == (12,)
        names = "breaks", "memory", "check", "garch", *SPURIOUS_TESTS, *TREND_TESTS
        left_out = Outcome(status="skipped", reason="It was left out.")
        return dict.fromkeys(names, left_out) | {"find_breaks": Outcome(find())}

    monkeypatch.setattr("bayeslm.report.document.analyse", skipped)
    y, exog = eventful[0], eventful[1].set_axis([NAME], axis="columns")
    report = blm.make_report(y, period=12, exog=exog, progress=False)
    series, findings = report.findings["series"], report.findings
    assert (series["n_obs"], series["n_missing"], series["breaks"][0]["position"]) == (90, 6, 57)
    assert findings["components"]["regressors"][0]["mean"] == pytest.approx(0.3, abs=0.04)
    assert "period=(12.0,)" in findings["reproduce"]["code"]
    assert "held at their last values" in report.html
    assert "<script" not in report.html and escape(NAME) in report.html


def test_a_series_beyond_the_limit_is_refused():
    with pytest.raises(ValueError, match="at most 500,000"):
        blm.make_report(np.arange(500_001.0) % 7)


def test_a_straight_line_is_refused():
    with pytest.raises(ValueError, match="exact straight line"):
        blm.make_report(np.arange(60.0))


def test_a_series_with_no_season_gets_its_components():
    fit = blm.find_breaks(blm.simulate_random_breaks(96, level={40: 6}), None, progress=False)
    assert any("No season was tried" in str(x) for x in components_section(fit).blocks)
