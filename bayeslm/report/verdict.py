"""The answer in plain words: what it is, how sure, and where the methods disagree."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayeslm.data.differencing import fracdiff
from bayeslm.data.display import Block, Printable, plural
from bayeslm.data.labels import label_text
from bayeslm.errors import BoundaryWarning
from bayeslm.evidence.marginal import LARGE_ERROR
from bayeslm.report.analyses import SPURIOUS_TESTS, Outcomes
from bayeslm.report.classification import Classification

_HEADLINES = {
    "neither": "Neither long memory nor breaks",
    "long memory": "Long memory, and no breaks",
    "breaks": "Breaks, and no long memory",
    "both": "Both long memory and breaks",
}
_TRENDS = {"trend": "a linear trend", "trend_break": "a trend that changes its slope"}
_SURENESS = ((0.99, "very sure"), (0.9, "fairly sure"), (0.7, "leaning"), (0.0, "unsure"))
_MANY_REJECTIONS = 3
_SURE_SIGN = 0.9  # the probability of a rise less that of a fall
_SIGNIFICANT_SLOPE = 2.5  # standard errors
_NOTABLE_GAP = 0.15  # a gap between two estimates of d that is worth reporting


@dataclass(frozen=True, repr=False)
class Verdict(Printable):
    """The report's answer.

    Attributes
    ----------
    kind : {"long memory", "breaks", "both", "neither", "undecided"}
        The most probable answer, or "undecided" if the change-point model could not be fitted.
    headline : str
        The kind in words.
    probability : float or None
        The posterior probability of that answer under the change-point model. None if undecided.
    sureness : {"very sure", "fairly sure", "leaning", "unsure"}
        The probability in words, one step lower for any disagreements and one for any cautions.
    explanation : str
        The breaks and the estimate of d, or why there is no verdict.
    disagreements : tuple of str
        Where the other methods contradict the change-point model.
    cautions : tuple of str
        Reasons to doubt the fit itself, each with its remedy.
    """

    kind: str
    headline: str
    probability: float | None
    sureness: str
    explanation: str
    disagreements: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()

    @property
    def confidence(self) -> str:
        """How sure, as a sentence."""
        if self.probability is None:
            return "No probability can be given."
        text = f"How sure: {self.sureness}. Within the model its probability is "
        lowered = ", but see below" * bool(self.disagreements or self.cautions)
        return f"{text}{format_probability(self.probability)}{lowered}."

    def _blocks(self) -> list[Block]:
        return [
            f"{self.headline}. {self.confidence}",
            self.explanation,
            *(f"Disagreement: {text}" for text in self.disagreements),
            *(f"Caution: {text}" for text in self.cautions),
        ]


def format_probability(probability: float) -> str:
    """A probability that never reads as certain."""
    if probability > 0.99:
        return "over 99%"
    return "under 1%" if probability < 0.01 else f"{probability:.0%}"


def make_verdict(outcomes: Outcomes) -> Verdict:
    """Put the outcomes of the methods into words."""
    result = outcomes["breaks"].result
    if result is None:
        why = "The change-point model, which decides, could not be fitted. "
        return Verdict("undecided", "No verdict", None, "unsure", why + outcomes["breaks"].reason)
    probability = float(result.probabilities.max())
    disagreements, cautions = tuple(_disagreements(result, outcomes)), tuple(_cautions(result))
    rank = next(k for k, (least, _) in enumerate(_SURENESS) if probability >= least)
    sureness = _SURENESS[min(rank + bool(disagreements) + bool(cautions), len(_SURENESS) - 1)][1]
    explanation = f"{_describe_breaks(result)} {_describe_memory(result)}"
    headline, (_, lower, upper) = _HEADLINES[result.kind], result.memory()
    if result.max_breaks == 0:
        headline = "Long memory" if result.kind == "long memory" else "No long memory"
    if result.kind in ("long memory", "both") and 0.5 < lower <= 1 <= upper and not disagreements:
        headline += ": it wanders like a random walk"
    return Verdict(
        result.kind, headline, probability, sureness, explanation, disagreements, cautions
    )


def _mean_shifts(result: Classification) -> bool:
    """Whether the mean surely differs between two neighbouring regimes, and not just the variance.

    Regimes are matched by their middle dates, as a regime's number differs between draws.
    """
    fit = result.fit
    if not fit.n_breaks:
        return False
    breaks, mu = (np.concatenate(fit.idata.posterior[x].to_numpy()) for x in ("breaks", "mu"))
    edges = np.r_[0, fit.break_dates()["position"], fit.model.n_obs]
    middles = (edges[1:] + edges[:-1]) // 2
    regime = (breaks[:, :, None] <= middles).sum(axis=1)
    changes = np.diff(np.take_along_axis(mu, regime, axis=1))
    return bool((np.abs(np.sign(changes).mean(axis=0)) > _SURE_SIGN).any())


def _shifts_explain_trend(result: Classification) -> bool:
    """Shifts and a trend mimic each other. Only a trend also gives each regime a slope."""
    if not _mean_shifts(result):
        return False
    y, d = result.fit.model.y.to_numpy(), result.memory()[0]
    times, starts = np.arange(y.size), [0, *result.fit.break_dates()["position"]]
    columns = [(y - y.mean()) / y.std(), times / y.size, *(1.0 * (times >= x) for x in starts)]
    filtered = np.column_stack([fracdiff(column, d) for column in columns])
    pair, steps = filtered[:, :2], filtered[:, 2:]
    residuals = pair - steps @ np.linalg.lstsq(steps, pair)[0]
    return bool(abs(np.corrcoef(residuals.T)[0, 1]) * np.sqrt(y.size) < _SIGNIFICANT_SLOPE)


def _describe_breaks(result: Classification) -> str:
    fit = result.fit
    if result.max_breaks == 0:
        return "Breaks were not tried."
    if not fit.n_breaks:
        probability = format_probability(result.breaks)
        return f"The probability that the series has a break is {probability}."
    dates = ", ".join(map(label_text, fit.break_dates()["date"]))
    text = f"The best model has {plural(fit.n_breaks, 'break')}, with a new regime from {dates}."
    if not _mean_shifts(result):
        text += " The variance changes there, but the level not clearly."
    return text


def _describe_memory(result: Classification) -> str:
    (d, lower, upper), no_breaks = result.memory(), result.comparison.memory().loc[0]
    text = f"The memory d is {d:.2f} (95% interval {lower:.2f} to {upper:.2f})"
    if result.fit.n_breaks:
        text += f" allowing for breaks, and {no_breaks['mean']:.2f} ignoring them"
    if result.kind in ("neither", "breaks"):
        mimicked = result.kind == "breaks" and no_breaks["lower"] > max(upper, 0)
        meaning = "the breaks only mimic long memory" if mimicked else "shocks fade fast"
    elif upper >= 1:
        meaning = "shocks may never fade"
    else:
        meaning = "shocks fade slowly" + ", and the series is not stationary" * bool(lower > 0.5)
    return f"{text}, so {meaning}."


def _disagreements(result: Classification, outcomes: Outcomes) -> Iterator[str]:
    results = {
        name: outcome.result for name, outcome in outcomes.items() if outcome.status == "done"
    }
    (d, lower, upper), shifts = result.memory(), _mean_shifts(result)
    no_breaks = result.comparison.memory().loc[0]
    tests = [results[name].rejects() for name in SPURIOUS_TESTS if name in results]
    if not shifts and sum(tests) >= _MANY_REJECTIONS:
        yield (
            f"{sum(tests)} of {len(tests)} tests reject true long memory, though no break in the "
            "level was found. Many small shifts, a drift or a season would do that."
        )
    if shifts and tests and not any(tests):
        yield (
            f"None of the {len(tests)} tests against spurious memory sees the shifts in the level."
        )
    if "SSF_k" in results and upper < 0.5 and abs(results["SSF_k"].d - d) > _NOTABLE_GAP:
        yield f"The model of random level shifts puts d at {results['SSF_k'].d:.2f}, not {d:.2f}."
    if "memory" in results:
        other = results["memory"].estimates["two-step-elw"]
        tolerance = max(_NOTABLE_GAP, 3 * np.hypot(other.se, no_breaks["sd"]))
        if abs(other.d - no_breaks["mean"]) > tolerance and not shifts:
            yield (
                f"The low frequencies alone give d = {other.d:.2f}, and the model without breaks "
                f"{no_breaks['mean']:.2f}. Short-run dynamics, noise or a season may be at work."
            )
    for name, what in _TRENDS.items():
        if name in results and results[name].rejects() and not _shifts_explain_trend(result):
            yield (
                f"A test finds {what} (p = {results[name].pvalue:.2g}). The model has no trend, so "
                "breaks or memory may stand in for it."
            )
            break
    if "unit_root" in results and results["unit_root"].rejects() and lower <= 1 <= upper:
        yield "The interval of d holds 1, but the test of a unit root rejects that."
    if results.get("garch", 0) > 0:
        yield (
            "Clusters of volatility (GARCH) with no break fit better than these breaks do, by a "
            f"log Bayes factor of {results['garch']:.0f}. Run again with --garch to see if any "
            "break survives."
        )


def _cautions(result: Classification) -> Iterator[str]:
    comparison, fit = result.comparison, result.fit
    if 0 < fit.n_breaks == result.max_breaks < fit.model.most_breaks:
        yield (
            f"More than {plural(fit.n_breaks, 'break')} were not tried, and may fit better: raise "
            "--max-breaks."
        )
    if result.max_breaks == 0:
        yield "Breaks can pass for memory, and none was allowed: raise --max-breaks."
    if not (comparison.table["se"] <= LARGE_ERROR).all():
        yield (
            "The evidence for some numbers of breaks is unreliable: see Convergence, and raise "
            "--draws."
        )
    for problem in fit.problems:
        bound = isinstance(problem, BoundaryWarning)
        yield (
            "d lies against an end of the range that was tried. Try --transform diff, or the "
            "series' levels if it is differenced."
            if bound
            else "The best model's chains have not settled: see Convergence, and raise --draws."
        )
