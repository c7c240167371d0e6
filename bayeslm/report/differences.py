"""The verdict, where the other methods differ from it, and which assumption explains that."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayeslm.data.display import join_names, listed, percent, plural
from bayeslm.data.labels import label_text
from bayeslm.errors import BayeslmWarning, BoundaryWarning, ConvergenceWarning
from bayeslm.randombreak.breaks import REACH
from bayeslm.randombreak.fit import RandomBreakFit
from bayeslm.randombreak.verdict import Verdict
from bayeslm.randombreak.wording import LIKELY, has_trend
from bayeslm.report.analyses import SPURIOUS_TESTS, Outcomes
from bayeslm.report.classification import Classification

_MANY_REJECTIONS = 3
_NOTABLE_GAP = 0.15  # between two estimates of d
_TRENDS = {"trend": "a linear trend", "trend_break": "a trend that changes its slope"}
_CHOSEN = ("a season", "outliers", "heavy tails", "short-run dynamics")  # by every test
_NOT_OF_THE_MEMORY = ("a trend", "clustered volatility", "a changing variance")


def make_verdict(outcomes: Outcomes) -> Verdict:
    """From the outcomes of the methods."""
    if (fit := outcomes["find_breaks"].result) is None:
        why = "The random-break model, which decides, could not be fitted. "
        return Verdict(
            "undecided", "No verdict", None, "unsure", why + outcomes["find_breaks"].reason
        )
    cautions = tuple(_with_remedy(problem) for problem in fit.problems)
    return replace(fit.verdict, disagreements=tuple(differences(outcomes)), cautions=cautions)


def _with_remedy(problem: BayeslmWarning) -> str:
    """The fit's own remedies are keywords that a report does not have."""
    if isinstance(problem, ConvergenceWarning):
        return f"{problem.cause} Run bayeslm find with many --draws."
    if isinstance(problem, BoundaryWarning):
        return f"{problem.cause} Try --transform diff, or the series' levels if it is differenced."
    return str(problem)


def differences(outcomes: Outcomes) -> Iterator[str]:
    """A sentence or two for each."""
    results = {name: x.result for name, x in outcomes.items() if x.status == "done"}
    fit = results["find_breaks"]
    features = _features(fit)
    if "breaks" in results:
        found = dict(_of_comparison(fit, results["breaks"], features))
        if found:
            reasons = " ".join(dict.fromkeys(found.values()))
            yield f"The comparison by Bayes factors {'; it '.join(found)}. {reasons}"
    yield from _of_tests(fit, results, features)


def _features(fit: RandomBreakFit) -> list[str]:
    """What the verdict's model found, which another may not allow for."""
    parts, breaks = fit.probabilities, fit.break_dates()
    kinds = set(breaks["kind"])
    has_arma = (fit.draws("ar") != 0).any(axis=1) | (fit.draws("ma") != 0).any(axis=1)
    found = {
        "a trend": has_trend(breaks, parts),
        "a season": parts["season"] > LIKELY,
        "regressors": fit.model.exog.size > 0,
        "shifts in the level": "level" in kinds,
        "outliers": len(fit.outliers()) > 0,
        "heavy tails": parts["heavy_tails"] > LIKELY,
        "clustered volatility": parts["clustering"] > LIKELY,
        "a changing variance": "variance" in kinds,
        "short-run dynamics": has_arma.mean() > LIKELY,
    }
    return [name for name, present in found.items() if present]


def _lacks(subject: str, features: list[str], otherwise: str) -> str:
    if not features:
        return otherwise
    return f"{subject} not allow for {listed(features)}, which this series has."


def _gap(fit: RandomBreakFit, d: float) -> float:
    """From the verdict's d or, if it leaves the memory open, from the nearer of its two."""
    draws = fit.memory_draws()
    parts = (
        [draws[draws > 0], draws[draws <= 0]] if fit.verdict.has_long_memory is None else [draws]
    )
    return min(abs(d - np.median(part)) for part in parts if part.size)


