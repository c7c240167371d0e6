"""The answer in plain words: what it is, how sure, and where the methods disagree."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayeslm.changepoint.specification import count_breaks
from bayeslm.data.differencing import fracdiff
from bayeslm.data.display import Block, Printable
from bayeslm.data.labels import label_text
from bayeslm.errors import BoundaryWarning
from bayeslm.evidence.marginal import LARGE_ERROR
from bayeslm.report.analyses import SPURIOUS_TESTS, Outcome
from bayeslm.report.weighing import Weighing

_HEADLINES = {
    "neither": "Neither long memory nor breaks",
    "long memory": "Long memory, and no breaks",
    "breaks": "Breaks, and no long memory",
    "both": "Both long memory and breaks",
}
_SURENESS = ((0.99, "very sure"), (0.9, "fairly sure"), (0.7, "leaning"), (0.0, "unsure"))
_MANY_REJECTIONS = 3
_SURE_SIGN = 0.9  # the chance of a rise less that of a fall
_CLEAR_TILT = 2.5  # standard errors
_APART = 0.15  # a gap between two estimates of d that is worth a word


@dataclass(frozen=True, repr=False)
class Verdict(Printable):
    """The report's answer.

    Attributes
    ----------
    kind : {"long memory", "breaks", "both", "neither", "undecided"}
        The likeliest, or "undecided" if the change-point model could not be fitted.
    headline : str
        The kind in words.
    probability : float or None
        Of that kind, within the change-point model. None if undecided.
    sureness : {"very sure", "fairly sure", "leaning", "unsure"}
        By the probability, and a step lower each for disagreements and for cautions.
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
        said = f"How sure: {self.sureness}. Within the model its probability is "
        lowered = ", but see below" * bool(self.disagreements or self.cautions)
        return f"{said}{chance(self.probability)}{lowered}."

    def _blocks(self) -> list[Block]:
        return [
            f"{self.headline}. {self.confidence}",
            self.explanation,
            *(f"Disagreement: {text}" for text in self.disagreements),
            *(f"Caution: {text}" for text in self.cautions),
        ]


def chance(probability: float) -> str:
    """A probability that never reads as certain."""
    return (
        "over 99%"
        if probability > 0.99
        else "under 1%"
        if probability < 0.01
        else f"{probability:.0%}"
    )


def give_verdict(found: dict[str, Outcome]) -> Verdict:
    """Put the outcomes of the methods into words."""
    weighing = found["breaks"].result
    if weighing is None:
        why = (
            f"The change-point model, which decides, could not be fitted. {found['breaks'].reason}"
        )
        return Verdict("undecided", "No verdict", None, "unsure", why)
    probability = float(weighing.probabilities.max())
    disagreements, cautions = tuple(_disagreements(weighing, found)), tuple(_cautions(weighing))
    rank = next(k for k, (least, _) in enumerate(_SURENESS) if probability >= least)
    sureness = _SURENESS[min(rank + bool(disagreements) + bool(cautions), len(_SURENESS) - 1)][1]
    explanation = f"{_about_breaks(weighing)} {_about_memory(weighing)}"
    headline, (_, lower, upper) = _HEADLINES[weighing.kind], _memory(weighing)
    if max(weighing.choice.fits) == 0:
        headline = "Long memory" if weighing.kind == "long memory" else "No long memory"
    if weighing.kind in ("long memory", "both") and 0.5 < lower <= 1 <= upper and not disagreements:
        headline += ": it wanders like a random walk"
    return Verdict(
        weighing.kind, headline, probability, sureness, explanation, disagreements, cautions
    )


def _memory(weighing: Weighing) -> tuple[float, float, float]:
    mean, lower, upper = weighing.choice.memory().loc[
        weighing.fit.n_breaks, ["mean", "lower", "upper"]
    ]
    return mean, lower, upper


def _level_moves(weighing: Weighing) -> bool:
    """Whether the mean surely differs between two neighbouring regimes, and not just the variance.

    They are told by their middle dates, as a regime's number means other dates in other draws.
    """
    fit = weighing.fit
    edges = np.r_[0, fit.break_dates()["position"], fit.model.n_obs]
    middles = (edges[1:] + edges[:-1]) // 2
    regime = (fit._pooled("breaks")[:, :, None] <= middles).sum(axis=1)
    changes = np.diff(np.take_along_axis(fit._pooled("mu"), regime, axis=1))
    return bool((np.abs(np.sign(changes).mean(axis=0)) > _SURE_SIGN).any())


