from dataclasses import replace

import pytest

from bayeslm.mcmc.settings import Settings
from bayeslm.report import analyses
from bayeslm.report.classification import classify
from bayeslm.report.differences import make_verdict
from tests.report.support import QUICK
from tests.verdicts import imagined


def beside(report, fit):
    return make_verdict(report._found | {"find_breaks": analyses.Outcome(fit)})


def test_the_verdict_is_that_of_the_fit(report):
    assert replace(report.verdict, disagreements=()) == report.fit.verdict
    (only,) = report.verdict.disagreements
    assert "The low frequencies alone" in only and "not allow for shifts in the level" in only


def test_each_difference_has_the_assumption_that_explains_it(report):
    fit = imagined(report.fit, (0.45, 0, 1), 0)
    fit._draws["trend"] += 1
    verdict = beside(report, fit)
    comparison, *others = verdict.disagreements
    assert comparison.startswith("The comparison by Bayes factors finds 1 break that the verdict")
    assert "puts d at" in comparison and "does not allow for a trend" in comparison
    assert any("tests reject pure long memory" in x and "a trend" in x for x in others)
    assert (verdict.kind, verdict.sureness) == ("long memory", fit.verdict.sureness)


@pytest.mark.parametrize(
    ("kind", "reason"),
    [("slope", "It has no change of slope"), ("level", "the mean and the variance together")],
)
def test_a_break_that_the_comparison_lacks(report, kind, reason):
    text = beside(report, imagined(report.fit, (0, 0, 1), 1, kind)).disagreements[0]
    assert "has no break near 1994-03" in text and reason in text


def test_max_breaks_governs_the_comparison_alone(y, report):
    none = analyses.attempt(lambda: classify(y, Settings(**QUICK), 0, order=(0, 0)))
    verdict = make_verdict(report._found | {"breaks": none})
    assert verdict.kind == "breaks" and "see --max-breaks" in verdict.disagreements[0]


@pytest.mark.slow
def test_chains_that_disagree_give_a_caution_with_the_reports_own_remedy(report, sampled):
    verdict = beside(report, imagined(sampled, (0.3, 0, 1), 1, apart=True))
    assert verdict.kind == "undecided"
    assert verdict.cautions[0].endswith("1.05. Run bayeslm find with many --draws.")
