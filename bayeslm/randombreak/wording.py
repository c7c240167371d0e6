"""A fit's findings as sentences. Each number in them is one that the fit's tables have too."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeslm.data.display import join_names, listed, percent, plural, three_digits
from bayeslm.data.labels import label_text
from bayeslm.mcmc.diagnostics import summarise
from bayeslm.randombreak.kinds import KINDS
from bayeslm.randombreak.transforms import Transform
from bayeslm.randombreak.verdict import UNDATED, Answers, Verdict, imitates_memory

LIKELY = 0.75
LAGS = (10, 100)  # at which the remains of a shock are quoted
STEPS = 12  # ahead, at which rival readings are compared
_FADED, _LASTING = 0.05, 0.9  # of a shock
_WORTH_NAMING = 0.05  # the probability of a unit root
_SMALL_SHIFT, _SMALL_RATIO = 0.1, 1.15  # between two forecasts: over their width, and of widths
_MOST_SENTENCES = 6  # about single breaks, or about regressors
_FEATURES = {
    "trend": "a trend",
    "season": "a season",
    "heavy_tails": "heavy tails",
    "clustering": "clustered volatility",
}


class Findings(NamedTuple):
    """What a `RandomBreakFit` has found. Dates are positions in ``labels``."""

    answers: Answers
    labels: pd.Index
    breaks: pd.DataFrame
    likeliest: pd.DataFrame | None  # the same for the nearest to one, if there is none
    outliers: np.ndarray
    probabilities: pd.Series
    coefficients: pd.DataFrame | None  # by regressor and regime
    slope: pd.Series | None  # at the last date, if there is a trend
    dates_a_year: float | None
    transform: Transform
    left: np.ndarray | None  # of a shock at the `LAGS`, unless there is no noise
    forecasts: list[np.ndarray]  # the mean and the interval under each of the rival readings
    unexplained: str  # by the residuals, if any check fails

    @property
    def likely(self) -> pd.DataFrame:
        """The breaks, without any known one that the data do not bear out."""
        return self.breaks[self.breaks["probability"] >= 0.5]

    @property
    def spans_a_year(self) -> bool:
        return bool(self.dates_a_year and self.dates_a_year <= self.labels.size)

    def date(self, position: int) -> str:
        return label_text(self.labels[position])


def make_verdict(found: Findings, cautions: tuple[str, ...]) -> Verdict:
    """The findings in words."""
    answers, noisy = found.answers, found.left is not None
    return Verdict(
        answers.kind,
        headline(answers, list(found.likely["kind"]), noisy),
        answers.probability,
        answers.sureness(bool(cautions)),
        "\n".join(_describe(found)),
        cautions=cautions,
        forecasts=_for_forecasts(found),
        break_probability=float(answers.has_break.mean()),
        long_memory_probability=float(np.mean(answers.d > 0)) if noisy else None,
        d=float(answers.d.mean()) if noisy else None,
        has_long_memory=answers.long_memory,
        has_unit_root=answers.unit_root,
        claim="" if answers.probability is None else _claim(found),
    )


def name_of(kind: str) -> str:
    """That of a kind of break among the probabilities, where "season" is taken."""
    return "season_break" if kind == "season" else kind


def has_trend(breaks: pd.DataFrame, probabilities: pd.Series) -> bool:
    """Whether it is likely from the start, or from a dated change of slope."""
    return bool(probabilities["trend"] > LIKELY or (breaks["kind"] == "slope").any())


def chance(probability: float | np.floating) -> str:
    """Such as "probability 93%"."""
    return f"probability {percent(float(probability))}"


def headline(answers: Answers, kinds: list[str], noisy: bool) -> str:
    """The answer in a line. ``kinds`` are those of the dated breaks."""
    if all(answers.disputed):
        return "No verdict, as the chains disagree"
    memory = "a unit root" if answers.unit_root else "long memory"
    absent = "long memory" if noisy else "noise"
    breaks = "breaks"
    if len(set(kinds)) == 1:
        article = "a" if kinds[0] == "coefficient" else "the"
        breaks = f"{'breaks' if len(kinds) > 1 else 'a break'} in {article} {kinds[0]}"
    rival = f"the data cannot tell {memory} from {answers.rival or 'short memory'}"
    if answers.disputed[1]:
        rival = "the chains disagree on the memory"
    whether = "where the breaks are" if answers.undated else "whether there are breaks"
    doubt = f"the data cannot tell {whether}"
    if answers.disputed[0]:
        doubt = "the chains disagree on the breaks"
    both_open = f"{rival}, and {doubt}" if any(answers.disputed) else f"{rival}, nor {whether}"
    text = {
        (True, True): f"both {memory} and {breaks}",
        (True, False): f"{breaks}, and no {absent}",
        (True, None): f"{breaks}, but {rival}",
        (False, True): f"{memory}, and no clear break",
        (False, False): f"neither {absent} nor a clear break",
        (False, None): f"no clear break, and {rival}",
        (None, True): f"{memory}, but {doubt}",
        (None, False): f"no {absent}, but {doubt}",
        (None, None): both_open,
    }[answers.breaks, answers.long_memory]
    return text[0].upper() + text[1:]


def _claim(found: Findings) -> str:
    answers, claims = found.answers, []
    if found.left is not None:
        memory = "d is above 0" if answers.long_memory else "d is 0 or less"
        claims.append("d is 1" if answers.unit_root else memory)
    if answers.breaks:
        claims.append(f"{'the' if len(found.likely) == 1 else 'some'} break below is real")
    elif found.likeliest is not None:
        claims.append("the likeliest break is not real")
    return " and that ".join(claims) or "no break stands out"


def _describe(found: Findings) -> Iterator[str]:
    """One finding a line."""
    yield from _breaks(found)
    silent = "No noise is left beyond rounding, so the series says nothing of memory."
    yield silent if found.left is None else _memory(found.answers)
    features = [
        f"{text} ({chance(found.probabilities[x])})"
        for x, text in _FEATURES.items()
        if found.probabilities[x] > LIKELY
    ]
    if features:
        yield f"The series has {listed(features)}."
    if found.outliers.size:
        dates = join_names(map(found.date, found.outliers), 6)
        lead = "It also" if features else "The series"
        yield f"{lead} has {plural(found.outliers.size, 'outlier')}, at {dates}."
    if found.slope is not None:
        yield _slope(found, found.slope)
    if found.coefficients is not None:
        yield from _coefficients(found, found.coefficients)
    yield from filter(None, [found.transform.sentence, found.unexplained])


def _slope(found: Findings, slope: pd.Series) -> str:
    unit = "a year" if found.spans_a_year else "per observation"
    factor = 1 if found.spans_a_year else found.dates_a_year or 1
    mean, lower, upper = map(three_digits, slope / factor)
    return f"At the end the trend's slope is {mean} {unit} (95% interval {lower} to {upper})."


def _breaks(found: Findings) -> Iterator[str]:
    breaks, answers = found.breaks, found.answers
    if found.likely.empty:
        text = "No break is likelier than not at any date."
        for row in () if found.likeliest is None else found.likeliest.itertuples():
            which = f"in the {row.kind} at {found.date(row.position)}"
            text += f" The likeliest, {which}, has {chance(row.probability)}."
        yield f"{text} Some break somewhere, however small, has {chance(answers.any_break)}."
    known = breaks["log_bayes_factor"].notna()
    shown = breaks.loc[(breaks["probability"] + known).nlargest(_MOST_SENTENCES).index].sort_index()
    yield from (break_sentence(found, row) for row in shown.itertuples())
    if len(shown) < len(breaks):
        yield f"The table has {plural(len(breaks) - len(shown), 'more break')}."
    for kind in KINDS:
        dated, likely = kind in set(breaks["kind"]), found.probabilities.get(name_of(kind), 0)
        if likely > UNDATED and not (dated and answers.breaks):
            doubt = "the date is in doubt" if dated else "no date stands out"
            yield f"The {kind} probably changes somewhere ({chance(likely)}), but {doubt}."


def break_sentence(found: Findings, row: Any) -> str:
    """For a row of the table of breaks."""
    when = f"{'from' if row.duration > 1 else 'at'} {found.date(row.position)}"
    if row.lower != row.upper:
        when += f", or between {found.date(row.lower)} and {found.date(row.upper)}"
    is_stated = not np.isnan(row.log_bayes_factor)
    if is_stated:
        when += ", a stated date"
    if row.kind == "season":  # whose change takes many words
        text = f"{when[0].upper()}{when[1:]}, the season of {row.term} {row.change}"
    else:
        text = f"{_change(found, row)} {when}"
    if not is_stated:
        return f"{text} ({chance(row.probability)})."
    return (
        f"{text}, with a 95% interval of "
        f"{three_digits(row.size_lower)} to {three_digits(row.size_upper)}. Against no such break "
        f"the log Bayes factor is {row.log_bayes_factor:z.1f} "
        f"({chance(row.probability)}, from even odds)."
    )


def _change(found: Findings, row: Any) -> str:
    if row.kind == "variance":
        return f"The standard deviation of the shocks is multiplied by {row.size:.2g}"
    what = f"coefficient of {join_names([row.term])}" if row.term else row.kind
    text = f"The {what} {'rises' if row.size > 0 else 'falls'} by {three_digits(abs(row.size))}"
    if row.kind == "slope" and found.dates_a_year == 1:
        return f"{text} a year"
    if row.kind == "slope" and found.dates_a_year and found.spans_a_year:
        yearly = three_digits(abs(row.size) * found.dates_a_year)
        return f"{text} per observation, or {yearly} a year,"
    if row.kind == "slope":
        return f"{text} per observation"
    if found.transform.name == "log":
        text += f", or {three_digits(abs(row.percent))}%{' of the level' if row.term else ''},"
    return text + f" over {row.duration} observations" if row.duration > 1 else text


def _coefficients(found: Findings, regimes: pd.DataFrame) -> Iterator[str]:
    of = {"log": ", in the logs", "scores": ", in the scores"}.get(found.transform.name or "", "")
    for name, own in list(regimes.groupby("name", sort=False))[:_MOST_SENTENCES]:
        values = [
            "{} (95% interval {} to {})".format(*map(three_digits, (x.mean, x.lower, x.upper)))
            + (f" from {found.date(x.first)}" if x.first else "")
            for x in own.itertuples()
        ]
        yield f"The coefficient of {join_names([name])} is {', and '.join(values)}{of}."


def _memory(answers: Answers) -> str:
    d, long = answers.d, float(np.mean(answers.d > 0))
    if answers.long_memory is None:
        text = f"Long memory has {chance(long)}"
        text += f", and given that, d is about {d[d > 0].mean():.2f}" if long else ""
        text += f". Otherwise the series is explained by {answers.rival or 'short memory'}."
        if (alike := imitates_memory(d, answers.ar)).mean() > (1 - long) / 2:
            text += (
                " That has a root so near 1 that, over all but the longest spans, it acts as long "
                f"memory with d about {d[alike].mean() + 1:.2f}."
            )
        return text
    mean, _, lower, upper = summarise(d, 0.95)
    estimate = f"d is {mean:z.2f}, with a 95% interval of {lower:z.2f} to {upper:z.2f}"
    if not answers.long_memory:
        return f"The noise has no long memory ({chance(1 - long)}): {estimate}."
    text = f"The noise has long memory ({chance(long)}): {estimate}."
    if (unit_root := np.mean(d == 1)) > _WORTH_NAMING:
        text += f" A unit root, as in a random walk, has {chance(unit_root)}."
    if (beyond := np.mean(d > 1)) > LIKELY:
        text += f" Even its changes have long memory, as d is above 1 ({chance(beyond)})."
    elif not answers.unit_root and (wanders := np.mean(d >= 0.5)) > 0.5:
        text += f" It is not stationary if d is 0.5 or more, which has {chance(wanders)}."
    if long < UNDATED and answers.rival:
        text += f" The rest of the probability goes to {answers.rival}."
    return text


def _for_forecasts(found: Findings) -> str:
    """What the findings mean for them."""
    answers, left = found.answers, np.zeros(2) if found.left is None else found.left
    centre = "the usual level" if found.slope is None else "the trend"
    first, second = (percent(x, np.inf) for x in np.abs(left))
    if answers.long_memory is None:
        text = "Forecasts average over both explanations."
    elif left[1] > _LASTING:
        text = "Forecasts go on from the latest values, and their intervals keep widening."
    elif left[0] > 1:
        text = (
            f"Forecasts return toward {centre} only once a shock has built up: it is at {first} of "
            f"its size after {LAGS[0]} steps, and at {second} after {LAGS[1]}."
        )
    elif left[1] > max(_LASTING * left[0], _FADED):
        text = (
            f"Forecasts keep part of a shock: {first} is left after {LAGS[0]} steps, and {second} "
            f"after {LAGS[1]}."
        )
    elif answers.long_memory or abs(left[0]) > _FADED:
        text = (
            f"Forecasts return to {centre} gradually: {first} of a shock is left after {LAGS[0]} "
            f"steps, and {second} after {LAGS[1]}."
        )
    else:
        text = f"Forecasts return to {centre} within a few steps."
    if answers.breaks:
        since = found.date(found.likely["position"].iloc[-1])
        text += f" They rest on the regime since {since}, and allow for new breaks."
    return f"{text} {_stakes(found)}" if found.forecasts else text


def _stakes(found: Findings) -> str:
    """Whether the rival readings of an open question forecast differently."""
    (mean, *ends), (other, *other_ends) = found.forecasts
    widths = np.ptp([ends, other_ends], axis=1)
    alike = max(widths) <= _SMALL_RATIO * min(widths)
    small = alike and abs(mean - other) <= _SMALL_SHIFT * widths.mean()
    what = "long memory" if found.answers.long_memory is None else "the break"
    # As many digits as the intervals deserve, however high the level is.
    digits = max(2 - int(np.floor(np.log10(widths.max() or 1))), 0)
    first, second = (
        "{1:z,.{0}f} ({2:z,.{0}f} to {3:z,.{0}f})".format(digits, *x) for x in found.forecasts
    )
    return (
        f"The doubt {'hardly changes' if small else 'changes'} them: {STEPS} steps ahead, the "
        f"forecast and its 95% interval are {first} with {what}, and {second} without."
    )