def _of_comparison(
    fit: RandomBreakFit, other: Classification, features: list[str]
) -> Iterator[tuple[str, str]]:
    """Each difference as a clause, and its reason."""
    model, ours, verdict = other.fit.model, fit.break_dates(), fit.verdict
    absent = {
        "a trend": not model.trend,
        "a season": not model.periods,
        "outliers": model.dist == "normal",
        "heavy tails": model.dist == "normal",
        "clustered volatility": not model.garch,
        "short-run dynamics": not any(model.order),
    }
    lacks = _lacks("Its model does", [x for x in features if absent.get(x)], "")
    positions = fit.y.index.get_indexer(other.fit.break_dates()["date"])
    near = np.abs(positions[:, None] - ours["position"].to_numpy()) <= REACH * fit.n_obs

    if spare := int((~near.any(axis=1)).sum()):
        prior = (
            "It takes every number of breaks as equally likely beforehand, where the verdict's "
            "prior halves with each one."
        )
        yield f"finds {plural(spare, 'break')} that the verdict does not", lacks or prior
    if len(missed := ours[~near.any(axis=0)]):
        why = lacks or "It must move the mean and the variance together."
        if (missed["kind"] == "slope").all():
            why = "It has no change of slope."
        elif other.fit.n_breaks == other.max_breaks:
            why = f"It tried at most {plural(other.max_breaks, 'break')}: see --max-breaks."
        elif np.diff(np.r_[0, np.unique(ours["position"]), fit.n_obs]).min() < model.min_duration:
            why = f"Its regimes last {model.min_duration} observations or more: see --min-duration."
        yield f"has no break near {join_names(map(label_text, missed['date']), 4)}", why

    d, chance = other.memory()[0], verdict.long_memory_probability
    if verdict.d is None or chance is None:
        return
    if _gap(fit, d) > _NOTABLE_GAP or abs(other.long_memory - chance) > 0.5:
        why = "Its short-run terms are fixed, where the verdict averages over them."
        if spare or len(missed):
            why = "Memory and breaks stand in for each other."
        memory = f"the probability of long memory at {percent(other.long_memory)}"
        yield f"puts d at {d:z.2f}, and {memory}", lacks or why


def _of_tests(fit: RandomBreakFit, results: dict, features: list[str]) -> Iterator[str]:
    features = [x for x in features if x not in _CHOSEN]
    shifts, d = "shifts in the level" in features, fit.verdict.d
    tests = [results[name].rejects() for name in SPURIOUS_TESTS if name in results]
    if not shifts and sum(tests) >= _MANY_REJECTIONS:
        rest = "Many shifts too small to date would do that, and so would a d above 0.5."
        yield (
            f"{sum(tests)} of {len(tests)} tests reject pure long memory, though the verdict has "
            f"no shift in the level. {_lacks('They do', features, rest)}"
        )
    if shifts and tests and not any(tests):
        yield (
            f"None of the {len(tests)} tests against spurious memory sees the shifts in the level. "
            "They look for many or large shifts, and have little power against a few."
        )
    of_memory = [x for x in features if x not in _NOT_OF_THE_MEMORY]
    if d is not None and "memory" in results:
        other = results["memory"].estimates["two-step-elw"]
        if _gap(fit, other.d) > max(_NOTABLE_GAP, 2 * other.se):
            rest = (
                "That estimate cannot tell memory from a slow autoregression, or from small breaks."
            )
            yield (
                f"The low frequencies alone give d = {other.d:z.2f}. "
                + _lacks("That estimate does", of_memory, rest)
            )
    if d is not None and "SSF_k" in results and _gap(fit, results["SSF_k"].d) > _NOTABLE_GAP:
        why = "It keeps d below 0.5."
        if d < 0.5:
            others = [x for x in features if x != "shifts in the level"]
            why = _lacks("It does", others, "It lets the level take many small steps.")
        yield f"The model of random level shifts puts d at {results['SSF_k'].d:z.2f}. {why}"
    for name, what in _TRENDS.items():
        if (
            name in results
            and results[name].rejects()
            and not {"a trend", "shifts in the level"} & {*features}
        ):
            rest = (
                "It assumes no breaks, and the verdict weighs a trend against a drift of the noise."
            )
            yield (
                f"A test finds {what} (p = {results[name].pvalue:.2g}), which the verdict is not "
                f"sure of. {_lacks('It does', features, rest)}"
            )
            break
    if "unit_root" in results and results["unit_root"].rejects() and fit.verdict.has_unit_root:
        rest = "It asks whether d is exactly 1, and the verdict whether it is near."
        yield f"The test of a unit root rejects one. {_lacks('It does', features, rest)}"
