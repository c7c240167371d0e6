"""The report's verdict: that of `find_breaks`, with the second opinions beside it."""

from dataclasses import replace

from bayeslm.errors import BoundaryWarning, ConvergenceWarning
from bayeslm.randombreak.verdict import Verdict
from bayeslm.report.analyses import Outcomes
from bayeslm.report.differences import differences


def make_verdict(outcomes: Outcomes) -> Verdict:
    """From the outcomes of the methods."""
    if (fit := outcomes["find_breaks"].result) is None:
        why = "The random-break model, which decides, could not be fitted. "
        return Verdict(
            "undecided", "No verdict", None, "unsure", why + outcomes["find_breaks"].reason
        )
    cautions = tuple(_with_remedy(problem) for problem in fit.problems)
    return replace(fit.verdict, disagreements=tuple(differences(outcomes)), cautions=cautions)


def _with_remedy(problem: Warning) -> str:
    """The fit's own remedies are keywords that a report does not have."""
    fault = str(problem).partition(". ")[0]
    if isinstance(problem, ConvergenceWarning):
        return f"{fault}. Run bayeslm find with many --draws."
    if isinstance(problem, BoundaryWarning):
        return f"{fault}. Try --transform diff, or the series' levels if it is differenced."
    return str(problem)
