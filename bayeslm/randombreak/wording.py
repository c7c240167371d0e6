"""A fit's findings as sentences."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayeslm.data.display import join_names, plural
from bayeslm.data.labels import label_text

_LIKELY, _UNLIKELY = 0.75, 0.25
_MOST_SENTENCES = 6  # about single breaks
_FEATURES = {
    "trend": "a trend",
    "season": "a season",
    "heavy_tails": "heavy tails",
    "clustering": "clustered volatility",
}


def describe(
    breaks: pd.DataFrame, outliers: pd.DataFrame, probabilities: pd.Series, d: np.ndarray | None
) -> str:
    """One finding a line. The tables and ``probabilities`` are those of a `RandomBreakFit`."""
    lines = [*_breaks(breaks, probabilities), _memory(probabilities, d)]
    found = [
        f"{text} ({chance(probabilities[x])})"
        for x, text in _FEATURES.items()
        if probabilities[x] > _LIKELY
    ]
    if found:
        lines.append(f"The series has {_listed(found)}.")
    if len(outliers):
        dates = join_names(map(label_text, outliers["date"]), 6)
        lead = "It also" if found else "The series"
        lines.append(f"{lead} has {plural(len(outliers), 'outlier')}, at {dates}.")
    return "\n".join(lines)


def chance(probability: float) -> str:
    """Such as "probability 0.93". Draws cannot show that anything is certain."""
    text = (
        "over 0.99"
        if probability > 0.99
        else "under 0.01"
        if probability < 0.01
        else f"{probability:.2f}"
    )
    return f"probability {text}"


def _breaks(breaks: pd.DataFrame, probabilities: pd.Series) -> Iterator[str]:
    if breaks.empty:
        yield "No break is likelier than not at any date."
    shown = breaks.nlargest(_MOST_SENTENCES, "probability").sort_index()
    yield from map(_one_break, shown.itertuples())
    if len(shown) < len(breaks):
        yield f"The table has {plural(len(breaks) - len(shown), 'more break')}."
    for kind in ("level", "slope", "variance"):
        if probabilities[kind] > _LIKELY and kind not in set(breaks["kind"]):
            likely = chance(probabilities[kind])
            yield f"The {kind} probably changes somewhere ({likely}), but no date stands out."


def _one_break(row: Any) -> str:
    when = label_text(row.date)
    if row.lower != row.upper:
        when += f", or between {label_text(row.lower)} and {label_text(row.upper)}"
    if row.kind == "variance":
        what = f"The standard deviation of the shocks is multiplied by {row.size:.2g}"
    else:
        what = f"The {row.kind} {'rises' if row.size > 0 else 'falls'} by {_number(abs(row.size))}"
        what += " per observation" * (row.kind == "slope")
    return f"{what} at {when} ({chance(row.probability)})."


def _memory(probabilities: pd.Series, d: np.ndarray | None) -> str:
    if d is None:
        return "No noise is left beyond rounding, so the series says nothing of memory."
    long, unit = probabilities["long_memory"], probabilities["unit_root"]
    lower, upper = np.quantile(d, [0.025, 0.975], method="inverted_cdf")
    estimate = f"d is {d.mean():z.2f}, with a 95% interval of {lower:z.2f} to {upper:z.2f}"
    if unit > 0.5:
        return f"The noise has a unit root ({chance(unit)}): {estimate}."
    if long > _LIKELY:
        return f"The noise has long memory ({chance(long)}): {estimate}."
    if long < _UNLIKELY:
        return f"The noise has no long memory ({chance(1 - long)})."
    return f"The data cannot tell whether the noise has long memory ({chance(long)}): {estimate}."


def _number(x: float) -> str:
    return f"{x:,.0f}" if 100 <= x < 1e9 else f"{x:.3g}"


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
