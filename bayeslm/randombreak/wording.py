"""A fit's findings as sentences. The tables and probabilities are those of a `RandomBreakFit`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayeslm.data.display import join_names, listed, percent, plural, three_digits
from bayeslm.data.labels import label_text
from bayeslm.randombreak.verdict import UNDATED, Answers, Verdict, imitates_memory

LIKELY = 0.75
LAGS = (10, 100)  # at which the remains of a shock are quoted
_FADED = 0.05
_MOST_SENTENCES = 6  # about single breaks
_FEATURES = {
    "trend": "a trend",
    "season": "a season",
    "heavy_tails": "heavy tails",
    "clustering": "clustered volatility",
}


def make_verdict(
    answers: Answers,
    breaks: pd.DataFrame,
    outliers: pd.DataFrame,
    parts: pd.Series,
    responses: np.ndarray | None,
    cautions: tuple[str, ...],
) -> Verdict:
    """``responses`` has each draw's response to a shock, by lag, unless there is no noise."""
    noiseless = responses is None
    left = np.zeros(len(LAGS)) if responses is None else np.median(abs(responses[:, LAGS]), axis=0)
    return Verdict(
        answers.kind,
        headline(answers, list(breaks["kind"])),
        answers.probability,
        answers.sureness(bool(cautions)),
        describe(answers, breaks, outliers, parts, noiseless),
        cautions=cautions,
        forecasts=for_forecasts(answers, breaks, parts, left),
        break_probability=float(answers.has_break.mean()),
        long_memory_probability=float(np.mean(answers.d > 0)),
        d=None if noiseless else float(np.median(answers.d)),
        has_long_memory=answers.long_memory,
        has_unit_root=answers.unit_root,
    )


def headline(answers: Answers, kinds: list[str]) -> str:
    """The answer in a line. ``kinds`` are those of the dated breaks."""
    if all(answers.disputed):
        return "No verdict, as the chains disagree"
    memory = "a unit root" if answers.unit_root else "long memory"
    breaks = "breaks"
    if len(set(kinds)) == 1:
        breaks = f"{'breaks' if len(kinds) > 1 else 'a break'} in the {kinds[0]}"
    rival = f"the data cannot tell {memory} from {answers.rival or 'short memory'}"
    if answers.disputed[1]:
        rival = "the chains disagree on the memory"
    whether = "where the breaks are" if answers.undated else "whether there are breaks"
    doubt = (
        "the chains disagree on the breaks"
        if answers.disputed[0]
        else f"the data cannot tell {whether}"
    )
    text = {
        (True, True): f"both {memory} and {breaks}",
        (True, False): f"{breaks}, and no long memory",
        (True, None): f"{breaks}, but {rival}",
        (False, True): f"{memory}, and no breaks",
        (False, False): "neither long memory nor breaks",
        (False, None): f"no clear break, and {rival}",
        (None, True): f"{memory}, but {doubt}",
        (None, False): f"no long memory, but {doubt}",
        (None, None): f"{rival}, and {doubt}"
        if any(answers.disputed)
        else f"{rival}, nor {whether}",
    }[answers.breaks, answers.long_memory]
    return text[0].upper() + text[1:]


def describe(
    answers: Answers,
    breaks: pd.DataFrame,
    outliers: pd.DataFrame,
    probabilities: pd.Series,
    noiseless: bool,
) -> str:
    """One finding a line."""
    silent = "No noise is left beyond rounding, so the series says nothing of memory."
    lines = [*_breaks(answers, breaks, probabilities), silent if noiseless else _memory(answers)]
    found = [
        f"{text} ({chance(probabilities[x])})"
        for x, text in _FEATURES.items()
        if probabilities[x] > LIKELY
    ]
    if found:
        lines.append(f"The series has {listed(found)}.")
    if len(outliers):
        dates = join_names(map(label_text, outliers["date"]), 6)
        lead = "It also" if found else "The series"
        lines.append(f"{lead} has {plural(len(outliers), 'outlier')}, at {dates}.")
    return "\n".join(lines)


