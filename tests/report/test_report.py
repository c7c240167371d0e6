import json
import pickle
import re
import shutil
import subprocess
from html import unescape

import matplotlib.image
import numpy as np
import pandas as pd
import pytest
from scipy import special

import bayeslm as blm
from bayeslm.cli import main
from bayeslm.report import analyses, document
from bayeslm.report.verdict import give_verdict
from bayeslm.report.weighing import kind_probabilities, weigh
from bayeslm.studies.breaks import Run
from tests import plain

NAME = "<script>document.title='ran'</script> $x^$"
QUICK = {"draws": 500, "tune": 300, "progress": False}


@pytest.fixture(scope="module")
def y():
    values = plain.noise(0.0) + 3 * (np.arange(plain.N_OBS) >= 120)
    return pd.Series(values, pd.period_range("1990-01", periods=plain.N_OBS, freq="M"), name=NAME)


@pytest.fixture(scope="module")
def report(y):
    return blm.make_report(y, **QUICK)


def test_the_verdict_comes_first_and_every_section_follows(report):
    verdict, findings = report.verdict, report.findings
    assert (verdict.kind, verdict.disagreements, verdict.cautions) == ("breaks", (), ())
    assert "2000-01" in verdict.explanation and "only mimic long memory" in verdict.explanation
    keys = [
        "verdict",
        "series",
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
    assert report.html.count("<img") == 4 and "could not be drawn" not in report.html
    assert pickle.loads(pickle.dumps(report)).findings == findings


def test_a_notebook_gets_the_page_in_a_frame(report):
    page = unescape(
        re.fullmatch(r'<iframe [^>]*srcdoc="([^"<]*)"></iframe>', report._repr_html_())[1]
    )
    assert page.replace('<base href="about:srcdoc">', "") == report.html


def test_chromium_shows_the_page_offline_and_a_name_stays_text(report, tmp_path):
    browser = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if browser is None:
        pytest.skip("Chromium is not installed")
    assert not re.search(r'(src|href)="(?!data:|#)|url\(|@import', report.html)
    # The probe is the only script. Without the policy, one that came from a name would run too.
    probe = """<script>onload = () => document.body.dataset.seen = JSON.stringify({
        title: document.title, heading: document.querySelector("h1").textContent,
        scripts: document.scripts.length,
        overflow: document.documentElement.scrollWidth > innerWidth,
        widths: [...document.images].map(image => image.naturalWidth)})</script>"""
    (tmp_path / "probed.html").write_text(re.sub("<meta http-equiv[^>]*>", "", report.html) + probe)
    report.save(tmp_path / "report.html")

    def open_in_browser(name, *flags):
        offline = "--host-resolver-rules=MAP * ~NOTFOUND", "--disable-background-networking"
        command = [browser, "--headless", "--no-sandbox", "--disable-gpu", *offline, *flags]
        command += [
            f"--user-data-dir={tmp_path / 'profile'}",
            "--window-size=1000,1400",
            (tmp_path / name).as_uri(),
        ]
        return subprocess.run(
            command, capture_output=True, text=True, timeout=120, check=True
        ).stdout

    seen = json.loads(
        unescape(re.search('data-seen="([^"]*)"', open_in_browser("probed.html", "--dump-dom"))[1])
    )
    assert seen["heading"] == NAME and seen["title"].startswith(NAME)
    assert (seen["scripts"], seen["overflow"]) == (1, False)
    assert len(seen["widths"]) == 4 and min(seen["widths"]) > 1000
    open_in_browser("report.html", f"--screenshot={tmp_path / 'page.png'}")
    pixels = matplotlib.image.imread(tmp_path / "page.png")[..., :3]
    # The verdict's box, and the colour that only a plot's breaks have.
    for colour in ("#eef5fb", "#c8442b"):
        assert (
            np.abs(pixels - matplotlib.colors.to_rgb(colour)).max(axis=2)
            < 0.1 * (colour != "#eef5fb") + 0.01
        ).any()


def test_a_name_stays_text_in_the_plots(report):
    fit = report.comparison.best
    for figure in (fit.plot(), fit.plot_forecast()):
        figure.canvas.draw()  # mathematics as broken as this would raise
        assert figure.axes[0].get_ylabel().replace("\\", "") == NAME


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


def test_a_method_that_fails_says_so_and_the_others_run(y, monkeypatch):
    def fail(_):
        raise RuntimeError("<out of order>")

    monkeypatch.setattr(analyses, "level_shift_test", fail)
    monkeypatch.setattr(document, "weigh", lambda *_, **__: fail(0))
    report = blm.make_report(y, **QUICK)
    findings = report.findings
    assert report.verdict.kind == "undecided" and report.comparison is None
    assert findings["level_shifts"]["methods"]["SSF_k"] == {
        "status": "failed",
        "reason": "RuntimeError: <out of order>",
    }
    assert (
        len(findings["level_shifts"]["tests"]) == 7 and len(findings["memory"]["estimators"]) == 7
    )
    assert "The level-shift model failed. RuntimeError: &lt;out of order&gt;" in report.html


def test_methods_run_only_where_d_makes_them_relevant(monkeypatch):
    monkeypatch.setattr(analyses, "level_shift_test", lambda _: "ran")

    def ran(d):
        found = analyses.analyse(pd.Series(plain.noise(d)), lambda: None, Run(progress=False))
        assert all(outcome.reason for outcome in found.values() if outcome.status == "skipped")
        return {
            name for name in ("SSF_k", "ORT", "trend", "unit_root") if found[name].status == "done"
        }

    assert ran(-0.1) == {"SSF_k", "ORT"}
    assert ran(1.2) == {"trend", "unit_root"}


def test_disagreements_are_named_and_lower_the_sureness(report):
    scale = ["very sure", "fairly sure", "leaning", "unsure"]
    verdict = give_verdict(report._found | {"garch": analyses.Outcome(12.0)})
    assert "--garch" in verdict.disagreements[0] and "but see below" in verdict.confidence
    assert scale.index(verdict.sureness) == scale.index(report.verdict.sureness) + 1


@pytest.mark.slow
def test_a_trend_is_a_disagreement_unless_shifts_explain_it(report):
    assert report._found["trend"].result.rejects() and not report.verdict.disagreements
    y = pd.Series(plain.noise(0.0) + np.arange(plain.N_OBS) / 15)
    found = analyses.analyse(y, lambda: weigh(y, Run(**QUICK), 2, (0, 0)), Run(**QUICK))
    assert "a linear trend" in " ".join(give_verdict(found).disagreements)


@pytest.mark.slow
def test_the_probabilities_equal_those_from_fitting_d_at_zero(monthly):
    """Savage and Dickey's ratio, against separate marginal likelihoods."""
    choice, *others = (
        blm.compare_breaks(monthly, 2, prior=blm.Prior(d=d), draws=2000, progress=False)
        for d in ((-0.5, 1), (-1e-6, 1e-6))
    )
    free, zero = choice.table["log_ml"], others[0].table["log_ml"]
    weights = special.softmax(np.array([free, zero]) + np.log([2, 1, 1]))
    positive = [np.mean(fit.memory_draws() > 0) for fit in choice.fits.values()]
    expected = (weights[0] * positive)[1:].sum()
    assert 0.1 < expected < 0.9
    assert kind_probabilities(choice)["both"] == pytest.approx(expected, abs=0.04)


@pytest.mark.filterwarnings("ignore::bayeslm.BayeslmWarning")
@pytest.mark.slow
def test_more_breaks_are_tried_when_the_most_fit_best():
    y = pd.Series(plain.noise(0.0) + 6 * (np.arange(plain.N_OBS) // 34 % 2))
    found = weigh(y, Run(**QUICK), None, (0, 0))
    assert (found.kind, found.fit.n_breaks, max(found.choice.fits)) == ("breaks", 5, 7)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayeslm.BayeslmWarning")
def test_an_autoregression_does_not_pass_for_long_memory():
    found = weigh(pd.Series(plain.noise(0.0, ar=[0.5], n_obs=2500)), Run(**QUICK), 1, None)
    assert (found.kind, found.fit.model.order) == ("neither", (1, 0))


def test_a_series_beyond_the_limit_is_refused():
    with pytest.raises(ValueError, match="at most 500,000"):
        blm.make_report(np.arange(500_001.0) % 7)


def test_a_straight_line_is_refused():
    with pytest.raises(ValueError, match="exact straight line"):
        blm.make_report(np.arange(60.0))


def test_breaks_that_were_not_tried_get_no_probability(y):
    found = {"breaks": analyses.attempt(lambda: weigh(y, Run(**QUICK), 0, (0, 0)))}
    verdict = give_verdict(found)
    assert verdict.headline == "Long memory" and verdict.explanation.startswith(
        "Breaks were not tried"
    )
