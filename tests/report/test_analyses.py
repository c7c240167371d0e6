import pandas as pd
import pytest

import bayeslm as blm
from bayeslm.mcmc.settings import Settings
from bayeslm.report import analyses, document
from tests import plain
from tests.report.support import QUICK


@pytest.mark.slow
def test_a_method_that_fails_says_so_and_the_others_run(y, monkeypatch):
    def fail(*_, **__):
        raise RuntimeError("<out of order>")

    monkeypatch.setattr(analyses, "level_shift_test", fail)
    monkeypatch.setattr(document, "classify", fail)
    monkeypatch.setattr(document, "fit_model", fail)
    report = blm.make_report(y, **QUICK)
    findings = report.findings
    assert report.verdict.kind == "undecided" and report.comparison is report.fit is None
    assert findings["level_shifts"]["methods"]["SSF_k"] == {
        "status": "failed",
        "reason": "RuntimeError: <out of order>",
    }
    assert (
        len(findings["level_shifts"]["tests"]) == 7 and len(findings["memory"]["estimators"]) == 7
    )
    assert "The level-shift model failed. RuntimeError: &lt;out of order&gt;" in report.html


@pytest.mark.slow
def test_methods_run_only_where_d_makes_them_relevant(monkeypatch):
    monkeypatch.setattr(analyses, "level_shift_test", lambda *_, **__: "ran")

    def ran(d):
        y = pd.Series(plain.noise(d))
        found = analyses.analyse(y, None, lambda: None, lambda _: None, Settings(progress=False))
        assert all(outcome.reason for outcome in found.values() if outcome.status == "skipped")
        return {
            name for name in ("SSF_k", "ORT", "trend", "unit_root") if found[name].status == "done"
        }

    assert ran(-0.1) == {"SSF_k", "ORT"}
    assert ran(1.2) == {"trend", "unit_root"}