def for_forecasts(
    answers: Answers, breaks: pd.DataFrame, probabilities: pd.Series, left: np.ndarray
) -> str:
    """What the findings mean for them. ``left`` is what remains of a shock at the `LAGS`."""
    centre = "the trend" if has_trend(breaks, probabilities) else "the usual level"
    remains = f"{percent(left[0], np.inf)} of a shock is left after {LAGS[0]} steps, and "
    remains += f"{percent(left[1], np.inf)} after {LAGS[1]}"
    if answers.long_memory is None:
        text = "Forecasts average over both explanations, so their intervals allow for either."
    elif answers.long_memory and (answers.unit_root or answers.beyond_unit_root):
        text = "Forecasts go on from the latest values, and their intervals keep widening."
    elif answers.long_memory or left[0] > _FADED:
        text = f"Forecasts return to {centre} gradually: {remains}."
    else:
        text = f"Forecasts return to {centre} within a few steps."
    if answers.breaks:
        since = label_text(breaks["date"].iloc[-1])
        text += f" They rest on the regime since {since}, and allow for new breaks."
    return text


def has_trend(breaks: pd.DataFrame, probabilities: pd.Series) -> bool:
    """Whether it is likely from the start, or from a dated change of slope."""
    return bool(probabilities["trend"] > LIKELY or (breaks["kind"] == "slope").any())


def chance(probability: float) -> str:
    """Such as "probability 93%"."""
    return f"probability {percent(probability)}"


def _breaks(answers: Answers, breaks: pd.DataFrame, probabilities: pd.Series) -> Iterator[str]:
    if breaks.empty:
        share = answers.has_break.mean()
        likeliest = f" The likeliest has {chance(share)}." if share else ""
        yield f"No break is likelier than not at any date.{likeliest}"
    shown = breaks.nlargest(_MOST_SENTENCES, "probability").sort_index()
    yield from map(_one_break, shown.itertuples())
    if len(shown) < len(breaks):
        yield f"The table has {plural(len(breaks) - len(shown), 'more break')}."
    for kind in ("level", "slope", "variance"):
        dated = kind in set(breaks["kind"])
        if probabilities[kind] > UNDATED and not (dated and answers.breaks):
            likely = chance(probabilities[kind])
            doubt = "the date is in doubt" if dated else "no date stands out"
            yield f"The {kind} probably changes somewhere ({likely}), but {doubt}."


def _one_break(row: Any) -> str:
    when = label_text(row.date)
    if row.lower != row.upper:
        when += f", or between {label_text(row.lower)} and {label_text(row.upper)}"
    if row.kind == "variance":
        what = f"The standard deviation of the shocks is multiplied by {row.size:.2g}"
    else:
        way = "rises" if row.size > 0 else "falls"
        what = f"The {row.kind} {way} by {three_digits(abs(row.size))}"
        if row.kind == "slope":
            what += " per observation"
    return f"{what} at {when} ({chance(row.probability)})."


def _memory(answers: Answers) -> str:
    d, long = answers.d, float(np.mean(answers.d > 0))
    if answers.long_memory is None:
        text = f"Long memory has {chance(long)}"
        text += f", with d about {np.median(d[d > 0]):.2f}" if long else ""
        text += f". Otherwise the series is explained by {answers.rival or 'short memory'}."
        if (alike := imitates_memory(d, answers.ar)).mean() > (1 - long) / 2:
            text += (
                " That has a root so near 1 that, over all but the longest spans, it acts as long "
                f"memory with d about {np.median(d[alike]) + 1:.2f}."
            )
        return text
    lower, upper = np.quantile(d, [0.025, 0.975], method="inverted_cdf")
    estimate = f"d is {np.median(d):z.2f}, with a 95% interval of {lower:z.2f} to {upper:z.2f}"
    if not answers.long_memory:
        return f"The noise has no long memory ({chance(1 - long)}): {estimate}."
    text = f"The noise has long memory ({chance(long)}): {estimate}."
    if answers.unit_root:
        text += " That is a unit root, or near one: the series wanders like a random walk."
    elif answers.beyond_unit_root:
        text += " That is more than a unit root: even its changes have long memory."
    elif np.median(d) >= 0.5:
        text += " From 0.5 a series is not stationary."
    if long < UNDATED and answers.rival:
        text += f" The rest of the probability goes to {answers.rival}."
    return text
