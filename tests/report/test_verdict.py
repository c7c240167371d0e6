import numpy as np
import pandas as pd
import pytest

from bayeslm.report import analyses
from bayeslm.report.classification import classify
from bayeslm.report.verdict import make_verdict
from bayeslm.studies.breaks import Run
from tests import plain
from tests.report.support import QUICK


def test_disagreements_are_named_and_lower_the_sureness(report):
    scale = ["very sure", "fairly sure", "leaning", "unsure"]
    verdict = make_verdict(report._found | {"garch": analyses.Outcome(12.0)})
    assert "--garch" in verdict.disagreements[0] and "but see below" in verdict.confidence
    assert scale.index(verdict.sureness) == scale.index(report.verdict.sureness) + 1


@pytest.mark.slow
def test_a_trend_is_a_disagreement_unless_shifts_explain_it(report):
    assert report._found["trend"].result.rejects() and not report.verdict.disagreements
    y = pd.Series(plain.noise(0.0) + np.arange(plain.N_OBS) / 15)
    found = analyses.analyse(y, lambda: classify(y, Run(**QUICK), 2, (0, 0)), Run(**QUICK))
    assert "a linear trend" in " ".join(make_verdict(found).disagreements)


def test_breaks_that_were_not_tried_get_no_probability(y):
    found = {"breaks": analyses.attempt(lambda: classify(y, Run(**QUICK), 0, (0, 0)))}
    verdict = make_verdict(found)
    assert verdict.headline == "Long memory" and verdict.explanation.startswith(
        "Breaks were not tried"
    )