def _shifts_explain_trend(weighing: Weighing) -> bool:
    """Shifts pass for a trend, and a trend for shifts. Only a trend also tilts each regime."""
    if not _level_moves(weighing):
        return False
    y, d = weighing.fit.model.y.to_numpy(), _memory(weighing)[0]
    times, starts = np.arange(y.size), [0, *weighing.fit.break_dates()["position"]]
    columns = [(y - y.mean()) / y.std(), times / y.size, *(1.0 * (times >= x) for x in starts)]
    filtered = np.column_stack([fracdiff(column, d) for column in columns])
    left = filtered[:, :2] - filtered[:, 2:] @ np.linalg.lstsq(filtered[:, 2:], filtered[:, :2])[0]
    return bool(abs(np.corrcoef(left.T)[0, 1]) * np.sqrt(y.size) < _CLEAR_TILT)


def _about_breaks(weighing: Weighing) -> str:
    fit = weighing.fit
    if max(weighing.choice.fits) == 0:
        return "Breaks were not tried."
    if not fit.n_breaks:
        return f"The probability that the series has a break is {chance(weighing.breaks)}."
    dates = ", ".join(map(label_text, fit.break_dates()["date"]))
    said = f"The best model has {count_breaks(fit.n_breaks)}, with a new regime from {dates}."
    return said + " The variance changes there, but the level not clearly." * (
        not _level_moves(weighing)
    )


def _about_memory(weighing: Weighing) -> str:
    (d, lower, upper), alone = _memory(weighing), weighing.choice.memory().loc[0]
    said = f"The memory d is {d:.2f} (95% interval {lower:.2f} to {upper:.2f})"
    if weighing.fit.n_breaks:
        said += f" allowing for breaks, and {alone['mean']:.2f} ignoring them"
    if weighing.kind in ("neither", "breaks"):
        mimicked = weighing.kind == "breaks" and alone["lower"] > max(upper, 0)
        return said + (
            ", so the breaks only mimic long memory." if mimicked else ", so shocks fade fast."
        )
    if upper >= 1:
        return said + ", so shocks may never fade."
    return (
        said
        + ", so shocks fade slowly"
        + ", and the series is not stationary" * bool(lower > 0.5)
        + "."
    )


def _disagreements(weighing: Weighing, found: dict[str, Outcome]) -> Iterator[str]:
    results = {name: outcome.result for name, outcome in found.items() if outcome.status == "done"}
    (d, lower, upper), shifts = _memory(weighing), _level_moves(weighing)
    alone = weighing.choice.memory().loc[0]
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
    if "SSF_k" in results and upper < 0.5 and abs(results["SSF_k"].d - d) > _APART:
        yield f"The model of random level shifts puts d at {results['SSF_k'].d:.2f}, not {d:.2f}."
    if "memory" in results:
        other = results["memory"].estimates["two-step-elw"]
        if (
            abs(other.d - alone["mean"]) > max(_APART, 3 * np.hypot(other.se, alone["sd"]))
            and not shifts
        ):
            yield (
                f"The low frequencies alone give d = {other.d:.2f}, and the model without breaks "
                f"{alone['mean']:.2f}. Short-run dynamics, noise or a season may be at work."
            )
    for name, what in (
        ("trend", "a linear trend"),
        ("trend_break", "a trend that changes its slope"),
    ):
        if name in results and results[name].rejects() and not _shifts_explain_trend(weighing):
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


def _cautions(weighing: Weighing) -> Iterator[str]:
    choice, fit = weighing.choice, weighing.fit
    if 0 < fit.n_breaks == max(choice.fits) < fit.model.most_breaks:
        yield (
            f"More than {count_breaks(fit.n_breaks)} were not tried, and may fit better: raise "
            "--max-breaks."
        )
    if max(choice.fits) == 0:
        yield "Breaks can pass for memory, and none was allowed: raise --max-breaks."
    if not (choice.table["se"] <= LARGE_ERROR).all():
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
